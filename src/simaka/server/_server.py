"""The long-lived servers."""

import os
import time
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

from attrs import evolve

from simaka._base import (
    STRONGEST_FIRST,
    Clock,
    ForwardSecrecy,
    Group,
    Method,
    Random,
    SupiFormat,
    UsageError,
    checked_groups,
    integer,
    member,
)
from simaka.auc import AsyncVectorSource, VectorSource
from simaka.codec._internal import checked_extras
from simaka.identity import IdentityIssuer, ImsiPrivateKey, KeyRing, SuciPrivateKey
from simaka.identity._internal import Revealer, checked_realm
from simaka.server._conversation import Conversation
from simaka.server._policy import Policy, checked_network_name, usable_methods
from simaka.server._public_conversations import AsyncServerConversation, ServerConversation
from simaka.server._queries import AsyncAuthorize, Authorize, PlainBackend
from simaka.server._reauth import AsyncReauthStore, MemoryReauthStore, ReauthStore
from simaka.server._saving import resume
from simaka.server._sealing import AsyncSpend, Sealer, Spend

Source = TypeVar("Source", bound=VectorSource | AsyncVectorSource)
Store = TypeVar("Store", bound=ReauthStore | AsyncReauthStore)
Check = TypeVar("Check", bound=AsyncAuthorize)
Once = TypeVar("Once", bound=AsyncSpend)
Face = TypeVar("Face", ServerConversation, AsyncServerConversation)


class _Server(Generic[Source, Store, Check, Once, Face]):
    _face: type[Face]

    def __init__(
        self,
        source: Source,
        methods: Iterable[Method] = STRONGEST_FIRST,
        *,
        network_name: str = "WLAN",
        identity_round: bool = True,
        pseudonyms: bool = True,
        max_reauths: int = 100,
        reauth_lifetime: float = 12 * 3600,
        reauth_realm: str | None = None,
        result_indications: bool = True,
        identities: IdentityIssuer | None = None,
        store: Store | None = None,
        authorize: Check | None = None,
        forward_secrecy: ForwardSecrecy | str = ForwardSecrecy.OFF,
        groups: Iterable[Group] = tuple(Group),
        reveal: Iterable[ImsiPrivateKey | SuciPrivateKey] = (),
        supi_format: SupiFormat | str = SupiFormat.IMSI,
        trusted: bool | None = None,
        strict_bidding: bool = False,
        extensions: Iterable[bytes] = (),
        state_key: bytes | Iterable[bytes] | None = None,
        state_lifetime: float = 300.0,
        spend: Once | None = None,
        key_log: Callable[[str], object] | None = None,
        clock: Clock = time.time,
        random: Random = os.urandom,
    ) -> None:
        if not reauth_lifetime > 0:
            raise UsageError("reauth_lifetime must be more than 0 seconds")
        if spend is not None and state_key is None:
            raise UsageError("spend is for saved conversations, which need a state_key")
        forward_secrecy = member("forward_secrecy", ForwardSecrecy, forward_secrecy)
        reveal = list(reveal)
        self._backend = PlainBackend(source, MemoryReauthStore() if store is None else store, authorize)
        self._policy = Policy(
            methods=usable_methods(methods, forward_secrecy),
            network_name=checked_network_name(network_name),
            identity_round=identity_round,
            pseudonyms=pseudonyms,
            max_reauths=integer("max_reauths", max_reauths, 0, 0xFFFF),
            reauth_lifetime=reauth_lifetime,
            reauth_realm=None if reauth_realm is None else checked_realm(reauth_realm),
            result_indications=result_indications,
            identities=KeyRing(random=random) if identities is None else identities,
            forward_secrecy=forward_secrecy,
            groups=checked_groups(forward_secrecy, groups),
            revealer=Revealer(reveal) if reveal else None,
            supi_format=member("supi_format", SupiFormat, supi_format),
            trusted=trusted,
            strict_bidding=strict_bidding,
            extensions=b"".join(checked_extras(extensions)),
            sealer=None if state_key is None else Sealer(state_key, state_lifetime, spend, clock, random),
            key_log=key_log,
            clock=clock,
            random=random,
        )

    def conversation(self, *, network_name: str | None = None, authorize: Check | None = None) -> Face:
        """Begin one EAP run.

        Args:
            network_name: Replaces the server's own for this run.
            authorize: Replaces the server's own for this run.

        Returns:
            The conversation. Call its `start`, or pass an EAP-Response/Identity to its `receive`.

        Raises:
            UsageError: The network name is not a string of 1 to 253 bytes.
        """
        return self._face(Conversation(self._policy.in_network(network_name), self._backend_with(authorize)))

    def resume(self, saved: bytes | str, *, authorize: Check | None = None) -> Face:
        """Go on with a conversation that any server with the same `state_key` has saved.

        Args:
            saved: What the conversation's `save` returned.
            authorize: Replaces the server's own for this run. A function is not part of the saved state.

        Returns:
            The conversation, which is ready for the peer's next response.

        Raises:
            ProtocolError: The state was altered or is foreign (`STATE_INVALID`), or it is too old (`STATE_EXPIRED`).
            UsageError: The server has no `state_key`.
        """
        return self._face(resume(saved, self._policy, self._backend_with(authorize)))

    def _backend_with(self, authorize: Check | None) -> PlainBackend:
        return self._backend if authorize is None else evolve(self._backend, check=authorize)


