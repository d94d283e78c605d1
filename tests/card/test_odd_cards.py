"""Cards that depart from the standards as deployed ones do. Each case runs in this process, and through pcscd."""

from contextlib import ExitStack

import pytest

from simaka import Method, Peer, UsageError
from simaka.card import Authenticated, CardError, Emulator, PinError, SmartCard, open_pcsc
from simaka.identity import Scheme, SuciPrivateKey
from support import pcsc
from support import scripted_card as s
from support.lab import IMSI, make_card, make_server, succeeds
from support.scripted_card import AUTN, RAND, ScriptedCard, ScriptedSim, h

ACCEPTED = Authenticated(res=s.RES, ck=s.CK, ik=s.IK)
# TS 33.501 C.4.3
HOME_KEY = SuciPrivateKey(Scheme.A, h("c53c22208b61860b06c62e5406a7b330c2b577aa5558981510d128247d38bd1d"), key_id=30)
PUBLIC_KEY = "5a8d38864820197c3394b92613b20b91633cbd897119273bf8e4a6f4eec0a650"
OUTPUT = "b2e92f836055a255837debf850b528997ce0201cb82adfe4be1f587d07d8457d" + "cb02352410" + "cddd9e730ef3fa87"


@pytest.fixture(scope="module")
def daemon():
    with pcsc.pcscd():
        yield


@pytest.fixture(params=["direct", pytest.param("pcscd", marks=pytest.mark.interop)])
def opened(request):
    if request.param == "direct":
        yield SmartCard
        return
    request.getfixturevalue("daemon")
    with ExitStack() as stack:

        def through_pcscd(link, **options):
            stack.close()
            stack.enter_context(pcsc.Slot(link))
            return stack.enter_context(open_pcsc(0, **options))

        yield through_pcscd


def locked(denial, **options):
    link = ScriptedCard(locked=True, **options)
    link.denial = denial
    return link


@pytest.mark.parametrize("denial", ["6900", "6f00"])
def test_locked_card_is_unlocked_whatever_its_refusal(opened, denial):
    link = locked(denial)
    card = opened(link, pin="1234")
    assert (card.services, card.authenticate(RAND, AUTN), link.pins) == ({1, 3, 27, 38}, ACCEPTED, [s.PIN])


def test_wrong_pin_goes_to_such_a_card_only_once(opened):
    card = opened(link := locked("6900"), pin="9999")
    for _ in range(2):
        with pytest.raises(PinError):
            card.run_gsm(RAND)
    assert len(link.pins) == 1


@pytest.mark.parametrize("denial", ["6900", "6982"])
def test_card_whose_pin_is_disabled_never_gets_one(opened, denial):
    link = locked(denial, template="900100830101")
    with pytest.raises(CardError, match=denial):
        opened(link, pin="1234").authenticate(RAND, AUTN)
    assert link.pins == []


def test_sim_whose_pin_is_disabled_never_gets_one(opened):
    link = ScriptedSim(locked=True)
    link.overrides = {"a0a40000027f20": lambda _: disabled(link)}
    with pytest.raises(CardError, match="9804"):
        opened(link, pin="1234").run_gsm(RAND)
    assert link.pins == []


def disabled(link):
    link.application = "7f20"
    return h("000000007f20020000000000099100160400838a838a9000")


@pytest.mark.parametrize("answer", ["6581", "6a83"])
def test_unreadable_record_of_ef_dir_hides_no_other(opened, answer):
    link = ScriptedCard()
    link.overrides = {"00b20204": answer}
    card = opened(link)
    assert (card.authenticate(RAND, AUTN), card.impi) == (ACCEPTED, s.IMPI)
    assert [warning[:43] for warning in card.warnings] == ["the card refused to read record 2 of EF_DIR"]


@pytest.mark.parametrize("answer", ["9000", "6a86", "6130"])
def test_application_without_its_fcp(opened, answer):
    def select(apdu):
        link.application = apdu[5:].hex() if answer != "6a86" else None
        link.waiting = b""
        return h(answer)

    link = ScriptedCard(locked=True)
    link.overrides = {"00a40404": select}
    assert opened(link, pin="1234").authenticate(RAND, AUTN) == ACCEPTED


