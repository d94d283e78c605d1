"""The rules of Diameter."""

from typing import cast

from simaka.codec import Code, Packet
from simaka.diameter._internal import AvpType, Result, avp
from simaka.testing._probe._case import Failed, require
from simaka.testing._probe._diameter_target import DiameterTarget
from simaka.testing._probe._draft import EXPERIMENTAL_TYPE
from simaka.testing._probe._links import Kind
from simaka.testing._probe._of_server._actor import ScriptedPeer, must, should

_UNASSIGNED = 0x00FFFFF0


def _diameter(peer: ScriptedPeer) -> DiameterTarget:
    return cast(DiameterTarget, peer.link)


def _open_with(peer: ScriptedPeer, *avps: bytes) -> None:
    peer.prepare()
    peer.take(_diameter(peer)._post([avp.EAP_PAYLOAD(peer.opening), *avps]))


def _has_result(peer: ScriptedPeer, result: Result) -> None:
    answer = _diameter(peer)._last
    require(answer is not None and answer.result == result, str(peer.reply))


@must("6733 4.1", carrier="diameter")
def diameter_mandatory_avp_unknown(peer: ScriptedPeer) -> None:
    """An unknown AVP with the M bit gets DIAMETER_AVP_UNSUPPORTED."""
    _open_with(peer, AvpType("unknown", _UNASSIGNED, 0, True, bytes, bytes)(b"data"))
    _has_result(peer, Result.AVP_UNSUPPORTED)


@should("6733 4.1", carrier="diameter")
def diameter_optional_avp_unknown(peer: ScriptedPeer) -> None:
    """An unknown AVP without the M bit is ignored."""
    _open_with(peer, AvpType("unknown", _UNASSIGNED, 0, False, bytes, bytes)(b"data"))
    _has_result(peer, Result.MULTI_ROUND_AUTH)


@must("6733 7.1.5", carrier="diameter")
def diameter_payload_missing(peer: ScriptedPeer) -> None:
    """A request without EAP-Payload gets DIAMETER_MISSING_AVP."""
    peer.prepare()
    peer.take(_diameter(peer)._post([]))
    _has_result(peer, Result.MISSING_AVP)


@must("6733 6.2", carrier="diameter")
def diameter_proxy_info(peer: ScriptedPeer) -> None:
    """Proxy-Info AVPs come back unchanged, and in their order."""
    host, state = (AvpType("of a proxy", code, 0, True, bytes, bytes) for code in (280, 33))
    sent = [avp.PROXY_INFO.of(host(name), state(b"\0\1")) for name in (b"b.example", b"a.example")]
    _open_with(peer, *sent)
    answer = _diameter(peer)._last
    require(answer is not None and answer.copy(avp.PROXY_INFO) == sent, f"{peer.reply}, without those two")


@must("4072 2.4", carrier="diameter")
def diameter_invalid_packet(peer: ScriptedPeer) -> None:
    """An invalid EAP packet gets a failure with EAP-Failure, or EAP-Reissued-Payload without EAP-Payload."""
    request = peer.until_challenge()
    peer.send(bytes(Packet(Code.RESPONSE, request.identifier, EXPERIMENTAL_TYPE, b"\0")))
    if peer.reply.kind is Kind.REJECT:
        require(peer.reply.eap[:1] == bytes((Code.FAILURE,)), str(peer.reply))
    else:
        answer = _diameter(peer)._last
        require(answer is not None and avp.EAP_PAYLOAD not in answer, str(peer.reply))
        require(peer.reply.kind is Kind.REPEAT and peer.reply.eap == bytes(request), str(peer.reply))


@should("6733 8.8", carrier="diameter")
def diameter_other_session(peer: ScriptedPeer) -> None:
    """A correct response under another Session-Id is not accepted."""
    response = peer.at_challenge()
    _diameter(peer)._open(peer.permanent)
    peer.send(response)
    if peer.reply.kind is Kind.ACCEPT:
        raise Failed(str(peer.reply), breach=True)


@should("4072 2.8.1", carrier="diameter")
def diameter_user_name(peer: ScriptedPeer) -> None:
    """The answer with the success has a User-Name."""
    peer.accepts(peer.at_challenge())
    answer = _diameter(peer)._last
    require(answer is not None and avp.USER_NAME in answer, "an answer without User-Name")
