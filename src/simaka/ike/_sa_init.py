"""IKE_SA_INIT (RFC 7296 1.2, 2.6, 2.21.1). Anyone can forge its answers, so none but a good one ends the wait."""

from typing import NamedTuple

from simaka._base import ProtocolError, Reason
from simaka.ike import _suites, _wire
from simaka.ike._dh import KeyExchange
from simaka.ike._notify import Notify, refusal
from simaka.ike._protection import Prf
from simaka.ike._redirect import Redirected, target_in
from simaka.ike._sa import IkeSa
from simaka.ike._settings import Settings, nat_detection, new_spi
from simaka.ike._signature import HASH_ALGORITHMS
from simaka.ike._suites import Offer
from simaka.ike._wire import (
    FROM_INITIATOR,
    HEADER,
    IKE,
    RESPONSE,
    VERSION,
    Exchange,
    Header,
    Kind,
    Payload,
    Payloads,
    notify,
)

MAX_RESTARTS = 6
"""How often a gateway may ask for a cookie or another group."""


class Opened(NamedTuple):
    """What IKE_SA_INIT leaves for the AUTH payloads."""

    sa: IkeSa
    request: bytes
    response: bytes
    nonce_i: bytes
    nonce_r: bytes
    nat_traversal: bool


class SaInit:
    """It asks with the first batch of suites, and adds a request with the next, under another SPI, at each refusal."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._batches = settings, _suites.batches(settings.ike)
        self._attempts = [_Attempt(settings, self._batches[0])]
        self.error: ProtocolError | None = None
        """What to report if nothing better comes."""

    def owns(self, spi: bytes) -> bool:
        return any(each.spi == spi for each in self._attempts)

    def transmit(self, *, only_new: bool) -> list[bytes]:
        return [each.transmit() for each in self._attempts if not (only_new and each.sent)]

    def receive(self, header: Header, response: bytes) -> Opened | None:
        """Raises `ProtocolError` for a packet that is no answer of ours."""
        attempt = next((each for each in self._attempts if each.spi == header.spi_i), None)
        if attempt is None or (header.exchange, header.message_id, header.flags & (RESPONSE | FROM_INITIATOR)) != (
            Exchange.IKE_SA_INIT,
            0,
            RESPONSE,
        ):
            raise ProtocolError("this does not answer our IKE_SA_INIT")
        answer = Payloads(header.first, response[HEADER.size :])
        try:
            return attempt.receive(header, answer, response)
        except ProtocolError as error:
            self.error = error
        wants_others = answer.error in (Notify.NO_PROPOSAL_CHOSEN, Notify.INVALID_KE_PAYLOAD)
        if wants_others and attempt is self._attempts[-1] and len(self._attempts) < len(self._batches):
            self._attempts.append(_Attempt(self._settings, self._batches[len(self._attempts)]))
        return None


class _Attempt:
    def __init__(self, settings: Settings, offers: list[Offer]) -> None:
        self._settings, self._offers = settings, offers
        self.spi, self._nonce = new_spi(settings.random, 8), settings.random(32)
        self._exchange = KeyExchange(_suites.groups(offers)[0], settings.random)
        self._cookie: list[Payload] = []
        self._others = [(Kind.NONCE, self._nonce), *nat_detection(settings, (self.spi, bytes(8)), settings.ports[0])]
        self._others += [
            notify(Notify.FRAGMENTATION_SUPPORTED),
            notify(Notify.SIGNATURE_HASH_ALGORITHMS, HASH_ALGORITHMS),
            *([settings.redirects] if settings.redirects else []),
        ]
        self.sent = self._restarts = 0
        self._late = 0
        """How many answers to earlier forms of the request may still come."""

    def transmit(self) -> bytes:
        self.sent += 1
        return self._request()

    def receive(self, header: Header, answer: Payloads, response: bytes) -> Opened | None:
        if self._settings.redirects and (target := target_in(answer, self._nonce)):
            raise Redirected(target)
        cookie, wanted = answer.notifies.get(Notify.COOKIE), answer.notifies.get(Notify.INVALID_KE_PAYLOAD)
        if cookie is None and wanted is None:
            return self._open(header, answer, response)
        group = int.from_bytes(wanted[1]) if wanted and not cookie else self._exchange.group
        if cookie and not 1 <= len(cookie[1]) <= 64:  # 2.6
            raise ProtocolError("the gateway's cookie is not 1 to 64 bytes long")
        if group not in _suites.groups(self._offers):
            raise ProtocolError(
                f"the gateway wants group {group}, which we did not offer: try --suite operator", Reason.GATEWAY_REFUSED
            )
        new_cookie = [notify(Notify.COOKIE, cookie[1])] if cookie else self._cookie
        # AUTH covers the request that the gateway accepts, and we cannot tell which that was if it accepts two. So a
        # new cookie is not taken while it may be a late answer to an earlier form of the request.
        if group == self._exchange.group and (self._late or new_cookie == self._cookie):
            self._late = max(0, self._late - 1)
            return None
        if self._restarts == MAX_RESTARTS:
            raise ProtocolError("the gateway keeps asking for a cookie or another group", Reason.GATEWAY_REFUSED)
        if group != self._exchange.group:
            self._exchange = KeyExchange(group, self._settings.random)
        self._cookie, self._restarts = new_cookie, self._restarts + 1
        self._late, self.sent = max(0, self._late + self.sent - 1), 0
        return None

    def _request(self) -> bytes:
        offer = _wire.encode_proposals(_suites.proposals(self._offers, IKE))
        first, body = _wire.chain(
            [*self._cookie, offer, _wire.key_exchange(self._exchange.group, self._exchange.public), *self._others]
        )
        return (
            HEADER.pack(
                self.spi, bytes(8), first, VERSION, Exchange.IKE_SA_INIT, FROM_INITIATOR, 0, HEADER.size + len(body)
            )
            + body
        )

    def _open(self, header: Header, answer: Payloads, response: bytes) -> Opened:
        answer.refuse_unsupported()
        if answer.error is not None:
            raise refusal(answer.notifies, "IKE_SA_INIT")
        suite, _ = _suites.accepted(_wire.parse_proposals(answer[Kind.SA]), self._offers, IKE, 0)
        if suite.group != self._exchange.group or not any(header.spi_r):
            raise ProtocolError("the gateway's IKE_SA_INIT has another group than our key, or no SPI")
        nat_traversal = Notify.NAT_DETECTION_SOURCE_IP in answer.notifies
        if not nat_traversal and self._settings.local is None:
            raise ProtocolError("the gateway has no NAT traversal, and we send ESP only in UDP", Reason.GATEWAY_REFUSED)
        seed = Prf(suite).of_nonces(self._nonce, answer.nonce, self._exchange.secret(answer[Kind.KE]))
        sa = IkeSa(suite, seed, self._nonce + answer.nonce, (self.spi, header.spi_r), True, self._settings.random)
        sa.fragments, sa.our_next = Notify.FRAGMENTATION_SUPPORTED in answer.notifies, 1
        return Opened(sa, self._request(), response, self._nonce, answer.nonce, nat_traversal)
