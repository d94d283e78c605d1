"""One function for each file of figures."""

import io
from collections.abc import Callable, Iterator

from attrs import asdict, evolve, frozen

from simaka._base import Group, KeyPair
from simaka._selftest import _rfc4186
from simaka._selftest._figures import Check, Figures, compare, load, unhex
from simaka.algorithms import Comp128, GsmMilenage, Milenage, Tuak, Vector, Xor
from simaka.algorithms._internal import keccak_f1600
from simaka.identity import Scheme, Suci, SuciPrivateKey
from simaka.ike._internal import xcbc_mac, xcbc_prf
from simaka.kdf import aka_5g_keys, aka_prime_keys, ck_ik_prime, fips186_prf, k_asme
from simaka.kdf._internal import generate, reference_g


def _milenage(figures: Figures) -> Iterator[Check]:
    for case in figures["sets"]:
        k, op, rand, amf = unhex(case, "k", "op", "rand", "amf")
        name, sqn, milenage = f"set {case['set']}", int(case["sqn"], 16), Milenage(k=k, op=op)
        f2, f3, f4, f5 = milenage.f2345(rand)
        yield from compare(name, case, opc=milenage.opc, f2=f2, f3=f3, f4=f4, f5=f5, f5_star=milenage.f5_star(rand))
        yield from compare(name, case, f1=milenage.f1(rand, sqn, amf), f1_star=milenage.f1_star(rand, sqn, amf))
        vector = Milenage(k=k, opc=bytes.fromhex(case["opc"])).vector(rand, sqn, amf)
        yield from compare(f"{name} vector", case, f2=vector.xres, f3=vector.ck, f4=vector.ik)
        yield from compare(name, case["derived"], autn=vector.autn, auts=milenage.auts(rand, sqn))


def _gsm_milenage(figures: Figures) -> Iterator[Check]:
    for case in figures["sets"]:
        ki, op, rand = unhex(case, "ki", "op", "rand")
        name, milenage = f"set {case['set']}", Milenage(k=ki, op=op)
        first, second = (GsmMilenage(milenage, sres_derivation=number).triplet(rand) for number in (1, 2))
        yield from compare(name, case, opc=milenage.opc, sres1=first.sres, sres2=second.sres, kc=first.kc)
        usim = milenage.triplet(rand)
        yield from compare(f"{name} USIM", case, sres1=usim.sres, kc=usim.kc)


def _tuak(figures: Figures) -> Iterator[Check]:
    for case in figures["sets"]:
        k, top, rand, amf = unhex(case, "k", "top", "rand", "amf")
        sizes = {size: case[size] for size in ("res_bits", "mac_bits", "ck_bits", "ik_bits")}
        name, sqn = f"set {case['set']}", int(case["sqn"], 16)
        tuak = Tuak(k=k, top=top, iterations=case["keccak_iterations"], **sizes)
        f2, f3, f4, f5 = tuak.f2345(rand)
        yield from compare(name, case, topc=tuak.topc, f2=f2, f3=f3, f4=f4, f5=f5, f5_star=tuak.f5_star(rand))
        yield from compare(name, case, f1=tuak.f1(rand, sqn, amf), f1_star=tuak.f1_star(rand, sqn, amf))
    for case in figures["keccak_f1600"]:
        yield from compare(f"Keccak set {case['set']}", case, out=keccak_f1600(bytes.fromhex(case["in"])))


def _xor(figures: Figures) -> Iterator[Check]:
    for number, case in enumerate(figures["sets"], 1):
        k, rand, amf = unhex(case, "k", "rand", "amf")
        name, sqn, xor = f"set {number}", int(case["sqn"], 16), Xor(k=k)
        vector, triplet = xor.vector(rand, sqn, amf), xor.triplet(rand)
        yield from compare(name, case, autn=vector.autn, res=vector.xres, ck=vector.ck, ik=vector.ik)
        yield from compare(name, case, mac=xor.f1(rand, sqn, amf), ak=xor.f5_star(rand), auts=xor.auts(rand, sqn))
        yield from compare(name, case, sres=triplet.sres, kc=triplet.kc)


