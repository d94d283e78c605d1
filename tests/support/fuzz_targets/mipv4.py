"""Fuzz targets for Mobile IPv4 registration."""

from contextlib import suppress

from simaka import ProtocolError
from simaka.kdf import MipExtension, add_mip_extension, mn_fa_key
from simaka.mip import RegistrationReply, RegistrationRequest
from support.fuzz_targets import target
from support.mipv4 import FA, FROM_HA, FROM_NODE, HA, NAI, OLD, Network

RUN = Network(node={"requested_home_agent": HA})
RUN.register()


@target(*RUN.wire, RUN.wire[0][:24] + b"\x8b\1\0\4\xc0\0\2\1\x97\3ims")
def mipv4_messages(data):
    for kind in (RegistrationRequest, RegistrationReply):
        message = None
        with suppress(ProtocolError):
            message = kind.parse(data)
        assert message is None or kind.parse(bytes(message)) == message


@target(*RUN.wire, RUN.wire[1][:-22], RUN.wire[2][:-22])
def mipv4_machines(data):
    """The input also goes in with valid authenticators, so that it reaches what lies behind them."""
    inputs = [data]
    with suppress(ProtocolError):
        home = add_mip_extension(data, MipExtension.MOBILE_HOME, spi=OLD.spi(), key=OLD.mn_ha_for(data, nai=NAI))
        mn_fa = mn_fa_key(OLD.fa_rk, foreign_agent=FA, nai=NAI)
        inputs += [home, add_mip_extension(home, MipExtension.MOBILE_FOREIGN, spi=OLD.spi(), key=mn_fa)]
    for each in inputs:
        network = Network()
        network.foreign.receive(network.node.request(), FROM_NODE)
        network.foreign.receive(each, FROM_HA)
        network.at_home(each)
        network.node.receive(each)
        network.node.request()
        network.now += 100
        network.foreign.expire()
        network.home.expire()
