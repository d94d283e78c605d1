import time
from contextlib import contextmanager

import pytest

from simaka import UnreachableError
from simaka.card import Authenticated, CardError, Emulator, PinError, open_modem
from support import scripted_card as s
from support.lab import IMSI, make_card
from support.modem import Modem, on_pty
from support.scripted_card import AUTN, RAND, ScriptedCard, ScriptedSim

ACCEPTED = Authenticated(res=s.RES, ck=s.CK, ik=s.IK)


def names(modem):
    return {command[3:7] for command in modem.commands} - {""}


@pytest.mark.parametrize("style", ["61", "9000"])
@pytest.mark.parametrize("habits", [{}, {"echo": False, "noise": False}, {"bare": True}, {"channels": False}], ids=str)
def test_echo_unsolicited_lines_and_opaque_sessions(habits, style):
    modem = Modem(ScriptedCard(style, locked=True), **habits)
    with on_pty(modem) as device, open_modem(device, pin="1234") as card:
        assert (card.imsi, card.impi, card.authenticate(RAND, AUTN)) == ("262036123456789", s.IMPI, ACCEPTED)
    assert ("CGLA" in names(modem)) == modem.channels
    assert modem.sessions == {}
    assert all(command == command.upper() for command in modem.commands)


def test_csim_alone_when_told():
    modem = Modem(ScriptedCard())
    with on_pty(modem) as device, open_modem(device, logical_channel=False) as card:
        assert card.authenticate(RAND, AUTN) == ACCEPTED
    assert names(modem) == {"CSIM"}


def test_channel_when_told():
    modem, refused = Modem(ScriptedCard(), channels=False), pytest.raises(CardError, match="CCHO: operation not")
    with on_pty(modem) as device, open_modem(device, logical_channel=True) as card, refused:
        card.run_gsm(RAND)


def test_modem_without_csim():
    modem = Modem(Emulator(make_card(), pin="1234"), csim=False, channels="real")
    with on_pty(modem) as device, open_modem(device, pin="1234") as card:
        assert (card.imsi, card.iccid[:2], card.run_gsm(RAND).kc) == (IMSI, "89", s.KC)
    assert modem.sessions == {}


def test_2g_sim():
    with on_pty(Modem(ScriptedSim())) as device, open_modem(device) as card:
        assert card.run_gsm(RAND).sres == s.SRES


def test_lost_channel_is_opened_again():
    modem = Modem(ScriptedCard())
    with on_pty(modem) as device, open_modem(device) as card:
        assert card.imsi
        modem.sessions.clear()
        assert card.authenticate(RAND, AUTN) == ACCEPTED


