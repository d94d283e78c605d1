"""Rekeying: our answers when the gateway does it, and our own requests (RFC 7296 1.3, 2.17, 2.18)."""

from collections.abc import Sequence

from simaka._base import ProtocolError
from simaka.ike import _suites, _wire
from simaka.ike._dh import KeyExchange
from simaka.ike._esp import ChildSa
from simaka.ike._notify import Notify, refusal
from simaka.ike._sa import IkeSa
from simaka.ike._settings import Settings, new_spi
from simaka.ike._setup import Exchanges, Selectors, mode_notify, narrowed
from simaka.ike._wire import ESP, IKE, Kind, Payload, Payloads, Proposal, Selector, Transform, notify


def rekey(
    settings: Settings, sa: IkeSa, children: Sequence[ChildSa], request: Payloads
) -> tuple[list[Payload], IkeSa | ChildSa | None]:
    """Return the response to the gateway's CREATE_CHILD_SA and the new SA, or raise `ProtocolError`."""
    theirs, random = _wire.parse_proposals(request[Kind.SA]), settings.random
    protocol, size = (IKE, 8) if theirs and theirs[0].protocol == IKE else (ESP, 4)
    replaced = request.notifies.get(Notify.REKEY_SA)
    old = next((each for each in children if replaced and each.their_spi == replaced[0]), None)
    if protocol == ESP and old is None:  # TS 33.234 5.7: one child for each IKE SA
        return [notify(Notify.CHILD_SA_NOT_FOUND if replaced else Notify.NO_ADDITIONAL_SAS)], None
    if old is not None and old.transport and Notify.USE_TRANSPORT_MODE not in request.notifies:
        return [notify(Notify.NO_PROPOSAL_CHOSEN)], None
    group = int.from_bytes(request[Kind.KE][:2]) if Kind.KE in request else 0
    theirs = [each for each in theirs if (each.protocol, len(each.spi)) == (protocol, size)]
    allowed = _suites.groups([*settings.esp * (protocol == ESP), *settings.ike])
    choice = _suites.select(theirs, settings.ike if protocol == IKE else settings.esp, allowed, group)
    if choice is None:
        return [notify(Notify.NO_PROPOSAL_CHOSEN)], None
    proposal, suite = choice
    if suite.group not in (None, group):
        return [notify(Notify.INVALID_KE_PAYLOAD, (suite.group or 0).to_bytes(2))], None

    spi, nonce, secret = new_spi(random, size), random(32), b""
    response = [
        _wire.encode_proposals([Proposal(proposal.number, protocol, spi, suite.transforms)]),
        (Kind.NONCE, nonce),
    ]
    if suite.group is not None:
        exchange = KeyExchange(group, random)
        secret = exchange.secret(request[Kind.KE])
        response.append(_wire.key_exchange(group, exchange.public))
    nonces = request.nonce + nonce
    if protocol == IKE or old is None:
        new = IkeSa(suite, sa.prf(sa.sk_d, secret + nonces), nonces, (proposal.spi, spi), False, random)
        new.fragments = sa.fragments
        return response, new
    remote, local = (
        _common(_wire.parse_selectors(request[kind]), had)
        for kind, had in ((Kind.TSI, old.remote), (Kind.TSR, old.local))
    )
    if not (remote and local):
        return [notify(Notify.TS_UNACCEPTABLE)], None
    response += [_wire.encode_selectors(Kind.TSI, remote), _wire.encode_selectors(Kind.TSR, local)]
    response += mode_notify(type(old))
    child = type(old)(sa, suite, secret + nonces, False, (spi, proposal.spi), (local, remote), random)
    child.nonces = request.nonce, nonce
    return response, child


def _common(proposed: list[Selector], old: list[Selector]) -> list[Selector]:
    """Our answer may not be wider than the proposal (2.9), and we do not want it wider than the old SA."""
    return [each for each in old if each.lies_within(proposed)] or [each for each in proposed if each.lies_within(old)]


def rekey_ike(settings: Settings, sa: IkeSa) -> Exchanges[IkeSa]:
    spi, nonce, offers = new_spi(settings.random, 8), settings.random(32), [sa.suite.transforms]
    exchange = KeyExchange(sa.suite.group or 0, settings.random)
    answer = yield [
        _wire.encode_proposals(_suites.proposals(offers, IKE, spi)),
        (Kind.NONCE, nonce),
        _wire.key_exchange(exchange.group, exchange.public),
    ]
    _check(answer)
    suite, their_spi = _suites.accepted(_wire.parse_proposals(answer[Kind.SA]), offers, IKE, 8)
    nonces = nonce + answer.nonce
    new = IkeSa(
        suite,
        sa.prf(sa.sk_d, exchange.secret(answer[Kind.KE]) + nonces),
        nonces,
        (spi, their_spi),
        True,
        settings.random,
    )
    new.fragments = sa.fragments
    return new


def rekey_child(settings: Settings, sa: IkeSa, old: ChildSa) -> Exchanges[ChildSa]:
    return create_child(settings, sa, (old.local, old.remote), type(old), old)


def create_child(
    settings: Settings, sa: IkeSa, selectors: Selectors, mode: type[ChildSa], old: ChildSa | None = None
) -> Exchanges[ChildSa]:
    """Ask for an SA, which replaces `old` if that is given.

    IKE_AUTH does not show whether the gateway wants a new key exchange here. So after a refusal we try with one.
    """
    plains, random = _suites.without_groups([old.suite.transforms] if old else settings.esp), settings.random
    spi, nonce = new_spi(random, 4), random(32)
    groups = [old.suite.group] if old and old.suite.group else list(dict.fromkeys(_suites.groups(settings.esp)))
    for _ in range(3):
        offers, exchange = (
            [(*plain, *(Transform(_suites.GROUP, each) for each in groups)) for plain in plains],
            KeyExchange(groups[0], random) if groups else None,
        )
        answer = yield [
            *([(Kind.NOTIFY, bytes((ESP, 4)) + Notify.REKEY_SA.to_bytes(2) + old.our_spi)] if old else []),
            *mode_notify(mode),
            _wire.encode_proposals(_suites.proposals(offers, ESP, spi)),
            (Kind.NONCE, nonce),
            *([_wire.key_exchange(exchange.group, exchange.public)] if exchange else []),
            _wire.encode_selectors(Kind.TSI, selectors[0]),
            _wire.encode_selectors(Kind.TSR, selectors[1]),
        ]
        wanted = int.from_bytes(answer.notifies.get(Notify.INVALID_KE_PAYLOAD, (b"", b""))[1])
        if answer.error == Notify.NO_PROPOSAL_CHOSEN and not groups:
            groups = list(dict.fromkeys([sa.suite.group or 0, *_suites.groups(settings.ike)]))
        elif wanted in groups[1:]:
            groups = [wanted, *(each for each in groups if each != wanted)]
        else:
            break
    _check(answer, "our rekeying" if old else "our request for an SA")
    suite, their_spi = _suites.accepted(_wire.parse_proposals(answer[Kind.SA]), offers, ESP, 4)
    if suite.group != (exchange and exchange.group):
        raise ProtocolError("the gateway chose another group than that of our key")
    seed = (exchange.secret(answer[Kind.KE]) if exchange else b"") + nonce + answer.nonce
    new = mode(sa, suite, seed, True, (spi, their_spi), narrowed(answer, *selectors, mode), random)
    new.nonces = nonce, answer.nonce
    return new


def _check(answer: Payloads, during: str = "our rekeying") -> None:
    answer.refuse_unsupported()
    if answer.error is not None:
        raise refusal(answer.notifies, during)
