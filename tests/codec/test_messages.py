import hmac

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simaka import Method, ProtocolError, Reason, UsageError
from simaka import codec as c
from simaka._base._crypto import aes_cbc
from simaka._selftest._figures import load
from simaka.codec import Code, Message, Subtype
from simaka.codec._attributes import KNOWN
from simaka.codec._table import MESSAGE_KINDS

KEY = bytes(16)


def sized(*sizes):
    return st.sampled_from(sizes).flatmap(lambda size: st.binary(min_size=size, max_size=size))


SHORTS, NAMES = st.integers(0, 0xFFFF), st.binary(max_size=60)
CONTENTS = {
    **dict.fromkeys([c.AT_RAND, c.AT_AUTN, c.AT_NONCE_MT, c.AT_NONCE_S, c.AT_MAC, c.AT_IV, c.AT_ENCR_DATA], sized(16)),
    **dict.fromkeys([c.AT_SELECTED_VERSION, c.AT_COUNTER, c.AT_CLIENT_ERROR_CODE, c.AT_KDF], SHORTS),
    **dict.fromkeys([c.AT_IDENTITY, c.AT_KDF_INPUT, c.AT_NEXT_PSEUDONYM, c.AT_NEXT_REAUTH_ID], NAMES),
    **dict.fromkeys([c.AT_ANY_ID_REQ, c.AT_FULLAUTH_ID_REQ, c.AT_PERMANENT_ID_REQ], sized(0)),
    **dict.fromkeys([c.AT_COUNTER_TOO_SMALL, c.AT_RESULT_IND], sized(0)),
    c.AT_NOTIFICATION: st.integers(0, 0x3FFF),
    c.AT_RES: sized(*range(4, 17)),
    c.AT_AUTS: sized(14),
    c.AT_PADDING: st.sampled_from([4, 8, 12]),
    c.AT_VERSION_LIST: st.lists(SHORTS, min_size=1, max_size=9).map(tuple),
    c.AT_CHECKCODE: sized(0, 20, 32),
    c.AT_BIDDING: st.booleans(),
}
SAMPLES = {1: bytes(16), 3: bytes(8), 4: bytes(14), 6: 4, 15: (1,), 136: True, 12: 0, 16: 1, 19: 1, 22: 0, 24: 1}
SAMPLES |= dict.fromkeys([2, 7, 11, 21, 129, 130], bytes(16))
each_kind = pytest.mark.parametrize("kind", MESSAGE_KINDS.values(), ids=lambda kind: kind.name)


def sample(number):
    return KNOWN[number](SAMPLES.get(number, b""))


def fullest(kind):
    """Every attribute that the message may have at once."""
    return [number for number in kind.clear.allowed if number not in (10, 17)]


def build(kind, attributes):
    return c.build_message(kind.code, 1, kind.method, kind.subtype, attributes)


def sealed(kind, hidden, strict=False):
    clear = [sample(number) for number in fullest(kind) if number not in (129, 130)]
    return Message(build(kind, [*clear, c.encrypt(hidden, k_encr=KEY, iv=KEY)]), strict=strict)


@given(st.sampled_from(list(MESSAGE_KINDS.values())), st.data())
def test_round_trip_in_any_order_with_unknown_attributes(kind, data):
    contents = {KNOWN[number]: data.draw(CONTENTS[KNOWN[number]]) for number in fullest(kind)}
    unknown = data.draw(st.lists(st.builds(c.Attribute, st.integers(200, 255), sized(2, 6, 1018)), max_size=3))
    encoded = data.draw(st.permutations([*(at(content) for at, content in contents.items()), *map(bytes, unknown)]))
    packet = build(kind, encoded)
    message = Message(packet + data.draw(st.binary(max_size=4)))
    assert {at: message[at] for at in contents} == contents
    assert [bytes(each) for each in message] == encoded
    assert bytes(message) == build(kind, map(bytes, message)) == packet
    assert all(packet[each.offset] == each.type for each in message)