def test_isim_that_cannot_be_selected_is_absent(opened):
    link = ScriptedCard()
    link.overrides = {f"00a404{p2}0c{s.ISIM}": "6999" for p2 in ("04", "0c")}
    card = opened(link)
    assert (card.impi, card.domain, card.imsi) == (None, None, "262036123456789")
    assert "counts as absent" in card.warnings[0]
    with pytest.raises(CardError, match="no isim in EF_DIR that can be selected"):
        opened(link, application="isim")


def test_mnc_length_for_a_card_that_does_not_say(opened):
    link = ScriptedCard()
    link.files[s.USIM, "6fad"] = bytes(3)
    assert Peer(opened(link, mnc_length=2)).conversation().identity.endswith(b"@wlan.mnc003.mcc262.3gppnetwork.org")


def with_services(*numbers):
    link = ScriptedCard(locked=True)
    link.files[s.USIM, "6f38"] = sum(1 << number - 1 for number in numbers).to_bytes(18, "little")
    return link


def test_suci_from_get_identity(opened):
    link = with_services(124, 125)
    link.overrides = {"8078000100": "6c37", "8078000137": f"a135 01 722410 76f8 01 1e {OUTPUT} 9000"}
    suci = opened(link, pin="1234").suci()
    assert (str(suci), suci.reveal([HOME_KEY])) == (f"suci-0-274-012-678-1-30-{OUTPUT}", "274012001002086")


def test_suci_from_the_first_scheme_in_the_cards_file_that_we_have(opened):
    link = with_services(124)
    keys = f"80011b 8101aa 80011e 8120{PUBLIC_KEY}"
    link.files |= {(s.USIM, "4f07"): h(f"a006 0c01 0102 0000 a12b {keys} ffff"), (s.USIM, "4f0a"): h("71ff0000")}
    suci = opened(link, pin="1234").suci()
    assert (str(suci)[:22], suci.reveal([HOME_KEY])) == ("suci-0-262-03-17-1-30-", "262036123456789")


def test_missing_key_does_not_fall_back_on_the_null_scheme():
    link = with_services(124)
    link.files |= {(s.USIM, "4f07"): h("a004 0101 0000"), (s.USIM, "4f0a"): h("f0ff0000")}
    with pytest.raises(CardError, match="no key number 1"):
        SmartCard(link, pin="1234").suci()
    with pytest.raises(CardError, match="lacks service 124"):
        SmartCard(ScriptedCard()).suci()


@pytest.mark.parametrize("name", ["5G:NSWO", "5G:mnc001.mcc001.3gppnetwork.org"])
@pytest.mark.parametrize("makes_suci", [False, True])
def test_emulator_plays_both_ways_to_a_suci(opened, makes_suci, name):
    card = opened(Emulator(make_card(), pin="1234", suci_key=HOME_KEY.public_key(), makes_suci=makes_suci), pin="1234")
    result = succeeds(Peer(card, conceal=card, network_name=name), make_server(reveal=[HOME_KEY], network_name=name))
    assert (result.server.imsi, result.server.method, 125 in card.services) == (IMSI, Method.AKA_PRIME, makes_suci)
    assert not [packet for packet in result.packets if IMSI[5:].encode() in packet]
    assert result.packets[1][5:].partition(b"@")[2].startswith(b"5gc-nswo." if name == "5G:NSWO" else b"5gc.")


def test_emulator_needs_a_key_to_make_a_suci():
    with pytest.raises(UsageError, match="home network's key"):
        Emulator(make_card(), makes_suci=True)


def test_pin_is_asked_for_outside_the_transaction():
    link, depths = ScriptedCard(locked=True), []
    assert SmartCard(link, pin=lambda _: depths.append(link.depth) or "1234").imsi
    assert depths == [0]
