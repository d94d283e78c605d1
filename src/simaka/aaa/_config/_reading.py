"""The TOML file that gives the server's settings."""

import ssl
from collections.abc import Callable, Iterable
from enum import Enum
from pathlib import Path
from typing import Any, TypeVar

from simaka._base import (
    ForwardSecrecy,
    Group,
    Method,
    SupiFormat,
    UsageError,
    checked_groups,
    from_hex,
    parse_address,
    parse_groups,
    read_key_file,
    short_name,
)
from simaka._net import mutual_context
from simaka.aaa._config._access import Access
from simaka.aaa._config._reply import read_reply
from simaka.aaa._config._settings import (
    ACCOUNTING_PORT,
    DEFAULT_DATABASE,
    DIAMETER_PORT,
    DIAMETER_TLS_PORT,
    DISCONNECT_PORT,
    GATEWAY_APPLICATIONS,
    GSUP_PORT,
    LOOPBACK,
    METRICS_PORT,
    ORIGIN_HOST,
    RADIUS_PORT,
    RADSEC_PORT,
    Address,
    DiameterPeerSettings,
    DiameterSettings,
    FailureLimits,
    RadiusClientSettings,
    Settings,
)
from simaka.aaa._config._toml import Table
from simaka.algorithms import SqnScheme
from simaka.diameter._internal import APPLICATIONS, Application, Identity, PeerEntry, checked_name
from simaka.identity import ImsiPrivateKey, KeyRing, Scheme, SuciPrivateKey
from simaka.identity._internal import Revealer, checked_realm, parse_scheme
from simaka.radius import RadiusAttribute, SharedSecret
from simaka.radius._internal import ClientTable, Pair
from simaka.server._internal import Policy, usable_methods
from simaka.store._internal import AccessType, is_postgres
from simaka.subscribers import Profile
from simaka.subscribers._internal import MAX_LIMIT, MAX_VLAN, parse_apns, parse_methods

E = TypeVar("E", bound=Enum)

VERSION = 1
_INTERFACES = {str(name): each for name, each in APPLICATIONS.items()} | {"swx": Application.SWX}


def read_settings(root: Table) -> Settings:
    if root.number("version", VERSION, 1) != VERSION:
        raise UsageError(f"version: this simaka reads version {VERSION}")
    parts = (_storage, _radius, _diameter, _eap, _vectors, _operation)
    settings = Settings(**{name: value for part in parts for name, value in part(root).items()})
    root.finish()
    peers = settings.diameter.peers if settings.diameter else ()
    if {each.name for each in settings.clients} & {each.name for each in peers}:
        raise UsageError("client: one has the name of a Diameter peer")
    if not settings.clients and not settings.diameter:
        raise UsageError("client: there is none, so no one could be served")
    with root.about("eap.forward_secrecy"):
        for access in (
            *(each.access for each in settings.clients),
            *(one for each in peers for one in each.accesses()),
        ):
            usable_methods(access.methods, settings.eap.forward_secrecy)
    return settings


def _storage(root: Table) -> dict[str, Any]:
    if "database" in root and "subscribers" in root:
        raise UsageError("database: it excludes subscribers")
    if "database_key_file" in root and "subscribers" in root:
        raise UsageError("database_key_file: it excludes subscribers")
    return {
        "database": root.text(
            "database", root.beside(DEFAULT_DATABASE), lambda v: v if is_postgres(v) else root.beside(v)
        ),
        "subscribers": root.path("subscribers"),
        "database_key_file": root.path("database_key_file"),
        "database_timeout": root.number("database_timeout", 5, 1, 3600),
    }


