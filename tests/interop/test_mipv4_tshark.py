import struct

import pytest

from simaka.mip import MobilityKey
from support import pcaps
from support.mipv4 import FA, HA, NAI, OLD, OTHER_HA, Network, packed
from support.tshark import fields, tshark

pytestmark = pytest.mark.interop


def frame(payload):
    udp = struct.pack(">4H", 434, 434, 8 + len(payload), 0) + payload
    return struct.pack(">BBHIBBH", 0x45, 0, 20 + len(udp), 0, 64, 17, 0) + packed(FA, HA) + udp


def test_tshark_reads_every_message_of_mobile_ipv4(tmp_path):
    key = MobilityKey(spi=300, key=b"between the agents")
    network = Network(
        node={"apn": "ims"},
        foreign={"home_agent_keys": {HA: key}, "max_lifetime": 90},
        home={"foreign_agent_keys": {FA: key}},
        skew=100,
    )
    for deregister in (False, False, False, True):
        network.register(deregister=deregister)
    redirected = Network(node={"requested_home_agent": HA}, home={"redirect": lambda request: OTHER_HA})
    redirected.register()
    (capture := tmp_path / "mip.pcap").write_bytes(pcaps.pcap(map(frame, network.wire + redirected.wire)))

    assert tshark(capture, "-Y", "_ws.malformed || _ws.expert || !mip") == ""
    names = "code", "life", "homeaddr", "haaddr", "coa", "ext.type", "ext.dynha.subtype", "ext.dynha.ha"
    rows = [" ".join(",".join(cell) for cell in row if cell) for row in fields(capture, [f"mip.{n}" for n in names])]
    assert rows == [
        f"1800 0.0.0.0 0.0.0.0 {FA} 131,151,32,33",
        "69 90 0.0.0.0 0.0.0.0 131,33",
        *(f"90 0.0.0.0 0.0.0.0 {FA} 131,151,32,{last}" for last in (33, 34)),
        *(f"133 0 0.0.0.0 {HA} 131,151,32,{last}" for last in (34, 33)),
        *(f"90 0.0.0.0 0.0.0.0 {FA} 131,151,32,{last}" for last in (33, 34)),
        *(f"0 90 10.45.0.1 {HA} 131,151,32,{last}" for last in (34, 33)),
        *(f"0 10.45.0.1 {HA} {FA} 131,151,{last}" for last in ("32,33", "32")),
        *(f"0 0 10.45.0.1 {HA} 131,151,{last}" for last in ("32", "32,33")),
        *(f"1800 0.0.0.0 0.0.0.0 {FA} 131,139,{last} 1 {HA}" for last in ("32,33", "32")),
        *(f"143 0 0.0.0.0 {HA} 131,139,{last} 2 {OTHER_HA}" for last in ("32", "32,33")),
    ]
    nai, spis, reverse, (*_, time) = fields(capture, ["mip.nai", "mip.auth.spi", "mip.t", "mip.ident"])[0]
    assert (nai, [int(each, 16) for each in spis]) == ([NAI], [OLD.spi(apn="ims"), OLD.spi()])
    assert reverse in (["1"], ["True"])
    assert "22:15:01" in time  # 101 seconds after `START`
