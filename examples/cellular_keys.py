"""Run 5G-AKA and LTE's AKA between a network and a card: `cellular_keys.py K OPC MCC MNC SQN [RAND]`, with SQN in hex.

It prints the keys, so give it a test subscriber's.
"""

import os
import sys
from hmac import compare_digest

from simaka import Milenage, SoftCard
from simaka.card import Authenticated
from simaka.kdf import aka_5g_keys, encode_plmn, hres_star, k_asme, serving_network_name


def main(k: str, opc: str, mcc: str, mnc: str, sqn: str, challenge: str | None = None) -> None:
    milenage = Milenage(k=bytes.fromhex(k), opc=bytes.fromhex(opc))
    name, plmn = serving_network_name(mcc=mcc, mnc=mnc), encode_plmn(mcc=mcc, mnc=mnc)

    # The home network makes a vector. LTE and 5G need the top bit of the AMF set.
    rand = bytes.fromhex(challenge) if challenge else os.urandom(16)
    vector = milenage.vector(rand, int(sqn, 16), amf=b"\x80\x00")
    home = aka_5g_keys(ck=vector.ck, ik=vector.ik, res=vector.xres, rand=rand, autn=vector.autn, network_name=name)

    # The device puts the challenge to its card, and derives the same values from the answer.
    card = SoftCard(f"{mcc}{mnc}000000001", milenage, sqn=max(0, int(sqn, 16) - 32))
    answer = card.authenticate(rand, vector.autn)
    if not isinstance(answer, Authenticated):
        sys.exit(f"the card refuses the challenge: {type(answer).__name__}")
    device = aka_5g_keys(ck=answer.ck, ik=answer.ik, res=answer.res, rand=rand, autn=vector.autn, network_name=name)

    # The serving network knows only the hash of the right answer. The home network then checks the answer itself.
    if not compare_digest(hres_star(rand=rand, res_star=device.res_star), home.hres_star):
        sys.exit("the serving network refuses RES*")
    if not compare_digest(device.res_star, home.res_star):
        sys.exit("the home network refuses RES*")

    print("res_star", device.res_star.hex())
    print("k_ausf", device.k_ausf.hex())
    print("k_seaf", device.k_seaf.hex())
    print("k_asme", k_asme(ck=answer.ck, ik=answer.ik, autn=vector.autn, plmn=plmn).hex())


if __name__ == "__main__":
    main(*sys.argv[1:])
