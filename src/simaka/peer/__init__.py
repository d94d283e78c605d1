"""The EAP peer: the side that holds the card."""

from simaka._base import Supplicant
from simaka.peer._conversation import PeerConversation
from simaka.peer._peer import Peer

__all__ = ["Peer", "PeerConversation", "Supplicant"]
