import subprocess
from contextlib import contextmanager

import pytest

from simaka import Method, UnreachableError
from simaka.card import CardError, open_pcsc
from simaka.identity import Scheme, Suci, SuciPrivateKey
from support import pcsc
from support import scripted_card as s
from support.commands import example, simaka
from support.hostap import eapol_test, hostapd
from support.lab import AKA_METHODS, FAR_AHEAD, IMSI, METHODS, OPTION, SECRET, make_server
from support.serving import SIMAKA, radius_thread

pytestmark = pytest.mark.interop


@contextmanager
def other_program(*, exclusive=False):
    from smartcard import scard

    _, context = scard.SCardEstablishContext(scard.SCARD_SCOPE_USER)
    share = scard.SCARD_SHARE_EXCLUSIVE if exclusive else scard.SCARD_SHARE_SHARED
    result, handle, _ = scard.SCardConnect(context, pcsc.readers()[0].name, share, scard.SCARD_PROTOCOL_T0)
    assert result == 0
    yield scard, handle
    scard.SCardDisconnect(handle, scard.SCARD_LEAVE_CARD)
    scard.SCardReleaseContext(context)


def one_line(*arguments):
    done = simaka("card", "info", *arguments)
    assert (done.status, done.err.count("\n")) == (3, 1)
    return done.err


@pytest.mark.parametrize(("method", "profile"), [*((method, "t0") for method in METHODS), (Method.SIM, "2g")])
def test_eapol_test_reads_the_emulator(method, profile):
    with (
        hostapd() as server,
        pcsc.pcscd(),
        pcsc.inserted("--pin", "1234", "--profile", profile, "--sqn", hex(FAR_AHEAD)),
    ):
        done = eapol_test(server.port, method, settings='pcsc=""\npin="1234"')
        assert done.passed, done.log[-4000:]
        assert server.auc.resyncs == (method in AKA_METHODS)


@pytest.mark.parametrize(("method", "profile"), [*zip(METHODS, ["t0", "t1", "t0"], strict=True), (Method.SIM, "2g")])
def test_auth_with_a_reader(method, profile):
    with (
        hostapd() as server,
        pcsc.pcscd(),
        pcsc.inserted("--pin", "1234", "--profile", profile, "--sqn", hex(FAR_AHEAD)),
    ):
        radius = "--radius", f"127.0.0.1:{server.port}", "--secret", SECRET, "--method", OPTION[method]
        done = simaka("auth", *radius, "--reader", 0, "--pin", "1234", "--reauth", 1, "--json")
    runs = [(run["ok"], run["kind"], run["resynchronised"]) for run in done.json["authentications"]]
    assert runs == [(True, "full", method in AKA_METHODS), (True, "fast", False)]


def test_reader_by_number_name_or_presence():
    with pcsc.pcscd(), pcsc.inserted():
        listed = simaka("card", "list", "--json").json
        assert [(reader["number"], reader["atr"]) for reader in listed] == [(0, "3b80801fc7d8"), (1, None)]
        for reader in (0, None, "virtual", listed[0]["name"]):
            with open_pcsc(reader) as card:
                assert card.imsi == IMSI
        assert "no such reader; there are 0: Virtual PCD" in one_line("--reader", "Gemalto")
        assert "no card in the reader" in one_line("--reader", 1)
        with other_program(exclusive=True):
            assert "in use by another program" in one_line("--reader", 0)


def test_no_daemon_and_no_reader():
    pcsc.private_folder()
    assert "start pcscd" in one_line("--reader", 0)
    with pcsc.pcscd(with_reader=False):
        assert "there is no card reader" in one_line("--reader", 0)


def test_another_program_selects_and_resets_and_then_the_card_is_pulled_out():
    with pcsc.pcscd():
        with pcsc.inserted("--pin", "1234"):
            card = open_pcsc(0, pin="1234")
            assert card.run_gsm(s.RAND).kc == s.KC
            with other_program() as (scard, handle):
                assert scard.SCardTransmit(handle, scard.SCARD_PCI_T0, [0, 0xA4, 0, 0x0C, 2, 0x3F, 0]) == [0, [0x90, 0]]
                assert card.run_gsm(s.RAND).kc == s.KC
                reset = scard.SCARD_SHARE_SHARED, scard.SCARD_PROTOCOL_T0, scard.SCARD_RESET_CARD
                assert scard.SCardReconnect(handle, *reset)[0] == 0
            assert card.run_gsm(s.RAND).kc == s.KC
        with card, pytest.raises(UnreachableError, match="pulled out"):
            card.run_gsm(s.RAND)


def test_example_of_the_docs():
    with pcsc.pcscd(), pcsc.inserted("--pin", "1234"):
        assert example("cards.md")["peer"].conversation().identity.startswith(b"600101")


