import os
from typing import Any

import click
from attrs import asdict

from simaka._base import Method, ProtocolError, Reason, SimakaError, UsageError, is_5g
from simaka.algorithms import AkaAlgorithm, GsmAlgorithm, SqnScheme, has_separation_bit
from simaka.card import Card
from simaka.cli._calc_cellular import aka, cellular_keys, plmn, plmn_option
from simaka.cli._calc_gba import gba
from simaka.cli._credentials import algorithm_options, card_options
from simaka.cli._options import SQN, hex_of, json_option, method_option, secret_option
from simaka.cli._output import Exit, print_json, print_values
from simaka.cli._peer_options import suci_key, suci_options
from simaka.identity import Suci, SuciPrivateKey
from simaka.kdf import (
    KeySet,
    MipEdition,
    MipKeys,
    aka_keys,
    aka_prime_keys,
    ck_ik_prime,
    fast_keys,
    k_ausf,
    k_seaf,
    mn_fa_key,
    sim_keys,
)
from simaka.sip import DigestClient
from simaka.trace._internal import check_autn


@click.group()
def calc() -> None:
    """Compute vectors, tokens and keys.

    These commands print secret keys.
    """


calc.add_command(aka)
calc.add_command(gba)
calc.add_command(plmn)


@calc.command()
@algorithm_options
@click.option("--rand", type=hex_of(16), required=True, help="The challenge, 16 bytes.")
@click.option("--autn", "token", type=hex_of(16), required=True, help="The network's authentication token, 16 bytes.")
@json_option
def autn(algorithm: GsmAlgorithm, rand: bytes, token: bytes, as_json: bool) -> Exit:
    """Check an AUTN, and show its SQN and AMF.

    If it does not verify, the known mistakes are tried, such as confusing OP with OPc.
    """
    if not isinstance(algorithm, AkaAlgorithm):
        raise UsageError("an algorithm for 2G has no AUTN")
    sqn, diagnoses = check_autn(algorithm, rand, token)
    ok = sqn is not None and not diagnoses
    values = {"sqn": sqn, "amf": token[6:8], "separation_bit": has_separation_bit(token)} if sqn is not None else {}
    if as_json:
        print_json({"ok": ok, "sqn": None, "amf": token[6:8], **values, "diagnoses": list(map(asdict, diagnoses))})
        return Exit.DONE if ok else Exit.FAILED
    click.echo("AUTN verifies." if ok else "AUTN does not verify with the keys as they were given.")
    for each in diagnoses:
        click.echo(f"Diagnosis ({each.mistake}): {each.message}\n  {each.change}")
    if sqn is not None:
        print_values(values | {"sqn": f"{sqn:#x} ({sqn})"}, False)
    elif not diagnoses:
        click.echo(
            "No known mistake makes it verify. It was made with another K, OPc or algorithm, or for another RAND."
        )
    return Exit.DONE if ok else Exit.FAILED


@calc.command()
@algorithm_options
@click.option("--rand", type=hex_of(16), help="The challenge.  [default: random]")
@click.option("--sqn", type=SQN, default=0, help="The sequence number, in decimal or as 0x...  [default: 0]")
@click.option(
    "--amf",
    type=hex_of(2),
    default="8000",
    show_default=True,
    help="The authentication management field, 2 bytes. 8000 sets the separation bit.",
)
@click.option(
    "--network-name", metavar="NAME", help="Also derive CK' and IK' for this network, and 5G-AKA's keys for a 5G: name."
)
@plmn_option
@json_option
def vector(
    algorithm: GsmAlgorithm,
    rand: bytes | None,
    sqn: int,
    amf: bytes,
    network_name: str | None,
    network: bytes | None,
    as_json: bool,
) -> None:
    """Make an authentication vector and its GSM triplet.

    A 2G algorithm gives the triplet alone.
    """
    rand = rand or os.urandom(16)
    triplet = algorithm.triplet(rand)
    if not isinstance(algorithm, AkaAlgorithm):
        if network is not None:
            raise UsageError("--plmn needs an algorithm for a USIM, because LTE and 5G take no keys from a 2G SIM")
        print_values({"rand": rand, "sres": triplet.sres, "kc": triplet.kc}, as_json)
        return
    made = algorithm.vector(rand, sqn, amf)
    values = {"rand": rand, "autn": made.autn, "res": made.xres, "ck": made.ck, "ik": made.ik}
    values |= {"ak": algorithm.f2345(rand)[3], "sres": triplet.sres, "kc": triplet.kc}
    if network_name is not None:
        primed = ck_ik_prime(ck=made.ck, ik=made.ik, network_name=network_name, autn=made.autn)
        values["ck_prime"], values["ik_prime"] = primed
    name_5g = network_name if network_name is not None and is_5g(network_name) else None
    cellular = cellular_keys(network, name_5g, ck=made.ck, ik=made.ik, autn=made.autn, res=made.xres, rand=rand)
    print_values({**values, **cellular}, as_json)


