"""Tools for testing an EAP-SIM, EAP-AKA or EAP-AKA' implementation of one's own."""

from typing import TYPE_CHECKING

from simaka._base import loader

if TYPE_CHECKING:
    from simaka.testing._load import LoadReport, LoadTarget, run_load
    from simaka.testing._probe import (
        CannotProbe,
        Case,
        CaseResult,
        DiameterTarget,
        EapConversation,
        EapSide,
        Level,
        PeerProbe,
        ProbeReport,
        RadiusListener,
        RadiusTarget,
        ServerProbe,
        Verdict,
        peer_cases,
        server_cases,
    )
else:  # The processes of a load run do not pay for the cases.
    __getattr__, __dir__ = loader(
        __name__,
        {
            "_load": ("LoadReport", "LoadTarget", "run_load"),
            "_probe": (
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
            ),
        },
    )

__all__ = [
    "CannotProbe",
    "Case",
    "CaseResult",
    "DiameterTarget",
    "EapConversation",
    "EapSide",
    "Level",
    "LoadReport",
    "LoadTarget",
    "PeerProbe",
    "ProbeReport",
    "RadiusListener",
    "RadiusTarget",
    "ServerProbe",
    "Verdict",
    "peer_cases",
    "run_load",
    "server_cases",
]
