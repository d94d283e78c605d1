import asyncio
import re
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from diameter.message import Message

from simaka import Method, Success
from simaka.codec import MobilityOffer
from simaka.diameter import AsyncDiameterClient, DiameterClient, MobilityFeature
from simaka.diameter._avps import USED
from simaka.trace import CaptureWriter
from support.aaa import diameter_node, disconnect_server, node, provision, sessions, sign_in
from support.commands import simaka
from support.crowd import crowd
from support.diameter import S6B, SEEN, STA, SWM, Gateway, Hss, apn, avp, tgpp, value
from support.hostap import eapol_test, free_port
from support.lab import FAR_AHEAD, IMSI, METHODS, make_card, make_peer
from support.osmocom import OsmoAuC, OsmoCard
from support.pki import issue
from support.serving import process, wait_for
from support.tshark import complaints, fields

pytestmark = pytest.mark.interop

STANDARD_SETS_M = {"RAT-Type", "AN-Trusted", "Non-3GPP-IP-Access", "Non-3GPP-IP-Access-APN"}
"""TS 29.273 5.2.3.1 and 8.2.3.0 say "must", and Wireshark "must not"."""


@contextmanager
def relay(folder, aaa_port):
    port, made = free_port(socket.SOCK_STREAM), issue(folder, "relay.dra", ca := issue(folder, "ca"), kind="rsa")
    (folder / "acl").write_text("ALLOW_IPSEC *.edge\n")
    (folder / "fd.conf").write_text(
        f'Identity = "relay.dra"; Realm = "dra"; Port = {port}; SecPort = 0; No_SCTP; No_IPv6; TcTimer = 1;\n'
        f'TLS_Cred = "{made.pem}", "{made.key}"; TLS_CA = "{ca.pem}";\n'
        f'LoadExtension = "dict_nasreq.fdx"; LoadExtension = "dict_eap.fdx";\n'
        f'LoadExtension = "acl_wl.fdx" : "{folder}/acl";\n'
        f'ConnectPeer = "aaa.lab" {{ ConnectTo = "127.0.0.1"; Port = {aaa_port}; No_TLS; }};\n'
    )
    # It does not start where only loopback exists.
    subprocess.run("ip link add fd0 type veth peer fd1 && ip addr add 192.0.2.1/32 dev fd0", shell=True, check=True)
    try:
        with process(
            ["stdbuf", "-oL", "freeDiameterd", "-c", folder / "fd.conf"], folder / "fd.log", r"STATE_OPEN'\s+'aaa.lab"
        ) as running:
            try:
                yield port
            finally:
                running.child.kill()
    finally:
        subprocess.run(["ip", "link", "del", "fd0"], check=True)


def test_gateway_through_freediameter(tmp_path):
    provision(db := tmp_path / "db")
    with (
        diameter_node(tmp_path, db, {"relay.dra": 'address = "127.0.0.1"'}) as server,
        relay(tmp_path, server.diameter) as port,
        Gateway(port, "epdg.edge") as gateway,
    ):
        gateway.ask(280, 0, [], flags=0x80)
        for number, (method, avps) in enumerate(
            [(Method.AKA, [SWM, tgpp(1032, 0)]), (Method.AKA_PRIME, [STA, tgpp(1504, "WLAN")])]
        ):
            peer = make_peer(method, card=make_card(sqn=FAR_AHEAD + (number << 36)))
            runs = [gateway.authenticate(peer, *avps) for _ in range(2)]
            assert [
                (each.result, each.msk == each.peer.keys.msk, each.peer.fast, each.peer.resynchronised) for each in runs
            ] == [(2001, True, False, True), (2001, True, True, False)]
            simaka("session", "terminate", IMSI, "--db", db)
            assert {value(gateway.expect(274), 263) for _ in runs} == {each.session for each in runs}
            wait_for(lambda: not sessions(db), server.log)
        with DiameterClient(
            "127.0.0.1", port, interface="swm", origin_host="ours.edge", destination_realm="lab"
        ) as client:
            assert isinstance(client.authenticate(make_peer(Method.AKA).conversation()).outcome, Success)


