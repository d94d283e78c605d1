"""The AAA server's side of SWx (TS 29.273 8)."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from ssl import SSLContext
from typing import Self

from attrs import define, frozen

from simaka._base import Method, ProtocolError, Reason, UsageError, checked_imsi
from simaka.algorithms import Triplet, Vector, c2, c3
from simaka.auc import PrimedVector, Refusal, VectorRequest
from simaka.auc._internal import Answer
from simaka.diameter import _avps as avp
from simaka.diameter._codes import Application, Command, Result, result_name
from simaka.diameter._connection import PeerEntry
from simaka.diameter._link import Identity, checked_name, vendor_application
from simaka.diameter._message import Avps, Message
from simaka.diameter._node import Node, Undelivered

RAT_WLAN, RAT_VIRTUAL = 0, 1
NO_STATE_MAINTAINED = 1

_COMMON = vendor_application(Application.SWX), avp.AUTH_SESSION_STATE(NO_STATE_MAINTAINED)
_REASONS: dict[int, Reason] = {
    Result.ERROR_USER_UNKNOWN: Reason.UNKNOWN_SUBSCRIBER,
    Result.ERROR_USER_NO_NON_3GPP_SUBSCRIPTION: Reason.NOT_SUBSCRIBED,
    Result.ERROR_ROAMING_NOT_ALLOWED: Reason.NOT_SUBSCRIBED,
    Result.ERROR_RAT_TYPE_NOT_ALLOWED: Reason.NOT_SUBSCRIBED,
    Result.ERROR_AUTH_SCHEME_NOT_SUPPORTED: Reason.METHOD_NOT_SUBSCRIBED,
    Result.AUTHORIZATION_REJECTED: Reason.BARRED,
}
_NO_SUCH_SCHEME = (Result.ERROR_AUTH_SCHEME_NOT_SUPPORTED, Result.INVALID_AVP_VALUE, Result.UNABLE_TO_COMPLY)


class Assignment(IntEnum):
    REGISTRATION = 1
    USER_DEREGISTRATION = 5
    AUTHENTICATION_FAILURE = 9
    AUTHENTICATION_TIMEOUT = 10
    AAA_USER_DATA_REQUEST = 12
    PGW_UPDATE = 13


@frozen
class HssRefusal(Refusal):
    result: int
    other_server: str | None = None
    """The AAA server that is registered for the subscriber."""


@define
class HssName:
    """The HSS that holds a subscriber. It is empty until one has answered (8.1.2.1.1)."""

    host: str = ""
    realm: str = ""


class Swx:
    """Each request raises `UnreachableError` after `timeout`, and `ProtocolError` for an answer that makes no sense."""

    def __init__(self, node: Node, peers: Sequence[PeerEntry], realm: str, host: str | None, timeout: float) -> None:
        self._node, self.peers, self._timeout = node, peers, timeout
        self._usual = HssName(checked_name(host) if host else "", checked_name(realm))
        self.derive_prime_keys = False

    async def fetch(self, request: VectorRequest, access: Sequence[bytes], hss: HssName) -> Answer:
        """Ask for vectors. `access` has the AVPs that describe the access network."""
        answer = await self._ask_vectors(request, scheme := request.method, access, hss)
        # TS 29.273 has no scheme for EAP-SIM, and Open5GS has none for EAP-AKA'.
        may_convert = scheme == Method.SIM or (scheme == Method.AKA_PRIME and self.derive_prime_keys)
        if may_convert and answer.result in _NO_SUCH_SCHEME:
            answer = await self._ask_vectors(request, scheme := Method.AKA, access, hss)
        if answer.result != Result.SUCCESS:
            return _vector_refusal(answer, request, scheme)
        items = answer.groups(avp.SIP_AUTH_DATA_ITEM)
        if request.method == Method.SIM and len(items) == 1:  # The number that we ask for is only a maximum.
            items += (await self._ask_vectors(request, scheme, access, hss)).groups(avp.SIP_AUTH_DATA_ITEM)
        try:
            if request.method == Method.SIM:
                return [_triplet(item) for item in items]
            return _vector(items[0], request.network_name if scheme == Method.AKA_PRIME else None)
        except (UsageError, IndexError):
            raise ProtocolError("the HSS's answer lacks a vector, or has a value of the wrong length") from None

    async def assign(self, imsi: str, kind: Assignment, avps: Iterable[bytes], hss: HssName) -> bytes | HssRefusal:
        """Return the content of Non-3GPP-User-Data, which may be empty."""
        answer = await self._ask(Command.SERVER_ASSIGNMENT, imsi, [avp.SERVER_ASSIGNMENT_TYPE(kind), *avps], hss)
        if answer.result != Result.SUCCESS:
            return _refusal(answer, Reason.NO_VECTOR)
        return answer.group(avp.NON_3GPP_USER_DATA).data

    async def _ask_vectors(
        self, request: VectorRequest, scheme: Method, access: Sequence[bytes], hss: HssName
    ) -> Message:
        item = [avp.SIP_AUTHENTICATION_SCHEME(str(scheme))]
        if request.resync is not None:
            item.append(avp.SIP_AUTHORIZATION(request.resync.rand + request.resync.auts))
        avps = [
            *access,
            avp.SIP_AUTH_DATA_ITEM.of(*item),
            avp.SIP_NUMBER_AUTH_ITEMS(3 if request.method == Method.SIM else 1),
        ]
        if request.network_name is not None:
            avps.append(avp.ANID(request.network_name))
        try:
            return await self._ask(Command.MULTIMEDIA_AUTH, request.imsi, avps, hss)
        except Undelivered:
            if not hss.host:
                raise
            hss.host = hss.realm = ""  # Another HSS may have taken the place of the one that we knew.
            return await self._ask(Command.MULTIMEDIA_AUTH, request.imsi, avps, hss)

    async def _ask(self, command: Command, imsi: str, avps: list[bytes], hss: HssName) -> Message:
        node, to = self._node, hss if hss.host else self._usual
        body = [*_COMMON, avp.DESTINATION_REALM(to.realm), avp.USER_NAME(checked_imsi(imsi).encode()), *avps]
        answer = await node.request(
            self.peers, Application.SWX, command, node.new_session_id(), body, self._timeout, to.host
        )
        if answer.result == Result.SUCCESS:
            hss.host, hss.realm = answer.name(avp.ORIGIN_HOST), answer.name(avp.ORIGIN_REALM)
        return answer


class SwxSource:
    """An `AsyncVectorSource` that asks an HSS over SWx. Use `async with`, or call `close`.

    It connects when it is first used, and keeps the connections up. It only fetches vectors. To register subscribers
    and act on the HSS's own requests as well, use `simaka.aaa.AaaServer`.

    Args:
        addresses: The host and port of the HSS or of each of its relays, in order of preference.
        origin_host: Our Diameter identity.
        origin_realm: Our realm. The default is `origin_host` without its first label.
        destination_realm: The HSS's realm. The default is our own.
        tls: The context with which to connect over TLS.
        timeout: Seconds to wait for each answer, including the time to connect.
        sctp: Whether to connect over SCTP instead of TCP.
        derive_prime_keys: Where the HSS has no vectors for EAP-AKA', take one for EAP-AKA in its place. The server
            then derives CK' and IK' itself, if that vector's separation bit is set.

    Raises:
        UsageError: An argument is not valid.
    """

    def __init__(
        self,
        addresses: Iterable[tuple[str, int]],
        *,
        origin_host: str,
        origin_realm: str | None = None,
        destination_realm: str | None = None,
        tls: SSLContext | None = None,
        timeout: float = 5.0,
        sctp: bool = False,
        derive_prime_keys: bool = False,
    ) -> None:
        peers = [PeerEntry(host=None, connect=(host, port), tls=tls, sctp=sctp) for host, port in addresses]
        if not peers or not timeout > 0:
            raise UsageError("give at least one address, and a timeout of more than 0 seconds")
        self._node = Node(Identity.of(origin_host, origin_realm, [Application.SWX]), peers)
        self._swx = Swx(self._node, peers, destination_realm or self._node.local.realm, None, timeout)
        self._swx.derive_prime_keys = derive_prime_keys

    async def fetch(self, request: VectorRequest) -> Answer:
        """Ask the HSS for a vector, or for triplets if the method is EAP-SIM.

        Args:
            request: The subscriber and the method, and the card's AUTS after a synchronisation failure.

        Returns:
            The vector or the triplets, or a `Refusal` if the HSS gives none.

        Raises:
            UnreachableError: The HSS cannot be reached, or does not answer in time.
            ProtocolError: Its answer lacks a value, or has one of the wrong length.
            UsageError: The IMSI is not valid.
        """
        self._node.connect()
        return await self._swx.fetch(request, [avp.RAT_TYPE(RAT_WLAN)], HssName())

    async def close(self) -> None:
        """Disconnect from the HSS and its relays."""
        await self._node.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def _vector_refusal(answer: Message, request: VectorRequest, scheme: Method) -> HssRefusal:
    result, resync = answer.result, request.resync is not None
    if result != Result.ERROR_AUTH_SCHEME_NOT_SUPPORTED:
        permanent = result & 0xFFFF >= 5000
        return _refusal(answer, Reason.RESYNC_FAILED if resync and permanent else Reason.NO_VECTOR)
    if resync:  # Workaround: this is also how Open5GS refuses an AUTS. It has just given a vector of this scheme.
        return HssRefusal(
            Reason.RESYNC_FAILED, "the HSS refuses the card's AUTS (5006): the two may have different keys", result
        )
    hint = ": with an HSS that has only EAP-AKA, like Open5GS, set derive_prime_keys" * (scheme == Method.AKA_PRIME)
    return HssRefusal(Reason.METHOD_NOT_SUBSCRIBED, f"the HSS has no vectors for {scheme} (5006){hint}", result)


def _refusal(answer: Message, otherwise: Reason) -> HssRefusal:
    other = (
        answer.name(avp.AAA_SERVER_NAME)
        if answer.result == Result.ERROR_IDENTITY_ALREADY_REGISTERED and avp.AAA_SERVER_NAME in answer
        else None
    )
    return HssRefusal(
        _REASONS.get(answer.result, otherwise), f"the HSS answers {result_name(answer.result)}", answer.result, other
    )


def _vector(item: Avps, network_name: str | None) -> Vector | PrimedVector:
    challenge, xres = item[avp.SIP_AUTHENTICATE], item[avp.SIP_AUTHORIZATION]
    rand, autn, ck, ik = challenge[:16], challenge[16:], item[avp.CONFIDENTIALITY_KEY], item[avp.INTEGRITY_KEY]
    if item.get(avp.SIP_AUTHENTICATION_SCHEME) not in (
        None,
        str(Method.AKA if network_name is None else Method.AKA_PRIME),
    ):
        raise ProtocolError("the HSS's vector is for another method, so its keys may or may not be CK' and IK'")
    if network_name is None:
        return Vector(rand=rand, autn=autn, xres=xres, ck=ck, ik=ik)
    return PrimedVector(rand=rand, autn=autn, xres=xres, ck_prime=ck, ik_prime=ik, network_name=network_name)


def _triplet(item: Avps) -> Triplet:
    """As RAND, SRES and Kc, or converted from a quintet (TS 33.102 6.8.1.2)."""
    rand, res, key = item[avp.SIP_AUTHENTICATE][:16], item[avp.SIP_AUTHORIZATION], item[avp.CONFIDENTIALITY_KEY]
    return Triplet(rand=rand, sres=c2(res), kc=key if len(key) == 8 else c3(ck=key, ik=item[avp.INTEGRITY_KEY]))
