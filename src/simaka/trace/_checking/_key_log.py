"""The keys of EAP runs, as a `Peer` or a `Server` logs them under `key_log`.

A line of version 1 is `SIMAKA_EAP 1` followed by `name=hex` words. Words with other names are passed over, so that a
later release can add some.
"""

from collections.abc import Iterable, Iterator

from attrs import frozen

from simaka._base import Method, UsageError, from_hex
from simaka.kdf import KeySet

MAX_RUNS = 200_000
_LABEL = "SIMAKA_EAP"
_SIZES = {"k_encr": (16,), "k_aut": (16, 32), "k_re": (20, 32), "msk": (64,), "emsk": (64,)}


@frozen(repr=False)
class LoggedRun:
    method: Method
    name: bytes
    """The Session-Id without its first byte."""
    keys: KeySet
    sres: bytes
    forward_secret: bool


class KeyLog:
    """The runs, by the last 16 bytes of their Session-Id: AUTN, NONCE_MT, or the AT_MAC of a fast run's request."""

    def __init__(self) -> None:
        self._runs: dict[tuple[Method, bytes], LoggedRun] = {}

    def __bool__(self) -> bool:
        return bool(self._runs)

    def take(self, lines: Iterable[str]) -> Iterator[str]:
        """Read our lines and yield the others. Ours are yielded empty, so that the next reader counts lines rightly."""
        for number, line in enumerate(lines, 1):
            words = line.split()
            ours = words[:1] == [_LABEL]
            try:
                if ours:
                    self._add(words[1:])
            except UsageError as error:
                raise UsageError(f"line {number} of the key log: {error}") from None
            yield "" if ours else line

    def find(self, method: Method, mark: bytes | None) -> LoggedRun | None:
        """A server logs a run again once it is forward secret, and the later line counts."""
        return self._runs.get((method, mark or b""))

    def _add(self, words: list[str]) -> None:
        if words[:1] != ["1"]:
            raise UsageError("this release reads version 1 of the format, and the line has another")
        if len(self._runs) >= MAX_RUNS:
            raise UsageError(f"a key log may hold at most {MAX_RUNS} runs")
        values = dict(word.partition("=")[::2] for word in words[1:])
        if missing := [name for name in ("session_id", *_SIZES) if name not in values]:
            raise UsageError(f"it lacks {missing[0]}")
        session_id = from_hex("session_id", values["session_id"])
        if len(session_id) < 33 or session_id[0] not in tuple(Method):
            raise UsageError("session_id is not one of EAP-SIM, EAP-AKA or EAP-AKA'")
        keys = KeySet(**{name: from_hex(name, values[name], *sizes) for name, sizes in _SIZES.items()})
        sres = from_hex("sres", values["sres"]) if "sres" in values else b""
        run = LoggedRun(Method(session_id[0]), session_id[1:], keys, sres, values.get("forward_secret") == "1")
        self._runs[run.method, session_id[-16:]] = run
