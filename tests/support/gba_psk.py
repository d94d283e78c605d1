"""Checks of the PSK-TLS sides that need Python 3.13. tests/interop/test_gba.py runs this file there, without pytest."""

import asyncio
import ssl
import sys
from contextlib import suppress

from simaka import AuC, Milenage, Reason, SoftCard, UsageError
from simaka.card import Emulator, SmartCard
from simaka.gba import Bsf, GbaClient, GbaError, HttpRequest, PskServer, psk_client_context

NAME, IMSIS, now = "andsf.example.org", ["001010000000001", "001010000000002"], [1000.0]
keys, auc = Milenage(k=bytes(16), opc=bytes(16)), AuC()
bsf = Bsf(auc, "bsf.example.org", clock=lambda: now[0], gba_u={IMSIS[1]: "sha256"}.get)
server = PskServer(bsf.key_source(NAME, reveal_impi=True), NAME, clock=lambda: now[0])


def bootstrapped(imsi, gba_u):
    auc.add(imsi, keys)
    card = SmartCard(Emulator(SoftCard(imsi, keys, mnc_length=2), gba_u=gba_u))
    client = GbaClient(card, "https://bsf.example.org/", clock=lambda: now[0])
    step = client.begin()
    while isinstance(step, HttpRequest):
        step = client.receive(bsf.handle(HttpRequest("GET", "/", step.headers)))
    return step


def shake(context, name=NAME):
    """Returns the server's end, and the errors of both."""
    up, down, errors = ssl.MemoryBIO(), ssl.MemoryBIO(), []
    ends = [context.wrap_bio(down, up, server_hostname=name), server.context.wrap_bio(up, down, server_side=True)]
    for end in ends * 3:
        try:
            with suppress(ssl.SSLWantReadError):
                end.do_handshake()
        except (ssl.SSLError, GbaError) as error:
            errors.append(error)
    return ends[1], errors


async def side_by_side():
    async def greet(_, writer):
        writer.write(server.key_of(writer.get_extra_info("ssl_object")).impi.encode())
        writer.close()

    async def ask(context):
        reader, writer = await asyncio.open_connection(*address, ssl=context, server_hostname=NAME)
        said = await reader.read()
        writer.close()
        return said[:15].decode()

    async with await asyncio.start_server(greet, "127.0.0.1", 0, ssl=server.context) as listening:
        address = listening.sockets[0].getsockname()
        [refused] = await asyncio.gather(ask(psk_client_context(ues[0], "other")), return_exceptions=True)
        assert refused.reason is Reason.NETWORK_NAME_MISMATCH
        return await asyncio.gather(*map(ask, contexts * 10))


ues = [bootstrapped(IMSIS[0], None), bootstrapped(IMSIS[1], "sha256")]
contexts = [psk_client_context(ues[0], NAME), psk_client_context(ues[1], NAME, ciphers="PSK-AES128-CBC-SHA")]
assert asyncio.run(side_by_side()) == IMSIS * 10

# A UE that names a good B-TID, and does not have its key
impostor = psk_client_context(ues[0], NAME)
impostor.set_psk_client_callback(lambda _: (f"3GPP-bootstrapping;{ues[1].btid}", bytes(32)))
end, errors = shake(impostor)
assert errors
assert server.key_of(end).reason is Reason.UNEXPECTED

end, errors = shake(contexts[0], "other.example.org")
assert errors[0].reason is Reason.NETWORK_NAME_MISMATCH
assert server.key_of(end).reason is Reason.UNEXPECTED  # No B-TID has arrived.

with suppress(UsageError):
    raise AssertionError(psk_client_context(ues[0], NAME, ciphers="PSK-AES128-CBC-SHA:AES128-SHA"))

end, errors = shake(contexts[0])
assert (server.key_of(end).btid, errors) == (ues[0].btid, [])
now[0] += 3600
assert server.key_of(end).reason is Reason.STATE_EXPIRED
assert shake(contexts[0])[1][0].reason is Reason.STATE_EXPIRED
sys.stdout.write("all checked\n")
