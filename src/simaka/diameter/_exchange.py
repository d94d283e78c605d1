"""The gateway's side of one authentication, without I/O (RFC 4072 2.2)."""

from hmac import compare_digest

from attrs import field, frozen

from simaka._base import Failure, Reason, Send, Success, Supplicant, printable
from simaka.codec import Code, EapType, Packet
from simaka.diameter import _avps as avp
from simaka.diameter._codes import AUTHENTICATED, MobilityFeature, Result, result_name
from simaka.diameter._message import Avps, Message

MAX_ROUNDS = 50

_REASONS: dict[int, Reason] = {
    Result.ERROR_USER_UNKNOWN: Reason.UNKNOWN_SUBSCRIBER,
    Result.ERROR_USER_NO_APN_SUBSCRIPTION: Reason.NOT_SUBSCRIBED,
    Result.ERROR_USER_NO_NON_3GPP_SUBSCRIPTION: Reason.NOT_SUBSCRIBED,
}


@frozen(kw_only=True)
class DiameterResult:
    """How an authentication over Diameter ended, and what the server granted.

    Attributes:
        outcome: A `Success` only if the server accepted, the peer agrees, and the server's MSK is the peer's.
        result_code: The last Result-Code or Experimental-Result-Code. It is 0 if the answer was malformed.
        apns: The APNs whose configuration the answer has.
        permanent_identity: The subscriber's permanent identity, from Mobile-Node-Identifier.
        session_timeout: The seconds after which the device must authenticate again.
        mobility: The answer's MIP6-Feature-Vector, if it has one.
        relocate_to: With result 2009 on S6b, the name or address of the home agent that the device is to use instead.
        fa_rk: MIP-FA-RK, if the server chose Mobile IPv4 and the outcome is a `Success`. A foreign agent needs it.
        fa_rk_spi: MIP-FA-RK-SPI, which comes with `fa_rk`.
    """

    outcome: Success | Failure
    result_code: int
    apns: tuple[str, ...] = ()
    permanent_identity: str | None = None
    session_timeout: int | None = None
    mobility: MobilityFeature | None = None
    relocate_to: str | None = None
    fa_rk: bytes | None = field(default=None, repr=False)
    fa_rk_spi: int | None = None


class Exchange:
    """Carries one conversation. `avps` has the AVPs of the next request."""

    def __init__(self, peer: Supplicant) -> None:
        self._peer, self._rounds = peer, 0
        opening = peer.receive(bytes(Packet(Code.REQUEST, 0, EapType.IDENTITY)))
        self._always = [avp.USER_NAME(peer.identity), avp.EAP_KEY_NAME(b"")]
        self.avps = [avp.EAP_PAYLOAD(opening.packet), *self._always]

    def receive(self, answer: Message) -> DiameterResult | None:
        """Return the result, or None if `avps` now has another request to send. Raises `ProtocolError`."""
        result, eap = answer.result, answer.get(avp.EAP_PAYLOAD) or answer.get(avp.EAP_REISSUED_PAYLOAD)
        if result in AUTHENTICATED and not eap:  # 2.8.2
            eap = bytes(Packet(Code.SUCCESS, self.avps[0][9]))
        step, self._rounds = self._peer.receive(eap or b""), self._rounds + 1
        if result == Result.MULTI_ROUND_AUTH and isinstance(step, Send) and self._rounds < MAX_ROUNDS:
            self.avps = [avp.EAP_PAYLOAD(step.packet), *self._always, *answer.copy(avp.STATE)]
            return None
        if result in AUTHENTICATED and isinstance(step, Success):
            features = answer.get(avp.MIP6_FEATURE_VECTOR)
            other = answer.group(avp.MIP6_AGENT_INFO) if result == Result.SUCCESS_RELOCATE_HA else Avps(b"")
            outcome = _checked(step, answer)
            keys = answer if isinstance(outcome, Success) else Avps(b"")
            return DiameterResult(
                outcome=outcome,
                fa_rk=keys.get(avp.MIP_FA_RK),
                fa_rk_spi=keys.get(avp.MIP_FA_RK_SPI),
                result_code=result,
                apns=tuple(
                    printable(each.get(avp.SERVICE_SELECTION) or "") for each in answer.groups(avp.APN_CONFIGURATION)
                ),
                permanent_identity=printable(answer.get(avp.MOBILE_NODE_IDENTIFIER) or "") or None,
                session_timeout=answer.get(avp.SESSION_TIMEOUT),
                mobility=None if features is None else MobilityFeature(features),
                relocate_to=printable(agent_host(other)) or next(iter(agent_addresses(other)), None),
            )
        return DiameterResult(outcome=self._failure(answer), result_code=result & 0xFFFF)

    def _failure(self, answer: Message) -> Failure:
        result, ours = answer.result, self._peer.failure
        said = ": ".join(
            [result_name(result), *map(printable, answer.all(avp.ERROR_MESSAGE) + answer.all(avp.REDIRECT_HOST))]
        )
        if ours is not None:
            reason = _REASONS.get(result, ours.reason) if ours.reason is Reason.REJECTED else ours.reason
            return Failure(reason, f"{ours.message}; the answer is {said}", method=ours.method, fast=ours.fast)
        if result in (*AUTHENTICATED, Result.MULTI_ROUND_AUTH):
            return Failure(Reason.UNEXPECTED, f"the EAP packet does not fit {said}")
        return Failure(_REASONS.get(result, Reason.REJECTED), f"the server answers {said}")


def agent_host(agent: Avps) -> str:
    """Return the name in a MIP6-Agent-Info, or an empty text (RFC 5447 4.2.1)."""
    return (agent.group(avp.MIP_HOME_AGENT_HOST).get(avp.DESTINATION_HOST) or "").lower().rstrip(".")


def agent_addresses(agent: Avps) -> list[str]:
    """Return the addresses in a MIP6-Agent-Info."""
    return agent.all(avp.MIP_HOME_AGENT_ADDRESS)


def _checked(success: Success, answer: Message) -> Success | Failure:
    msk = answer.get(avp.EAP_MASTER_SESSION_KEY)
    if msk is None or not compare_digest(msk, success.keys.msk):
        fault = "EAP-Master-Session-Key is " + ("missing" if msk is None else "not the peer's MSK")
    elif (name := success.keys.session_id) and answer.get(avp.EAP_KEY_NAME) not in (None, name):
        fault = "EAP-Key-Name is not the peer's Session-Id"
    else:
        return success
    return Failure(Reason.KEY_MISMATCH, fault, method=success.method)
