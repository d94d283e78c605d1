"""The checks of a full authentication. Where one fails, the known mistakes are tried."""

from collections.abc import Callable, Sequence
from hmac import compare_digest
from typing import Any, NamedTuple

from attrs import Factory, define

from simaka import codec as c
from simaka._base import Method, Reason, is_5g
from simaka.algorithms import AkaAlgorithm, GsmAlgorithm, SqnScheme, UnknownRandError, has_separation_bit
from simaka.kdf import KeySet, aka_keys, aka_prime_keys, sim_keys
from simaka.trace._checking import _mistakes
from simaka.trace._checking._findings import Findings
from simaka.trace._checking._listing import Listing
from simaka.trace._checking._mistakes import Choices, Slip
from simaka.trace._model import Mistake, Shown, Side

_SEPARATION_BIT = Slip(
    Mistake.SEPARATION_BIT,
    "sent a vector whose AMF separation bit is clear",
    "Have the AuC or HSS set the top bit of AMF for EAP-AKA', as in 8000 (RFC 9048 3.3).",
)
_RES_IN_BYTES = Slip(Mistake.RES_LENGTH_IN_BYTES, "gave the length of RES in bytes", "Give it in bits (RFC 4187 10.8).")
_ONLY_WITH = "it verifies only with the mistake below"
_IDENTITY_MISSING = "The keys depend on an identity that is concealed, or missing from the capture."


class Context(NamedTuple):
    method: Method
    identities: Sequence[bytes]
    imsi: str | None
    starts_late: bool
    algorithm: GsmAlgorithm | None
    findings: Findings

    in_5g: bool = False

    @property
    def identity(self) -> bytes:
        """The identity from which the RFC derives the keys."""
        return (self.imsi or "").encode() if self.in_5g else self.identities[-1] if self.identities else b""

    @property
    def lacks_identity(self) -> bool:
        return not self.imsi if self.in_5g else self.starts_late or self.identity[:1] == b"\0"

    def identity_choices(self) -> Choices[bytes]:
        choices = _mistakes.identities(self.identity, self.identities, self.imsi, self.method)
        return [(identity, None) for identity, _ in choices] if self.lacks_identity else choices


@define(repr=False)
class Derived:
    """What a request leaves for checking its response."""

    method: Method
    keys: KeySet | None = None
    name: bytes = b""
    """RAND and AUTN, or the RANDs and NONCE_MT."""
    extra: bytes = b""
    """What the response's MAC covers after the packet."""
    counter: int | None = None
    algorithm: GsmAlgorithm | None = None
    sqn: int | None = None
    xres: bytes | None = None
    slips: list[Slip] = Factory(list)
    """The mistakes that the server's request shows."""
    find_keys: Callable[[Listing, bytes], tuple[KeySet, list[Slip]] | None] | None = None


def sim(
    context: Context, shown: Shown, message: Listing, nonce_mt: bytes | None, versions: Sequence[int]
) -> Derived | None:
    joined = message.get(c.AT_RAND) or b""
    if context.algorithm is None or len(joined) not in (32, 48):
        return None
    if nonce_mt is None:
        context.findings.note(_IDENTITY_MISSING)
        return None
    derived = Derived(Method.SIM, name=joined + nonce_mt)

    def derive(algorithm: GsmAlgorithm, identity: bytes) -> KeySet:
        triplets = [algorithm.triplet(joined[at : at + 16]) for at in range(0, len(joined), 16)]
        derived.algorithm, derived.extra = algorithm, b"".join(triplet.sres for triplet in triplets)
        return sim_keys(identity, kcs=[triplet.kc for triplet in triplets], nonce_mt=nonce_mt, versions=versions)

    algorithm = context.algorithm
    try:
        right = derive(algorithm, context.identity)
    except UnknownRandError:
        context.findings.note("The table of triplets lacks a RAND of this challenge.")
        return None

    def choices() -> list[Choices[Any]]:
        return [list(_mistakes.algorithms(algorithm)), context.identity_choices()]

    _check_server_mac(context, shown, message, nonce_mt, derived, right, derive, choices)
    derived.find_keys = None  # A peer with other keys cannot have verified the Challenge.
    return derived


def aka(context: Context, shown: Shown, message: Listing, ck_ik: tuple[bytes, bytes] | None) -> Derived | None:
    rand, autn, findings = message.get(c.AT_RAND), message.get(c.AT_AUTN), context.findings
    if rand is None or len(rand) != 16 or autn is None:
        return None
    derived, prime = Derived(context.method, name=rand + autn), context.method == Method.AKA_PRIME
    if prime and not findings.check(shown, "separation bit", has_separation_bit(autn), Reason.SEPARATION_BIT_CLEAR):
        findings.slip(_SEPARATION_BIT, Side.SERVER)
    pair = (
        check_autn(context.algorithm, findings, shown, derived)
        if isinstance(context.algorithm, AkaAlgorithm)
        else ck_ik
    )
    if pair is None:
        return derived
    name = message.get(c.AT_KDF_INPUT) or b""
    context = context._replace(in_5g=is_5g(name.decode(errors="replace")))

    def derive(identity: bytes, order: int = 1, network: bytes = name, priming: tuple[int, int] = (1, 1)) -> KeySet:
        ck, ik = _mistakes.primed(pair[::order], network, autn, priming) if prime else pair[::order]
        return aka_prime_keys(identity, ck_prime=ck, ik_prime=ik) if prime else aka_keys(identity, ck=ck, ik=ik)

    def choices() -> list[Choices[Any]]:
        primed: list[Choices[Any]] = [_mistakes.network_names(name, context.imsi), _mistakes.PRIMINGS] if prime else []
        return [context.identity_choices(), _mistakes.ORDERS, *primed]

    right = derive(context.identity)
    _check_server_mac(context, shown, message, b"", derived, right, derive, choices)
    return derived


