"""Fuzz targets for cards and modems."""

import contextlib
from contextlib import suppress
from types import SimpleNamespace

from simaka import Method, SimakaError
from simaka.card import CardError, Emulator, SmartCard
from simaka.card._links._at import hex_result
from simaka.card._links._phone import CommandClient, discover
from simaka.split import Phone, open_eap_card
from support.fuzz_targets import APART, PACKETS, parts, target
from support.lab import (
    K,
    make_card,
    make_peer,
    milenage,
)


def emulator(profile):
    card = make_card()
    return Emulator(
        card, profile=profile, pin="1234", eap={Method.AKA: make_peer(card=card)} if profile != "2g" else None
    )


@target(
    *(bytes([profile, at, 0]) for profile in range(3) for at in range(0, 70, 3)),
    b"\0\0" + APART + b"\0\xa4\0\4\2\x3f\0",
)
def card(data):
    """The driver gets one altered answer from the emulator, and the emulator then gets any APDUs."""

    def transmit(apdu):
        answer = real.transmit(apdu)
        sent.append(apdu)
        at, new = int.from_bytes(first[2:3]), first[3:]
        return answer[:at] + new + answer[at + len(new) :] * (first[0] < 128) if len(sent) == first[1] else answer

    (first, *apdus), sent = parts(data), []
    real = emulator(["t0", "t1", "2g"][first[0] % 3])
    link = SimpleNamespace(is_t0=real.is_t0, transmit=transmit, transaction=contextlib.nullcontext, close=list)
    with suppress(SimakaError):
        driver = SmartCard(link, pin="1234", trace=len)
        _ = driver.imsi, driver.mnc_length, driver.services, driver.impi, driver.run_gsm(K)
        driver.authenticate(K, milenage().vector(K, 32, bytes(2)).autn)
        open_eap_card(driver).conversation().receive(PACKETS[-2])
    for apdu in apdus:
        assert len(real.transmit(apdu)) >= 2


@target(
    b'AT+CUAD=1\rAT+CEAP="","17","0101000501"\rAT+CERP=1,2\r',
    b'AT+CCHO="A0"\rAT+CGLA=1,18,"00A4080C047FFF5F97"\rAT+CGLA=1,20,"00880080050101000501"\r',
    b'AT+CCHO="A0"\rAT+CRLA=1,176,20225,0,0,0,,"7FFF5F97"\rAT+CSIM=10,"00B2010400"\rAT+CCHC=1\r',
    b'+CUAD: "61094F07A0000000871002"\r+CEAP: 1,"02"\r+CSIM: 4,"9000"',
)
def at_commands(data):
    Phone(make_card()).receive(data)
    port = SimpleNamespace(command=lambda _: data.decode("latin-1").splitlines())
    for read in (
        discover,
        lambda port: CommandClient(port, b"", 23, None).exchange(b""),
        lambda port: hex_result(port.command(""), "+CSIM"),
    ):
        with suppress(CardError):
            read(port)
