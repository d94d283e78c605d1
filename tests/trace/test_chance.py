"""Random values never change how a text is read, whichever header they happen to look like."""

from random import Random

import pytest

from simaka import Method
from simaka.trace import Decoder
from support import pcaps
from support.captures import RUNS, datagrams
from support.lab import FAR_AHEAD, each_method, make_card, make_peer, make_server, run

FORMS = {
    "hex": bytes.hex,
    "label": lambda data: f"rx: {data.hex(' ')}",
    "go": lambda data: f"[{' '.join(map(str, data))}]",
    "frame number": lambda data: f"12\t{data.hex()}",
    "time": lambda data: f"1798057911 {data.hex()}",
}
each_form = pytest.mark.parametrize("form", FORMS)
FOUND = [
    bytes.fromhex("01cc000501"),
    bytes.fromhex(
        "02cc003f0134414730694c7430344343486267334f2b6c6c366b2b6f40776c616e2e6d6e633030312e6d63633030312e33677070"
        "6e6574776f726b2e6f7267"
    ),
    bytes.fromhex(
        "01cd009c170d000081050000f74306a94dece77617846d9b809957c2821900006d0b951d5e38cc0ba37f22b137f807585560b81f"
        "2fd9802caed9b75115f7551c4d64c9b4cf226e0f6b1daaa59cb5311312fbfed3298a89cdb9a5873527cf065eb3251fd124558061"
        "945b6f8688b2a60da3d4308f3a55e845a5a8dda6c810b15e86010000870100000b050000f30fe3e19f96a9ecd96ff13c73f7fdfe"
    ),
    bytes.fromhex(
        "02cd004c170d000081050000ff02590e643a7f8def0f655e89645eba82050000246fea073798b81b0930c9dc2a1c5b2986010000"
        "870100000b05000053f17ac5e7d7cf5ac41bfa8ae633462d"
    ),
    bytes.fromhex(
        "01ce0048170c00000c018000810500005a165f96c6c64cc3eeb45c04db141238820500009d1f5c5e1657c1373ac752f36fc69ca5"
        "0b050000c3d7f60e67f7b1dd8138d5bae4639a12"
    ),
    bytes.fromhex(
        "02ce0044170c0000810500004c108cd89a072bc27b0de018b2cd708a82050000525daaa1a84144470e6f74d4bfc825920b050000"
        "516cb68d7253e81c586a00dc74addd17"
    ),
    bytes.fromhex("03ce0004"),
]
"""A fast re-authentication of EAP-AKA. The letters of its identity also parse as a RADIUS attribute, EAP-Message."""


def eapol(data):
    return b"\2\0" + len(data).to_bytes(2) + data


def read(form, packets):
    decoder = Decoder()
    conversations = list(decoder.decode("\n".join(map(FORMS[form], packets))))
    return [[packet.data for packet in each.packets] for each in conversations], decoder.warnings


@each_form
def test_run_whose_random_values_parse_as_radius_is_one_conversation(form):
    assert read(form, FOUND) == ([FOUND], [])


@each_method
@pytest.mark.parametrize("seed", range(12))
def test_seeded_full_and_fast_runs_are_one_conversation_each(method, seed):
    options = {"random": Random(seed).randbytes, "forward_secrecy": "preferred" if seed % 2 else "off"}
    card = make_card(sqn=FAR_AHEAD) if seed % 3 == 0 and method is not Method.SIM else make_card()
    peer, server = make_peer(method, card=card, **options), make_server(**options)
    for _ in range(2):
        done = run(peer, server)
        packets = [*done.packets, done.server.packet]
        for form in FORMS:
            assert read(form, packets) == ([packets], [])


@pytest.mark.parametrize("form", ["hex", "label", "go"])
@pytest.mark.parametrize("wrap", [bytes, eapol])
@pytest.mark.parametrize("attributes", ["EAP-Message", "EAP-Start", "Message-Authenticator"])
def test_values_that_parse_as_radius_attributes_stay_in_their_packet(attributes, wrap, form):
    """The attributes of RADIUS begin at offset 20, where this response has its IV."""
    packet, at = bytearray(FOUND[3]), 20 - len(wrap(b""))
    rest = len(packet) - 20
    for offset, planted in {
        "EAP-Message": {0: (79, rest, 1, 7, 0, rest - 2)},
        "EAP-Start": {0: (79, 2, 7, rest - 2)},
        "Message-Authenticator": {0: (80, 18), 18: (7, rest - 18)},
    }[attributes].items():
        packet[at + offset : at + offset + len(planted)] = planted
    packets = [*FOUND[:3], bytes(packet), *FOUND[4:]]
    assert read(form, map(wrap, packets)) == ([packets], [])


@each_form
@pytest.mark.parametrize(
    "authenticator",
    [b"", b"\1ABCDE", b"\1\0ABCDE", bytes(8) + b"\x88\x8e\2\0\0\4"],
    ids=["as captured", "identity", "encrypted identity", "ethernet"],
)
def test_authenticator_that_looks_like_a_header_leaves_radius_as_radius(authenticator, form):
    capture = RUNS[0]
    packets = [each[:4] + authenticator + each[4 + len(authenticator) :] for each in datagrams(capture)]
    conversations, warnings = read(form, packets)
    assert (len(conversations), warnings) == (len(capture["authentications"]), [])
    assert [packet for each in conversations for packet in each] == pcaps.eap_packets(capture)
