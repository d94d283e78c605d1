"""The network name, key derivation functions and forward secrecy in EAP-AKA'."""

import os

from simaka import codec as c
from simaka._base import Group, KeyPair
from simaka.codec import Subtype
from simaka.testing._probe._case import PRIME, Failed, needs, require
from simaka.testing._probe._draft import Draft
from simaka.testing._probe._of_peer._actor import ScriptedServer, must
from simaka.testing._probe._policies import FORWARD_SECRECY

_OTHER = 0xFFF0
"""A function, or a group, that is not assigned."""


def _listing(challenge: Draft, *kdfs: int) -> Draft:
    return challenge.without(c.AT_KDF).adding(*map(c.AT_KDF, kdfs))


def _negotiate(server: ScriptedServer) -> Draft:
    """Offer an unknown function first, and return the Challenge for the next round."""
    server.send(_listing(server.at_challenge(), _OTHER, 1))
    server.refused(Subtype.AKA_CHALLENGE)
    if c.AT_MAC in server.message:
        raise Failed(f"{server.came} with AT_MAC", breach=True)
    require([bytes(each) for each in server.message] == [c.AT_KDF(1)], f"{server.came} that holds not just AT_KDF 1")
    return server.challenge(vector=server.vector)


def _share(group: Group = Group.X25519) -> KeyPair:
    return KeyPair.generate(group, os.urandom)


def _until_second_offer(server: ScriptedServer) -> None:
    """Find out in one conversation that the peer has forward secrecy, and begin the next."""
    server.answers(server.with_share(server.at_challenge(), _share()))
    needs(c.AT_PUB_ECDHE in server.message, "the peer does not use forward secrecy with X25519")
    server.takes_success()
    server.until_challenge()


@must("9048 3.3", PRIME)
def separation_bit_clear(server: ScriptedServer) -> None:
    """An authentic AUTN with the AMF separation bit clear gets Authentication-Reject."""
    server.until_challenge()
    server.rejects(server.challenge(amf=b"\0\0"))


@must("9048 3.1", PRIME)
def network_name_empty(server: ScriptedServer) -> None:
    """An empty AT_KDF_INPUT gets Authentication-Reject."""
    server.until_challenge()
    server.rejects(server.challenge(name=b""))


@must("9048 3.3", PRIME)
def network_name_missing(server: ScriptedServer) -> None:
    """A Challenge without AT_KDF_INPUT gets Authentication-Reject."""
    server.until_challenge()
    server.rejects(server.challenge(name=b"").without(c.AT_KDF_INPUT))


@must("9048 3.1", PRIME)
def network_name_longer(server: ScriptedServer) -> None:
    """A network name with a further field still matches, and enters the keys as it came."""
    server.until_challenge()
    server.accepts(server.challenge(name=server.network_name + b":more"))


@must("9048 3.1", PRIME)
def network_name_other(server: ScriptedServer) -> None:
    """Another network name gets Authentication-Reject, or enters the keys as it came."""
    server.until_challenge()
    server.send(server.challenge(name=b"ELSEWHERE"))
    if not server.got(Subtype.AUTHENTICATION_REJECT):
        server.succeeds()


@must("9048 3.3", PRIME)
def kdf_missing(server: ScriptedServer) -> None:
    """A Challenge without AT_KDF gets Authentication-Reject."""
    server.rejects(_listing(server.at_challenge()))


@must("9048 3.2", PRIME)
def kdf_unknown(server: ScriptedServer) -> None:
    """A list with only an unknown function gets Authentication-Reject."""
    server.rejects(_listing(server.at_challenge(), _OTHER))


@must("9048 3.2", PRIME)
def kdf_listed_twice(server: ScriptedServer) -> None:
    """A first list with one function twice is refused."""
    server.fails(_listing(server.at_challenge(), 1, 1))


@must("9048 3.2", PRIME)
def kdf_first_is_known(server: ScriptedServer) -> None:
    """If function 1 comes first, it is used without negotiation."""
    server.accepts(_listing(server.at_challenge(), 1, _OTHER))


@must("9048 3.2", PRIME)
def kdf_negotiation(server: ScriptedServer) -> None:
    """The peer asks for function 1 if it comes second, and accepts the list with 1 put in front."""
    server.accepts(_listing(_negotiate(server), 1, _OTHER, 1))


