"""The RFCs' tables of attributes, written down apart from the codec's, against the parser and against what we send."""

import pytest

from simaka import Method, ProtocolError, Reason
from simaka import codec as c
from simaka.auc import Refusal
from simaka.codec import Code, Message, Subtype
from support.lab import FAR_AHEAD, METHODS, flip, make_card, make_peer, make_server, run, succeeds
from support.scripted import ScriptedPeer, ScriptedServer

ASK, ANSWER, KEY = Code.REQUEST, Code.RESPONSE, bytes(16)
REQUESTS = "PERMANENT_ID_REQ? ANY_ID_REQ? FULLAUTH_ID_REQ?"
SEALED = "IV? ENCR_DATA? PADDING?"
ENCRYPTED = {"NEXT_PSEUDONYM", "NEXT_REAUTH_ID", "PADDING", "COUNTER", "COUNTER_TOO_SMALL", "NONCE_S"}

# A bare name comes once, `?` at most once, `+` once or more, and `*` any number of times.
COMMON = {
    (ASK, Subtype.NOTIFICATION): f"NOTIFICATION MAC? COUNTER? {SEALED}",
    (ANSWER, Subtype.NOTIFICATION): f"MAC? COUNTER? {SEALED}",
    (ANSWER, Subtype.CLIENT_ERROR): "CLIENT_ERROR_CODE",
    (ASK, Subtype.REAUTHENTICATION): "IV ENCR_DATA MAC COUNTER NONCE_S NEXT_REAUTH_ID? PADDING? RESULT_IND?",
    (ANSWER, Subtype.REAUTHENTICATION): "IV ENCR_DATA MAC COUNTER COUNTER_TOO_SMALL? PADDING? RESULT_IND?",
}
CHALLENGE = f"RAND MAC NEXT_PSEUDONYM? NEXT_REAUTH_ID? RESULT_IND? {SEALED}"
SIM = COMMON | {  # RFC 4186 10.1
    (ASK, Subtype.SIM_START): f"VERSION_LIST {REQUESTS}",
    (ANSWER, Subtype.SIM_START): "SELECTED_VERSION? NONCE_MT? IDENTITY?",
    (ASK, Subtype.SIM_CHALLENGE): CHALLENGE,
    (ANSWER, Subtype.SIM_CHALLENGE): f"MAC RESULT_IND? {SEALED}",
}
AKA = COMMON | {  # RFC 4187 9.2, 10.1; RFC 9048 4.1
    (ASK, Subtype.AKA_IDENTITY): REQUESTS,
    (ANSWER, Subtype.AKA_IDENTITY): "IDENTITY",
    (ASK, Subtype.AKA_CHALLENGE): f"{CHALLENGE} AUTN CHECKCODE? BIDDING",
    (ANSWER, Subtype.AKA_CHALLENGE): f"RES MAC CHECKCODE? RESULT_IND? {SEALED}",
    (ANSWER, Subtype.AUTHENTICATION_REJECT): "",
    (ANSWER, Subtype.SYNCHRONIZATION_FAILURE): "AUTS",
    **{
        (code, Subtype.REAUTHENTICATION): COMMON[code, Subtype.REAUTHENTICATION] + " CHECKCODE?"
        for code in (ASK, ANSWER)
    },
}
AKA_PRIME = AKA | {  # RFC 9048 3.5
    (ASK, Subtype.AKA_CHALLENGE): f"{CHALLENGE} AUTN CHECKCODE? KDF+ KDF_INPUT",
    (ANSWER, Subtype.AKA_CHALLENGE): f"RES MAC? KDF* CHECKCODE? RESULT_IND? {SEALED}",
    (ANSWER, Subtype.SYNCHRONIZATION_FAILURE): "AUTS KDF+",
}
TABLES = {Method.SIM: SIM, Method.AKA: AKA, Method.AKA_PRIME: AKA_PRIME}

LEFT_TO_THE_ROLES = {"BIDDING", "KDF", "KDF_INPUT"}
"""The parser lets these be absent, and AT_RES in EAP-AKA' too: docs/conformance.md says what happens then."""

