"""TLS 1.2 with Ks_NAF as its pre-shared key (TS 33.222 5.4, RFC 4279), as the UE and the ANDSF use it.

The key depends on the cipher suite. The PSK callbacks of `ssl` are told neither the suite nor the connection, and
`cipher()` has no answer that early. So both sides learn them from the context's message callback, which OpenSSL calls
in the same thread just before it asks for the key.
"""

import ssl
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakKeyDictionary

from attrs import define, field

from simaka._base import Clock, ExpiringTable, Reason, SimakaError, UsageError
from simaka.auc import Refusal
from simaka.gba._client import Bootstrapping
from simaka.gba._digest import fetch_key, unless_expired
from simaka.gba._keys import MAX_ENTRIES, PREFIX, GbaError, NafKey, NafKeySource, dns_names

CIPHERS = (
    "ECDHE-PSK-CHACHA20-POLY1305:ECDHE-PSK-AES128-CBC-SHA256:DHE-PSK-AES128-GCM-SHA256:DHE-PSK-AES256-GCM-SHA384:"
    "PSK-AES128-GCM-SHA256:PSK-AES256-GCM-SHA384:PSK-AES128-CBC-SHA256:PSK-AES128-CBC-SHA"
)

_OVER_TLS = bytes.fromhex("010001")  # TS 33.220 H.3
_HANDSHAKE, _SERVER_HELLO = 22, 2
_SESSION_ID_AT = 38  # After the type, the length, the version and the random
_SESSION_SECONDS = 86400.0  # It is longer than OpenSSL keeps a session.


def tls_ua_protocol(connection: ssl.SSLSocket | ssl.SSLObject) -> bytes:
    """Name the protocol for a key that is used inside a TLS connection, such as for Digest over HTTPS.

    Args:
        connection: A connection whose handshake is complete.

    Returns:
        The bytes 01 00 01, and the code of the connection's cipher suite.

    Raises:
        UsageError: The handshake is not complete.
    """
    name = (connection.cipher() or ("",))[0]
    for cipher in connection.context.get_ciphers():
        if cipher["name"] == name:
            return _OVER_TLS + (cipher["id"] & 0xFFFF).to_bytes(2)
    raise UsageError("the TLS connection has no cipher suite yet")


@define
class _Handshake:
    name: str | None = None
    ua_protocol: bytes = b""
    session_id: bytes = b""
    secret: bytes = field(default=b"", repr=False)
    outcome: NafKey | Refusal | None = None
    error: SimakaError | None = None


class _HandshakeError(GbaError, ssl.SSLError):  # type: ignore[misc]  # Our `reason` is a narrower str.
    """It is an `SSLError` too, so that asyncio and httpx treat it as any failed handshake."""

    def __str__(self) -> str:
        return str(self.args[0])


class _Context(ssl.SSLContext):
    def follow_messages(self, callback: Callable[..., None]) -> None:
        """Use the hook that `ssl` has had since Python 3.8, and does not document."""
        self._msg_callback = callback


