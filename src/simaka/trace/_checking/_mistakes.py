"""The known ways to get the keys wrong. Each list of choices begins with the right one, whose `Slip` is None."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeVar

from simaka._base import Method, printable
from simaka.algorithms import GsmAlgorithm, GsmMilenage
from simaka.algorithms._internal import confusions_of, keys_swapped, other_sres_derivation
from simaka.identity import Domain, Nai, home_realm, root_nai
from simaka.kdf import ck_ik_prime
from simaka.trace._model import Diagnosis, Mistake, Side

T = TypeVar("T")

_USUAL_NAMES = ("WLAN", "HRPD", "WIMAX", "ETHERNET", "5G:NSWO", "5G", "")  # TS 24.302 8.1.1.2


class Slip(NamedTuple):
    """A mistake that is being tried. It becomes a `Diagnosis` once the side that made it is known."""

    mistake: Mistake
    did: str
    """In the past tense, to follow the name of a side."""
    change: str

    def by(self, side: Side) -> Diagnosis:
        return Diagnosis(
            self.mistake, side, f"{'Both sides' if side is Side.BOTH else f'The {side}'} {self.did}.", self.change
        )


Choices = list[tuple[T, Slip | None]]

_OPC_AS_OP = Slip(
    Mistake.OPC_AS_OP,
    "took the value that was given as OPc for OP, and derived another OPc from it",
    "The bytes verify with that value as OP (--op). If it is OPc, store it there as OPc.",
)
_OP_AS_OPC = Slip(
    Mistake.OP_AS_OPC,
    "took the value that was given as OP for OPc",
    "The bytes verify with that value as OPc (--opc). If it is OP, store it there as OP.",
)
_DERIVED_TWICE = Slip(
    Mistake.OPC_AS_OP,
    "took the OPc that follows from the given OP for an OP, and derived another from it",
    "Store the OPc there as OPc.",
)
_KEYS_SWAPPED = Slip(
    Mistake.K_OPC_SWAPPED, "took K for the operator's key, and that for K", "Check the order of the two columns."
)
_SWAPPED = Slip(Mistake.CK_IK_SWAPPED, "swapped CK and IK", "Check their order where the vector is handed over.")
_PRIMES_SWAPPED = Slip(Mistake.CK_IK_SWAPPED, "swapped CK' and IK'", "Key PRF' with IK' and then CK' (RFC 9048 3.3).")
_TWICE = Slip(Mistake.PRIMED_TWICE, "derived CK' and IK' twice", "An HSS returns CK' and IK': use them as they are.")
_NOT_PRIMED = Slip(Mistake.NOT_PRIMED, "used CK and IK as CK' and IK'", "Derive CK' and IK' first (TS 33.402 A.2).")


def search(attempt: Callable[..., T | None], *dimensions: Choices[Any]) -> tuple[T, list[Slip]] | None:
    """Try the combinations of choices, those with the fewest slips first, and return the first that has a result."""
    result = attempt(*(choices[0][0] for choices in dimensions))
    if result is not None:
        return result, []
    for combination in sorted(product(*dimensions), key=lambda each: sum(slip is not None for _, slip in each))[1:]:
        result = attempt(*(value for value, _ in combination))
        if result is not None:
            return result, [slip for _, slip in combination if slip is not None]
    return None


def algorithms(given: GsmAlgorithm) -> Iterator[tuple[GsmAlgorithm, Slip | None]]:
    yield given, None
    confusions = list(confusions_of(given))  # There are two if OP was given, and one if OPc was.
    yield from reversed(
        list(zip(confusions, (_DERIVED_TWICE, _OP_AS_OPC) if confusions[1:] else (_OPC_AS_OP,), strict=False))
    )
    if (swapped := keys_swapped(given)) is not None:
        yield swapped, _KEYS_SWAPPED


def other_sres(algorithm: GsmAlgorithm) -> tuple[GsmAlgorithm, Slip] | None:
    if (found := other_sres_derivation(algorithm)) is None:
        return None
    milenage, other = found
    how = "the XOR of the halves of RES" if other == 1 else "the first half of RES"
    change = f"Set the server to the card's derivation (gsm-milenage:sres={other})."
    return GsmMilenage(milenage, sres_derivation=other), Slip(
        Mistake.SRES_DERIVATION, f"made SRES by derivation {other} of TS 55.205, {how}", change
    )


def identities(right: bytes, sent: Sequence[bytes], imsi: str | None, method: Method) -> Choices[bytes]:
    """`sent` has the identities on the wire, the outer one first."""
    found: dict[bytes, tuple[Mistake, str]] = {}

    def offer(identity: bytes, mistake: Mistake, what: str) -> None:
        found.setdefault(identity, (mistake, what))

    if sent:
        offer(sent[0], Mistake.OUTER_IDENTITY, "the outer identity")
    offer(right.partition(b"@")[0], Mistake.IDENTITY_WITHOUT_REALM, "the identity without its realm")
    if imsi is not None:
        realms = [Nai.parse(each).realm for each in sent]
        realms += [home_realm(imsi, mnc_length=n, domain=each) for n in (2, 3) for each in (Domain.WLAN, Domain.EPC)]
        for realm, tagged in product([*realms, None], (method, Method.AKA)):
            name = root_nai(imsi, tagged) + (f"@{realm}" if realm else "")
            offer(name.encode(), Mistake.PERMANENT_IDENTITY, "the permanent identity")
        for supi in (imsi, f"imsi-{imsi}"):
            offer(supi.encode(), Mistake.SUPI_IDENTITY, "the SUPI")
    for identity in sent:
        offer(identity, Mistake.OTHER_IDENTITY, "the identity")
    offer(right + b"\0", Mistake.OTHER_IDENTITY, "the identity with a NUL at its end,")
    found.pop(right, None)
    change = f"Derive them from '{printable(right)}' (RFC 4187 7, RFC 9048 5.3)."
    slips = {
        each: Slip(mistake, f"derived the keys from {what} '{printable(each)}'", change)
        for each, (mistake, what) in found.items()
    }
    return [(right, None), *slips.items()]


def network_names(right: bytes, imsi: str | None) -> Choices[bytes]:
    names = [right.upper(), right.lower(), right.partition(b":")[0], right + b"\0", *map(str.encode, _USUAL_NAMES)]
    for length in (2, 3) if imsi else ():
        names.append(b"5G:" + home_realm(imsi or "", mnc_length=length).encode().partition(b".")[2])
    change = f"AT_KDF_INPUT names '{printable(right)}': use one name there and for CK' and IK', at the HSS too."
    others = (name for name in dict.fromkeys(names) if name != right)
    return [
        (right, None),
        *((n, Slip(Mistake.NETWORK_NAME, f"bound the keys to the network '{printable(n)}'", change)) for n in others),
    ]


ORDERS: Choices[int] = [(1, None), (-1, _SWAPPED)]
PRIMINGS: Choices[tuple[int, int]] = [
    ((1, 1), None),
    ((1, -1), _PRIMES_SWAPPED),
    ((2, 1), _TWICE),
    ((0, 1), _NOT_PRIMED),
]


def primed(pair: Sequence[bytes], name: bytes, autn: bytes, priming: tuple[int, int]) -> Sequence[bytes]:
    times, order = priming
    for _ in range(times):
        pair = ck_ik_prime(ck=pair[0], ik=pair[1], network_name=name, autn=autn)
    return pair[::order]