@given(st.sampled_from([kind for kind in MESSAGE_KINDS.values() if kind.encrypted.allowed]), st.data())
def test_encrypted_round_trip(kind, data):
    contents = {KNOWN[number]: data.draw(CONTENTS[KNOWN[number]]) for number in kind.encrypted.allowed if number != 6}
    hidden = sealed(kind, [at(content) for at, content in contents.items()]).decrypt(KEY)
    assert {at: hidden[at] for at in contents} == contents


@given(st.sampled_from(list(MESSAGE_KINDS.values())), st.binary(max_size=80))
def test_any_bytes_parse_or_raise_our_error(kind, body):
    packet = build(kind, [body])
    try:
        parsed = bytes(Message(packet))
    except ProtocolError as error:
        parsed = packet if 0 <= (error.offset or 0) <= len(packet) else None
    assert parsed == packet


@each_kind
def test_negative_cases_from_the_table(kind):
    full, rules = fullest(kind), kind.clear
    cases = [([n for n in full if n != missing], "missing") for missing in rules.required]
    cases += [([*full, twice], "repeated") for twice in full if twice not in rules.repeatable]
    cases += [([*full, other], "not allowed") for other in rules.known - rules.allowed.keys()]
    cases += [([*full, alien], "not skippable") for alien in KNOWN.keys() - rules.known if alien < 128]
    for numbers, cause in cases:
        with pytest.raises(ProtocolError, match=cause):
            Message(build(kind, map(sample, numbers)), strict=True)
    aliens = [number for number in KNOWN.keys() - rules.known if number >= 128]
    assert [each.type for each in Message(build(kind, map(sample, full + aliens)))] == full + aliens


@pytest.mark.parametrize("kind", [k for k in MESSAGE_KINDS.values() if k.encrypted.allowed], ids=lambda kind: kind.name)
def test_negative_cases_from_the_table_inside_encr_data(kind):
    rules = kind.encrypted
    full = [number for number in rules.allowed if number != 6]
    cases = [([n for n in full if n != missing], "missing") for missing in rules.required]
    cases += [([*full, twice], "repeated") for twice in full]
    cases += [([*full, other], "not allowed") for other in rules.known - rules.allowed.keys()]
    for numbers, cause in cases:
        with pytest.raises(ProtocolError, match=f"AT_ENCR_DATA.*{cause}"):
            sealed(kind, map(sample, numbers), strict=True).decrypt(KEY)


@each_kind
def test_only_skippable_attributes_are_passed_over_where_they_are_out_of_place(kind):
    for other in kind.clear.known - kind.clear.allowed.keys():
        packet = build(kind, map(sample, [*fullest(kind), other]))
        if other < 128:
            with pytest.raises(ProtocolError, match="not allowed"):
                Message(packet)
        else:
            assert (KNOWN[other] in Message(packet), list(Message(packet))[-1].type) == (False, other)


def test_table_has_the_messages_of_the_rfcs():
    assert [sum(kind.method == method for kind in MESSAGE_KINDS.values()) for method in Method] == [9, 11, 11]
    assert set(CONTENTS) == set(KNOWN.values())


@pytest.mark.parametrize(
    ("head", "body", "cause"),
    [
        ("021705", "0e020005 41424344", "states a length of 5"),
        ("021705", "0e020005 41424344 c8010000", "states a length of 5"),
        ("021705", "0e000000", "length 0"),
        ("021705", "0e010000 c8000000", "length 0"),
        ("021705", "0e020000", "past the end"),
        ("021705", "0e010000 c8", "multiple of 4"),
        ("021705", "0e010000 7f010000", "not skippable"),
        ("021701", "03030008 0000000000000000", "in bits"),
        ("021701", "03020018 00000000", "in bits"),
        ("021701", "03030021 0000000000000000", "in bits"),
        ("021701", "03060088" + "00" * 20, "in bits"),
        ("021701", "03020040 00000000", "states a length of 8"),
        ("021704", "04050000" + "00" * 16, "instead of 14"),
        ("02170e", "16020000 00000000", "instead of 2"),
        ("01120a", "0f010000", "16-bit"),
        ("01120a", "0f020003 00010000", "16-bit"),
        ("011705", "", "0 identity requests"),
        ("011705", "0d010000 0a010000", "2 identity requests"),
        ("011705", "0d020000 00000000", "cannot hold"),
        ("011701", "01090000" + "00" * 32 + "02050000" + "00" * 16 + "0b050000" + "00" * 16, "one RAND"),
        ("02170c", "81050000" + "00" * 16, "together"),
        ("02170c", "0c014000", "not allowed"),
        ("01170c", "0c010000", "P bit"),
        ("01170c", "0c014000 0b050000" + "00" * 16, "P bit"),
        ("01170c", "0c01c000", "cannot be a success"),
        ("01170a", "", "no request of subtype 10"),
        ("010401", "", "not a packet of"),
    ],
)
def test_malformed_messages(head, body, cause):
    code, method, subtype = bytes.fromhex(head)
    with pytest.raises(ProtocolError, match=cause):
        Message(c.build_message(code, 1, method, subtype, [bytes.fromhex(body)]))


