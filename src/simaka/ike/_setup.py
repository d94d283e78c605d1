"""IKE_SA_INIT and IKE_AUTH with EAP (RFC 7296 1.2, 2.15, 2.16, 2.19).

Each exchange is a generator: it yields a request, and is resumed with the response. A fault raises `ProtocolError`.
"""

from collections.abc import Generator
from hashlib import sha1
from hmac import compare_digest
from ipaddress import (
    IPv4Address,
    IPv4Interface,
    IPv4Network,
    IPv6Address,
    IPv6Interface,
    IPv6Network,
    ip_address,
    summarize_address_range,
)
from typing import NamedTuple

from attrs import frozen

from simaka._base import Failure, ProtocolError, Random, Reason, Send, Success, Supplicant
from simaka.ike import _suites, _wire
from simaka.ike._dh import KeyExchange
from simaka.ike._esp import ChildSa
from simaka.ike._notify import Notify, refusal
from simaka.ike._protection import Prf
from simaka.ike._sa import IkeSa
from simaka.ike._signature import HASH_ALGORITHMS, verify_auth
from simaka.ike._suites import Offer
from simaka.ike._trust import GatewayTrust
from simaka.ike._wire import (
    ESP,
    FROM_INITIATOR,
    HEADER,
    IKE,
    VERSION,
    Exchange,
    Header,
    Kind,
    Payload,
    Payloads,
    Selector,
    notify,
    typed,
)

MAX_RESTARTS = 6
"""Of IKE_SA_INIT, for cookies and groups."""
MAX_ROUNDS = 50

_FQDN, _RFC822 = 2, 3
_X509, _SHARED_KEY, _CFG_REQUEST = 4, 2, 1
_ADDRESS, _DNS, _P_CSCF = {4: 1, 6: 8}, {4: 3, 6: 10}, {4: 20, 6: 21}  # 3.15.1, RFC 7651
_EVERYWHERE = {
    4: Selector(IPv4Address(0), IPv4Address((1 << 32) - 1)),
    6: Selector(IPv6Address(0), IPv6Address((1 << 128) - 1)),
}


@frozen(kw_only=True)
class TunnelInfo:
    authentication: Success
    addresses: tuple[IPv4Interface | IPv6Interface, ...]
    dns: tuple[IPv4Address | IPv6Address, ...]
    p_cscf: tuple[IPv4Address | IPv6Address, ...]
    networks: tuple[IPv4Network | IPv6Network, ...]
    """What lies behind the gateway."""
    ike_suite: str
    esp_suite: str
    mobike: bool


class Settings(NamedTuple):
    gateway: IPv4Address | IPv6Address
    ports: tuple[int, int]
    trust: GatewayTrust | None
    eap_only: bool
    apn: str | None
    versions: tuple[int, ...]
    ike: list[Offer]
    esp: list[Offer]
    random: Random


class Opened(NamedTuple):
    """What IKE_SA_INIT leaves for the AUTH payloads."""

    sa: IkeSa
    request: bytes
    response: bytes
    nonce_i: bytes
    nonce_r: bytes


def new_spi(random: Random, size: int) -> bytes:
    return (int.from_bytes(random(size)) | 1 << 8 * size - 1).to_bytes(size)  # Small values are reserved.


def nat_detection(settings: Settings, spis: tuple[bytes, bytes], port: int) -> list[Payload]:
    """The first hash is wrong on purpose. The gateway then puts ESP in UDP, which needs no privilege (2.23)."""
    destination = sha1(b"".join(spis) + settings.gateway.packed + port.to_bytes(2)).digest()
    return [
        notify(Notify.NAT_DETECTION_SOURCE_IP, settings.random(20)),
        notify(Notify.NAT_DETECTION_DESTINATION_IP, destination),
    ]