def test_home_agent_and_choice_of_mobility_through_freediameter(tmp_path):
    provision(db := tmp_path / "db", IMSI, "--apns", "ims", "--max-tunnels", 1)
    with (
        diameter_node(tmp_path, db, {"relay.dra": 'address = "127.0.0.1"'}) as server,
        relay(tmp_path, server.diameter) as port,
        Gateway(port, "ha.edge") as gateway,
    ):
        gateway.ask(280, 0, [], flags=0x80)
        access = gateway.authenticate(make_peer(mobility=MobilityOffer(6)), STA, tgpp(1504, "WLAN"), avp(124, 1 << 40))
        assert (access.peer.extensions.hex(), value(access.answer, 124)) == ("8a010001", 1 << 43)
        peer = make_peer(Method.AKA)
        runs = [gateway.authenticate(peer, S6B, avp(124, 0), avp(486, [avp(334, "2001:db8::1")])) for _ in range(2)]
        assert [(each.result, each.msk == each.peer.keys.msk, each.peer.fast) for each in runs] == [
            (2001, True, False),
            (2001, True, True),
        ]
        assert value(gateway.expect(274), 263) == runs[0].session
        options = {"interface": "s6b", "origin_host": "ours.edge", "destination_realm": "lab"}
        with DiameterClient("127.0.0.1", port, **options) as client:
            assert isinstance(client.authenticate(peer.conversation()).outcome, Success)


def test_tshark_reads_the_home_agent_and_the_choice_of_mobility(tmp_path):
    def tap(data, *_):
        SEEN.append(data)

    SEEN.clear()
    peers = {"ha.lab": 'address = "127.0.0.1"'}
    with Hss() as hss, diameter_node(tmp_path, tmp_path / "db", peers | {"hss.lab": hss.peer}, "[hss]") as server:
        hss.user_data = [apn("ims"), apn("internet", 2, avp(486, [avp(334, "2001:db8::2")]), tgpp(1438, 0))]
        options = {"origin_host": "ha.lab", "tap": tap}
        with DiameterClient(
            "127.0.0.1", server.diameter, interface="sta", mobility=MobilityFeature.GTP, **options
        ) as sta:
            sta.authenticate(make_peer(mobility=MobilityOffer.DSMIPV6_NBM_PREFER_DSMIPV6).conversation())
            with DiameterClient("127.0.0.1", server.diameter, interface="s6b", **options) as s6b:
                s6b.authenticate(make_peer(Method.AKA).conversation())
        with Gateway(server.diameter, "ha.lab") as gateway:
            flags = gateway.encode(268, S6B, [tgpp(1523, 1)], 0xC0, 1, 1)
            SEEN.append(flags)
            gateway.authenticate(make_peer(Method.AKA), S6B, avp(493, "internet"), avp(486, [avp(334, "2001:db8::1")]))
    with (tmp_path / "pcap").open("wb") as file:
        writer = CaptureWriter(file)
        for message in SEEN:
            writer.add_stream(message, ("192.0.2.1", 3868), ("192.0.2.2", 50000))

    def seen(name, where):
        return {each for (found,) in fields(tmp_path / "pcap", [name], "-Y", where) for each in found}

    assert seen("diameter.Result-Code", f"diameter.applicationId == {S6B}") == {"1001", "2001", "2009"}
    assert seen("diameter.DER-S6b-Flags", "diameter") == {"1"}
    assert seen("diameter.Destination-Host", "diameter.MIP-Home-Agent-Host") >= {"ha.lab"}
    assert "137" in seen("eap.aka.subtype.type", "eap.code == 2 && eap.aka.subtype == 1")
    assert "138" in seen("eap.aka.subtype.type", "eap.code == 1 && eap.aka.subtype == 12")
    # tshark 4.0 fails an assertion of its own on any DER-S6b-Flags, also on that which python-diameter encodes.
    lines = complaints(tmp_path / "pcap").splitlines()
    assert [each for each in lines if '"hf->bitmask != 0" (diameter.3gpp.rar_flags_spare)' not in each] == []
    assert len(lines) in (0, 2)


def test_async_client_with_300_at_once_through_freediameter(tmp_path):
    async def everyone(client):
        return await asyncio.gather(*(client.authenticate(each.conversation()) for each in peers))

    async def main(port):
        options = {"interface": "swm", "origin_host": "ours.edge", "destination_realm": "lab", "timeout": 60}
        async with AsyncDiameterClient("127.0.0.1", port, max_in_flight=300, **options) as client:
            return [result.outcome for result in await everyone(client) + await everyone(client)]

    peers = crowd(db := tmp_path / "db", 300)
    with (
        diameter_node(tmp_path, db, {"relay.dra": 'address = "127.0.0.1"'}) as server,
        relay(tmp_path, server.diameter) as port,
    ):
        outcomes = asyncio.run(main(port))
        assert [each for each in outcomes if not isinstance(each, Success)] == []
        assert [each.fast for each in outcomes] == [False] * 300 + [True] * 300
        assert sessions(db) == []


