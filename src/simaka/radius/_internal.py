"""What other packages need from this one beyond its public names. Users must not import it."""

from simaka.radius._clients import ClientTable
from simaka.radius._disconnect import disconnect, is_own_address
from simaka.radius._granting import check_not_reserved
from simaka.radius._listener import Listener
from simaka.radius._packet import Pair, decode_attributes, encode_attributes, first_values
from simaka.radius._radsec import RADSEC_SECRET, RadsecListener
from simaka.radius._responder import RadiusAttempt, Source
from simaka.radius._udp import UdpLink

__all__ = [
    "RADSEC_SECRET",
    "ClientTable",
    "Listener",
    "Pair",
    "RadiusAttempt",
    "RadsecListener",
    "Source",
    "UdpLink",
    "check_not_reserved",
    "decode_attributes",
    "disconnect",
    "encode_attributes",
    "first_values",
    "is_own_address",
]
