"""Fuzz targets for identities, saved state and public keys."""

import tempfile
from contextlib import suppress
from pathlib import Path

from cryptography.hazmat.primitives.serialization import Encoding

from simaka import ProtocolError, SimakaError, SoftCard, UsageError
from simaka._base._address import parse_address
from simaka._base._text import from_hex, printable, sqn_from_text
from simaka.identity import ImsiCertificate, ImsiPrivateKey, KeyRing, Nai, Suci
from simaka.identity._concealed import Revealer
from simaka.ike import GatewayTrust
from simaka.ike._signature import verify_auth
from support.fuzz_targets import HOME, parts, target
from support.lab import (
    IMSI,
    REALM,
    K,
    make_card,
    make_peer,
    milenage,
)
from support.pki import issue


@target(
    str(HOME.public_key().conceal(IMSI, mnc_length=2)).encode(),
    HOME.public_key().conceal(IMSI, mnc_length=2).nai().encode(),
    f"home!0{IMSI}@{REALM}".encode(),
    b"\0AAAA,a=b",
    b"2" + b"A" * 22,
    b"[::1]:1812",
    make_peer().save().encode(),
    make_card().save().encode(),
)
def names_and_saved_state(data):
    text = data.decode(errors="replace")
    KeyRing({0: K}).resolve(Nai.parse(data).username)
    assert printable(data).isprintable()
    with suppress(ProtocolError):
        Revealer([HOME]).reveal(data)
    for read in (Suci.parse, sqn_from_text, make_peer().restore, SoftCard(IMSI, milenage()).restore):
        with suppress(SimakaError):
            read(text)
    with suppress(UsageError):
        parse_address(text, 1)
        from_hex("it", text)


with tempfile.TemporaryDirectory() as temporary:
    CA = issue(Path(temporary), "ca", kind="rsa")
    OWN, CA_PEM = issue(Path(temporary), "epdg.test", CA), CA.pem.read_bytes()
    IMSI_KEY, TRUST = ImsiPrivateKey(CA.key.read_bytes(), key_id="a=b"), GatewayTrust("epdg.test", CA_PEM)


@target(
    OWN.certificate.public_bytes(Encoding.DER),
    ImsiCertificate(CA_PEM, key_id="a=b").encrypt(f"0{IMSI}@{REALM}".encode()),
    bytes.fromhex("0e0000000c300a06082a8648ce3d040302") + bytes(70),
    b"\x09" + bytes(67),
)
def public_keys(data):
    with suppress(ProtocolError):
        Revealer([IMSI_KEY]).reveal(data)
    with suppress(ProtocolError):
        TRUST._verified_key(parts(data))
    for each in (CA, OWN):
        with suppress(ProtocolError):
            verify_auth(each.certificate.public_key(), data, b"")
