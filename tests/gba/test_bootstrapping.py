import asyncio
import hashlib
import hmac
import re
from base64 import b64decode, b64encode
from xml.etree import ElementTree

import pytest
from attrs import evolve

from simaka import AuC, Milenage, ProtocolError, Reason, SoftCard, UsageError
from simaka.card import CardError, Emulator, SmartCard
from simaka.gba import HTTP_DIGEST, Bsf, GbaClient, GbaError, HttpRequest, HttpResponse
from simaka.gba._info import parse_info
from support.commands import simaka
from support.gba import ANDSF, BSF, BTID, CK, FIGURES, IK, IMPI, NAF, RAND, URL, OneRand, http_server, known_bsf, run
from support.lab import CARD_OPTIONS, FAR_AHEAD, IMSI, CountingAuC, make_card, milenage

KEY = bytes.fromhex(FIGURES["ks_naf"][0]["key"])
RES = bytes.fromhex("a54211d5e3ba50bf")  # TS 35.208 test set 1


def fails(reason, *arguments, **options):
    with pytest.raises(GbaError) as caught:
        run(*arguments, **options)
    assert caught.value.reason is reason
    return caught.value


def field(header, name):
    return re.search(rf'\b{name}="?([^",]*)', header)[1]


def md5(*parts):
    return hashlib.md5(b":".join(each if isinstance(each, bytes) else each.encode() for each in parts)).hexdigest()


def gba_card(hash_name="sha256", profile="t0", sqn=0, **options):
    return SmartCard(Emulator(make_card(sqn=sqn), gba_u=hash_name, profile=profile, pin="1234"), pin="1234", **options)


@pytest.mark.parametrize("case", FIGURES["ks_naf"], ids=lambda case: case["naf"])
def test_ks_naf_is_that_of_an_independent_ue(case):
    bsf, protocol = known_bsf(), bytes.fromhex(case["ua_protocol"])
    done = run(GbaClient(make_card(), URL), bsf)
    assert done.btid == BTID
    assert done.naf_key(case["naf"].upper(), protocol).hex() == case["key"]
    assert bsf.key_source(case["naf"]).key_for(BTID, case["naf"], protocol).key.hex() == case["key"]
    inputs = [word for name, value in FIGURES["input"].items() for word in (f"--{name}", value)]
    printed = simaka("calc", "gba", *inputs, "--naf", case["naf"], "--ua-protocol", case["ua_protocol"], "--json")
    assert printed.json["ks_naf"] == case["key"]


@pytest.mark.parametrize("hash_name", [None, "sha1", "sha256"])
def test_messages_follow_the_formulas(hash_name):
    log, card = [], gba_card(hash_name)
    run(GbaClient(card, URL), known_bsf(gba_u=lambda _: hash_name, clock=lambda: 2e9 + 0.5), log=log)
    (_, challenge), (sent, ok) = log
    nonce = field(dict(challenge.headers)["WWW-Authenticate"], "nonce")
    mask = hashlib.new(hash_name, IK).digest() if hash_name else bytes(8)
    mac = bytes(a ^ b for a, b in zip(milenage().f1(RAND, 32, b"\x80\0"), mask, strict=False))
    assert (b64decode(nonce)[:16], b64decode(nonce)[24:]) == (RAND, mac)
    secret = md5(IMPI, BSF, RES[:-1] + b"\xbe" if hash_name else RES)
    middle = nonce, "00000001", field(sent["Authorization"], "cnonce"), "auth-int"
    assert field(sent["Authorization"], "response") == md5(secret, *middle, md5("GET", "/", md5("")))
    proof = field(dict(ok.headers)["Authentication-Info"], "rspauth")
    assert proof == md5(secret, *middle, md5("", "/", md5(ok.body)))
    assert b"<lifetime>2033-05-18T04:33:20Z</lifetime>" in ok.body