def ike_sa_init(settings: Settings, spi: bytes) -> Generator[bytes, bytes, Opened]:
    groups, nonce, cookie = _suites.groups(settings.ike), settings.random(32), list[Payload]()
    exchange, restarts = KeyExchange(groups[0], settings.random), 0
    others = [(Kind.NONCE, nonce), *nat_detection(settings, (spi, bytes(8)), settings.ports[0])]
    others += [notify(Notify.FRAGMENTATION_SUPPORTED), notify(Notify.SIGNATURE_HASH_ALGORITHMS, HASH_ALGORITHMS)]
    while True:
        offer = _wire.encode_proposals(_suites.proposals(settings.ike, IKE))
        first, body = _wire.chain([*cookie, offer, _wire.key_exchange(exchange.group, exchange.public), *others])
        request = (
            HEADER.pack(spi, bytes(8), first, VERSION, Exchange.IKE_SA_INIT, FROM_INITIATOR, 0, HEADER.size + len(body))
            + body
        )
        response = yield request
        header = Header.parse(response)
        answer = Payloads(header.first, response[HEADER.size :])
        wanted = int.from_bytes(answer.notifies.get(Notify.INVALID_KE_PAYLOAD, (b"", b""))[1])
        if Notify.COOKIE in answer.notifies:  # 2.6
            cookie = [notify(Notify.COOKIE, answer.notifies[Notify.COOKIE][1][:64])]
        elif wanted not in groups:
            break
        elif wanted != exchange.group:  # Otherwise it answers a request from before the change.
            exchange = KeyExchange(wanted, settings.random)
        if (restarts := restarts + 1) > MAX_RESTARTS:
            raise ProtocolError("the gateway keeps asking for a cookie or another group", Reason.GATEWAY_REFUSED)
    _check(answer, "IKE_SA_INIT")
    suite, _ = _suites.accepted(_wire.parse_proposals(answer[Kind.SA]), settings.ike, IKE)
    if suite.group != exchange.group or not any(header.spi_r):
        raise ProtocolError("the gateway's IKE_SA_INIT has another group than our key, or no SPI")
    if Notify.NAT_DETECTION_SOURCE_IP not in answer.notifies:
        raise ProtocolError("the gateway has no NAT traversal, and we carry ESP only in UDP", Reason.GATEWAY_REFUSED)
    seed = Prf(suite).of_nonces(nonce, answer.nonce, exchange.secret(answer[Kind.KE]))
    sa = IkeSa(suite, seed, nonce + answer.nonce, (spi, header.spi_r), True, settings.random)
    sa.fragments = Notify.FRAGMENTATION_SUPPORTED in answer.notifies
    return Opened(sa, request, response, nonce, answer.nonce)


def ike_auth(
    settings: Settings, opened: Opened, peer: Supplicant
) -> Generator[list[Payload], Payloads, tuple[TunnelInfo, ChildSa]]:
    sa, our_spi, idi = opened.sa, new_spi(settings.random, 4), typed(Kind.IDI, _RFC822, peer.identity)
    answer = yield [idi, *_first_request(settings, our_spi)]
    _check(answer, "IKE_AUTH", unless=Kind.EAP)
    their_octets = opened.response + opened.nonce_i + sa.prf(sa.sk_pr, answer[Kind.IDR])
    if settings.trust is not None and (Kind.AUTH in answer or not settings.eap_only):  # Before the card is used
        key = settings.trust._verified_key([each[1:] for each in answer.all(Kind.CERT) if each[:1] == bytes((_X509,))])
        verify_auth(key, answer[Kind.AUTH], their_octets)

    success = yield from _eap(peer, answer)
    pad = sa.prf(success.keys.msk, b"Key Pad for IKEv2")
    our_octets = opened.request + opened.nonce_r + sa.prf(sa.sk_pi, idi[1])
    answer = yield [typed(Kind.AUTH, _SHARED_KEY, sa.prf(pad, our_octets))]
    _check(answer, "our AUTH", unless=Kind.AUTH)
    if answer[Kind.AUTH][:1] != bytes((_SHARED_KEY,)) or not compare_digest(
        answer[Kind.AUTH][4:], sa.prf(pad, their_octets)
    ):
        raise ProtocolError("the gateway's last AUTH is wrong: it does not hold the MSK", Reason.GATEWAY_AUTH_INVALID)
    _check(answer, "the request for a tunnel", unless=Kind.SA)

    suite, their_spi = _suites.accepted(_wire.parse_proposals(answer[Kind.SA]), settings.esp, ESP)
    selectors = _wire.parse_selectors(answer[Kind.TSI]), _wire.parse_selectors(answer[Kind.TSR])
    child = ChildSa(sa, suite, opened.nonce_i + opened.nonce_r, True, (our_spi, their_spi), selectors, settings.random)
    return _info(success, answer, sa, child), child


