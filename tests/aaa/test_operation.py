"""What an operator sees and sets: abandoned attempts, reply attributes, limits on failures, and reloading."""

import os
from contextlib import contextmanager

import pytest

from simaka import Method, Milenage, SoftCard, Success
from simaka.radius import SharedSecret
from simaka.radius._exchange import Exchange
from support.aaa import METRICS, ask, diameter_node, http_get, is_admitted, node, provision, reload, sign_in
from support.commands import simaka
from support.diameter import SWM, Gateway, avp
from support.lab import IMSI, SECRET, make_peer
from support.serving import wait_for

EPDG = {"epdg.lab": 'address = "127.0.0.1"'}


@contextmanager
def running(tmp_path, *profile, **options):
    provision(tmp_path / "db", IMSI, *profile)
    with node(tmp_path, tmp_path / "db", **options) as server:
        yield server


def begin(server, rounds, station="phone", peer=None):
    exchange = Exchange(
        (peer or make_peer(Method.AKA)).conversation(), SharedSecret(SECRET), [(31, station.encode())], os.urandom
    )
    for _ in range(rounds):
        assert exchange.receive(bytes(ask(server.port, exchange.request))) is None
    return exchange


def impostor():
    return make_peer(Method.AKA, card=SoftCard(IMSI, Milenage(k=bytes(16), opc=bytes(16))))


def test_abandoned_attempt_has_a_line_and_a_count(tmp_path):
    provision(db := tmp_path / "db")
    with (
        diameter_node(tmp_path, db, EPDG, "[eap]\ntimeout = 1\n" + METRICS) as server,
        Gateway(server.diameter) as gateway,
    ):
        for rounds in (1, 2, 3):
            begin(server, rounds, f"round {rounds}")
        begin(server, 2, "stranger", make_peer(Method.AKA, permanent_identity="0001019999999999"))
        gateway.request(268, SWM, "s", avp(462, make_peer(Method.AKA).conversation().receive(b"\1\0\0\5\1").packet))
        wait_for(lambda: server.log().count(" reason=") == 5, server.log)
        assert (
            'simaka_authentications_total{kind="full",method="aka",result="abandoned"} 4.0'
            in http_get(server, "/metrics")[1]
        )
    for ending in (
        "station='round 1' reason=abandoned: the device fell silent after our request for its identity",
        "station='round 2' reason=abandoned: the device fell silent after our challenge",
        "station='round 3' reason=abandoned: the device fell silent after our notification of success",
        "station='stranger' reason=unknown-subscriber",
        "abandoned imsi=00101********** method=aka kind=full client=epdg.lab reason=abandoned",
    ):
        assert ending in server.log()


def test_vlan_and_reply_attributes_have_the_codings_of_their_rfcs(tmp_path):
    own = '[client.reply]\nFilter-Id = "staff"\n"14122.7" = 1000\n250 = "0x00ff"'
    common = (
        '[profile]\nvlan = 7\n[radius.reply]\nfilter_id = "guest"\nIngress-Filters = true\n'
        'Egress-VLANID = ["tagged:291", "untagged:1"]\n'
        'Egress-VLAN-Name = "untagged:voice"\nUser-Priority-Table = "01234567"'
    )
    with running(tmp_path, client=own, rest=common) as server:
        reply = sign_in(server, peer := make_peer()).reply
        assert {
            type_: [each.hex() for each in reply.all(type_)] for type_ in (11, 56, 57, 58, 59, 64, 65, 81, 250)
        } == {
            11: [b"staff".hex()],
            56: ["31000123", "32000001"],
            57: ["00000001"],
            58: [b"2voice".hex()],
            59: ["0001020304050607"],
            64: ["0000000d"],
            65: ["00000006"],
            81: [b"7".hex()],
            250: ["00ff"],
        }
        assert reply.vendor(14122, 7) == (1000).to_bytes(4)
        for vlan, expected in (("4094", b"4094"), ("0", None), ("", b"7")):
            simaka("subscriber", "update", IMSI, "--vlan", vlan, "--db", tmp_path / "db")
            assert sign_in(server, peer).reply.get(81) == expected


def test_chargeable_user_identity_comes_on_request_is_stable_and_hides_the_imsi(tmp_path):
    provision(tmp_path / "db", other := "001010000000002")
    with running(tmp_path) as server, node(tmp_path, tmp_path / "db") as second:

        def cui(node=server, peer=None, offered=b"\0", more=()):
            return sign_in(node, peer, extra=[(89, offered), *more]).reply.get(89)

        first = cui()
        assert (sign_in(server).reply.get(89), cui(second), cui(offered=first), cui(offered=b"forged")) == (
            None,
            first,
            first,
            first,
        )
        assert len({first, cui(peer=make_peer(permanent_identity=f"6{other}")), cui(more=[(126, b"1visited")])}) == 3
        assert IMSI[5:].encode() not in first


