"""The parts of `calc` that derive the keys of LTE and 5G."""

import re

import click
from attrs import asdict

from simaka._base import UsageError, from_hex
from simaka.algorithms import has_separation_bit
from simaka.cli._options import Parsed, hex_of, json_option, secret_option
from simaka.cli._output import print_values
from simaka.kdf import aka_5g_keys, decode_plmn, encode_plmn, k_asme, serving_network_name


def _read_plmn(text: str) -> bytes:
    if digits := re.fullmatch(r"([0-9]{3})-([0-9]{2,3})", text):
        return encode_plmn(mcc=digits[1], mnc=digits[2])
    # Six bare digits are refused, because 310410 is one network as digits and another as coded bytes.
    if not re.fullmatch(r"0x[0-9a-f]{6}|[0-9]{2}f[0-9]{3}", text.lower()):
        raise UsageError("give a PLMN as MCC-MNC, such as 001-01, or as its coded bytes, such as 0x00f110")
    coded = from_hex("a PLMN", text, 3)
    decode_plmn(coded)
    return coded


_PLMN = Parsed("MCC-MNC", _read_plmn)
plmn_option = click.option("--plmn", "network", type=_PLMN, help="Derive K_ASME and 5G-AKA's keys for this network.")


def cellular_keys(
    network: bytes | None, name: str | None, *, ck: bytes, ik: bytes, autn: bytes, res: bytes | None, rand: bytes | None
) -> dict[str, object]:
    """Return K_ASME if there is a PLMN, and the keys of 5G-AKA if there are also RES and RAND.

    `name` is the serving network name. If it is None, it is derived from the PLMN.
    """
    values: dict[str, object] = {}
    if network is not None:
        values |= {"plmn": network, "k_asme": k_asme(ck=ck, ik=ik, autn=autn, plmn=network)}
        if name is None:
            mcc, mnc = decode_plmn(network)
            name = serving_network_name(mcc=mcc, mnc=mnc)
    if name is not None and res is not None and rand is not None:
        keys = aka_5g_keys(ck=ck, ik=ik, res=res, rand=rand, autn=autn, network_name=name)
        values |= {"serving_network_name": name, **asdict(keys)}
    if values and not has_separation_bit(autn):
        click.echo("warning: the separation bit of the AMF is clear, so LTE and 5G devices refuse this AUTN", err=True)
    return values


@click.command()
@secret_option("--ck", type=hex_of(16), required=True, help="The cipher key, 16 bytes.")
@secret_option("--ik", type=hex_of(16), required=True, help="The integrity key, 16 bytes.")
@click.option("--autn", type=hex_of(16), required=True, help="The network's authentication token, 16 bytes.")
@secret_option("--res", type=hex_of(), help="The card's RES or the vector's XRES, for 5G-AKA.")
@click.option("--rand", type=hex_of(16), help="The challenge, for 5G-AKA.")
@plmn_option
@click.option("--network-name", metavar="NAME", help="The serving network's 5G name.  [default: from --plmn]")
@json_option
def aka(
    ck: bytes,
    ik: bytes,
    autn: bytes,
    res: bytes | None,
    rand: bytes | None,
    network: bytes | None,
    network_name: str | None,
    as_json: bool,
) -> None:
    """Derive the keys of LTE and 5G-AKA.

    From a card's answer or a vector, this gives K_ASME, RES*, HRES*, K_AUSF and K_SEAF.
    """
    if network is None and network_name is None:
        raise UsageError("give --plmn, or --network-name for 5G-AKA alone")
    if None in (res, rand) and (res, rand, network_name) != (None, None, None):
        raise UsageError("the keys of 5G-AKA need both --res and --rand")
    print_values(cellular_keys(network, network_name, ck=ck, ik=ik, autn=autn, res=res, rand=rand), as_json)


@click.command()
@click.argument("network", type=_PLMN, metavar="MCC-MNC|0xHEX")
@json_option
def plmn(network: bytes, as_json: bool) -> None:
    """Show a network's MCC, MNC, coded bytes and 5G name.

    MCC-MNC is the network as digits, such as 001-01. 0xHEX is the network as three coded bytes, such as 0x00f110.
    """
    mcc, mnc = decode_plmn(network)
    name = serving_network_name(mcc=mcc, mnc=mnc)
    print_values({"mcc": mcc, "mnc": mnc, "plmn": network, "serving_network_name": name}, as_json)
