"""From any input to conversations."""

import gzip
import io
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

from simaka._base import Method, ProtocolError, UsageError, checked_imsi, octets, read_lines
from simaka.algorithms import GsmAlgorithm
from simaka.identity import IdentityIssuer, ImsiPrivateKey, SuciPrivateKey
from simaka.identity._internal import Revealer
from simaka.ike._internal import KeyTable
from simaka.radius import SharedSecret
from simaka.trace._checking._key_log import KeyLog
from simaka.trace._checking._knowledge import Knowledge
from simaka.trace._model import Conversation
from simaka.trace._reading._capture import is_capture, read_frames
from simaka.trace._reading._carriers import Carriers
from simaka.trace._reading._frames import Address
from simaka.trace._reading._pasted import TextReader
from simaka.trace._reading._text import MAX_LINE
from simaka.trace._reading._threads import Threads

_MAX_BINARY = 1 << 24
_CLOSED_FILES = {
    b"PK\x03\x04": "a zip archive",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh": "compressed with bzip2",
}


class Decoder:
    """Finds the authentications in captures, logs and pasted packets, and checks them with the keys that it is given.

    It remembers pseudonyms and re-authentication keys from one conversation, and one input, to the next.

    Args:
        algorithm: The card's algorithm with its keys, which is used for every IMSI. It may also be a function that
            takes an IMSI and a method, and returns the algorithm or None.
        ck: The CK of one EAP-AKA or EAP-AKA' challenge, instead of `algorithm`.
        ik: The IK of the same challenge.
        secret: The RADIUS secret.
        identities: The server's key ring, to resolve pseudonyms that were issued before the capture.
        reveal: The server's keys for encrypted IMSIs and SUCIs.
        imsi: The subscriber of conversations that do not show theirs.
        key_log: The lines that the `key_log` of a `Peer`, a `Server` or a tunnel was given. Those of a tunnel are in
            the format of Wireshark's IKEv2 decryption table.

    Raises:
        UsageError: An argument or a line of the key log is not valid, or only one of `ck` and `ik` is given.
    """

    def __init__(
        self,
        algorithm: GsmAlgorithm | Callable[[str, Method], GsmAlgorithm | None] | None = None,
        *,
        ck: bytes | None = None,
        ik: bytes | None = None,
        secret: str | bytes | None = None,
        identities: IdentityIssuer | None = None,
        reveal: Iterable[ImsiPrivateKey | SuciPrivateKey] = (),
        imsi: str | None = None,
        key_log: Iterable[str] = (),
    ) -> None:
        def algorithm_for(imsi: str | None, method: Method) -> GsmAlgorithm | None:
            if algorithm is None or isinstance(algorithm, GsmAlgorithm):
                return algorithm
            return algorithm(imsi, method) if imsi else None

        if (ck is None) != (ik is None):
            raise UsageError("give both CK and IK, or neither")
        ck_ik = None if ck is None else (octets("CK", ck, 16), octets("IK", ik, 16))
        runs = KeyLog()
        table = KeyTable(runs.take(key_log.splitlines() if isinstance(key_log, str) else key_log))
        self._threads = Threads(
            Knowledge(
                algorithm_for,
                ck_ik,
                bool(algorithm is not None or ck_ik),
                identities,
                Revealer(reveal),
                imsi and checked_imsi(imsi),
                runs,
            )
        )
        self._carriers = Carriers(self._threads, None if secret is None else SharedSecret(secret), table)

    @property
    def warnings(self) -> list[str]:
        """A sentence for each part of the input so far that was damaged or could not be read."""
        return self._carriers.warnings

    def decode(self, source: str | bytes | Path | BinaryIO) -> Iterator[Conversation]:
        """Read a capture, a log or pasted packets. The input is read as the result is iterated.

        Args:
            source: Text, bytes, a `Path` or an open binary file. A `str` is pasted text, and never the name of a file.

        Yields:
            Each conversation as it ends, and then the unfinished ones.

        Raises:
            UsageError: The file cannot be opened, is an archive, has too long a line, or is a short input that is no
                packet.
        """
        if isinstance(source, Path):
            try:
                file: BinaryIO = source.open("rb")
            except OSError as error:
                raise UsageError(f"cannot read {source}: {error.strerror}") from None
            with file:
                yield from self.decode(file)
            return
        data = source.encode(errors="replace") if isinstance(source, str) else source
        for _ in self._read(io.BytesIO(data) if isinstance(data, bytes) else data):
            yield from self._take()
        yield from self.finish()

    def add_eap(self, packet: bytes) -> None:
        """Take one EAP packet that has no carrier. Call `finish` for the result.

        Args:
            packet: The EAP packet.
        """
        self._carriers.bare.add_pasted(octets("an EAP packet", packet))

    def add_datagram(self, payload: bytes, source: Address, destination: Address) -> None:
        """Take one UDP datagram. This fits the `tap` of a `RadiusClient`. Call `finish` for the result.

        Args:
            payload: The UDP payload.
            source: The sender's IP address and port.
            destination: The receiver's IP address and port.
        """
        self._carriers.add_datagram(payload, source, destination)

    def add_stream(self, data: bytes, source: Address, destination: Address) -> None:
        """Take the next bytes of a TCP connection. This fits the `tap` of a `DiameterClient`.

        Args:
            data: The bytes, which need not be whole messages.
            source: The sender's IP address and port.
            destination: The receiver's IP address and port.
        """
        self._carriers.add_stream(data, source, destination)

    def finish(self) -> list[Conversation]:
        """Return the conversations that have not been returned yet, and end those that are unfinished."""
        self._carriers.finish()
        self._threads.end_all()
        self._threads.frame, self._threads.counts_repeats = None, True
        return self._take()

    def _take(self) -> list[Conversation]:
        finished, self._threads.finished = self._threads.finished, []
        return finished

    def _read(self, file: BinaryIO, unzipped: bool = False) -> Iterator[None]:
        head = file.read(256)
        file = cast(BinaryIO, io.BufferedReader(_Rewound(head, file), 1 << 16))
        if head[:2] == b"\x1f\x8b" and not unzipped:
            try:
                yield from self._read(cast(BinaryIO, gzip.GzipFile(fileobj=file)), True)
            except (EOFError, gzip.BadGzipFile, zlib.error):
                self._carriers.notices.append("the compressed file is damaged or cut short")
        elif is_capture(head):
            yield from self._read_capture(file)
        elif head[:1] in (b"\1", b"\2", b"\3", b"\4"):
            TextReader(self._carriers).read_binary(file.read(_MAX_BINARY))
        elif closed := next((what for magic, what in _CLOSED_FILES.items() if head.startswith(magic)), None):
            raise UsageError(f"the input is {closed}: unpack it first")
        else:
            yield from TextReader(self._carriers).read(read_lines(file, MAX_LINE))

    def _read_capture(self, file: BinaryIO) -> Iterator[None]:
        number = 0
        try:
            for number, frame in enumerate(read_frames(file.read(4), file), 1):
                self._threads.frame = number
                self._threads.advance(frame.time)
                self._carriers.dissector.add(frame.link_type, frame.data)
                yield
        except ProtocolError as error:
            self._carriers.notices.append(f"{error}, after frame {number}")


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head, self._rest = head, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._head = self._head or getattr(self._rest, "read1", self._rest.read)(len(buffer)), b""
        buffer[: len(data)] = data
        return len(data)