@pytest.mark.parametrize("hash_name", [None, "sha256"])
def test_resynchronisation(hash_name):
    auc = CountingAuC()
    bsf = Bsf(auc, BSF, gba_u=lambda _: hash_name)
    done = run(GbaClient(gba_card(hash_name, sqn=FAR_AHEAD), URL), bsf)
    assert done.resynchronised
    assert [each.resync is not None for each in auc.requests] == [False, True]
    assert bsf.key_source(NAF).key_for(done.btid, NAF, HTTP_DIGEST).key == done.naf_key(NAF)


def test_failures_name_their_cause():
    fails(Reason.RESYNC_FAILED, GbaClient(make_card(sqn=FAR_AHEAD), URL), known_bsf())
    other = SoftCard(IMSI, Milenage(k=bytes(16), opc=bytes(16)), mnc_length=2)
    fails(Reason.AUTN_INVALID, GbaClient(other, URL), known_bsf())
    assert fails(Reason.REJECTED, GbaClient(make_card(), URL), Bsf(AuC(), BSF)).status == 403
    as_gba_u = known_bsf(gba_u=lambda _: "sha256")
    assert "GBA_U" in str(fails(Reason.AUTN_INVALID, GbaClient(gba_card(), URL, gba_u=False), as_gba_u))
    fails(Reason.AUTN_INVALID, GbaClient(gba_card("sha1"), URL), as_gba_u)


def test_ue_refuses_an_altered_or_unproven_answer():
    def other_btid(response):
        return evolve(response, body=response.body.replace(b"I1U8", b"AAAA"))

    def no_proof(response):
        return evolve(response, headers=[each for each in response.headers if each[0] != "Authentication-Info"])

    for alter in (other_btid, no_proof):
        client = GbaClient(make_card(), URL)
        fails(Reason.MAC_INVALID, client, known_bsf(), alter=alter)
        assert client.bootstrapping is None
    fails(Reason.UNEXPECTED, GbaClient(make_card(), URL), known_bsf(), alter=lambda _: HttpResponse(302))


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ('response="', 'response="0', Reason.RES_INVALID),
        ("qop=auth-int", "qop=auth", Reason.BIDDING_DOWN),
        ('uri="/', 'uri="/other', Reason.UNEXPECTED),
        ('username="001', 'username="002', Reason.UNEXPECTED),
        ("cnonce", "x", Reason.MALFORMED),
        ("Digest ", 'Digest auts="AAAA", ', Reason.RESYNC_FAILED),
    ],
)
def test_bsf_refuses_a_bad_answer_and_spends_the_challenge(old, new, reason):
    bsf, client = known_bsf(), GbaClient(make_card(), URL)
    good = evolve(client.receive(bsf.handle(client.begin())), url="/")
    bad = HttpRequest("GET", "/", {"Authorization": dict(good.headers)["Authorization"].replace(old, new)})
    assert bsf.handle(bad).failure.reason is reason
    assert bsf.key_source(NAF).key_for(BTID, NAF, HTTP_DIGEST).reason is Reason.STATE_EXPIRED
    assert bsf.handle(good).status == 401


def offering(qop):
    nonce = b64encode(RAND + OneRand().fetch(None).autn).decode()
    challenge = f'Digest realm="{BSF}", nonce="{nonce}", algorithm=AKAv1-MD5, qop="{qop}"'
    return HttpResponse(401, {"WWW-Authenticate": challenge})


@pytest.mark.parametrize("url", [f"http://{BSF}/", "http://127.0.0.1/"])
@pytest.mark.parametrize("resynchronising", [False, True])
def test_plain_http_needs_a_qop_that_protects_the_btid(url, resynchronising):
    card = make_card(sqn=FAR_AHEAD if resynchronising else 0)
    client, before = GbaClient(card, url, allow_http=True), card.sqn
    client.begin()
    if resynchronising:
        client.receive(offering("auth-int"))
    with pytest.raises(GbaError, match="only qop=auth") as caught:
        client.receive(offering("auth"))
    assert (caught.value.reason, card.sqn) == (Reason.BIDDING_DOWN, before)


