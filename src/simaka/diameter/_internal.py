"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.diameter import _avps as avp
from simaka.diameter._async_client import APPLICATIONS, access_avps
from simaka.diameter._avps import AvpType
from simaka.diameter._codes import AUTHENTICATED, Application, Command, DiameterError, Result, result_name
from simaka.diameter._connection import PeerEntry
from simaka.diameter._exchange import agent_addresses, agent_host
from simaka.diameter._link import Identity, checked_name
from simaka.diameter._message import HEADER_SIZE, Avps, Message, framed_size
from simaka.diameter._node import PAYLOAD_PROTOCOL, Node, Reply, Undelivered
from simaka.diameter._swx import RAT_VIRTUAL, RAT_WLAN, Assignment, HssName, HssRefusal, Swx

__all__ = [
    "APPLICATIONS",
    "AUTHENTICATED",
    "HEADER_SIZE",
    "PAYLOAD_PROTOCOL",
    "RAT_VIRTUAL",
    "RAT_WLAN",
    "Application",
    "Assignment",
    "AvpType",
    "Avps",
    "Command",
    "DiameterError",
    "HssName",
    "HssRefusal",
    "Identity",
    "Message",
    "Node",
    "PeerEntry",
    "Reply",
    "Result",
    "Swx",
    "Undelivered",
    "access_avps",
    "agent_addresses",
    "agent_host",
    "avp",
    "checked_name",
    "framed_size",
    "result_name",
]
