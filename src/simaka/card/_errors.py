"""The errors of a card that is present. A card that is missing raises `UnreachableError`."""

from simaka._base import SimakaError, UnreachableError


class CardError(SimakaError):
    """The card or its modem refused a command, or gave an answer that breaks the standard.

    Args:
        message: What went wrong.
        status: The status word, or None if the error is not about one. It is kept as an attribute.
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class PinError(CardError):
    """The card stays locked, because its PIN is missing, wrong or blocked, or was not safe to send.

    Args:
        message: What went wrong.
        tries_left: The tries that remain, or None if the card does not say. It is kept as an attribute.
    """

    def __init__(self, message: str, tries_left: int | None) -> None:
        super().__init__(message)
        self.tries_left = tries_left


class CardResetError(UnreachableError):
    """The card has lost its state and is ready again. A `Link` raises this to make `SmartCard` start over."""
