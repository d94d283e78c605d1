"""Certificates that the gateway names by a hash and a URL (RFC 7296 3.6)."""

from hashlib import sha1
from types import SimpleNamespace

import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from simaka import ProtocolError, Reason
from simaka.ike import GatewayTrust
from simaka.ike._certificates import bundled
from support.commands import simaka
from support.gateway import Gateway
from support.lab import CARD_OPTIONS
from support.pki import issue
from support.web import files_served

ONE, BUNDLE = 12, 13


def der(tag, contents):
    return bytes([tag, 0x82]) + len(contents).to_bytes(2) + contents


@pytest.fixture
def site(tmp_path):
    def named(path, encoding=ONE, like=None):
        return bytes([encoding]) + sha1(files[like or path]).digest() + (web.url + path).encode()

    root = issue(tmp_path, "root")
    middle = issue(tmp_path, "middle", root, ca=True)
    own = issue(tmp_path, "epdg.test", middle)
    made = {"/own": own, "/middle?v=1": middle, "/foreign": issue(tmp_path, "epdg.test", issue(tmp_path, "other"))}
    files = {path: each.certificate.public_bytes(Encoding.DER) for path, each in made.items()}
    files["/bundle"] = der(0x30, der(0xA0, files["/middle?v=1"]) + b"\xa1\2\x30\0" + der(0xA0, files["/own"]))
    files |= {"/five": der(0x30, der(0xA0, files["/own"]) * 5), "/long": bytes(65537), "/moved": "/own"}
    with files_served(files) as web:
        yield SimpleNamespace(
            named=named,
            files=files,
            web=web,
            key=own.private.public_key(),
            trust=lambda **options: GatewayTrust("epdg.test", root.pem.read_bytes(), **options),
        )


def test_both_formats_alone_and_beside_a_whole_certificate(site):
    for payloads in (
        [site.named("/own"), site.named("/middle?v=1")],
        [site.named("/own"), b"\4" + site.files["/middle?v=1"]],
        [site.named("/bundle", BUNDLE)],
    ):
        assert site.trust(hash_and_url=True)._key_in(payloads) == site.key


def test_nothing_is_fetched_unless_it_is_allowed(site):
    with pytest.raises(ProtocolError, match="which --hash-and-url fetches"):
        site.trust()._key_in([site.named("/own")])
    whole = [b"\4" + site.files[each] for each in ("/own", "/middle?v=1")]
    assert site.trust()._key_in([*whole, site.named("/foreign")]) == site.key
    with pytest.raises(ProtocolError, match="more than 4 certificates and URLs"):
        site.trust(hash_and_url=True)._key_in([site.named("/own")] * 5)
    assert site.web.asked == []
    assert 16392 not in Gateway().asked.notifies


def test_what_is_fetched_is_bounded_and_checked(site):
    for payload, words in [
        (site.named("/foreign", like="/own"), "does not have the hash"),
        (site.named("/foreign"), "unknown CA"),
        (site.named("/gone", like="/own"), "status is 404"),
        (site.named("/moved", like="/own"), "status is 302"),
        (site.named("/long"), "longer than 65536 bytes"),
        (site.named("/five", BUNDLE), "1 to 4"),
        (site.named("/own", BUNDLE), "other than certificates and CRLs"),
        (site.named("/own").replace(b"http:", b"ftp:"), "not http://"),
        (site.named("/own") + b" x", "cannot fetch"),
        (site.named("/own") + b"\xff", "ASCII"),
        (site.named("/own") + b"x" * 2048, "1 to 2048"),
        (site.named("/own")[:15], "1 to 2048"),
    ]:
        with pytest.raises(ProtocolError, match=words) as raised:
            site.trust(hash_and_url=True)._key_in([payload])
        assert raised.value.reason is Reason.GATEWAY_UNTRUSTED


def test_malformed_bundle(site):
    whole = site.files["/bundle"]
    for bundle in (*(whole[:end] for end in range(len(whole))), whole * 2, b"\x30\x80" + bytes(128)):
        with pytest.raises(ProtocolError, match="certificate bundle"):
            bundled(bundle)


def test_option_needs_a_ca():
    done = simaka("tunnel", "--gateway", "127.0.0.1", "--eap-only", "--hash-and-url", *CARD_OPTIONS)
    assert (done.status, "--hash-and-url needs --ca" in done.err) == (2, True)
