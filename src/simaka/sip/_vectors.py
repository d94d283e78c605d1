"""How both verifiers get the vector for a challenge."""

from simaka._base import Method, Reason, is_imsi
from simaka.algorithms import Vector
from simaka.auc import Refusal, Resync, VectorRequest, VectorSource


def fetch_vector(source: VectorSource, imsi: str, resync: Resync | None) -> Vector | Refusal:
    """Return an AKA vector, or the reason why there is none. `imsi` may be any text from a request."""
    if not is_imsi(imsi):
        return Refusal(Reason.IDENTITY_UNUSABLE, "the username does not begin with an IMSI")
    found = source.fetch(VectorRequest(imsi, Method.AKA, resync=resync))
    return found if isinstance(found, Vector | Refusal) else Refusal(Reason.NO_VECTOR, "the source has no AKA vector")
