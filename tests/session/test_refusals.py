"""What our two sides do in the probe's cases, beyond what the RFCs ask: the exact packet, and the `Reason`."""

import pytest

from simaka import Discard, Failure, Method, Reason
from simaka import codec as c
from simaka.codec import Code, Message, Packet, Subtype
from simaka.testing import PeerProbe, ServerProbe, Verdict, peer_cases, server_cases
from support.lab import make_card, make_peer, make_server, milenage

AT_THE_PEER = {
    Reason.UNEXPECTED: [
        "any-identity-twice",
        "any-identity-after-fullauth",
        "fullauth-identity-twice",
        "fullauth-identity-after-permanent",
        "four-identity-rounds",
        "start-after-plain-start",
        "challenge-without-start",
        "challenge-after-challenge",
        "notification-too-early",
    ],
    Reason.MALFORMED: ["unknown-attribute-in-identity", "unknown-attribute-in-challenge"],
    Reason.MAC_INVALID: ["mac-wrong-in-challenge", "mac-wrong-in-fast"],
    Reason.CHECKCODE_INVALID: ["checkcode-empty", "checkcode-wrong-in-fast"],
    Reason.VERSION_UNSUPPORTED: ["version-unknown"],
    Reason.SEPARATION_BIT_CLEAR: ["separation-bit-clear"],
    Reason.KDF_CHANGED: ["group-list-dropped"],
}
AT_THE_SERVER = {
    Reason.UNEXPECTED: ["identity-not-asked-for", "auts-too-early"],
    Reason.MALFORMED: [
        "unknown-attribute-in-challenge",
        "res-missing",
        "mac-missing-in-challenge",
        "version-missing",
        "nonce-missing",
        "padding-not-zero-in-fast",
    ],
    Reason.MAC_INVALID: [
        "mac-wrong-in-challenge",
        "sres-wrong",
        "sres-missing",
        "mac-without-nonce-s",
        "second-try-after-failure",
    ],
    Reason.RES_INVALID: ["res-wrong", "res-short", "res-long"],
    Reason.CHECKCODE_INVALID: ["checkcode-empty", "checkcode-wrong-in-fast"],
    Reason.COUNTER_INVALID: ["counter-higher", "counter-too-small-with-wrong-counter"],
    Reason.VERSION_UNSUPPORTED: ["version-not-offered"],
    Reason.KDF_UNSUPPORTED: ["kdf-change-to-first", "kdf-change-not-offered"],
    Reason.CLIENT_ERROR: ["client-error-in-identity", "client-error-in-challenge", "client-error-in-fast"],
    Reason.AUTN_INVALID: ["authentication-reject"],
}


def each_case(table, cases):
    methods = {}
    for case in (case for method in Method for case in cases(method)):
        methods.setdefault(case.name, []).append(case.method)
    rows = [(name, method, reason) for reason, names in table.items() for name in names for method in methods[name]]
    return pytest.mark.parametrize(("name", "method", "reason"), rows)


class Watched:
    """A peer or a server that notes its steps. A peer that has found a fault is offered EAP-Success at once."""

    def __init__(self, side):
        self.side, self.steps, self.endings = side, [], []

    def conversation(self):
        self.inner = self.side.conversation()
        return self

    def receive(self, packet):
        self.steps.append(step := self.inner.receive(packet))
        if isinstance(step, Failure):
            self.endings.append(self.steps[-2:])
        elif step.packet and getattr(self.inner, "failure", None):
            assert isinstance(self.inner.receive(bytes(Packet(Code.SUCCESS, packet[1]))), Discard)
            self.receive(bytes(Packet(Code.FAILURE, packet[1])))
        return step


def ending(probe, side, name):
    """Return the last message that the side sent in the case, and its failure."""
    assert [each.verdict for each in probe.run([name]).results] == [Verdict.PASS]
    ((last, failure),) = side.endings
    return Message(last.packet), failure


@each_case(AT_THE_PEER, peer_cases)
def test_peer_refuses(name, method, reason):
    peer = Watched(make_peer(method, forward_secrecy="preferred"))
    error, failure = ending(PeerProbe(peer, milenage(), method), peer, name)
    assert failure.reason == reason
    if reason is Reason.SEPARATION_BIT_CLEAR:
        assert error.subtype == Subtype.AUTHENTICATION_REJECT
    else:
        assert error[c.AT_CLIENT_ERROR_CODE] == (1 if reason is Reason.VERSION_UNSUPPORTED else 0)


@each_case(AT_THE_SERVER, server_cases)
def test_server_refuses(name, method, reason):
    server = Watched(make_server())
    request, failure = ending(ServerProbe(server, make_card(), method), server, name)
    assert (failure.reason, failure.packet) == (reason, bytes([4, request.identifier, 0, 4]))
    assert request.get(c.AT_NOTIFICATION) == (None if reason in (Reason.CLIENT_ERROR, Reason.AUTN_INVALID) else 16384)
