"""RFC 4186 Appendix A: its keys, and its packets replayed through both machines."""

from collections.abc import Iterable, Iterator

from simaka._base import Method, Random, Step, Success
from simaka._selftest._figures import Check, Figures, compare, unhex
from simaka.algorithms import Triplet, TripletTable
from simaka.auc import AuC
from simaka.card import SoftCard
from simaka.identity import Claim, IdentityKind, Nai
from simaka.kdf import sim_keys
from simaka.peer import Peer
from simaka.server import Server


class _PrintedIdentities:
    """An `IdentityIssuer` that hands out the usernames printed in the RFC."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = iter(names)
        self._issued: dict[str, Claim] = {}

    def issue(self, imsi: str, kind: IdentityKind, method: Method) -> str:
        username = Nai.parse(next(self._names)).username
        self._issued[username] = Claim(kind, method, imsi)
        return username

    def resolve(self, username: str) -> Claim | None:
        return self._issued.get(username)


def _scripted(*values: str) -> Random:
    remaining = iter(values)
    return lambda _: bytes.fromhex(next(remaining))


def checks(figures: Figures) -> Iterator[Check]:
    full, fast = figures["full_authentication"], figures["fast_reauthentication"]
    identity = Nai.parse(full["identity_text"])
    imsi = identity.username[1:]
    triplets = [
        Triplet(rand=rand, sres=sres, kc=kc)
        for rand, sres, kc in (unhex(each, "rand", "sres", "kc") for each in full["triplets"])
    ]
    keys = sim_keys(full["identity_text"], kcs=[each.kc for each in triplets], nonce_mt=bytes.fromhex(full["nonce_mt"]))
    yield from compare("A.5", full, mk=keys.k_re, k_encr=keys.k_encr, k_aut=keys.k_aut)

    auc = AuC()
    auc.add(imsi, TripletTable(triplets))
    server = Server(
        auc,
        identity_round=False,
        result_indications=False,
        identities=_PrintedIdentities(
            [full["next_pseudonym_text"], full["next_reauth_id_text"], fast["next_reauth_id_text"]]
        ),
        random=_scripted("00", full["packets"][4]["iv"], "00", fast["nonce_s"], fast["packets"][2]["iv"]),
    )
    card = SoftCard(imsi, TripletTable(triplets))
    peer = Peer(card, realm=identity.realm, random=_scripted(full["nonce_mt"], fast["packets"][3]["iv"]))

    for run in (full, fast):
        # Each side is fed the RFC's packets, never the other's.
        ue, aaa = peer.conversation(), server.conversation()
        ue_step, aaa_step = None, aaa.start()
        for number, printed in enumerate(run["packets"]):
            packet, from_server = bytes.fromhex(printed["packet"]), number % 2 == 0
            sent = aaa_step if from_server else ue_step
            yield Check(f"{printed['section']} {printed['name']}", sent.packet if sent else None, packet)
            if from_server:
                ue_step = ue.receive(packet)
            else:
                aaa_step = aaa.receive(packet)
        yield from _exported(f"{printed['section']} peer", run, ue_step)
        yield from _exported(f"{printed['section']} server", run, aaa_step)


def _exported(name: str, run: Figures, step: Step | None) -> list[Check]:
    keys = step.keys if isinstance(step, Success) else None
    return compare(name, run, msk=keys.msk if keys else None, emsk=keys.emsk if keys else None)
