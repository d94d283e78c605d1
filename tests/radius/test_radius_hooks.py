"""`authorize` and `on_accounting` of the embedded server."""

import asyncio
import socket
import threading

import pytest

from simaka import Method, Reason, Success, UsageError
from simaka.auc import Refusal
from simaka.radius import (
    AccountingStatus,
    RadiusClient,
    RadiusPacket,
    RadiusServer,
    SharedSecret,
    vendor_attribute,
    vlan_attributes,
)
from support.aaa import ask
from support.lab import IMSI, SECRET, each_method, make_peer, make_server
from support.serving import radius_thread, wait_for

secret = SharedSecret(SECRET)


def sign_in(radius, peer=None, *attributes):
    client = RadiusClient("127.0.0.1", radius.port, secret=SECRET)
    return client.authenticate((peer or make_peer()).conversation(), attributes=attributes)


@each_method
@pytest.mark.parametrize("awaited", [False, True])
def test_authorize_sees_the_request_and_adds_attributes_in_full_and_fast_runs(method, awaited):
    seen = []

    def authorize(applicant, request, host):
        seen.append((applicant.imsi, applicant.fast, request.get(31), host))
        granted = [(25, request.get(31)), (1, b"alias"), vendor_attribute(9, 1, b"x")]
        return asyncio.sleep(0, granted) if awaited else granted

    with radius_thread(make_server(), authorize=authorize) as radius:
        peer = make_peer(method)
        for station in (b"one", b"two"):
            result = sign_in(radius, peer, (31, station))
            assert isinstance(result.outcome, Success)
            assert (result.reply.all(25), result.reply.all(1)) == ([station], [b"alias"])
            assert b"\0\0\0\x09\x01\x03x" in result.reply.all(26)
    assert seen == [(IMSI, False, b"one", "127.0.0.1"), (IMSI, True, b"two", "127.0.0.1")]


def test_refusal_reaches_the_peer_as_a_notification():
    with radius_thread(make_server(), authorize=lambda *_: Refusal(Reason.BARRED, "unpaid")) as radius:
        result = sign_in(radius)
    assert (result.reply.code, result.outcome.reason, radius.results[0].message) == (3, Reason.BARRED, "unpaid")


def test_eap_servers_own_authorize_still_decides_first():
    verdicts, asked = [Refusal(Reason.BARRED, "barred"), None], []
    server = make_server(authorize=lambda _: verdicts.pop(0))
    with radius_thread(server, authorize=lambda *arguments: asked.append(arguments)) as radius:
        assert (sign_in(radius).reply.code, len(asked)) == (3, 0)
        assert (sign_in(radius).reply.code, len(asked)) == (2, 1)


@pytest.mark.parametrize(
    ("decide", "message"),
    [
        (lambda: {}["hidden"], "authorize failed: KeyError"),
        (lambda: False, "must return a list"),
        (lambda: "", "must return a list"),
        (lambda: [(25, "text")], "up to 253 bytes"),
        (lambda: [(25, bytes(254))], "up to 253 bytes"),
        (lambda: [(25, b"")], "attribute 25 is empty"),
        (lambda: [(25, bytes(253))] * 13, "longer than 3072 bytes"),
        (lambda: [(79, b"x")], "sets attribute 79 itself"),
        (lambda: [vendor_attribute(311, 17, b"x")], "sets attribute 26 itself"),
        (lambda: [(18, b"hello")], "Reply-Message"),
        (lambda: asyncio.Event().wait(), "in time"),
    ],
)
def test_faulty_authorize_refuses_and_says_why(decide, message):
    with radius_thread(make_server(), authorize=lambda *_: decide(), timeout=2) as radius:
        assert sign_in(radius, make_peer(Method.AKA)).reply.code == 3
    assert message in radius.results[0].message
    assert "hidden" not in radius.results[0].message


