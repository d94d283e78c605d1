"""Mobile IP with keys from EAP (TS 33.402 9.2): the messages, the mobile node and the mobility agents."""

from simaka.mip._v4._foreign_agent import ForeignAgent
from simaka.mip._v4._home_agent import HomeAgent, HomeKeyQuery
from simaka.mip._v4._messages import RegistrationCode, RegistrationFlag, RegistrationReply, RegistrationRequest
from simaka.mip._v4._node import Mipv4Node
from simaka.mip._v4._s6b import S6bKeySource
from simaka.mip._v4._udp import ForeignAgentServer, HomeAgentServer, HomeKeySource, register_mipv4
from simaka.mip._v4._values import AgentDatagram, MobilityKey, Registration, RegistrationDenial
from simaka.mip._v6._client import Dsmipv6Client
from simaka.mip._v6._node import Dsmipv6Node, HomeBinding

__all__ = [
    "AgentDatagram",
    "Dsmipv6Client",
    "Dsmipv6Node",
    "ForeignAgent",
    "ForeignAgentServer",
    "HomeAgent",
    "HomeAgentServer",
    "HomeBinding",
    "HomeKeyQuery",
    "HomeKeySource",
    "Mipv4Node",
    "MobilityKey",
    "Registration",
    "RegistrationCode",
    "RegistrationDenial",
    "RegistrationFlag",
    "RegistrationReply",
    "RegistrationRequest",
    "S6bKeySource",
    "register_mipv4",
]
