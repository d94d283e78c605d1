"""The connection to the HLR."""

import asyncio
import os
from collections import deque
from typing import Any, Self

from simaka._base import ProtocolError, UnreachableError, UsageError, checked_imsi, endpoint, integer, short_name
from simaka._net import cause
from simaka.auc import VectorRequest
from simaka.auc._internal import Answer
from simaka.gsup import _codec

MAX_WAITING = 10_000


class GsupSource:
    """An `AsyncVectorSource` that asks OsmoHLR over GSUP. Use `async with`, or call `close`.

    It connects when it is first used, and again after any failure.

    Args:
        host: The HLR's name or address.
        port: Its TCP port.
        name: Our name at the HLR, which must differ from those of its other clients. The default is random. Give a
            fixed one outside tests, because OsmoHLR keeps an IND for good for each name that it has seen. PyHSS accepts
            only names that have `msc` or `sgsn` in them.
        timeout: Seconds to wait for each answer, including the time to connect.

    Raises:
        UsageError: An argument is not valid.
    """

    def __init__(self, host: str, port: int = 4222, *, name: str | None = None, timeout: float = 5.0) -> None:
        if not timeout > 0:
            raise UsageError("timeout must be more than 0 seconds")
        self._address = host, integer("port", port, 1, 0xFFFF)
        self._name = short_name("name", name or f"simaka-sgsn-{os.urandom(4).hex()}").decode()
        self._timeout = timeout
        self._connection: _Connection | None = None
        self._connecting = asyncio.Lock()
        self._waiting = 0

    async def fetch(self, request: VectorRequest) -> Answer:
        """Ask the HLR for a vector, or for triplets if the method is EAP-SIM.

        Args:
            request: The subscriber and the method, and the card's AUTS after a synchronisation failure.

        Returns:
            The vector or the triplets, or a `Refusal` if the HLR gives none.

        Raises:
            UnreachableError: The HLR cannot be reached or does not answer in time, or 10,000 requests wait already.
            ProtocolError: Its answer lacks a value, or has one of the wrong length.
            UsageError: The IMSI is not valid.
        """
        checked_imsi(request.imsi)
        if self._waiting >= MAX_WAITING:
            raise UnreachableError(f"{MAX_WAITING} requests await the HLR")
        self._waiting += 1
        try:
            async with asyncio.timeout(self._timeout):
                frame = await (await self._connected()).ask(request)
        except (OSError, UnicodeError) as error:
            hint = self._connection.hint if self._connection else ""
            await self.close()  # Answers carry no number, so one that is lost would shift all that follow.
            raise UnreachableError(f"the HLR at {endpoint(*self._address)}: {cause(error)}{hint}") from None
        finally:
            self._waiting -= 1
        return _codec.auth_answer(frame, request)

    async def close(self) -> None:
        """Close the connection. Requests that await an answer raise `UnreachableError`."""
        if self._connection is not None:
            self._connection.transport.abort()
            self._connection = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _connected(self) -> "_Connection":
        async with self._connecting:
            if self._connection is None or self._connection.transport.is_closing():
                loop = asyncio.get_running_loop()
                _, self._connection = await loop.create_connection(lambda: _Connection(self._name), *self._address)
            return self._connection


class _Connection(asyncio.Protocol):
    def __init__(self, name: str) -> None:
        self._name, self._buffer = name, b""
        self._introduced = asyncio.Event()
        self._named = self._has_answered = False
        self._asked: dict[str, deque[asyncio.Future[bytes]]] = {}

    @property
    def hint(self) -> str:
        """The likely cause, where the HLR has taken our name and then given us nothing."""
        if not self._named or self._has_answered:
            return ""
        return (
            f", after we gave the name {self._name}. It may refuse that: PyHSS wants msc or sgsn in a name, and "
            "OsmoHLR one that no other client has"
        )

    async def ask(self, request: VectorRequest) -> bytes:
        await self._introduced.wait()
        if self.transport.is_closing():
            raise ConnectionError("the connection was closed")
        answer = asyncio.get_running_loop().create_future()
        self._asked.setdefault(request.imsi, deque()).append(answer)
        self.transport.write(_codec.auth_request(request))
        return bytes(await answer)

    def connection_made(self, transport: Any) -> None:
        self.transport: asyncio.Transport = transport

    def connection_lost(self, exc: Exception | None) -> None:
        self._introduced.set()
        for answer in (each for queue in self._asked.values() for each in queue if not each.done()):
            answer.set_exception(ConnectionError("the connection was closed"))

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        while len(self._buffer) >= (size := _codec.FRAME_HEADER + int.from_bytes(self._buffer[:2])):
            frame, self._buffer = self._buffer[:size], self._buffer[size:]
            try:
                self._receive(frame)
            except ProtocolError:
                return self.transport.abort()
        return None

    def _receive(self, frame: bytes) -> None:
        if reply := _codec.control_reply(frame, self._name):
            self.transport.write(reply)
            if _codec.asks_identity(frame):
                self._named = True
                self._introduced.set()
        elif (imsi := _codec.answered_imsi(frame)) is not None and imsi in self._asked:
            answer, self._has_answered = self._asked[imsi].popleft(), True
            if not self._asked[imsi]:
                del self._asked[imsi]
            if not answer.done():
                answer.set_result(frame)
