"""The conformance probe.

A case is a short function that directs an *actor*: a scripted peer or server that holds the right keys. The actor
talks to the other side through a *link*, which is the only part that may do I/O.
"""

from simaka.testing._probe._case import Case, Level
from simaka.testing._probe._diameter_target import DiameterTarget
from simaka.testing._probe._links import EapConversation, EapSide
from simaka.testing._probe._probes import CannotProbe, PeerProbe, ServerProbe, peer_cases, server_cases
from simaka.testing._probe._radius_listener import RadiusListener
from simaka.testing._probe._radius_target import RadiusTarget
from simaka.testing._probe._report import CaseResult, ProbeReport, Verdict

__all__ = [
    "CannotProbe",
    "Case",
    "CaseResult",
    "DiameterTarget",
    "EapConversation",
    "EapSide",
    "Level",
    "PeerProbe",
    "ProbeReport",
    "RadiusListener",
    "RadiusTarget",
    "ServerProbe",
    "Verdict",
    "peer_cases",
    "server_cases",
]
