"""A conversation that is saved, and resumed by another server."""

import asyncio
import base64
import json
import re
from pathlib import Path

import pytest

from simaka import AsyncServer, Discard, Group, Method, ProtocolError, Reason, Send, Success, UsageError
from simaka import codec as c
from simaka.auc import PrimedVector, Refusal
from simaka.identity import KeyRing
from simaka.kdf import ck_ik_prime
from simaka.server import MemoryReauthStore, _saving
from simaka.server._conversation import Conversation
from simaka.server._run import Run, State
from support.lab import FAR_AHEAD, IMSI, CountingAuC, each_aka, each_method, make_card, make_peer, make_server

KEY, OTHER_KEY = bytes(range(32)), bytes(32)
STORED = Path(__file__).parents[1] / "stored" / "conversations-1.json"


class Farm:
    """Servers that share only what the manual says they must. Each packet meets a new one."""

    def __init__(self, source=None, **options):
        self.source = CountingAuC() if source is None else source
        self.options = {"state_key": KEY, "identities": KeyRing(), "store": MemoryReauthStore()} | options
        self.turns, self.states = [], set()

    def server(self, **options):
        return make_server(self.source, **self.options | options)

    def run(self, peer, **options):
        ue, aaa = peer.conversation(), self.server().conversation(**options)
        step = aaa.start()
        while isinstance(step, Send):
            self.turns.append((aaa.save(), ue.receive(step.packet).packet))
            aaa = self.server().resume(self.turns[-1][0])
            assert aaa.request == step.packet
            self.states.add(getattr(aaa._conversation._run, "state", None))
            step = aaa.receive(self.turns[-1][1])
        outcome = ue.receive(step.packet)
        assert getattr(outcome, "keys", None) == getattr(step, "keys", None)
        return step


def refusal(server, saved):
    with pytest.raises(ProtocolError) as caught:
        server.resume(saved)
    return caught.value.reason, str(caught.value)


@each_method
def test_every_state_can_be_resumed(method):
    farm, peer = Farm(max_reauths=1), make_peer(method)
    results = [farm.run(peer) for _ in range(3)]
    assert [(each.fast, each.identity[1:16] == IMSI.encode()) for each in results] == [(0, 1), (1, 0), (0, 0)]
    assert len(farm.source.requests) == 2
    farm.options["authorize"] = lambda applicant: Refusal(Reason.BARRED, "unpaid")
    failure = farm.run(peer)
    assert (failure.reason, failure.message, failure.imsi, failure.fast) == (Reason.BARRED, "unpaid", IMSI, True)
    assert farm.states == {None, *State}


@each_aka
def test_resynchronisation(method):
    assert Farm().run(make_peer(method, card=make_card(sqn=FAR_AHEAD))).resynchronised


@each_method
def test_nak_after_an_anonymous_identity(method):
    assert Farm().run(make_peer(method, outer_identity="anonymous@example.org")).method == method


def test_forward_secrecy_with_a_change_of_group():
    farm = Farm(forward_secrecy="required")
    peer = make_peer(forward_secrecy="required", groups=[Group.P256])
    assert [farm.run(peer).forward_secret for _ in range(2)] == [True, True]
    assert len(farm.source.requests) == 1


def test_network_name_of_the_run_is_saved():
    assert Farm().run(make_peer(), network_name="HRPD").network_name == "HRPD"


def test_primed_vector_and_refusal_are_saved():
    class Hss(CountingAuC):
        def fetch(self, request):
            if request.imsi != IMSI:
                return Refusal(Reason.UNKNOWN_SUBSCRIBER, "not ours")
            vector, name = super().fetch(request), request.network_name
            ck, ik = ck_ik_prime(ck=vector.ck, ik=vector.ik, network_name=name, autn=vector.autn)
            return PrimedVector(
                rand=vector.rand, autn=vector.autn, xres=vector.xres, ck_prime=ck, ik_prime=ik, network_name=name
            )

    assert isinstance(Farm(Hss()).run(make_peer()), Success)
    assert Farm(Hss()).run(make_peer(permanent_identity="6001019999999999")).message == "not ours"


