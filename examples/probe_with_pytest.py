"""Tests that another project might have. Run them with `pytest -p simaka.testing.plugin probe_with_pytest.py`.

Here simaka's own server and peer stand in for that project's.
"""

from simaka import AuC, Milenage, Peer, Server, SoftCard, Success
from simaka.radius import RadiusClient
from simaka.testing import PeerProbe, ServerProbe
from simaka.testing.plugin import CaseCheck, RunningServer


def test_server(simaka_server_case: CaseCheck, simaka_auc: AuC, simaka_card: SoftCard) -> None:
    """pytest repeats this for each case and each method."""
    server = Server(simaka_auc)
    simaka_server_case.check(ServerProbe(server, simaka_card, simaka_server_case.method))


def test_peer(simaka_peer_case: CaseCheck, simaka_card: SoftCard, simaka_algorithm: Milenage) -> None:
    peer = Peer(simaka_card, [simaka_peer_case.method])
    simaka_peer_case.check(PeerProbe(peer, simaka_algorithm, simaka_peer_case.method))


def test_radius_client(simaka_radius_server: RunningServer, simaka_card: SoftCard) -> None:
    client = RadiusClient(simaka_radius_server.host, simaka_radius_server.port, secret=simaka_radius_server.secret)
    assert isinstance(client.authenticate(Peer(simaka_card).conversation()).outcome, Success)
