"""What every package may use: errors, steps, methods, argument checks, text forms and cryptographic primitives."""

from typing import TYPE_CHECKING

from simaka._base._address import endpoint, parse_address
from simaka._base._checks import (
    MAX_NAME,
    MAX_SQN,
    checked_imsi,
    checked_methods,
    integer,
    is_imsi,
    octets,
    short_name,
    utf8,
)
from simaka._base._ecdh import PUBLIC_SIZES, Group, KeyPair
from simaka._base._errors import OutOfService, ProtocolError, SimakaError, UnreachableError, UsageError
from simaka._base._expiring import ExpiringTable
from simaka._base._extras import require
from simaka._base._hooks import Clock, Random, Tap
from simaka._base._later import Later, settled, then
from simaka._base._lazy import loader
from simaka._base._method import (
    BY_OPTION,
    KDF_CK_IK_PRIME,
    OPTION_OF,
    SIM_VERSION,
    STRONGEST_FIRST,
    Method,
    prefers_aka_prime,
)
from simaka._base._options import (
    ForwardSecrecy,
    SupiFormat,
    checked_groups,
    is_5g,
    member,
    only_aka_prime,
    parse_groups,
)
from simaka._base._reason import Reason
from simaka._base._steps import Discard, Failure, Keys, Send, Step, Success, Supplicant
from simaka._base._text import from_bcd, from_hex, printable, sqn_from_text, to_bcd

if TYPE_CHECKING:
    from simaka._base._crypto import Hmac, aes_cbc, aes_ctr, aes_ecb, hmac_once, hmac_pads, xor
    from simaka._base._files import read_key_file, read_lines
    from simaka._base._saved import load_state, save_state
else:  # These are slow to import, and `import simaka` needs none of them.
    __getattr__, __dir__ = loader(
        __name__,
        {
            "_crypto": ("Hmac", "aes_cbc", "aes_ctr", "aes_ecb", "hmac_once", "hmac_pads", "xor"),
            "_files": ("read_key_file", "read_lines"),
            "_saved": ("load_state", "save_state"),
        },
    )

__all__ = [
    "BY_OPTION",
    "KDF_CK_IK_PRIME",
    "MAX_NAME",
    "MAX_SQN",
    "OPTION_OF",
    "PUBLIC_SIZES",
    "SIM_VERSION",
    "STRONGEST_FIRST",
    "Clock",
    "Discard",
    "ExpiringTable",
    "Failure",
    "ForwardSecrecy",
    "Group",
    "Hmac",
    "KeyPair",
    "Keys",
    "Later",
    "Method",
    "OutOfService",
    "ProtocolError",
    "Random",
    "Reason",
    "Send",
    "SimakaError",
    "Step",
    "Success",
    "SupiFormat",
    "Supplicant",
    "Tap",
    "UnreachableError",
    "UsageError",
    "aes_cbc",
    "aes_ctr",
    "aes_ecb",
    "checked_groups",
    "checked_imsi",
    "checked_methods",
    "endpoint",
    "from_bcd",
    "from_hex",
    "hmac_once",
    "hmac_pads",
    "integer",
    "is_5g",
    "is_imsi",
    "load_state",
    "loader",
    "member",
    "octets",
    "only_aka_prime",
    "parse_address",
    "parse_groups",
    "prefers_aka_prime",
    "printable",
    "read_key_file",
    "read_lines",
    "require",
    "save_state",
    "settled",
    "short_name",
    "sqn_from_text",
    "then",
    "to_bcd",
    "utf8",
    "xor",
]
