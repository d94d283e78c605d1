"""The user agent's side of Digest AKA."""

import os
from base64 import b64encode
from collections.abc import Iterable
from contextlib import suppress

from attrs import field, frozen

from simaka._base import ProtocolError, Random, Reason, UsageError
from simaka.algorithms import Authenticated
from simaka.card import Card, OutOfSync
from simaka.sip import _header
from simaka.sip._digest import QOPS, V1, V2, Secrets, digest, matches


@frozen(kw_only=True)
class DigestAnswer:
    """What the user agent sends after a Digest AKA challenge.

    Attributes:
        authorization: The value of the Authorization header. Send it whatever the `reason` is.
        reason: None if the card accepts the network. Otherwise `AUTN_INVALID`, or `OUT_OF_SYNC` if this carries `auts`.
        ck: The cipher key, if the card accepts the network. With AKAv2 it is the masked key (RFC 4169 2.2).
        ik: The integrity key, on the same terms.
    """

    authorization: str
    reason: Reason | None
    ck: bytes | None = field(repr=False)
    ik: bytes | None = field(repr=False)


class DigestClient:
    """Answers Digest AKA challenges for a user agent.

    Args:
        card: A USIM or an ISIM.
        username: The private identity (IMPI).
        random: A function that returns that many random bytes, for the client's nonce.

    Raises:
        UsageError: The card is a 2G SIM.
    """

    def __init__(self, card: Card, username: str, *, random: Random = os.urandom) -> None:
        if not card.is_usim:
            raise UsageError("Digest AKA needs a USIM or an ISIM")
        self._card, self._username, self._random = card, username, random
        self._accepted: tuple[str, str] | None = None
        self._secrets, self._count, self._sent = Secrets(b""), 0, dict[str, str | None]()

    def answer(
        self, challenges: str | Iterable[str], *, uri: str, method: str = "REGISTER", body: bytes = b""
    ) -> DigestAnswer:
        """Answer a challenge. If it is the one last accepted, the nonce count rises and the card is not asked again.

        Args:
            challenges: One WWW-Authenticate value, or all those of the response. AKAv2 is preferred to AKAv1.
            uri: The URI of the request that will carry the answer.
            method: That request's method.
            body: That request's body, which only `auth-int` covers.

        Returns:
            The header to send, and the keys if the card accepts the network.

        Raises:
            ProtocolError: No value is a usable Digest AKA challenge. The card has not been asked.
            UsageError: The username or the URI cannot stand in a header.
            CardError: The card failed.
        """
        offer, algorithm = _choose([challenges] if isinstance(challenges, str) else list(challenges))
        offered = [each.strip().lower() for each in offer["qop"].split(",")] if offer.get("qop") else []
        qop = next((each for each in QOPS if each in offered), None)
        nonce = _header.from_base64("the nonce", offer["nonce"])
        if len(nonce) < 32 or (offered and qop is None):
            raise ProtocolError("the nonce is shorter than RAND and AUTN, or no qop is one that we know")
        fields: dict[str, str | None] = {"username": self._username, "realm": offer["realm"]}
        fields |= {"nonce": offer["nonce"], "uri": uri, "algorithm": algorithm, "opaque": offer.get("opaque")}
        _header.build(fields)  # Before the card is used

        reason = None
        if self._accepted != (algorithm, offer["nonce"]):
            self._accepted, self._secrets, self._count = None, Secrets(b""), 0
            match self._card.authenticate(nonce[:16], nonce[16:32]):
                case Authenticated() as result:
                    self._accepted = algorithm, offer["nonce"]
                    self._secrets = Secrets.derive(algorithm, res=result.res, ck=result.ck, ik=result.ik)
                case OutOfSync(auts):  # RFC 3310 3.4
                    reason, fields["auts"] = Reason.OUT_OF_SYNC, b64encode(auts).decode()
                case _:
                    reason = Reason.AUTN_INVALID
        if qop:
            self._count += 1
            fields |= {"qop": qop, "nc": f"{self._count:08x}", "cnonce": self._random(8).hex()}
        # An empty response tells a network that it has failed, as in IMS.
        fields["response"] = (
            "" if reason is Reason.AUTN_INVALID else digest(self._secrets.password, fields, method, body)
        )
        self._sent, secrets = fields, self._secrets
        return DigestAnswer(
            authorization="Digest " + _header.build(fields), reason=reason, ck=secrets.ck, ik=secrets.ik
        )

    def verify(self, authentication_info: str, *, body: bytes = b"") -> None:
        """Check the server's proof that it accepted the last answer (RFC 3310 3.5).

        Args:
            authentication_info: The value of the response's Authentication-Info header.
            body: The response's body, which only `auth-int` covers.

        Raises:
            ProtocolError: `rspauth` is wrong or missing.
        """
        received = _header.parse(authentication_info, None).get("rspauth", "")
        if not self._accepted or not matches(received, digest(self._secrets.password, self._sent, "", body)):
            raise ProtocolError("rspauth is wrong or missing", Reason.MAC_INVALID)


def _choose(headers: list[str]) -> tuple[dict[str, str], str]:
    offers = []
    for header in headers:
        with suppress(*[ProtocolError] * (len(headers) > 1)):
            offers.append(_header.parse(header))
    for algorithm in (V2, V1):  # RFC 4169 4.1
        for offer in offers:
            if offer.get("algorithm", "").lower() == algorithm.lower() and {"realm", "nonce"} <= offer.keys():
                return offer, algorithm
    raise ProtocolError(f"no challenge has a realm, a nonce, and {V1} or {V2} as its algorithm")