@pytest.mark.parametrize(
    ("url", "offered", "chosen"), [(URL, "auth", "auth"), (f"http://{BSF}/", "auth,auth-int", "auth-int")]
)
def test_btid_is_protected_by_tls_or_by_the_digest(url, offered, chosen):
    client, body = GbaClient(make_card(), url, allow_http=True), info(BTID)
    client.begin()
    sent = dict(client.receive(offering(offered)).headers)["Authorization"]
    covered = md5("", "/") if chosen == "auth" else md5("", "/", md5(body))  # RFC 2617 3.2.3
    proof = md5(md5(IMPI, BSF, RES), field(sent, "nonce"), "00000001", field(sent, "cnonce"), chosen, covered)
    assert client.receive(HttpResponse(200, {"Authentication-Info": f'rspauth="{proof}"'}, body)).btid == BTID


def test_empty_url_does_not_stand_for_the_default_bsf():
    with pytest.raises(UsageError, match="must begin with https://"):
        GbaClient(make_card(), "")


def test_subscriber_cannot_choose_its_impi():
    fails(Reason.REJECTED, GbaClient(make_card(), URL, impi=f"{IMSI}@bank.example"), known_bsf())
    bsf = known_bsf(imsi_of={"a@ims.example": IMSI}.get)
    run(GbaClient(make_card(), URL, impi="a@ims.example"), bsf)
    assert bsf.key_source(NAF, reveal_impi=True).key_for(BTID, NAF, HTTP_DIGEST).impi == "a@ims.example"


def test_tmpi_hides_the_impi_until_the_bsf_forgets_it():
    first = GbaClient(make_card(), URL)
    run(first, known_bsf())
    assert first.tmpi == FIGURES["tmpi"]["value"]
    bsf, client, log = Bsf(CountingAuC(), BSF), GbaClient(make_card(), URL, tmpi=first.tmpi), []
    old = run(client, bsf, log=log)
    assert [response.status for _, response in log] == [400, 401, 200]
    log.clear()
    new, keys = run(client, bsf, log=log), bsf.key_source(NAF)
    assert len(log) == 2
    assert IMSI not in str([sent for sent, _ in log])
    assert keys.key_for(new.btid, NAF, HTTP_DIGEST).key == new.naf_key(NAF)
    assert keys.key_for(old.btid, NAF, HTTP_DIGEST).reason is Reason.STATE_EXPIRED


def test_naf_gets_keys_only_for_its_names_and_within_the_lifetime():
    now = [1000.0]
    bsf = known_bsf(lifetime=60, clock=lambda: now[0])
    done, keys = run(GbaClient(make_card(), URL, clock=lambda: now[0]), bsf), bsf.key_source(NAF)
    assert keys.key_for(BTID, ANDSF, HTTP_DIGEST).reason is Reason.NETWORK_NAME_MISMATCH
    assert bsf.key_source(NAF, settings={}.get).key_for(BTID, NAF, HTTP_DIGEST).reason is Reason.NOT_SUBSCRIBED
    assert bsf.key_source(NAF, settings={IMSI: {"a": "b"}}.get).key_for(BTID, NAF, HTTP_DIGEST).settings == {"a": "b"}
    now[0] = 1059.9
    key = keys.key_for(BTID, NAF, HTTP_DIGEST)
    assert (key.key, key.impi, key.internal_key, key.created, key.expires) == (KEY, None, None, 1000, 1060)
    assert not [secret for secret in (KEY, CK, IK) if repr(secret) in repr((key, done, keys))]
    now[0] = 1060
    assert keys.key_for(BTID, NAF, HTTP_DIGEST).reason is Reason.STATE_EXPIRED
    with pytest.raises(GbaError, match="expired"):
        done.naf_key(NAF)


