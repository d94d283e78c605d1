"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.card._driver._eap import eap_clients
from simaka.card._emulator._at_phone import AtPhone
from simaka.card._emulator._uicc import EmulatorProfile
from simaka.card._iso._eap import AUTHENTICATED, FAILED, EapClient, EapFile, SoftEap, is_for_peer, opens_run, read_keys
from simaka.card._links._at import AtPort
from simaka.card._links._phone import ChannelClient, CommandClient, discover
from simaka.card._soft import algorithm_of

__all__ = [
    "AUTHENTICATED",
    "FAILED",
    "AtPhone",
    "AtPort",
    "ChannelClient",
    "CommandClient",
    "EapClient",
    "EapFile",
    "EmulatorProfile",
    "SoftEap",
    "algorithm_of",
    "discover",
    "eap_clients",
    "is_for_peer",
    "opens_run",
    "read_keys",
]
