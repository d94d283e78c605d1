from functools import reduce

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simaka import SoftCard
from simaka.algorithms import Comp128
from simaka.card import Emulator, SmartCard
from support import scripted_card as s
from support.lab import IMSI, K, make_card

SELECT_USIM = "00a4040c07a0000000871002"
RIGHT, WRONG = "002000010831323334ffffffff", "002000010839393939ffffffff"


def play(emulator, *script):
    """Each step is a command, a space, and the answer that the standard asks for."""
    commands = [step.split()[0] for step in script]
    assert [f"{each} {emulator.transmit(bytes.fromhex(each)).hex()}" for each in commands] == list(script)


def test_files_under_t0():
    play(
        Emulator(make_card()),
        "00b0000001 6986",
        "00a4000c022fe2 9000",
        "00b0000000 6c0a",
        "00b000000a 980001000000000010f89000",
        "00b0000a01 6b00",
        "00b2010440 6981",
        "00d6000001ff 6d00",
        "00a4000c026f07 6a82",
        f"{SELECT_USIM} 9000",
        "00a4080c047fff6f07 9000",
        "00b0000009 0809101000000000109000",
        "00a40004026fad 611b",
        "00c00000ff 6c1b",
        "00c0000004 621982026117",
        "00a4000c022f00 6a82",
        "00c0000004 6f00",
        "00a400 6700",
        "ffca000000 6e00",
    )


def test_t1_returns_data_at_once():
    emulator = Emulator(make_card(), profile="t1")
    play(emulator, f"{SELECT_USIM} 9000", f"008800801110{s.RAND.hex()}00 04{s.SRES.hex()}08{s.KC.hex()}9000")


def test_pin_counter_outlasts_a_reset_and_blocks():
    emulator = Emulator(make_card(), pin="1234")
    gsm = f"008800801110{s.RAND.hex()}"
    play(emulator, f"{SELECT_USIM} 9000", f"{gsm} 6982", "0020000100 63c3", f"{WRONG} 63c2", f"{RIGHT} 9000")
    play(emulator, f"{gsm} 610e", f"{WRONG} 63c2")
    emulator.reset()
    play(emulator, f"{gsm} 6985", f"{WRONG} 63c1", f"{WRONG} 63c0", f"{RIGHT} 6983", "0020008100 6a88")
    assert emulator.tries_left == 0


def test_2g_profile():
    play(
        Emulator(make_card(), profile="2g", pin="1234"),
        "00a40004023f00 6e00",
        "a0a40000022f00 9404",
        "a0a40000027f20 9f16",
        f"a088000010{s.RAND.hex()} 9804",
        f"a0{WRONG[2:]} 9804",
        f"a0{RIGHT[2:]} 9000",
        f"a088000010{s.RAND.hex()} 9f0c",
        f"a0c000000c {s.SRES.hex()}{s.KC.hex()}9000",
    )


def test_each_channel_has_its_own_selection():
    play(
        Emulator(make_card()),
        "01a4000c023f00 6881",
        "0070000001 019000",
        f"01{SELECT_USIM[2:]} 9000",
        "00a4000c026f07 6a82",
        "01a4000c026f07 9000",
        "0070800100 9000",
        "01b0000009 6881",
    )


@pytest.mark.parametrize("profile", ["t0", "t1"])
def test_atr_has_its_check_byte(profile):
    assert reduce(int.__xor__, Emulator(make_card(), profile=profile).atr[1:]) == 0


def test_isim_follows_from_the_imsi():
    card = SmartCard(Emulator(make_card()))
    assert card.impi == f"{IMSI}@ims.mnc001.mcc001.3gppnetwork.org"
    assert SmartCard(Emulator(make_card(mnc_length=None))).impi is None


def test_card_with_a_2g_algorithm_is_a_sim():
    card = SmartCard(Emulator(SoftCard(IMSI, Comp128(k=K, version=1))))
    assert (card.is_usim, card.run_gsm(s.RAND).sres.hex()) == (False, "27c443ca")  # vectors/comp128.json


HEADS = st.tuples(
    st.sampled_from([0, 1, 0x40, 0x80, 0xA0]),
    st.sampled_from([0x20, 0x70, 0x88, 0xA4, 0xB0, 0xB2, 0xC0, 0xF2]),
    *[st.sampled_from([0, 1, 3, 4, 8, 9, 0x0C, 0x80, 0x81])] * 2,
).map(bytes)
BODIES = st.sampled_from(["3f00", "7f20", "7fff", "2f00", "6f07", "7f206fad", "a0"]).map(bytes.fromhex)


@given(st.sampled_from(["t0", "t1", "2g"]), st.lists(st.tuples(HEADS, BODIES | st.binary(max_size=40))))
def test_any_command_gets_a_status_word(profile, commands):
    emulator = Emulator(make_card(), profile=profile)
    for head, body in commands:
        for apdu in (head + body, head + bytes([len(body)]) + body):
            assert emulator.transmit(apdu)[-2] >> 4 in (6, 9)


# The identifiers, least sizes and short identifiers of the mandatory files: TS 31.102 4.2 and TS 51.011 10.3.
USIM_FILES = "6f07:9:7 6f08:33:8 6f09:33:9 6f31:1:18 6f38:1:4 6f78:2:6 6f7b:12:13 6f7e:11:11 6fad:4:3 6f73:14:12"
USIM_FILES += " 6f5b:6:15 6f5c:3:16 6fc4:46:0"
GSM_FILES = "6f05:1 6f07:9 6f20:9 6f31:1 6f38:2 6f74:16 6f78:2 6f7b:12 6f7e:11 6fad:3 6fae:1"
GSM_FILES += " 6f30:24 6f3e:1 6f46:17 6f60:40"  # These are optional, and pySim-read prints them.


def test_usim_has_its_mandatory_files():
    card = Emulator(make_card(), profile="t1")

    def data(apdu):
        answer = card.transmit(bytes.fromhex(apdu))
        assert answer[-2:] == b"\x90\x00", apdu
        return answer[:-2]

    data("00a4040c07a0000000871002")
    for fid, size, short_id in (each.split(":") for each in USIM_FILES.split()):
        by_short_id = data(f"00b0{0x80 + int(short_id):02x}0000") if int(short_id) else None
        data(f"00a4000c02{fid}")
        assert len(data("00b0000000")) >= int(size)
        assert by_short_id in (None, data("00b0000000"))
    assert (data("00b2010c00")[:2], data("00b201bc00")[:1]) == (b"\x11\xf2", b"\x80")  # EF_ECC and EF_ARR


@pytest.mark.parametrize("profile", ["t0", "2g"])
def test_df_gsm_has_its_mandatory_files(profile):
    card = Emulator(make_card(), profile=profile)
    card.transmit(bytes.fromhex("a0a40000027f20"))
    for fid, size in (each.split(":") for each in GSM_FILES.split()):
        assert card.transmit(bytes.fromhex(f"a0a4000002{fid}"))[0] == 0x9F
        assert card.transmit(bytes.fromhex(f"a0b00000{int(size):02x}"))[int(size) :] == b"\x90\x00"