@must("9048 3.2", PRIME)
def kdf_list_shortened(server: ScriptedServer) -> None:
    """After negotiation, a list that has lost the first offer is refused."""
    server.fails(_listing(_negotiate(server), 1))


@must("9048 3.2", PRIME)
def kdf_list_altered(server: ScriptedServer) -> None:
    """After negotiation, a list with another first offer is refused."""
    server.fails(_listing(_negotiate(server), 1, _OTHER + 1, 1))


@must("9048 3.2", PRIME, runs=2)
def kdf_copied_into_auts(server: ScriptedServer) -> None:
    """Synchronization-Failure has a copy of the AT_KDF list."""
    _ask_for_auts(server)
    require(server.message.all(c.AT_KDF) == [1, _OTHER], f"the list {server.message.all(c.AT_KDF)}")


@must("9048 3.2", PRIME, runs=2)
def kdf_list_changed_unasked(server: ScriptedServer) -> None:
    """After resynchronisation, a Challenge with another AT_KDF list is refused."""
    _ask_for_auts(server)
    server.fails(_listing(server.challenge(), 1))


def _ask_for_auts(server: ScriptedServer) -> None:
    server.accepts(server.at_challenge())
    server.until_challenge()
    server.send(_listing(server.challenge(vector=server.vector), 1, _OTHER))
    server.refused(Subtype.SYNCHRONIZATION_FAILURE)


@must("9678 6.5.4", PRIME)
def forward_secrecy(server: ScriptedServer) -> None:
    """An offer of forward secrecy is ignored, or leads to the keys of RFC 9678."""
    server.accepts(server.with_share(server.at_challenge(), _share()))


@must("9678 6.5.3", PRIME)
def public_key_missing(server: ScriptedServer) -> None:
    """AT_KDF_FS without AT_PUB_ECDHE counts as no offer of forward secrecy."""
    needs(FORWARD_SECRECY not in server.policies, "the peer requires forward secrecy")
    server.accepts(server.at_challenge().adding(c.AT_KDF_FS(Group.X25519)))


@must("9678 6.3", PRIME, runs=2)
def public_key_invalid(server: ScriptedServer) -> None:
    """A public key of zeros is refused."""
    _until_second_offer(server)
    server.fails(server.with_share(server.challenge(), _share()).replacing(c.AT_PUB_ECDHE(bytes(32))))


@must("9678 6.2", PRIME, runs=2)
def group_listed_twice(server: ScriptedServer) -> None:
    """A first list with one group twice is refused."""
    _until_second_offer(server)
    server.fails(server.with_share(server.challenge(), _share(), Group.X25519, Group.X25519))


@must("9678 6.2", PRIME, runs=2)
def group_negotiation(server: ScriptedServer) -> None:
    """The peer asks for X25519 if it comes after an unknown group, and accepts the list with it put in front."""
    server.accepts(server.with_share(_negotiate_group(server), _share(), Group.X25519, _OTHER, Group.X25519))


@must("9678 6.2", PRIME, runs=2)
def group_list_shortened(server: ScriptedServer) -> None:
    """After negotiation, a list that has lost the first group is refused."""
    server.fails(server.with_share(_negotiate_group(server), _share()))


@must("9678 6.2", PRIME, runs=2)
def group_list_dropped(server: ScriptedServer) -> None:
    """A Challenge that has lost the offer of forward secrecy while AT_KDF was negotiated is refused."""
    _until_second_offer(server)
    server.send(_listing(server.with_share(server.challenge(), _share()), _OTHER, 1))
    server.refused(Subtype.AKA_CHALLENGE)
    server.fails(_listing(server.challenge(vector=server.vector), 1, _OTHER, 1).without(c.AT_KDF_FS, c.AT_PUB_ECDHE))


def _negotiate_group(server: ScriptedServer) -> Draft:
    _until_second_offer(server)
    server.send(server.with_share(server.challenge(), _share(), _OTHER, Group.X25519))
    server.expect(Subtype.AKA_CHALLENGE)
    require([bytes(each) for each in server.message] == [c.AT_KDF_FS(Group.X25519)], "no request for X25519")
    return server.challenge(vector=server.vector)
