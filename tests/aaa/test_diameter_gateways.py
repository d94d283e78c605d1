import random
import struct

import pytest

from simaka import Method, Peer, SoftCard
from simaka.kdf import MipKeys
from simaka.trace import Decoder
from support import pcaps
from support.aaa import KEYS, diameter_node, provision, sessions
from support.commands import simaka
from support.diameter import EAP, S6B, STA, SWM, TGPP, Gateway, avp, raw, result, tgpp, value, values
from support.lab import CARD_OPTIONS, FAR_AHEAD, IMSI, METHODS, OPTION, REALM, make_peer, milenage
from support.serving import serve, wait_for

PEERS = {
    "epdg.lab": 'address = "127.0.0.1"\nnetwork_names = ["WLAN", "HRPD"]',
    "hotspot.lab": 'address = "127.0.0.1"\naccess = "wlan"',
}
WLAN, MIP4, GTP = tgpp(1504, "WLAN"), 1 << 44, 1 << 46


@pytest.fixture
def lab(db, tmp_path):
    provision(db, IMSI, "--apns", "ims,internet", "--max-tunnels", 1, "--max-sessions", 1, "--session-timeout", 600)
    with diameter_node(tmp_path, db, PEERS) as server, Gateway(server.diameter) as server.gateway:
        yield server


def apns(answer):
    return [value(each, 493) for each in values(answer, 1430, TGPP)]


def test_each_interface(lab):
    with Gateway(lab.diameter, "hotspot.lab") as hotspot:
        for gateway, application, avps, method, trusted, granted in [
            (lab.gateway, SWM, [avp(493, "Internet")], Method.AKA, None, ["internet"]),
            (lab.gateway, SWM, [], Method.SIM, None, ["ims"]),
            (lab.gateway, STA, [tgpp(1504, "HRPD"), tgpp(1032, 2001)], Method.AKA_PRIME, 0, ["ims", "internet"]),
            (lab.gateway, STA, [], Method.AKA, 1, []),
            (hotspot, STA, [WLAN], Method.AKA_PRIME, 1, []),
            (hotspot, EAP, [], Method.AKA_PRIME, None, []),
        ]:
            done = gateway.authenticate(make_peer(method), application, avp(102, b""), *avps)
            assert (done.result, done.msk, raw(done.answer, 102)) == (
                2001,
                done.peer.keys.msk,
                done.peer.keys.session_id,
            )
            assert (value(done.answer, 1503, TGPP), apns(done.answer), value(done.answer, 27)) == (
                trusted,
                granted,
                600,
            )
            assert value(done.answer, 506) == (None if application == EAP else f"{IMSI}@{REALM}")
            assert value(done.answer, 1504, TGPP) == (done.peer.network_name if application == STA else None)


def test_result_codes(lab, db):
    authenticate, peer = lab.gateway.authenticate, make_peer(Method.AKA)
    stranger = authenticate(Peer(SoftCard("001010000000009", milenage()), [Method.AKA]))
    assert (stranger.result, stranger.rounds) == (("3GPP", 5001), 1)
    assert authenticate(make_peer(), STA, tgpp(1504, "WIMAX")).result == 5012
    assert authenticate(make_peer(network_name="HRPD"), STA, WLAN).result == 4001
    assert authenticate(peer, SWM, avp(493, "mms")).result == ("3GPP", 5451)
    simaka("subscriber", "bar", IMSI, "--db", db)
    barred = authenticate(peer)
    assert (barred.result, barred.msk, value(barred.answer, 462)[0]) == (5003, None, 4)


def test_sessions_aar_str_and_asr(lab, db):
    gateway, peer = lab.gateway, make_peer(Method.AKA)
    first, second = gateway.authenticate(peer), gateway.authenticate(peer)
    abort = gateway.expect(274)
    assert (value(abort, 263), value(abort, 293), abort.header.application_id) == (first.session, b"epdg.lab", SWM)
    again = gateway.request(265, SWM, second.session)
    assert (result(again), apns(again), result(gateway.request(265, SWM, "other"))) == (2001, ["ims"], ("3GPP", 5001))
    with Gateway(lab.diameter, "hotspot.lab") as other:
        assert result(other.request(275, SWM, second.session)) == 5002
    assert [result(gateway.request(275, SWM, each.session)) for each in (first, second, second)] == [2001, 2001, 5002]
    assert sessions(db) == []

    trusted = [gateway.authenticate(make_peer(), STA, WLAN, avp(31, f"02-00-00-00-00-0{n}")) for n in (1, 2)]
    assert value(gateway.expect(274), 263) == trusted[0].session
    wait_for(lambda: len(sessions(db)) == 1, lab.log)
    simaka("session", "terminate", IMSI, "--db", db)
    assert value(gateway.expect(274), 263) == trusted[1].session


