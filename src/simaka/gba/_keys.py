"""What the UE, the BSF and a NAF have in common: names, keys and the error."""

import re
from base64 import b64encode
from collections.abc import Iterable, Mapping
from typing import Protocol

from attrs import field, frozen

from simaka._base import Reason, SimakaError, UsageError
from simaka.auc import Refusal
from simaka.entitlement._internal import values_of

HTTP_DIGEST = bytes.fromhex("0100000002")
"""The Ua security protocol identifier of HTTP Digest outside TLS (TS 33.220 H.3)."""

TMPI_PROTOCOL = bytes.fromhex("0100000100")
TMPI_DOMAIN = "@tmpi.bsf.3gppnetwork.org"
TMPI_TOKEN = "3gpp-gba-tmpi"
PREFIX = "3GPP-bootstrapping"
"""How a realm or a PSK identity says that the key is Ks_NAF or Ks_ext_NAF."""

MAX_ENTRIES = 100_000
"""The most challenges, bootstrappings or TLS sessions that a server keeps, of each kind."""

is_btid = re.compile(r"[!-?A-~]{1,128}@[A-Za-z0-9._-]{1,253}").fullmatch


class GbaError(SimakaError):
    """A bootstrapping, or the use of its key, has failed.

    Args:
        message: A sentence that says what went wrong.

    Attributes:
        reason: The cause.
        status: The HTTP status of the server's answer, or None if no answer is to blame.
    """

    def __init__(self, message: str, reason: Reason, status: int | None = None) -> None:
        super().__init__(message)
        self.reason, self.status = reason, status


@frozen(kw_only=True)
class NafKey:
    """What a BSF tells a NAF about one bootstrapping (TS 33.220 4.5.3).

    Attributes:
        btid: The name of the bootstrapping.
        naf: The NAF's name, which the key is bound to.
        key: Ks_NAF, which GBA_U calls Ks_ext_NAF.
        created: When the UE bootstrapped, in seconds since 1970.
        expires: When the NAF must stop using the key.
        impi: The subscriber's private identity, or None if the BSF withholds it from this NAF.
        internal_key: Ks_int_NAF, if the card ran GBA_U and this NAF may have it.
        settings: The subscriber's security settings for this NAF.
    """

    btid: str
    naf: str
    key: bytes = field(repr=False)
    created: float
    expires: float
    impi: str | None = field(default=None, repr=False)
    internal_key: bytes | None = field(default=None, repr=False)
    settings: Mapping[str, str] = field(factory=dict[str, str], repr=False)


class NafKeySource(Protocol):
    """Where a NAF gets its keys from, which is the Zn interface. `Bsf.key_source` makes one."""

    def key_for(self, btid: str, naf: str, ua_protocol: bytes) -> NafKey | Refusal:
        """Ask for the key of a bootstrapping.

        Args:
            btid: The B-TID that the UE sent.
            naf: The name under which the UE reached the NAF.
            ua_protocol: The five bytes that name the protocol in which the key is used.

        Returns:
            The key, or a refusal. After `Reason.STATE_EXPIRED`, the UE should bootstrap again.
        """


def dns_name(what: str, name: str) -> str:
    """Return the name in lower case. A URL's host arrives that way, and both sides must derive from the same text."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9._-]{1,253}", name):
        raise UsageError(f"{what} must be a DNS name, without a scheme or a port")
    return name.lower()


def dns_names(names: str | Iterable[str]) -> tuple[str, ...]:
    found = tuple(dns_name("a NAF's name", name) for name in ([names] if isinstance(names, str) else names))
    if not found:
        raise UsageError("give at least one NAF's name")
    return found


def ims_domain(imsi: str, mnc_length: int) -> str:
    return f"ims.mnc{imsi[3 : 3 + mnc_length]:0>3}.mcc{imsi[:3]}.3gppnetwork.org"  # TS 23.003 13.2


def tmpi_of(key: bytes) -> str:
    return b64encode(key[:24]).decode() + TMPI_DOMAIN  # TS 33.220 B.4


def has_tmpi_token(headers: tuple[tuple[str, str], ...], name: str) -> bool:
    """Return whether this header, User-Agent or Server, says that its sender supports a TMPI."""
    return TMPI_TOKEN in re.split(r"[\s/;,]+", " ".join(values_of(name, headers)).lower())
