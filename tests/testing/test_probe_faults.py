"""The probe finds faults, and reports them."""

import json
import sys
from xml.etree import ElementTree

import pytest

from simaka import Discard, Method, Milenage, Peer, SimakaError, UsageError
from simaka.codec import AT_RES, Message
from simaka.testing import CannotProbe, PeerProbe, RadiusListener, ServerProbe, Verdict
from support.commands import simaka
from support.lab import (
    CARD_OPTIONS,
    FAR_AHEAD,
    SECRET,
    CountingCard,
    each_method,
    make_card,
    make_peer,
    make_server,
    milenage,
)
from support.serving import SIMAKA, radius_thread


class Wrapped:
    """A side that works in plain bytes, and has its own idea of some packets."""

    def __init__(self, side, receive):
        self.side, self.handle = side, receive

    def conversation(self):
        self.inner, self.msk = self.side.conversation(), None
        return self

    def receive(self, packet):
        step = self.handle(self, packet)
        self.msk = step.keys.msk if hasattr(step, "keys") else self.msk
        return step.packet


def failed(report):
    return {each.case.name: each.breach for each in report.failures}


def test_server_that_does_not_verify_the_mac_is_caught(monkeypatch):
    def receive(side, packet):
        with monkeypatch.context() as patch:
            patch.setattr(Message, "verify", lambda *_: None)
            return side.inner.receive(packet)

    report = ServerProbe(Wrapped(make_server(), receive), make_card(), Method.SIM).run(["sres-wrong", "nonce-short"])
    assert (failed(report), report.ok) == ({"sres-wrong": True}, False)
    assert report.summary.endswith("gave a success that it should not have, in: sres-wrong.")


def test_server_that_compares_only_as_much_res_as_it_gets_is_caught():
    class Card(CountingCard):
        def authenticate(self, rand, autn):
            self.res = milenage().f2345(rand)[0]
            return super().authenticate(rand, autn)

    def receive(side, packet):
        if packet[4:6] == b"\x17\x01" and packet[8:12] == b"\x03\x02\x00\x20" and card.res[:4] == packet[12:16]:
            packet = Message(packet).replace(AT_RES, card.res, side.inner.keys)
        return side.inner.receive(packet)

    card = Card("001010000000001", milenage(), mnc_length=2)
    report = ServerProbe(Wrapped(make_server(key_log=len), receive), card, Method.AKA).run()
    assert failed(report) == {"res-short": True}


def gullible(side, packet):
    step = side.inner.receive(packet)
    if packet[0] == 3 and isinstance(step, Discard):
        side.msk = bytes(64)
    return step


@each_method
def test_peer_that_takes_any_success_is_caught(method):
    probe = PeerProbe(Wrapped(make_peer(method), gullible), milenage(), method)
    assert failed(probe.run()) == {case.name: True for case in probe.cases if case.name.startswith("success-")}


def test_silence_is_told_from_a_refusal():
    def receive(side, packet):
        step = side.inner.receive(packet)
        return Discard(None, "") if step.packet[4:6] == b"\x17\x0c" else step

    (quiet,) = ServerProbe(Wrapped(make_server(), receive), make_card(), Method.AKA).run(["res-wrong"]).results
    (plain,) = ServerProbe(make_server(), make_card(), Method.AKA).run(["res-wrong"]).results
    assert (quiet.verdict, quiet.came, quiet.breach) == (Verdict.FAIL, "silence", False)
    assert (plain.verdict, plain.came) == (Verdict.PASS, "EAP-Request/AKA-Notification 16384, then EAP-Failure")


def test_case_after_which_the_server_is_dead_fails_and_ends_the_run():
    def receive(side, packet):
        dead.extend([1] * (packet[0] == 0x63))
        return Discard(None, "") if dead else side.inner.receive(packet)

    dead = []
    probe = ServerProbe(Wrapped(make_server(identity_round=False), receive), make_card(), Method.AKA)
    report = probe.run(
        ["res-wrong", "identity-asked-again", "result-indication-not-offered", "code-unknown", "pseudonym"]
    )
    assert [each.verdict for each in report.results] == ["pass", "fail", "not-applicable", "fail"]
    assert report.results[-1].came.endswith("after that, a plain authentication fails: silence")
    assert "1 cases were not run" in str(report)

    document = json.loads(json.dumps(report.as_json()))
    assert [document[key] for key in ("ok", "passed", "failed", "not_run")] == [False, 1, 2, ["pseudonym"]]
    assert [document["cases"][0][key] for key in ("name", "clause", "level")] == ["res-wrong", "RFC 4187 3", "MUST"]
    suite = ElementTree.fromstring(report.as_junit())[0]
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == ["5", "1", "1", "2"]
    assert [[each.tag for each in test] for test in suite] == [[], ["skipped"], ["skipped"], ["failure"], ["error"]]


def test_wrong_key_is_named_before_any_case():
    peer = Peer(CountingCard("001010000000001", Milenage(k=bytes(16), opc=bytes(16))))
    with pytest.raises(CannotProbe, match="Authentication-Reject"):
        PeerProbe(peer, milenage(), Method.AKA).run()
    with pytest.raises(CannotProbe, match="whose AUTN the card refuses"):
        ServerProbe(make_server(), peer._policy.card, Method.AKA).run()


