"""What can go wrong with a card that is there. One that is not raises `UnreachableError`."""

from simaka._base import SimakaError, UnreachableError


class CardError(SimakaError):
    """The card, or the modem before it, refuses a command or answers against the standard."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        """The status word, if that is what went wrong."""


class PinError(CardError):
    """The card stays locked."""

    def __init__(self, message: str, tries_left: int | None) -> None:
        super().__init__(message)
        self.tries_left = tries_left
        """None if the card does not say."""


class CardResetError(UnreachableError):
    """A link raises this when the card has lost its state and is ready again. The driver then starts over."""
