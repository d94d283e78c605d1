"""From any input to conversations."""

import gzip
import io
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

from simaka._base import Method, ProtocolError, UsageError, checked_imsi, octets, read_lines
from simaka.algorithms import GsmAlgorithm
from simaka.diameter._internal import Message
from simaka.identity import IdentityIssuer, ImsiPrivateKey, SuciPrivateKey
from simaka.identity._internal import Revealer
from simaka.radius import RadiusCode, SharedSecret
from simaka.trace._checking._knowledge import Knowledge
from simaka.trace._model import Conversation
from simaka.trace._reading import _frames
from simaka.trace._reading._capture import is_capture, read_frames
from simaka.trace._reading._diameter import DiameterThreader
from simaka.trace._reading._eapol import EapolThreader, eap_in_eapol
from simaka.trace._reading._frames import Address, Datagram, Eapol, Incomplete, Segment
from simaka.trace._reading._pasted import is_diameter, is_whole, read_pasted
from simaka.trace._reading._radius import RadiusThreader, as_radius
from simaka.trace._reading._tcp import Streams
from simaka.trace._reading._threads import Threads

_PASTED_CLIENT, _PASTED_SERVER = ("client", 0), ("server", 0)
_MAX_PACKET = 0xFFFF


class Decoder:
    """It remembers pseudonyms and re-authentication keys from one conversation, and one input, to the next.

    Args:
        algorithm: The card's, whatever its IMSI. Or a function from an IMSI and a method to the algorithm, or to None.
        ck, ik: Instead, the keys of one EAP-AKA or EAP-AKA' challenge.
        secret: The RADIUS secret.
        identities: The server's key ring, to resolve pseudonyms that were issued before the capture.
        reveal: The server's keys for encrypted IMSIs and SUCIs.
        imsi: The subscriber of conversations that do not show theirs.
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
    ) -> None:
        def algorithm_for(imsi: str | None, method: Method) -> GsmAlgorithm | None:
            if algorithm is None or isinstance(algorithm, GsmAlgorithm):
                return algorithm
            return algorithm(imsi, method) if imsi else None

        if (ck is None) != (ik is None):
            raise UsageError("give both CK and IK, or neither")
        ck_ik = None if ck is None else (octets("CK", ck, 16), octets("IK", ik, 16))
        self._threads = Threads(
            Knowledge(
                algorithm_for,
                ck_ik,
                bool(algorithm is not None or ck_ik),
                identities,
                Revealer(reveal),
                imsi and checked_imsi(imsi),
            )
        )
        self._radius = RadiusThreader(self._threads, None if secret is None else SharedSecret(secret))
        self._eapol = EapolThreader(self._threads)
        self._streams, self._diameter = Streams(), DiameterThreader(self._threads)
        self._skipped: Counter[str] = Counter()
        self._damage: list[str] = []

    @property
    def warnings(self) -> list[str]:
        """What was wrong with the input so far."""
        return [*(f"{count} frames {why}" for why, count in self._skipped.items()), *self._damage]

    def decode(self, source: str | bytes | Path | BinaryIO) -> Iterator[Conversation]:
        """Each conversation as it ends, and then the unfinished ones. A `str` is pasted text, never a file's name."""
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
        """For packets that come one at a time, without a carrier. `finish` has the result."""
        self._eapol.add(octets("an EAP packet", packet))

    def add_datagram(self, payload: bytes, source: Address, destination: Address) -> None:
        """Likewise for the payload of a UDP packet. It fits the `tap` of a `RadiusClient`."""
        if packet := as_radius(payload):
            self._radius.add(packet, source, destination)

    def add_stream(self, data: bytes, source: Address, destination: Address) -> None:
        """Likewise for the next bytes of a TCP connection. It fits the `tap` of a `DiameterClient`."""
        for message in self._streams.add_next(data, source, destination):
            self._add_diameter(message, source, destination)

    def finish(self) -> list[Conversation]:
        """The conversations that have not been returned yet, finished or not."""
        for late in self._streams.flush():
            self._add_diameter(*late)
        self._threads.end_all()
        self._threads.frame = None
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
                self._damage.append("the compressed file is damaged or cut short")
        elif is_capture(head):
            yield from self._read_capture(file)
        elif head[:1] in (b"\1", b"\2", b"\3", b"\4"):
            self._add_pasted(file.read(_MAX_PACKET))
        else:
            yield from map(self._add_pasted, read_pasted(read_lines(file)))

    def _read_capture(self, file: BinaryIO) -> Iterator[None]:
        number = 0
        try:
            for number, frame in enumerate(read_frames(file.read(4), file), 1):
                self._threads.frame = number
                self._threads.advance(frame.time)
                if frame.link_type in _frames.LINK_TYPES:
                    self._add_frame(frame.link_type, frame.data)
                else:
                    self._skipped[f"have the link type {frame.link_type}, which is not read"] += 1
                yield
        except ProtocolError as error:
            self._damage.append(f"{error}, after frame {number}")

    def _add_frame(self, link_type: int, frame: bytes) -> bool:
        match _frames.dissect(link_type, frame):
            case Datagram(payload, source, destination):
                self.add_datagram(payload, source, destination)
            case Eapol(payload, source_mac, destination_mac):
                if eap := eap_in_eapol(payload):
                    self._eapol.add(eap, source_mac, destination_mac)
            case Segment(_, source, destination) as segment:
                for message in self._streams.add(segment):
                    self._add_diameter(message, source, destination)
            case Incomplete(why):
                self._skipped[why] += 1
            case _:
                return False
        return True

    def _add_diameter(self, message: Message, source: Address, destination: Address) -> None:
        if not self._diameter.add(message, source, destination):
            self._skipped["end a Diameter message that is malformed"] += 1

    def _add_pasted(self, data: bytes) -> None:
        """It may be RADIUS, Diameter, EAP, EAPOL or a whole frame."""
        if (packet := as_radius(data)) and packet.eap is not None:
            ends = _PASTED_CLIENT, _PASTED_SERVER
            self._radius.add(packet, *(ends if packet.code == RadiusCode.ACCESS_REQUEST else ends[::-1]))
        elif is_diameter(data):
            self._add_diameter(Message(data), _PASTED_CLIENT, _PASTED_SERVER)
        elif is_whole(data) and data[0] <= 4:
            self._eapol.add(data)
        elif (eap := eap_in_eapol(data)) and is_whole(eap):
            self._eapol.add(eap)
        elif not any(self._add_frame(each, data) for each in (_frames.ETHERNET, _frames.LINUX_SLL, _frames.RAW)):
            if not data or not 1 <= data[0] <= 4:
                raise UsageError("the bytes are neither EAP, RADIUS nor a frame that carries them")
            self._eapol.add(data)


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
