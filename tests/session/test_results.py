"""Notifications, errors and the result of a run."""

import pytest

from simaka import Discard, Reason, Success, UsageError
from simaka import codec as c
from simaka.auc import Refusal
from simaka.codec import Subtype
from support.lab import (
    IMSI,
    METHODS,
    each_method,
    make_peer,
    make_server,
    run,
    succeeds,
)
from support.scripted import hide, peer_for, server_for

ANY = c.AT_ANY_ID_REQ


@pytest.mark.parametrize("reason", [Reason.BARRED, Reason.NOT_SUBSCRIBED, Reason.REJECTED])
@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_authorize_refuses_with_a_protected_notification(method, fast, reason):
    peer, server, seen = make_peer(method), make_server(), []
    if fast:
        succeeds(peer, server)
    result = run(peer, server, authorize=lambda applicant: seen.append(applicant) or Refusal(reason, "no"))
    assert result.messages[-2][c.AT_NOTIFICATION] == {"barred": 1026, "not-subscribed": 1031, "rejected": 0}[reason]
    assert (result.server.reason, result.server.fast, result.peer.reason) == (reason, fast, reason)
    assert [(each.imsi, each.method, each.fast) for each in seen] == [(IMSI, method, fast)]
    assert not succeeds(peer, server).server.fast


@pytest.mark.parametrize("offered", [False, True])
@pytest.mark.parametrize("fast", [False, True])
@each_method
def test_success_is_taken_only_at_the_end_that_was_agreed(method, fast, offered):  # 6.2, 6.3.4
    server, offer = server_for(method), [c.AT_RESULT_IND()] * offered
    if fast:
        server.enrol()
    assert isinstance(server.success(), Discard)
    server.ask(ANY)
    assert isinstance(server.success(), Discard)
    response = server.reauthenticate(1, *offer) if fast else server.challenge(*offer)
    assert (c.AT_RESULT_IND in response) == offered
    if offered:
        assert isinstance(server.success(), Discard)
        server.notify(32768, *[hide(server.keys, c.AT_COUNTER(1))] * fast)
    assert server.success().fast == fast


@each_method
def test_run_has_one_notification_round(method):
    server = server_for(method)
    server.challenge()
    assert server.notify(40000).subtype == Subtype.NOTIFICATION
    server.notify(40000)
    assert server.refused(Reason.UNEXPECTED)

    peer = peer_for(method)
    peer.answer(k_aut=bytes(16))
    assert peer.send(Subtype.NOTIFICATION, b"junk").packet[0] == c.Code.FAILURE


@pytest.mark.parametrize(("offered", "asked"), [(True, True), (True, False), (False, True)])
@pytest.mark.parametrize("fast", [False, True])
@each_method
def test_success_notification_needs_both_sides(method, fast, offered, asked):
    peer = peer_for(method, result_indications=offered)
    step = (peer.enrol().answer_fast if fast else peer.answer)(*[c.AT_RESULT_IND()] * asked)
    assert isinstance(step, Success) != (offered and asked)
    if offered and asked:
        peer.request.verify(peer.keys.k_aut)
        assert peer.request[c.AT_NOTIFICATION] == 32768
        assert peer.request.decrypt(peer.keys.k_encr).get(c.AT_COUNTER) == (1 if fast else None)


@pytest.mark.parametrize("decision", [True, False])
def test_authorize_that_returns_a_bool_is_told_what_to_return(decision):
    with pytest.raises(UsageError, match="None to admit the peer, or a Refusal, not bool"):
        run(make_peer(), make_server(authorize=lambda applicant: decision))
