"""The long-lived peer."""

import os
from collections.abc import Callable, Iterable

from simaka._base import (
    ForwardSecrecy,
    Group,
    Method,
    Random,
    SupiFormat,
    UsageError,
    checked_groups,
    checked_methods,
    integer,
    load_state,
    member,
    only_aka_prime,
    save_state,
    short_name,
    utf8,
)
from simaka.card import Card
from simaka.codec import AT_IPMS_IND, MobilityOffer
from simaka.codec._internal import checked_extras
from simaka.identity import Domain, ImsiCertificate, SuciPublicKey, SuciSource, home_realm, root_nai
from simaka.identity._internal import checked_realm
from simaka.peer._conversation import PeerConversation
from simaka.peer._identities import usable_name
from simaka.peer._settings import Memory, Policy

_FORMAT, _VERSION = "simaka-peer", 1


class Peer:
    """The device's side of EAP: a card, a policy, and the temporary identities that servers have given it.

    Keep one `Peer` for as long as the card is in use, and call `conversation` for each authentication.

    Args:
        card: The SIM or USIM, such as a `SoftCard` or a `SmartCard`.
        methods: The methods to accept, in order of preference. The default is EAP-AKA' and EAP-AKA for a USIM, which
            then refuses EAP-SIM (TS 33.234 Annex F), and EAP-SIM for a SIM.
        realm: A realm, or the kind of 3GPP realm to derive from the IMSI. If the card does not know the length of its
            MNC, none is derived. None sends no realm.
        permanent_identity: Replaces the NAI that is made from the IMSI.
        outer_identity: The identity that opens every run, such as `anonymous@realm`.
        visited_realm: Decorates the opening identity, so that it is routed through that network.
        send_imsi: What to do when asked for the IMSI while holding a pseudonym (TS 33.234 6.4.5). True sends it, and
            false refuses. A function is called to ask the user.
        network_name: The name that EAP-AKA' is expected to bind its keys to (RFC 9048 3.1). None accepts any.
        strict_network_name: If false, another name is accepted, and noted in the conversation's `notices`.
        result_indications: Whether to use protected result indications when the server offers them.
        max_reauths: How many fast re-authentications may follow one full authentication. 0 turns them off.
        complete_reauth_identity: Adds the realm to a re-authentication identity that has none (TS 23.003 14.4A).
        min_triplets: The fewest RANDs accepted in EAP-SIM, which is 2 or 3.
        forward_secrecy: Whether to use or require the key exchange of RFC 9678.
        groups: The groups that are acceptable for forward secrecy.
        conceal: Sends the IMSI only encrypted, or as a SUCI. A `SmartCard` given here supplies the SUCI itself.
        supi_format: The form of the identity in the keys under a `5G:` network name.
        trusted: Whether the access is trusted, unless the server says otherwise (TS 33.402 6.1).
        mobility: The mobility protocols to offer in EAP-AKA and EAP-AKA' (TS 24.302 6.3.3). It needs
            `result_indications`. `AT_IPMS_RES.read(success.extensions)` gives the server's choice.
        extensions: Encoded attributes for the Challenge response, of at most 512 bytes in all. AT_MN_SERIAL_ID is sent
            encrypted, and only if the server asks for it.
        key_log: For tests only. It is given each run's keys as a line that `simaka decode --key-log` reads, and it
            makes `conversation.keys` available.
        random: Returns the given number of unpredictable bytes.

    Raises:
        UsageError: An argument is out of range, or does not go with the card or with another argument.
    """

    __slots__ = ("_memory", "_policy")

    def __init__(
        self,
        card: Card,
        methods: Iterable[Method] | None = None,
        *,
        realm: str | Domain | None = Domain.WLAN,
        permanent_identity: str | bytes | None = None,
        outer_identity: str | bytes | None = None,
        visited_realm: str | None = None,
        send_imsi: bool | Callable[[], bool] = True,
        network_name: str | None = None,
        strict_network_name: bool = True,
        result_indications: bool = True,
        max_reauths: int = 1000,
        complete_reauth_identity: bool = False,
        min_triplets: int = 2,
        forward_secrecy: ForwardSecrecy | str = ForwardSecrecy.OFF,
        groups: Iterable[Group] = tuple(Group),
        conceal: ImsiCertificate | SuciPublicKey | SuciSource | None = None,
        supi_format: SupiFormat | str = SupiFormat.IMSI,
        trusted: bool = False,
        mobility: MobilityOffer | None = None,
        extensions: Iterable[bytes] = (),
        key_log: Callable[[str], object] | None = None,
        random: Random = os.urandom,
    ) -> None:
        forward_secrecy = member("forward_secrecy", ForwardSecrecy, forward_secrecy)
        usable = _methods(card, methods)
        if forward_secrecy is ForwardSecrecy.REQUIRED:
            usable = only_aka_prime(usable, "forward secrecy")
        if isinstance(conceal, SuciPublicKey | SuciSource):
            usable = only_aka_prime(usable, "a SUCI")
            if card.mnc_length is None and isinstance(conceal, SuciPublicKey):
                raise UsageError("a SUCI needs the length of the card's MNC")
            if realm is Domain.WLAN:
                realm = Domain.NSWO if network_name == "5G:NSWO" else Domain.FIVE_GC
        elif conceal is not None and not isinstance(conceal, ImsiCertificate):
            raise UsageError("conceal must be an ImsiCertificate, a SuciPublicKey or a SmartCard")
        permanent = _optional_name("permanent_identity", permanent_identity)
        own_realm = _realm(card, realm, permanent)
        if visited_realm is not None and own_realm is None:
            raise UsageError("visited_realm needs a home realm: give realm, or the card's mnc_length")
        extras = checked_extras(extensions)
        self._memory = Memory()
        self._policy = Policy(
            card=card,
            methods=usable,
            realm=own_realm,
            permanent_identity=permanent,
            outer_identity=_optional_name("outer_identity", outer_identity),
            visited_realm=None if visited_realm is None else checked_realm(visited_realm),
            send_imsi=send_imsi,
            network_name=network_name,
            strict_network_name=strict_network_name,
            result_indications=result_indications,
            max_reauths=integer("max_reauths", max_reauths, 0, 0xFFFF),
            complete_reauth_identity=complete_reauth_identity,
            min_triplets=integer("min_triplets", min_triplets, 2, 3),
            forward_secrecy=forward_secrecy,
            groups=checked_groups(forward_secrecy, groups),
            conceal=conceal,
            supi_format=member("supi_format", SupiFormat, supi_format),
            trusted=trusted,
            mobility=_mobility(mobility, result_indications, extras),
            extensions=extras,
            key_log=key_log,
            random=random,
        )
        if isinstance(conceal, ImsiCertificate):  # If the identity is too long, say so now.
            conceal.encrypt(permanent or root_nai(card.imsi, usable[0], own_realm).encode())

    def conversation(self, *, network_name: str | None = None) -> PeerConversation:
        """Begin one EAP run.

        The run takes the peer's re-authentication identity, if there is one, so that it is never used twice.

        Args:
            network_name: Replaces the peer's own for this run.

        Returns:
            The conversation, which is ready for the server's first request.

        Raises:
            SimakaError: The card that was given as `conceal` cannot supply a SUCI.
        """
        name = self._policy.network_name if network_name is None else network_name
        return PeerConversation(self._policy, self._memory, name)

    @property
    def pseudonym(self) -> str | None:
        """The username for the next full authentication, if the last one gave any."""
        return self._memory.pseudonym

    def forget(self) -> None:
        """Drop the temporary identities, so that the next run is a full one under the IMSI."""
        self._memory.pseudonym = self._memory.ticket = None

    def save(self) -> str:
        """Export the pseudonym, so that it outlasts this process.

        Returns:
            JSON with a format version. It holds the IMSI but no key, so the run after `restore` is a full one.
        """
        return save_state(_FORMAT, _VERSION, self._policy.card.imsi, pseudonym=self._memory.pseudonym)

    def restore(self, saved: str | bytes) -> None:
        """Take up the pseudonym that `save` exported.

        Args:
            saved: What `save` returned.

        Raises:
            UsageError: The text is damaged, or of another version or another IMSI. The peer is then unchanged.
        """
        pseudonym = load_state(_FORMAT, _VERSION, self._policy.card.imsi, saved).get("pseudonym", "")
        if pseudonym is not None and not (isinstance(pseudonym, str) and usable_name(utf8(pseudonym))):
            raise UsageError("the saved pseudonym is not a username")
        self._memory.pseudonym = pseudonym


