"""The entitlement server, without I/O. It stores nothing: a conversation is in a cookie, and a login in a token."""

import inspect
import os
import time
from collections.abc import Awaitable, Callable, Generator, Iterable, Mapping
from typing import Any, ClassVar, Generic, TypeVar

from attrs import evolve, field, frozen

from simaka._base import (
    Clock,
    Discard,
    Failure,
    Method,
    ProtocolError,
    Random,
    Reason,
    Send,
    Step,
    Success,
    UnreachableError,
    UsageError,
    integer,
)
from simaka.auc import AsyncVectorSource, Refusal, VectorSource
from simaka.codec import Code, Packet, Subtype
from simaka.entitlement._configuration import Configuration
from simaka.entitlement._cookies import sent_cookies
from simaka.entitlement._messages import (
    JSON_TYPE,
    RELAY_TYPE,
    XML_TYPE,
    HttpRequest,
    HttpResponse,
    Pairs,
    unwrap,
    values_of,
    wrap,
)
from simaka.entitlement._parameters import CREDENTIALS, from_json, from_query
from simaka.entitlement._sealed import Seal
from simaka.identity import ImsiPrivateKey, SuciPrivateKey
from simaka.server import AsyncServer, Server

MAX_REQUEST = 16384
MAX_COOKIE = 4000
MAX_TERMINAL_ID = 256
RETRY_SECONDS = 30

_COOKIE = "simaka_eap"
_STATUS = {
    Reason.NO_VECTOR: 503,  # Table 7
    Reason.STATE_INVALID: 511,
    Reason.STATE_EXPIRED: 511,
}


@frozen(kw_only=True)
class EntitlementQuery:
    """What an authenticated device asks for.

    Attributes:
        imsi: The subscriber, as proved by EAP or by a token.
        apps: The applications that the device names, in order and without repeats.
        parameters: Its other parameters, with their names in lower case. They are the device's own claims. The values
            of a repeated one are joined with commas.
        success: The result of EAP, or None if the device came with a token.
    """

    imsi: str = field(repr=False)
    apps: tuple[str, ...]
    parameters: Mapping[str, str] = field(repr=False)
    success: Success | None = field(default=None, repr=False)


Answer = Configuration | Refusal
Source = TypeVar("Source", bound=VectorSource | AsyncVectorSource)
Configure = TypeVar("Configure", bound=Callable[[EntitlementQuery], Answer | Awaitable[Answer]])
Spend = TypeVar("Spend", bound=Callable[[str, float], bool | Awaitable[bool]])
Flow = Generator[Any, Any, HttpResponse]
"""The handling of one request. It yields each result that may have to be awaited, and is resumed with the value."""


