"""The UE's tunnel to an ePDG: an IKEv2 initiator with EAP, and ESP in UDP (TS 33.402 8.2, TS 33.234 6.1.5)."""

from simaka.ike._configuration import TunnelInfo
from simaka.ike._initiator import Initiator
from simaka.ike._notify import GatewayRefusal
from simaka.ike._state import Datagram, TunnelState
from simaka.ike._suites import LEGACY_SUITES, OPERATOR_SUITES
from simaka.ike._trust import GatewayTrust
from simaka.ike._tun import TunDevice
from simaka.ike._tunnel import Tunnel, TunnelError, epdg_name

__all__ = [
    "LEGACY_SUITES",
    "OPERATOR_SUITES",
    "Datagram",
    "GatewayRefusal",
    "GatewayTrust",
    "Initiator",
    "TunDevice",
    "Tunnel",
    "TunnelError",
    "TunnelInfo",
    "TunnelState",
    "epdg_name",
]