def test_count_of_authentications_is_known_first_and_is_a_limit():
    card = make_card(sqn=FAR_AHEAD)
    probe = ServerProbe(make_server(forward_secrecy="preferred"), card, Method.AKA_PRIME)
    count = probe.authentications()
    assert card.uses == 0
    probe.run()
    assert count - 2 <= card.uses <= count

    card = make_card()
    with pytest.raises(SimakaError, match="the 5 authentications"):
        ServerProbe(make_server(), card, Method.AKA, limit=5).run()
    assert card.uses == 5


@pytest.mark.parametrize(("name", "why"), [("sres-wrong", "for an EAP-AKA server"), ("radius-padding", "this carrier")])
def test_unknown_case_is_refused(name, why):
    with pytest.raises(UsageError, match=why):
        ServerProbe(make_server(), make_card(), Method.AKA).run([name])


def probe(*arguments, method="aka"):
    return simaka("probe", "--secret", SECRET, "--method", method, *CARD_OPTIONS, "--timeout", 30, *arguments)


def test_command_runs_one_case_and_writes_it_as_a_capture(tmp_path):
    with radius_thread(make_server()) as server:
        files = ["--pcap", tmp_path / "one.pcap", "--junit", tmp_path / "one.xml"]
        done = probe("--radius", f"127.0.0.1:{server.port}", "--case", "res-wrong", *files)
    assert (done.status, done.out.split()[:3]) == (0, ["pass", "res-wrong", "MUST"])
    assert ElementTree.parse(tmp_path / "one.xml").find("testsuite/testcase").get("name") == "res-wrong"
    decoded = simaka("decode", tmp_path / "one.pcap").out
    assert (decoded.count("Response/AKA-Challenge"), "Failure" in decoded, "Success" in decoded) == (1, True, False)


def test_exit_status_is_1_only_for_a_must(monkeypatch):
    with radius_thread(make_server(identity_round=False)) as server:
        where = ["--radius", f"127.0.0.1:{server.port}", "--json", "--case"]
        should = probe(*where, "identity-asked-again")
        monkeypatch.setattr(Message, "verify", lambda *_: None)
        must = probe(*where, "mac-wrong-in-challenge")
    assert (should.status, should.json["failed"], should.json["ok"]) == (0, 1, True)
    assert (must.status, must.json["breaches"]) == (1, ["mac-wrong-in-challenge"])


def test_server_with_another_secret_is_unreachable():
    with radius_thread(make_server(), clients={"127.0.0.1": "another"}) as server:
        done = probe("--radius", f"127.0.0.1:{server.port}", "--timeout", 0.1)
    assert (done.status, "is the secret right" in done.err) == (3, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give one of"),
        (["--listen", "127.0.0.1:0", "--sctp"], "--sctp does not go with --listen"),
        (["--listen", "127.0.0.1:0", "--success-text", "x"], "needs a command"),
        (["--listen", "127.0.0.1:0", "--run", "'"], "not closed"),
        (["--listen", "127.0.0.1:0", "--run", "/nonexistent/peer", "--case", "nak"], "cannot run /nonexistent/peer"),
        (["--listen", "127.0.0.1:0", "--case", "res-wrong"], "no case 'res-wrong'"),
        (["--listen", "127.0.0.1:0", "--timeout", "0"], "more than 0 seconds"),
    ],
)
def test_wrong_use(arguments, message):
    done = probe(*arguments)
    assert (done.status, message in done.err) == (2, True), done.err


def test_list_needs_no_other_side():
    listed = probe("--listen", "127.0.0.1:0", "--list", "--json", method="sim").json
    assert {"name": "one-rand", "level": "MUST", "clause": "RFC 4186 6.3.1"}.items() <= next(
        each for each in listed if each["name"] == "one-rand"
    ).items()


def test_command_starts_the_peer_for_each_case():
    peer = [*SIMAKA, "auth", "--radius", "127.0.0.1:{port}", "--secret", SECRET, "--method", "aka", *CARD_OPTIONS]
    cases = ["--case", "success-canned", "--case", "fast-reauthentication"]
    done = probe("--listen", "127.0.0.1:0", "--run", " ".join([*peer, "--reauth", "{reauths}"]), *cases, "--json")
    assert (done.status, done.json["passed"]) == (0, 2)


TRUSTING = f"""
import sys
from simaka import *
from simaka.radius import RadiusClient
card = SoftCard("001010000000001", Milenage(k=bytes(16), opc=bytes(16)))
result = RadiusClient("127.0.0.1", int(sys.argv[1]), secret="{SECRET}").authenticate(Peer(card).conversation())
print("connected" if result.reply.code == 2 else "refused")
sys.exit(int(sys.argv[2]) or result.reply.code != 2)
"""


@pytest.mark.parametrize(("status", "text"), [("0", None), ("7", "connected")])
def test_program_that_trusts_any_accept_is_caught(status, text):
    command, algorithm = [sys.executable, "-c", TRUSTING, "{port}", status], Milenage(k=bytes(16), opc=bytes(16))
    with RadiusListener(port=0, secret=SECRET, command=command, success_text=text, timeout=30, silence=30) as listener:
        assert failed(PeerProbe(listener, algorithm, Method.AKA).run(["success-canned"])) == {"success-canned": True}


def test_command_tries_a_policy_that_it_is_told_of():
    with radius_thread(make_server(forward_secrecy="preferred")) as server:
        where = ["--radius", f"127.0.0.1:{server.port}", "--secret", SECRET, "--method", "aka-prime", *CARD_OPTIONS]
        done = simaka("probe", *where, "--policy", "requires-forward-secrecy", "--case", "forward-secrecy-required")
    assert done.status == 1
    assert "FAIL  forward-secrecy-required" in done.out
