"""The three EAP methods, and the data in which they differ."""

from enum import IntEnum


class Method(IntEnum):
    """An EAP method. Its value is its EAP type."""

    SIM = 18
    """EAP-SIM (RFC 4186), which uses the GSM algorithm of a SIM."""
    AKA = 23
    """EAP-AKA (RFC 4187), which needs a USIM."""
    AKA_PRIME = 50
    """EAP-AKA' (RFC 9048), which needs a USIM and binds the keys to the network's name."""

    def __str__(self) -> str:
        return _NAMES[self]

    def __format__(self, format_spec: str) -> str:
        return format(_NAMES[self], format_spec)


_NAMES = {Method.SIM: "EAP-SIM", Method.AKA: "EAP-AKA", Method.AKA_PRIME: "EAP-AKA'"}

BY_OPTION = {"sim": Method.SIM, "aka": Method.AKA, "aka-prime": Method.AKA_PRIME}
OPTION_OF = {method: name for name, method in BY_OPTION.items()}
"""As the command line and files write them."""

STRONGEST_FIRST = (Method.AKA_PRIME, Method.AKA, Method.SIM)

SIM_VERSION = 1
"""The only version of EAP-SIM (RFC 4186 10.2)."""

KDF_CK_IK_PRIME = 1
"""The only key derivation function of EAP-AKA' (RFC 9048 3.2)."""


def prefers_aka_prime(methods: tuple[Method, ...]) -> bool:
    """Return whether a side with this order of preference ranks AKA' above AKA (RFC 9048 4)."""
    return next((method for method in methods if method != Method.SIM), None) == Method.AKA_PRIME
