"""docs/states.md is drawn from the machines as they run. Running this file redraws it."""

import itertools
from pathlib import Path
from unittest.mock import patch

from simaka import Failure, Method, Reason, Success
from simaka.auc import Refusal
from simaka.codec import Subtype
from simaka.peer import _run as peer
from simaka.server import _run as server
from support import fuzz_targets
from support.lab import FAR_AHEAD, METHODS, make_card, make_peer, make_server, run

PAGE = Path(__file__).parents[2] / "docs/states.md"
TEXT = """# States

These diagrams show the state machines of the peer and the server, for readers of the source. Each arrow names the
messages that a state accepts, and points to the state that follows. A test checks the arrows against the `TRANSITIONS`
tables in the code.

A fault, a refusal or any other message leads to the peer's `FAILED` or the server's `NOTIFIED_FAILURE`.
A Client-Error ends the server's run at once.

## The peer

The peer accepts EAP-Success only in `AUTHENTICATED` and `CONFIRMED`.

{}

## The server

The server begins in `REAUTHENTICATING` if the peer opens with a valid re-authentication identity. With
`identity_round=False`, EAP-AKA and EAP-AKA' begin in `CHALLENGED` if the opening identity leads to a subscriber.

{}
"""


def exercise():
    for method, indications, sqn in itertools.product(METHODS, (False, True), (0, FAR_AHEAD)):
        for authorize in (None, lambda _: Refusal(Reason.BARRED, "")):
            ue, aaa = (
                make_peer(method, card=make_card(sqn=sqn)),
                make_server(result_indications=indications, authorize=authorize),
            )
            run(ue, aaa)
            run(ue, aaa)
    for first, method in enumerate(METHODS):
        ue, aaa = make_peer(method, outer_identity="anonymous"), make_server()
        for each in (aaa, aaa, make_server()):
            run(ue, each)
        fuzz_targets.eap.server(fuzz_targets.APART.join([bytes([first + 3, 0]), b"\2\0\xfd\x14\1\0\0"]))
    run(make_peer(Method.AKA_PRIME, network_name="other"), make_server())
    for first, steps in itertools.product(
        range(6), itertools.product([b"\0\0", b"\1\0", b"\1\xff", b"\2\0", b"\3\xc1"], repeat=2)
    ):
        fuzz_targets.eap.peer(fuzz_targets.APART.join([bytes([first, 0]), *steps]))


def drawn():
    def peer_responds(self, packet):
        before, response = self.state, real[peer](self, packet)
        seen[peer].add((before, packet[5], self.state.name))
        return response

    def server_responds(self, packet):
        before = self.state
        step = yield from real[server](self, packet)
        seen[server].add(
            (before, packet[5], type(step).__name__ if isinstance(step, Success | Failure) else self.state.name)
        )
        return step

    real, seen, diagrams = {side: side.Run.respond for side in (peer, server)}, {peer: set(), server: set()}, []
    with patch.object(peer.Run, "respond", peer_responds), patch.object(server.Run, "respond", server_responds):
        exercise()
    for side, edges in seen.items():
        table = {(state, subtype) for state, handlers in side.TRANSITIONS.items() for subtype in handlers}
        assert table <= {edge[:2] for edge in edges}
        labels = {}
        for state, subtype, after in sorted(edges):
            fault = after in ("FAILED", "NOTIFIED_FAILURE") and subtype != Subtype.NOTIFICATION
            if not fault and ((state, subtype) in table or state not in side.TRANSITIONS):
                labels.setdefault(f"{state.name} --> {after}", []).append(Subtype(subtype).name)
        lines = [f"    {arrow}: {', '.join(names)}" for arrow, names in labels.items()]
        diagrams.append("\n".join(["```mermaid", "stateDiagram-v2", "    [*] --> IDENTIFYING", *lines, "```"]))
    return TEXT.format(*diagrams)


def test_page_shows_the_machines_as_they_are():
    assert PAGE.read_text() == drawn()


if __name__ == "__main__":
    PAGE.write_text(drawn())
