"""What a session is called, who can reach it, and what ends it."""

import socket
import struct
from types import SimpleNamespace

import pytest

from simaka import Method, Milenage, SoftCard
from support.aaa import diameter_node
from support.diameter import EAP, S6B, STA, SWM, TGPP, Gateway, Hss, avp, result, tgpp, value
from support.lab import IMSI, REALM, make_peer
from support.serving import wait_for


@pytest.fixture
def lab(tmp_path):
    with Hss() as hss:
        peers = {
            "epdg.lab": 'address="127.0.0.1"',
            "pgw.lab": 'address="127.0.0.1"\ninterfaces="s6b"',
            hss.host: hss.peer,
        }
        with diameter_node(tmp_path, tmp_path / "db", peers, "[hss]") as server, Gateway(server.diameter) as gateway:
            wait_for(lambda: hss.links and server.log().count("is open") == 2, server.log)
            yield SimpleNamespace(hss=hss, server=server, gateway=gateway)


def test_peer_cannot_reach_a_session_of_another_interface(lab):
    run = lab.gateway.authenticate(make_peer(Method.AKA))
    with Gateway(lab.server.diameter, "pgw.lab", [S6B]) as other:
        other.origin = lab.gateway.origin
        assert result(other.request(268, SWM, run.session, end=run.answer.header.end_to_end_identifier)) == 3007
        assert result(other.request(275, S6B, run.session)) == 5002
    assert result(lab.gateway.request(265, SWM, run.session, avp(1, IMSI))) == 2001
    assert result(lab.gateway.request(265, SWM, run.session, avp(1, "001019999999999@x"))) == ("3GPP", 5001)


@pytest.mark.parametrize(("named", "realm"), [(REALM, REALM), ("evil.example", "lab")])
def test_abort_has_the_permanent_identity_that_we_assigned(lab, named, realm):
    run = lab.gateway.authenticate(make_peer(Method.AKA, realm=named))
    lab.hss.tell(304, tgpp(615, [tgpp(616, 0)]))
    assert value(run.answer, 506) == value(lab.gateway.expect(274), 1) == f"{IMSI}@{realm}"


def test_failed_reauthentication_ends_the_session(lab):
    session = lab.gateway.authenticate(make_peer(Method.AKA)).session
    lab.gateway.new_session = lambda: session
    stranger = make_peer(Method.AKA, card=SoftCard(IMSI, Milenage(k=bytes(16), opc=bytes(16))))
    assert lab.gateway.authenticate(stranger).result == 4001
    assert result(lab.gateway.request(265, SWM, session)) == ("3GPP", 5001)


def test_new_profile_that_bars_the_access_type_ends_the_session(lab):
    run = lab.gateway.authenticate(make_peer(Method.AKA_PRIME), STA, tgpp(1504, "WLAN"), tgpp(1032, 0))
    lab.hss.tell(305, tgpp(1500, [tgpp(1032, 0)]))
    assert value(lab.gateway.expect(274), 263) == run.session


def test_hss_hears_of_a_fail_over_and_of_an_abandoned_conversation(lab):
    identity, session = make_peer(Method.AKA).conversation().receive(b"\1\0\0\5\1").packet, lab.gateway.new_session()
    assert result(lab.gateway.request(268, SWM, session, avp(462, identity), tgpp(1518, 1))) == 1001
    assert value(lab.hss.log[0], 1518, TGPP) == 1
    lab.gateway.request(275, SWM, session)
    wait_for(lambda: lab.hss.assignments() == [10], "the report")


def test_hss_that_gives_one_vector_at_a_time_and_bars_all_apns(lab):
    link = lab.hss.links[-1]
    link.handle = lambda request: lab.hss.handle(request)[:2]
    assert lab.gateway.authenticate(make_peer(Method.SIM)).result == 2001
    lab.hss.user_data[1] = tgpp(1502, 1)
    assert lab.gateway.authenticate(make_peer(Method.AKA)).result == 5003


def test_hints_of_rfc_4072_and_reset_connections_do_no_harm(lab):
    for _ in range(5):
        with socket.create_connection(("127.0.0.1", lab.server.diameter)) as link:
            link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    assert lab.gateway.authenticate(make_peer(Method.AKA), EAP, avp(62, 1), avp(13, 0)).result == 2001
    assert "Traceback" not in lab.server.log()


@pytest.mark.parametrize("application", [SWM, STA, S6B])
def test_termination_in_the_name_of_another_user_ends_nothing(lab, application):
    """TS 29.273 5.1.2.2.2, 7.1.2.3.2 and 9.1.2.3.2."""
    session = lab.gateway.authenticate(make_peer(Method.AKA), STA if application == STA else SWM).session
    if application == S6B:
        session = "pdn"
        assert result(lab.gateway.request(265, S6B, session, avp(1, f"{IMSI}@{REALM}"))) == 2001
    for other in (f"001019999999999@{REALM}", f"0001019999999999@{REALM}", "nobody"):
        assert result(lab.gateway.request(275, application, session, avp(1, other))) == 5002
    ending = [result(lab.gateway.request(275, application, session, avp(1, f"{IMSI}@lab"))) for _ in range(2)]
    assert ending == [2001, 5002]


def test_termination_may_name_the_user_in_any_form(lab):
    for name in (IMSI, f"0{IMSI}@{REALM}", "anonymous@lab", None):
        peer = make_peer(Method.AKA, outer_identity="anonymous@lab")
        session = lab.gateway.authenticate(peer).session
        assert result(lab.gateway.request(275, SWM, session, avp(1, name or peer.pseudonym))) == 2001


def test_termination_in_the_name_of_another_user_leaves_a_conversation_alone(lab):
    identity, session = make_peer(Method.AKA).conversation().receive(b"\1\0\0\5\1").packet, lab.gateway.new_session()
    assert result(lab.gateway.request(268, SWM, session, avp(462, identity))) == 1001
    assert result(lab.gateway.request(275, SWM, session, avp(1, f"001019999999999@{REALM}"))) == 5002
    assert result(lab.gateway.request(275, SWM, session, avp(1, f"{IMSI}@{REALM}"))) == 2001
