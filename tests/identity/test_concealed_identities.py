import base64
import hashlib
import hmac
import subprocess
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simaka import AuC, Method, Peer, ProtocolError, Reason, Server, SoftCard, Success, SupiFormat, UsageError
from simaka import codec as c
from simaka._selftest._figures import load
from simaka.identity import ImsiCertificate, ImsiPrivateKey, Scheme, Suci, SuciPrivateKey, SuciPublicKey
from simaka.kdf import k_ausf, k_seaf, serving_network_name
from simaka.radius import RadiusClient
from simaka.trace import Decoder
from support.aaa import KEYS, node, provision
from support.commands import simaka
from support.lab import (
    CARD_OPTIONS,
    FAR_AHEAD,
    IMSI,
    METHODS,
    REALM,
    SECRET,
    make_peer,
    make_server,
    milenage,
    permanent,
    run,
    succeeds,
)
from support.pki import issue
from support.scripted import ScriptedPeer, ScriptedServer, derive
from support.serving import radius_thread

NAME = serving_network_name(mcc="001", mnc="01")
HOME = {Scheme.NULL: SuciPrivateKey(Scheme.NULL)} | {
    each: SuciPrivateKey(each, b"\7" * 32, key_id=9) for each in (1, 2)
}
OAEP = [
    word for each in ("padding_mode:oaep", "oaep_md:sha256", "mgf1_md:sha256") for word in ("-pkeyopt", f"rsa_{each}")
]


@pytest.fixture(scope="module")
def rsa(tmp_path_factory):
    def pair(name):
        made = issue(tmp_path_factory.mktemp(name), name, kind="rsa")
        made.public = lambda key_id=None: ImsiCertificate(made.pem.read_bytes(), key_id=key_id)
        made.secret = lambda key_id=None, **options: ImsiPrivateKey(made.key.read_bytes(), key_id=key_id, **options)
        return made

    return SimpleNamespace(new=pair("new"), old=pair("old"))


def notified(result):
    return [each[c.AT_NOTIFICATION] for each in result.messages if c.AT_NOTIFICATION in each]


@pytest.mark.parametrize("key_id", [None, "CertificateSerialNumber=2"])
@pytest.mark.parametrize("method", METHODS)
def test_encrypted_imsi_with_several_keys(rsa, method, key_id):
    keys = [rsa.old.secret("CertificateSerialNumber=1"), rsa.new.secret("certificateserialnumber=2")]
    peer, server = make_peer(method, conceal=rsa.new.public(key_id)), make_server(reveal=keys, max_reauths=0)
    result = succeeds(peer, server)
    assert result.packets[1][5:] == f"anonymous@{REALM}".encode()
    assert result.server.identity == result.peer.identity == permanent(method)
    assert succeeds(peer, server).peer.identity[:1] in b"237"


def test_keys_come_from_the_decrypted_nai(rsa):
    server = ScriptedServer(make_peer(Method.AKA, conceal=rsa.new.public("a=b")), Method.AKA)
    sent = server.send(c.Subtype.AKA_IDENTITY, c.AT_ANY_ID_REQ())[c.AT_IDENTITY]
    assert (sent[:1], len(base64.b64decode(sent[1:-4])), sent[-4:]) == (b"\0", 256, b",a=b")
    assert c.AT_RES in server.challenge(identity=permanent(Method.AKA))


@pytest.mark.parametrize("key_id", [None, "n=1"])
def test_retired_key_gets_notification_16385(rsa, key_id):
    result = run(
        make_peer(conceal=rsa.old.public(key_id)),
        make_server(reveal=[rsa.new.secret(), rsa.old.secret("n=1", retired=True)]),
    )
    assert (notified(result), result.peer.reason, result.server.reason) == ([16385], *[Reason.CERTIFICATE_RETIRED] * 2)


def test_every_failure_to_decrypt_looks_the_same(rsa):
    good = rsa.new.public().encrypt(permanent(Method.AKA))
    identities = [
        b"\0!",
        good[:-9],
        good[:9] + good[9:].swapcase(),
        good + b",n=unknown",
        rsa.old.public().encrypt(permanent(Method.AKA)),
    ]
    identities += [
        rsa.new.public().encrypt(each) for each in (b"anonymous", b"0001019999999999", b"x!" + permanent(Method.AKA))
    ]
    answers = set()
    for identity in identities:
        peer = ScriptedPeer(make_server(reveal=[rsa.new.secret("n=1")]), Method.AKA, b"2anonymous")
        peer.identify(identity)
        answers.add(bytes(peer.request)[2:])
    assert answers == {bytes.fromhex("000c170c00000c014000")}


