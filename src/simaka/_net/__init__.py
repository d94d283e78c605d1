"""What the socket layers of all carriers share: tasks, warnings, TLS and HTTP."""

from simaka._net._acceptor import Acceptor
from simaka._net._http import MAX_BODY, Origin, SingleHop, aread_body, origin_of, read_body, require_httpx
from simaka._net._random import random_pool
from simaka._net._sctp import connect_sctp, require_sctp
from simaka._net._serving import Tasks, TimelyFuture, Warnings, broken, cause, listening
from simaka._net._tls import HANDSHAKE_SECONDS, mutual_context, peer_names

__all__ = [
    "HANDSHAKE_SECONDS",
    "MAX_BODY",
    "Acceptor",
    "Origin",
    "SingleHop",
    "Tasks",
    "TimelyFuture",
    "Warnings",
    "aread_body",
    "broken",
    "cause",
    "connect_sctp",
    "listening",
    "mutual_context",
    "origin_of",
    "peer_names",
    "random_pool",
    "read_body",
    "require_httpx",
    "require_sctp",
]
