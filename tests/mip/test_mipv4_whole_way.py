"""Mobile IPv4 over UDP. The access network's side of STa is on python-diameter's codec."""

import asyncio
import socket
import time

import pytest

from simaka import Method, UnreachableError, UsageError
from simaka.diameter import DiameterClient, MobilityFeature
from simaka.kdf import MipKeys
from simaka.mip import (
    ForeignAgent,
    ForeignAgentServer,
    HomeAgent,
    HomeAgentServer,
    Mipv4Node,
    MobilityKey,
    RegistrationRequest,
    S6bKeySource,
    register_mipv4,
)
from support.aaa import diameter_node, provision, sessions
from support.commands import simaka
from support.diameter import STA, TGPP, Gateway, avp, tgpp, value
from support.lab import IMSI, make_peer
from support.mipv4 import NAI, OLD, Network

FA, HA = "127.0.0.1", "127.0.0.2"
PEERS = {"access.lab": 'address = "127.0.0.1"\nnetwork_names = ["WLAN"]', "pgw.lab": 'address = "127.0.0.1"'}


async def until(condition):
    async with asyncio.timeout(30):
        while not await asyncio.to_thread(condition):
            await asyncio.sleep(0.05)


@pytest.mark.parametrize("home_agent", [HA, "0.0.0.0", "255.255.255.255"])
def test_from_eap_aka_prime_on_sta_to_mn_ha_on_s6b(home_agent, tmp_path):
    db = str(tmp_path / "db.sqlite")
    provision(db, IMSI, "--apns", "ims,internet", "--session-timeout", 600)
    peer, home = make_peer(Method.AKA_PRIME), HomeAgent(HA, pool="10.45.0.0/24")

    def authenticate(access, foreign):
        done = access.authenticate(peer, STA, tgpp(1504, "WLAN"), avp(124, 1 << 44), avp(31, "02-00-00-00-00-01"))
        nai, answer = value(done.answer, 506), done.answer
        fa_rk = MobilityKey(spi=value(answer, 1507, TGPP), key=value(answer, 1506, TGPP), lifetime=value(answer, 27))
        foreign.admit(nai, fa_rk)
        return nai, MipKeys(done.peer.keys.emsk), done.peer.fast

    async def run(aaa, access):
        async with (
            S6bKeySource("127.0.0.1", aaa.diameter, origin_host="pgw.lab", on_abort=home.revoke) as source,
            HomeAgentServer(home, source, host=HA, port=0) as home_server,
        ):
            foreign = ForeignAgent(FA, home_agent=HA, home_agent_port=home_server.address[1])
            async with ForeignAgentServer(foreign, port=0) as foreign_server:

                def register(node, **options):
                    node.attach(foreign_agent=FA)
                    return asyncio.to_thread(register_mipv4, node, port=foreign_server.address[1], **options)

                nai, keys, _ = authenticate(access, foreign)
                node = Mipv4Node(keys, nai=nai, home_agent=home_agent)
                first = await register(node)
                assert (str(first.home_address), str(first.home_agent)) == ("10.45.0.1", HA)
                assert 500 < first.lifetime <= 600  # What is left of the Session-Timeout on S6b
                assert [each.nai for each in home.registrations + foreign.registrations] == [nai, nai]

                further = Mipv4Node(keys, nai=nai, apn="internet", home_agent=home_agent)
                assert str((await register(further)).home_address) == "10.45.0.2"
                assert len(sessions(db)) == 3
                assert (await register(further, deregister=True)).lifetime == 0
                await until(lambda: len(sessions(db)) == 2)

                _, new_keys, fast = authenticate(access, foreign)
                assert fast
                assert new_keys.spi() != keys.spi()
                node.rekey(new_keys)
                assert (await register(node)).home_address == first.home_address
                stale = Mipv4Node(keys, nai=nai, home_agent=HA)
                stale.attach(care_of_address="192.0.2.77")
                assert home.receive(stale.request(), (FA, 1)).code == 131

                await asyncio.to_thread(simaka, "session", "terminate", IMSI, "--db", db)
                await until(lambda: not home.registrations and not sessions(db))

    with diameter_node(tmp_path, db, PEERS) as aaa, Gateway(aaa.diameter, "access.lab") as access:
        asyncio.run(run(aaa, access))


def test_our_client_on_sta_returns_fa_rk(tmp_path):
    provision(db := str(tmp_path / "db.sqlite"), IMSI)
    options = {"interface": "sta", "origin_host": "access.lab", "mobility": MobilityFeature.MIP4}
    with diameter_node(tmp_path, db, PEERS) as aaa, DiameterClient("127.0.0.1", aaa.diameter, **options) as client:
        done = client.authenticate(make_peer(Method.AKA_PRIME).conversation())
    keys = MipKeys(done.outcome.keys.emsk)
    assert (done.fa_rk, done.fa_rk_spi) == (keys.fa_rk, keys.spi())
    assert repr(keys.fa_rk) not in repr(done)


class Keys:
    """A source that cannot be reached the first time."""

    def __init__(self):
        self.network, self.reachable, self.released = Network(), False, []

    async def key(self, query):
        if not self.reachable:
            self.reachable = True
            raise UnreachableError("it is down")
        return self.network.key(query)

    async def release(self, nai, apn):
        self.released.append((nai, apn))


def test_retransmission_and_repair_with_a_colocated_address(caplog):
    node = Mipv4Node(OLD, nai=NAI, requested_home_agent=HA, clock=lambda: time.time() - 3600)
    node.attach(care_of_address="192.0.2.77")
    keys, seen = Keys(), []

    async def run():
        async with HomeAgentServer(HomeAgent(HA, pool="10.45.0.0/24"), keys, host=HA, port=0) as server:
            with pytest.raises(UsageError, match="cannot listen"):
                await HomeAgentServer(None, keys, host=HA, port=server.address[1]).start()
            options = {"port": server.address[1], "tap": lambda data, *_: seen.append(data)}
            return await asyncio.to_thread(register_mipv4, node, **options), server.counts

    done, counts = asyncio.run(run())
    assert (done.lifetime, counts["discarded"], keys.released[0]) == (1800, 1, (NAI, ""))
    assert list(dict.fromkeys(each[1] for each in seen if each[0] == 3)) == [133, 0]
    requests = [RegistrationRequest.parse(each).identification for each in seen if each[0] == 1]
    assert len(set(requests)) == len(requests) >= 3
    assert f"there is no key for {NAI}: it is down" in caplog.text


def test_silent_agent():
    node = Mipv4Node(OLD, nai=NAI)
    node.attach(foreign_agent=FA)
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind((FA, 0))
        with pytest.raises(UnreachableError, match="no reply came in time"):
            register_mipv4(node, port=silent.getsockname()[1], timeout=0.1)