@calc.command()
@algorithm_options
@click.option("--rand", type=hex_of(16), required=True, help="The challenge that the card refused.")
@click.option("--auts", "token", type=hex_of(14), help="Check this token, and show the card's SQN.")
@click.option("--sqn", type=SQN, help="Make the token for this SQN, instead of checking one.")
@json_option
def auts(algorithm: GsmAlgorithm, rand: bytes, token: bytes | None, sqn: int | None, as_json: bool) -> Exit:
    """Check or make a resynchronisation token (AUTS)."""
    if not isinstance(algorithm, AkaAlgorithm):
        raise UsageError("a 2G algorithm has no AUTS")
    if (token is None) == (sqn is None):
        raise UsageError("give either --auts or --sqn")
    if token is not None:
        sqn = algorithm.open_auts(rand, token)
    if sqn is None:
        message = "the MAC in AUTS is wrong: K, OPc or RAND is not the card's (were OP and OPc confused?)"
        click.echo(f"simaka: {message}", err=True)
        if as_json:
            print_json({"ok": False, "error": message})
        return Exit.FAILED
    seq, ind = SqnScheme().split(sqn)
    values = {"auts": algorithm.auts(rand, sqn), "sqn": sqn, "sqn_hex": sqn.to_bytes(6), "seq": seq, "ind": ind}
    print_values(values, as_json)
    return Exit.DONE


@calc.command()
@method_option(required=True)
@click.option("--identity", metavar="NAI", required=True, help="The identity that the peer sent last.")
@secret_option("--ck", type=hex_of(16), help="The cipher key, for aka and aka-prime.")
@secret_option("--ik", type=hex_of(16), help="The integrity key, for aka and aka-prime.")
@click.option("--autn", type=hex_of(16), help="The authentication token, for aka-prime.")
@click.option(
    "--network-name",
    metavar="NAME",
    default="WLAN",
    show_default=True,
    help="The name of the access network, for aka-prime.",
)
@secret_option(
    "--kc",
    type=hex_of(8),
    multiple=True,
    help="A GSM cipher key, for sim. Give two or three, in the order of the RANDs.",
)
@click.option("--nonce-mt", type=hex_of(16), help="The peer's nonce, for sim.")
@secret_option(
    "--k-re", type=hex_of(20, 32), help="The key for a fast re-authentication: K_re in aka-prime, or MK in sim and aka."
)
@click.option("--counter", type=click.IntRange(0, 0xFFFF), help="The counter of a fast re-authentication.")
@click.option("--nonce-s", type=hex_of(16), help="The server's nonce in a fast re-authentication.")
@json_option
def keys(method: Method, identity: str, network_name: str, as_json: bool, **given: Any) -> None:
    """Derive the EAP keys of a full or a fast authentication."""

    def needed(*names: str) -> dict[str, Any]:
        if missing := [f"--{name.replace('_', '-')}" for name in names if given[name] in (None, ())]:
            raise UsageError(f"these keys also need {' and '.join(missing)}")
        return {name: given[name] for name in names}

    def named(derived: KeySet, k_re: str) -> dict[str, bytes]:
        secrets = {k_re: derived.k_re, "k_encr": derived.k_encr, "k_aut": derived.k_aut}
        return secrets | {"msk": derived.msk, "emsk": derived.emsk}

    if given["counter"] is not None or given["nonce_s"] is not None:
        msk, emsk = fast_keys(method, identity, **needed("k_re", "counter", "nonce_s"))
        values = {"msk": msk, "emsk": emsk}
    elif method == Method.SIM:
        kcs, nonce_mt = needed("kc", "nonce_mt").values()
        values = named(sim_keys(identity, kcs=kcs, nonce_mt=nonce_mt), "mk")
    elif method == Method.AKA:
        values = named(aka_keys(identity, **needed("ck", "ik")), "mk")
    else:
        ck_prime, ik_prime = ck_ik_prime(network_name=network_name, **needed("ck", "ik", "autn"))
        derived = aka_prime_keys(identity, ck_prime=ck_prime, ik_prime=ik_prime)
        values = {"ck_prime": ck_prime, "ik_prime": ik_prime} | named(derived, "k_re")
        if is_5g(network_name):
            values |= {"k_ausf": k_ausf(derived.emsk), "k_seaf": k_seaf(k_ausf(derived.emsk), network_name)}
    print_values(values, as_json)


