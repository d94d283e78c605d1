"""Key derivation functions and forward secrecy in EAP-AKA', and the bid for it in EAP-AKA."""

from simaka import codec as c
from simaka._base import Group, Method
from simaka.algorithms import has_separation_bit
from simaka.card import OutOfSync
from simaka.codec import Notification, Subtype
from simaka.codec._internal import compute_mac
from simaka.testing._probe._case import PLAIN_AKA, PRIME, needs, require
from simaka.testing._probe._draft import raw
from simaka.testing._probe._links import Kind
from simaka.testing._probe._of_server._actor import CHALLENGE, ScriptedPeer, must, should


def _groups(peer: ScriptedPeer) -> list[int]:
    groups = peer.until_challenge().all(c.AT_KDF_FS)
    needs(groups and c.AT_PUB_ECDHE in peer.request, "the server does not offer forward secrecy")
    return groups


def _ask_for_second_group(peer: ScriptedPeer) -> list[int]:
    groups = _groups(peer)
    needs(groups[1:] and groups[1] in tuple(Group), "the server offers only one group")
    peer.send(peer.draft(Subtype.AKA_CHALLENGE, c.AT_KDF_FS(groups[1])))
    peer.expect(*CHALLENGE)
    return groups


@must("9048 3.3", PRIME)
def separation_bit_set(peer: ScriptedPeer) -> None:
    """AUTN has the AMF separation bit set."""
    require(has_separation_bit(peer.until_challenge()[c.AT_AUTN]), "an AUTN with the bit clear")


@must("9048 3.1", PRIME)
def network_name_sent(peer: ScriptedPeer) -> None:
    """The Challenge names the network in AT_KDF_INPUT."""
    require(peer.until_challenge().get(c.AT_KDF_INPUT), "a Challenge without a name")


@must("9048 3.2", PRIME)
def kdf_list_sent(peer: ScriptedPeer) -> None:
    """The Challenge lists one or more functions in AT_KDF, and none twice."""
    offered = peer.until_challenge().all(c.AT_KDF)
    require(offered and len(set(offered)) == len(offered), f"the list {offered}")


@must("9048 3.2", PRIME)
def kdf_change_to_first(peer: ScriptedPeer) -> None:
    """A request for the function that the server listed first is refused."""
    first = peer.until_challenge()[c.AT_KDF]
    peer.refuses(peer.draft(Subtype.AKA_CHALLENGE, c.AT_KDF(first)))


@must("9048 3.2", PRIME)
def kdf_change_not_offered(peer: ScriptedPeer) -> None:
    """A request for a function that the server did not list is refused."""
    peer.until_challenge()
    peer.refuses(peer.draft(Subtype.AKA_CHALLENGE, c.AT_KDF(0xFFF0)))


@should("9048 3.2", PRIME)
def kdf_change_beside_res(peer: ScriptedPeer) -> None:
    """A function that the server did not list is refused beside a correct RES too."""
    peer.refuses(peer.at_challenge().adding(c.AT_KDF(0xFFF0)))


@must("9048 3.2", PRIME)
def kdf_copy_differs(peer: ScriptedPeer) -> None:
    """A Synchronization-Failure whose AT_KDF list is not the server's is refused."""
    peer.at_challenge()
    answer = peer.ask_card()
    auts = answer.auts if isinstance(answer, OutOfSync) else bytes(14)
    peer.refuses(peer.synchronization_failure(auts).replacing(c.AT_KDF(0xFFF0)))


@must("9048 3.4", PRIME)
def mac_of_plain_aka(peer: ScriptedPeer) -> None:
    """A MAC that is computed with SHA-1, as in EAP-AKA, is refused."""
    response = peer.at_challenge()
    unsigned = bytes(response)[:-16] + bytes(16)
    peer.refuses(unsigned[:-16] + compute_mac(Method.AKA, response.k_aut, unsigned))


@must("9048 4", PLAIN_AKA)
def bidding_reserved_bits(peer: ScriptedPeer) -> None:
    """The reserved bits of AT_BIDDING are zero."""
    values = [each.value for each in peer.until_challenge() if each.type == c.AT_BIDDING.number]
    needs(values, "the server sends no AT_BIDDING")
    require(values[0] in (b"\0\0", b"\x80\0"), f"the value {values[0].hex()}")


@must("9678 6.5.4", PRIME)
def forward_secrecy_declined(peer: ScriptedPeer) -> None:
    """A peer that ignores the offer of forward secrecy gets the keys of RFC 9048, or is refused."""
    _groups(peer)
    peer.send(peer.challenge_response(forward_secrecy=False))
    notified = peer.got(Subtype.NOTIFICATION) and peer.request[c.AT_NOTIFICATION] != Notification.SUCCESS
    if notified or peer.reply.kind is Kind.REJECT:
        peer.refused()
    else:
        peer.succeeds()


@must("9678 6.2", PRIME)
def group_change(peer: ScriptedPeer) -> None:
    """The group that the peer asks for is put in front of the whole list, and gives the keys."""
    groups = _ask_for_second_group(peer)
    require(peer.request.all(c.AT_KDF_FS) == [groups[1], *groups], f"the list {peer.request.all(c.AT_KDF_FS)}")
    peer.succeeds()


@must("9678 6.2", PRIME)
def group_change_to_first(peer: ScriptedPeer) -> None:
    """A request for the group that the server listed first is refused."""
    first = _groups(peer)[0]
    peer.refuses(peer.draft(Subtype.AKA_CHALLENGE, c.AT_KDF_FS(first)))


@must("9678 6.2", PRIME)
def group_change_not_offered(peer: ScriptedPeer) -> None:
    """A request for a group that the server did not list is refused."""
    _groups(peer)
    peer.refuses(peer.draft(Subtype.AKA_CHALLENGE, c.AT_KDF_FS(0xFFF0)))


@should("9678 6.2", PRIME)
def group_change_to_two(peer: ScriptedPeer) -> None:
    """A request for two groups at once is refused."""
    groups = _groups(peer)
    peer.refuses(peer.draft(Subtype.AKA_CHALLENGE, c.AT_KDF_FS(groups[-1]), c.AT_KDF_FS(groups[0])))


@should("9678 6.2", PRIME)
def group_change_twice(peer: ScriptedPeer) -> None:
    """A second change of the group is refused."""
    first = _ask_for_second_group(peer)[0]
    peer.refuses(peer.draft(Subtype.AKA_CHALLENGE, c.AT_KDF_FS(first)))


@must("9678 6.3", PRIME)
def public_key_invalid(peer: ScriptedPeer) -> None:
    """A public key of zeros is refused."""
    _groups(peer)
    response = peer.challenge_response()
    peer.refuses(response.replacing(raw(c.AT_PUB_ECDHE, bytes(34))))


@must("9678 6.1", PRIME, runs=2)
def public_key_fresh(peer: ScriptedPeer) -> None:
    """Each run has a new public key."""
    _groups(peer)
    first = peer.request[c.AT_PUB_ECDHE]
    require(peer.until_challenge().get(c.AT_PUB_ECDHE) != first, "the same key again")