def test_card_that_is_put_back_works_again_and_another_is_noticed():
    first, second = s.ScriptedCard(locked=True), s.ScriptedCard(locked=True)
    with pcsc.pcscd():
        with pcsc.Slot(first):
            card = open_pcsc(0, pin="1234")
            assert card.run_gsm(s.RAND).kc == s.KC
        with card:
            with pcsc.Slot(first):  # The program did not notice that it was away.
                assert card.run_gsm(s.RAND).kc == s.KC
            with pytest.raises(UnreachableError, match="pulled out"):
                card.run_gsm(s.RAND)
            with pcsc.Slot(second):
                for _ in range(2):
                    with pytest.raises(CardError, match="another card"):
                        card.run_gsm(s.RAND)
            with pcsc.Slot(first):
                assert card.run_gsm(s.RAND).kc == s.KC
    assert (second.pins, [apdu for apdu in second.sent if apdu[1] == 0x88]) == ([], [])


def test_card_that_stops_answering_is_reset():
    with pcsc.pcscd(), pcsc.Slot(s.ScriptedCard(locked=True)) as slot, open_pcsc(0, pin="1234") as card:
        assert card.run_gsm(s.RAND).kc == s.KC
        slot.mute, resets = True, slot.resets
        assert card.run_gsm(s.RAND).kc == s.KC
        assert slot.resets > resets


def test_service_that_restarts():
    link = s.ScriptedCard()
    with pcsc.pcscd(), pcsc.Slot(link):
        card = open_pcsc(0)
    with card, pcsc.pcscd(), pcsc.Slot(link):
        assert card.run_gsm(s.RAND).kc == s.KC


def test_protocol_for_a_card_that_offers_one_that_it_does_not_speak():
    with pcsc.pcscd(), pcsc.Slot(s.ScriptedCard(), atr="3b80800101"):
        assert simaka("card", "info", "--reader", 0).status == 1
        assert simaka("card", "info", "--reader", 0, "--protocol", "t0", "--json").json["imsi"] == "262036123456789"


def test_other_programs_have_the_card_while_the_pin_is_typed():
    def typing(_):
        command = [*SIMAKA, "card", "auth", "--reader", "0", "--rand", s.RAND.hex(), "--json"]
        seen.append(subprocess.run(command, capture_output=True, text=True, timeout=20, stdin=subprocess.DEVNULL))
        return "1234"

    seen = []
    with pcsc.pcscd(), pcsc.inserted("--pin", "1234"), open_pcsc(0, pin=typing) as card:
        assert card.imsi == IMSI
    assert "needs its PIN" in seen[0].stderr


@pytest.mark.parametrize("inside", [[], ["--makes-suci"]])
def test_suci_and_mnc_length_on_the_command_line(inside):
    key = SuciPrivateKey(Scheme.B, bytes(range(1, 33)), key_id=7)
    options = "--suci", "b", "--key-id", "7", "--home-key", key.public_key().key.hex()
    with pcsc.pcscd(), pcsc.inserted(*options, *inside), radius_thread(make_server(reveal=[key])) as server:
        auth = (
            "auth",
            "--radius",
            f"127.0.0.1:{server.port}",
            "--secret",
            SECRET,
            "--method",
            "aka-prime",
            "--reader",
            0,
        )
        assert simaka(*auth, "--suci", "card", "--mnc-length", 2).status == 0
        assert "own scheme is b" in simaka(*auth, "--suci", "a").err
        assert Suci.parse(simaka("card", "info", "--reader", 0, "--json").json["suci"]).reveal([key]) == IMSI
    assert server.results[0].identity.startswith(b"type0.rid0.schid2.hnkey7.")


def test_mnc_length_on_the_command_line_for_a_card_that_does_not_say():
    link = s.ScriptedCard()
    link.files[s.USIM, "6fad"] = bytes(3)
    with pcsc.pcscd(), pcsc.Slot(link):
        told = [simaka("card", "info", "--reader", 0, "--json", *option).json for option in ([], ["--mnc-length", 3])]
    assert [each.get("mnc_length") for each in told] == [None, 3]


def test_another_program_reads_the_usual_files_of_the_emulator():
    def status(apdu):
        return bytes(scard.SCardTransmit(handle, scard.SCARD_PCI_T0, list(bytes.fromhex(apdu)))[1][-2:]).hex()

    with pcsc.pcscd(), pcsc.inserted(), other_program() as (scard, handle):
        assert status("00a4040c07a0000000871002") == "9000"
        for fid in ("6f08", "6f09", "6f31", "6f5b", "6f5c", "6f73", "6f78", "6f7b", "6f7e", "6fc4"):  # TS 31.102 4.2
            assert (status(f"00a4000c02{fid}"), status("00b0000001")) == ("9000", "9000"), fid
        assert [status(f"a0a4000002{fid}")[:2] for fid in ("3f00", "7f20")] == ["9f", "9f"]
        for fid in ("6f05", "6f20", "6f31", "6f74", "6f78", "6f7b", "6f7e", "6fae"):  # TS 51.011 10.3
            assert (status(f"a0a4000002{fid}")[:2], status("a0b0000001")) == ("9f", "9000"), fid
