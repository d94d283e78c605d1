import asyncio
from contextlib import contextmanager

import pytest

from simaka import Method, Peer, ProtocolError, SoftCard, Success
from simaka.auc import PrimedVector, VectorRequest
from simaka.diameter import SwxSource
from support.aaa import diameter_node, provision, sessions, sign_in
from support.diameter import S6B, STA, SWM, TGPP, Gateway, Hss, apn, avp, error, result, tgpp, value
from support.lab import FAR_AHEAD, IMSI, METHODS, make_card, make_peer, milenage
from support.serving import wait_for

REGISTRATION, DEREGISTRATION, FAILURE, PGW_UPDATE = 1, 5, 9, 13


@contextmanager
def running(tmp_path, db, *others):
    with Hss() as hss:
        peers = {"epdg.lab": 'address = "127.0.0.1"', **{each.host: each.peer for each in (hss, *others)}}
        with diameter_node(tmp_path, db, peers, "[hss]\ntimeout = 1") as server, Gateway(server.diameter) as gateway:
            wait_for(lambda: server.log().count("is open") == len(peers), server.log)
            yield server, gateway, hss


@pytest.mark.parametrize("method", METHODS)
def test_vectors_registration_profile_and_deregistration(db, tmp_path, method):
    avps = [STA, tgpp(1504, "WLAN")] if method == Method.AKA_PRIME else [SWM, tgpp(600, b"visited")]
    with running(tmp_path, db) as (_, gateway, hss):
        peer = make_peer(method, card=make_card(sqn=FAR_AHEAD))
        runs = [gateway.authenticate(peer, *avps) for _ in range(2)]
        assert [(each.msk == each.peer.keys.msk, each.peer.fast) for each in runs] == [(True, False), (True, True)]
        assert (hss.auc.resyncs, hss.assignments(), value(runs[1].answer, 27)) == (
            method != Method.SIM,
            [REGISTRATION],
            900,
        )
        assert [each.payload for each in value(runs[1].answer, 1430, TGPP)] == [
            each.payload for each in apn("ims", 2).value
        ]
        assert value(hss.log[0], 600, TGPP) == (None if avps[0] == STA else b"visited")
        for agent in ("255.255.255.255", "192.0.2.9"):  # The first names no gateway, so the HSS is not told of it.
            assert result(gateway.request(265, S6B, "pdn", avp(1, IMSI), avp(486, [avp(334, agent)]))) == 2001
        for application, session in [(S6B, "pdn"), *((avps[0], each.session) for each in runs)]:
            gateway.request(275, application, session)
        wait_for(lambda: hss.assignments() == [REGISTRATION, PGW_UPDATE, DEREGISTRATION], hss.assignments)
        assert not gateway.authenticate(peer, *avps).peer.fast


def test_failed_authentication_is_reported_unless_the_subscriber_is_registered(tmp_path):
    impostor = Peer(SoftCard(IMSI, type(milenage())(k=bytes(16), opc=bytes(16))), [Method.AKA])
    with running(tmp_path, tmp_path / "db") as (_, gateway, hss):
        assert gateway.authenticate(impostor).result == 4001
        wait_for(hss.assignments, "the report")
        for peer in (make_peer(Method.AKA), impostor, make_peer(Method.AKA)):
            gateway.authenticate(peer)
        assert hss.assignments() == [FAILURE, REGISTRATION, REGISTRATION]


def test_refusals_and_the_redirect(tmp_path):
    with running(tmp_path, tmp_path / "db") as (_, gateway, hss):
        for code in (5001, 5004, 5450, 5452):
            hss.override = error(code)
            assert gateway.authenticate(make_peer(Method.AKA)).result == ("3GPP", code)
        hss.override = error(5005, tgpp(318, b"other.lab"))
        done = gateway.authenticate(make_peer(), STA, tgpp(1504, "WLAN"))
        assert (done.result, done.rounds, value(done.answer, 292)) == (3006, 1, "aaa://other.lab")
        assert result(gateway.request(265, S6B, "pdn", avp(1, IMSI))) == 3006
        hss.override, usual = None, hss.user_data
        for hss.user_data, code in [
            ([tgpp(1501, 1), *usual[1:]], 5003),
            ([tgpp(1032, 1), *usual], ("3GPP", 5452)),
            ([tgpp(1502, 1), *usual[2:]], 5003),
        ]:
            assert gateway.authenticate(make_peer(Method.AKA)).result == code


