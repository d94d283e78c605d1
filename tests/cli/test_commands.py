import socket

import pytest

from simaka._base._address import parse_address
from simaka._selftest import _suites
from simaka._selftest._figures import load
from simaka.kdf import MipEdition, MipKeys, mn_fa_key
from support.aaa import node
from support.commands import simaka
from support.lab import CARD_OPTIONS, IMSI, OP, OPC, OPTION, SECRET, K
from support.serving import serve, wait_for

SET_1 = load("milenage_ts35208")["sets"][0]
KEY_OPTIONS = CARD_OPTIONS[2:]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("serve")) as running:
        running.options = ["auth", "--radius", f"127.0.0.1:{running.port}", "--secret", SECRET]
        yield running


@pytest.mark.parametrize("method", OPTION.values())
def test_demo(method):
    shown = simaka("demo", "--method", method)
    assert (shown.status, shown.out.count("hold the same keys"), shown.out.count("EAP-Success")) == (0, 2, 2)
    entries = simaka("demo", "--method", method, "--json").json["authentications"]
    assert [(entry["method"], entry["kind"]) for entry in entries] == [(method, "full"), (method, "fast")]


def test_selftest_passes_and_can_fail(monkeypatch):
    assert (simaka("selftest").status, simaka("selftest", "--json").json["ok"]) == (0, True)
    monkeypatch.setattr(_suites, "fips186_prf", lambda xkey, length: bytes(length))
    failed = simaka("selftest")
    assert (failed.status, "NIST example" in failed.out) == (1, True)


@pytest.mark.parametrize("method", OPTION.values())
def test_auth_against_serve(server, method):
    done = simaka(*server.options, "--method", method, *CARD_OPTIONS, "--reauth", 2, "--sqn", "f1e8a523a36d", "--json")
    assert (done.status, done.json["ok"]) == (0, True)
    assert [(entry["kind"], entry["msk"]) for entry in done.json["authentications"]] == [
        (kind, None) for kind in ("full", "fast", "fast")
    ]


def test_keys_show_only_on_request_and_secrets_come_from_the_environment(server, monkeypatch):
    for name, value in {"K": "0X" + K.hex().upper(), "OP": OP.hex(":"), "SECRET": SECRET}.items():
        monkeypatch.setenv(f"SIMAKA_{name}", value)
    options = [*server.options[:3], "--method", "aka", "--imsi", IMSI]
    plain, shown = simaka(*options), simaka(*options, "--opc", OPC.hex(" "), "--show-keys")
    assert (plain.status, "MSK" in plain.out, shown.status, "MSK" in shown.out) == (0, False, 0, True)


def test_failure_names_its_reason_and_the_log_stays_clean(server):
    options = ["--method", "aka", *CARD_OPTIONS[:4], "--opc", OP.hex(), "--outer-identity", "evil\n\x1b[2J"]
    done = simaka(*server.options, *options, "--reauth", 3, "--json")
    assert (done.status, [entry["reason"] for entry in done.json["authentications"]]) == (1, ["autn-invalid"])
    assert simaka(*server.options, "--method", "sim", *CARD_OPTIONS).status == 0
    log = wait_for(lambda: "accepted" in server.log().splitlines()[-1] and server.log(), server.log)
    assert "rejected imsi=00101********** method=aka kind=full client=127.0.0.1 reason=autn-invalid" in log
    assert not any(secret in log for secret in (IMSI, K.hex(), SECRET, "\x1b"))


def test_serve_stops_cleanly(tmp_path):
    with serve(tmp_path) as running:
        pass
    assert (running.child.returncode, "Traceback" in running.log()) == (0, False)


def test_silent_server_is_status_3():
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        options = ["--radius", f":{silent.getsockname()[1]}", "--secret", "s", "--timeout", 0.1, "--method", "aka"]
        done = simaka("auth", *options, *CARD_OPTIONS, "--json")
    assert (done.status, done.json["ok"], done.json["authentications"]) == (3, False, [])


def test_calc_vector_and_auts():
    options = [*KEY_OPTIONS, "--rand", SET_1["rand"]]
    made = simaka("calc", "vector", *options, "--sqn", SET_1["sqn"], "--amf", SET_1["amf"], "--json").json
    assert [made[name] for name in ("res", "ck", "ik", "ak")] == [SET_1[name] for name in ("f2", "f3", "f4", "f5")]
    assert made["autn"] == SET_1["derived"]["autn"]
    assert SET_1["derived"]["auts"] in simaka("calc", "auts", *options, "--sqn", SET_1["sqn"]).out
    opened = simaka("calc", "auts", *options, "--auts", SET_1["derived"]["auts"], "--json").json
    assert opened["sqn_hex"] == SET_1["sqn"]
    assert simaka("calc", "auts", *options, "--auts", "00" * 14, "--json").status == 1


