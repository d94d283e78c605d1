"""The server's settings. docs/configuration.md describes each."""

import ssl
from pathlib import Path

from attrs import Factory, evolve, field, frozen

from simaka._base import Method
from simaka.aaa._config._access import Access
from simaka.algorithms import SqnScheme
from simaka.diameter._internal import Application, Identity, PeerEntry
from simaka.identity import ImsiPrivateKey, SuciPrivateKey
from simaka.radius import SharedSecret
from simaka.radius._internal import Pair
from simaka.server._internal import Policy
from simaka.store._internal import AccessType
from simaka.subscribers import Profile

Address = tuple[str, int]

DEFAULT_DATABASE = "simaka.db"
RADIUS_PORT, ACCOUNTING_PORT, RADSEC_PORT, DISCONNECT_PORT, GSUP_PORT, METRICS_PORT = 1812, 1813, 2083, 3799, 4222, 9812
DIAMETER_PORT, DIAMETER_TLS_PORT = 3868, 5868
LOOPBACK = "127.0.0.1"
ORIGIN_HOST = "aaa.localdomain"
GATEWAY_APPLICATIONS = frozenset[int]((Application.EAP, Application.STA, Application.SWM, Application.S6B))


@frozen(kw_only=True)
class RadiusClientSettings:
    name: str
    address: str | None = None
    secret: SharedSecret | None = None
    certificate_name: str | None = None
    access: Access = Factory(Access)
    disconnect_host: str | None = None
    disconnect_port: int = DISCONNECT_PORT
    reply: tuple[Pair, ...] = ()


@frozen(kw_only=True)
class FailureLimits:
    per_device: int
    per_client: int
    window: int


@frozen(kw_only=True)
class DiameterPeerSettings:
    name: str
    entry: PeerEntry
    applications: frozenset[int] = GATEWAY_APPLICATIONS
    access: Access = Factory(lambda: Access.usual(AccessType.TRUSTED))
    """What the peer is trusted with on STa and SWa, which share an application."""

    def access_for(self, application: int, has_anid: bool) -> Access:
        """TS 29.273 4.1.2.1.2: the ANID decides between EAP-AKA' and EAP-AKA."""
        names, trusted = self.access.network_names, self.access.trusted
        if application == Application.SWM:
            return evolve(Access.usual(AccessType.TUNNEL), trusted=False if trusted is False else None)
        if application == Application.S6B:  # TS 33.402 9.2.2.1
            return evolve(Access.usual(AccessType.TUNNEL), methods=(Method.AKA,))
        if application == Application.EAP:
            return Access(network_names=names)
        if has_anid:
            return evolve(self.access, methods=(Method.AKA_PRIME,))
        return Access(
            methods=(Method.AKA, Method.SIM),
            identity_round=self.access.identity_round,
            trusted=False if trusted is False else None,
        )

    def accesses(self) -> list[Access]:
        """Return the kinds of access that the peer may use, apart from SWa without an ANID, and EAP on S6b."""
        return [
            self.access_for(each, True)
            for each in self.applications & {Application.EAP, Application.STA, Application.SWM}
        ]


@frozen(kw_only=True)
class DiameterSettings:
    identity: Identity
    peers: tuple[DiameterPeerSettings, ...]
    listen: tuple[Address, ...] = ()
    listen_tls: tuple[Address, ...] = ()
    listen_sctp: tuple[Address, ...] = ()
    tls: ssl.SSLContext | None = None
    watchdog: int = 30
    hss_realm: str | None = None
    """Set if vectors come from an HSS."""
    hss_host: str | None = None
    hss_timeout: int = 5
    recheck_after: int = 300
    take_over_after: int = 60
    derive_prime_keys: bool = False

    @property
    def ways_to_hss(self) -> list[PeerEntry]:
        return [peer.entry for peer in self.peers if Application.SWX in peer.applications]


@frozen(kw_only=True)
class Settings:
    database: str = field(repr=False)
    subscribers: Path | None
    database_timeout: int
    database_key_file: Path | None
    clients: tuple[RadiusClientSettings, ...]
    listen: tuple[Address, ...]
    accounting: tuple[Address, ...]
    radsec: tuple[Address, ...] = ()
    radsec_context: ssl.SSLContext | None = None
    diameter: DiameterSettings | None = None
    max_conversations: int
    conversation_timeout: int
    eap: Policy = field(repr=False)
    """What all clients have in common. The service puts in each client's `Access`, and the key ring."""
    reveal: tuple[ImsiPrivateKey | SuciPrivateKey, ...] = field(repr=False)
    key_rotation: int
    profile: Profile
    sqn_scheme: SqnScheme
    hlr: Address | None
    hlr_name: str | None
    hlr_timeout: int
    failure_limits: FailureLimits | None
    usage_file: Path | None
    show_imsi: bool
    metrics: Address | None
