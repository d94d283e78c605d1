"""What `make fuzz` runs. A target takes any bytes, and lets no exception out but those that its parser documents."""

import contextlib
import io
import tempfile
from pathlib import Path
from types import SimpleNamespace

from cryptography.hazmat.primitives.serialization import Encoding

from simaka import Method, ProtocolError, SimakaError, SoftCard, UsageError
from simaka import codec as c
from simaka._base._address import parse_address
from simaka._base._text import from_hex, printable, sqn_from_text
from simaka.aaa import Config
from simaka.aaa._home import _user_data
from simaka.auc import VectorRequest
from simaka.card import CardError, Emulator, SmartCard
from simaka.card._links._at import hex_result
from simaka.card._links._phone import CommandClient, discover
from simaka.diameter import _avps, _codes, _exchange, _link, _message
from simaka.gsup import _codec as gsup
from simaka.identity import ImsiCertificate, ImsiPrivateKey, KeyRing, Nai, Scheme, Suci, SuciPrivateKey
from simaka.identity._concealed import Revealer
from simaka.ike import Datagram, GatewayTrust, _suites, _wire
from simaka.ike._signature import verify_auth
from simaka.kdf import MipExtension, add_mip_extension, verify_mip_extension
from simaka.radius import RadiusPacket, SharedSecret
from simaka.radius._exchange import Exchange
from simaka.radius._listener import Listener
from simaka.radius._server import PlainClient
from simaka.sip import DigestClient, DigestVerifier, parse_eap_header
from simaka.split import Phone, open_eap_card
from simaka.store._records import Place
from simaka.subscribers._file import SubscriberFile
from simaka.subscribers._profile import Profile
from simaka.trace import CaptureWriter, Decoder, ladder
from support import captures, pcaps
from support.carriers import CAPTURES
from support.gateway import SUITE, UE, Gateway
from support.lab import (
    IMSI,
    METHODS,
    OPC,
    REALM,
    SECRET,
    CountingAuC,
    K,
    make_card,
    make_peer,
    make_server,
    milenage,
    run,
)
from support.pki import issue
from support.scripted import ScriptedPeer, ScriptedServer
from support.strongswan import echo_request

TARGETS = {}
APART = b"\xfe\xfe"
"""Between the parts of an input."""
HOME = SuciPrivateKey(Scheme.A, b"\7" * 32, key_id=1)
PACKETS = [each for method in METHODS for each in run(make_peer(method), make_server()).packets]
DATAGRAMS = [each for recorded in captures.RUNS for each in captures.datagrams(recorded)]
suppress = contextlib.suppress


def target(*seeds):
    return lambda function: TARGETS.setdefault(function.__name__, (function, seeds))[0]


def parts(data):
    return [each.ljust(2, b"\0") for each in data.split(APART)[:12]]


