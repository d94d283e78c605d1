"""The errors that the peer answers with something other than Client-Error 0 (RFC 4187 6.3.1)."""

from simaka._base import ProtocolError, Reason
from simaka.codec import ClientError


class RejectChallenge(ProtocolError):
    """Answered with Authentication-Reject: AUTN is wrong, or the RFC says to act as if it were."""


class CodedError(ProtocolError):
    """Answered with one of EAP-SIM's own client error codes."""

    def __init__(self, message: str, reason: Reason, code: ClientError) -> None:
        super().__init__(message, reason)
        self.code = code
