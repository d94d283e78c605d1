"""Import a CSV file into a new store, and serve RADIUS from it: `embedded_server.py CSV DATABASE PORT SECRET`."""

import asyncio
import sys

from simaka.aaa import AaaServer, Config
from simaka.store import Store


async def main(csv: str, database: str, port: str, secret: str) -> None:
    with Store(database, create=True) as store:
        print(store.import_file(csv).added, "subscribers added")
    config = Config(
        {
            "database": database,
            "radius": {"listen": f"127.0.0.1:{port}"},
            "client": [{"address": "127.0.0.1", "secret": secret}],
        }
    )
    async with AaaServer(config) as server:
        print("serving on port", server.addresses[0].port, flush=True)
        await asyncio.Event().wait()  # Your own program goes on here.


asyncio.run(main(*sys.argv[1:]))
