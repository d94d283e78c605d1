"""Fuzz targets for Diameter links and messages."""

from contextlib import suppress

from simaka import ProtocolError
from simaka.aaa._home import _user_data
from simaka.diameter import _avps, _codes, _exchange, _link, _message
from simaka.store._records import Place
from simaka.subscribers._profile import Profile
from support.fuzz_targets import PACKETS, TARGETS, target
from support.lab import (
    make_peer,
)


def diameter_seeds():
    link = new_link()
    link.open()
    user = _avps.APN_CONFIGURATION.of(_avps.SERVICE_SELECTION("ims"), _avps.CONTEXT_IDENTIFIER(1))
    body = [_avps.SESSION_ID("a;1"), _avps.RESULT_CODE(1001), _avps.EAP_PAYLOAD(PACKETS[-2]), user]
    return *link.take_output(), *(_message.build(flags, 268, 5, 1, 1, body) for flags in (0, 0x80))


def new_link():
    return _link.Link(_link.Identity.of("a.test", None, [5]), "127.0.0.1", lambda _: None, 30, 0, bytes)


@target(*diameter_seeds())
def diameter(data):
    new_link().receive(data, 0)
    link = new_link()
    link.receive(TARGETS["diameter"][1][0], 0)
    for message in link.receive(data, 0):
        message.error(b"", _codes.DiameterError(5012, repr(message)))
        for kind in _avps.USED.values():
            with suppress(ProtocolError):
                message.groups(kind) if isinstance(kind, _avps.GroupType) else message.all(kind)
        with suppress(ProtocolError):
            _user_data.authorization(
                _user_data.as_profile(message.data, Profile()), message.data, Place("trusted", "gateway")
            )
        with suppress(ProtocolError):
            _exchange.Exchange(make_peer().conversation()).receive(message)
            message.refuse_unsupported()