def response(findings: Findings, shown: Shown, message: Listing, derived: Derived | None) -> None:
    findings.withdraw_harmless()
    _check_res(findings, shown, message, derived.xres if derived else None)
    if derived is None or derived.keys is None:
        return
    passed, slips = message.mac_verifies(derived.method, derived.keys.k_aut, derived.extra), derived.slips
    if not passed and derived.method == Method.SIM and _has_other_sres(findings, shown, message, derived):
        return
    if not passed:
        found = derived.find_keys and derived.find_keys(message, b"")
        slips = found[1] if found else []
    findings.check(shown, "AT_MAC", passed, Reason.MAC_INVALID, _ONLY_WITH if slips and not passed else "")
    for slip in slips:
        findings.slip(slip, Side.PEER)


def check_auts(findings: Findings, shown: Shown, token: bytes | None, derived: Derived) -> None:
    if token is None or derived.sqn is None or not isinstance(derived.algorithm, AkaAlgorithm):
        return
    card_sqn = derived.algorithm.open_auts(derived.name[:16], token)
    findings.check(shown, "AUTS", card_sqn is not None, Reason.RESYNC_FAILED, _sqn_text(card_sqn))
    if card_sqn is not None:
        split = SqnScheme().split
        where = "too far ahead of" if split(derived.sqn)[0] > split(card_sqn)[0] else "not ahead of"
        did = f"sent SQN {derived.sqn:#x}, which is {where} the card's {card_sqn:#x}, and did not recover"
        change = (
            f"Pass AUTS on to the AuC, or set the subscriber's SQN to {card_sqn + 32:#x}. It must rise by 32 each time."
        )
        findings.withdraw_harmless()
        findings.slip(Slip(Mistake.SQN_OUT_OF_RANGE, did, change), Side.SERVER, harmless_if_accepted=True)


def check_autn(given: AkaAlgorithm, findings: Findings, shown: Shown, derived: Derived) -> tuple[bytes, bytes] | None:
    rand, autn = derived.name[:16], derived.name[16:]
    for algorithm, slip in _mistakes.algorithms(given):
        if isinstance(algorithm, AkaAlgorithm) and (opened := algorithm.open_autn(rand, autn)):
            derived.algorithm, derived.sqn, derived.xres = algorithm, opened[0], opened[1].res
            detail = f"{_sqn_text(opened[0])}, AMF {autn[6:8].hex()}" + (f"; {_ONLY_WITH}" if slip else "")
            findings.check(shown, "AUTN", slip is None, Reason.AUTN_INVALID, detail)
            derived.slips += [slip] if slip else []
            return opened[1].ck, opened[1].ik
    findings.check(shown, "AUTN", False, Reason.AUTN_INVALID, "it was made with another K, OPc or algorithm")
    return None


def _check_server_mac(
    context: Context,
    shown: Shown,
    message: Listing,
    extra: bytes,
    derived: Derived,
    right: KeySet,
    derive: Callable[..., KeySet],
    choices: Callable[[], list[Choices[Any]]],
) -> None:
    def find_keys(packet: Listing, after: bytes) -> tuple[KeySet, list[Slip]] | None:
        def attempt(*values: Any) -> KeySet | None:
            keys = derive(*values)
            return keys if packet.mac_verifies(context.method, keys.k_aut, after) else None

        return _mistakes.search(attempt, *choices())

    found = (right, []) if message.mac_verifies(context.method, right.k_aut, extra) else find_keys(message, extra)
    if found is None and context.lacks_identity:
        context.findings.note(_IDENTITY_MISSING)
    else:
        detail = _ONLY_WITH if found and found[1] else ""
        context.findings.check(shown, "AT_MAC", found is not None and not detail, Reason.MAC_INVALID, detail)
    if found is not None:
        derived.keys, derived.find_keys = found[0], find_keys
        derived.slips += found[1]
    for slip in derived.slips:
        context.findings.slip(slip, Side.SERVER)


def _check_res(findings: Findings, shown: Shown, message: Listing, xres: bytes | None) -> None:
    attribute, res = message.raw(c.AT_RES), message.get(c.AT_RES)
    if attribute is not None and res is None:
        size = int.from_bytes(attribute.value[:2])
        res = attribute.value[2 : 2 + size]
        if 4 <= size <= 16 and len(attribute.value) - 2 == size + -size % 4 and xres in (None, res):
            findings.slip(_RES_IN_BYTES, Side.PEER)
    if res is not None and xres is not None:
        cut = f"the first {len(res)} bytes of {len(xres)}" if res != xres and xres.startswith(res) else ""
        findings.check(shown, "RES", compare_digest(res, xres), Reason.RES_INVALID, cut)


def _has_other_sres(findings: Findings, shown: Shown, message: Listing, derived: Derived) -> bool:
    other = None if derived.algorithm is None else _mistakes.other_sres(derived.algorithm)
    if other is None or derived.keys is None:
        return False
    sres = b"".join(other[0].triplet(derived.name[at : at + 16]).sres for at in range(0, len(derived.name) - 16, 16))
    if not message.mac_verifies(Method.SIM, derived.keys.k_aut, sres):
        return False
    findings.check(shown, "AT_MAC", True, Reason.MAC_INVALID, "with the other derivation of SRES")
    findings.slip(other[1], Side.PEER, harmless_if_accepted=True)  # Both are standard.
    return True


def _sqn_text(sqn: int | None) -> str:
    return "" if sqn is None else "SQN {:#x} (SEQ {}, IND {})".format(sqn, *SqnScheme().split(sqn))
