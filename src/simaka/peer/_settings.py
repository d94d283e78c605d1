"""What a peer's conversations share: its policy, and what it remembers between them."""

from collections.abc import Callable

from attrs import define, frozen

from simaka._base import ForwardSecrecy, Group, Method, Random, SupiFormat
from simaka._session import ReauthContext
from simaka.card import Card
from simaka.codec import MobilityOffer
from simaka.identity import ImsiCertificate, SuciPublicKey, SuciSource


@frozen(kw_only=True)
class Policy:
    """The arguments of `Peer`, checked."""

    card: Card
    methods: tuple[Method, ...]
    realm: str | None
    permanent_identity: bytes | None
    outer_identity: bytes | None
    visited_realm: str | None
    send_imsi: bool | Callable[[], bool]
    network_name: str | None
    strict_network_name: bool
    result_indications: bool
    max_reauths: int
    complete_reauth_identity: bool
    min_triplets: int
    forward_secrecy: ForwardSecrecy
    groups: tuple[Group, ...]
    """Empty if forward secrecy is off."""
    conceal: ImsiCertificate | SuciPublicKey | SuciSource | None
    supi_format: SupiFormat
    trusted: bool
    mobility: MobilityOffer | None
    extensions: list[bytes]
    key_log: Callable[[str], object] | None
    random: Random


@frozen
class Ticket:
    """A re-authentication identity with its keys. Whoever takes it from `Memory` has spent it."""

    identity: bytes
    context: ReauthContext


@define
class Memory:
    pseudonym: str | None = None
    """One for all methods, so that asking in another method does not get round `send_imsi`."""
    ticket: Ticket | None = None
    refuse_aka: bool = False
    """The server offered EAP-AKA although it has EAP-AKA', so later runs answer EAP-AKA with a Nak."""
