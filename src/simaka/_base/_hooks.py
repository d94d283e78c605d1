"""The functions that a caller may pass in, so that the core needs no clock, randomness or I/O of its own."""

from collections.abc import Callable

Random = Callable[[int], bytes]
"""Returns that many unpredictable bytes, as `os.urandom` does."""

Clock = Callable[[], float]
"""Returns the time in seconds."""

Tap = Callable[[bytes, tuple[str, int], tuple[str, int]], None]
"""Is shown what a client sends and receives, with its source and its destination."""