def test_s6b_with_the_keys_of_mobile_ipv4(lab):
    gateway, nai = lab.gateway, f"{IMSI}@{REALM}"

    def pdn(*avps, user=nai):
        return gateway.request(265, S6B, gateway.new_session(), avp(1, user), avp(486, [avp(334, "192.0.2.9")]), *avps)

    assert (result(pdn()), result(pdn(user="001019999999999"))) == (5003, ("3GPP", 5001))
    done = gateway.authenticate(make_peer(), STA, WLAN, avp(124, MIP4))
    keys = MipKeys(done.peer.keys.emsk)
    assert [value(done.answer, code, TGPP) for code in (1506, 1507)] == [keys.fa_rk, keys.spi()]
    assert value(pdn(avp(491, keys.spi())), 343) == keys.mn_ha(home_agent="192.0.2.9", nai=nai)
    second = pdn(avp(491, keys.spi(apn="internet")), avp(493, "internet"))
    assert value(second, 343) == keys.mn_ha(home_agent="192.0.2.9", nai=nai, apn="internet")
    for other in (f"{IMSI}@other.example", nai.upper(), f"0{nai}", IMSI):  # Each would get a home address of its own.
        assert result(pdn(avp(491, keys.spi()), user=other)) == 5003
    for other in ("IMS", "ims.mnc001.mcc001.gprs"):
        assert (result(pdn(avp(491, keys.spi()), avp(493, other))), result(pdn(avp(493, other)))) == (5003, 2001)
    plain = pdn(avp(124, GTP))
    assert (result(plain), value(plain, 343), apns(plain), value(plain, 124)) == (2001, None, ["ims"], GTP)
    assert (result(pdn(avp(491, keys.spi() ^ 1))), result(pdn(avp(493, "mms")))) == (5003, 5003)
    assert (
        result(gateway.request(275, S6B, value(plain, 263))) == result(gateway.request(275, STA, done.session)) == 2001
    )
    assert result(pdn(avp(491, keys.spi()))) == 5003


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    with serve(
        tmp_path_factory.mktemp("plain"),
        "--diameter",
        "127.0.0.1:0",
        "--diameter-peer",
        "gateway.localdomain=127.0.0.1",
    ) as server:
        server.options = "auth", "--diameter", server.log().split(" (Diameter)")[0].split()[-1], *CARD_OPTIONS
        yield server


@pytest.mark.parametrize("method", METHODS)
def test_auth_and_decode_with_reassembly(plain, method, tmp_path):
    more = "--sqn", hex(FAR_AHEAD + (int(method) << 36)), "--reauth", 1, "--show-keys", "--json"
    done = simaka(*plain.options, "--method", OPTION[method], *more, "--pcap", tmp_path / "pcap")
    runs = done.json["authentications"]
    assert [(each["ok"], each["kind"], each["resynchronised"]) for each in runs] == [
        (True, "full", method != 18),
        (True, "fast", False),
    ]
    decoded = simaka("decode", tmp_path / "pcap", *KEYS, "--show-keys", "--json").json["authentications"]
    assert [(each["msk"], each["checks"][0]["passed"]) for each in decoded] == [(each["msk"], True) for each in runs]

    data, at, frames, draw = (tmp_path / "pcap").read_bytes(), 24, [], random.Random(0)
    while at < len(data):
        frame = data[at + 16 : at + 16 + struct.unpack_from("<I", data, at + 8)[0]]
        at, pieces = at + 16 + len(frame), []
        for start in range(0, len(frame) - 40, 50):  # They overlap, and their numbers wrap round.
            part, number = frame[40 + start : 100 + start], (int.from_bytes(frame[24:28]) + start - 700) % (1 << 32)
            pieces.append(
                frame[:2] + (40 + len(part)).to_bytes(2) + frame[4:24] + number.to_bytes(4) + frame[28:40] + part
            )
        frames += [pieces[0], *draw.sample(pieces * 2, 2 * len(pieces))]
    assert [each.keys.msk.hex() for each in Decoder(milenage()).decode(pcaps.pcap(frames))] == [
        each["msk"] for each in runs
    ]
    for lost in range(0, len(frames), 9):
        assert {
            each.reason for each in Decoder(milenage()).decode(pcaps.pcap([f for f in frames if f != frames[lost]]))
        } <= {None, "checkcode-invalid"}


@pytest.mark.parametrize(
    ("options", "status", "text"),
    [
        (["--origin-host", "other.lab"], 3, "DIAMETER_UNKNOWN_PEER"),
        (["--network-name", "HRPD"], 1, "may not claim that ANID"),
        (["--imsi", "001010000000009"], 1, "DIAMETER_ERROR_USER_UNKNOWN (5001)"),
        (["--diameter", "127.0.0.1:1"], 3, "cannot reach 127.0.0.1:1"),
        (["--radius", "127.0.0.1:1"], 2, "either --radius or --diameter"),
    ],
)
def test_auth_names_what_went_wrong(plain, options, status, text):
    done = simaka(*plain.options, "--method", "aka-prime", *options)
    assert (done.status, text in done.out + done.err) == (status, True)
