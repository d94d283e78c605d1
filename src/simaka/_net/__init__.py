"""What the socket layers of all carriers share: tasks, warnings and TLS."""

from simaka._net._acceptor import Acceptor
from simaka._net._sctp import connect_sctp, require_sctp
from simaka._net._serving import Tasks, Warnings, broken, cause, listening
from simaka._net._tls import HANDSHAKE_SECONDS, mutual_context, peer_names

__all__ = [
    "HANDSHAKE_SECONDS",
    "Acceptor",
    "Tasks",
    "Warnings",
    "broken",
    "cause",
    "connect_sctp",
    "listening",
    "mutual_context",
    "peer_names",
    "require_sctp",
]
