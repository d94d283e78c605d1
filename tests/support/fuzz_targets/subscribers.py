"""Fuzz targets for subscriber files."""

from contextlib import suppress

from simaka import UsageError
from simaka.subscribers._file import SubscriberFile
from support.fuzz_targets import FIELD, as_file, target
from support.lab import (
    IMSI,
    OPC,
    K,
)


@target(
    f"imsi,k,opc,sqn,algorithm,apns,methods\n{IMSI},{K.hex()},{OPC.hex()},32,tuak:res=64,ims,aka\n".encode(),
    f"Title\r\nIMSI;Ki;OP\r\n'{IMSI};{K.hex()};{OPC.hex()}\r\n".encode("utf-16"),
    *(
        file.read_bytes()
        for file in sorted(FIELD.iterdir())
        if file.suffix in (".csv", ".out", ".yaml", ".xlsx") or "open5gs" in file.name
    ),
    b"ue_db: [{imsi: '001010000000001', K: Long('1'), /* */}]",
    b"CREATE TABLE `u` (`imsi` int, `key` int);\nINSERT INTO `u` VALUES ('001010000000001', 0x00);",
    f"# hostapd\n{IMSI} {K.hex()} {OPC.hex()} 8000 000000000020\n".encode(),
    f"ue1,mil,{IMSI},{K.hex()},opc,{OPC.hex()},8000,000000001234,7,dynamic\n".encode(),
)
def subscriber_file(data):
    with as_file(data) as path, suppress(UsageError):
        list(file := SubscriberFile(path))
        file.check([])
