"""Ask an entitlement server about VoWiFi, with EAP-AKA and then with the token: `entitlement_client.py URL IMSI`.

The card's keys come from SIMAKA_K and SIMAKA_OPC, in hex.
"""

import asyncio
import os
import sys

import httpx

from simaka import Milenage, SoftCard
from simaka.algorithms import SqnScheme
from simaka.entitlement import Configuration, EntitlementAuth, EntitlementClient, EntitlementError, request_parameters

PARAMETERS = request_parameters("ap2004", terminal_id="490154203237518")


def show(title: str, response: httpx.Response) -> None:
    vowifi = Configuration.parse(response.content).applications["ap2004"]
    print(f"{title}: EntitlementStatus {vowifi['EntitlementStatus']}, requests: {len(response.history) + 1}")


async def ask_again(client: EntitlementClient) -> None:
    async with httpx.AsyncClient(auth=EntitlementAuth(client)) as http:
        show("async, with the token", await http.get(client.url, params=PARAMETERS))


def main(url: str, imsi: str) -> None:
    algorithm = Milenage(k=bytes.fromhex(os.environ["SIMAKA_K"]), opc=bytes.fromhex(os.environ["SIMAKA_OPC"]))
    # Without index bits, the card accepts any higher SQN. Test servers that only add 1 to it need that.
    card = SoftCard(imsi, algorithm, mnc_length=2, sqn_scheme=SqnScheme(ind_bits=0))
    client = EntitlementClient(card, url)
    try:
        with httpx.Client(auth=EntitlementAuth(client)) as http:
            show("sync, with EAP-AKA", http.get(client.url, params=PARAMETERS))
        asyncio.run(ask_again(client))
    except (EntitlementError, httpx.TransportError) as error:
        sys.exit(f"no configuration: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