class _Server(Generic[Source, Configure, Spend]):
    _eap_type: ClassVar[Any]

    def __init__(
        self,
        source: Source,
        configure: Configure,
        *,
        key: bytes | Iterable[bytes],
        spend: Spend | None = None,
        methods: Iterable[Method] = (Method.AKA, Method.AKA_PRIME),
        network_name: str = "WLAN",
        reveal: Iterable[ImsiPrivateKey | SuciPrivateKey] = (),
        token_lifetime: int = 24 * 3600,
        secure_cookie: bool = True,
        clock: Clock = time.time,
        random: Random = os.urandom,
    ) -> None:
        keys: list[Any] = list(key) if isinstance(key, Iterable) and not isinstance(key, str | bytes) else [key]
        if not (0 < len(keys) <= 16 and all(isinstance(each, bytes) and len(each) == 32 for each in keys)):
            raise UsageError("key must be 32 bytes, or a list of 1 to 16 such keys")
        # Android answers nothing but a Challenge, so every other round is turned off.
        self._eap = self._eap_type(
            source,
            methods,
            network_name=network_name,
            identity_round=False,
            pseudonyms=False,
            max_reauths=0,
            result_indications=False,
            reveal=reveal,
            state_key=keys,
            spend=spend,
            clock=clock,
            random=random,
        )
        self._configure, self._seal, self._clock = configure, Seal(keys, random), clock
        self._token_lifetime = integer("token_lifetime", token_lifetime, 1, 1 << 31)
        self._cookie_attributes = "; Path=/; HttpOnly" + "; Secure" * secure_cookie

    def _flow(self, request: HttpRequest) -> Flow:
        if request.method not in ("GET", "POST"):
            return _refuse(405, Failure(Reason.UNEXPECTED, "the method must be GET or POST"), ("Allow", "GET, POST"))
        if max(len(request.url), len(request.body)) > MAX_REQUEST:
            failure = Failure(Reason.MALFORMED, f"the URL and the body may each have {MAX_REQUEST} bytes")
            return _refuse(413 if len(request.body) > MAX_REQUEST else 414, failure)
        try:
            packet = unwrap(request.body) if request.method == "POST" else None
            parameters = _parameters(request) if packet is None else {}
        except ProtocolError as error:
            return _refuse(400, Failure(error.reason, str(error)))
        if packet is not None:
            return (yield from self._resume(request, packet))

        identity, imsi, token = (parameters.pop(name, None) for name in CREDENTIALS)
        as_json = _wants_json(request)
        if token and (holder := self._holder(token, imsi, parameters)):
            return (yield from self._answer(holder, parameters, bool(as_json), None))
        if not identity:
            why = "the token is invalid, has expired or is another device's" if token else "give EAP_ID or a token"
            return _refuse(511, Failure(Reason.IDENTITY_UNUSABLE, why))
        conversation = self._eap.conversation()
        step = yield conversation.start(identity)
        return (yield from self._respond(conversation, step, parameters, bool(as_json)))

    def _resume(self, request: HttpRequest, packet: bytes) -> Flow:
        cookies = values_of(_COOKIE, sent_cookies(request.headers))
        if not cookies:
            return _refuse(511, Failure(Reason.STATE_INVALID, "an EAP packet came without the conversation's cookie"))
        saved, _, sealed = cookies[-1].partition("~")
        try:
            conversation = self._eap.resume(saved)
        except ProtocolError as error:
            return _refuse(511, Failure(error.reason, str(error)))
        if (kept := self._seal.open(f"cookie {saved}", sealed)) is None:
            return _refuse(511, Failure(Reason.STATE_INVALID, "the cookie has been altered or cut short"))
        parameters, as_json = kept
        step = yield conversation.receive(packet)
        now_json = _wants_json(request)  # Android names the form that it wants only in its last request.
        return (yield from self._respond(conversation, step, parameters, as_json if now_json is None else now_json))

    def _respond(self, conversation: Any, step: Step, parameters: dict[str, str], as_json: bool) -> Flow:
        if isinstance(step, Send) and step.packet[5:6] == bytes([Subtype.NOTIFICATION]):
            # It can only announce a failure, which Table 7 gives as a status. We acknowledge it to learn the reason.
            acknowledgement = Packet(Code.RESPONSE, step.packet[1], step.packet[4], step.packet[5:8])
            step = yield conversation.receive(bytes(acknowledgement))
        if isinstance(step, Discard):
            return _refuse(400, Failure(step.reason, step.message))
        if isinstance(step, Failure):
            return _refuse(_STATUS.get(step.reason, 403), step)
        if isinstance(step, Success):
            return (yield from self._answer(step.imsi, parameters, as_json, step))
        try:
            saved = conversation.save().decode()
        except ProtocolError as error:
            return _refuse(400, Failure(error.reason, str(error)))
        cookie = f"{saved}~{self._seal.close(f'cookie {saved}', [parameters, as_json])}"
        if len(cookie) > MAX_COOKIE:
            return _refuse(400, Failure(Reason.MALFORMED, f"the parameters do not fit a cookie of {MAX_COOKIE} bytes"))
        headers = _headers(RELAY_TYPE, ("Set-Cookie", f"{_COOKIE}={cookie}{self._cookie_attributes}"))
        return HttpResponse(200, headers, wrap(step.packet))

    def _holder(self, token: str, imsi: str | None, parameters: dict[str, str]) -> str | None:
        """Return the IMSI of a token that is valid for this request."""
        if (opened := self._seal.open("token", token)) is None:
            return None
        holder, terminal_id, expires = opened
        valid = imsi in (None, holder) and terminal_id == parameters.get("terminal_id") and self._clock() < expires
        return holder if valid else None

    def _answer(self, imsi: str, parameters: dict[str, str], as_json: bool, success: Success | None) -> Flow:
        apps = tuple(dict.fromkeys(filter(None, map(str.strip, parameters.pop("app", "").split(",")))))
        terminal_id = parameters.get("terminal_id")
        answer = yield self._configure(EntitlementQuery(imsi=imsi, apps=apps, parameters=parameters, success=success))
        if isinstance(answer, Refusal):
            return _refuse(_STATUS.get(answer.reason, 403), Failure(answer.reason, answer.message, imsi=imsi))
        if not isinstance(answer, Configuration):
            raise UsageError("configure must return a Configuration or a Refusal")
        if success is not None:  # Only EAP earns a token, so that a stolen one cannot be renewed.
            token = self._seal.close("token", [imsi, terminal_id, int(self._clock()) + self._token_lifetime])
            answer = evolve(answer, token=token, token_validity=self._token_lifetime)
        cleared = [("Set-Cookie", f"{_COOKIE}=; Max-Age=0{self._cookie_attributes}")] if success else []
        headers = _headers(JSON_TYPE if as_json else XML_TYPE, *cleared)
        return HttpResponse(200, headers, answer.to_json() if as_json else answer.to_xml())