def test_failures_of_a_device_and_of_a_client_are_limited_before_they_take_a_vector(tmp_path):
    def sqn():
        return simaka("subscriber", "show", IMSI, "--db", tmp_path / "db", "--json").json["sqn"]

    with running(tmp_path, rest="[failures]\nper_device = 2\nper_client = 4") as server:
        assert all(is_admitted(server, make_peer(Method.AKA), "phone") for _ in range(5))
        sign_in(server, known := make_peer(Method.AKA), "phone")
        sign_in(server, impostor(), "thief")
        begin(server, 2, "thief")  # An attempt that is left open counts as well.
        before = sqn()
        assert (is_admitted(server, make_peer(Method.AKA), "thief"), sqn()) == (False, before)
        assert is_admitted(server, make_peer(Method.AKA), "laptop")
        for station in ("disguise 1", "disguise 2"):
            sign_in(server, impostor(), station)
        assert (is_admitted(server, make_peer(Method.AKA), "laptop"), is_admitted(server, known, "phone")) == (
            False,
            True,
        )
        reload(server, "per_client = 4", "per_client = 1\nwindow = 1")
        sign_in(server, impostor(), "thief")
        wait_for(lambda: is_admitted(server, make_peer(Method.AKA), "thief"), server.log)
    assert "reason=too-many-failures: 2 attempts of this device have failed within 300 s" in server.log()
    assert "4 attempts of this client" in server.log()


def test_reload_changes_secret_and_profile_in_the_middle_of_a_conversation(tmp_path):
    with running(tmp_path, rest="[profile]\nsession_timeout = 600") as server:
        exchange = begin(server, 1)
        reload(server, "session_timeout = 600", "session_timeout = 77")
        while (result := exchange.receive(bytes(ask(server.port, exchange.request)))) is None:
            pass
        assert (isinstance(result.outcome, Success), result.reply.get(27)) == (True, (77).to_bytes(4))
        reload(server, SECRET, "renewed")
        assert (is_admitted(server, timeout=0.3), is_admitted(server, secret="renewed")) == (False, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[[client]]", "[[clients]]", "not reloaded, so the old settings stay: "),
        ("[[client]]", '[log]\nusage_file = "no/such/folder"\n[[client]]', "cannot write the usage file"),
        ('accounting = "127.0.0.1:0"', 'accounting = "127.0.0.2:0"', "these changes need a restart: radius.accounting"),
    ],
)
def test_file_that_cannot_be_taken_on_is_reported_and_the_server_goes_on(tmp_path, old, new, message):
    with running(tmp_path) as server:
        reload(server, old, new)
        assert is_admitted(server)
        assert message in server.log()


def test_reload_adds_and_removes_diameter_peers_and_leaves_the_others_connected(tmp_path):
    provision(db := tmp_path / "db")
    with (
        diameter_node(tmp_path, db, EPDG | {"old.lab": EPDG["epdg.lab"]}) as server,
        Gateway(server.diameter) as staying,
        Gateway(server.diameter, "old.lab") as old,
    ):
        reload(server, "old.lab", "new.lab")
        assert old.answers.get(timeout=5) is None
        with Gateway(server.diameter, "new.lab") as new:
            assert [each.authenticate(make_peer(Method.AKA)).result for each in (staying, new)] == [2001, 2001]


def test_check_reads_the_file_and_touches_nothing(tmp_path):
    file, client = tmp_path / "simaka.toml", '[[client]]\naddress = "127.0.0.1"\nsecret = "s"\n'
    file.write_text('[radius]\nlisten = "192.0.2.1:1"\n' + client)
    assert (simaka("serve", "--check", "--config", file).status, list(tmp_path.iterdir())) == (0, [file])
    file.write_text(client + 'access = "tunnel"\n[eap]\nforward_secrecy = "required"')
    done = simaka("serve", "--check", "--config", file)
    assert (done.status, "eap.forward_secrecy: " in done.err) == (2, True)
    file.write_text('database_key_file = "missing"\n' + client)
    done = simaka("serve", "--check", "--config", file)
    assert (done.status, "cannot read the key file" in done.err) == (2, True)
