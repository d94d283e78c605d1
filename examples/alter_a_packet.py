"""Send a server a wrong RES under a valid MAC, and log the keys for `simaka decode`: `alter_a_packet.py KEY_LOG`.

It prints the packets, one on each line, and then the server's verdict on standard error.
"""

import sys
from functools import partial
from pathlib import Path

from simaka import AuC, Failure, Method, Milenage, Peer, Send, Server, SoftCard
from simaka.codec import AT_RES, Message

IMSI = "001010000000001"
milenage = Milenage(k=bytes(16), opc=bytes(16))
auc = AuC()
auc.add(IMSI, milenage)

with Path(sys.argv[1]).open("w") as key_log:
    ue = Peer(SoftCard(IMSI, milenage), key_log=partial(print, file=key_log)).conversation()
    aaa = Server(auc).conversation()
    step = aaa.start()
    while isinstance(step, Send):
        response = ue.receive(step.packet).packet
        if response[4] == Method.AKA_PRIME and AT_RES in Message(response):
            response = Message(response).replace(AT_RES, bytes(8), ue.keys)
        print(step.packet.hex(), response.hex(), sep="\n")
        step = aaa.receive(response)

print(step.packet.hex())
print(step.reason if isinstance(step, Failure) else "accepted", file=sys.stderr)
