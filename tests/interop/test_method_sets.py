"""Every set of methods at the peer, with each identity digit that it allows, at servers with every set."""

from itertools import combinations

import pytest

from simaka import Method, Success
from simaka.radius import RadiusClient
from support.hostap import eapol_test, hostapd
from support.lab import SECRET, make_peer, make_server, permanent
from support.serving import radius_thread

pytestmark = pytest.mark.interop

SETS = [each for size in (3, 2, 1) for each in combinations([Method.AKA_PRIME, Method.AKA, Method.SIM], size)]
each_server = pytest.mark.parametrize("offered", SETS, ids=lambda each: "+".join(method.name for method in each))


def peers_for(offered):
    return [(methods, named) for methods in SETS if set(methods) & set(offered) for named in methods]


@each_server
def test_eapol_test_gets_in_full_and_fast(offered):
    with radius_thread(make_server(methods=offered)) as server:
        for methods, named in peers_for(offered):
            server.results.clear()
            done = eapol_test(server.port, named, methods=methods, reauths=1)
            assert done.passed, (methods, named, server.results)
            assert [result.fast for result in server.results] == [False, True], (methods, named)


@each_server
def test_our_peer_gets_in_at_hostapd_full_and_fast(offered):
    with hostapd(methods=offered) as server:
        client = RadiusClient("127.0.0.1", server.port, secret=SECRET)
        for methods, named in peers_for(offered):
            for peer in (make_peer(named, *methods), make_peer(*methods, outer_identity=permanent(named))):
                outcomes = [client.authenticate(peer.conversation()).outcome for _ in range(2)]
                assert [isinstance(each, Success) for each in outcomes] == [True, True], (methods, named, outcomes)
                assert [each.fast for each in outcomes] == [False, True], (methods, named)
