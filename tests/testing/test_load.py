"""The load generator against a server in a thread. No test depends on how fast the machine is."""

import multiprocessing
import socket
import time
from collections import Counter
from contextlib import contextmanager

import pytest
from attrs import evolve

from simaka import AuC, Peer, Server, SimakaError, SoftCard, UnreachableError, UsageError
from simaka.radius import SharedSecret
from simaka.subscribers import Subscriber, generate_subscribers
from simaka.testing import LoadTarget, run_load
from support.lab import SECRET, each_method
from support.serving import radius_thread

CARDS = list(generate_subscribers(12))


class SlowAuC(AuC):
    """It holds up the whole server for each of `delays` in turn."""

    delays = iter(())

    def fetch(self, request):
        time.sleep(next(self.delays, 0))
        return super().fetch(request)


@contextmanager
def serving(cards=CARDS, delays=(), timeout=60, **options):
    auc = SlowAuC()
    auc.delays = iter(delays)
    for card in cards:
        auc.add(card.imsi, card.algorithms()[0])
    with radius_thread(Server(auc, **options)) as server:
        server.target = LoadTarget.radius("127.0.0.1", server.port, secret=SECRET, timeout=timeout)
        yield server


def peers(card_type=SoftCard, peer_type=Peer):
    return [peer_type(card_type(card.imsi, card.algorithms()[0], mnc_length=2)) for card in CARDS]


@each_method
def test_subscribers_take_turns_and_every_run_is_full(method):
    with serving() as server:
        report = run_load(server.target, CARDS, count=36, in_flight=1, method=method)
    assert (report.count, report.full, report.fast, report.failures) == (36, 36, 0, {})
    assert [(each.imsi, each.method, each.fast) for each in server.results] == [
        (card.imsi, method, False) for card in CARDS * 3
    ]
    assert not any(each.imsi.encode() in each.identity for each in server.results[12:])  # They keep their pseudonyms.


@pytest.mark.parametrize("count", [2, 101])
def test_count_is_exact_across_processes(count):
    with serving() as server:
        report = run_load(server.target, CARDS, count=count, processes=3, in_flight=7)
    assert report.succeeded == report.count == len(server.results) == count
    assert multiprocessing.active_children() == []


@pytest.mark.parametrize(("share", "fast"), [(0.25, 10), (0.5, 20), (1, 39)])
def test_share_of_fast_runs(share, fast):
    with serving() as server:
        report = run_load(server.target, CARDS, count=40, in_flight=1, fast_share=share)
    assert report.fast == sum(each.fast for each in server.results) == fast
    assert "were fast" not in str(report.warnings)


def test_it_warns_when_the_server_allows_no_fast_runs():
    with serving(max_reauths=0) as server:
        report = run_load(server.target, CARDS, count=40, fast_share=0.5)
    assert (report.full, report.fast) == (40, 0)
    assert "0% of the successes were fast, and not 50%" in str(report.warnings)


def test_peers_carry_their_identities_from_one_call_to_the_next():
    same = peers()
    with serving() as server:
        reports = [run_load(server.target, same, count=12, in_flight=5, fast_share=share) for share in (0, 1, 0)]
    assert [(each.full, each.fast) for each in reports] == [(12, 0), (0, 12), (12, 0)]
    assert set(Counter(each.imsi for each in server.results).values()) == {3}


@pytest.mark.parametrize(("in_flight", "most"), [(5, 5), (100, 12)])
def test_no_subscriber_is_in_two_runs_and_the_number_in_flight_holds(in_flight, most):
    running, seen = set(), []

    class Watched(Peer):
        def conversation(self):
            conversation = super().conversation()
            receive = conversation.receive

            def watch(packet):
                if packet[0] == 1 and packet[4] == 1:  # EAP-Request/Identity
                    assert self not in running
                    running.add(self)
                    seen.append(len(running))
                elif packet[0] == 3:  # EAP-Success
                    running.remove(self)
                return receive(packet)

            conversation.receive = watch
            return conversation

    with serving() as server:
        report = run_load(server.target, peers(peer_type=Watched), count=150, in_flight=in_flight, fast_share=0.5)
    assert (report.succeeded, len(seen), max(seen)) == (150, 150, most)
    assert ("at most 12, because there are no more subscribers" in str(report.warnings)) == (in_flight > 12)


def test_failures_are_counted_by_reason():
    cards = [evolve(CARDS[0], k=bytes(16)), evolve(CARDS[1], sqn=1 << 40), *CARDS[2:]]
    with serving(CARDS[:10]) as server:
        report = run_load(server.target, cards, count=24, in_flight=1)
    assert list(report.failures.items()) == [("rejected", 4), ("autn-invalid", 2)]
    assert (report.succeeded, report.failed, report.resynchronised) == (18, 6, 1)
    assert "AUTN" in report.examples["autn-invalid"]