def test_form_of_android_9_and_an_encrypted_opening_identity(rsa):
    wrapped = base64.encodebytes(base64.b64decode(rsa.new.public().encrypt(b"0" + IMSI.encode())[1:]))
    server = make_server(reveal=[rsa.new.secret("n=1")], identity_round=False)
    challenge = c.Message(server.conversation().start(b"\0" + wrapped + f"@{REALM},n=1".encode()).packet)
    challenge.verify(derive(Method.AKA, permanent(Method.AKA), challenge[c.AT_RAND], challenge[c.AT_AUTN])[0].k_aut)
    assert c.Message(server.conversation().start(b"\0" + wrapped[4:]).packet).identity_request


@pytest.mark.interop
def test_openssl_reads_our_identity_and_makes_one_that_we_accept(rsa):
    def pkeyutl(data, *options):
        return subprocess.run(
            ["openssl", "pkeyutl", *options, *OAEP], input=data, capture_output=True, check=True
        ).stdout

    nai = permanent(Method.AKA_PRIME)
    sent = run(make_peer(conceal=rsa.new.public()), make_server(reveal=[rsa.new.secret()])).messages[1][c.AT_IDENTITY]
    assert pkeyutl(base64.b64decode(sent[1:]), "-decrypt", "-inkey", rsa.new.key) == nai
    theirs = b"\0" + base64.b64encode(pkeyutl(nai, "-encrypt", "-certin", "-inkey", rsa.new.pem))
    peer = ScriptedPeer(make_server(reveal=[rsa.new.secret()]), Method.AKA_PRIME, b"anonymous")
    peer.identify(theirs)
    peer.identity = nai
    assert isinstance(peer.answer(), Success)


def test_keys_that_do_not_fit(rsa, tmp_path):
    for build, cause in [
        (lambda: ImsiCertificate(issue(tmp_path, "ec").pem.read_bytes()), "must be RSA"),
        (lambda: ImsiPrivateKey(rsa.new.pem.read_bytes()), "not a private key"),
        (lambda: rsa.new.public("no equals sign"), "name=value"),
        (lambda: make_peer(conceal=rsa.new.public(), realm="x" * 190), "too long for the RSA key"),
        (lambda: make_server(reveal=[rsa.new.secret("a=b"), rsa.old.secret("A=b")]), "same identifier"),
        (lambda: SuciPublicKey(Scheme.B, bytes(33), key_id=1), "invalid"),
        (lambda: Peer(SoftCard(IMSI, milenage()), conceal=SuciPublicKey(Scheme.NULL)), "length of the card's MNC"),
    ]:
        with pytest.raises(UsageError, match=cause):
            build()


@pytest.mark.parametrize("name", [NAME, "5G:NSWO"])
@pytest.mark.parametrize("scheme", Scheme)
def test_suci_and_the_supi_in_the_keys(scheme, name):
    peer = make_peer(conceal=HOME[scheme].public_key(routing_indicator="012"), network_name=name)
    server = make_server(reveal=HOME.values(), network_name=name)
    first, second = succeeds(peer, server), succeeds(peer, server)
    challenge = first.messages[2]
    assert (
        first.peer.keys.emsk == derive(50, IMSI, challenge[c.AT_RAND], challenge[c.AT_AUTN], name=name.encode())[0].emsk
    )
    assert first.packets[1][5:].startswith(b"type0.rid012.schid%d." % scheme)
    assert first.packets[1].endswith(b"@5gc%s.mnc001.mcc001.3gppnetwork.org" % (b"-nswo" * (name == "5G:NSWO")))
    assert (second.peer.fast, peer.pseudonym, first.packets[1][5:] != second.packets[1][5:]) == (
        False,
        None,
        bool(scheme),
    )


