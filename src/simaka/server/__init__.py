"""The EAP server: the side that holds the vectors."""

from simaka._session import ReauthContext
from simaka.server._public_conversations import AsyncServerConversation, ServerConversation
from simaka.server._queries import Applicant
from simaka.server._reauth import AsyncReauthStore, MemoryReauthStore, ReauthStore
from simaka.server._server import AsyncServer, Server

__all__ = [
    "Applicant",
    "AsyncReauthStore",
    "AsyncServer",
    "AsyncServerConversation",
    "MemoryReauthStore",
    "ReauthContext",
    "ReauthStore",
    "Server",
    "ServerConversation",
]
