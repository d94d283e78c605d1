"""Local policies of a server."""

import time

from simaka import codec as c
from simaka._base import Method
from simaka.card import OutOfSync
from simaka.testing._probe import _policies as policies
from simaka.testing._probe._case import AKA, PRIME, Failed, NotApplicable, require
from simaka.testing._probe._links import DirectServer
from simaka.testing._probe._of_server._actor import CHALLENGE, IDENTITY_ROUND, ScriptedPeer, must, should


def _falls_back(peer: ScriptedPeer, name: bytes) -> None:
    peer.resume(name)
    peer.expect(*IDENTITY_ROUND, *CHALLENGE)
    peer.succeeds()


@must("9678 6.5.4", PRIME, policy=policies.FORWARD_SECRECY)
def forward_secrecy_required(peer: ScriptedPeer) -> None:
    """A peer that ignores the offer of forward secrecy is refused."""
    peer.until_challenge()
    peer.refuses(peer.challenge_response(forward_secrecy=False))


# `runs` allows for the card, which sees each of these Challenges twice.
@should("6.3.2", AKA, policy=policies.RESYNC_LIMIT, runs=2 * policies.MOST_RESYNCS + 2)
def resynchronisation_without_end(peer: ScriptedPeer) -> None:
    """A peer that keeps sending a true AUTS gets at most five more Challenges, and is then refused."""
    peer.until_challenge()
    for _ in range(policies.MOST_RESYNCS + 1):
        peer.ask_card()
        if not isinstance(answer := peer.ask_card(), OutOfSync):
            raise NotApplicable("the card gives no AUTS for an AUTN that it has seen")
        peer.send(peer.synchronization_failure(answer.auts))
        if not peer.got(*CHALLENGE):
            return peer.refused()
    raise Failed(f"{peer.came} after the sixth AUTS")


@should("5.1", policy=policies.LIFETIME, runs=2)
def fast_identity_expired(peer: ScriptedPeer) -> None:
    """A re-authentication identity that has outlived its lifetime leads to a full authentication."""
    name = peer.enrol(c.AT_NEXT_REAUTH_ID)
    time.sleep(peer.policies.lifetime)
    _falls_back(peer, name)


@should("9048 3.3", PRIME, carrier="direct", policy=policies.NETWORK_NAME, runs=2)
def fast_in_another_network(peer: ScriptedPeer) -> None:
    """A re-authentication identity from another network leads to a full authentication."""
    name = peer.enrol(c.AT_NEXT_REAUTH_ID)
    at_home = {each.get(c.AT_KDF_INPUT) for each in peer.requests}
    assert isinstance(peer.link, DirectServer)
    peer.link.options = {"network_name": "WLAN" if b"HRPD" in at_home else "HRPD"}
    try:
        _falls_back(peer, name)
    finally:
        peer.link.options = {}


@must("TS 33.234 6.1", AKA, policy=policies.NO_SIM)
def subscription_decides_the_method(peer: ScriptedPeer) -> None:
    """A subscriber who may not use EAP-SIM is offered another method, although the identity names EAP-SIM."""
    peer.prepare(peer.permanent_in(Method.SIM))
    peer.send(peer.opening)
    require(peer.reply.eap[4:5] and peer.reply.eap[4] in AKA, str(peer.reply))
