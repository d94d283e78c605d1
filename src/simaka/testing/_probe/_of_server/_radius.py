"""The rules of RADIUS."""

from typing import cast

from simaka.codec import Code, EapType, Packet
from simaka.radius import RadiusAttribute
from simaka.testing._probe._case import Failed, needs, require
from simaka.testing._probe._draft import flip
from simaka.testing._probe._links import Kind
from simaka.testing._probe._of_server._actor import ScriptedPeer, must, should
from simaka.testing._probe._radius_target import RadiusTarget


def _radius(peer: ScriptedPeer) -> RadiusTarget:
    return cast(RadiusTarget, peer.link)


def _post(peer: ScriptedPeer, datagram: bytes, *, ignorable: bool = False) -> None:
    peer.take(_radius(peer)._post(datagram, ignorable))


def _opening(peer: ScriptedPeer) -> bytes:
    peer.prepare()
    return _radius(peer)._request(peer.opening)


def _is_dropped(peer: ScriptedPeer, datagram: bytes) -> None:
    _post(peer, datagram, ignorable=True)
    require(peer.reply.kind is Kind.SILENCE, str(peer.reply))


def _grants_nothing(peer: ScriptedPeer, datagram: bytes) -> None:
    _post(peer, datagram, ignorable=True)
    if peer.reply.kind is Kind.ACCEPT:
        raise Failed(str(peer.reply), breach=True)


@must("3579 3.2", carrier="radius")
def radius_signature_wrong(peer: ScriptedPeer) -> None:
    """A request with a wrong Message-Authenticator is dropped."""
    _is_dropped(peer, flip(_opening(peer), 37))  # It is the first attribute, and ends here.


@should("3579 3.1", carrier="radius")
def radius_signature_missing(peer: ScriptedPeer) -> None:
    """A request with EAP and without Message-Authenticator is dropped."""
    datagram = _opening(peer)
    _is_dropped(peer, datagram[:2] + (len(datagram) - 18).to_bytes(2) + datagram[4:20] + datagram[38:])


@must("2865 3", carrier="radius")
def radius_length_too_long(peer: ScriptedPeer) -> None:
    """A request that is shorter than its length is dropped."""
    _is_dropped(peer, _opening(peer)[:-1])


@must("2865 3", carrier="radius")
def radius_padding(peer: ScriptedPeer) -> None:
    """Bytes past the RADIUS length are ignored."""
    _post(peer, _radius(peer)._request(bytes(peer.at_challenge())) + bytes(6))
    peer.succeeds()


@must("3579 3.1", carrier="radius")
def radius_fragments(peer: ScriptedPeer) -> None:
    """An EAP packet that is split over several short attributes is put together."""
    _post(peer, _radius(peer)._request(bytes(peer.at_challenge()), fragment=9))
    peer.succeeds()


@must("5080 2.2.2", carrier="radius")
def radius_duplicate_first_request(peer: ScriptedPeer) -> None:
    """A duplicate of the first request gets the same reply again."""
    _repeat(peer, _opening(peer))


@must("5080 2.2.2", carrier="radius")
def radius_duplicate_last_request(peer: ScriptedPeer) -> None:
    """A duplicate of the last request gets the same Access-Accept again."""
    _repeat(peer, _radius(peer)._request(bytes(peer.at_challenge())))
    peer.succeeds()


def _repeat(peer: ScriptedPeer, datagram: bytes) -> None:
    _post(peer, datagram)
    first = bytes(_radius(peer)._last or b"")
    _post(peer, datagram)
    require(first and bytes(_radius(peer)._last or b"") == first, f"{peer.reply}, which differs from the first reply")


@should("5080 2.1.1", carrier="radius")
def radius_state_sent(peer: ScriptedPeer) -> None:
    """An Access-Challenge has a State."""
    peer.until_challenge()
    require(_radius(peer)._state, "an Access-Challenge without State")


@should("5080 2.1.2", carrier="radius")
def radius_state_unknown(peer: ScriptedPeer) -> None:
    """A correct response under a State that the server never gave is not accepted."""
    response = bytes(peer.at_challenge())
    state = _radius(peer)._state
    needs(state, "the server sends no State")
    _grants_nothing(peer, _radius(peer)._request(response, state=bytes(each ^ 0x55 for each in state or b"")))


@should("5080 2.1.2", carrier="radius")
def radius_state_finished(peer: ScriptedPeer) -> None:
    """The last response, in a new request with the State of the finished conversation, is not accepted again."""
    response = bytes(peer.at_challenge())
    replay = _radius(peer)._request(response)
    peer.accepts(response)
    _grants_nothing(peer, replay)


@must("2865 5.33", carrier="radius")
def radius_proxy_state(peer: ScriptedPeer) -> None:
    """Proxy-State attributes come back unchanged, and in their order."""
    peer.prepare()
    values = [b"\0second\xff", b"first"]
    _post(peer, _radius(peer)._request(peer.opening, [(RadiusAttribute.PROXY_STATE, each) for each in values]))
    reply = _radius(peer)._last
    require(reply and reply.all(RadiusAttribute.PROXY_STATE) == values, f"{peer.reply}, without those two")


@must("3579 3", carrier="radius")
def radius_user_name(peer: ScriptedPeer) -> None:
    """The Access-Accept has a User-Name, because the requests had one."""
    peer.accepts(peer.at_challenge())
    reply = _radius(peer)._last
    require(reply and reply.get(RadiusAttribute.USER_NAME), "an Access-Accept without User-Name")


@must("3579 2.6.2", carrier="radius")
def radius_role_reversal(peer: ScriptedPeer) -> None:
    """An EAP-Request from the client gets an Access-Reject."""
    peer.prepare()
    peer.fails_at_once(bytes(Packet(Code.REQUEST, 1, EapType.IDENTITY, peer.permanent)))