CONTENTS = dict.fromkeys(["RAND", "AUTN", "NONCE_MT", "NONCE_S", "MAC", "IV", "ENCR_DATA", "RES"], KEY)
CONTENTS |= dict.fromkeys(["SELECTED_VERSION", "COUNTER", "NOTIFICATION", "CLIENT_ERROR_CODE", "KDF"], 1)
CONTENTS |= {"AUTS": bytes(14), "VERSION_LIST": (1,), "PADDING": 4, "BIDDING": True}

each_method = pytest.mark.parametrize("method", METHODS)


def bounds(row):
    """The least and the most of each attribute."""
    marks = {"?": (0, 1), "+": (1, 9), "*": (0, 9)}
    return {word.rstrip("?+*"): marks.get(word[-1], (1, 1)) for word in row.split()}


def encoded(names):
    return [getattr(c, f"AT_{name}")(CONTENTS.get(name, b"")) for name in names]


def parses(method, kind, clear, hidden=None):
    attributes = encoded(clear)
    if hidden is not None:
        filler = bytes(c.Attribute(200, bytes(2 + (12 - len(b"".join(encoded(hidden)))) % 16)))  # So none is padded.
        attributes = encoded(name for name in clear if name not in ("IV", "ENCR_DATA"))
        attributes.append(c.encrypt([filler, *encoded(hidden)], k_encr=KEY, iv=KEY))
    try:
        message = Message(c.build_message(kind[0], 1, method, kind[1], attributes), strict=True)
        if hidden is not None:
            message.decrypt(KEY)
    except ProtocolError:
        return False
    return True


@pytest.mark.parametrize(
    ("method", "kind"),
    [(method, kind) for method, table in TABLES.items() for kind in table],
    ids=lambda each: each.name if isinstance(each, Method) else f"{each[0].name}-{each[1].name}",
)
def test_parser_holds_each_cell_of_the_rfcs_tables(method, kind):
    row = bounds(TABLES[method][kind])
    may_lack = LEFT_TO_THE_ROLES | ({"RES"} if method == Method.AKA_PRIME else set())
    clear = [name for name in row if name not in ENCRYPTED | {"PERMANENT_ID_REQ", "FULLAUTH_ID_REQ"}]
    hidden = [name for name in row if name in ENCRYPTED]
    # RFC 4187 9.1, 9.10 and 10.1 tie these to other attributes.
    tied = {"IV", "ENCR_DATA"} | {
        (ASK, Subtype.AKA_IDENTITY): {"ANY_ID_REQ"},
        (ASK, Subtype.NOTIFICATION): {"MAC"},
    }.get(kind, set())

    for name in {name for each in TABLES[method].values() for name in bounds(each)}:
        least, most = row.get(name, (0, 0))
        for count in range(3):
            allowed = (0 if name in may_lack else least) <= count <= most
            in_clear = allowed if name not in ENCRYPTED else count == 0
            in_hidden = allowed if name in ENCRYPTED else count == 0
            rivals = {name, "ANY_ID_REQ"} if name.endswith("ID_REQ") and count else {name}
            changed = [*(each for each in clear if each not in rivals), *[name] * count]
            in_clear = in_clear and not (count == 0 and name in tied and name in row)
            assert parses(method, kind, changed) == in_clear, (name, count)
            if "ENCR_DATA" in row:
                changed = [*(each for each in hidden if each != name), *[name] * count]
                assert parses(method, kind, clear, changed) == in_hidden, (name, count, "encrypted")


def test_start_has_at_most_one_identity_request():
    names = list(bounds(REQUESTS))
    for absent in names:
        two = [name for name in names if name != absent]
        assert not parses(Method.SIM, (ASK, Subtype.SIM_START), ["VERSION_LIST", *two])
        assert not parses(Method.AKA, (ASK, Subtype.AKA_IDENTITY), two)