class EntitlementServer(
    _Server[VectorSource, Callable[[EntitlementQuery], Configuration | Refusal], Callable[[str, float], bool]]
):
    """Turns each HTTP request into its response. Any process with the same key can handle any request.

    Args:
        source: Gives the authentication vectors.
        configure: Called with an `EntitlementQuery` after EAP, and for each request with a valid token. It returns the
            `Configuration`, to which the server adds the token, or a `Refusal`.
        key: 32 secret bytes that protect cookies and tokens. To rotate it, give a list: the first key seals, and any
            of them opens.
        spend: Stops replays among several processes, as for `Server`. It is called with a conversation's name and
            expiry, and must return true only the first time that any process gives it that name. Without it, a copy
            of a device's last request earns a token once in each process, for 300 seconds.
        methods: The EAP methods. The identity in `EAP_ID` picks among them.
        network_name: The name that EAP-AKA' binds its keys to.
        reveal: Keys for encrypted IMSIs and SUCIs.
        token_lifetime: Seconds for which a token holds.
        secure_cookie: Whether the cookie is marked for HTTPS only. Turn it off to serve plain HTTP.
        clock: Gives the time in seconds.
        random: Gives that many random bytes.

    Raises:
        UsageError: An argument is not valid.
    """

    _eap_type = Server

    def handle(self, request: HttpRequest) -> HttpResponse:
        """Answer one request. Nothing that a device sends makes this raise.

        Args:
            request: The request, with a URL and a body of at most 16,384 bytes each.

        Returns:
            The response to send. If it refuses, its `failure` says why. An `UnreachableError` from the source, from
            `spend` or from `configure` gives status 503, and their other exceptions pass through.

        Raises:
            UsageError: `configure` returned neither a `Configuration` nor a `Refusal`, or must be awaited.
        """
        flow, value = self._flow(request), None
        try:
            while True:
                value = flow.send(value)
                if inspect.iscoroutine(value):
                    value.close()
                    raise UsageError("a configure function that must be awaited needs AsyncEntitlementServer")
        except StopIteration as end:
            response: HttpResponse = end.value
            return response
        except UnreachableError as error:
            return _refuse(503, Failure(Reason.NO_VECTOR, str(error)))