@calc.command()
@secret_option("--emsk", type=hex_of(64), required=True, help="The EMSK of the authentication, 64 bytes.")
@click.option("--nai", metavar="NAI", help="The mobile node's identity. It is needed for the MN-HA and MN-FA keys.")
@click.option("--apn", metavar="APN", default="", help="The APN. Leave it out for the default PDN connection.")
@click.option(
    "--home-agent",
    metavar="IPV4",
    default="0.0.0.0",
    show_default=True,
    help="The home agent's address. 0.0.0.0 means that none is assigned yet.",
)
@click.option(
    "--foreign-agent", metavar="IPV4", help="Also derive the MN-FA key, for the foreign agent at this address."
)
@click.option(
    "--active-spi",
    type=click.IntRange(0, 0xFFFFFFFF),
    multiple=True,
    metavar="N",
    help="An SPI that is already in use, and must be avoided. May be repeated.",
)
@click.option(
    "--edition",
    type=click.Choice([str(each) for each in MipEdition]),
    default="v18",
    show_default=True,
    help="The edition of TS 33.402 whose derivation to follow.",
)
@json_option
def mip(
    emsk: bytes,
    nai: str | None,
    apn: str,
    home_agent: str,
    foreign_agent: str | None,
    active_spi: tuple[int, ...],
    edition: str,
    as_json: bool,
) -> None:
    """Derive the Mobile IPv4 keys of TS 33.402."""
    derived = MipKeys(emsk, edition=MipEdition(edition))
    values = {"mip_rk": derived.mip_rk, "spi": derived.spi(apn=apn, active=active_spi), "fa_rk": derived.fa_rk}
    if nai is not None:
        values["mn_ha"] = derived.mn_ha(home_agent=home_agent, nai=nai, apn=apn)
        if foreign_agent is not None:
            values["mn_fa"] = mn_fa_key(derived.fa_rk, foreign_agent=foreign_agent, nai=nai, apn=apn)
    elif foreign_agent is not None or home_agent != "0.0.0.0":
        raise UsageError("MN-HA and MN-FA also need --nai")
    print_values(values, as_json)


@calc.command()
@click.argument("concealed", metavar="[SUCI]", required=False)
@secret_option("--private-key", type=hex_of(32), help="The home network's private key, which reveals the SUCI.")
@click.option("--imsi", metavar="IMSI|NAI", help="Conceal this SUPI, instead of revealing a SUCI.")
@click.option("--mnc-length", type=click.IntRange(2, 3), help="The number of digits in the MNC of the IMSI.")
@suci_options
@json_option
def suci(
    concealed: str | None,
    private_key: bytes | None,
    imsi: str | None,
    mnc_length: int | None,
    as_json: bool,
    **options: Any,
) -> Exit:
    """Reveal a SUCI, or make one.

    SUCI is the concealed identity to reveal, either as suci-0-... or as a NAI. To make one, give --imsi and --suci
    instead.
    """
    if (concealed is None) == (imsi is None):
        raise UsageError("give either a SUCI to reveal, or --imsi")
    if imsi is not None:
        made = suci_key(options).conceal(imsi, mnc_length=mnc_length)
        print_values({"suci": str(made), "nai": made.nai()}, as_json)
        return Exit.DONE
    parsed = Suci.parse((concealed or "").strip())
    if parsed.scheme and private_key is None:
        raise UsageError(f"profile {parsed.scheme.name} needs --private-key, for key {parsed.key_id}")
    key = SuciPrivateKey(parsed.scheme, private_key or b"", key_id=parsed.key_id, mnc_length=mnc_length)
    try:
        supi = parsed.reveal([key])
    except ProtocolError as error:
        raise SimakaError(str(error)) from None
    print_values(
        {
            "supi": supi,
            "scheme": parsed.scheme.name.lower(),
            "key_id": parsed.key_id,
            "routing_indicator": parsed.routing_indicator,
        },
        as_json,
    )
    return Exit.DONE


@calc.command()
@click.option(
    "--challenge",
    metavar="HEADER",
    required=True,
    multiple=True,
    help="The value of a WWW-Authenticate header. May be repeated.",
)
@click.option("--username", metavar="IMPI", required=True, help="The private identity.")
@click.option("--uri", metavar="URI", required=True, help="The URI of the request.")
@click.option(
    "--sip-method", metavar="METHOD", default="REGISTER", show_default=True, help="The method of the request."
)
@card_options
@json_option
def digest(challenge: tuple[str, ...], username: str, uri: str, sip_method: str, card: Card, as_json: bool) -> Exit:
    """Answer a Digest AKA challenge.

    The command prints the value for the Authorization header.
    """
    try:
        answer = DigestClient(card, username).answer(challenge, uri=uri, method=sip_method)
    except ProtocolError as error:
        raise UsageError(str(error)) from None
    if as_json:
        values = {"authorization": answer.authorization, "reason": answer.reason, "ck": answer.ck, "ik": answer.ik}
        print_json({"ok": answer.reason is None, **values})
    else:
        click.echo(answer.authorization)
        if answer.reason:
            click.echo(f"simaka: the card does not accept the challenge ({answer.reason})", err=True)
    return Exit.FAILED if answer.reason is Reason.AUTN_INVALID else Exit.DONE
