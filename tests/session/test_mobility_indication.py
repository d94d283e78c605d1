"""AT_IPMS_IND and AT_IPMS_RES between a `Peer` and a `Server` (TS 24.302 6.3.3.1)."""

import pytest

from simaka import Method, Reason, Success, UsageError
from simaka.auc import Refusal
from simaka.codec import AT_IPMS_IND, AT_IPMS_RES, MobilityOffer, MobilityProtocol
from simaka.radius import RadiusClient
from support.lab import SECRET, make_peer, make_server, run, succeeds
from support.serving import radius_thread

OFFER = MobilityOffer.DSMIPV6_NBM_PREFER_DSMIPV6
IND, RES = bytes.fromhex("89010006"), bytes.fromhex("8a010001")


def choosing(offers, **options):
    def choose(applicant):
        offers.append(applicant.mobility)
        return applicant.mobility and applicant.mobility.preferred

    return make_server(authorize=choose, **options)


@pytest.mark.parametrize("method", [Method.AKA, Method.AKA_PRIME])
def test_offer_is_in_the_challenge_response_and_the_choice_in_the_notification(method):
    offers, peer = [], make_peer(method, mobility=OFFER)
    server = choosing(offers)
    full, fast = succeeds(peer, server), succeeds(peer, server)
    assert [(each[0], each[5]) for each in full.packets if IND in each] == [(2, 1)]
    assert [(each[0], each[5]) for each in full.packets if RES in each] == [(1, 12)]
    assert AT_IPMS_RES.read(full.peer.extensions) == [MobilityProtocol.DSMIPV6]
    assert (offers, fast.peer.fast, fast.server.extensions) == ([OFFER, None], True, b"")


def test_no_offer_is_made_in_eap_sim_or_without_result_indications():
    for method, options in [(Method.SIM, {}), (Method.AKA, {"result_indications": False})]:
        assert succeeds(make_peer(method, mobility=OFFER), choosing([], **options)).server.extensions == b""


def test_server_ignores_an_offer_that_it_cannot_read_or_answer():
    offers = []
    for peer in [
        make_peer(extensions=[AT_IPMS_IND(15)]),
        make_peer(extensions=[bytes.fromhex("8902000600000000")]),
        make_peer(extensions=[IND], result_indications=False),
        make_peer(Method.SIM, extensions=[IND]),
    ]:
        assert succeeds(peer, choosing(offers)).peer.extensions == b""
    assert offers == [None] * 4


def test_altered_choice_fails_the_run():
    done = run(make_peer(mobility=OFFER), choosing([]), to_peer=lambda packet: packet.replace(RES, AT_IPMS_RES(2)))
    assert not isinstance(done.peer, Success)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mobility": MobilityProtocol.NBM}, "must be a MobilityOffer"),
        ({"mobility": OFFER, "result_indications": False}, "needs result_indications"),
        ({"mobility": OFFER, "extensions": [IND]}, "either as mobility or in extensions"),
    ],
)
def test_wrong_use(options, message):
    with pytest.raises(UsageError, match=message):
        make_peer(**options)


def test_choice_does_not_bypass_the_authorize_of_a_radius_server():
    with radius_thread(choosing([]), authorize=lambda *_: Refusal(Reason.BARRED, "barred")) as radius:
        client = RadiusClient("127.0.0.1", radius.port, secret=SECRET)
        assert client.authenticate(make_peer(mobility=OFFER).conversation()).outcome.reason == Reason.BARRED


def test_choice_reaches_the_peer_when_the_authorize_of_a_radius_server_agrees():
    with radius_thread(choosing([]), authorize=lambda *_: None) as radius:
        client = RadiusClient("127.0.0.1", radius.port, secret=SECRET)
        assert client.authenticate(make_peer(mobility=OFFER).conversation()).outcome.extensions == RES
