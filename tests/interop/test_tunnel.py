import json
import random
import socket
import subprocess
import time
from contextlib import nullcontext, suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from simaka import Method, Reason
from simaka.ike import Datagram, GatewayTrust, Initiator, Tunnel, TunnelError, _sa
from simaka.ike._wire import Kind, Payloads
from support import pcsc
from support.aaa import KEYS
from support.commands import example, simaka
from support.hostap import hostapd
from support.lab import FAR_AHEAD, flip, make_card, make_peer
from support.pki import PEM, issue
from support.serving import process, wait_for
from support.strongswan import GATEWAY, SERVICE6, UE, echo_request, sh
from support.swu import NAMES, SOFT, echoes, ping, swu_lab, tun
from support.tshark import fields

pytestmark = pytest.mark.interop


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with swu_lab(tmp_path_factory.mktemp("swu")) as made:
        yield made


@pytest.mark.parametrize("behind_pcsc", [False, True])
@pytest.mark.parametrize(
    ("ike", "esp", "options"),
    [
        ("aes256gcm16-prfsha384-x25519", "aes256gcm16", []),
        ("3des-sha1-modp1024", "3des-sha1", ["--suite", "legacy"]),
        ("aes128-aesxcbc-prfaesxcbc-modp1024", "aes128-aesxcbc", ["--suite", "legacy"]),
    ],
)
def test_ping_crosses_the_tunnel(lab, ike, esp, options, behind_pcsc):
    card = ["--reader", "0", "--pin", "1234"] if behind_pcsc else SOFT
    with (
        pcsc.pcscd() if behind_pcsc else nullcontext(),
        pcsc.inserted("--pin", "1234") if behind_pcsc else nullcontext(),
        lab.gateway(ike=ike, esp=esp) as gateway,
    ):
        with tun(lab, *card, *options) as up:
            assert (ping(lab), ping(lab, SERVICE6)) == (True, True), gateway.log()
        assert (up.json["esp_suite"], up.json["dns"], up.json["p_cscf"]) == (
            esp + " (legacy)" * bool(options),
            ["198.51.100.53"],
            ["198.51.100.20"],
        )
        assert "received DELETE for IKE_SA" in gateway.log()


def test_hostapd_as_the_aaa_server(lab):
    with hostapd() as aaa, lab.gateway(port=aaa.port), tun(lab, *SOFT):
        assert ping(lab)


def test_fast_reauthentication_resynchronisation_rekeys_and_a_new_address(lab):
    with (
        lab.gateway(esp="aes128-sha256-ecp256", behind="0.0.0.0/0") as gateway,
        tun(lab, *SOFT, "--sqn", hex(FAR_AHEAD), "--reauth", 1) as up,
    ):
        assert [(each["kind"], each["resynchronised"]) for each in up.json["authentications"]] == [
            ("full", True),
            ("fast", False),
        ]
        for number, kind in enumerate(["child", "ike", "child", "ike"]):
            assert ping(lab), gateway.log()
            gateway.swanctl("--rekey", f"--{kind}", "swu")
            done = "CHILD_SA closed" if kind == "child" else "IKE_SA deleted"
            wait_for(
                lambda done=done, number=number: gateway.log().count(done) > number // 2 + (done[0] == "I"), gateway.log
            )
        try:
            sh(f"ip addr del {UE}/24 dev ue0; ip addr add 192.0.2.3/24 dev ue0", *lab.enter)
            wait_for(lambda: "192.0.2.3" in gateway.swanctl("--list-sas") and ping(lab), gateway.log)
            assert "N(UPD_SA_ADDR)" in gateway.log()
        finally:
            sh(f"ip addr flush dev ue0; ip addr add {UE}/24 dev ue0", *lab.enter)


class Wire:
    """Drives an Initiator. `out` and `back` give what each datagram becomes: a list of any number."""

    def __init__(self, ike, out=lambda data: [data], back=lambda data: [data]):
        self.ike, self.out, self.back, self.packets = ike, out, back, []

    def until(self, condition):
        end = time.monotonic() + 40
        while not condition() and self.ike.state != "closed":
            assert time.monotonic() < end
            self.ike.tick(time.monotonic())
            for data, port in self.ike.take_output():
                for each in self.out(data):
                    self.link.sendto(each, (GATEWAY, port))
            with suppress(TimeoutError):
                data, (_, port) = self.link.recvfrom(65535)
                self.packets += filter(
                    None, [self.ike.receive(Datagram(each, port), time.monotonic()) for each in self.back(data)]
                )

    def __enter__(self):
        self.link = socket.socket(type=socket.SOCK_DGRAM)
        self.link.settimeout(0.02)
        self.until(lambda: self.ike.info)
        return self

    def __exit__(self, *_):
        self.link.close()

    def echo(self, number):
        count = len(self.packets)
        self.ike.send(echo_request(self.ike.info.addresses[0].ip, number), time.monotonic())
        self.until(lambda: len(self.packets) > count)


