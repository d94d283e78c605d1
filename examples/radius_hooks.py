"""A RADIUS server that decides by the request, assigns a VLAN, and takes accounting.

Usage: RADIUS_SECRET=... radius_hooks.py SUBSCRIBERS DATABASE PORT

It imports the subscriber file into the database, admits its subscribers to the Wi-Fi networks in `VLANS`, and prints
what the access points report of their sessions.
"""

import asyncio
import os
import secrets
import sys

from simaka import Reason, Server
from simaka.auc import Refusal
from simaka.radius import (
    AccountingRecord,
    AccountingStatus,
    RadiusAttribute,
    RadiusPacket,
    RadiusServer,
    vlan_attributes,
)
from simaka.server import Applicant
from simaka.store import Store

VLANS = {b"staff": 10, b"guests": 20}

# The access point repeats the Class of an Access-Accept in its accounting. A random one keeps the IMSI from it.
tickets: dict[str, bytes] = {}
owners: dict[bytes, str] = {}


def authorize(applicant: Applicant, request: RadiusPacket, host: str) -> list[tuple[int, bytes]] | Refusal:
    """Pick the VLAN by the network's name, which follows the colon in Called-Station-Id."""
    network = (request.get(RadiusAttribute.CALLED_STATION_ID) or b"").rpartition(b":")[2]
    if network not in VLANS:
        return Refusal(Reason.NOT_SUBSCRIBED, "this network is not one of ours")
    ticket = tickets.setdefault(applicant.imsi, secrets.token_bytes(16))
    owners[ticket] = applicant.imsi
    return [
        *vlan_attributes(VLANS[network]),
        (RadiusAttribute.SESSION_TIMEOUT, (3600).to_bytes(4)),
        (RadiusAttribute.CLASS, ticket),
    ]


async def on_accounting(record: AccountingRecord, host: str) -> None:
    """Print the record. A real program would store it here, because the access point is answered on return."""
    imsi = owners.get(record.request.get(RadiusAttribute.CLASS) or b"", "someone unknown")
    if record.status == AccountingStatus.START:
        print(f"{imsi} joined at {host}", flush=True)
    elif record.status in (AccountingStatus.INTERIM_UPDATE, AccountingStatus.STOP):
        print(f"{imsi} has sent {record.input_octets} and received {record.output_octets} bytes", flush=True)


async def main(subscribers: str, database: str, port: str) -> None:
    """Serve until the program is stopped."""
    clients = {"127.0.0.1": os.environ["RADIUS_SECRET"]}
    with Store(database, create=True) as store:
        store.import_file(subscribers)
        async with RadiusServer(Server(store), clients, authorize=authorize, on_accounting=on_accounting) as radius:
            _, bound = await radius.listen("127.0.0.1", int(port))
            print("serving on port", bound, flush=True)
            await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