@pytest.mark.parametrize(
    "make", [lambda: vlan_attributes(0), lambda: vlan_attributes(4095), lambda: vendor_attribute(9, 1, bytes(248))]
)
def test_attributes_out_of_range(make):
    with pytest.raises(UsageError):
        make()


def report(identifier, status=1, *more):
    return secret.hashed_request(4, identifier, [(40, status.to_bytes(4)), (44, b"s%d" % identifier), *more])


def test_record_is_taken_once_although_it_is_sent_twice():
    records = []
    usage = [(46, (60).to_bytes(4)), (42, (5).to_bytes(4)), (52, (2).to_bytes(4)), (43, (7).to_bytes(4))]
    with (
        radius_thread(make_server(), on_accounting=lambda record, _: records.append(record)) as radius,
        socket.socket(type=socket.SOCK_DGRAM) as link,
    ):
        link.settimeout(20)
        for request in (report(1, 2, *usage), report(1, 2, *usage), report(2, 15)):
            link.sendto(request, ("127.0.0.1", radius.port))
            secret.verify_reply(RadiusPacket(link.recv(4096)), request[4:20])
    stop, other = records
    assert stop.status is AccountingStatus.STOP
    assert (stop.session_id, stop.seconds, stop.input_octets, stop.output_octets) == (b"s1", 60, 2 * 2**32 + 5, 7)
    assert (other.status, other.seconds, other.input_octets) == (15, None, None)


@pytest.mark.parametrize(
    ("request_", "logged"),
    [
        (report(1), "on_accounting failed: ZeroDivisionError"),
        (report(2), "did not return in time"),
        (report(3, 1, (46, b"\1")), "Acct-Session-Time has 1 bytes instead of 4"),
        (secret.hashed_request(4, 3, []), "no Acct-Status-Type"),
        (SharedSecret("other").hashed_request(4, 3, [(40, b"\0\0\0\1")]), "secrets differ"),
    ],
    ids=["raises", "slow", "malformed", "no-status", "forged"],
)
def test_record_that_is_not_taken_gets_no_answer(request_, logged, caplog):
    def take(record, _):
        return {b"s1": lambda: 1 / 0, b"s2": asyncio.Event().wait}.get(record.session_id, int)()

    with (
        radius_thread(make_server(), on_accounting=take, timeout=0.2) as radius,
        socket.socket(type=socket.SOCK_DGRAM) as link,
    ):
        link.settimeout(20)
        link.sendto(request_, ("127.0.0.1", radius.port))
        wait_for(lambda: logged in caplog.text, lambda: caplog.text)
        link.sendto(report(9), ("127.0.0.1", radius.port))
        assert RadiusPacket(link.recv(4096)).identifier == 9


def test_records_under_way_are_bounded(caplog):
    go_on, taken = threading.Event(), []

    async def take(record, _):
        taken.append(record.session_id)
        await asyncio.to_thread(go_on.wait, 20)

    with (
        radius_thread(make_server(), on_accounting=take, max_conversations=1) as radius,
        socket.socket(type=socket.SOCK_DGRAM) as link,
    ):
        link.settimeout(20)
        for identifier in (1, 2):
            link.sendto(report(identifier), ("127.0.0.1", radius.port))
        wait_for(lambda: "too many calls" in caplog.text, "the warning")
        go_on.set()
        assert RadiusPacket(link.recv(4096)).identifier == 1
        assert ask(radius.port, report(3)).code == 5
    assert taken == [b"s1", b"s3"]


def test_port_for_accounting_answers_status_server_as_such_and_needs_the_hook():
    async def main(**options):
        async with RadiusServer(make_server(), {"127.0.0.1": SECRET}, **options) as radius:
            _, port = await radius.listen("127.0.0.1", 0, accounting=True)
            return await asyncio.to_thread(ask, port, secret._build(12, 1, bytes(16), b"", hashed=False))

    assert asyncio.run(main(on_accounting=print)).code == 5
    with pytest.raises(UsageError, match="needs on_accounting"):
        asyncio.run(main())
