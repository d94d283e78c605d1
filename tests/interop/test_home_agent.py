"""DSMIPv6 against strongSwan and a guest kernel, with tshark reading what they exchanged."""

import re

import pytest

from support.guest import in_guest
from support.tshark import complaints, fields

pytestmark = pytest.mark.interop


def decryption(folder):
    """The keys of ESP are those that strongSwan gave to the kernel."""
    states = re.findall(
        r"proto esp spi (\w+).*?hmac\(sha256\) (\w+).*?cbc\(aes\) (\w+)", (folder / "states").read_text(), re.DOTALL
    )
    return [
        "-oesp.enable_encryption_decode:TRUE",
        *(
            f'-ouat:esp_sa:"IPv6","*","*","{spi}","AES-CBC [RFC3602]","{key}","HMAC-SHA-256-128 [RFC4868]","{mac}"'
            for spi, mac, key in states
        ),
        *(f"-ouat:ikev2_decryption_table:{line}" for line in (folder / "keys").read_text().splitlines()),
    ]


def test_strongswan_bootstraps_us_and_the_kernel_opens_our_binding_update(tmp_path):
    in_guest(tmp_path, "dsmipv6.py", "ipv6 esp6 mip6 xfrm_user veth tun")
    capture, keys = tmp_path / "pcap", [*decryption(tmp_path), "-dudp.port==4191,ipv6"]
    names = ["mip6.bu.h_flag", "mip6.bu.lifetime", "mip6.ipv4coa.addr", "mip6.acoa.acoa", "ipv6.opt.mipv6.home_address"]
    updates = fields(capture, names, *keys, "-Y", "mip6.mhtype == 5 && !icmp && !icmpv6")
    assert {tuple("".join(cell) for cell in each) for each in updates} >= {
        ("1", "150", "192.0.2.2", "", ""),
        ("1", "0", "192.0.2.3", "", ""),
        ("1", "150", "", "2001:db8:9::2", "2001:db8:1::7"),
    }
    asked = fields(capture, ["isakmp.cfg.attr.type", "isakmp.notify.msgtype"], *keys, "-Y", "isakmp.cfg.type == 1")
    assert {("16" in attributes, "16391" in notifies) for attributes, notifies in asked} == {(True, True)}
    assert complaints(capture, *keys, "-oudp.check_checksum:FALSE") == ""
