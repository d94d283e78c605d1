"""The two public wrappers of a conversation: one blocks, and the other is awaited."""

from collections.abc import Awaitable
from typing import cast

from simaka._base import Later, Step, UsageError, settled
from simaka._session import require_key_log
from simaka.codec import MessageKeys
from simaka.server._conversation import Conversation
from simaka.server._saving import save


class _Face:
    __slots__ = ("_conversation",)

    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation

    @property
    def request(self) -> bytes:
        """The request that awaits its response, for a carrier that must send it again. Empty if there is none."""
        return self._conversation.request

    @property
    def keys(self) -> MessageKeys | None:
        """The keys that protect this run's messages from its Challenge until its end, and otherwise None.

        Raises:
            UsageError: The server was not given `key_log`.
        """
        run = self._conversation._run
        require_key_log(self._conversation._policy.key_log)
        return None if run is None else run.message_keys

    def save(self) -> bytes:
        """Seal the conversation as it is now, so that `resume` can go on with it in any process.

        Returns:
            At most 4,000 bytes of URL-safe ASCII, which show neither a key nor an identity.

        Raises:
            UsageError: The server has no `state_key`, or the conversation is over.
            ProtocolError: The peer has sent so much that the state would be longer.
        """
        return save(self._conversation)


class ServerConversation(_Face):
    """One EAP run at a server. `Server.conversation()` makes it."""

    __slots__ = ()

    def start(self, identity: str | bytes | None = None) -> Step:
        """Open the conversation.

        If the access point has already asked for the identity, skip this and pass its EAP-Response/Identity to
        `receive`.

        Args:
            identity: An identity that the carrier supplies, like IKEv2's IDi.

        Returns:
            Without an identity, a `Send` with EAP-Request/Identity. With one, the step that follows that identity.

        Raises:
            UsageError: The conversation has already started, or a function of the caller's needs `AsyncServer`.
        """
        return _at_once(self._conversation.start(identity))

    def receive(self, packet: bytes) -> Step:
        """Handle one EAP packet from the peer.

        No packet causes an exception. One from the source, the store, `authorize` or `spend` passes through, and ends
        the conversation.

        Args:
            packet: The whole EAP packet.

        Returns:
            A `Send` with the next request, the `Success` or `Failure` that ends the run, or a `Discard`.

        Raises:
            UsageError: A function of the caller's needs `AsyncServer`, or the source returned something that is no
                answer.
        """
        return _at_once(self._conversation.receive(packet))


class AsyncServerConversation(_Face):
    """One EAP run at an `AsyncServer`. While it awaits a source or a store, it discards further packets."""

    __slots__ = ()

    async def start(self, identity: str | bytes | None = None) -> Step:
        """Open the conversation as `ServerConversation.start` does.

        Args:
            identity: An identity that the carrier supplies, like IKEv2's IDi.

        Returns:
            Without an identity, a `Send` with EAP-Request/Identity. With one, the step that follows that identity.

        Raises:
            UsageError: The conversation has already started.
        """
        return await settled(self._conversation.start(identity))

    async def receive(self, packet: bytes) -> Step:
        """Handle one EAP packet as `ServerConversation.receive` does.

        Args:
            packet: The whole EAP packet.

        Returns:
            A `Send` with the next request, the `Success` or `Failure` that ends the run, or a `Discard`.
        """
        return await settled(self._conversation.receive(packet))


def unwrap(face: ServerConversation | AsyncServerConversation) -> Conversation:
    """Return the conversation inside either wrapper, for a carrier that serves both kinds of server."""
    return face._conversation


def _at_once(step: Step | Awaitable[Step]) -> Step:
    if isinstance(step, Later):
        step.close()
        raise UsageError("a source, store, authorize or spend function that must be awaited needs AsyncServer")
    return cast(Step, step)
