"""The ways in which our own peer and server are set up for the probe. `make mutate` uses them too."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from simaka import Method
from simaka.identity import Scheme, SuciPrivateKey
from simaka.testing import PeerProbe, ServerProbe
from support.lab import AKA_METHODS, FAR_AHEAD, METHODS, CountingAuC, make_card, make_peer, make_server, milenage

PRIME = [Method.AKA_PRIME]
SUCI_KEY = SuciPrivateKey(Scheme.A, b"\7" * 32, key_id=1).public_key()


@dataclass
class Setup:
    """`make` returns a new peer or server. `without` names the cases that this setup fails by its operator's choice."""

    role: str
    method: Method
    name: str
    make: Callable
    policies: tuple[str, ...] = ()
    without: tuple[str, ...] = ()

    def probe(self, wrap=lambda side: side):
        if self.role == "peer":
            return PeerProbe(wrap(self.make()), milenage(), self.method, policies=self.policies)
        return ServerProbe(wrap(self.make()), make_card(sqn=FAR_AHEAD), self.method, policies=self.policies)

    def cases(self):
        return [case.name for case in self.probe().cases if case.name not in self.without]

    def __str__(self):
        return f"{self.method} {self.role}, {self.name}"


def servers(name, methods, *policies, without=(), allow_sim=True, **options):
    def make():
        return make_server(CountingAuC(allow_sim=allow_sim), **options)

    return [Setup("server", method, name, make, policies, without) for method in methods]


def peers(name, methods, *policies, accepted=(), **options):
    def make(method):
        return make_peer(*accepted or [method], card=make_card(sqn=FAR_AHEAD), **options)

    return [Setup("peer", method, name, partial(make, method), policies) for method in methods]


SETUPS = [
    *servers("with every feature", METHODS, forward_secrecy="preferred"),
    *servers("with no feature", METHODS, result_indications=False, pseudonyms=False, max_reauths=0),
    *servers("with one fast run", METHODS, max_reauths=1),
    *servers("without fast runs", METHODS, max_reauths=0),
    *servers("without an identity round", METHODS, identity_round=False, without=["identity-asked-again"]),
    *servers("whose contexts expire at once", METHODS, "reauth-lifetime=0.01", reauth_lifetime=1e-9),
    *servers("without EAP-SIM", AKA_METHODS, "sim-not-subscribed", "limits-resynchronisation", allow_sim=False),
    *servers("strict", PRIME, "requires-forward-secrecy", "checks-network-name", forward_secrecy="required"),
    *peers("with every feature", METHODS, forward_secrecy="preferred"),
    *peers("wary", METHODS, "withholds-imsi", result_indications=False, max_reauths=0, min_triplets=3, send_imsi=False),
    *peers("with all methods", [Method.SIM], accepted=METHODS[::-1]),
    *peers("with all methods", AKA_METHODS, "limits-resynchronisation", accepted=METHODS[::-1]),
    *peers(
        "strict",
        PRIME,
        "requires-forward-secrecy",
        "checks-network-name",
        forward_secrecy="required",
        network_name="WLAN",
    ),
    *peers("with a SUCI", PRIME, "uses-suci", conceal=SUCI_KEY),
]