class _Watcher:
    """Makes a context for PSK alone, and follows its handshakes. `on_hello` is called at each ServerHello."""

    def __init__(self, *, server: bool, ciphers: str | None, on_hello: Callable[[Any, _Handshake], None]) -> None:
        if not getattr(ssl, "HAS_PSK", False) or not hasattr(ssl.SSLContext, "_msg_callback"):
            raise UsageError("PSK-TLS needs Python 3.13 or later, with an OpenSSL that has PSK")
        self._on_hello, self._local, self._lock = on_hello, threading.local(), threading.Lock()
        self._handshakes = WeakKeyDictionary[Any, _Handshake]()
        context: Any = _Context(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE  # The key authenticates both sides.
        context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.options |= ssl.OP_NO_TICKET | ssl.OP_NO_RENEGOTIATION
        try:
            context.set_ciphers(CIPHERS if ciphers is None else ciphers)
        except ssl.SSLError:
            raise UsageError("ciphers names no cipher suite that OpenSSL has") from None
        usable = [each for each in context.get_ciphers() if each["protocol"] != "TLSv1.3"]
        if not all(each["auth"] == "auth-psk" and each["symmetric"] for each in usable):
            raise UsageError("ciphers must name only suites that encrypt, and that authenticate by PSK alone")
        context.follow_messages(self._on_message)
        self.context = context

    def of(self, connection: Any) -> _Handshake:
        with self._lock:
            return self._handshakes.setdefault(connection, _Handshake())

    @property
    def current(self) -> _Handshake:
        """The handshake whose message this thread has just handled."""
        handshake: _Handshake = self._local.handshake
        return handshake

    def _on_message(
        self, connection: Any, _direction: str, _version: int, content: int, kind: int, data: bytes
    ) -> None:
        if content != _HANDSHAKE:
            return
        self._local.handshake = handshake = self.of(connection)
        if kind == _SERVER_HELLO and len(data) > _SESSION_ID_AT:
            end = _SESSION_ID_AT + 1 + data[_SESSION_ID_AT]
            handshake.session_id, suite = data[_SESSION_ID_AT + 1 : end], data[end : end + 2]
            if len(suite) == 2:  # OpenSSL refuses a message that is shorter.
                handshake.ua_protocol = _OVER_TLS + suite
                self._on_hello(connection, handshake)


def psk_client_context(
    bootstrapping: Bootstrapping, names: str | Iterable[str], *, ciphers: str | None = None
) -> ssl.SSLContext:
    """Make the UE's TLS context, for `wrap_socket`, asyncio or httpx.

    The key is derived for each connection's `server_hostname`. The handshake raises `GbaError`, before the B-TID is
    sent, if that name is not among `names`, the bootstrapping has expired, or the card gives no key. That error is
    also an `ssl.SSLError`.

    Args:
        bootstrapping: Where the keys come from.
        names: The servers that the UE may talk to, such as its configured ANDSF names (TS 33.402 12.2).
        ciphers: The suites to offer, in OpenSSL's notation. The default has ECDHE-PSK, DHE-PSK and PSK suites.

    Returns:
        The context.

    Raises:
        UsageError: Python is older than 3.13, or a name or a suite cannot be used.
    """
    allowed = dns_names(names)

    def on_hello(connection: Any, handshake: _Handshake) -> None:
        name = (connection.server_hostname or "").lower()
        if name not in allowed:
            message = "the server's name is not among those that the UE may use"
            handshake.error = GbaError(message, Reason.NETWORK_NAME_MISMATCH)
            return
        try:
            handshake.secret = bootstrapping.naf_key(name, handshake.ua_protocol)
        except SimakaError as error:
            handshake.error = error

    def identity_and_key(hint: str | None) -> tuple[str | None, bytes]:
        handshake = watcher.current
        if hint and PREFIX not in [each.strip() for each in hint.split(";")]:
            handshake.error = GbaError(f"the server's PSK identity hint is not {PREFIX}", Reason.NO_COMMON_METHOD)
        return (None, b"") if handshake.error else (f"{PREFIX};{bootstrapping.btid}", handshake.secret)

    watcher = _Watcher(server=False, ciphers=ciphers, on_hello=on_hello)
    watcher.context.set_psk_client_callback(identity_and_key)
    context: ssl.SSLContext = watcher.context
    context.sslsocket_class = _explaining(ssl.SSLSocket, watcher)
    context.sslobject_class = _explaining(ssl.SSLObject, watcher)
    return context


def _explaining(base: Any, watcher: _Watcher) -> type:
    """Subclass a connection so that it raises our error once OpenSSL has given up. A callback cannot raise it."""

    def do_handshake(connection: Any, *arguments: Any, **options: Any) -> None:
        try:
            base.do_handshake(connection, *arguments, **options)
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            raise
        except ssl.SSLError:
            if (error := watcher.of(connection).error) is None:
                raise
            reason = error.reason if isinstance(error, GbaError) else Reason.CLIENT_ERROR
            raise _HandshakeError(str(error), reason) from error

    return type(base.__name__, (base,), {"do_handshake": do_handshake})


class PskServer:
    """The TLS side of a NAF, such as an ANDSF. Threads may share it.

    Args:
        keys: Where the NAF gets its keys from. It is asked during the handshake.
        name: The NAF's name, for a UE that sends none. Any other name is for `keys` to allow or refuse.
        ciphers: The suites to accept, in OpenSSL's notation and in the order of preference. The default has
            ECDHE-PSK, DHE-PSK and PSK suites.
        on_refusal: Called with the reason when a handshake gets no key.
        clock: Returns the seconds since 1970.

    Attributes:
        context: The context, for `wrap_socket` or asyncio.

    Raises:
        UsageError: Python is older than 3.13, or the name or a suite cannot be used.
    """

    def __init__(
        self,
        keys: NafKeySource,
        name: str,
        *,
        ciphers: str | None = None,
        on_refusal: Callable[[Refusal], None] | None = None,
        clock: Clock = time.time,
    ) -> None:
        self._keys, self._name, self._on_refusal, self._clock = keys, dns_names(name)[0], on_refusal, clock
        self._sessions, self._lock = ExpiringTable[bytes, NafKey](MAX_ENTRIES, _SESSION_SECONDS), threading.Lock()
        self._watcher = _Watcher(server=True, ciphers=ciphers, on_hello=self._on_hello)
        self._watcher.context.set_psk_server_callback(self._key_for, identity_hint=PREFIX)
        self.context: ssl.SSLContext = self._watcher.context
        self.context.sni_callback = self._on_name

    def key_of(self, connection: ssl.SSLSocket | ssl.SSLObject) -> NafKey | Refusal:
        """Say whose connection this is. Ask before each request, because a connection can outlive its key.

        Args:
            connection: One that was made with `context`.

        Returns:
            The key, with what the BSF says about the subscriber. After a refusal, close the connection.
        """
        outcome = self._watcher.of(connection).outcome
        if isinstance(outcome, Refusal):
            return outcome
        if outcome is None or connection.version() is None:  # Until then, the UE has only claimed a B-TID.
            return Refusal(Reason.UNEXPECTED, "the connection has not completed a handshake under a key of ours")
        return unless_expired(outcome, self._clock())

    def _on_name(self, connection: Any, name: str | None, _context: object) -> None:
        self._watcher.of(connection).name = name

    def _on_hello(self, _connection: Any, handshake: _Handshake) -> None:
        with self._lock:  # A resumed session asks for no key, and goes on under that of its first connection.
            handshake.outcome = self._sessions.get(handshake.session_id, self._clock())

    def _key_for(self, identity: str | None) -> bytes:
        handshake, now = self._watcher.current, self._clock()
        prefix, _, btid = (identity or "").partition(";")
        name = (handshake.name or self._name).lower()
        handshake.outcome = key = fetch_key(self._keys, btid * (prefix == PREFIX), name, handshake.ua_protocol, now)
        if isinstance(key, Refusal):
            if self._on_refusal is not None:
                self._on_refusal(key)
            return b""
        if handshake.session_id:
            with self._lock:
                self._sessions.expire(now)
                self._sessions.put(handshake.session_id, key, now)
        return key.key
