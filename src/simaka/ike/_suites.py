"""Transforms by name, and their negotiation (RFC 7296 3.3).

Suites are as in strongSwan: `aes128-sha256-modp2048`.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from simaka._base import ProtocolError, UsageError
from simaka.ike._wire import ESP, IKE, Proposal, Transform

ENCRYPTION, PRF, INTEGRITY, GROUP, ESN = 1, 2, 3, 4, 5
TRIPLE_DES, NULL, AES_CBC, AES_GCM = 3, 11, 12, 20

MAX_TRANSFORMS = 16
"""Workaround: Cisco's ePDG refuses a request with more. Suites that do not fit follow in a request of their own."""

DEFAULT_SUITES = (
    "aes256gcm16-aes128gcm16-prfsha256-prfsha384-x25519-ecp256-modp2048",
    "aes256-aes128-sha256-sha512-x25519-ecp256-modp2048",
    "aes256-aes128-sha256-sha384-sha512-x25519-ecp256-modp2048",
    "aes256gcm16-aes128gcm16-prfsha256-prfsha384-prfsha512-x25519-ecp256-modp2048",
)
"""The first two are the usual choices, and fit one request together. The last two have every strong combination."""
OPERATOR_SUITES = (
    "aes256-aes128-3des-sha256-sha512-sha1-aesxcbc-modp2048-ecp256-modp3072-modp1536-modp1024",
    "aes256gcm16-aes128gcm16-prfsha256-prfsha384-prfsha512-prfsha1-ecp256-x25519-ecp384-ecp521-modp2048-modp3072-modp4096",
    "aes256-aes128-sha384-ecp384-ecp521-x25519-ecp256-modp2048-modp3072-modp4096-modp6144-modp8192",
    "aes256-aes128-sha256-sha512-ecp384-ecp521-x25519-modp4096-modp6144-modp8192",
)
"""The old transforms that many operators still need, each behind the strong ones of its kind.

The first request has both, so that a forged refusal of it gains an attacker nothing weaker.
"""
LEGACY_SUITES = ("3des-sha1-modp1024", "aes128-aesxcbc-modp1024")
"""The two of TS 33.234 6.5 and 6.6. Both are too weak for anything but tests."""

_HASHES = {"sha1": (2, 2), "aesxcbc": (4, 5), "sha256": (5, 12), "sha384": (6, 13), "sha512": (7, 14)}
"""Each with its number as a PRF, and for integrity."""
NAMES = {
    **{f"aes{bits}": Transform(ENCRYPTION, AES_CBC, bits) for bits in (128, 192, 256)},
    **{f"aes{bits}gcm16": Transform(ENCRYPTION, AES_GCM, bits) for bits in (128, 192, 256)},
    "3des": Transform(ENCRYPTION, TRIPLE_DES),
    "null": Transform(ENCRYPTION, NULL),
    **{name: Transform(INTEGRITY, number) for name, (_, number) in _HASHES.items()},
    **{f"prf{name}": Transform(PRF, number) for name, (number, _) in _HASHES.items()},
    **{
        f"modp{bits}": Transform(GROUP, n)
        for n, bits in {2: 1024, 5: 1536, 14: 2048, 15: 3072, 16: 4096, 17: 6144, 18: 8192}.items()
    },
    **{name: Transform(GROUP, n) for n, name in {19: "ecp256", 20: "ecp384", 21: "ecp521", 31: "x25519"}.items()},
}
_NAME_OF = {transform: name for name, transform in NAMES.items()}
_LEGACY = {"3des", "null", "sha1", "prfsha1", "aesxcbc", "prfaesxcbc", "modp1024", "modp1536"}
_NO_ESN = Transform(ESN, 0)
_NONE = (Transform(INTEGRITY, 0), Transform(GROUP, 0))

Offer = tuple[Transform, ...]


class Suite(NamedTuple):
    """What was chosen: at most one transform of each type."""

    transforms: Offer

    def name(self, type_: int) -> str:
        return next((_NAME_OF[each] for each in self.transforms if each.type == type_), "")

    @property
    def group(self) -> int | None:
        return next((each.id for each in self.transforms if each.type == GROUP), None)

    def __str__(self) -> str:
        names = list(filter(None, map(self.name, (ENCRYPTION, INTEGRITY, PRF, GROUP))))
        return "-".join(names) + (" (legacy)" if _LEGACY & set(names) else "")


