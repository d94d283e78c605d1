"""Altering a message, and the keys that a test program may ask for."""

import pytest

from simaka import Method, Reason, Send, UsageError
from simaka import codec as c
from simaka.trace import Decoder
from support.lab import METHODS, each_aka, each_method, make_peer, make_server, milenage, succeeds


def pair(method, **options):
    logs = [], []
    return make_peer(method, key_log=logs[0].append, **options), make_server(key_log=logs[1].append, **options), logs


def run_altered(peer, server, alter):
    """`alter` gets each message of the method, with its sender's keys."""
    ue, aaa = peer.conversation(), server.conversation()

    def passed(packet, sender):
        return alter(c.Message(packet), sender.keys) if packet[4] in METHODS else packet

    step = aaa.start()
    while isinstance(step, Send):
        step = aaa.receive(passed(ue.receive(passed(step.packet, aaa)).packet, ue))
    return ue.receive(step.packet), step


def decoded(result, **keys):
    decoder = Decoder(**keys)
    for packet in (*result.packets, result.server.packet):
        decoder.add_eap(packet)
    (found,) = decoder.finish()
    return found


@each_method
def test_every_signed_message_can_be_changed_and_still_verifies(method):
    def add(message, keys):
        signed.append(c.AT_MAC in message)
        return message.replace(200, b"hi", keys) if signed[-1] else bytes(message)

    peer, server, _ = pair(method)
    for fast in (False, True):
        signed = []
        ours, theirs = run_altered(peer, server, add)
        assert (ours.keys.msk, theirs.fast, sum(signed)) == (theirs.keys.msk, fast, 4)
        assert theirs.extensions == b"\xc8\x01hi"


@each_aka
def test_wrong_res_under_a_valid_mac(method):
    def alter(message, keys):
        return message.replace(c.AT_RES, bytes(8), keys) if c.AT_RES in message else bytes(message)

    assert run_altered(*pair(method)[:2], alter)[1].reason == Reason.RES_INVALID


@each_method
def test_encrypted_attribute_is_changed_inside(method):
    def alter(message, keys):
        is_answer = (message.code, message.subtype) == (c.Code.RESPONSE, c.Subtype.REAUTHENTICATION)
        return message.replace(c.AT_COUNTER, 7, keys) if is_answer else bytes(message)

    peer, server, _ = pair(method)
    succeeds(peer, server)
    assert run_altered(peer, server, alter)[1].reason == Reason.COUNTER_INVALID


def test_replace_keeps_the_order_and_can_remove_and_malform():
    keys = c.MessageKeys(k_aut=bytes(16), k_encr=bytes(16))

    def built(*attributes):
        return c.build_message(c.Code.RESPONSE, 1, Method.AKA, c.Subtype.AKA_CHALLENGE, attributes, k_aut=keys.k_aut)

    message = c.Message(built(c.AT_RES(bytes(8)), c.AT_RESULT_IND()))
    assert message.replace(c.AT_RES, b"four", keys) == built(c.AT_RES(b"four"), c.AT_RESULT_IND())
    assert message.replace(c.AT_RES, None, keys) == built(c.AT_RESULT_IND())
    assert message.replace(c.AT_RES.number, b"\0\0", keys) == built(b"\3\1\0\0", c.AT_RESULT_IND())
    assert message.replace(c.AT_MAC, bytes(16)) == bytes(message)[:-16] + bytes(16)
    with pytest.raises(UsageError, match="needs the keys"):
        message.replace(c.AT_RES, b"four")
    assert repr(keys) == "MessageKeys()"


def test_keys_are_shown_only_under_a_key_log():
    for role in (make_peer(), make_server()):
        with pytest.raises(UsageError, match="key_log"):
            _ = role.conversation().keys
    assert [role.conversation().keys for role in pair(Method.AKA)[:2]] == [None, None]


@pytest.mark.parametrize("side", [0, 1], ids=["peer", "server"])
@pytest.mark.parametrize("forward_secrecy", ["off", "preferred"])
@each_method
def test_decoder_checks_each_run_alone_with_the_log(method, forward_secrecy, side):
    peer, server, logs = pair(method, forward_secrecy=forward_secrecy)
    for result in [succeeds(peer, server) for _ in range(2)]:
        found = decoded(result, key_log=logs[side])
        macs = [check.passed for shown in found.packets for check in shown.checks if check.name == "AT_MAC"]
        assert (found.ok, found.keys, macs) == (True, result.peer.keys, [True] * 4)
        assert found.forward_secret == result.peer.forward_secret


def test_log_adds_the_forward_secret_keys_to_what_the_card_shows():
    peer, server, logs = pair(Method.AKA_PRIME, forward_secrecy="required")
    result = succeeds(peer, server)
    assert decoded(result, algorithm=milenage()).keys is None
    assert decoded(result, key_log=logs[1][:1]).keys is None
    assert decoded(result, algorithm=milenage(), key_log=logs[0]).keys == result.peer.keys


def test_run_that_the_log_lacks_is_named():
    peer, server, logs = pair(Method.AKA)
    succeeds(peer, server)
    found = decoded(succeeds(make_peer(), make_server()), key_log=logs[0])
    assert (found.keys, found.notes) == (None, ["The key log has no line for this request."])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("EAP 1", "EAP 2", "reads version 1"),
        ("k_aut", "k_other", "lacks k_aut"),
        ("session_id=17", "session_id=19", "session_id is not"),
        ("k_encr=", "k_encr=00", "k_encr must be 32 hex digits"),
    ],
)
def test_bad_line_is_named_and_not_repeated(old, new, words):
    peer, server, (log, _) = pair(Method.AKA)
    succeeds(peer, server)
    with pytest.raises(UsageError, match=f"^line 3 of the key log: .*{words}") as caught:
        Decoder(key_log=["# Keys", log[0] + " later=00", log[0].replace(old, new)])
    assert log[0][-32:] not in str(caught.value)