def initiator(lab, peer=None, **options):
    return Initiator((peer or make_peer(Method.AKA)).conversation(), GATEWAY, lab.trust, **options)


def test_lost_and_repeated_packets_fragments_a_cookie_and_a_change_of_group(lab, monkeypatch):
    def lossy(data):
        return [data] * (
            1 if (data[:4] != bytes(4) and len(data) < 100) or wire.ike.info else draw.choice([0, 1, 1, 1, 2])
        )

    monkeypatch.setattr(_sa, "FRAGMENT_SIZE", 200)
    draw, middle = random.Random(1), issue(lab.folder, "middle", lab.ca, ca=True, kind="rsa")
    own = issue(lab.folder, "epdg", middle, kind="rsa", san=NAMES)
    with lab.gateway(
        own, chain=[middle, lab.ca], ike="aes128-sha512-modp2048", options="cookie_threshold = 1"
    ) as gateway:
        with Wire(
            initiator(lab, suites=["aes128-sha512-modp2048"], timeout=0.3), out=lambda data: [data] * any(data[:4])
        ):
            pass  # It stays half open, so that the next needs a cookie.
        wire = Wire(initiator(lab, liveness=0.2), lossy, lossy)
        with wire:
            assert wire.ike.state == "up", wire.ike.failure
            wire.echo(1)
            wire.until(lambda: gateway.log().count("parsed INFORMATIONAL request") >= 2)
        assert all(
            each in gateway.log()
            for each in ("N(COOKIE)", "N(INVAL_KE)", "reassembled fragmented IKE", "splitting IKE message")
        )


@pytest.mark.parametrize("esp", ["aes128gcm16", "aes256-sha384", "null-sha256"])
def test_replayed_and_altered_esp_is_dropped(lab, esp):
    def hostile(data):
        return [*(flip(data, at) for at in range(len(data))), data[:-1], data, data] if wire.ike.info else [data]

    wire = Wire(initiator(lab, esp_suites=[esp]), back=hostile)
    with lab.gateway(esp=esp), wire:
        for number in (1, 2):
            wire.echo(number)
    assert ([each[27] for each in wire.packets], wire.ike.dropped > 100) == ([1, 2], True)


@pytest.mark.parametrize(
    ("kind", "local", "options"),
    [
        ("rsa", "auth = pubkey", "signature_authentication = no"),
        ("ec", "auth = pubkey", "signature_authentication = no"),
        ("rsa", "auth = ike:rsa/pss-sha384", ""),
        ("rsa", "auth = ike:rsa-sha512", ""),
    ],
)
def test_signatures(lab, kind, local, options):
    own = issue(lab.folder, "epdg", lab.ca, kind=kind, san=NAMES)
    with (
        lab.gateway(own, local=local, options=options),
        Tunnel(make_peer(Method.AKA).conversation(), GATEWAY, lab.trust) as tunnel,
    ):
        assert echoes(tunnel)


@pytest.mark.parametrize(
    ("fault", "reason", "words"),
    [
        ("name", "gateway-name-mismatch", "is for epdg.test, ims, not for other.test"),
        ("ca", "gateway-untrusted", "unknown CA"),
        ("expired", "gateway-expired", "expired on"),
        ("revoked", "gateway-revoked", "is revoked"),
    ],
)
def test_bad_certificate_fails_before_the_card_is_asked(lab, fault, reason, words):
    now, card = datetime.now(UTC), make_card()
    revoked = x509.RevokedCertificateBuilder(lab.own.certificate.serial_number, now).build()
    crl = x509.CertificateRevocationListBuilder(
        lab.ca.certificate.subject, now, now + timedelta(1), [], [revoked]
    ).sign(lab.ca.private, hashes.SHA256())
    ca = issue(lab.folder, "other") if fault == "ca" else lab.ca
    trust = GatewayTrust(
        "other.test" if fault == "name" else "epdg.test",
        ca.pem.read_bytes(),
        crls=[crl.public_bytes(PEM)] * (fault == "revoked"),
    )
    own = issue(lab.folder, "epdg", lab.ca, san=NAMES, days=-1) if fault == "expired" else lab.own
    with lab.gateway(own), pytest.raises(TunnelError, match=words) as raised:
        Tunnel(make_peer(Method.AKA, card=card).conversation(), GATEWAY, trust)
    assert (raised.value.failure.reason, card.uses) == (reason, 0)