def _methods(card: Card, methods: Iterable[Method] | None) -> tuple[Method, ...]:
    if methods is None:
        return (Method.AKA_PRIME, Method.AKA) if card.is_usim else (Method.SIM,)
    possible = tuple(method for method in checked_methods(methods) if card.is_usim or method == Method.SIM)
    if not possible:
        raise UsageError("the card is a 2G SIM, which can run only EAP-SIM")
    return possible


def _mobility(offer: MobilityOffer | None, result_indications: bool, extras: list[bytes]) -> MobilityOffer | None:
    if offer is None:
        return None
    if not isinstance(offer, MobilityOffer):
        raise UsageError("mobility must be a MobilityOffer")
    if not result_indications:
        raise UsageError("mobility needs result_indications, because the server's choice comes in one")
    if any(each[0] == AT_IPMS_IND.number for each in extras):
        raise UsageError("give AT_IPMS_IND either as mobility or in extensions")
    return offer


def _realm(card: Card, realm: str | Domain | None, permanent: bytes | None) -> str | None:
    if permanent is not None:  # A pseudonym takes the permanent identity's realm (RFC 4187 4.1.1.5).
        return permanent.partition(b"@")[2].decode(errors="replace") or None
    if isinstance(realm, Domain):
        return None if card.mnc_length is None else home_realm(card.imsi, mnc_length=card.mnc_length, domain=realm)
    return None if realm is None else checked_realm(realm)


def _optional_name(name: str, value: str | bytes | None) -> bytes | None:
    return None if value is None else short_name(name, utf8(value).rstrip(b"\0"))
