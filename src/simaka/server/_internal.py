"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.server._conversation import Conversation
from simaka.server._policy import Policy, usable_methods
from simaka.server._public_conversations import unwrap
from simaka.server._queries import Decision
from simaka.server._server import own_check

__all__ = ["Conversation", "Decision", "Policy", "own_check", "unwrap", "usable_methods"]