@pytest.mark.parametrize(
    ("which", "words", "uses"), [(0, "signature in the gateway's AUTH is wrong", 0), (1, "does not hold the MSK", 1)]
)
def test_forged_auth(lab, monkeypatch, which, words, uses):
    def forging(sa, header, data):
        payloads = Payloads(*(opened := real(sa, header, data)))
        if Kind.AUTH in payloads and (Kind.CERT not in payloads) == which:
            return opened[0], opened[1].replace(payloads[Kind.AUTH], flip(payloads[Kind.AUTH]))
        return opened

    real, card = _sa.IkeSa.open, make_card()
    monkeypatch.setattr(_sa.IkeSa, "open", forging)
    with lab.gateway(), pytest.raises(TunnelError, match=words) as raised:
        Tunnel(make_peer(Method.AKA, card=card).conversation(), GATEWAY, lab.trust)
    assert (raised.value.failure.reason, card.uses) == (Reason.GATEWAY_AUTH_INVALID, uses)


def test_eap_only_is_taken_only_when_chosen(lab):
    with lab.gateway(local="auth = eap"):
        with Tunnel(make_peer(Method.AKA).conversation(), GATEWAY, None, eap_only=True) as tunnel:
            assert echoes(tunnel)
        with pytest.raises(TunnelError):
            Tunnel(make_peer(Method.AKA).conversation(), GATEWAY, lab.trust)


def test_errors_by_name_and_a_delete_from_the_gateway(lab):
    with lab.gateway(esp="aes128-sha256") as gateway:
        for options, words in [
            ({"suites": ["3des-sha1-modp1024"], "timeout": 2}, "IKE_SA_INIT with NO_PROPOSAL_CHOSEN"),
            ({"apn": "mms"}, "IKE_AUTH with AUTHENTICATION_FAILED"),
            ({"esp_suites": ["null-sha1"]}, "a tunnel with NO_PROPOSAL_CHOSEN"),
        ]:
            with pytest.raises(TunnelError, match=words):
                Tunnel(make_peer(Method.AKA).conversation(), GATEWAY, lab.trust, **options)
        done = subprocess.run([*lab.command, *SOFT[:5], "00" * 16], capture_output=True, text=True, check=False)
        assert (done.returncode, "autn-invalid" in done.stdout) == (1, True)
        with Tunnel(make_peer(Method.SIM).conversation(), GATEWAY, lab.trust) as tunnel:
            gateway.swanctl("--terminate", "--ike", "swu", "--force")
            with pytest.raises(TunnelError, match="deleted the tunnel"):
                tunnel.receive(5)


def test_example_of_the_docs(lab, monkeypatch):
    monkeypatch.chdir(lab.folder)
    (lab.folder / "ca.pem").write_bytes(lab.ca.pem.read_bytes())
    packet = echo_request(ip_address("203.0.113.1"), 1)
    with lab.gateway():
        assert example("tunnel.md", peer=make_peer(Method.AKA), ip_packet=packet)["reply"][20] == 0


@pytest.mark.parametrize(
    "suite", ["aes128gcm16-prfsha256-x25519", "aes256-sha512-ecp256", "3des-sha1-modp1024", "aes128-aesxcbc-modp1024"]
)
def test_key_log_opens_the_capture_for_tshark_and_for_the_decoder(lab, suite, tmp_path):
    capture, keys = tmp_path / "pcap", tmp_path / "keys"
    tcpdump = ["tcpdump", "-Z", "root", "--immediate-mode", "-U", "-i", "gw0", "-w", capture, "udp"]
    with lab.gateway(ike=suite, esp="aes128-sha256"), process(tcpdump, tmp_path / "log", "listening on"):
        options = "--suite", suite, "--esp-suite", "aes128-sha256", "--key-log", keys, "--show-keys", "--json"
        made = json.loads(subprocess.check_output(list(map(str, [*lab.command, *SOFT, "--apn", "ims", *options]))))
        wait_for(
            lambda: len(fields(capture, ["isakmp.exchangetype"], "-Y", "isakmp.exchangetype == 37")) == 2, "the end"
        )
    (found,) = simaka("decode", capture, "--key-log", keys, *KEYS, "--show-keys", "--json").json["authentications"]
    assert (found["ok"], found["msk"], keys.stat().st_mode & 0o777) == (True, made["authentications"][0]["msk"], 0o600)
    theirs = fields(capture, ["eap.len"], "-Y", "eap", f"-ouat:ikev2_decryption_table:{keys.read_text().strip()}")
    assert [int(each[0][0]) for each in theirs] == [len(each["data"]) // 2 for each in found["packets"]]