def _radius(root: Table) -> dict[str, Any]:
    radius, radsec = root.table("radius"), root.table("radsec")
    tables = root.tables("client")
    reply = read_reply(radius.table("reply"))
    clients = tuple(_client(table, "radsec" in root, reply) for table in tables)
    for key in ("name", "certificate_name"):
        seen = [getattr(client, key) for client in clients]
        for table, value in zip(tables, seen, strict=True):
            if value is not None and seen.count(value) > 1:
                with table.about(key):
                    raise UsageError("another client has the same")
    with root.about("client"):
        ClientTable([(client.address, client) for client in clients if client.address])
    wanted = any(client.address for client in clients)
    settings: dict[str, Any] = {
        "clients": clients,
        "listen": radius.texts("listen", ((LOOPBACK, RADIUS_PORT),) if wanted else (), addresses(RADIUS_PORT)),
        "accounting": radius.texts(
            "accounting",
            ((LOOPBACK, ACCOUNTING_PORT),) if wanted and "listen" not in radius else (),
            addresses(ACCOUNTING_PORT),
        ),
    }
    if "radsec" in root:
        settings["radsec"] = radsec.texts("listen", ((LOOPBACK, RADSEC_PORT),), addresses(RADSEC_PORT))
        settings["radsec_context"] = tls_context(radsec, server=True)
    return settings


def _client(table: Table, has_radsec: bool, common_reply: tuple[Pair, ...]) -> RadiusClientSettings:
    certificate_name = table.text("certificate_name", None, str.lower)
    if certificate_name is None or "address" in table:
        table.require("address", "secret")
    elif "disconnect_host" in table:
        table.require("secret")
    if certificate_name is not None and not has_radsec:
        with table.about("certificate_name"):
            raise UsageError("it needs a [radsec] table")
    address = table.text("address", None, network_text)
    reply = read_reply(table.table("reply"))
    replaced = set(map(_kind, reply))
    return RadiusClientSettings(
        reply=(*(each for each in common_reply if _kind(each) not in replaced), *reply),
        name=table.text("name", address or certificate_name or "", name_text),
        address=address,
        secret=table.text("secret", None, SharedSecret),
        certificate_name=certificate_name,
        access=read_access(table, table.text("access", AccessType.WLAN, choice(AccessType))),
        disconnect_host=table.text("disconnect_host", None, str),
        disconnect_port=table.number("disconnect_port", DISCONNECT_PORT, 0, 0xFFFF),
    )


def _kind(attribute: Pair) -> tuple[int, bytes]:
    type_, value = attribute
    return type_, value[:5] if type_ == RadiusAttribute.VENDOR_SPECIFIC else b""


def _diameter(root: Table) -> dict[str, Any]:
    table, hss = root.table("diameter"), root.table("hss")
    if "diameter" not in root and "hss" not in root:
        return {}
    table.require("peer")
    secure = any(key in table for key in ("listen_tls", "certificate", "key", "ca"))
    peers = tuple(
        _diameter_peer(each, tls_context(table, server=False) if secure else None) for each in table.tables("peer")
    )
    applications = frozenset[int]().union(*(peer.applications for peer in peers))
    with root.about("hss"):
        if ("hss" in root) != (Application.SWX in applications) or ("hss" in root and "hlr" in root):
            raise UsageError("it goes with a Diameter peer whose interfaces have swx, and excludes [hlr]")
    with table.about("peer"):
        names = [peer.name.lower() for peer in peers]
        if len(set(names)) != len(names):
            raise UsageError("two have the same host")
    host, realm = table.text("origin_host", ORIGIN_HOST, checked_name), table.text("origin_realm", None, checked_name)
    identity = Identity.of(host, realm, applications)
    listens = any(peer.entry.network for peer in peers) and "listen_tls" not in table and "listen_sctp" not in table
    config = DiameterSettings(
        identity=identity,
        peers=peers,
        listen=table.texts("listen", ((LOOPBACK, DIAMETER_PORT),) if listens else (), addresses(DIAMETER_PORT)),
        listen_tls=table.texts("listen_tls", (), addresses(DIAMETER_TLS_PORT)),
        listen_sctp=table.texts("listen_sctp", (), addresses(DIAMETER_PORT)),
        tls=tls_context(table, server=True) if secure else None,
        watchdog=table.number("watchdog", 30, 1, 3600),
        hss_realm=hss.text("realm", identity.realm if "hss" in root else None, checked_name),
        hss_host=hss.text("host", None, checked_name),
        hss_timeout=hss.number("timeout", 5, 1, 3600),
        recheck_after=hss.number("recheck_after", 300, 0),
        take_over_after=hss.number("take_over_after", 60, 1),
        derive_prime_keys=hss.flag("derive_prime_keys", False),
    )
    return {"diameter": config}