def test_every_field_is_saved_or_made_anew():
    """A field that is added to a run must be added to the format too."""
    named = set(re.findall(r"\w+", Path(_saving.__file__).read_text()))
    assert {*Run.__slots__, *Conversation.__slots__} - named == {"_backend"}


@each_method
def test_state_fits_a_cookie_and_shows_no_secret(method):
    lines = []
    farm = Farm(key_log=lines.append, forward_secrecy="preferred")
    farm.run(make_peer(method, permanent_identity=f"{dict(zip(Method, '106', strict=True))[method]}{IMSI}@{'r' * 236}"))
    secrets = [bytes.fromhex(each) for each in re.findall(r"(?:k_\w+|msk)=(\w+)", lines[0])]
    for saved, _ in farm.turns:
        assert re.fullmatch(rb"1\.[\w-]{1,3998}", saved)
        assert not [each for each in (*secrets, IMSI.encode()) if each in base64.urlsafe_b64decode(saved[2:] + b"==")]


def test_identity_that_would_not_fit_is_an_error():
    aaa = Farm().server().conversation()
    aaa.start(b"x" * 3000)
    with pytest.raises(ProtocolError, match="exceeds 4000 bytes"):
        aaa.save()


def test_any_change_to_a_state_is_refused():
    farm = Farm()
    farm.run(make_peer())
    server, saved = farm.server(), farm.turns[2][0]
    for at in range(len(saved)):
        other = b"B" if saved[at] == ord("A") else b"A"
        assert refusal(server, saved[:at] + other + saved[at + 1 :])[0] == Reason.STATE_INVALID
        assert refusal(server, saved[:at])[0] == Reason.STATE_INVALID
    assert "altered or cut short" in refusal(server, saved[:100] + saved[104:])[1]
    assert "format version 2" in refusal(server, b"2" + saved[1:])[1]
    assert "not one that `save` returned" in refusal(server, "é" * 100)[1]
    assert "not one that `save` returned" in refusal(server, saved + b"AAAA" * 1000)[1]
    assert server.resume(saved.decode()).request


def test_spare_bits_of_the_last_character_count_too():
    server, alphabet = Farm().server(), b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
    for name in ("a", "ab", "abc"):
        saved = server.conversation(network_name=name).save()
        assert "altered" in refusal(server, saved[:-1] + bytes([alphabet[alphabet.index(saved[-1]) ^ 1]]))[1]


def test_state_expires_from_the_first_save_of_its_run():
    now = [1000.0]
    server = Farm(clock=lambda: now[0], state_lifetime=30).server()
    aaa = server.conversation()
    aaa.start(make_peer().conversation().identity)
    saved = aaa.save()
    now[0] += 29
    saved = server.resume(saved).save()
    now[0] += 1
    assert refusal(server, saved) == (Reason.STATE_EXPIRED, "the saved state expired 0 s ago")


@pytest.mark.parametrize(("delay", "reason"), [(29, None), (30, Reason.STATE_EXPIRED)])
def test_state_that_expires_after_it_was_resumed_does_not_succeed(delay, reason):
    """`spend` may forget a name at its expiry, so its consent means nothing from then on."""

    def slow_spend(name, expires):
        now[0] += delay
        return True

    now = [1000.0]
    farm = Farm(clock=lambda: now[0], state_lifetime=30)
    farm.run(make_peer())
    saved, response = farm.turns[-1]
    assert getattr(farm.server(spend=slow_spend).resume(saved).receive(response), "reason", None) == reason


def test_spend_object_is_used_although_it_is_empty():
    class Ledger(list):
        def __call__(self, name, expires):
            self.append(name)
            return True

    ledger = Ledger()
    assert isinstance(Farm(spend=ledger).run(make_peer()), Success)
    assert len(ledger) == 1


