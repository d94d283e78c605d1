"""HTTP Digest between a UE and a NAF: the B-TID is the username, and Ks_NAF in base64 is the password."""

import os
import threading
import time
from base64 import b64encode
from collections.abc import Iterable, Mapping

from attrs import field, frozen

from simaka._base import Clock, ExpiringTable, ProtocolError, Random, Reason, UsageError
from simaka.auc import Refusal
from simaka.gba._client import Bootstrapping
from simaka.gba._headers import CHALLENGE_SECONDS, QOPS, authentication_info, best_qop, check_form, offers
from simaka.gba._keys import HTTP_DIGEST, MAX_ENTRIES, PREFIX, GbaError, NafKey, NafKeySource, dns_name, is_btid
from simaka.sip._internal import build, digest, matches, parse


def gba_offer(challenges: str | Iterable[str], naf: str) -> dict[str, str] | None:
    """Return the challenge that asks for this NAF's key, or None if none asks for GBA.

    A challenge under another NAF's name raises `GbaError`, because the server could pass our answer on to that NAF.
    """
    problem = None
    for offer in offers(challenges):
        realms = [each.strip() for each in offer["realm"].split(";")]  # A NAF may list the kinds of key that it takes.
        ours = next((each for each in realms if each.lower() == f"{PREFIX}@{naf}".lower()), None)
        if ours is not None and offer.get("algorithm", "MD5").upper() == "MD5":
            return offer | {"realm": ours}
        if ours is not None:
            problem = GbaError("the NAF does not offer the algorithm MD5", Reason.NO_COMMON_METHOD, 401)
        elif problem is None and offer["realm"].lower().startswith(PREFIX.lower()):
            problem = GbaError(f"the NAF's realm is not {PREFIX}@{naf}", Reason.NETWORK_NAME_MISMATCH, 401)
    if problem is not None:
        raise problem
    return None


class NafClient:
    """Answers the Digest challenges of one NAF, without I/O.

    Args:
        bootstrapping: Where the key comes from.
        naf: The host name in the URL that is requested.
        ua_protocol: Inside TLS, the `tls_ua_protocol` of the connection.
        random: Returns that many random bytes.

    Raises:
        GbaError: The bootstrapping has expired.
        CardError: With GBA_U, the card has bootstrapped again since.
        UsageError: The name or the protocol is not valid.
    """

    def __init__(
        self, bootstrapping: Bootstrapping, naf: str, *, ua_protocol: bytes = HTTP_DIGEST, random: Random = os.urandom
    ) -> None:
        self._btid, self._naf, self._random = bootstrapping.btid, naf, random
        self._password = b64encode(bootstrapping.naf_key(naf, ua_protocol))
        self._sent: dict[str, str | None] = {}
        self._count = 0

    def answer(self, challenges: str | Iterable[str], *, method: str, uri: str, body: bytes = b"") -> str:
        """Answer a challenge. The same challenge may be answered again, for a further request.

        Args:
            challenges: One WWW-Authenticate value, or all.
            method: The request's method.
            uri: The request's path and query.
            body: The request's content.

        Returns:
            The value of the Authorization header.

        Raises:
            GbaError: No challenge asks for this NAF's key in a way that we know.
        """
        offer = gba_offer(challenges, self._naf)
        if offer is None:
            raise GbaError("the server does not ask for GBA", Reason.NO_COMMON_METHOD, 401)
        try:
            qop = best_qop(offer)
        except ProtocolError as error:
            raise GbaError(str(error), error.reason, 401) from None
        self._count = self._count + 1 if self._sent.get("nonce") == offer["nonce"] else 1
        fields: dict[str, str | None] = {"username": self._btid, "realm": offer["realm"], "nonce": offer["nonce"]}
        fields |= {"uri": uri, "algorithm": "MD5", "opaque": offer.get("opaque"), "qop": qop}
        fields |= {"nc": f"{self._count:08x}", "cnonce": self._random(8).hex()}
        self._sent = fields
        return "Digest " + build(fields | {"response": digest(self._password, fields, method, body)})

    def verify(self, authentication_info: str, *, body: bytes = b"") -> None:
        """Check that the response to the last answer comes from a server that has the key.

        Args:
            authentication_info: The value of the response's Authentication-Info header.
            body: The response's content, as it was sent.

        Raises:
            GbaError: The proof is wrong or missing.
        """
        try:
            received = parse(authentication_info, None).get("rspauth", "")
        except ProtocolError:
            received = ""
        if not self._sent or not matches(received, digest(self._password, self._sent, "", body)):
            raise GbaError("the NAF's rspauth is wrong or missing", Reason.MAC_INVALID)