def _first_request(settings: Settings, spi: bytes) -> list[Payload]:  # TS 33.402 8.2.2
    payloads: list[Payload] = [(Kind.CERTREQ, bytes((_X509,)) + settings.trust._key_hashes())] if settings.trust else []
    payloads += [typed(Kind.IDR, _FQDN, settings.apn.encode())] if settings.apn else []
    wanted = b"".join(
        kinds[version].to_bytes(2) + bytes(2) for version in settings.versions for kinds in (_ADDRESS, _DNS, _P_CSCF)
    )
    payloads += [
        typed(Kind.CP, _CFG_REQUEST, wanted),
        _wire.encode_proposals(_suites.proposals(settings.esp, ESP, spi)),
    ]
    payloads += [
        _wire.encode_selectors(kind, [_EVERYWHERE[each] for each in settings.versions]) for kind in (Kind.TSI, Kind.TSR)
    ]
    return [*payloads, notify(Notify.MOBIKE_SUPPORTED), *[notify(Notify.EAP_ONLY_AUTHENTICATION)] * settings.eap_only]


def _eap(peer: Supplicant, answer: Payloads) -> Generator[list[Payload], Payloads, Success]:
    for _ in range(MAX_ROUNDS):
        _check(answer, "EAP", unless=Kind.EAP)
        step = peer.receive(answer[Kind.EAP])
        if isinstance(step, Success):
            return step
        if not isinstance(step, Send):
            _check(answer, "EAP")
            rejected = isinstance(step, Failure) or answer[Kind.EAP][:1] == b"\4"
            raise ProtocolError(
                "the gateway sent EAP-Failure" if rejected else step.message,
                Reason.REJECTED if rejected else step.reason,
            )
        answer = yield [(Kind.EAP, step.packet)]
    raise ProtocolError(f"there is no result after {MAX_ROUNDS} rounds of EAP", Reason.UNEXPECTED)


def _check(answer: Payloads, during: str, unless: Kind | None = None) -> None:
    if answer.unsupported is not None:
        raise ProtocolError(f"the gateway sent payload {answer.unsupported}, which is critical and unknown")
    if answer.error is not None and not (unless and unless in answer):
        raise refusal(answer.error, during)


def _info(success: Success, answer: Payloads, sa: IkeSa, child: ChildSa) -> TunnelInfo:
    given = [each for body in answer.all(Kind.CP) for each in _wire.parse_attributes(body[4:])]

    def servers(kinds: dict[int, int]) -> tuple[IPv4Address | IPv6Address, ...]:
        return tuple(
            ip_address(value) for kind, value in given if (kind, len(value)) in ((kinds[4], 4), (kinds[6], 16))
        )

    ours: list[IPv4Interface | IPv6Interface] = [
        IPv4Interface(v) for kind, v in given if (kind, len(v)) == (_ADDRESS[4], 4)
    ]
    ours += [IPv6Interface((v[:16], min(v[16], 128))) for kind, v in given if (kind, len(v)) == (_ADDRESS[6], 17)]
    if not ours:
        raise ProtocolError("the gateway assigned us no address", Reason.GATEWAY_REFUSED)
    return TunnelInfo(
        authentication=success,
        addresses=tuple(ours),
        dns=servers(_DNS),
        p_cscf=servers(_P_CSCF),
        networks=tuple(
            dict.fromkeys(
                network for each in child.remote for network in summarize_address_range(each.first, each.last)
            )
        ),
        ike_suite=str(sa.suite),
        esp_suite=str(child.suite),
        mobike=Notify.MOBIKE_SUPPORTED in answer.notifies,
    )