def _diameter_peer(table: Table, tls: ssl.SSLContext | None) -> DiameterPeerSettings:
    def applications(names: list[str]) -> frozenset[int]:
        if not names or not {name.lower() for name in names} <= _INTERFACES.keys():
            raise UsageError(f"it must list some of {', '.join(_INTERFACES)}")
        return frozenset(_INTERFACES[name.lower()] for name in names)

    table.require("host")
    secure, connect = table.flag("tls", False), table.text("connect", None, str)
    if not secure and connect is None:
        table.require("address")
    with table.about("tls"):
        if secure and tls is None:
            raise UsageError("it needs certificate, key and ca in [diameter]")
    with table.about("connect"):
        target = None if connect is None else parse_address(connect, DIAMETER_TLS_PORT if secure else DIAMETER_PORT)
    host, type_ = table.text("host", "", checked_name), table.text("access", AccessType.TRUSTED, choice(AccessType))
    with table.about("access"):
        if type_ == AccessType.TUNNEL:
            raise UsageError("it is trusted for STa, or wlan for SWa. SWm is always a tunnel")
    network, sctp = table.text("address", None, network_text), table.flag("sctp", False)
    with table.about("sctp"):
        entry = PeerEntry(host=host, network=network, connect=target, tls=tls if secure else None, sctp=sctp)
    return DiameterPeerSettings(
        name=host,
        entry=entry,
        applications=table.texts("interfaces", GATEWAY_APPLICATIONS, applications),
        access=Access(
            type=type_,
            network_names=table.texts("network_names", Access().network_names, network_names),
            identity_round=table.flag("identity_round", True),
            trusted=table.flag("trusted", False) if "trusted" in table else None,
        ),
    )


def read_access(table: Table, type_: AccessType) -> Access:
    usual = Access.usual(type_)

    def narrowed(names: list[str]) -> tuple[Method, ...]:
        methods = parse_methods(" ".join(names))
        if not set(methods) <= set(usual.methods):
            raise UsageError(f"{type_} access allows only {' and '.join(map(str, usual.methods))}")
        return methods

    return Access(
        type=type_,
        methods=table.texts("methods", usual.methods, narrowed),
        network_names=table.texts("network_names", usual.network_names, network_names),
        identity_round=table.flag("identity_round", usual.identity_round),
        trusted=table.flag("trusted", False) if "trusted" in table else None,
    )


def _eap(root: Table) -> dict[str, Any]:
    eap = root.table("eap")
    forward_secrecy = eap.text("forward_secrecy", ForwardSecrecy.OFF, choice(ForwardSecrecy))
    reveal: tuple[ImsiPrivateKey | SuciPrivateKey, ...] = (
        *map(_imsi_key, root.tables("imsi_key")),
        *map(_suci_key, root.tables("suci_key")),
    )
    usual = Access()
    policy = Policy(
        methods=usual.methods,
        network_name=usual.network_names[0],
        identity_round=usual.identity_round,
        trusted=usual.trusted,
        identities=KeyRing(),
        pseudonyms=eap.flag("pseudonyms", True),
        max_reauths=eap.number("max_reauths", 100, 0, 0xFFFF),
        reauth_lifetime=eap.number("reauth_lifetime", 12 * 3600, 1),
        reauth_realm=eap.text("reauth_realm", None, checked_realm),
        result_indications=eap.flag("result_indications", True),
        strict_bidding=eap.flag("strict_bidding", False),
        forward_secrecy=forward_secrecy,
        groups=checked_groups(forward_secrecy, eap.texts("groups", tuple(Group), parse_groups)),
        supi_format=eap.text("supi_format", SupiFormat.IMSI, choice(SupiFormat)),
        revealer=Revealer(reveal) if reveal else None,
    )
    return {
        "eap": policy,
        "reveal": reveal,
        "key_rotation": eap.number("key_rotation", 7 * 24 * 3600, 0),
        "max_conversations": eap.number("max_conversations", 100_000, 1),
        "conversation_timeout": eap.number("timeout", 60, 1, 3600),
    }


