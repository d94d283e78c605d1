"""The inputs of tests/field/, through the command line."""

from pathlib import Path

import pytest

from support.commands import simaka

FIELD = Path(__file__).parents[1] / "field"
IMSI, K, OPC = (FIELD / "keys.csv").read_text().splitlines()[1].split(",")
MSKS = {
    "aka": "d7399138eacfcc245d7843b79d050981",
    "akaprime": "30b733dad7c9b3a84ec31611127ba402",
    "sim": "f5f83705572055032a59cbc5a80bc33d",
}
"""The first 16 bytes of each, as hostapd logged it."""


def decoded(name, *options):
    (file,) = FIELD.glob(f"{name}*")
    done = simaka("decode", file, "--subscribers", FIELD / "keys.csv", "--show-keys", "--json", *options)
    (conversation,) = done.json["authentications"]
    return conversation, done.json["warnings"], file.stem.rpartition("-")[2]


@pytest.mark.parametrize(
    "name", ["eapol-1", "dup-1", "sctp-1", "tunnel-1", "5g-1", "wifi-1", "text-1", "text-3", "text-5"]
)
def test_one_accepted_conversation_with_the_msk_that_hostapd_logged(name):
    conversation, warnings, run = decoded(name)
    assert (conversation["ok"], conversation["msk"][:32], warnings) == (True, MSKS[run], [])
    assert [each["repeats"] for each in conversation["packets"]] == [0] * (5 if name == "5g-1" else 6)


def test_packet_that_is_cut_short_is_named_and_the_others_are_all_there():
    conversation, warnings, _ = decoded("joined-1")
    assert ([each["cut"] for each in conversation["packets"]].count(False), conversation["ok"]) == (5, True)
    assert warnings == ["line 4 has 100 of the 184 bytes of a packet"]
    assert conversation["packets"][3]["checks"][0]["passed"]


def test_log_that_cuts_its_lines_is_named():
    conversation, warnings, _ = decoded("cut-1")
    assert [len(each["data"]) // 2 for each in conversation["packets"]] == [28, 12, 28, 32, 28, 4]
    assert (conversation["ok"], conversation["imsi"], "the log cuts packets at 32 bytes" in warnings[-1]) == (
        True,
        IMSI,
        True,
    )


def test_identity_without_its_method_digit_is_a_whole_imsi():
    conversation, _, _ = decoded("nai-1")
    assert (conversation["imsi"], "lacks its method digit" in conversation["notes"][0]) == (IMSI, True)


def test_bare_autn_verifies_or_is_diagnosed():
    rand, autn = (FIELD / "autn-1.txt").read_text().split()[1::2]

    def calc(*keys, values=(rand, autn)):
        done = simaka("calc", "autn", "--rand", values[0], "--autn", values[1], *keys, "--json")
        return done.status, done.json["sqn"], [each["mistake"] for each in done.json["diagnoses"]]

    assert calc("--k", K, "--opc", OPC) == (0, 0x1020, [])
    assert calc("--k", K, "--op", OPC) == (1, 0x1020, ["op-as-opc"])
    assert calc("--k", OPC, "--opc", K) == (1, 0x1020, ["k-opc-swapped"])
    assert calc("--k", K, "--opc", OPC, values=(autn, rand)) == (1, None, ["rand-autn-swapped"])
    assert calc("--k", K, "--opc", K) == (1, None, [])
    text = simaka("calc", "autn", "--rand", rand, "--autn", autn, "--k", K, "--op", OPC).out
    assert all(each in text for each in ("verify with that value as OPc", "0x1020", "8000"))


def test_op_given_as_opc_is_named_as_op():
    made = simaka("calc", "vector", "--k", K, "--op", OPC, "--json").json
    done = simaka("calc", "autn", "--rand", made["rand"], "--autn", made["autn"], "--k", K, "--opc", OPC)
    assert "verify with that value as OP (--op)" in done.out
