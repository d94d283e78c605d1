"""Our peer and our server pass every case of the probe over a carrier."""

import re
import threading
from contextlib import contextmanager, suppress

import pytest

from simaka import Method, UnreachableError
from simaka.radius import RadiusClient
from simaka.testing import (
    DiameterTarget,
    PeerProbe,
    RadiusListener,
    RadiusTarget,
    ServerProbe,
    Verdict,
    peer_cases,
    server_cases,
)
from support.aaa import diameter_node, provision, sessions
from support.lab import SECRET, each_method, make_card, make_peer, make_server, milenage
from support.serving import radius_thread


def passed(report):
    assert [str(each) for each in report.failures] == []
    return {each.case.name for each in report.results if each.verdict is Verdict.PASS}


def names(cases, *carriers):
    return {case.name for case in cases if case.carrier in (None, *carriers) and case.policy is None}


@each_method
def test_every_case_passes_over_radius(method):
    with (
        radius_thread(make_server(forward_secrecy="preferred")) as server,
        RadiusTarget("127.0.0.1", server.port, secret=SECRET, silence=0.2, timeout=20) as target,
    ):
        report = ServerProbe(target, make_card(), method).run()
    assert names(server_cases(method), "radius") - passed(report) == {"result-indication-not-offered"}


@pytest.mark.parametrize(("method", "interface"), [(Method.SIM, "swm"), (Method.AKA, "swm"), (Method.AKA_PRIME, "sta")])
def test_every_case_passes_over_diameter(tmp_path, method, interface):
    provision(db := tmp_path / "db")
    peers = {"epdg.lab": 'address = "127.0.0.1"'}
    with (
        diameter_node(tmp_path, db, peers, '[eap]\nforward_secrecy = "preferred"') as server,
        DiameterTarget("127.0.0.1", server.diameter, interface=interface, origin_host="epdg.lab", timeout=20) as target,
    ):
        report = ServerProbe(target, make_card(), method).run()
        assert sessions(db) == []
    # SWm has no identity round, and STa only one method, so neither lets a peer change the method for a fast run.
    inapplicable = {"result-indication-not-offered", "fast-in-another-method"}
    inapplicable |= {"identity-asked-again"} if interface == "swm" else set()
    assert names(server_cases(method), "diameter") - passed(report) == inapplicable


@contextmanager
def signing_in(peer, port):
    """An access point whose device tries again and again."""
    stop = threading.Event()

    def loop():
        while not stop.is_set():
            with suppress(UnreachableError):
                RadiusClient("127.0.0.1", port, secret=SECRET, timeout=20).authenticate(peer.conversation())

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@each_method
def test_our_peer_passes_over_radius_all_that_the_wire_shows(method):
    listener = RadiusListener(port=0, secret=SECRET, timeout=20)
    with signing_in(make_peer(method, forward_secrecy="preferred"), listener.address[1]), listener:
        report = PeerProbe(listener, milenage(), method).run()
    unseen = names(peer_cases(method)) - passed(report) - {"bidding-down"}
    assert unseen == {name for name in names(peer_cases(method)) if name.startswith("success-")}


@each_method
@pytest.mark.parametrize("cases", [server_cases, peer_cases])
def test_each_case_has_one_name_a_clause_and_a_sentence(cases, method):
    assert len({case.name for case in cases(method)}) == len(cases(method)) > 100
    for case in cases(method):
        assert re.fullmatch(r"[a-z0-9-]{3,44}", case.name)
        assert re.fullmatch(r"(RFC \d{4}|TS \d\d\.\d{3}) \w+(\.\d+)*", case.clause)
        assert re.fullmatch(r"[A-Z].*\.", case.expected)
