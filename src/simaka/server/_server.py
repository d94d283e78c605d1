"""The long-lived servers."""

import os
import time
from collections.abc import Iterable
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

Source = TypeVar("Source", bound=VectorSource | AsyncVectorSource)
Store = TypeVar("Store", bound=ReauthStore | AsyncReauthStore)
Check = TypeVar("Check", bound=AsyncAuthorize)
Face = TypeVar("Face", ServerConversation, AsyncServerConversation)


class _Server(Generic[Source, Store, Check, Face]):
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
        clock: Clock = time.time,
        random: Random = os.urandom,
    ) -> None:
        if not reauth_lifetime > 0:
            raise UsageError("reauth_lifetime must be more than 0 seconds")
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
            clock=clock,
            random=random,
        )

    def conversation(self, *, network_name: str | None = None, authorize: Check | None = None) -> Face:
        """Begin one EAP run. The arguments replace the server's own, for this run."""
        backend = self._backend if authorize is None else evolve(self._backend, check=authorize)
        return self._face(Conversation(self._policy.in_network(network_name), backend))


class Server(_Server[VectorSource, ReauthStore, Authorize, ServerConversation]):
    """A source of vectors, a policy, and the state that lasts between runs.

    Args:
        methods: In order of preference. The peer's identity picks among them, and its subscription prevails.
        network_name: The access network identity that EAP-AKA' binds its keys to.
        identity_round: If false, an opening identity that can be resolved is not asked for again (RFC 4187 4.1.4).
        pseudonyms: Whether to give the peer a pseudonym.
        max_reauths: Fast re-authentications after one full authentication. 0 turns them off.
        reauth_lifetime: Seconds after a full authentication in which fast ones are allowed.
        reauth_realm: The realm of re-authentication identities. The default is that of the peer's identity.
        result_indications: Whether to offer protected result indications.
        identities: Makes and reads temporary identities. The default is a `KeyRing` with a random key.
        store: Holds re-authentication contexts. The default is a `MemoryReauthStore`.
        authorize: Called with an `Applicant` after each authentication, full or fast. It returns None to admit the
            peer, or a `Refusal`.
        forward_secrecy, groups: The policy for RFC 9678, and the groups in order of preference.
        reveal: Keys for encrypted IMSIs and SUCIs.
        supi_format: The identity in the keys under a `5G:` network name.
        trusted: The trust indication to send in EAP-AKA and EAP-AKA' (TS 33.402 6.1). None sends none.
        strict_bidding: Sets AT_BIDDING even where the peer's own identity chose EAP-AKA. That catches an altered
            identity, and locks out peers that have both AKA methods and open with a `0` identity.
        extensions: Encoded attributes for the Challenge.
    """

    _face = ServerConversation


class AsyncServer(
    _Server[VectorSource | AsyncVectorSource, ReauthStore | AsyncReauthStore, AsyncAuthorize, AsyncServerConversation]
):
    """`Server`, whose source, store and `authorize` may each be awaitable. It works under any event loop."""

    _face = AsyncServerConversation
