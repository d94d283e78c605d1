"""Be the SIM of wpa_supplicant: `wifi_bridge.py SOCKET [IMSI]`.

With an IMSI it is a software card, whose keys are in SIMAKA_K and SIMAKA_OPC. Without one it uses the card in the
first reader, whose PIN is in SIMAKA_PIN.
"""

import os
import signal
import sys
from contextlib import suppress

from simaka import Card, Milenage, SoftCard
from simaka.card import Bridge, open_pcsc


def serve(card: Card, ctrl: str) -> None:
    bridge = Bridge(card, ctrl, report=lambda sentence: print(sentence, flush=True))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        bridge.run()  # A larger program runs this in a thread, and calls bridge.stop().


def main(ctrl: str, imsi: str | None = None) -> None:
    if imsi is None:
        with open_pcsc(0, pin=os.environ.get("SIMAKA_PIN")) as card:
            serve(card, ctrl)
    else:
        k, opc = bytes.fromhex(os.environ["SIMAKA_K"]), bytes.fromhex(os.environ["SIMAKA_OPC"])
        serve(SoftCard(imsi, Milenage(k=k, opc=opc)), ctrl)


if __name__ == "__main__":
    main(*sys.argv[1:])
