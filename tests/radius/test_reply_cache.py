import pytest

from simaka.radius._reply_cache import ReplyCache

FIRST, SECOND = b"1" * 16, b"2" * 16


@pytest.mark.parametrize("swept", [False, True])
@pytest.mark.parametrize("sent", [0, 1, 14.9, 15, 29.9, 30, 1000])
@pytest.mark.parametrize(("age", "expected"), [(0, b"reply"), (14.9, b"reply"), (30, None), (1000, None)])
def test_reply_lasts_between_15_and_30_seconds(swept, sent, age, expected):
    cache = ReplyCache(100)
    cache.expire(0)
    cache.put(1, FIRST, b"reply", sent)
    for second in range(int(age) if swept else 0):
        cache.expire(sent + second)
    assert cache.get(1, FIRST, sent + age) == expected


def test_newest_half_of_the_limit_is_always_there():
    cache = ReplyCache(10)
    for slot in range(50):
        cache.put(slot, FIRST, b"%d" % slot, 0)
        assert len(cache) <= 10
        assert all(cache.get(each, FIRST, 0) == b"%d" % each for each in range(max(0, slot - 4), slot + 1))


def test_newer_request_takes_the_slot_across_generations():
    cache = ReplyCache(100)
    cache.put(1, FIRST, b"old", 0)
    cache.put(1, SECOND, b"new", 16)
    assert (cache.get(1, FIRST, 16), cache.get(1, SECOND, 16)) == (None, b"new")
