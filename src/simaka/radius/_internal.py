"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.radius._clients import ClientTable
from simaka.radius._disconnect import disconnect
from simaka.radius._listener import Listener
from simaka.radius._packet import Pair, decode_attributes, encode_attributes
from simaka.radius._radsec import RADSEC_SECRET, RadsecConnection, RadsecListener
from simaka.radius._responder import RadiusAttempt

__all__ = [
    "RADSEC_SECRET",
    "ClientTable",
    "Listener",
    "Pair",
    "RadiusAttempt",
    "RadsecConnection",
    "RadsecListener",
    "decode_attributes",
    "disconnect",
    "encode_attributes",
]