def whole(data):
    return data[: min(len(data), 800) // 4 * 4]


def watched(role):
    """The same role, but no exception from `receive` can be taken for one of the script."""

    def conversation(**options):
        def receive(packet):
            try:
                return real.receive(packet)
            except Exception as error:
                raise AssertionError("receive raised") from error

        real = role.conversation(**options)
        return SimpleNamespace(receive=receive)

    return SimpleNamespace(conversation=conversation)


@target(*PACKETS)
def eap(data):
    with suppress(ProtocolError):
        packet = c.Packet.parse(data)
        assert data.startswith(bytes(packet)), (packet.wanted, packet.expanded_type)
        message = c.Message(data)
        assert b"".join(map(bytes, message)) == bytes(message)[8:], repr(message)
        for kind in (getattr(c, name) for name in c.__all__ if name.startswith("AT_")):
            message.all(kind)
        message.decrypt(K)


SCRIPTS = [
    APART.join([bytes([first, 0]), *(bytes([step, 1]) + more for step in steps)])
    for first in range(12)
    for steps in ([0, 1, 3], [1, 4], [2, 3, 4], [5, 6])
    for more in (b"", c.AT_RESULT_IND() + c.AT_KDF_FS(1) + c.AT_PUB_ECDHE(b"\x09" * 32) + b"\xfd" + c.AT_COUNTER(2))
]


def script(data):
    """The method, the options, whether to begin with a fast run, and steps with clear and encrypted attributes."""
    (first, _, *_), *steps = parts(data)
    options = {"forward_secrecy": "preferred" if first // 6 % 2 else "off"}
    steps = [(each[0] % 7, each[1], *map(whole, each[2:].partition(b"\xfd")[::2])) for each in steps]
    return METHODS[first % 3], options, first // 3 % 2, steps


@target(*SCRIPTS)
def peer(data):
    """Most steps are under a valid MAC."""
    method, options, fast, steps = script(data)
    server = ScriptedServer(watched(make_peer(method, **options)), method)
    for step, number, clear, hidden in steps if not fast or server.enrol() else ():
        with suppress(SimakaError, AttributeError):  # The script has no key yet, or got no response.
            match step:
                case 0:
                    server.ask([c.AT_ANY_ID_REQ, c.AT_FULLAUTH_ID_REQ, c.AT_PERMANENT_ID_REQ][number % 3])
                case 1:
                    server.challenge(clear, hidden=[hidden] * bool(hidden), sqn=0 if number > 200 else None)
                case 2:
                    server.reauthenticate(number, clear, hidden=[hidden])
                case 3:
                    server.notify((number ^ 0x81) << 8, clear)
                case 4:
                    server.success()
                case 5:
                    server.send(number % 16, clear, k_aut=server.keys.k_aut if number > 15 else None)
                case 6:
                    server.ue.receive(clear)


@target(*SCRIPTS)
def server(data):
    method, options, fast, steps = script(data)
    peer = ScriptedPeer(watched(make_server(reveal=[HOME], **options)), method)
    for step, number, clear, hidden in steps if not fast or peer.enrol() else ():
        with suppress(SimakaError, AttributeError):
            match step:
                case 0:
                    peer.identify(clear or None)
                case 1:
                    peer.answer(
                        clear, *[c.encrypt([hidden], k_encr=peer.open_challenge().keys.k_encr, iv=K)] * bool(hidden)
                    )
                case 2:
                    peer.answer_fast(clear, hidden=[hidden])
                case 3:
                    peer.send(c.Subtype.NOTIFICATION, clear)
                case 4:
                    peer.restart(clear)
                case 5:
                    peer.send(number % 16, clear, k_aut=peer.keys.k_aut if number > 15 else None)
                case 6:
                    peer.feed(clear)


class Replies:
    local = "127.0.0.1"

    def __init__(self, replies):
        self.send = lambda reply, _: replies.append(reply)


@target(*DATAGRAMS)
def radius(data):
    """Each packet is signed anew, and goes to both the server and the client."""
    secret, replies = SharedSecret(SECRET), []
    client, listener = PlainClient(secret, make_server()), Listener(lambda _: None, 9, 9)
    exchange = Exchange(make_peer().conversation(), secret, [], lambda size: bytes(size))
    for number, each in enumerate(parts(data)):
        with suppress(ProtocolError, UsageError):
            packet = RadiusPacket(each)
            attributes = [pair for pair in packet if pair[0] != 80]
            attributes += [(24, RadiusPacket(replies[-1]).get(24) or b"")] if replies else []
            request = RadiusPacket(secret.request(number, K, attributes))
            listener.serve(request, client, ("127.0.0.1", 1), Replies(replies), False)
            secret.reveal_msk(packet, K)
            exchange.receive(secret.reply(RadiusPacket(exchange.request), packet.code, attributes))


def diameter_seeds():
    link = new_link()
    link.open()
    user = _avps.APN_CONFIGURATION.of(_avps.SERVICE_SELECTION("ims"), _avps.CONTEXT_IDENTIFIER(1))
    body = [_avps.SESSION_ID("a;1"), _avps.RESULT_CODE(1001), _avps.EAP_PAYLOAD(PACKETS[-2]), user]
    return *link.take_output(), *(_message.build(flags, 268, 5, 1, 1, body) for flags in (0, 0x80))


def new_link():
    return _link.Link(_link.Identity.of("a.test", None, [5]), "127.0.0.1", lambda _: None, 30, 0, bytes)


@target(*diameter_seeds())
def diameter(data):
    new_link().receive(data, 0)
    link = new_link()
    link.receive(TARGETS["diameter"][1][0], 0)
    for message in link.receive(data, 0):
        message.error(b"", _codes.DiameterError(5012, repr(message)))
        for kind in _avps.USED.values():
            with suppress(ProtocolError):
                message.groups(kind) if isinstance(kind, _avps.GroupType) else message.all(kind)
        with suppress(ProtocolError):
            _user_data.authorization(
                _user_data.as_profile(message.data, Profile()), message.data, Place("trusted", "gateway")
            )
        with suppress(ProtocolError):
            _exchange.Exchange(make_peer().conversation()).receive(message)
            message.refuse_unsupported()


@target(*(bytes([at, which, 0]) + APART + b"\x24\x21" + bytes(8) for at in range(5) for which in range(6)))
def ike(data):
    """One response is altered inside its protection. Requests of the gateway follow, and then bare datagrams."""

    def alter(number, payloads):
        if number == first[0] % 6 and payloads:
            kind, body = payloads[which := first[1] % len(payloads)]
            at, new = int.from_bytes(first[2:3]), first[3:]
            payloads[which] = kind, body[:at] + new + body[at + len(new) :] * (first[1] < 128)
        return payloads

    first, *others = parts(data)
    gateway = Gateway(alter)
    for each in others:
        if gateway.ike.state == "up":
            gateway.ask([(body[0] or 1, body[1:]) for body in each[1:].split(b"\xfd") if body], 36 + each[0] % 2)
            gateway.ike.send(each[:2000], 0)
        gateway.ike.receive(Datagram(each, 4500), 0)


@target(
    str(HOME.public_key().conceal(IMSI, mnc_length=2)).encode(),
    HOME.public_key().conceal(IMSI, mnc_length=2).nai().encode(),
    f"home!0{IMSI}@{REALM}".encode(),
    b"\0AAAA,a=b",
    b"2" + b"A" * 22,
    b"[::1]:1812",
    make_peer().save().encode(),
    make_card().save().encode(),
)
def names_and_saved_state(data):
    text = data.decode(errors="replace")
    KeyRing({0: K}).resolve(Nai.parse(data).username)
    assert printable(data).isprintable()
    with suppress(ProtocolError):
        Revealer([HOME]).reveal(data)
    for read in (Suci.parse, sqn_from_text, make_peer().restore, SoftCard(IMSI, milenage()).restore):
        with suppress(SimakaError):
            read(text)
    with suppress(UsageError):
        parse_address(text, 1)
        from_hex("it", text)


@target(
    bytes.fromhex("0000ee050a010800010100000000f10354")
    + b"".join(bytes([0x20 + n, 16]) + K for n in (0, 3, 4, 5))
    + b"\x27\x0a"
    + K[:10],
    add_mip_extension(b"\1" + bytes(23), MipExtension(32), spi=256, key=K),
)
def gsup_and_mobile_ip(data):
    gsup.control_reply(data, "name")
    with suppress(ProtocolError):
        gsup.answered_imsi(data)
        gsup.auth_answer(data, VectorRequest(IMSI, METHODS[len(data) % 3]))
    with suppress(ProtocolError):
        verify_mip_extension(data, MipExtension(32), spi=256, key=K)


def rekeying(protocol, spi):
    offer = _wire.encode_proposals(_suites.proposals(_suites.parse_offers(SUITE, protocol), protocol, spi))
    first, body = _wire.chain([(41, b"\3\4\x40\x09gate"), offer, (40, K), _wire.key_exchange(31, b"\x09" * 32)])
    return bytes([0, first]) + body


@target(
    rekeying(1, K[:8]), rekeying(3, K[:4]), b"\1\0\0\0\1" + echo_request(UE, 1) + b"\0\4", b"\2\x29\0\1\0\1" + bytes(9)
)
def ike_protected(data):
    """Rekeying, fragments and ESP, each under valid keys."""
    gateway = Gateway()
    for each in parts(data):
        kind, sa, body = each[0] % 3, gateway.sa, each[2:].ljust(4, b"\0")
        if kind == 1:
            gateway.ike.receive(
                Datagram(gateway.child._outbound.seal(gateway.child.their_spi + each[1:5], each[5:]), 4500), 0
            )
            continue
        numbers, body = (body[:4], body[4:]) if kind else (b"", body + b"\0")
        size = 4 + len(numbers) + len(body) + sa._outbound.overhead
        head = _wire.HEADER.pack(*sa.spis, 53 if kind else 46, 0x20, 36, 0, sa.our_next, 28 + size)
        gateway.send(sa._outbound.seal(head + bytes([each[1], 0]) + size.to_bytes(2) + numbers, body))
        sa.our_next += bool(gateway.ike.take_output())


with tempfile.TemporaryDirectory() as temporary:
    CA = issue(Path(temporary), "ca", kind="rsa")
    OWN, CA_PEM = issue(Path(temporary), "epdg.test", CA), CA.pem.read_bytes()
    IMSI_KEY, TRUST = ImsiPrivateKey(CA.key.read_bytes(), key_id="a=b"), GatewayTrust("epdg.test", CA_PEM)


@target(
    OWN.certificate.public_bytes(Encoding.DER),
    ImsiCertificate(CA_PEM, key_id="a=b").encrypt(f"0{IMSI}@{REALM}".encode()),
    bytes.fromhex("0e0000000c300a06082a8648ce3d040302") + bytes(70),
    b"\x09" + bytes(67),
)
def public_keys(data):
    with suppress(ProtocolError):
        Revealer([IMSI_KEY]).reveal(data)
    with suppress(ProtocolError):
        TRUST._verified_key(parts(data))
    for each in (CA, OWN):
        with suppress(ProtocolError):
            verify_auth(each.certificate.public_key(), data, b"")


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


@target(
    b'Digest realm="r", nonce="NONCE", algorithm=AKAv2-MD5, qop="auth,auth-int", opaque="a\\"b"',
    f'Digest username={IMSI}, realm=r, nonce="NONCE", uri=u, qop=auth, nc=00000001, cnonce=c, response=0'.encode(),
    f'Digest username="{IMSI}", realm="r", nonce="NONCE", uri="u", auts="AAAAAAAAAAAAAAAAAAA="'.encode(),
    b"Authorization: eap AwEABA==",
)
def sip(data):
    verifier, client = DigestVerifier(CountingAuC(), "r"), DigestClient(make_card(), IMSI)
    text = data.decode(errors="surrogateescape")
    text = text.replace("NONCE", verifier.challenge(IMSI).www_authenticate.split('"')[3])
    verifier.verify(text, uri="u")
    with suppress(ProtocolError):
        assert client.answer(text, uri="u").authorization.isprintable()
        client.verify(text[6:])
    with suppress(ProtocolError):
        parse_eap_header(text)


def tcp_capture():
    writer, ends = CaptureWriter(file := io.BytesIO()), (("192.0.2.1", 40000), ("192.0.2.2", 3868))
    for message, way in zip(diameter_seeds()[1:], (ends[::-1], ends), strict=True):
        for piece in (message[:30], message[30:]):
            writer.add_stream(piece, *way)
    return file.getvalue()


@target(
    tcp_capture(),
    *((captures.FOLDER / each["pcap"]).read_bytes() for each in captures.RUNS),
    pcaps.pcapng(pcaps.radius_frames(captures.RUNS[0])),
    pcaps.pcap([pcaps.eapol(each, bytes(6)) for each in PACKETS], 1),
    "\n".join(each.hex() for each in PACKETS).encode(),
    diameter_seeds()[-1].hex(" ").encode(),
    b"0000   01 01 00 05 01   .....\nEAP: hexdump(len=4): 03 01 00 04",
)
def capture(data):
    with suppress(UsageError):
        for conversation in Decoder(milenage(), secret=SECRET, reveal=[HOME]).decode(data):
            assert ladder(conversation).replace("\n", "").isprintable()


FIELD = Path(__file__).parents[1] / "field"


@target(
    *(file.read_bytes()[:4000] for file in sorted(FIELD.iterdir()) if file.suffix in (".log", ".hex", ".jsonl")),
    b'AT+CSIM=44,"A088000010' + b"11" * 16 + b'"\n+CSIM: 4,"9862"',
    b"[2, 1, 0, 5, 1]\nExtensible Authentication Protocol\n  Code: Request (1)\n  Id: 1",
    b'SIP/2.0 401 x\nWWW-Authenticate: Digest algorithm=AKAv1-MD5, nonce="' + b"A" * 44 + b'"',
)
def text(data):
    capture(data)


@target(*(pcaps.pcap(frames[:6], link_type) for link_type, frames in CAPTURES.values()))
def carriers(data):
    capture(data)


@contextlib.contextmanager
def as_file(data):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "input").write_bytes(data)
        yield path


@target(
    f"imsi,k,opc,sqn,algorithm,apns,methods\n{IMSI},{K.hex()},{OPC.hex()},32,tuak:res=64,ims,aka\n".encode(),
    f"Title\r\nIMSI;Ki;OP\r\n'{IMSI};{K.hex()};{OPC.hex()}\r\n".encode("utf-16"),
    *(
        file.read_bytes()
        for file in sorted(FIELD.iterdir())
        if file.suffix in (".csv", ".out", ".yaml", ".xlsx") or "open5gs" in file.name
    ),
    b"ue_db: [{imsi: '001010000000001', K: Long('1'), /* */}]",
    b"CREATE TABLE `u` (`imsi` int, `key` int);\nINSERT INTO `u` VALUES ('001010000000001', 0x00);",
    f"# hostapd\n{IMSI} {K.hex()} {OPC.hex()} 8000 000000000020\n".encode(),
    f"ue1,mil,{IMSI},{K.hex()},opc,{OPC.hex()},8000,000000001234,7,dynamic\n".encode(),
)
def subscriber_file(data):
    with as_file(data) as path, suppress(UsageError):
        list(file := SubscriberFile(path))
        file.check([])


DOCUMENTED = [
    block.partition("```")[0].encode()
    for page in sorted((Path(__file__).parents[2] / "docs").glob("*.md"))
    for block in page.read_text().split("```toml\n")[1:]
]


@target(*DOCUMENTED)
def configuration(data):
    with as_file(data) as path, suppress(UsageError):
        Config.load(path)