class Server(_Server[VectorSource, ReauthStore, Authorize, Spend, ServerConversation]):
    """The network's side of EAP: a source of vectors, a policy, and the state that lasts between runs.

    Keep one `Server` for all subscribers, and call `conversation` for each authentication.

    Args:
        source: Supplies the vectors and triplets, as an `AuC` does.
        methods: The methods to offer, in order of preference. The peer's identity picks among them, unless its
            subscription does not cover that method.
        network_name: The access network identity that EAP-AKA' binds its keys to.
        identity_round: If false, an opening identity that can be resolved is not asked for again (RFC 4187 4.1.4).
        pseudonyms: Whether to give the peer a pseudonym.
        max_reauths: How many fast re-authentications may follow one full authentication. 0 turns them off.
        reauth_lifetime: Seconds after a full authentication in which fast ones are allowed.
        reauth_realm: The realm of re-authentication identities. The default is that of the peer's identity.
        result_indications: Whether to offer protected result indications.
        identities: Makes and reads temporary identities. The default is a `KeyRing` with a random key.
        store: Holds re-authentication contexts. The default is a `MemoryReauthStore`.
        authorize: Called with an `Applicant` after each authentication, full or fast. It returns None to admit the
            peer, or a `Refusal`. A `MobilityProtocol` admits the peer too, and answers its `mobility`.
        forward_secrecy: Whether to offer or require the key exchange of RFC 9678.
        groups: The groups for forward secrecy, in order of preference.
        reveal: The private keys for encrypted IMSIs and SUCIs.
        supi_format: The form of the identity in the keys under a `5G:` network name.
        trusted: The trust indication to send in EAP-AKA and EAP-AKA' (TS 33.402 6.1). None sends none.
        strict_bidding: Sets AT_BIDDING even where the peer's own identity chose EAP-AKA. That catches an altered
            identity, but locks out peers that have both AKA methods and open with a `0` identity.
        extensions: Encoded attributes for the Challenge, of at most 512 bytes in all.
        state_key: 32 secret bytes, with which conversations can be saved and resumed. To rotate it, give a list: the
            first key seals, and any of them opens.
        state_lifetime: Seconds from a run's first `save` in which it can be resumed and can succeed.
        spend: Called with a name and an expiry time just before a saved conversation succeeds. It must return true only
            the first time that any process gives it that name. The default knows only of this `Server` object.
        key_log: For tests only. It is given each run's keys as a line that `simaka decode --key-log` reads, and it
            makes `conversation.keys` available.
        clock: Returns the time in seconds. Servers that share a store or a state key must agree on it.
        random: Returns the given number of unpredictable bytes.

    Raises:
        UsageError: An argument is out of range, or does not go with another.
    """

    _face = ServerConversation


class AsyncServer(
    _Server[
        VectorSource | AsyncVectorSource,
        ReauthStore | AsyncReauthStore,
        AsyncAuthorize,
        AsyncSpend,
        AsyncServerConversation,
    ]
):
    """A `Server` whose conversations are awaited. It works under any event loop.

    It takes the same arguments as `Server`, which describes each in full.

    Args:
        source: A `VectorSource` or an `AsyncVectorSource`.
        methods: The methods to offer, in order of preference.
        network_name: The name that EAP-AKA' binds its keys to.
        identity_round: Whether to ask again for an opening identity that can be resolved.
        pseudonyms: Whether to give the peer a pseudonym.
        max_reauths: How many fast re-authentications may follow a full one.
        reauth_lifetime: Seconds in which they may follow it.
        reauth_realm: The realm of re-authentication identities.
        result_indications: Whether to offer protected result indications.
        identities: Makes and reads temporary identities.
        store: A `ReauthStore` or an `AsyncReauthStore`.
        authorize: Admits or refuses an authenticated peer. It may be a coroutine function.
        forward_secrecy: Whether to offer or require the key exchange of RFC 9678.
        groups: The groups for forward secrecy.
        reveal: The private keys for encrypted IMSIs and SUCIs.
        supi_format: The form of the identity in the keys of 5G.
        trusted: The trust indication to send.
        strict_bidding: Sets AT_BIDDING even where the peer's own identity chose EAP-AKA.
        extensions: Encoded attributes for the Challenge.
        state_key: The key of saved conversations, or a list of such keys.
        state_lifetime: Seconds for which a saved conversation is valid.
        spend: Lets a saved conversation succeed only once. It may be a coroutine function.
        key_log: For tests only. It is given each run's keys.
        clock: Returns the time in seconds.
        random: Returns the given number of unpredictable bytes.

    Raises:
        UsageError: An argument is out of range, or does not go with another.
    """

    _face = AsyncServerConversation


def own_check(server: Server | AsyncServer) -> AsyncAuthorize | None:
    """Return the server's own `authorize`, for a carrier that adds a check to it instead of replacing it."""
    return server._backend.check
