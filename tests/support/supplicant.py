"""A stand-in for wpa_supplicant's control socket, and the figures of TS 35.208 set 1 in its words."""

import socket
import tempfile
from contextlib import contextmanager
from pathlib import Path

RAND = "23553cbe9637a89d218ae64dae47bf35"
AUTN = "55f328b43577b9b94a9ffac354dfafb3"
SQN = 0xFF9BB4D0B607
CK, IK, RES = "b40ba9a3c58b2a05bbf0d987b21bf8cb", "f769bcd751044604127672711c6d3441", "a54211d5e3ba50bf"
KC, SRES = "eae4be823af9a08b", "46f8416a"  # TS 55.205 set 1
GSM = f"GSM-AUTH:{RAND}:{RAND}"
GSM_ANSWER = f"GSM-AUTH:{KC}:{SRES}:{KC}:{SRES}"


@contextmanager
def socket_path():
    """A path that is short enough for a Unix socket, which pytest's own may not be."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / "wlan0"


class Control:
    """Like a process that is killed, it leaves its file behind. Like a new one, it removes such a file."""

    def __init__(self, path):
        path.unlink(missing_ok=True)
        self.link = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.link.settimeout(20)
        self.link.bind(str(path))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.link.close()

    def send(self, text):
        self.link.sendto(text.encode("latin-1"), self.monitor)

    def command(self, reply="OK\n"):
        """Return the next command other than PING, having replied to it."""
        while True:
            data, self.monitor = self.link.recvfrom(4096)
            if data != b"PING":
                if reply is not None:
                    self.send(reply)
                return data.decode()
            self.send("PONG\n")

    def accept(self, external_sim="1"):
        assert [self.command(), self.command(external_sim)] == ["ATTACH", "GET external_sim"]

    def ask(self, request, reply="OK\n"):
        self.send(f"<3>CTRL-REQ-SIM-7:{request} needed for SSID caf\xe9")
        head, _, answer = self.command(reply).partition(":")
        assert head == "CTRL-RSP-SIM-7"
        return answer