def _imsi_key(table: Table) -> ImsiPrivateKey:
    table.require("key")
    path, key_id, retired = table.path("key"), table.text("id", None, str), table.flag("retired", False)
    with table.about():
        return ImsiPrivateKey(read_key_file(path or Path()), key_id=key_id, retired=retired)


def _suci_key(table: Table) -> SuciPrivateKey:
    table.require("scheme")
    kind, length = table.text("scheme", Scheme.NULL, parse_scheme), table.number("mnc_length", 0, 2, 3)
    table.require(*(("key", "id") if kind else ()))
    key, key_id = table.text("key", b"", lambda text: from_hex("it", text, 32)), table.number("id", 0, 0, 255)
    with table.about():
        return SuciPrivateKey(kind, key, key_id=key_id, mnc_length=length or None)


def _vectors(root: Table) -> dict[str, Any]:
    sqn, hlr, profile = root.table("sqn"), root.table("hlr"), root.table("profile")
    usual = Profile()
    bits = sqn.number("ind_bits", SqnScheme().ind_bits, 0, 10)
    first = sqn.number("first_index", 0, 0, (1 << bits) - 1)
    last = sqn.number("last_index", (1 << bits) - 1, first, (1 << bits) - 1)
    if "hlr" in root:
        hlr.require("address")
    return {
        "sqn_scheme": SqnScheme(ind_bits=bits, indices=range(first, last + 1)),
        "hlr": hlr.text("address", None, lambda text: parse_address(text, GSUP_PORT)),
        "hlr_name": hlr.text("name", None, name_text),
        "hlr_timeout": hlr.number("timeout", 5, 1, 3600),
        "profile": Profile(
            methods=profile.texts("methods", usual.methods, lambda names: parse_methods(" ".join(names))),
            apns=profile.texts("apns", usual.apns, lambda names: parse_apns(" ".join(names)) if names else ()),
            max_sessions=profile.number("max_sessions", usual.max_sessions, 0, MAX_LIMIT),
            max_tunnels=profile.number("max_tunnels", usual.max_tunnels, 0, MAX_LIMIT),
            session_timeout=profile.number("session_timeout", usual.session_timeout, 1),
            vlan=profile.number("vlan", usual.vlan, 0, MAX_VLAN),
        ),
    }


def _operation(root: Table) -> dict[str, Any]:
    default = (LOOPBACK, METRICS_PORT) if "metrics" in root else None
    log, failures = root.table("log"), root.table("failures")
    limits = FailureLimits(
        per_device=failures.number("per_device", 0, 0),
        per_client=failures.number("per_client", 0, 0),
        window=failures.number("window", 300, 1),
    )
    return {
        "failure_limits": limits if limits.per_device or limits.per_client else None,
        "usage_file": log.path("usage_file"),
        "show_imsi": log.flag("show_imsi", False),
        "metrics": root.table("metrics").text("listen", default, lambda text: parse_address(text, METRICS_PORT)),
    }


def tls_context(table: Table, *, server: bool) -> ssl.SSLContext:
    table.require("certificate", "key", "ca")
    paths = {key: table.path(key) or Path() for key in ("certificate", "key", "ca")}
    with table.about():
        return mutual_context(server=server, **paths)


def addresses(default_port: int) -> Callable[[list[str]], tuple[Address, ...]]:
    return lambda texts: tuple(parse_address(text, default_port) for text in texts)


def choice(kind: type[E]) -> Callable[[str], E]:
    def parse(text: str) -> E:
        try:
            return kind(text.lower())
        except ValueError:
            raise UsageError(f"it must be one of {', '.join(each.value for each in kind)}") from None

    return parse


def network_names(names: Iterable[str]) -> tuple[str, ...]:
    checked = tuple(short_name("a network name", name).decode() for name in names)
    if not checked:
        raise UsageError("it needs at least one name")
    return checked


def name_text(text: str) -> str:
    if not (0 < len(text) <= 200 and text.isprintable()) or " " in text:
        raise UsageError("it must be 1 to 200 characters, with no space")
    return text


def network_text(text: str) -> str:
    ClientTable([(text, None)])
    return text
