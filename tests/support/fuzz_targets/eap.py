"""Fuzz targets for EAP packets, and the peer and the server under a script."""

from contextlib import suppress
from types import SimpleNamespace

from simaka import ProtocolError, SimakaError
from simaka import codec as c
from support.fuzz_targets import APART, HOME, PACKETS, parts, target
from support.lab import (
    METHODS,
    K,
    make_peer,
    make_server,
)
from support.scripted import ScriptedPeer, ScriptedServer


def whole(data):
    return data[: min(len(data), 800) // 4 * 4]


def watched(role):
    """The same role, but no exception from `receive` can be taken for one of the script."""

    def conversation(**options):
        def receive(packet):
            try:
                return real.receive(packet)
            except Exception as error:
                raise AssertionError("receive raised") from error

        real = role.conversation(**options)
        return SimpleNamespace(receive=receive)

    return SimpleNamespace(conversation=conversation)


@target(*PACKETS)
def eap(data):
    with suppress(ProtocolError):
        packet = c.Packet.parse(data)
        assert data.startswith(bytes(packet)), (packet.wanted, packet.expanded_type)
        message = c.Message(data)
        assert b"".join(map(bytes, message)) == bytes(message)[8:], repr(message)
        for kind in (getattr(c, name) for name in c.__all__ if name.startswith("AT_")):
            message.all(kind)
        message.decrypt(K)


SCRIPTS = [
    APART.join([bytes([first, 0]), *(bytes([step, 1]) + more for step in steps)])
    for first in range(12)
    for steps in ([0, 1, 3], [1, 4], [2, 3, 4], [5, 6])
    for more in (b"", c.AT_RESULT_IND() + c.AT_KDF_FS(1) + c.AT_PUB_ECDHE(b"\x09" * 32) + b"\xfd" + c.AT_COUNTER(2))
]


def script(data):
    """The method, the options, whether to begin with a fast run, and steps with clear and encrypted attributes."""
    (first, _, *_), *steps = parts(data)
    options = {"forward_secrecy": "preferred" if first // 6 % 2 else "off"}
    steps = [(each[0] % 7, each[1], *map(whole, each[2:].partition(b"\xfd")[::2])) for each in steps]
    return METHODS[first % 3], options, first // 3 % 2, steps


@target(*SCRIPTS)
def peer(data):
    """Most steps are under a valid MAC."""
    method, options, fast, steps = script(data)
    server = ScriptedServer(watched(make_peer(method, **options)), method)
    for step, number, clear, hidden in steps if not fast or server.enrol() else ():
        with suppress(SimakaError, AttributeError):  # The script has no key yet, or got no response.
            match step:
                case 0:
                    server.ask([c.AT_ANY_ID_REQ, c.AT_FULLAUTH_ID_REQ, c.AT_PERMANENT_ID_REQ][number % 3])
                case 1:
                    server.challenge(clear, hidden=[hidden] * bool(hidden), sqn=0 if number > 200 else None)
                case 2:
                    server.reauthenticate(number, clear, hidden=[hidden])
                case 3:
                    server.notify((number ^ 0x81) << 8, clear)
                case 4:
                    server.success()
                case 5:
                    server.send(number % 16, clear, k_aut=server.keys.k_aut if number > 15 else None)
                case 6:
                    server.ue.receive(clear)


@target(*SCRIPTS)
def server(data):
    method, options, fast, steps = script(data)
    peer = ScriptedPeer(watched(make_server(reveal=[HOME], **options)), method)
    for step, number, clear, hidden in steps if not fast or peer.enrol() else ():
        with suppress(SimakaError, AttributeError):
            match step:
                case 0:
                    peer.identify(clear or None)
                case 1:
                    peer.answer(
                        clear, *[c.encrypt([hidden], k_encr=peer.open_challenge().keys.k_encr, iv=K)] * bool(hidden)
                    )
                case 2:
                    peer.answer_fast(clear, hidden=[hidden])
                case 3:
                    peer.send(c.Subtype.NOTIFICATION, clear)
                case 4:
                    peer.restart(clear)
                case 5:
                    peer.send(number % 16, clear, k_aut=peer.keys.k_aut if number > 15 else None)
                case 6:
                    peer.feed(clear)