@pytest.mark.parametrize(
    ("answer", "error", "message"),
    [
        ("ERROR", CardError, r"refused AT\+CSIM$"),
        ("+CME ERROR: 13", CardError, "SIM failure"),
        ("+CME ERROR: odd \x1b[2J", CardError, r"odd \\x1b"),
        ("+CME ERROR: 10", UnreachableError, "no card"),
        ("+CME ERROR: SIM not inserted", UnreachableError, "no card"),
        ("OK", CardError, "holds no data"),
        ('+CSIM: 6,"9000"\r\nOK', CardError, "length"),
        ('+CSIM: 2,"90"\r\nOK', CardError, "no status word"),
        ("x" * 3000, UnreachableError, r"did not answer AT\+CSIM within 0.3 s"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_errors_become_ours(answer, error, message):
    modem = Modem(ScriptedCard(), channels=False)
    modem.answers = {"AT+CSIM": f"\r\n{answer}\r\n"}
    with on_pty(modem) as device, pytest.raises(error, match=message):
        open_modem(device, timeout=0.3)


def test_late_answer_is_not_taken_for_the_next_one():
    modem = Modem(ScriptedCard())

    def late():
        modem.answers = {}
        time.sleep(0.6)
        return '\r\n+CGLA: 4,"6F00"\r\n\r\nOK\r\n'

    with on_pty(modem) as device, open_modem(device, timeout=0.5) as card:
        modem.answers = {"AT+CGLA": late}
        with pytest.raises(UnreachableError):
            card.authenticate(RAND, AUTN)
        assert card.authenticate(RAND, AUTN) == ACCEPTED


def test_error_does_not_repeat_the_pin():
    modem = Modem(ScriptedCard(locked=True), channels=False)
    modem.answers = {'AT+CSIM=26,"0020': "\r\nERROR\r\n"}
    with on_pty(modem) as device, open_modem(device, pin="1234") as card, pytest.raises(CardError) as raised:
        card.run_gsm(RAND)
    assert str(raised.value) == "the modem refused AT+CPIN: operation not allowed"


def test_missing_device(tmp_path):
    with pytest.raises(UnreachableError, match="cannot use"):
        open_modem(str(tmp_path / "ttyUSB9"))


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("handle", ["{:016X}", '"{:x}"', "{:016d}"])
def test_handle_is_given_back_as_it_came(handle, bare):
    modem = Modem(ScriptedCard(), bare=bare)
    modem.handle = handle
    with on_pty(modem) as device, open_modem(device, logical_channel=True) as card:
        assert card.authenticate(RAND, AUTN) == ACCEPTED
    assert modem.sessions == {}


def test_csim_where_a_channel_opens_and_cgla_is_refused():
    modem = Modem(ScriptedCard(locked=True))
    modem.cgla = False
    with on_pty(modem) as device, open_modem(device, pin="1234") as card:
        assert [card.authenticate(RAND, AUTN) for _ in range(2)] == [ACCEPTED] * 2
    assert (modem.sessions, sum("CCHO" in command for command in modem.commands)) == ({}, 1)


@pytest.mark.parametrize("by", ["modem", "card"])
def test_channel_whose_fcp_is_withheld(by):
    modem = Modem(ScriptedCard(locked=True))
    if by == "modem":
        modem.answers = {f'AT+CGLA={modem.next_session + n},10,"80F2': "\r\nERROR\r\n" for n in range(20)}
    else:
        modem.card.overrides = {"80f2": "6d00"}
    with on_pty(modem) as device, open_modem(device, pin="1234", logical_channel=True) as card:
        assert card.authenticate(RAND, AUTN) == ACCEPTED


def test_isim_to_which_no_channel_opens_does_not_cost_the_usim_its_channel():
    modem = Modem(ScriptedCard())
    modem.card.overrides = {f"00a404040c{s.ISIM}": "6a82"}
    with on_pty(modem) as device, open_modem(device) as card:
        assert (card.imsi, card.impi, card.authenticate(RAND, AUTN)) == ("262036123456789", None, ACCEPTED)
        assert modem.commands[-1].startswith("AT+CGLA")


def keeping(kind=ScriptedCard, keeps=(0, 8), tries=3, **habits):
    modem = Modem(kind(locked=True, tries=tries))
    vars(modem).update(habits, keeps=keeps)
    return modem


HABITS = [
    {},
    {"keeps": (8,)},
    {"kind": ScriptedSim},
    {"counter": "AT+QPINC", "refusal": "ERROR"},
    {"shows_locked_card": False},
]


@pytest.mark.parametrize("habits", HABITS, ids=str)
def test_cpin_where_the_modem_keeps_verify(habits):
    modem = keeping(**habits)
    with on_pty(modem) as device, open_modem(device, pin="1234") as card:
        assert card.run_gsm(RAND).kc == s.KC
    assert (modem.card.pins, modem.commands.count('AT+CPIN="1234"')) == ([s.PIN], 1)


@pytest.mark.parametrize("habits", HABITS, ids=str)
def test_wrong_pin_goes_through_cpin_only_once(habits):
    modem = keeping(**habits)
    with on_pty(modem) as device:
        for message in ("wrong; 2 tries", "refused this PIN before"):
            with pytest.raises(PinError, match=message), open_modem(device, pin="9876") as card:
                card.run_gsm(RAND)
    assert modem.card.tries == 2


@pytest.mark.parametrize(
    ("habits", "message"), [({"tries": 1}, "1 try is left"), ({"counter": "none"}, "does not say")]
)
def test_cpin_spares_the_last_try(habits, message):
    modem = keeping(**habits)
    with on_pty(modem) as device, open_modem(device, pin="1234") as card, pytest.raises(PinError, match=message):
        card.run_gsm(RAND)
    assert modem.card.pins == []


def test_pin_that_reached_the_card_behind_an_error_is_not_repeated_with_cpin():
    modem = Modem(ScriptedCard(locked=True), channels=False)
    modem.answers = {'AT+CSIM=26,"0020': lambda: modem.card.verify(b"", b"9999") and "\r\nERROR\r\n"}
    with on_pty(modem) as device, open_modem(device, pin="9999") as card, pytest.raises(PinError, match="2 tries"):
        card.run_gsm(RAND)
    assert "CPIN" not in names(modem)


@pytest.mark.parametrize("busy", ["14", "SIM busy"])
def test_busy_card_is_waited_for_but_not_for_ever(busy):
    def twice():
        if len(modem.commands) >= 3:
            modem.answers = {}
        return f"\r\n+CME ERROR: {busy}\r\n"

    modem = Modem(ScriptedCard())
    modem.answers = {"AT+C": twice}
    with on_pty(modem) as device:
        with open_modem(device) as card:
            assert card.authenticate(RAND, AUTN) == ACCEPTED
        modem.answers = {"AT+C": f"\r\n+CME ERROR: {busy}\r\n"}
        with pytest.raises(UnreachableError, match="still busy after 1 s"):
            open_modem(device, timeout=1)


def refusing_authenticate_on_channels(**habits):
    modem = Modem(Emulator(make_card()), channels="real", **habits)
    modem.answers = {f'AT+CGLA={modem.next_session + n},44,"0088': "\r\nERROR\r\n" for n in range(20)}
    return modem


def test_csim_where_a_channel_carries_all_but_authenticate():
    modem = refusing_authenticate_on_channels()
    with on_pty(modem) as device, open_modem(device) as card:
        assert (card.imsi, card.run_gsm(RAND).kc) == (IMSI, s.KC)
    assert modem.sessions == {}


@pytest.mark.parametrize(("habits", "options"), [({"csim": False}, {}), ({}, {"logical_channel": True})])
def test_channel_that_refuses_authenticate_is_kept_where_csim_is_no_choice(habits, options):
    modem = refusing_authenticate_on_channels(**habits)
    with on_pty(modem) as device, open_modem(device, **options) as card:
        with pytest.raises(UnreachableError, match=r"refused AT\+CGLA"):
            card.run_gsm(RAND)
        assert card.imsi == IMSI
        assert modem.commands[-1].startswith("AT+CGLA")


def test_channel_that_is_lost_time_after_time_is_not_given_up():
    modem = Modem(ScriptedCard())
    with on_pty(modem) as device, open_modem(device) as card:
        for _ in range(4):
            assert card.authenticate(RAND, AUTN) == ACCEPTED
            assert modem.commands[-1].startswith("AT+CGLA")
            modem.sessions.clear()


def test_other_card_with_the_same_pin_is_noticed_once_the_modem_shows_it():
    modem = keeping(shows_locked_card=False)
    first, second = modem.card, ScriptedCard(locked=True)
    with on_pty(modem) as device, open_modem(device, pin="1234") as card:
        assert card.run_gsm(RAND).kc == s.KC
        modem.card = second
        for _ in range(2):
            with pytest.raises(CardError, match="another card"):
                card.run_gsm(RAND)
        first.reset()
        modem.card = first
        assert card.run_gsm(RAND).kc == s.KC
    assert [apdu for apdu in second.sent if apdu[1] == 0x88] == []


def test_modem_that_is_unplugged_and_comes_back(tmp_path):
    device, first = tmp_path / "ttyUSB2", ScriptedCard()

    @contextmanager
    def plugged_in(link):
        with on_pty(Modem(link)) as terminal:
            device.symlink_to(terminal)
            yield
            device.unlink()

    with plugged_in(first):
        card = open_modem(str(device))
        assert card.run_gsm(RAND).kc == s.KC
    with card:
        for _ in range(2):
            with pytest.raises(UnreachableError, match="cannot use"):
                card.run_gsm(RAND)
        with plugged_in(first):
            assert card.run_gsm(RAND).kc == s.KC
        with plugged_in(first):  # The program did not notice that it was away.
            assert card.run_gsm(RAND).kc == s.KC
        with plugged_in(ScriptedCard()), pytest.raises(CardError, match="another card"):
            card.run_gsm(RAND)