def test_asynchronous_source():
    class Slow:
        async def fetch(self, request):
            return OneRand().fetch(request)

    bsf, client = Bsf(Slow(), BSF), GbaClient(make_card(), URL)
    with pytest.raises(UsageError, match="handle_async"):
        bsf.handle(step := client.begin())
    while isinstance(step, HttpRequest):
        step = client.receive(asyncio.run(bsf.handle_async(evolve(step, url="/"))))
    assert step.naf_key(NAF) == KEY


@pytest.mark.parametrize(("application", "profile", "file"), [("usim", "t0", "6FD6"), ("isim", "t1", "6FD5")])
def test_gba_u_keeps_ks_in_the_card(application, profile, file):
    trace, bsf = [], known_bsf(gba_u=lambda _: "sha256", clock=lambda: 4e9)
    card = gba_card(profile=profile, application=application, trace=trace.append)
    done = run(GbaClient(card, URL), bsf)
    assert done.gba_u
    assert done.naf_key(NAF) == KEY
    sent, naf_id, impi = "\n".join(trace), NAF.encode() + HTTP_DIGEST, IMPI.encode()
    derive = b"\xde\x14" + naf_id + (b"\x31" + impi) * (application == "usim")
    assert f"> 0088008423DD10{RAND.hex().upper()}10" in sent  # TS 31.102 7.1.2.3
    assert f"> 00880084{len(derive):02X}{derive.hex().upper()}" in sent  # 7.1.2.4
    assert f"> 00A4000402{file}" in sent
    assert "> 00D60011EE" + (b"\x28" + BTID.encode() + b"\x142096-10-02T08:06:40Z").hex().upper() in sent  # 4.2.79
    assert "> 00880081" not in sent
    assert KEY.hex().upper() not in sent
    internal = hmac.digest(CK + IK, b"\1gba-u\0\5" + RAND + b"\0\x10" + impi + b"\0\x31" + naf_id + b"\0\x14", "sha256")
    assert bsf.key_source(NAF, internal_keys=True).key_for(BTID, NAF, HTTP_DIGEST).internal_key == internal
    assert bsf.key_source(NAF).key_for(BTID, NAF, HTTP_DIGEST).internal_key is None


def test_card_that_has_bootstrapped_again_gives_no_wrong_key():
    card, bsf = gba_card(), Bsf(CountingAuC(), BSF, gba_u=lambda _: "sha256")
    old = run(GbaClient(card, URL), bsf)
    run(GbaClient(card, URL), bsf)
    with pytest.raises(CardError, match="bootstrap again"):
        old.naf_key(NAF)
    with pytest.raises(CardError, match="does not support this security context"):
        run(GbaClient(gba_card(None), URL, gba_u=True), bsf)


def test_emulator_lists_the_nafs_and_replaces_the_least_recent():
    emulator = Emulator(make_card(), profile="t1", gba_u="sha1")
    card = SmartCard(emulator)
    assert 68 in card.services
    assert emulator.transmit(bytes.fromhex("0088008405de01610162")).hex() == "6985"
    assert emulator.transmit(bytes.fromhex("00d6000001ff")).hex() == "6d00"  # EF_UST is selected.
    done = run(GbaClient(card, URL), known_bsf(gba_u=lambda _: "sha1"))
    for name in "abcade":  # The TMPI has taken the first record.
        done.naf_key(name)
    emulator.transmit(bytes.fromhex("00a4000c026fda"))
    records = [emulator.transmit(bytes((0, 0xB2, number, 4, 255)))[:-2].rstrip(b"\xff") for number in (1, 2, 3, 4)]
    assert records == [b"\x80\6" + name.encode() + HTTP_DIGEST + b"\x81\x28" + BTID.encode() for name in "daec"]


