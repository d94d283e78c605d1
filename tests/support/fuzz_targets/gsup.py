"""Fuzz targets for GSUP and Mobile IP."""

from contextlib import suppress

from simaka import ProtocolError
from simaka.auc import VectorRequest
from simaka.gsup import _codec as gsup
from simaka.kdf import MipExtension, add_mip_extension, verify_mip_extension
from support.fuzz_targets import target
from support.lab import (
    IMSI,
    METHODS,
    K,
)


@target(
    bytes.fromhex("0000ee050a010800010100000000f10354")
    + b"".join(bytes([0x20 + n, 16]) + K for n in (0, 3, 4, 5))
    + b"\x27\x0a"
    + K[:10],
    add_mip_extension(b"\1" + bytes(23), MipExtension(32), spi=256, key=K),
)
def gsup_and_mobile_ip(data):
    gsup.control_reply(data, "name")
    with suppress(ProtocolError):
        gsup.answered_imsi(data)
        gsup.auth_answer(data, VectorRequest(IMSI, METHODS[len(data) % 3]))
    with suppress(ProtocolError):
        verify_mip_extension(data, MipExtension(32), spi=256, key=K)
