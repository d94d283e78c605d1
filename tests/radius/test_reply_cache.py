import pytest

from simaka.radius import RadiusPacket
from simaka.radius._reply_cache import ReplyCache

FIRST, SECOND = (RadiusPacket(b"\1\7\0\x14" + each * 16) for each in (b"1", b"2"))


def answer(cache, request, source, reply, now):
    assert cache.begin(request, source, now) is None
    cache.end(request, source, reply, now)


@pytest.mark.parametrize("swept", [False, True])
@pytest.mark.parametrize("sent", [0, 1, 14.9, 15, 29.9, 30, 1000])
@pytest.mark.parametrize(("age", "expected"), [(0, b"reply"), (14.9, b"reply"), (30, None), (1000, None)])
def test_reply_lasts_between_15_and_30_seconds(swept, sent, age, expected):
    cache = ReplyCache(100)
    cache.expire(0)
    answer(cache, FIRST, 1, b"reply", sent)
    for second in range(int(age) if swept else 0):
        cache.expire(sent + second)
    assert cache.begin(FIRST, 1, sent + age) == expected


def test_newest_half_of_the_limit_is_always_there():
    cache = ReplyCache(10)
    for source in range(50):
        answer(cache, FIRST, source, b"%d" % source, 0)
        assert len(cache) <= 10
        assert all(cache.begin(FIRST, each, 0) == b"%d" % each for each in range(max(0, source - 4), source + 1))


def test_newer_request_takes_the_slot_across_generations():
    cache = ReplyCache(100)
    answer(cache, FIRST, 1, b"old", 0)
    answer(cache, SECOND, 1, b"new", 16)
    assert (cache.begin(SECOND, 1, 16), cache.begin(FIRST, 1, 16)) == (b"new", None)


def test_request_under_way_gets_silence_and_its_late_reply_yields_to_a_newer_request():
    cache = ReplyCache(100)
    assert (cache.begin(FIRST, 1, 0), cache.begin(FIRST, 1, 100)) == (None, b"")
    answer(cache, SECOND, 1, b"new", 100)
    cache.end(FIRST, 1, b"late", 100)
    assert cache.begin(SECOND, 1, 100) == b"new"