def test_calc_keys():
    case = load("eap_aka_prime_rfc9048")["cases"][1]
    options = [f"--{name}={case[name]}" for name in ("ck", "ik", "autn")]
    options += ["--identity", case["identity_text"], "--network-name", case["network_name_text"]]
    keys = simaka("calc", "keys", "--method", "aka-prime", *options, "--json").json
    assert keys == {name: case[name] for name in ("ck_prime", "ik_prime", "k_re", "k_encr", "k_aut", "msk", "emsk")}

    full, fast = (load("eap_sim_rfc4186")[name] for name in ("full_authentication", "fast_reauthentication"))
    options = [*(f"--kc={triplet['kc']}" for triplet in full["triplets"]), "--nonce-mt", full["nonce_mt"]]
    keys = simaka("calc", "keys", "--method", "sim", "--identity", full["identity_text"], *options, "--json").json
    assert keys == {name: full[name] for name in ("mk", "k_encr", "k_aut", "msk", "emsk")}
    options = ["--k-re", full["mk"], "--counter", 1, "--nonce-s", fast["nonce_s"], "--identity", fast["identity_text"]]
    assert simaka("calc", "keys", "--method", "sim", *options, "--json").json["msk"] == fast["msk"]


def test_calc_mip():
    keys = MipKeys(bytes(64), edition=MipEdition.EARLY)
    options = ["--nai", "u@r", "--apn", "ims", "--home-agent", "192.0.2.1", "--foreign-agent", "192.0.2.2"]
    shown = simaka("calc", "mip", "--emsk", "00" * 64, "--edition", "early", *options, "--json").json
    assert shown["spi"] == keys.spi(apn="ims")
    assert shown["mn_ha"] == keys.mn_ha(home_agent="192.0.2.1", nai="u@r", apn="ims").hex()
    assert shown["mn_fa"] == mn_fa_key(keys.fa_rk, foreign_agent="192.0.2.2", nai="u@r", apn="ims").hex()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["calc", "vector", "--k", K.hex()[:-1], "--opc", OPC.hex()], "32 hex digits, not 31"),
        (["calc", "vector", "--k", K.hex()], "either --opc or --op"),
        (["calc", "vector", *KEY_OPTIONS, K.hex()], "extra argument"),
        (["calc", "vector", *KEY_OPTIONS, "--sqn", "-1"], "SQN"),
        (["calc", "auts", *KEY_OPTIONS, "--rand", "00" * 16], "either --auts or --sqn"),
        (["calc", "keys", "--method", "aka", "--identity", "x", "--ck", K.hex()], "need --ik"),
        (["calc", "mip", "--emsk", "00" * 64, "--foreign-agent", "192.0.2.2"], "--nai"),
        (["serve", "--subscribers", "missing.csv", "--client", "127.0.0.1=s"], "cannot read missing.csv"),
        (["serve", "--subscribers", "missing.csv", "--client", K.hex()], "ADDRESS=SECRET"),
        (["auth", "--radius", "1812", "--secret", "s", "--method", "aka", *CARD_OPTIONS], "HOST:PORT"),
        (["nonsense"], "No such command"),
        ([], "Usage:"),
    ],
)
def test_wrong_use_is_status_2_and_repeats_no_key(arguments, cause):
    done = simaka(*arguments)
    assert (done.status, cause in done.err, K.hex()[:-1] in done.err) == (2, True, False)


@pytest.mark.parametrize(
    ("text", "address"),
    [("host", ("host", 1812)), ("host:9", ("host", 9)), ("[::1]:9", ("::1", 9)), ("::1", ("::1", 1812))],
)
def test_addresses(text, address):
    assert parse_address(text, 1812) == address


def test_note_on_the_realm_is_given_only_where_it_may_help(server):
    common = [*server.options, "--method", "aka", "--k", K.hex(), "--opc"]
    stranger = simaka(*common, OPC.hex(), "--imsi", "001019999999999")
    wrong_key = simaka(*common, K.hex(), "--imsi", IMSI)
    assert ["had no realm" in each.err for each in (stranger, wrong_key)] == [True, False]


def test_key_from_the_environment_is_named_when_it_lacks_its_opc(monkeypatch):
    monkeypatch.setenv("SIMAKA_K", K.hex())
    assert "for the key that is in SIMAKA_K" in simaka("calc", "vector").err


def test_server_says_when_it_makes_its_database(tmp_path):
    for is_new in (True, False):
        with node(tmp_path, str(tmp_path / "typo.db")) as running:
            assert ("does not exist, so it is made with no subscribers" in running.log()) == is_new
