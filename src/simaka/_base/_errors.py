"""Every exception that the library raises. No message holds a secret."""

from simaka._base._reason import Reason


class SimakaError(Exception):
    """The base class of every exception that simaka defines."""


class UsageError(SimakaError, ValueError):
    """The caller passed a bad value, or called something at the wrong time."""


class UnreachableError(SimakaError):
    """The other side, or the card, does not answer."""


class OutOfService(UnreachableError):
    """This server cannot decide anything now. It refuses no one, so that its client asks another server."""


class ProtocolError(SimakaError):
    """Bytes from the other side break the protocol.

    The codecs raise it. A conversation's `receive` returns a step instead.

    Attributes:
        message: What is wrong. `str(error)` gives it.
        reason: The cause, for a program.
        offset: Where the fault lies in the bytes that were parsed, if it lies in one place.
    """

    def __init__(self, message: str, reason: Reason = Reason.MALFORMED, offset: int | None = None) -> None:
        super().__init__(message)
        self.reason = reason
        self.offset = offset
        """Where the fault lies in the bytes that were parsed, if it lies in one place."""