def test_rfc4186_challenge_can_be_inspected():
    run = load("eap_sim_rfc4186")["full_authentication"]
    message = Message(bytes.fromhex(run["packets"][4]["packet"]))
    assert repr(message) == "<EAP-Request/SIM/Challenge 2: AT_RAND, AT_IV, AT_ENCR_DATA, AT_MAC>"
    message.verify(bytes.fromhex(run["k_aut"]), bytes.fromhex(run["nonce_mt"]))
    assert message.decrypt(bytes.fromhex(run["k_encr"]))[c.AT_NEXT_PSEUDONYM].decode() == run["next_pseudonym_text"]
    with pytest.raises(ProtocolError) as caught:
        message.verify(bytes.fromhex(run["k_aut"]))
    assert (caught.value.reason, caught.value.offset) == (Reason.MAC_INVALID, 260)


def test_mac_need_not_be_last_and_reserved_bytes_need_not_be_zero():
    head, tail = bytes.fromhex("020100281701abcd" + "0b05ffff"), c.AT_RES(bytes(8))
    mac = hmac.digest(KEY, head + bytes(16) + tail, "sha1")[:16]
    message = Message(head + mac + tail)
    message.verify(KEY)
    assert message[c.AT_MAC] == mac


@pytest.mark.parametrize(
    "encode",
    [
        lambda: c.AT_AUTN(bytes(15)),
        lambda: c.AT_RES(bytes(3)),
        lambda: c.AT_IDENTITY(bytes(1017)),
        lambda: c.AT_IDENTITY("text"),
        lambda: c.AT_COUNTER(65536),
        lambda: c.AT_PADDING(16),
        lambda: c.AT_RESULT_IND(b"x"),
        lambda: c.AT_VERSION_LIST(()),
        lambda: bytes(c.Attribute(200, bytes(4))),
        lambda: bytes(c.Attribute(200, bytes(1022))),
        lambda: c.encrypt([bytes(1012)], k_encr=KEY, iv=KEY),
        lambda: c.build_message(Code.REQUEST, 256, Method.AKA, Subtype.AKA_IDENTITY),
    ],
)
def test_values_that_cannot_be_encoded(encode):
    with pytest.raises(UsageError):
        encode()


def test_expanded_type_that_is_cut_short_has_no_vendor():
    assert c.Packet(c.Code.REQUEST, 1, 254, bytes(6)).expanded_type is None


@pytest.mark.parametrize("size", [6, 1012])
def test_only_whole_attributes_that_fit_are_encrypted(size):
    with pytest.raises(UsageError, match="whole attributes"):
        c.encrypt([bytes(size)], k_encr=KEY, iv=KEY)


def test_padding_of_a_whole_block_is_refused():
    sealed = c.AT_ENCR_DATA(aes_cbc(KEY, KEY).encryptor().update(b"\6\4" + bytes(14)))
    attributes = [c.AT_RAND(KEY), c.AT_AUTN(KEY), c.AT_IV(KEY), sealed]
    packet = c.build_message(c.Code.REQUEST, 1, Method.AKA, c.Subtype.AKA_CHALLENGE, attributes, k_aut=KEY)
    with pytest.raises(ProtocolError, match="4, 8 or 12"):
        c.Message(packet).decrypt(KEY)
