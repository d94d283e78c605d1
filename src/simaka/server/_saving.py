"""A conversation as a list of plain values, and back.

The order of the values is version 1 of the stored format, so it must not change while that version is read.
"""

from typing import Any

from attrs import astuple

from simaka._base import Failure, Group, KeyPair, Method, ProtocolError, Reason, UsageError
from simaka._session import Session
from simaka.algorithms import Triplet, Vector
from simaka.auc import Answer, PrimedVector, Refusal
from simaka.codec._internal import IDENTITY_REQUESTS
from simaka.identity import Claim, IdentityKind
from simaka.kdf import KeySet
from simaka.server._conversation import Conversation
from simaka.server._forward_secrecy import Offer
from simaka.server._policy import Policy
from simaka.server._queries import Backend
from simaka.server._run import Run
from simaka.server._sealing import Sealer
from simaka.server._states import State

PLAIN_FIELDS = (
    "_identity",
    "_outer",
    "_key_identity",
    "_identity_packets",
    "_checkcode",
    "_nonce_mt",
    "_expected",
    "_extensions",
    "_expires",
    "_imsi",
    "_next_reauth",
    "_resynchronised",
    "_fast",
)
"""The fields of a run that need no conversion."""

_VECTOR_FIELDS: dict[type, tuple[str, ...]] = {
    Vector: ("rand", "autn", "xres", "ck", "ik"),
    PrimedVector: ("rand", "autn", "xres", "ck_prime", "ik_prime", "network_name"),
}
_KEY_FIELDS = ("k_encr", "k_aut", "k_re", "msk", "emsk")


def save(conversation: Conversation) -> bytes:
    policy, run = conversation._policy, conversation._run
    identity, username, claim, decorated = conversation._opening
    sealer = _sealer(policy)
    if conversation._over:
        raise UsageError("a conversation that is over, or busy with a response, cannot be saved")
    ticket = (run and run.ticket) or sealer.new_ticket()
    if run is not None:
        run.ticket = ticket  # From now on, this object and its copies have one success between them.
    values = [
        policy.network_name,
        conversation.request,
        conversation._untried,
        conversation._subscribed,
        conversation._settled,
        [identity, username, claim and astuple(claim), decorated],
        run and _run_values(run),
    ]
    return sealer.seal(ticket, values)


def resume(saved: bytes | str, policy: Policy, backend: Backend) -> Conversation:
    ticket, (name, request, untried, subscribed, settled, opening, run) = _sealer(policy).open(saved)
    conversation = Conversation(policy.in_network(name), backend)
    conversation.request, conversation._settled = request, settled
    conversation._untried = tuple(each for each in policy.methods if each in untried)
    conversation._subscribed = tuple(each for each in policy.methods if each in subscribed)
    identity, username, claim, decorated = opening
    claim = claim and Claim(IdentityKind(claim[0]), Method(claim[1]), claim[2])
    conversation._opening = identity, username, claim, decorated
    if run is not None:
        conversation._run = _run(run, conversation._policy)
        conversation._run.request, conversation._run.ticket = request, ticket
    return conversation


def _sealer(policy: Policy) -> Sealer:
    if policy.sealer is None:
        raise UsageError("saving and resuming a conversation need a server with a state_key")
    return policy.sealer


def _run_values(run: Run) -> list[Any]:
    session, failure, offer = getattr(run, "_session", None), getattr(run, "_failure", None), run._offer
    return [
        [run.method, run.identifier, run._bidding, run.state.name, run._asked and run._asked.number],
        [getattr(run, name, None) for name in PLAIN_FIELDS],
        _answer_values(run._answer),
        session and _session_values(session),
        failure and [failure.reason, failure.message, failure.fast, failure.imsi, failure.packet],
        offer and [offer.groups, offer.changed, _answer_values(offer.vector), offer.pair and offer.pair.private],
    ]


def _run(values: list[Any], policy: Policy) -> Run:
    (number, identifier, bidding, state, asked), plain, answer, session, failure, offer = values
    method = Method(number)
    if method not in policy.methods:
        raise ProtocolError(f"the saved state is of {method}, which this server does not run", Reason.STATE_INVALID)
    run = Run(method, policy, identifier, bidding)
    run.state, run._answer, run._offer = State[state], _answer(answer), offer and _offer(*offer)
    run._asked = next((each for each in IDENTITY_REQUESTS if each.number == asked), None)
    for name, value in zip(PLAIN_FIELDS, plain, strict=True):
        setattr(run, name, value)
    if session is not None:
        keys = KeySet(**dict(zip(_KEY_FIELDS, session[0], strict=True)))
        run._session = Session(method, keys, *session[1:])
    if failure is not None:
        reason, message, fast, imsi, packet = failure
        run._failure = Failure(Reason(reason), message, method=method, fast=fast, imsi=imsi, packet=packet)
    return run


def _session_values(session: Session) -> list[Any]:
    keys = [getattr(session.keys, name) for name in _KEY_FIELDS]
    return [keys, session.name, session.network_name, session.counter, session.forward_secret]


def _offer(groups: list[int], changed: bool, vector: list[Any] | None, private: bytes | None) -> Offer:
    offer = Offer(tuple(map(Group, groups)))
    offer.changed, offer.vector = changed, _answer(vector)
    offer.pair = None if private is None else KeyPair(offer.groups[0], private)
    return offer


def _answer_values(answer: Answer | None) -> list[Any] | None:
    """List a vector that has been fetched and not yet sent. Without it, each packet would cost a new vector."""
    if answer is None:
        return None
    if isinstance(answer, Refusal):
        return ["Refusal", answer.reason, answer.message]
    if isinstance(answer, Vector | PrimedVector):
        kind = Vector if isinstance(answer, Vector) else PrimedVector
        return [kind.__name__, *(getattr(answer, name) for name in _VECTOR_FIELDS[kind])]
    return ["Triplets", *([each.rand, each.sres, each.kc] for each in answer[:3])]


def _answer(values: list[Any] | None) -> Answer | None:
    if values is None:
        return None
    label, *rest = values
    if label == "Refusal":
        return Refusal(Reason(rest[0]), rest[1])
    if label == "Triplets":
        return [Triplet(rand=rand, sres=sres, kc=kc) for rand, sres, kc in rest]
    kind = Vector if label == "Vector" else PrimedVector
    return kind(**dict(zip(_VECTOR_FIELDS[kind], rest, strict=True)))
