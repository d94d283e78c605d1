"""Put classes of your own, and simaka's, behind the public interfaces: `own_types.py`.

The interfaces are protocols, so nothing here inherits from them. mypy and pyright check that each class fits.
"""

import os
import sys

from simaka import AuC, Card, Method, Milenage, Peer, Send, Server, SoftCard, Success, VectorSource
from simaka.algorithms import Triplet
from simaka.auc import Answer, VectorRequest
from simaka.card import Authenticated, BadAutn, Emulator, Link, OutOfSync, SmartCard


class TalkingCard:
    """A `Card` that says what another card is asked."""

    def __init__(self, card: Card) -> None:
        self.card = card
        self.imsi, self.mnc_length, self.is_usim = card.imsi, card.mnc_length, card.is_usim

    def authenticate(self, rand: bytes, autn: bytes) -> Authenticated | OutOfSync | BadAutn:
        print("the card runs AKA")
        return self.card.authenticate(rand, autn)

    def run_gsm(self, rand: bytes) -> Triplet:
        print("the card runs GSM")
        return self.card.run_gsm(rand)


class TalkingSource:
    """A `VectorSource` that says what another source is asked."""

    def __init__(self, source: VectorSource) -> None:
        self.source = source

    def fetch(self, request: VectorRequest) -> Answer:
        print("the server needs a vector for", request.method)
        return self.source.fetch(request)


def authenticate(card: Card, source: VectorSource, method: Method) -> None:
    device, network = Peer(card, [method]).conversation(), Server(source).conversation()
    step = network.start()
    while isinstance(step, Send):
        reply = device.receive(step.packet)
        if not isinstance(reply, Send):
            sys.exit(f"the device stopped: {reply}")
        step = network.receive(reply.packet)
    if not isinstance(step, Success):
        sys.exit(f"the server refused: {step}")
    print(method, "succeeded")


def main() -> None:
    imsi, milenage = "001010000000001", Milenage(k=os.urandom(16), opc=os.urandom(16))
    auc = AuC()
    auc.add(imsi, milenage)
    link: Link = Emulator(SoftCard(imsi, milenage, mnc_length=2))
    with SmartCard(link) as card:  # open_pcsc() and open_modem() return the same class.
        for method in Method:
            authenticate(TalkingCard(card), TalkingSource(auc), method)


if __name__ == "__main__":
    main()