@pytest.mark.parametrize("theirs", SupiFormat)
@pytest.mark.parametrize("ours", SupiFormat)
def test_three_supi_formats_are_three_keys_and_a_failure_names_the_other(ours, theirs):
    result = run(make_peer(supi_format=ours), make_server(network_name=NAME, supi_format=theirs))
    if ours is theirs:
        assert result.server.identity == {"imsi": IMSI.encode(), "prefixed": b"imsi-" + IMSI.encode()}.get(
            ours, permanent(50)
        )
    else:
        assert f"format '{theirs}', and ours in '{ours}'" in result.peer.message


@pytest.mark.parametrize("identity", [f"imsi-{IMSI}", "suci-0-001-01-0-0-0-0000000001"])
def test_identity_from_the_serving_network(identity):
    server = make_server(reveal=HOME.values(), network_name=NAME, identity_round=False)
    assert succeeds(make_peer(), server, start=lambda _: identity).subtypes[0] == "AKA_CHALLENGE"


def test_anchor_keys_follow_the_formula():
    emsk = bytes(range(64))
    assert NAME == "5G:mnc001.mcc001.3gppnetwork.org"
    assert k_seaf(k_ausf(emsk), NAME) == hmac.digest(emsk[:32], b"\x6c" + NAME.encode() + b"\0\x20", hashlib.sha256)


def test_nai_forms_are_those_of_the_standards():
    null = SuciPublicKey(Scheme.NULL, routing_indicator="678")  # TS 23.003 28.7.3
    suci = null.conceal("234150999999999", mnc_length=2)
    assert suci.nai() == "type0.rid678.schid0.userid0999999999@5gc.mnc015.mcc234.3gppnetwork.org"
    assert Suci.parse(suci.nai()).reveal(HOME.values()) == "234150999999999"
    assert str(null.conceal("user17@example.com")) == "type1.rid678.schid0.useriduser17@example.com"
    for case in load("suci_ts33501")["cases"][1::2]:
        suci = Suci(scheme=Scheme[case["profile"]], output=bytes.fromhex(case["scheme_output"]), realm="3gpp.com")
        assert f".{case['scheme_output_nai_text']}@3gpp.com" in suci.nai()


def test_mnc_length_of_a_short_imsi_is_not_guessed():
    suci = Suci.parse(HOME[1].public_key().conceal("2341509999999", mnc_length=2).nai())
    with pytest.raises(ProtocolError, match="mnc_length"):
        suci.reveal(HOME.values())
    assert suci.reveal([SuciPrivateKey(Scheme.A, b"\7" * 32, key_id=9, mnc_length=2)]) == "2341509999999"


@given(
    st.sampled_from([1, 2]),
    st.booleans(),
    st.integers(0, 200),
    st.text("0123456789abcdef.-@", max_size=3),
    st.integers(0, 40),
)
def test_damaged_suci_never_reveals_another_msin(scheme, as_nai, at, text, cut):
    suci = HOME[scheme].public_key().conceal(IMSI, mnc_length=2)
    whole = suci.nai() if as_nai else str(suci)
    try:
        revealed = Suci.parse(whole[:at] + text + whole[at + cut :]).reveal(HOME.values())
    except ProtocolError:
        return
    assert revealed.endswith(IMSI[5:]) or "@" in revealed


SUBSCRIBER = "262039876543217"
SERVERS = {
    "healthy": lambda keys: {"reveal": keys},
    "no keys": lambda keys: {},
    "wrong keys": lambda keys: {"reveal": keys[::2]},
    "asks for the IMSI": lambda keys: {"pseudonyms": False, "max_reauths": 0},
    "another method": lambda keys: {"reveal": keys, "methods": [Method.SIM, Method.AKA]},
    "5G": lambda keys: {"reveal": keys, "network_name": NAME},
    "requires more": lambda keys: {"reveal": keys, "forward_secrecy": "required"},
}


