"""SIM-based authentication: EAP-SIM, EAP-AKA and EAP-AKA', peer and server."""

from typing import TYPE_CHECKING

from simaka._base import (
    Discard,
    Failure,
    ForwardSecrecy,
    Group,
    Keys,
    Method,
    ProtocolError,
    Reason,
    Send,
    SimakaError,
    Step,
    Success,
    SupiFormat,
    UnreachableError,
    UsageError,
    loader,
)

if TYPE_CHECKING:
    from simaka.algorithms import Milenage
    from simaka.auc import AuC, VectorSource
    from simaka.card import Card, SoftCard
    from simaka.peer import Peer
    from simaka.server import AsyncServer, Server
else:  # A peer does not pay for the server, nor a server for the peer.
    __getattr__, __dir__ = loader(
        __name__,
        {
            "algorithms": ("Milenage",),
            "auc": ("AuC", "VectorSource"),
            "card": ("Card", "SoftCard"),
            "peer": ("Peer",),
            "server": ("AsyncServer", "Server"),
            **dict.fromkeys(("codec", "identity", "kdf"), ()),
        },
    )

__version__ = "0.1.0"

__all__ = [
    "AsyncServer",
    "AuC",
    "Card",
    "Discard",
    "Failure",
    "ForwardSecrecy",
    "Group",
    "Keys",
    "Method",
    "Milenage",
    "Peer",
    "ProtocolError",
    "Reason",
    "Send",
    "Server",
    "SimakaError",
    "SoftCard",
    "Step",
    "Success",
    "SupiFormat",
    "UnreachableError",
    "UsageError",
    "VectorSource",
]
