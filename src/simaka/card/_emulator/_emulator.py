"""A `Card` for programs that send APDUs."""

import re
from collections.abc import Mapping
from typing import Literal

from simaka._base import Method, UsageError, short_name
from simaka.card._card import Card
from simaka.card._emulator._files import master_file
from simaka.card._emulator._uicc import ATRS, EmulatorProfile, Uicc
from simaka.card._iso._eap import EapPeer, SoftEap
from simaka.identity import SuciPublicKey


class Emulator(Uicc):
    """Makes any `Card` answer APDUs. It is a `Link`, so `SmartCard(Emulator(card))` works in one process.

    Args:
        card: The card that supplies the IMSI and answers the challenges.
        profile: `"t0"` or `"t1"` for a UICC with that protocol, or `"2g"` for a SIM alone. A card that is not a USIM is
            always `"2g"`.
        pin: The PIN that locks the card. None disables it.
        iccid: The card's serial number, of up to 20 digits.
        impi: The ISIM's private identity. The default is the IMSI at `domain` (TS 23.003 13.3).
        domain: The ISIM's home domain. The default comes from `impi`, or else from the IMSI (TS 23.003 13.2). If the
            card does not know the length of its MNC either, there is no ISIM.
        eap: The `Peer` for each method that the USIM runs itself (TS 102 310).
        suci_key: The home network's key for the SUCI, which the USIM then shows in EF_SUCI_Calc_Info.
        makes_suci: Whether the USIM hides that key instead, and answers GET IDENTITY.
        gba_u: The hash with which the card unmasks AUTN*. Giving it adds the GBA context to a `SoftCard`.

    Raises:
        UsageError: An argument is not valid, or asks for something that this card or profile cannot do.
    """

    def __init__(
        self,
        card: Card,
        *,
        profile: EmulatorProfile = "t0",
        pin: str | None = None,
        iccid: str = "8900100000000000018",
        impi: str | None = None,
        domain: str | None = None,
        eap: Mapping[Method, EapPeer] | None = None,
        suci_key: SuciPublicKey | None = None,
        makes_suci: bool = False,
        gba_u: Literal["sha256", "sha1"] | None = None,
    ) -> None:
        if profile not in ATRS:
            raise UsageError("profile must be 't0', 't1' or '2g'")
        if not re.fullmatch(r"[0-9]{1,20}", iccid):
            raise UsageError("an ICCID must be up to 20 digits")
        profile = profile if card.is_usim else "2g"
        if eap and profile == "2g":
            raise UsageError("a 2G SIM cannot run EAP itself")
        if suci_key is not None and profile == "2g":
            raise UsageError("a 2G SIM has no SUCI")
        if gba_u and profile == "2g":
            raise UsageError("a 2G SIM has no GBA context")
        if makes_suci and (suci_key is None or card.mnc_length is None):
            raise UsageError("a card that makes its SUCI needs the home network's key and the length of its MNC")
        domain = domain or (impi or "").partition("@")[2]
        if not domain and card.mnc_length is not None:
            domain = f"ims.mnc{card.imsi[3 : 3 + card.mnc_length]:0>3}.mcc{card.imsi[:3]}.3gppnetwork.org"
        impi = short_name("the IMPI", impi or f"{card.imsi}@{domain}").decode()
        clients = {method: SoftEap(peer) for method, peer in (eap or {}).items()}
        master = master_file(
            card,
            uicc=profile != "2g",
            iccid=iccid,
            impi=impi,
            domain=domain,
            eap=clients,
            suci_key=suci_key,
            makes_suci=makes_suci,
            gba_u=gba_u,
        )
        super().__init__(master, profile, pin)
