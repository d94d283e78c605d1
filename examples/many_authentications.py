"""Authenticate every subscriber of a file at once, over one socket, and count the outcomes.

Usage: RADIUS_SECRET=... many_authentications.py SUBSCRIBERS radius HOST PORT
       many_authentications.py SUBSCRIBERS diameter HOST PORT

Over Diameter it plays an ePDG named gateway.localdomain. It exits with 0 if every subscriber was admitted.
"""

import asyncio
import os
import sys
from collections import Counter

from simaka import Method, Peer, SoftCard, Success, UnreachableError
from simaka.diameter import AsyncDiameterClient
from simaka.radius import AsyncRadiusClient
from simaka.subscribers import Subscriber, read_subscribers


async def authenticate(client: AsyncRadiusClient | AsyncDiameterClient, subscriber: Subscriber) -> str:
    """Return a word for how one subscriber fared."""
    algorithm, _ = subscriber.algorithms()
    if algorithm is None:
        return "no-usim"
    peer = Peer(SoftCard(subscriber.imsi, algorithm), [Method.AKA])
    try:
        result = await client.authenticate(peer.conversation())
    except UnreachableError:
        return "unreachable"
    return "success" if isinstance(result.outcome, Success) else result.outcome.reason


async def main(subscribers: str, protocol: str, host: str, port: str) -> int:
    """Start all authentications. The client runs 256 at a time, and the others wait for their turn."""
    client: AsyncRadiusClient | AsyncDiameterClient
    if protocol == "radius":
        client = AsyncRadiusClient(host, int(port), secret=os.environ["RADIUS_SECRET"])
    else:
        client = AsyncDiameterClient(host, int(port), interface="swm", origin_host="gateway.localdomain")
    async with client:
        outcomes = Counter(
            await asyncio.gather(*(authenticate(client, each) for each in read_subscribers(subscribers)))
        )
    for outcome, count in outcomes.most_common():
        print(count, outcome)
    return 0 if set(outcomes) == {"success"} else 1


if __name__ == "__main__":
    sys.exit(asyncio.run(main(*sys.argv[1:])))
