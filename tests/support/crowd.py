"""Many subscribers that have the lab's keys."""

from simaka import Method, Peer, SoftCard
from simaka.store import Store
from simaka.subscribers import Subscriber
from support.lab import OPC, K, milenage


def crowd(db, count):
    """Adds them to a new store, and returns an EAP-AKA peer for each."""
    imsis = [f"00101{number:010}" for number in range(count)]
    with Store(db, create=True) as store:
        for imsi in imsis:
            store.add(Subscriber(imsi, k=K, opc=OPC))
    return [Peer(SoftCard(imsi, milenage()), [Method.AKA]) for imsi in imsis]
