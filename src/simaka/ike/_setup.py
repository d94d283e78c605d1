"""IKE_AUTH with EAP (RFC 7296 1.2, 2.15, 2.16, 2.21.2)."""

from collections.abc import Generator
from hmac import compare_digest
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple, TypeVar

from simaka._base import Failure, ProtocolError, Reason, Send, Success, Supplicant
from simaka.ike import _configuration, _suites, _wire
from simaka.ike._certificates import X509
from simaka.ike._configuration import TunnelInfo
from simaka.ike._esp import ChildSa
from simaka.ike._notify import Notify, Refused, refusal
from simaka.ike._redirect import Redirected, target_in
from simaka.ike._sa_init import Opened
from simaka.ike._settings import Settings, device_identity, new_spi
from simaka.ike._signature import verify_auth
from simaka.ike._wire import ESP, Kind, Payload, Payloads, Selector, notify, typed

T = TypeVar("T")

MAX_ROUNDS = 50

_FQDN, _RFC822 = 2, 3
_SHARED_KEY = 2
EVERYWHERE = {
    4: Selector(IPv4Address(0), IPv4Address((1 << 32) - 1)),
    6: Selector(IPv6Address(0), IPv6Address((1 << 128) - 1)),
}
_ABOUT_ONE_FAMILY = {Notify.INTERNAL_ADDRESS_FAILURE, Notify.PDN_CONNECTION_REJECTION, Notify.MAX_CONNECTION_REACHED}
"""Beside a child SA, these errors mean only that one version of IP was refused."""

Selectors = tuple[list[Selector], list[Selector]]
"""Our traffic selectors, and the gateway's."""
Exchanges = Generator[list[Payload], Payloads, T]
"""It yields each request, and is resumed with the response. A fault raises `ProtocolError`."""


class Authenticated(NamedTuple):
    success: Success
    answer: Payloads
    """The gateway's last response."""
    our_spi: bytes