def test_default_addresses():
    assert GbaClient(make_card()).url == "https://bsf.mnc001.mcc001.pub.3gppnetwork.org/"
    assert GbaClient(gba_card(application="isim")).url == "https://bsf.ims.mnc001.mcc001.pub.3gppnetwork.org/"
    own = SmartCard(Emulator(make_card(), impi="a@operator.example"), application="isim")
    assert GbaClient(own).url == "https://bsf.operator.example/"
    with pytest.raises(UsageError, match="plain HTTP"):
        GbaClient(make_card(), f"http://{BSF}/")
    with pytest.raises(UsageError, match="MNC"):
        GbaClient(make_card(mnc_length=None), URL)


@pytest.mark.parametrize(
    ("impi", "name"),
    [
        (None, "bsf.mnc015.mcc234.pub.3gppnetwork.org"),  # The three examples of TS 23.003 16.2
        ("234150999999999@ims.mnc015.mcc234.3gppnetwork.org", "bsf.ims.mnc015.mcc234.pub.3gppnetwork.org"),
        ("user@operator.com", "bsf.operator.com"),
        ("user@IMS.mnc015.mcc234.3GPPnetwork.org", "bsf.ims.mnc015.mcc234.pub.3gppnetwork.org"),
        ("user@3gppnetwork.org", "bsf.pub.3gppnetwork.org"),
        ("user@my3gppnetwork.org", "bsf.my3gppnetwork.org"),
    ],
)
def test_default_bsf_follows_ts_23_003(impi, name):
    soft = SoftCard("234150999999999", milenage(), mnc_length=2)
    card = SmartCard(Emulator(soft, impi=impi), application="isim" if impi else "usim")
    assert GbaClient(card).url == f"https://{name}/"
    assert GbaClient(card, allow_http=True).url == f"http://{name}/"


@pytest.mark.parametrize("application", ["usim", "isim"])
@pytest.mark.parametrize("hash_name", [None, "sha1"])
def test_gba_u_is_used_if_the_application_lists_it(application, hash_name):
    card = gba_card(hash_name, application=application)
    assert run(GbaClient(card, URL), known_bsf(gba_u=lambda _: hash_name)).gba_u is card.has_gba is bool(hash_name)
    assert card.warnings == ()


def test_isim_lists_gba_as_service_2_of_ef_ist():
    emulator = Emulator(make_card(), profile="t1", gba_u="sha1")
    for apdu in ("00a4040c07a0000000871004", "00a4000c026f07"):
        assert emulator.transmit(bytes.fromhex(apdu)).hex() == "9000"
    assert emulator.transmit(bytes.fromhex("00b0000001")).hex() == "029000"


def test_bsf_takes_the_opening_request_of_ts_24_109():
    """The headers have the form of table A.3-1, where a semicolon comes before the TMPI's token."""
    bsf = known_bsf(imsi_of={"user1_private@home1.net": IMSI}.get)
    agent = {"User-Agent": "Bootstrapping Client Agent; Release-6; 3gpp-gba-tmpi"}
    opening = f'Digest username="user1_private@home1.net", realm="{BSF}", nonce="", uri="/", response=""'
    client = GbaClient(make_card(), URL, impi="user1_private@home1.net")
    assert dict(client.begin().headers)["Authorization"] == opening
    answer = client.receive(bsf.handle(HttpRequest("GET", "/", agent | {"Authorization": opening})))
    client.receive(bsf.handle(HttpRequest("GET", "/", dict(answer.headers) | agent)))
    assert client.tmpi.endswith("@tmpi.bsf.3gppnetwork.org")
    assert bsf.handle(evolve(client.begin(), url="/")).status == 401