class AsyncEntitlementServer(
    _Server[
        VectorSource | AsyncVectorSource,
        Callable[[EntitlementQuery], Configuration | Refusal | Awaitable[Configuration | Refusal]],
        Callable[[str, float], bool | Awaitable[bool]],
    ]
):
    """An `EntitlementServer` for asyncio. Its source, `configure` and `spend` may each be asynchronous.

    Args:
        source: Gives the authentication vectors.
        configure: Called with an `EntitlementQuery`. It returns a `Configuration` or a `Refusal`.
        key: 32 secret bytes that protect cookies and tokens, or a list of such keys with the newest first.
        spend: Stops replays among several processes. See `EntitlementServer`.
        methods: The EAP methods. The identity in `EAP_ID` picks among them.
        network_name: The name that EAP-AKA' binds its keys to.
        reveal: Keys for encrypted IMSIs and SUCIs.
        token_lifetime: Seconds for which a token holds.
        secure_cookie: Whether the cookie is marked for HTTPS only. Turn it off to serve plain HTTP.
        clock: Gives the time in seconds.
        random: Gives that many random bytes.

    Raises:
        UsageError: An argument is not valid.
    """

    _eap_type = AsyncServer

    async def handle(self, request: HttpRequest) -> HttpResponse:
        """Answer one request as `EntitlementServer.handle` does.

        Args:
            request: The request, with a URL and a body of at most 16,384 bytes each.

        Returns:
            The response to send. If it refuses, its `failure` says why.

        Raises:
            UsageError: `configure` returned neither a `Configuration` nor a `Refusal`.
        """
        flow, value = self._flow(request), None
        try:
            while True:
                value = flow.send(value)
                if inspect.isawaitable(value):
                    value = await value
        except StopIteration as end:
            response: HttpResponse = end.value
            return response
        except UnreachableError as error:
            return _refuse(503, Failure(Reason.NO_VECTOR, str(error)))


def _parameters(request: HttpRequest) -> dict[str, str]:
    given = from_query(request.url.partition("?")[2])
    if request.method == "POST" and request.body:
        given += from_json(request.body)
    parameters: dict[str, str] = {}
    for name, value in ((name.lower(), value) for name, value in given):
        if name in parameters and name in CREDENTIALS:
            raise ProtocolError(f"{name} is given twice")
        parameters[name] = f"{parameters[name]},{value}" if name in parameters else value
    if len(parameters.get("terminal_id", "")) > MAX_TERMINAL_ID:
        raise ProtocolError(f"terminal_id is longer than {MAX_TERMINAL_ID} characters")
    return parameters


def _wants_json(request: HttpRequest) -> bool | None:
    """Return whether Accept names JSON before XML, or None if it names neither."""
    named = [each.partition(";")[0].strip() for each in ",".join(values_of("accept", request.headers)).split(",")]
    return next((each == JSON_TYPE for each in map(str.lower, named) if each == JSON_TYPE or "xml" in each), None)


def _headers(content_type: str, *more: tuple[str, str]) -> Pairs:
    return (("Content-Type", content_type), ("Cache-Control", "no-store"), *more)


def _refuse(status: int, failure: Failure, *headers: tuple[str, str]) -> HttpResponse:
    """Tell the device what is wrong with its request, but nothing about a subscription or the back end."""
    text = {403: "refused", 503: "try again later"}.get(status, failure.message)
    wait = [("Retry-After", str(RETRY_SECONDS))] if status == 503 else []
    all_headers = _headers("text/plain; charset=utf-8", *headers, *wait)
    return HttpResponse(status, all_headers, f"{text}\n".encode(), failure=failure)
