"""Fuzz targets for GBA: what a BSF, a NAF and a UE receive, and the card's GBA context."""

from contextlib import suppress

from attrs import evolve

from simaka import ProtocolError
from simaka.card import Emulator
from simaka.gba import GbaClient, GbaError, HttpRequest, HttpResponse, NafClient, NafVerifier
from simaka.gba._info import build_info, parse_info
from support.fuzz_targets import parts, target
from support.gba import BSF, BTID, IMPI, NAF, URL, known_bsf, run
from support.lab import make_card

COUNTED = "uri=/, qop=auth-int, nc=00000001, cnonce=c, response=0"


@target(build_info(BTID, 2e9), b'<!DOCTYPE a [<!ENTITY b "c">]><g:BootstrappingInfo><g:btid>&b;</g:btid>')
def gba_info(data):
    with suppress(ProtocolError):
        assert parse_info(data).btid.isprintable()


@target(
    f'Digest username="{IMPI}", realm="{BSF}", nonce="NONCE", {COUNTED}'.encode(),
    f'Digest username="{IMPI}", nonce="NONCE", auts="AAAAAAAAAAAAAAAAAAA="'.encode(),
    f'Digest username="{BTID}", realm="3GPP-bootstrapping@{NAF}", nonce="00", {COUNTED}'.encode(),
    f'Digest realm="{BSF}", nonce="NONCE", algorithm=AKAv1-MD5, qop="auth,auth-int", opaque="o"'.encode(),
)
def gba_headers(data):
    bsf, client = known_bsf(), GbaClient(make_card(), URL)
    naf_client = NafClient(run(GbaClient(make_card(), URL), bsf), NAF)
    challenge = bsf.handle(evolve(client.begin(), url="/"))
    nonce = dict(challenge.headers)["WWW-Authenticate"].split('"')[3]
    text = data.decode(errors="surrogateescape").replace("NONCE", nonce)
    assert bsf.handle(HttpRequest("GET", "/", {"Authorization": text})).status in (400, 401, 403)
    verifier = NafVerifier(bsf.key_source(NAF), NAF, random=lambda _: b"\0")
    verifier.challenge()
    assert verifier.verify(text, method="GET", uri="/").reason
    with suppress(GbaError):
        client.receive(HttpResponse(401, {"WWW-Authenticate": text}))
        client.receive(HttpResponse(200, {"Authentication-Info": text}, data))
    with suppress(GbaError):
        assert naf_client.answer(text, method="GET", uri="/").isprintable()
        naf_client.verify(text[6:])


@target(
    bytes.fromhex("0088008423dd" + ("10" + "00" * 16) * 2),
    bytes.fromhex("0088008405de01610162"),
    bytes.fromhex("00a4000c026fd6 fefe 00d60011020161"),
)
def gba_card(data):
    card = Emulator(make_card(), profile="t1", gba_u="sha1")
    card.transmit(bytes.fromhex("00a4040c07a0000000871002"))
    for apdu in parts(data):
        assert len(card.transmit(apdu)) >= 2
