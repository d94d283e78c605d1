"""A UE that bootstraps and asks an ANDSF over PSK-TLS: `andsf_client.py IMSI BSF_URL NAME HOST PORT`.

It needs Python 3.13 and the `http` extra. SIMAKA_K and SIMAKA_OPC hold the card's keys in hex. NAME is the ANDSF
that the UE has discovered, and HOST and PORT are its address.
"""

import os
import socket
import sys

import httpx

from simaka import Milenage, SimakaError, SoftCard
from simaka.gba import GbaClient, bootstrap, psk_client_context

CONFIGURED_NAMES = ["andsf.example.org"]


def main(imsi: str, bsf_url: str, name: str, host: str, port: str) -> None:
    keys = Milenage(k=bytes.fromhex(os.environ["SIMAKA_K"]), opc=bytes.fromhex(os.environ["SIMAKA_OPC"]))
    with httpx.Client(trust_env=False) as http:
        bootstrapping = bootstrap(GbaClient(SoftCard(imsi, keys, mnc_length=2), bsf_url), http)
    print("B-TID", bootstrapping.btid)

    context = psk_client_context(bootstrapping, CONFIGURED_NAMES)
    with (
        socket.create_connection((host, int(port)), timeout=10) as plain,
        context.wrap_socket(plain, server_hostname=name) as tls,
    ):
        tls.sendall(f"GET / HTTP/1.0\r\nHost: {name}\r\n\r\n".encode())
        print(tls.makefile("rb").read(65536).decode(errors="replace"))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except (SimakaError, OSError, httpx.TransportError) as error:
        sys.exit(str(error))