def test_eapol_test_with_vectors_from_the_hss(tmp_path):
    auc, port = OsmoAuC(), free_port(socket.SOCK_STREAM)
    rest = f'[diameter]\norigin_host = "aaa.lab"\n[[diameter.peer]]\nhost = "hss.lab"\nconnect = "127.0.0.1:{port}"\n'
    with (
        disconnect_server() as nas,
        node(
            tmp_path, tmp_path / "db", client=nas.setting, rest=rest + 'interfaces = "swx"\n[hss]\ntimeout = 1'
        ) as server,
    ):
        for _ in range(2):
            assert not isinstance(sign_in(server, timeout=5).outcome, Success)
            with Hss(auc=auc, port=port) as hss:
                wait_for(lambda hss=hss: hss.links, server.log)
                for method in METHODS:
                    done = eapol_test(server.port, method, reauths=1, card=OsmoCard(sqn=auc.sqn + (1 << 36)))
                    assert (done.passed, done.card.resyncs) == (True, method != Method.SIM), done.log[-3000:]
                assert hss.tell(304, tgpp(615, [tgpp(616, 0)])) == 2001
                wait_for(lambda: not sessions(tmp_path / "db"), server.log)
                hss.delay = 1.5
                assert not isinstance(sign_in(server, timeout=5).outcome, Success)
                hss.delay = 0
                assert isinstance(sign_in(server).outcome, Success)
        assert len(nas.requests) >= 2


def test_tshark_finds_nothing_malformed_in_any_command(tmp_path):
    SEEN.clear()
    with (
        Hss() as hss,
        diameter_node(
            tmp_path,
            tmp_path / "db",
            {"epdg.lab": 'address = "127.0.0.1"', "hss.lab": hss.peer},
            "[hss]",
            "watchdog = 1",
        ) as server,
    ):
        with Gateway(server.diameter) as gateway:
            done = gateway.authenticate(
                make_peer(card=make_card(sqn=FAR_AHEAD)), STA, tgpp(1504, "WLAN"), avp(124, 1 << 44)
            )
            gateway.request(
                265,
                S6B,
                "pdn",
                avp(1, value(done.answer, 506)),
                avp(491, value(done.answer, 1507, 10415)),
                avp(486, [avp(334, "192.0.2.9")]),
            )
            for command, application in ((265, STA), (275, S6B), (268, SWM), (271, SWM)):
                gateway.request(command, application, done.session)
            gateway.ask(280, 0, [], flags=0x80)
            hss.tell(305, tgpp(1500, [apn("ims")]))
            gateway.expect(258)
            hss.tell(304, tgpp(615, [tgpp(616, 0)]))
            gateway.expect(274)
            gateway.expect(280)
            gateway.ask(282, 0, [avp(273, 0)], flags=0x80)
        with DiameterClient(
            "127.0.0.1",
            server.diameter,
            interface="sta",
            origin_host="epdg.lab",
            apn="ims",
            tap=lambda data, *_: SEEN.append(data),
        ) as client:
            client.authenticate(make_peer().conversation())
    with (tmp_path / "pcap").open("wb") as file:
        writer = CaptureWriter(file)
        for message in SEEN:
            writer.add_stream(message, ("192.0.2.1", 3868), ("192.0.2.2", 50000))
    seen = {
        (int(code[0]), request == ["1"])
        for code, request in fields(tmp_path / "pcap", ["diameter.cmd.code", "diameter.flags.request"])
    }
    assert seen >= {
        *((code, True) for code in (257, 258, 268, 274, 275, 280, 282, 301, 303)),
        *((code, False) for code in (257, 265, 268, 275, 280, 282, 304, 305)),
    }
    assert len([Message.from_bytes(each, plain_msg=True) for each in SEEN]) > 30
    assert complaints(tmp_path / "pcap") == ""


def test_avps_agree_with_the_dictionary_of_wireshark():
    text = "".join(path.read_text(errors="replace") for path in Path("/usr/share/wireshark/diameter").glob("*.xml"))
    entries = [
        dict(re.findall(r'([\w-]+)="([^"]*)"', each))
        for each in re.findall(r"<avp\s[^>]*>", re.sub(r"(?s)<!--.*?-->", "", text))
    ]
    for (vendor, code), kind in USED.items():
        entry = next(
            each
            for each in entries
            if (each["code"], each.get("vendor-id", "None")) == (str(code), "TGPP" if vendor else "None")
        )
        flags = kind.around(b"")[4]
        assert entry["name"].removeprefix("3GPP-") == kind.name.removeprefix("3GPP-")
        assert bool(flags & 0x80) == bool(vendor)
        if entry.get("mandatory") in ("must", "mustnot"):
            assert bool(flags & 0x40) == (entry["mandatory"] == "must" or kind.name in STANDARD_SETS_M), kind.name