def parse_offers(texts: Iterable[str], protocol: int) -> list[Offer]:
    """For ESP, the PRFs are left out. Its groups are for rekeying."""
    offers = [_parse(text, protocol) for text in ([texts] if isinstance(texts, str) else texts)]
    if not 0 < len(offers) <= 16:
        raise UsageError("give 1 to 16 suites")
    return offers


def without_groups(offers: Iterable[Offer]) -> list[Offer]:
    """Return offers for ESP as IKE_AUTH takes them (1.2). One that an earlier one contains is left out."""
    kept: list[Offer] = []
    for offer in (tuple(each for each in offer if each.type != GROUP) for offer in offers):
        if not any(set(offer) <= set(earlier) for earlier in kept):
            kept.append(offer)
    return kept


def batches(offers: Iterable[Offer]) -> list[list[Offer]]:
    """Divide the offers among requests, in their order."""
    found: list[list[Offer]] = []
    for offer in offers:
        if not found or sum(map(len, found[-1])) + len(offer) > MAX_TRANSFORMS:
            found.append([])
        found[-1].append(offer)
    return found


def proposals(offers: Sequence[Offer], protocol: int, spi: bytes = b"") -> list[Proposal]:
    return [Proposal(number, protocol, spi, offer) for number, offer in enumerate(offers, 1)]


def groups(offers: Sequence[Offer]) -> list[int]:
    return [each.id for offer in offers for each in offer if each.type == GROUP]


def accepted(answer: list[Proposal], offers: Sequence[Offer], protocol: int, spi_size: int) -> tuple[Suite, bytes]:
    """Return the gateway's choice and its SPI.

    It must be one transform of each type from the proposal that it names (3.3.6).
    """
    if len(answer) == 1 and answer[0].protocol == protocol and 1 <= answer[0].number <= len(offers):
        ((number, _, spi, transforms),) = answer
        chosen, offer = tuple(each for each in transforms if each not in _NONE), offers[number - 1]
        fits = set(chosen) <= set(offer) and sorted(each.type for each in chosen) == sorted(
            {each.type for each in offer}
        )
        if fits and len(spi) == spi_size and (any(spi) or not spi_size):
            return Suite(chosen), spi
    raise ProtocolError("the gateway chose a suite that we did not offer")


def select(
    theirs: list[Proposal], offers: Sequence[Offer], allowed_groups: Sequence[int], group: int
) -> tuple[Proposal, Suite] | None:
    """Choose among the proposals of a rekeying. `group` is that of the gateway's KE payload, or 0, and is preferred."""
    wanted = [Transform(GROUP, each) for each in sorted(allowed_groups, key=lambda each: each != group)]
    for proposal in theirs:
        for offer in offers:
            listed = [each for each in proposal.transforms if each not in _NONE]
            ours = [each for each in offer if each.type != GROUP]
            if proposal.protocol == ESP and not group and _NONE[1] in proposal.transforms:
                listed = [each for each in listed if each.type != GROUP]
            if proposal.protocol == IKE or any(each.type == GROUP for each in listed):
                ours += wanted
            chosen = {each.type: each for each in reversed(ours) if each in listed}
            if chosen.keys() == {each.type for each in ours} == {each.type for each in listed}:
                return proposal, Suite(tuple(sorted(chosen.values())))
    return None


def _parse(text: str, protocol: int) -> Offer:
    names = text.lower().replace("curve25519", "x25519").split("-")
    if not set(names) <= NAMES.keys():
        raise UsageError(f"a suite joins some of these with hyphens: {', '.join(NAMES)}")
    if not any(name.startswith("prf") for name in names):
        names += [f"prf{name}" for name in names if name in _HASHES]
    offer = [NAMES[name] for name in dict.fromkeys(names)]
    sealing = {each.id == AES_GCM for each in offer if each.type == ENCRYPTION}
    if sealing == {True}:
        offer = [each for each in offer if each.type != INTEGRITY]
    types = {each.type for each in offer}
    if len(sealing) != 1 or (sealing == {False} and INTEGRITY not in types):
        raise UsageError("a suite needs either GCM, or other ciphers with an integrity algorithm")
    if protocol == ESP:
        return (*(each for each in offer if each.type in (ENCRYPTION, INTEGRITY, GROUP)), _NO_ESN)
    if not {PRF, GROUP} <= types or "null" in names:
        raise UsageError("a suite for IKE needs a PRF, a group, and a cipher other than null")
    return tuple(offer)