@pytest.mark.parametrize(("reason", "aborts"), [(0, True), (1, False)])
def test_registration_termination(db, tmp_path, reason, aborts):
    with running(tmp_path, db) as (_, gateway, hss):
        done, why = gateway.authenticate(peer := make_peer(Method.AKA)), tgpp(615, [tgpp(616, reason)])
        assert [hss.tell(304, why) for _ in range(2)] == [2001, ("3GPP", 5001)]
        assert not aborts or value(gateway.expect(274), 263) == done.session
        wait_for(lambda: not sessions(db), "the end of the session")
        assert (gateway.requests.empty(), gateway.authenticate(peer).peer.fast) == (True, False)
        assert result(gateway.ask(304, 16777265, [avp(263, "s"), avp(1, IMSI), why])) == 3007


def test_push_profile(db, tmp_path):
    with running(tmp_path, db) as (_, gateway, hss):
        peer = make_peer(Method.AKA)
        ims, internet = (gateway.authenticate(peer, SWM, avp(493, name)) for name in ("ims", "internet"))
        assert hss.tell(305, tgpp(1500, [apn("ims")])) == 2001
        told = {
            each.header.command_code: value(each, 263) for each in (gateway.requests.get(timeout=9) for _ in range(2))
        }
        assert told == {274: internet.session, 258: ims.session}
        assert hss.tell(305, tgpp(1500, [avp(27, 77)])) == 2001
        again = gateway.request(265, SWM, ims.session)
        assert (value(again, 27), value(value(again, 1430, TGPP), 493)) == (77, "ims")
        assert (hss.tell(305, tgpp(1500, [tgpp(1501, 1)])), hss.tell(305, imsi="001019999999999")) == (
            2001,
            ("3GPP", 5001),
        )
        assert (value(gateway.expect(274), 263), gateway.authenticate(peer).result) == (ims.session, 5003)


@pytest.mark.parametrize("fault", ["silent", "busy", "gone"])
def test_fail_over_to_the_second_peer(tmp_path, fault):
    with Hss("hss2.lab") as second, running(tmp_path, tmp_path / "db", second) as (server, _, first):
        first.override = [avp(268, 3004)] if fault == "busy" else []
        if fault == "gone":
            wait_for(lambda: first.links, "its connection")[0].handle = lambda request: first.links[0].link.shutdown(2)
        assert isinstance(sign_in(server).outcome, Success)
        assert second.log[0].header.is_retransmit
        assert (
            fault == "gone" or second.log[0].header.end_to_end_identifier == first.log[0].header.end_to_end_identifier
        )


def test_keys_in_the_store_keep_the_hss_out(tmp_path):
    provision(tmp_path / "db")
    with running(tmp_path, tmp_path / "db") as (_, gateway, hss):
        assert (gateway.authenticate(make_peer(Method.AKA)).result, hss.log) == (2001, [])


def test_source_by_itself():
    async def main(hss):
        async with SwxSource([("127.0.0.1", hss.port)], origin_host="aaa.lab") as source:
            request = VectorRequest(IMSI, Method.AKA_PRIME, network_name="WLAN")
            assert isinstance(await source.fetch(request), PrimedVector)
            for items in ([], [hss.item("EAP-AKA", None)]):
                hss.override = [avp(268, 2001), *items]
                with pytest.raises(ProtocolError):
                    await source.fetch(request)

    with Hss() as hss:
        asyncio.run(main(hss))