def test_an_accept_with_other_keys_is_a_failure(monkeypatch):
    reveal = SharedSecret.reveal_msk
    monkeypatch.setattr(SharedSecret, "reveal_msk", lambda *arguments: reveal(*arguments)[::-1])
    with serving() as server:
        report = run_load(server.target, CARDS, count=5)
    assert (report.succeeded, report.failures, report.percentile(50)) == (0, {"key-mismatch": 5}, None)


def test_at_a_fixed_rate_a_stall_counts_against_every_run_that_was_due():
    """All 20 are due within 0.2 s, and none can end before 1 s. Timed from their starts, 19 would look quick."""
    times = []
    with serving(delays=[1]) as server:
        report = run_load(
            server.target, CARDS, count=20, rate=100, in_flight=1, on_result=lambda _, seconds: times.append(seconds)
        )
    times.sort()
    assert times[0] > 0.8
    for percent, exact in ((0, times[0]), (50, times[9]), (90, times[17]), (99, times[19])):
        assert exact <= report.percentile(percent) <= exact * 1.00502
    assert report.percentile(100) == times[-1]
    assert not report.client_is_bottleneck
    assert "19 of 20 authentications began late" in report.warnings[0]


@pytest.mark.parametrize("processes", [1, 2])
def test_rate_and_duration_give_the_count(processes):
    with serving() as server:
        report = run_load(server.target, CARDS, rate=22, duration=0.5, processes=processes)
    assert report.planned == report.succeeded == len(server.results) == 11
    assert report.seconds >= 10 / 22


def test_runs_that_the_duration_cuts_off_are_reported():
    with serving(delays=[0.6]) as server:
        report = run_load(server.target, CARDS, rate=100, duration=0.3, in_flight=1)
    assert report.count == 1
    assert "The time ran out before 29 of 30 authentications had begun." in report.warnings


def test_duration_alone_ends_the_load():
    with serving() as server:
        report = run_load(server.target, CARDS, duration=0.5)
    assert report.seconds >= 0.5
    assert report.succeeded == len(server.results) > 0


def test_it_says_when_it_is_the_bottleneck():
    class SlowCard(SoftCard):
        def authenticate(self, rand, autn):
            time.sleep(0.05)
            return super().authenticate(rand, autn)

    with serving() as server:
        report = run_load(server.target, peers(SlowCard), count=36)
    assert report.client_is_bottleneck
    assert "The client was the bottleneck" in report.warnings[0]


@pytest.mark.parametrize("processes", [1, 2])
def test_progress_is_reported_and_stop_completes_the_runs_in_flight(processes):
    shown = []
    with serving() as server:
        report = run_load(
            server.target,
            CARDS,
            duration=3600,
            processes=processes,
            on_progress=lambda so_far: shown.append(so_far.count),
            stop=lambda: shown[-1] > 0,
        )
    assert report.stopped
    assert 0 < shown[-1] <= report.succeeded == len(server.results)


@pytest.mark.parametrize("processes", [1, 2])
def test_a_server_that_never_answers_ends_the_load(processes):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        target = LoadTarget.radius(*silent.getsockname(), secret=SECRET, timeout=0.1)
        with pytest.raises(UnreachableError, match="is the secret right"):
            run_load(target, CARDS, count=10**9, processes=processes)


def test_silence_after_an_answer_is_a_failure():
    with serving(delays=[0, 2.5], timeout=2) as server:
        report = run_load(server.target, CARDS, count=2, in_flight=1)
    assert (report.succeeded, report.failures) == (1, {"no-answer": 1})


def test_a_process_that_dies_is_an_error():
    before = set(multiprocessing.active_children())

    def kill_one(_):
        for child in sorted(set(multiprocessing.active_children()) - before, key=lambda each: each.pid)[1:]:
            child.kill()

    with serving() as server, pytest.raises(SimakaError, match="ended without its counts"):
        run_load(server.target, CARDS, duration=3600, processes=2, on_progress=kill_one)
    assert set(multiprocessing.active_children()) == before


@pytest.mark.parametrize(
    ("cards", "options", "message"),
    [
        (CARDS, {"count": None}, "a count, a duration or both"),
        (CARDS, {"count": 0}, "count must be"),
        (CARDS, {"rate": float("nan")}, "the rate must be"),
        (CARDS, {"duration": float("inf")}, "the duration must be"),
        (CARDS, {"fast_share": 50}, "from 0 to 1"),
        (CARDS, {"in_flight": 1, "processes": 2}, "at least the number of processes"),
        (CARDS[:1], {"processes": 2}, "one subscriber for each process"),
        (peers(), {"processes": 2}, "need a single process"),
        (CARDS * 2, {}, "subscriber 13 is the same as subscriber 1"),
        ([*CARDS, Subscriber("001019999999999", algorithm="none")], {}, "subscriber 13 .* no keys"),
        (list(generate_subscribers(1, algorithm="comp128v1")), {}, "only EAP-SIM"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_sent(cards, options, message):
    with serving() as server, pytest.raises(UsageError, match=message):
        run_load(server.target, cards, **{"count": 1} | options)
    assert server.results == []
