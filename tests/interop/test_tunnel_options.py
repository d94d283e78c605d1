"""What RFC 7296 lets a gateway do, and few do: ESP outside UDP, and certificates by hash and URL."""

from hashlib import sha1

import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from support.guest import in_guest
from support.strongswan import GATEWAY
from support.swu import SOFT, ping, swu_lab, tun
from support.web import files_served

pytestmark = pytest.mark.interop


def test_esp_outside_udp_is_received_over_both_versions_of_ip_and_after_a_move(tmp_path):
    in_guest(tmp_path, "bare_esp.py", "ipv6 esp4 esp6 xfrm_user veth tun")


def test_certificate_by_hash_and_url(tmp_path):
    with swu_lab(tmp_path) as lab:
        certificate = lab.own.certificate.public_bytes(Encoding.DER)
        path = f"/{sha1(certificate).hexdigest()}"
        with files_served({path: certificate}, GATEWAY) as web:
            authority = f"root {{\nfile = {lab.ca.pem}\ncert_uri_base = {web.url}/\n}}"
            with lab.gateway(options="hash_and_url = yes", authorities=authority) as gateway:
                with tun(lab, *SOFT):
                    assert (ping(lab), web.asked) == (True, []), gateway.log()
                with tun(lab, *SOFT, "--hash-and-url"):
                    assert (ping(lab), web.asked) == (True, [path]), gateway.log()