def _comp128(figures: Figures) -> Iterator[Check]:
    for version in (1, 2, 3):
        for number, case in enumerate(figures[f"v{version}"], 1):
            ki, rand = unhex(case, "ki", "rand")
            triplet = Comp128(k=ki, version=version).triplet(rand)
            yield from compare(f"v{version} set {number}", case, sres=triplet.sres, kc=triplet.kc)


def _fips186(figures: Figures) -> Iterator[Check]:
    for case in figures["cases"]:
        xkey, output = unhex(case, "xkey", "output")
        yield Check(case["name"], fips186_prf(xkey, len(output)), output)
        yield Check(f"{case['name']} in plain Python", generate(reference_g, xkey, len(output)), output)


def _rfc9048(figures: Figures) -> Iterator[Check]:
    for case in figures["cases"]:
        name = f"case {case['case']}"
        rand, autn, ck, ik = unhex(case, "rand", "autn", "ck", "ik")
        ck_prime, ik_prime = ck_ik_prime(ck=ck, ik=ik, network_name=case["network_name_text"], autn=autn)
        keys = aka_prime_keys(case["identity_text"], ck_prime=ck_prime, ik_prime=ik_prime)
        yield from compare(name, case, ck_prime=ck_prime, ik_prime=ik_prime, k_encr=keys.k_encr, k_aut=keys.k_aut)
        yield from compare(name, case, k_re=keys.k_re, msk=keys.msk, emsk=keys.emsk)
        if "milenage" in case:
            k, opc, sqn, amf = unhex(case["milenage"], "k", "opc", "sqn", "amf")
            vector = Milenage(k=k, opc=opc).vector(rand, int.from_bytes(sqn), amf)
            yield from compare(name, case, autn=vector.autn, res=vector.xres, ck=vector.ck, ik=vector.ik)


def _vector(given: Figures) -> Vector:
    k, opc, rand, amf = unhex(given, "k", "opc", "rand", "amf")
    return Milenage(k=k, opc=opc).vector(rand, int(given["sqn"], 16), amf)


def _each_figure(number: int, case: Figures, computed: dict[str, bytes]) -> Iterator[Check]:
    """Check every figure of a case, and name those that have no outside source."""
    for group, note in (("published", ""), ("computed_here_only", " (no outside source)")):
        for name, figure in case[group].items():
            value, expected = computed[name], bytes.fromhex(figure)
            if name == "res_star_kdf_output":  # RES* is the second half, and nothing uses the first.
                expected = expected[16:]
            yield Check(f"case {number} {name}{note}", value, expected)


def _kasme(figures: Figures) -> Iterator[Check]:
    for number, case in enumerate(figures["cases"], 1):
        given = case["input"]
        if "k" in given:
            vector = _vector(given)
            values = {"ck": vector.ck, "ik": vector.ik, "autn": vector.autn, "res": vector.xres}
        else:
            (ck, ik), hidden_sqn = unhex(given, "ck", "ik"), int(given["sqn"], 16) ^ int(given["ak"], 16)
            values = {"ck": ck, "ik": ik, "autn": hidden_sqn.to_bytes(6) + bytes(10)}
        key = k_asme(ck=values["ck"], ik=values["ik"], autn=values["autn"], plmn=bytes.fromhex(given["sn_id"]))
        yield from _each_figure(number, case, values | {"k_asme": key})


def _aka_5g(figures: Figures) -> Iterator[Check]:
    for number, case in enumerate(figures["cases"], 1):
        vector = _vector(case["input"])
        values = {"ck": vector.ck, "ik": vector.ik, "autn": vector.autn, "res": vector.xres}
        keys = aka_5g_keys(rand=vector.rand, network_name=case["input"]["snn"], **values)
        yield from _each_figure(number, case, values | asdict(keys) | {"res_star_kdf_output": keys.res_star})