def test_keys_can_be_rotated():
    farm = Farm()
    old = farm.server().conversation().save()
    new = farm.server(state_key=[OTHER_KEY, KEY]).resume(old).save()
    farm.server(state_key=OTHER_KEY).resume(new)
    assert "a state key that this server does not have" in refusal(farm.server(), new)[1]


def test_method_that_the_server_no_longer_runs_is_refused():
    farm = Farm()
    farm.run(make_peer(Method.AKA))
    assert "does not run" in refusal(farm.server(methods=[Method.AKA_PRIME]), farm.turns[2][0])[1]


@pytest.mark.parametrize("result_indications", [False, True])
@each_method
def test_replay_of_any_state_is_no_second_success(method, result_indications):
    spent = {}
    farm = Farm(spend=lambda name, expires: spent.setdefault(name, mark := object()) is mark)
    assert isinstance(farm.run(make_peer(method, result_indications=result_indications)), Success)
    for first in range(2, len(farm.turns)):
        aaa = farm.server().resume(farm.turns[first][0])
        steps = [aaa.receive(response) for _, response in farm.turns[first:]]
        assert (steps[-1].reason, steps[-1].packet[0]) == (Reason.STATE_REPLAYED, c.Code.FAILURE)
    assert len(farm.options["store"]) == 1


def test_without_spend_each_server_object_admits_a_state_once():
    farm = Farm()
    farm.run(make_peer())
    server, (saved, response) = farm.server(), farm.turns[-1]
    assert isinstance(server.resume(saved).receive(response), Success)
    assert server.resume(saved).receive(response).reason == Reason.STATE_REPLAYED


def test_original_and_its_copy_have_one_success_between_them():
    server, ue = Farm(identity_round=False).server(), make_peer(result_indications=False).conversation()
    aaa = server.conversation()
    response = ue.receive(aaa.start(ue.identity).packet).packet
    assert isinstance(server.resume(aaa.save()).receive(response), Success)
    assert aaa.receive(response).reason == Reason.STATE_REPLAYED
    with pytest.raises(UsageError, match="is over"):
        aaa.save()


def test_discarded_packet_leaves_the_state_usable():
    farm = Farm()
    farm.run(make_peer())
    aaa = farm.server().resume(farm.turns[-1][0])
    assert isinstance(aaa.receive(farm.turns[1][1]), Discard)
    assert isinstance(farm.server().resume(aaa.save()).receive(farm.turns[-1][1]), Success)


def test_async_server_resumes_and_awaits_spend_and_authorize():
    async def spend(name, expires):
        return False

    async def authorize(applicant):
        seen.append(applicant.imsi)

    farm, seen = Farm(), []
    farm.run(make_peer(result_indications=False))
    saved, response = farm.turns[-1]
    aaa = AsyncServer(farm.source, state_key=KEY, spend=spend).resume(saved, authorize=authorize)
    assert (asyncio.run(aaa.receive(response)).reason, seen) == (Reason.STATE_REPLAYED, [IMSI])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"state_key": bytes(16)}, "32 bytes"),
        ({"state_key": "0" * 32}, "bytes"),
        ({"state_key": []}, "a list of 1 to 16"),
        ({"state_key": [KEY] * 17}, "a list of 1 to 16"),
        ({"state_key": KEY, "state_lifetime": 0}, "more than 0"),
        ({"spend": print}, "need a state_key"),
    ],
)
def test_wrong_options(options, words):
    with pytest.raises(UsageError, match=words):
        make_server(**options)


def test_saving_needs_a_key():
    with pytest.raises(UsageError, match="state_key"):
        make_server().conversation().save()


@pytest.mark.parametrize("sample", json.loads(STORED.read_text()), ids=lambda sample: sample["name"])
def test_version_1_of_the_format_still_opens(sample):
    """The samples never change. Each was saved at time 0, and has the responses that lead on to its success."""
    aaa = make_server(state_key=KEY, clock=lambda: 1, forward_secrecy="preferred").resume(sample["saved"])
    steps = [aaa.receive(bytes.fromhex(each)) for each in sample["responses"]]
    assert steps[-1].keys.msk.hex() == sample["msk"]
