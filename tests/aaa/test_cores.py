"""What Open5GS, VectorCore and PyHSS really sent, played to today's server."""

import socket
import socketserver
import threading
from contextlib import contextmanager

import pytest

from simaka import Method, Reason, Success
from support.aaa import diameter_node, node, sessions, sign_in
from support.commands import simaka
from support.cores import KEYS, RecordedHss, core_peer, imsi, segments, sent_by
from support.diameter import S6B, STA, SWM, TGPP, Endpoint, Gateway, avp, error, result, tgpp, value, values
from support.hostap import free_port
from support.lab import REALM
from support.serving import wait_for

SWX, S6B_CAPTURE, VECTORCORE = "open5gs-hssd-swx.pcap", "open5gs-smfd-s6b.pcap", "vectorcore-swm-sta.pcap"


@contextmanager
def core(tmp_path, capture, settings=""):
    peers = dict.fromkeys(("epdg.lab", "gateway.localdomain", "smf.localdomain"), 'address = "127.0.0.1"')
    with (
        RecordedHss(capture) as hss,
        diameter_node(
            tmp_path, tmp_path / "db", peers | {hss.host: hss.peer}, f"[hss]\n{settings}", name="aaa.localdomain"
        ) as server,
        Gateway(server.diameter) as gateway,
    ):
        wait_for(lambda: server.log().count("is open") == 2, server.log)
        server.hss, server.gateway = hss, gateway
        yield server


@contextmanager
def recorded_client(server, cer):
    with Endpoint(socket.create_connection(("127.0.0.1", server.diameter)), value(cer, 264).decode(), []) as client:
        assert result(replay(client, cer)) == 2001
        yield client


def replay(client, request, *replacing):
    new = {each.code: each for each in replacing}
    header = request.header
    return client.ask(
        header.command_code,
        header.application_id,
        [new.get(each.code, each) for each in request.avps],
        flags=header.command_flags,
    )


def test_open5gs_full_fast_resynchronised_sim_and_deregistered(tmp_path):
    with core(tmp_path, SWX) as lab:
        peer = core_peer(1, Method.AKA)
        runs = [lab.gateway.authenticate(peer, SWM, avp(493, "ims")) for _ in range(2)]
        second = bytes(value(value(lab.hss.answers[imsi(3), None, "EAP-AKA"][1], 612, TGPP), 609, TGPP))
        ahead = KEYS.open_autn(second[:16], second[16:])[0] - 64
        others = [
            lab.gateway.authenticate(each) for each in (core_peer(3, Method.AKA, sqn=ahead), core_peer(6, Method.SIM))
        ]
        assert [
            (each.msk == each.peer.keys.msk, each.peer.fast, each.peer.resynchronised) for each in runs + others
        ] == [(True, False, False), (True, True, False), (True, False, True), (True, False, False)]
        assert value(value(runs[0].answer, 1430, TGPP), 493) == "ims"
        for each in runs:
            lab.gateway.request(275, SWM, each.session)
        wait_for(lambda: not lab.hss.answers[imsi(1), 5, None], lab.log)
        assert {value(each, 293) for each in lab.hss.log if each.header.command_code == 301} == {b"hss.localdomain"}


def test_open5gs_refusals_reach_the_gateway_and_the_log_names_their_real_cause(tmp_path):
    with core(tmp_path, SWX) as lab:
        authenticate = lab.gateway.authenticate
        assert authenticate(core_peer(99, Method.AKA)).result == ("3GPP", 5001)
        assert authenticate(core_peer(5, Method.AKA), SWM, avp(493, "nope")).result == ("3GPP", 5451)
        assert authenticate(core_peer(19, Method.AKA)).result == ("3GPP", 5420)
        assert authenticate(core_peer(7, Method.AKA_PRIME), STA, tgpp(1504, "WLAN")).result == ("3GPP", 5006)
        lab.hss.answers[imsi(3), None, "EAP-AKA"][1] = error(5006)
        assert authenticate(core_peer(3, Method.AKA, sqn=1 << 47)).result == 4001
    assert "reason=method-not-subscribed: the HSS has no vectors for EAP-AKA' (5006): with an HSS" in lab.log()
    assert "reason=resync-failed: the HSS refuses the card's AUTS" in lab.log()


def test_aka_prime_works_on_a_vector_of_open5gs(tmp_path):
    with core(tmp_path, SWX, "derive_prime_keys = true") as lab:
        lab.hss.answers[imsi(11), 1, None] = lab.hss.answers[imsi(12), 1, None]
        outcome = sign_in(lab, core_peer(11, Method.AKA_PRIME)).outcome
        assert (isinstance(outcome, Success), outcome.network_name) == (True, "WLAN")


