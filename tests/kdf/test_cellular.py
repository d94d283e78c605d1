"""The keys of LTE and 5G-AKA, in the library and in `calc`. tests/selftest runs all the figures."""

import pytest

from simaka import UsageError
from simaka._selftest._figures import load
from simaka.kdf import aka_5g_keys, decode_plmn, encode_plmn, k_asme
from support.commands import simaka

LTE = load("kasme_ts33401")["cases"][1]
FIVE_G = load("aka_5g_ts33501")["cases"][2]
GOOD = {"ck": bytes(16), "ik": bytes(16), "res": bytes(8), "rand": bytes(16), "autn": bytes(16), "network_name": "5G:x"}


def options(case, *names):
    figures = case["input"] | case["published"] | case["computed_here_only"]
    return [word for name in names for word in (f"--{name}", f"0x{figures[name]}")]


# The order of the digits is that of TS 33.401 figure A.2-1.
@pytest.mark.parametrize(
    ("mcc", "mnc", "coded"), [("123", "45", "21f354"), ("123", "456", "216354"), ("001", "001", "001100")]
)
def test_plmn_in_both_directions(mcc, mnc, coded):
    assert encode_plmn(mcc=mcc, mnc=mnc).hex() == coded
    assert decode_plmn(bytes.fromhex(coded)) == (mcc, mnc)
    for text in (f"{mcc}-{mnc}", f"0x{coded}"):
        printed = simaka("calc", "plmn", text, "--json").json
        assert (printed["mcc"], printed["mnc"], printed["plmn"]) == (mcc, mnc, coded)


@pytest.mark.parametrize("coded", [b"\xff\xff\xff", b"\x00\xa1\x10", b"\x00\xf1\xf0", b"00101", "00f110"])
def test_what_is_no_coded_plmn_is_refused(coded):
    with pytest.raises(UsageError, match="PLMN"):
        k_asme(ck=bytes(16), ik=bytes(16), autn=bytes(16), plmn=coded)


@pytest.mark.parametrize(("mcc", "mnc"), [(1, 1), ("01", "01"), ("001", "1"), ("001", "0f")])
def test_what_is_no_mcc_and_mnc_is_refused(mcc, mnc):
    with pytest.raises(UsageError, match="three digits"):
        encode_plmn(mcc=mcc, mnc=mnc)


@pytest.mark.parametrize(("name", "value"), [*((name, b"") for name in GOOD), ("res", bytes(3)), ("res", bytes(17))])
def test_5g_aka_names_an_argument_of_the_wrong_length(name, value):
    with pytest.raises(UsageError, match=f"(?i){name.replace('_', ' ')} must be"):
        aka_5g_keys(**GOOD | {name: value})


def test_keys_are_not_in_the_repr():
    assert repr(aka_5g_keys(**GOOD)) == "Aka5gKeys()"


@pytest.mark.parametrize("network", [("--plmn", "001-01"), ("--network-name", FIVE_G["input"]["snn"])])
@pytest.mark.parametrize("words", ["vector k opc rand sqn amf", "aka ck ik res rand autn"])
def test_calc_prints_the_keys_of_5g_aka(words, network):
    command, *names = words.split()
    done = simaka("calc", command, *options(FIVE_G, *names), *network, "--json")
    assert (FIVE_G["published"].items() <= done.json.items(), done.err) == (True, "")


@pytest.mark.parametrize("words", ["vector k opc rand sqn", "aka ck ik autn"])
def test_calc_prints_k_asme(words):
    command, *names = words.split()
    assert LTE["published"]["k_asme"] in simaka("calc", command, *options(LTE, *names), "--plmn", "02f859").out


def test_calc_warns_of_a_clear_separation_bit():
    vector = "calc", "vector", *options(LTE, "k", "opc"), "--amf", "0000"
    assert "separation bit" in simaka(*vector, "--plmn", "001-01").err
    assert simaka(*vector, "--network-name", "WLAN").err == ""


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "give --plmn"),
        (["--plmn", "310410"], "as MCC-MNC"),
        (["--plmn", "0xffffff"], "decimal digits"),
        (["--plmn", "001-01", "--res", "00000000"], "both --res and --rand"),
        (["--network-name", "5G:x"], "both --res and --rand"),
    ],
)
def test_calc_names_what_is_missing(words, cause):
    done = simaka("calc", "aka", *options(LTE, "ck", "ik", "autn"), *words)
    assert (done.status, cause in done.err) == (2, True)


def test_calc_gives_a_2g_algorithm_no_cellular_keys():
    done = simaka("calc", "vector", *options(LTE, "k"), "--algorithm", "comp128v1", "--plmn", "001-01")
    assert (done.status, "2G SIM" in done.err) == (2, True)