@frozen
class NafSuccess:
    """A request that `NafVerifier` accepts.

    Attributes:
        key: The bootstrapping that the UE used, with what the BSF says about the subscriber.
    """

    key: NafKey
    _fields: Mapping[str, str] = field(repr=False)

    def authentication_info(self, body: bytes = b"") -> str:
        """Prove to the UE that the response is ours.

        Args:
            body: The response's content, as it will be sent.

        Returns:
            The value of the Authentication-Info header.
        """
        return authentication_info(b64encode(self.key.key), self._fields, body)


class NafVerifier:
    """Issues a NAF's Digest challenges and checks their answers, without I/O. Threads may share it.

    Args:
        keys: Where the NAF gets its keys from.
        name: The NAF's DNS name.
        qop: The qualities of protection to offer. Leave out `auth` to insist that bodies are protected.
        clock: Returns the seconds since 1970.
        random: Returns that many random bytes.

    Raises:
        UsageError: The name or a qop cannot be used.
    """

    def __init__(
        self,
        keys: NafKeySource,
        name: str,
        *,
        qop: Iterable[str] = QOPS,
        clock: Clock = time.time,
        random: Random = os.urandom,
    ) -> None:
        self._qop = (qop,) if isinstance(qop, str) else tuple(qop)
        if not self._qop or not set(self._qop) <= set(QOPS):
            raise UsageError("qop must list auth-int, auth or both")
        self._keys, self._name, self._clock, self._random = keys, dns_name("the NAF's name", name), clock, random
        self._realm, self._lock = f"{PREFIX}@{self._name}", threading.Lock()
        self._counts = ExpiringTable[str, list[int]](MAX_ENTRIES, CHALLENGE_SECONDS)
        """The highest count of each nonce. It is in a list, so that changing it does not prolong the nonce."""

    def challenge(self) -> str:
        """Issue a nonce, which is good for five minutes.

        Returns:
            The value of the WWW-Authenticate header, for a 401.
        """
        nonce, now = self._random(16).hex(), self._clock()
        with self._lock:
            self._counts.expire(now)
            self._counts.put(nonce, [0], now)
        fields = {"realm": self._realm, "nonce": nonce, "algorithm": "MD5", "qop": ",".join(self._qop)}
        return "Digest " + build(fields, quote_qop=True)

    def verify(
        self, authorization: str, *, method: str, uri: str, body: bytes = b"", ua_protocol: bytes = HTTP_DIGEST
    ) -> NafSuccess | Refusal:
        """Check a request. No header makes this raise.

        Args:
            authorization: The value of its Authorization header, or an empty string.
            method: Its method.
            uri: Its path and query, as they arrived.
            body: Its content.
            ua_protocol: Inside TLS, the `tls_ua_protocol` of the connection.

        Returns:
            The success, or a refusal. Answer `Reason.NOT_SUBSCRIBED` with a 403, and any other with a new challenge.
        """
        try:
            fields = parse(authorization)
            check_form(fields, realm=self._realm, uri=uri, algorithm="MD5", qops=self._qop)
        except ProtocolError as error:
            return Refusal(error.reason, str(error))
        with self._lock:
            count = self._counts.get(fields.get("nonce", ""), self._clock())
        if count is None:
            return Refusal(Reason.NONCE_UNKNOWN, "the nonce is not ours, or has expired")
        key = fetch_key(self._keys, fields["username"], self._name, ua_protocol, self._clock())
        if isinstance(key, Refusal):
            return key
        if not matches(fields.get("response", ""), digest(b64encode(key.key), fields, method, body)):
            return Refusal(Reason.RES_INVALID, "the response is wrong: the NAF's name or the Ua protocol may differ")
        with self._lock:
            if int(fields["nc"], 16) <= count[0]:
                return Refusal(Reason.COUNTER_INVALID, "the nonce count has been used: this is a replay")
            count[0] = int(fields["nc"], 16)
        return NafSuccess(key, fields)


def fetch_key(keys: NafKeySource, btid: str, naf: str, ua_protocol: bytes, now: float) -> NafKey | Refusal:
    """Ask a source only about a well-formed B-TID, and do not rely on it to watch the lifetime."""
    if not is_btid(btid):
        return Refusal(Reason.IDENTITY_UNUSABLE, "the UE's identity is not a B-TID")
    return unless_expired(keys.key_for(btid, naf, ua_protocol), now)


def unless_expired(key: NafKey | Refusal, now: float) -> NafKey | Refusal:
    expired = isinstance(key, NafKey) and now >= key.expires
    return Refusal(Reason.STATE_EXPIRED, "the key has expired") if expired else key
