"""Diameter over SCTP, in a guest kernel that has it."""

import pytest

from support.guest import in_guest
from support.pki import issue
from support.recipes import copied
from support.tshark import complaints, fields

pytestmark = pytest.mark.interop


def test_freediameter_relays_swm_and_swx_and_tshark_finds_nothing_wrong(tmp_path):
    recipe, ca = copied("freediameter", tmp_path), issue(tmp_path, "ca")
    own = issue(tmp_path, "relay.dra.example", ca, kind="rsa")
    for file, name in ((ca.pem, "ca.pem"), (own.pem, "relay.pem"), (own.key, "relay.key")):
        file.rename(recipe / name)
    in_guest(tmp_path, "sctp.py", "ipv6 sctp veth")
    from_us = "(ip.src == 192.0.2.10 && sctp.srcport == 3868) || sctp.dstport == 3869"
    frames = fields(
        tmp_path / "pcap",
        ["sctp.data_payload_proto_id", "diameter.cmd.code"],
        "-Y",
        f"sctp.chunk_type == 0 && ({from_us})",
    )
    assert {each for identifiers, _ in frames for each in identifiers} == {"46"}
    assert {int(each) for _, commands in frames for each in commands} >= {257, 268, 275, 282, 301, 303}
    assert complaints(tmp_path / "pcap", "-osctp.checksum:None") == ""