@pytest.mark.parametrize("subscribed", [True, False])
@pytest.mark.parametrize("habit", SERVERS)
@pytest.mark.parametrize("way", ["sim", "aka", "aka-prime", "a", "b"])
def test_msin_is_in_no_byte_on_the_wire(rsa, way, habit, subscribed):
    auc, wire = AuC(), []
    auc.add(SUBSCRIBER if subscribed else IMSI, milenage())
    keys = [
        rsa.old.secret(),
        rsa.new.secret(),
        SuciPrivateKey(Scheme.A, b"\1" * 32, key_id=8),
        HOME[1],
        HOME[0],
        HOME[2],
    ]
    conceal = HOME[Scheme[way.upper()]].public_key() if len(way) == 1 else rsa.new.public()
    method = {"sim": Method.SIM, "aka": Method.AKA}.get(way, Method.AKA_PRIME)
    peer = Peer(
        SoftCard(SUBSCRIBER, milenage(), mnc_length=2, sqn=FAR_AHEAD),
        [method],
        conceal=conceal,
        visited_realm="v.example",
    )
    for _ in range(2):  # The second server knows none of the first one's temporary identities.
        with radius_thread(Server(auc, **SERVERS[habit](keys))) as server:
            client = RadiusClient("127.0.0.1", server.port, secret=SECRET, tap=lambda data, *_: wire.append(data))
            outcomes = [client.authenticate(peer.conversation()).outcome for _ in range(2)]
    assert all(isinstance(each, Success) for each in outcomes) or habit != "healthy" or not subscribed
    msin = SUBSCRIBER[5:]
    forms = [
        msin[:7].encode(),
        msin[3:].encode(),
        bytes.fromhex(msin),
        bytes.fromhex(msin[1:-1]),
        bytes.fromhex(msin[::-1])[::-1],
    ]
    forms += [forms[-1].hex().encode()]
    assert len(wire) >= 8
    assert [form for form in forms if form in b"".join(wire)] == []


def test_command_line_configuration_and_decoder(rsa, tmp_path):
    provision(tmp_path / "db")
    rest = f'[eap]\nforward_secrecy = "preferred"\n[[imsi_key]]\nkey = "{rsa.new.key}"\nid = "n=1"\n'
    rest += f'[[suci_key]]\nscheme = "B"\nid = 9\nkey = "{"07" * 32}"'
    suci = ["--suci", "b", "--key-id", 9, "--home-key", HOME[2].public_key().key.hex()]
    encrypted = ["--imsi-certificate", rsa.new.pem, "--key-id", "n=1", "--forward-secrecy", "--group", "p256"]
    for name, options in (("5G:NSWO", suci), ("WLAN", encrypted)):
        with node(tmp_path, tmp_path / "db", client=f'network_names = "{name}"\ntrusted = true', rest=rest) as server:
            common = "--radius", f"127.0.0.1:{server.port}", "--secret", SECRET, "--method", "aka-prime", *CARD_OPTIONS
            done = simaka(
                "auth", *common, "--mnc-length", 2, *options, "--reauth", 1, "--pcap", tmp_path / "pcap", "--json"
            )
        assert {(each["ok"], each["trusted"], each["forward_secret"]) for each in done.json["authentications"]} == {
            (True, True, name == "WLAN")
        }
        for hint in (["--config", next(tmp_path.glob("*.toml"))], ["--imsi", IMSI], []):
            first = simaka("decode", tmp_path / "pcap", *KEYS, *hint, "--json").json["authentications"][0]
            checked = "AT_MAC" in [check["name"] for packet in first["packets"] for check in packet["checks"]]
            assert (first["ok"], first["imsi"], checked) == (True, IMSI if hint else None, bool(hint))


def test_calc_suci():
    made = simaka(
        "calc",
        "suci",
        "--imsi",
        IMSI,
        "--mnc-length",
        2,
        "--suci",
        "a",
        "--key-id",
        9,
        "--home-key",
        HOME[1].public_key().key.hex(),
        "--json",
    )
    for form in made.json.values():
        assert simaka("calc", "suci", form, "--private-key", "07" * 32, "--json").json["supi"] == IMSI
        assert [simaka("calc", "suci", form, *key).status for key in (["--private-key", "08" * 32], [])] == [1, 2]


def test_decoder_names_a_wrong_supi_format():
    result, decoder = run(make_peer(), make_server(network_name=NAME, supi_format="prefixed")), Decoder(milenage())
    for packet in result.packets:
        decoder.add_eap(packet)
    assert [(each.mistake, each.side) for each in decoder.finish()[0].diagnoses] == [("supi-identity", "server")]


def test_pseudonym_beside_an_encrypted_imsi_is_used_once(rsa):
    peer = make_peer(Method.AKA, conceal=rsa.new.public())
    succeeds(peer, make_server(reveal=[rsa.new.secret()], max_reauths=0))
    assert [peer.conversation().identity[:1] for _ in range(2)] == [b"2", b"a"]
