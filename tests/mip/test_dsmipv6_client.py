"""`Dsmipv6Client` against the scripted home agent, over loopback."""

import math
import select
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from simaka import Method
from simaka.ike import Datagram
from simaka.mip import Dsmipv6Client
from support.commands import example
from support.gateway import SUITE
from support.home_agent import HOME, HomeAgent
from support.lab import make_peer
from support.pki import issue


class RemoteNode:
    """Takes the place of the scripted agent's node, and passes its datagrams to and from sockets on free ports."""

    deadline = math.inf

    def __init__(self, stack):
        self.links = {port: stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for port in (500, 4500, 4191)}
        for link in self.links.values():
            link.bind(("127.0.0.1", 0))

    def take_output(self):
        ready, output = select.select(self.links.values(), [], [], 0.05)[0], []
        for port, link in self.links.items():
            if link in ready:
                data, self.sender = link.recvfrom(0xFFFF)
                output.append(Datagram(data, port))
        return output

    def receive(self, datagram, now):
        self.links[datagram.port].sendto(datagram.data, self.sender)


def test_example_of_the_docs_registers_and_deregisters(monkeypatch, tmp_path, capsys):
    class OnLoopback(Dsmipv6Client):
        """The scripted agent has no certificate, and the test cannot wait for an hour."""

        def __init__(self, conversation, home_agent, trust, **options):
            *ports, port = (link.getsockname()[1] for link in remote.links.values())
            options |= {"eap_only": True, "suites": [SUITE], "ports": tuple(ports), "port": port}
            super().__init__(conversation, "127.0.0.1", None, **options)

        def hold(self, seconds):
            super().hold(0)

    def serve():
        while not done.is_set():
            agent.pump()

    monkeypatch.chdir(tmp_path)
    (tmp_path / "ca.pem").write_bytes(issue(tmp_path, "root").pem.read_bytes())
    with ExitStack() as stack:
        remote, done = RemoteNode(stack), threading.Event()
        monkeypatch.setattr("support.home_agent.Dsmipv6Node", lambda *_, **__: remote)
        monkeypatch.setattr("simaka.mip.Dsmipv6Client", OnLoopback)
        agent = HomeAgent()
        serving = stack.enter_context(ThreadPoolExecutor()).submit(serve)
        stack.callback(done.set)
        example("dsmipv6.md", peer=make_peer(Method.AKA))
    serving.result()
    assert capsys.readouterr().out == f"{HOME}\n"
    assert (agent.updates[0].lifetime, agent.updates[-1].lifetime) == (600, 0)
