"""The AAA server's side of SWx (TS 29.273 8)."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from ssl import SSLContext
from typing import Self

from attrs import frozen

from simaka._base import Method, ProtocolError, Reason, UsageError, checked_imsi
from simaka.algorithms import Triplet, Vector, c2, c3
from simaka.auc import PrimedVector, Refusal, VectorRequest
from simaka.auc._internal import Answer
from simaka.diameter import _avps as avp
from simaka.diameter._codes import Application, Command, Result, result_name
from simaka.diameter._connection import PeerEntry
from simaka.diameter._link import Identity, checked_name, vendor_application
from simaka.diameter._message import Avps, Message
from simaka.diameter._node import Node

RAT_WLAN, RAT_VIRTUAL = 0, 1
NO_STATE_MAINTAINED = 1

_REASONS: dict[int, Reason] = {
    Result.ERROR_USER_UNKNOWN: Reason.UNKNOWN_SUBSCRIBER,
    Result.ERROR_USER_NO_NON_3GPP_SUBSCRIPTION: Reason.NOT_SUBSCRIBED,
    Result.ERROR_ROAMING_NOT_ALLOWED: Reason.NOT_SUBSCRIBED,
    Result.ERROR_RAT_TYPE_NOT_ALLOWED: Reason.NOT_SUBSCRIBED,
    Result.ERROR_AUTH_SCHEME_NOT_SUPPORTED: Reason.METHOD_NOT_SUBSCRIBED,
}
_NO_SUCH_SCHEME = (Result.ERROR_AUTH_SCHEME_NOT_SUPPORTED, Result.INVALID_AVP_VALUE, Result.UNABLE_TO_COMPLY)


class Assignment(IntEnum):
    REGISTRATION = 1
    USER_DEREGISTRATION = 5
    AUTHENTICATION_FAILURE = 9
    AAA_USER_DATA_REQUEST = 12
    PGW_UPDATE = 13


@frozen
class HssRefusal(Refusal):
    result: int
    other_server: str | None = None
    """The AAA server that is registered for the subscriber."""


class Swx:
    """Each request raises `UnreachableError` after `timeout`, and `ProtocolError` for an answer that makes no sense."""

    def __init__(self, node: Node, peers: Sequence[PeerEntry], realm: str, host: str | None, timeout: float) -> None:
        self._node, self.peers, self._timeout = node, peers, timeout
        self._common = [vendor_application(Application.SWX), avp.AUTH_SESSION_STATE(NO_STATE_MAINTAINED)]
        self._common += [
            avp.DESTINATION_REALM(checked_name(realm)),
            *([avp.DESTINATION_HOST(checked_name(host))] if host else []),
        ]

    async def fetch(self, request: VectorRequest, access: Sequence[bytes] = (avp.RAT_TYPE(RAT_WLAN),)) -> Answer:
        """`access` has the AVPs that describe it."""
        answer = await self._ask_vectors(request, scheme := request.method, access)
        if request.method == Method.SIM and answer.result in _NO_SUCH_SCHEME:  # TS 29.273 has only AKA and AKA'.
            answer = await self._ask_vectors(request, scheme := Method.AKA, access)
        if answer.result != Result.SUCCESS:
            return _refusal(answer, Reason.NO_VECTOR if request.resync is None else Reason.RESYNC_FAILED)
        items = answer.groups(avp.SIP_AUTH_DATA_ITEM)
        if request.method == Method.SIM and len(items) == 1:  # The number that we ask for is only a maximum.
            items += (await self._ask_vectors(request, scheme, access)).groups(avp.SIP_AUTH_DATA_ITEM)
        try:
            if request.method == Method.SIM:
                return [_triplet(item) for item in items]
            return _vector(items[0], request)
        except (UsageError, IndexError):
            raise ProtocolError("the HSS's answer lacks a vector, or has a value of the wrong length") from None

    async def assign(self, imsi: str, kind: Assignment, avps: Iterable[bytes] = ()) -> bytes | HssRefusal:
        """The content of Non-3GPP-User-Data, which may be empty."""
        answer = await self._ask(Command.SERVER_ASSIGNMENT, imsi, [avp.SERVER_ASSIGNMENT_TYPE(kind), *avps])
        if answer.result != Result.SUCCESS:
            return _refusal(answer, Reason.REJECTED)
        return answer.group(avp.NON_3GPP_USER_DATA).data

    async def _ask_vectors(self, request: VectorRequest, scheme: Method, access: Sequence[bytes]) -> Message:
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
        return await self._ask(Command.MULTIMEDIA_AUTH, request.imsi, avps)

    async def _ask(self, command: Command, imsi: str, avps: list[bytes]) -> Message:
        node, body = self._node, [*self._common, avp.USER_NAME(checked_imsi(imsi).encode()), *avps]
        return await node.request(self.peers, Application.SWX, command, node.new_session_id(), body, self._timeout)


class SwxSource:
    """An `AsyncVectorSource` that asks an HSS. It connects at first use, and keeps the connections up.

    `addresses` are those of the HSS or its relays, in order of preference. It only fetches vectors: `simaka serve`
    also registers, and acts on the HSS's requests.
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
    ) -> None:
        peers = [PeerEntry(host=None, connect=address, tls=tls) for address in addresses]
        if not peers or not timeout > 0:
            raise UsageError("give at least one address, and a timeout of more than 0 seconds")
        self._node = Node(Identity.of(origin_host, origin_realm, [Application.SWX]), peers)
        self._swx = Swx(self._node, peers, destination_realm or self._node.local.realm, None, timeout)

    async def fetch(self, request: VectorRequest) -> Answer:
        self._node.connect()
        return await self._swx.fetch(request)

    async def close(self) -> None:
        await self._node.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def _refusal(answer: Message, otherwise: Reason) -> HssRefusal:
    other = (
        answer.name(avp.AAA_SERVER_NAME)
        if answer.result == Result.ERROR_IDENTITY_ALREADY_REGISTERED and avp.AAA_SERVER_NAME in answer
        else None
    )
    return HssRefusal(
        _REASONS.get(answer.result, otherwise), f"the HSS answers {result_name(answer.result)}", answer.result, other
    )


def _vector(item: Avps, request: VectorRequest) -> Vector | PrimedVector:
    challenge, xres = item[avp.SIP_AUTHENTICATE], item[avp.SIP_AUTHORIZATION]
    rand, autn, ck, ik = challenge[:16], challenge[16:], item[avp.CONFIDENTIALITY_KEY], item[avp.INTEGRITY_KEY]
    if item.get(avp.SIP_AUTHENTICATION_SCHEME) not in (
        None,
        str(Method.AKA if request.network_name is None else Method.AKA_PRIME),
    ):
        raise ProtocolError("the HSS's vector is for another method, so its keys may or may not be CK' and IK'")
    if request.network_name is None:
        return Vector(rand=rand, autn=autn, xres=xres, ck=ck, ik=ik)
    return PrimedVector(rand=rand, autn=autn, xres=xres, ck_prime=ck, ik_prime=ik, network_name=request.network_name)


def _triplet(item: Avps) -> Triplet:
    """As RAND, SRES and Kc, or converted from a quintet (TS 33.102 6.8.1.2)."""
    rand, res, key = item[avp.SIP_AUTHENTICATE][:16], item[avp.SIP_AUTHORIZATION], item[avp.CONFIDENTIALITY_KEY]
    return Triplet(rand=rand, sres=c2(res), kc=key if len(key) == 8 else c3(ck=key, ik=item[avp.INTEGRITY_KEY]))