def test_resynchronisation_has_the_fields_of_ts_24_109():
    """In table A.4-1, the nonce ends in data of the server's own, and the server has sent an opaque value."""
    nonce = b64encode(RAND + OneRand().fetch(None).autn + b"server data").decode()
    challenge = f'Digest realm="{BSF}", nonce="{nonce}", algorithm=AKAv1-MD5, qop="auth-int", opaque="5ccc"'
    client = GbaClient(make_card(sqn=FAR_AHEAD), URL)
    client.begin()
    sent = dict(client.receive(HttpResponse(401, {"WWW-Authenticate": challenge})).headers)["Authorization"]
    expected = {"username": IMPI, "realm": BSF, "nonce": nonce, "uri": "/", "qop": "auth-int", "nc": "00000001"}
    expected |= {"opaque": "5ccc", "algorithm": "AKAv1-MD5"}
    assert {name: field(sent, name) for name in expected} == expected
    assert len(b64decode(field(sent, "auts"))) == 14
    middle = nonce, "00000001", field(sent, "cnonce"), "auth-int"
    assert field(sent, "response") == md5(md5(IMPI, BSF, ""), *middle, md5("GET", "/", md5("")))  # RFC 3310 3.4


def test_document_follows_annex_c_of_ts_24_109():
    log = []
    run(GbaClient(make_card(), URL), known_bsf(clock=lambda: 4e9), log=log)
    root = ElementTree.fromstring(log[-1][1].body)
    assert root.tag == "{uri:3gpp-gba}BootstrappingInfo"
    children = [("{uri:3gpp-gba}btid", BTID), ("{uri:3gpp-gba}lifetime", "2096-10-02T08:06:40Z")]
    assert [(each.tag, each.text) for each in root] == children
    unknown = '<Extension><currenttime>2013-04-22T12:10:25Z</currenttime></Extension><other a="b">c</other>'
    assert parse_info(info(more=unknown)) == ("a@b", "2013-04-22T13:10:25Z", 1366636225)


def info(btid="a@b", lifetime="2013-04-22T13:10:25Z", more=""):
    return f"<BootstrappingInfo><btid>{btid}</btid><lifetime>{lifetime}</lifetime>{more}</BootstrappingInfo>".encode()


@pytest.mark.parametrize("time", ["13:10:25.559Z", "15:10:25+02:00", "13:10:25"])
def test_forms_of_the_document(time):
    body = info("\n a@b ", f"2013-04-22T{time}", "<Extension><btid>c@d</btid></Extension>")
    found = parse_info(re.sub(rb"<(/?)", rb"<\1g:", body))
    assert (found.btid, int(found.expires)) == ("a@b", 1366636225)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (info(more=" " * 16384), "longer"),
        (b"<!DOCTYPE a>" + info(), "DOCTYPE"),
        (info(btid="a&#10;b@c"), "no B-TID"),
        (info(lifetime="3600"), "lifetime"),
        (info(more="<btid>c@d</btid>"), "more than one"),
        (b"<html/>", "no BootstrappingInfo"),
        (b'<?xml version="1.0" encoding="x"?>' + info(), "well-formed"),
    ],
    ids=range(7),
)
def test_bad_documents(body, words):
    with pytest.raises(ProtocolError, match=words):
        parse_info(body)


@pytest.mark.parametrize("hash_name", [None, "sha1"])
def test_command(hash_name):
    with http_server(known_bsf(gba_u=lambda _: hash_name).handle) as port:
        command = ["gba", "--bsf", f"http://127.0.0.1:{port}/ub?a=b", "--naf", NAF, *CARD_OPTIONS, "--mnc-length", 2]
        command += ["--gba-u", "--gba-u-hash", hash_name] if hash_name else []
        plain = simaka(*command)
        assert (plain.status, BTID in plain.out, KEY.hex() in plain.out, "password" in plain.out) == (0, 1, 0, 0)
        shown = simaka(*command, "--show-keys", "--json").json
        assert (shown["ks_naf"], b64decode(shown["password"])) == (KEY.hex(), KEY)
        refused = simaka(*command, "--k", "00" * 16, "--json")
        assert (refused.status, refused.json["reason"]) == (1, "autn-invalid")
        assert simaka(*command, "--naf", "https://naf/").status == 2