class IkeAuth:
    def __init__(self, settings: Settings, opened: Opened, peer: Supplicant) -> None:
        self._settings, self._opened, self._peer = settings, opened, peer
        self._owes_imei = self._trusted = False
        self._refused: Refused | None = None
        """An error that came beside an EAP request. It is reported once EAP has ended."""

    def run(self) -> Exchanges[tuple[TunnelInfo, ChildSa]]:
        """Authenticate, and ask for addresses and an SA in tunnel mode."""
        settings, everywhere = self._settings, [EVERYWHERE[each] for each in self._settings.versions]
        configuration = _configuration.request(settings.versions, settings.addresses)
        success, answer, our_spi = yield from self.authenticate(configuration, (everywhere, everywhere), ChildSa)
        if answer.error is not None and (Kind.SA not in answer or not answer.errors <= _ABOUT_ONE_FAMILY):
            raise refusal(answer.notifies, "the request for a tunnel")
        child = self.child(answer, our_spi, (everywhere, everywhere), ChildSa)
        info = _configuration.read_info(success, answer, self._opened.sa, child, settings.mobike, settings.random)
        return info, child

    def authenticate(
        self, configuration: Payload, selectors: Selectors, mode: type[ChildSa]
    ) -> Exchanges[Authenticated]:
        """Run the exchanges until both sides have proved themselves."""
        settings, opened, sa = self._settings, self._opened, self._opened.sa
        our_spi, idi = new_spi(settings.random, 4), typed(Kind.IDI, _RFC822, self._peer.identity)
        first = [idi, *self._first_request(our_spi, configuration, selectors), *mode_notify(mode)]
        answer = yield from self._ask(first, "IKE_AUTH")
        their_octets = opened.response + opened.nonce_i + sa.prf(sa.sk_pr, answer[Kind.IDR])
        if Kind.AUTH not in answer and not (settings.eap_only or settings.assume_eap_only):
            raise ProtocolError(
                "the gateway's message has no AUTH payload. If it has no certificate, see --assume-eap-only",
                Reason.GATEWAY_AUTH_INVALID,
            )
        if settings.trust is not None and Kind.AUTH in answer:  # This comes before the card is used.
            key = settings.trust._key_in(answer.all(Kind.CERT))
            verify_auth(key, answer[Kind.AUTH], their_octets)
            self._trusted = True
            self._raise_if_redirected(answer)
        success = yield from self._eap(answer)
        pad, self._trusted = sa.prf(success.keys.msk, b"Key Pad for IKEv2"), True
        our_octets = opened.request + opened.nonce_r + sa.prf(sa.sk_pi, idi[1])
        answer = yield from self._ask([typed(Kind.AUTH, _SHARED_KEY, sa.prf(pad, our_octets))], "our AUTH")
        if answer[Kind.AUTH][:1] != bytes((_SHARED_KEY,)) or not compare_digest(
            answer[Kind.AUTH][4:], sa.prf(pad, their_octets)
        ):
            raise ProtocolError(
                "the gateway's last AUTH is wrong: it does not hold the MSK", Reason.GATEWAY_AUTH_INVALID
            )
        self._raise_if_redirected(answer)
        return Authenticated(success, answer, our_spi)

    def _raise_if_redirected(self, answer: Payloads) -> None:
        """This is called only once the gateway has proved itself."""
        if self._settings.redirects and (target := target_in(answer)):
            raise Redirected(target)

    def _ask(self, request: list[Payload], during: str) -> Exchanges[Payloads]:
        if self._owes_imei and self._trusted:  # A gateway that has not proved itself is not told the IMEI.
            request, self._owes_imei = [*request, *device_identity(self._settings)], False
        answer = yield request
        answer.refuse_unsupported()
        if Notify.DEVICE_IDENTITY in answer.notifies:
            self._owes_imei = True
        if answer.error is not None:
            self._refused = refusal(answer.notifies, during)
            if (Kind.AUTH if during == "our AUTH" else Kind.EAP) not in answer:
                raise self._refused
        return answer

    def _first_request(
        self, spi: bytes, configuration: Payload, selectors: Selectors
    ) -> list[Payload]:  # TS 33.402 8.2.2
        settings = self._settings
        payloads: list[Payload] = (
            [(Kind.CERTREQ, bytes((X509,)) + settings.trust._key_hashes())] if settings.trust else []
        )
        payloads += [typed(Kind.IDR, _FQDN, settings.apn.encode())] if settings.apn else []
        payloads += [
            configuration,
            _wire.encode_proposals(_suites.proposals(_suites.without_groups(settings.esp), ESP, spi)),
            _wire.encode_selectors(Kind.TSI, selectors[0]),
            _wire.encode_selectors(Kind.TSR, selectors[1]),
        ]
        wanted = {
            Notify.INITIAL_CONTACT: settings.initial_contact,
            Notify.HTTP_CERT_LOOKUP_SUPPORTED: settings.trust is not None and settings.trust._hash_and_url,
            Notify.MOBIKE_SUPPORTED: settings.mobike,
            Notify.EAP_ONLY_AUTHENTICATION: settings.eap_only,
        }
        return payloads + [notify(kind) for kind, is_wanted in wanted.items() if is_wanted]

    def _eap(self, answer: Payloads) -> Exchanges[Success]:
        for _ in range(MAX_ROUNDS):
            step = self._peer.receive(answer[Kind.EAP])
            if not isinstance(step, Send) and self._refused:
                raise self._refused
            if isinstance(step, Success):
                return step
            if not isinstance(step, Send):
                rejected = isinstance(step, Failure) or answer[Kind.EAP][:1] == b"\4"
                raise ProtocolError(
                    "the gateway sent EAP-Failure" if rejected else step.message,
                    Reason.REJECTED if rejected else step.reason,
                )
            answer = yield from self._ask([(Kind.EAP, step.packet)], "EAP")
        raise ProtocolError(f"there is no result after {MAX_ROUNDS} rounds of EAP", Reason.UNEXPECTED)

    def child(self, answer: Payloads, our_spi: bytes, proposed: Selectors, mode: type[ChildSa]) -> ChildSa:
        """Return the SA that the last response grants."""
        settings, opened = self._settings, self._opened
        suite, their_spi = _suites.accepted(
            _wire.parse_proposals(answer[Kind.SA]), _suites.without_groups(settings.esp), ESP, 4
        )
        selectors = narrowed(answer, *proposed, mode)
        return mode(
            opened.sa, suite, opened.nonce_i + opened.nonce_r, True, (our_spi, their_spi), selectors, settings.random
        )


def mode_notify(mode: type[ChildSa]) -> list[Payload]:  # 1.3.1
    return [notify(Notify.USE_TRANSPORT_MODE)] if mode.transport else []


def narrowed(answer: Payloads, ours: list[Selector], theirs: list[Selector], mode: type[ChildSa]) -> Selectors:
    """Return the selectors of a response, which may only narrow those that we proposed (2.9)."""
    local, remote = _wire.parse_selectors(answer[Kind.TSI]), _wire.parse_selectors(answer[Kind.TSR])
    if not all(each.lies_within(ours) for each in local) or not all(each.lies_within(theirs) for each in remote):
        raise ProtocolError("the gateway's traffic selectors are wider than those that we proposed")
    if mode.transport and Notify.USE_TRANSPORT_MODE not in answer.notifies:  # TS 33.402 9.2.2.3
        raise ProtocolError("the gateway chose tunnel mode, but bindings need transport mode", Reason.GATEWAY_REFUSED)
    if not mode.transport and Notify.USE_TRANSPORT_MODE in answer.notifies:  # 1.3.1
        raise ProtocolError("the gateway chose transport mode, which we did not ask for")
    return local, remote
