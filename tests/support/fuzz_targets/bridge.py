"""The fuzz target for wpa_supplicant's control socket."""

from contextlib import suppress

from simaka import UnreachableError
from simaka.card._bridge._dialogue import Dialogue
from support.fuzz_targets import APART, parts, target
from support.lab import make_card
from support.supplicant import AUTN, GSM, RAND


@target(
    APART.join([b"OK\n", b"0", f"<3>CTRL-REQ-SIM-0:{GSM} needed for SSID x".encode(), b"FAIL\n"]),
    f"IFNAME=wlan0 <3>CTRL-REQ-SIM-12:UMTS-AUTH:{RAND}:{AUTN} needed for SSID x".encode(),
    b"<3>CTRL-REQ-IDENTITY-0:Identity needed for SSID x",
)
def control_socket(data):
    reports = []
    dialogue = Dialogue(make_card(), reports.append)
    dialogue.start()
    with suppress(UnreachableError):
        for datagram in parts(data):
            assert b"\n" not in (dialogue.receive(datagram) or b"")
    assert all(map(str.isprintable, reports))
