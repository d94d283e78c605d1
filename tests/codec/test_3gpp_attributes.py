"""The attributes of TS 24.302 8.2. The expected bytes are written out from its tables."""

import pytest

from simaka import ProtocolError, UsageError
from simaka import codec as c
from simaka.codec import MobilityOffer, MobilityProtocol
from simaka.trace import Decoder


@pytest.mark.parametrize(
    ("kind", "content", "coded"),
    [
        (c.AT_IPMS_IND, MobilityOffer.MIPV4_NBM_PREFER_NBM, "89010009"),
        (c.AT_IPMS_RES, MobilityProtocol.MIPV4, "8a010003"),
        (c.AT_TRUST_IND, c.Trust.UNTRUSTED, "8b010002"),
        (
            c.AT_FULL_NAME_FOR_NETWORK,
            "hellohello",
            "8d040a82e8329bfd4697d9ec37000000",
        ),  # The usual example of GSM 7-bit
        (c.AT_SHORT_NAME_FOR_NETWORK, "\u4e2d\u56fd", "8c0205904e2d56fd"),
        (c.AT_TWAN_CONN_MODE, b"\x01\x02", "9002030102000000"),
        (c.AT_DEVICE_IDENTITY, (1, "490154203237518"), "9703010894104502237315f8"),
        (c.AT_DEVICE_IDENTITY, (2, ""), "97010200"),
    ],
)
def test_coding(kind, content, coded):
    assert (kind(content).hex(), kind.read(bytes.fromhex(coded))) == (coded, [content])


@pytest.mark.parametrize("name", ["", "1234567", "12345678", "Télé @ Ø", "a{b}€"])
def test_network_names_come_back(name):
    assert c.AT_FULL_NAME_FOR_NETWORK.read(c.AT_FULL_NAME_FOR_NETWORK(name)) == [name]


@pytest.mark.parametrize(
    ("kind", "coded"),
    [(c.AT_FULL_NAME_FOR_NETWORK, "8d010580"), (c.AT_TWAN_CONN_MODE, "90010900"), (c.AT_DEVICE_IDENTITY, "97010108")],
)
def test_length_that_overruns_is_named(kind, coded):
    with pytest.raises(ProtocolError, match=f"{kind.name} states"):
        kind.read(bytes.fromhex(coded))


def test_imei_must_have_its_length():
    with pytest.raises(UsageError, match="15 digits"):
        c.AT_DEVICE_IDENTITY((1, "1234"))


def test_value_of_the_wrong_kind_is_named():
    with pytest.raises(UsageError, match="15 digits"):
        c.AT_DEVICE_IDENTITY((3, ""))
    with pytest.raises(UsageError, match="must be a string"):
        c.AT_FULL_NAME_FOR_NETWORK(b"name")
    with pytest.raises(ProtocolError, match="reserved coding scheme"):
        c.AT_FULL_NAME_FOR_NETWORK.read(bytes.fromhex("8d0202a041000000"))


def test_meaning_of_a_mobility_offer():
    assert (MobilityOffer(4).supported, MobilityOffer(4).preferred) == ({1, 2}, None)
    assert (MobilityOffer(12).supported, MobilityOffer(12).preferred) == ({1, 2, 3}, MobilityProtocol.MIPV4)


def test_decoder_shows_their_meaning():
    attributes = [c.AT_ANY_ID_REQ(), c.AT_IPMS_RES(2), c.AT_SHORT_NAME_FOR_NETWORK("a\nb")]
    packet = c.build_message(c.Code.REQUEST, 1, 23, c.Subtype.AKA_IDENTITY, attributes)
    (conversation,) = Decoder().decode(packet.hex().encode())
    assert [field.value for field in conversation.packets[0].fields[1:]] == ["2 (nbm)", "a\\nb"]