def test_smf_of_open5gs_on_s6b(tmp_path):
    def of(command, number):
        return next(each for each in sent_by(S6B_CAPTURE, "smf.localdomain", command) if imsi(number) in value(each, 1))

    with (
        core(tmp_path, S6B_CAPTURE) as lab,
        recorded_client(lab, sent_by(S6B_CAPTURE, "smf.localdomain", 257)[0]) as smf,
    ):
        for number in (1, 3, 4):
            assert lab.gateway.authenticate(core_peer(number, Method.AKA), SWM, avp(493, "ims")).result == 2001
        answers = [replay(smf, of(265, number)) for number in (1, 2, 99, 3, 4)]
        assert list(map(result, answers)) == [2001, 5003, ("3GPP", 5001), 5003, 2001]
        assert (value(answers[0], 124), result(replay(smf, of(275, 1)))) == (value(of(265, 1), 124), 2001)
        wait_for(lambda: not lab.hss.answers[imsi(4), 13, None], "the PDN gateway's name at the HSS")
        (refusal,) = sent_by(S6B_CAPTURE, "smf.localdomain", 274, False)
        smf.handle = lambda request: [each for each in refusal.avps if each.code != 263]
        simaka("session", "terminate", imsi(4), "--db", tmp_path / "db")
        assert smf.expect(274).header.application_id == S6B
        assert result(replay(smf, of(275, 4))) == 2001
        wait_for(lambda: imsi(4) not in [each["imsi"] for each in sessions(tmp_path / "db")], lab.log)


@pytest.mark.parametrize(("role", "number", "application"), [(0, 1, SWM), (1, 2, STA)], ids=["ePDG", "TWAG"])
def test_vectorcore_finds_the_imsi_in_user_name_after_full_and_fast_runs(tmp_path, role, number, application):
    template = next(
        each for each in sent_by(VECTORCORE, "gateway.localdomain", 268) if each.header.application_id == application
    )
    peer = core_peer(number, Method.AKA)
    with (
        core(tmp_path, VECTORCORE) as lab,
        recorded_client(lab, sent_by(VECTORCORE, "gateway.localdomain", 257)[role]) as client,
    ):
        for fast in (False, True):
            ue, answer = peer.conversation(), None
            step = ue.receive(b"\1\0\0\5\1")
            while answer is None or result(answer) == 1001:
                answer = replay(
                    client, template, avp(263, f"session {fast}"), avp(462, step.packet), avp(1, ue.identity.decode())
                )
                step = ue.receive(value(answer, 462))
            assert (value(answer, 464), step.fast, values(answer, 1)) == (
                step.keys.msk,
                fast,
                [f"{imsi(number)}@{REALM}"],
            )
        ending = sent_by(VECTORCORE, "gateway.localdomain", 275)[0]
        assert result(replay(client, ending, avp(263, "session True"))) == (2001 if application == SWM else 5002)


@contextmanager
def pyhss():
    """Its frames, and its rule for names."""
    frames = [payload for port, payload in segments("pyhss-gsup.pcap") if port == 4222]

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(frames[0])
            while head := self.rfile.read(3):
                body = self.rfile.read(int.from_bytes(head[:2]))
                if head[2] == 0xFE:
                    server.names.append(body.split(b"\0")[-2][2:].decode())
                    if b"msc" not in body and b"sgsn" not in body:
                        return
                    self.wfile.write(b"\0\1\xfe\6")
                else:
                    self.wfile.write(next(each for each in frames if each[5:15] == body[2:12]))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.names, server.setting = [], f'[hlr]\naddress = "127.0.0.1:{server.server_address[1]}"\n'
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield server
        finally:
            server.shutdown()


def test_pyhss_takes_our_default_name_which_lasts_and_differs_between_nodes(tmp_path):
    first = free_port()
    with pyhss() as hlr:
        for port in (first, first, 0):
            with node(tmp_path, tmp_path / "db", rest=hlr.setting, port=port) as server:
                peers = (
                    core_peer(1, Method.AKA),
                    core_peer(3, Method.SIM),
                    core_peer(4, Method.AKA_PRIME),
                    core_peer(99, Method.AKA),
                )
                assert [isinstance(sign_in(server, each).outcome, Success) for each in peers] == [
                    True,
                    True,
                    False,
                    False,
                ]
            assert all(
                f"reason={each}" in server.log() for each in (Reason.SEPARATION_BIT_CLEAR, Reason.UNKNOWN_SUBSCRIBER)
            )
    assert hlr.names[0] == hlr.names[1] != hlr.names[2]


def test_pyhss_that_drops_us_for_our_name_is_explained(tmp_path):
    with pyhss() as hlr, node(tmp_path, tmp_path / "db", rest=hlr.setting + 'name = "aaa-1"') as server:
        sign_in(server, core_peer(1, Method.AKA))
    assert "after we gave the name aaa-1. It may refuse that: PyHSS wants msc or sgsn in a name" in server.log()