def _suci(figures: Figures) -> Iterator[Check]:
    for case in figures["null_scheme"] + figures["cases"]:
        name, scheme = case["clause"], Scheme[case.get("profile", "NULL")]
        supi = case.get("supi_text") or case["mcc_text"] + case["mnc_text"] + case["msin_text"]
        home = SuciPrivateKey(scheme, bytes.fromhex(case.get("home_private_key", "")), key_id=scheme.value)
        ephemeral = bytes.fromhex(case.get("ephemeral_private_key", ""))
        suci = home.public_key().conceal(supi, mnc_length=3, random=io.BytesIO(ephemeral).read)
        yield from compare(name, case, scheme_output=suci.output)
        if scheme:
            yield from compare(name, case, home_public_key=home.public_key().key)
        published = evolve(suci, output=bytes.fromhex(case["scheme_output"]))
        for form in (str(published), published.nai()):
            yield Check(f"{name} revealed", Suci.parse(form).reveal([home]).encode(), supi.encode())


def _rfc9678(figures: Figures) -> Iterator[Check]:
    for case in figures["cases"]:
        group, name = Group(case["kdf_fs"]), f"function {case['kdf_fs']}"
        server, peer = (KeyPair(group, key) for key in unhex(case, "server_private_key", "peer_private_key"))
        secret, (ck_prime, ik_prime) = server.exchange(peer.public), unhex(case, "ck_prime", "ik_prime")
        keys = aka_prime_keys(case["identity_text"], ck_prime=ck_prime, ik_prime=ik_prime, shared_secret=secret)
        yield from compare(
            name, case, server_public_key=server.public, peer_public_key=peer.public, shared_secret=secret
        )
        yield from compare(
            name, case, k_encr=keys.k_encr, k_aut=keys.k_aut, k_re=keys.k_re, msk=keys.msk, emsk=keys.emsk
        )


def _xcbc(figures: Figures) -> Iterator[Check]:
    for case in figures["mac"]:
        mac = xcbc_mac(*unhex(case, "key", "message"))
        yield from compare(f"case {case['case']}", case, mac=mac, mac_96=mac[:12])
    for case in figures["prf"]:
        yield from compare(
            f"key of {len(case['key']) // 2} bytes", case, output=xcbc_prf(*unhex(case, "key", "message"))
        )


SUITES: dict[str, tuple[str, Callable[[Figures], Iterator[Check]]]] = {
    "milenage_ts35207": ("Milenage, TS 35.207", _milenage),
    "milenage_ts35208": ("Milenage, TS 35.208", _milenage),
    "gsm_milenage_ts55205": ("GSM-Milenage, TS 55.205", _gsm_milenage),
    "tuak_ts35233": ("TUAK, TS 35.233", _tuak),
    "xor_ts34108": ("XOR, from osmo-auc-gen", _xor),
    "comp128": ("COMP128, from osmo-auc-gen", _comp128),
    "fips186_2_prf": ("FIPS 186-2 generator", _fips186),
    "eap_sim_rfc4186": ("EAP-SIM, RFC 4186 Appendix A", _rfc4186.checks),
    "eap_aka_prime_rfc9048": ("EAP-AKA', RFC 9048 Appendix D", _rfc9048),
    "eap_aka_prime_fs_simaka": ("Forward secrecy, our own figures", _rfc9678),
    "aes_xcbc_rfc3566_rfc4434": ("AES-XCBC, RFC 3566 and RFC 4434", _xcbc),
    "kasme_ts33401": ("K_ASME, from Open5GS and Magma", _kasme),
    "aka_5g_ts33501": ("5G-AKA, from Magma, free5GC and others", _aka_5g),
    "suci_ts33501": ("SUCI, TS 33.501 C.4", _suci),
}
"""Title and checks, by file name."""


@frozen
class Report:
    title: str
    checks: int
    failed: list[str]


def run_suite(name: str) -> Report:
    title, suite = SUITES[name]
    checks = list(suite(load(name)))
    return Report(title, len(checks), [check.name for check in checks if not check.passed])