def every_kind_of_message(method, **options):
    """From runs that succeed in full and fast, and that either side refuses."""
    peer = make_peer(method, card=make_card(sqn=FAR_AHEAD), outer_identity="anonymous", **options)
    server = make_server(methods=[method], **options)

    def spoil(kind):
        def alter(packet):
            is_challenge = packet[4] == method and packet[5] in (Subtype.SIM_CHALLENGE, Subtype.AKA_CHALLENGE)
            found = [each.offset for each in Message(packet) if each.type == kind.number] if is_challenge else []
            return flip(packet, found[0] + 19) if found else packet

        return alter

    results = [succeeds(peer, server), succeeds(peer, server)]
    results += [run(peer, server, authorize=lambda _: Refusal(Reason.BARRED, "no"))]
    results += [run(peer, server, to_server=spoil(c.AT_MAC))]
    results += [run(peer, server, to_peer=spoil(kind)) for kind in (c.AT_MAC, c.AT_AUTN)]
    assert not any(packet[4] == 2 for result in results for packet in result.packets)  # No EAP Notification
    return [message for result in results for message in result.messages]


@each_method
def test_every_message_that_we_send_keeps_to_the_table(method):
    messages = every_kind_of_message(method)
    assert {(each.code, each.subtype) for each in messages} == set(TABLES[method])
    for message in messages:
        row, names = bounds(TABLES[method][message.code, message.subtype]), [each.name[3:] for each in message]
        assert set(names) <= row.keys() - ENCRYPTED, message
        assert all(row[name][0] <= names.count(name) <= row[name][1] for name in row.keys() - ENCRYPTED), message
    assert {each.get(c.AT_VERSION_LIST) for each in messages} <= {None, (1,)}


def test_forward_secrecy_adds_attributes_only_to_the_challenge_round():  # RFC 9678 6.2, 6.5
    messages = every_kind_of_message(Method.AKA_PRIME, forward_secrecy="preferred")
    assert {(each.code, each.subtype) for each in messages} == set(AKA_PRIME)
    expected = {(ASK, Subtype.AKA_CHALLENGE): [153, 153, 152], (ANSWER, Subtype.AKA_CHALLENGE): [152]}
    for message in messages:
        added = [each.type for each in message if each.type in (152, 153)]
        assert added == expected.get((message.code, message.subtype), []), message


def test_kdf_and_bidding_attributes_are_one_word_long():  # RFC 9048 3.2, 4; RFC 9678 6.2
    assert (c.AT_KDF(1).hex(), c.AT_KDF_FS(1).hex()) == ("18010001", "99010001")
    assert (c.AT_BIDDING(True).hex(), c.AT_BIDDING(False).hex()) == ("88018000", "88010000")
    for method, longer in [
        (Method.AKA_PRIME, bytes.fromhex("1802000100000000")),
        (Method.AKA_PRIME, bytes.fromhex("9902000100000000") + c.AT_PUB_ECDHE(b"\x09" + bytes(31))),
        (Method.AKA, bytes.fromhex("8802000000000000")),
    ]:
        server = ScriptedServer(make_peer(method, forward_secrecy="preferred"), method)
        server.challenge(longer)
        assert server.refused(Reason.MALFORMED)


@pytest.mark.parametrize(("value", "refused"), [("7fff", False), ("ffff", True)])
def test_reserved_bits_of_the_bid_are_ignored(value, refused):
    server = ScriptedServer(make_peer(Method.AKA_PRIME, Method.AKA), Method.AKA)
    response = server.challenge(bytes.fromhex("8801" + value))
    assert (response.subtype == Subtype.AUTHENTICATION_REJECT) == refused


@each_method
def test_longest_extensions_fit_the_smallest_eap_mtu_and_stay_out_of_identity_rounds(method):  # RFC 4187 8.2
    options = {"extensions": [bytes(c.Attribute(200, bytes(510)))], "forward_secrecy": "preferred"}
    result = succeeds(make_peer(method, **options), make_server(trusted=True, **options))
    assert 512 < max(map(len, result.packets)) <= 1020
    assert [each.extensions for each in result.messages[:2]] == [b"", b""]


@each_method
def test_server_passes_over_an_unknown_attribute_from_128_up(method):
    assert ScriptedPeer(make_server(), method).answer(bytes.fromhex("8001abcd")).keys
