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
    # "x as x" tells type checkers that `import simaka` is enough for `simaka.x`.
    from simaka import algorithms as algorithms
    from simaka import auc as auc
    from simaka import card as card
    from simaka import codec as codec
    from simaka import identity as identity
    from simaka import kdf as kdf
    from simaka import peer as peer
    from simaka import server as server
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

__version__ = "0.2.0"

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
