"""strongSwan plays the slow, old and particular gateways of operators."""

import socket
import subprocess
import time
from contextlib import nullcontext

import pytest

from simaka import Method
from simaka.ike import OPERATOR_SUITES, GatewayTrust, Initiator, Tunnel, TunnelError
from support.bad_path import bad_path
from support.lab import make_peer
from support.pki import issue
from support.serving import wait_for
from support.strongswan import GATEWAY, SERVICE, SERVICE6, echo_request, sh
from support.swu import NAMES, SOFT, echoes, ping, swu_lab, tun

pytestmark = pytest.mark.interop


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with swu_lab(tmp_path_factory.mktemp("swu")) as made:
        yield made


def conversation():
    return make_peer(Method.AKA).conversation()


def test_slow_cookies_with_a_change_of_group(lab):
    with (
        lab.gateway(ike="aes128-sha256-modp2048", options="cookie_threshold = 1") as gateway,
        bad_path(GATEWAY, delay=1.2) as ports,
        socket.socket(type=socket.SOCK_DGRAM) as link,
    ):
        (half_open := Initiator(conversation(), GATEWAY, lab.trust, suites=["aes128-sha256-modp2048"])).tick(0)
        link.sendto(half_open.take_output()[0].data, (GATEWAY, 500))
        wait_for(lambda: "generating IKE_SA_INIT response" in gateway.log(), gateway.log)
        with Tunnel(conversation(), "127.0.0.1", lab.trust, ports=ports) as tunnel:
            assert echoes(tunnel)
        assert (gateway.log().count("response 0 [ N(COOKIE)") > 1, "N(INVAL_KE)" in gateway.log()) == (True, True)


@pytest.mark.parametrize(
    "suite",
    [
        *(f"aes128-sha1-modp{bits}" for bits in (1024, 1536, 3072)),
        *(f"aes256-sha384-{group}" for group in ("modp4096", "modp6144", "modp8192", "ecp384", "ecp521")),
    ],
)
def test_operator_suite_reaches_each_group(lab, suite):
    with (
        lab.gateway(ike=suite, esp="aes128-sha1"),
        Tunnel(conversation(), GATEWAY, lab.trust, suites=OPERATOR_SUITES) as up,
    ):
        assert (echoes(up), suite.rpartition("-")[2] in up.info.ike_suite) == (True, True)


@pytest.mark.parametrize(
    ("bits", "digest", "allowed"), [(512, "sha256", False), (1024, "sha256", True), (2048, "sha1", True)]
)
def test_weak_certificates(lab, bits, digest, allowed):
    ca, own = issue(lab.folder, "root", kind="rsa"), issue(lab.folder, "epdg", lab.ca)
    sh(
        f"openssl req -x509 -newkey rsa:{bits} -{digest} -nodes -keyout {own.key} -out {own.pem} -subj /CN=epdg "
        f"-CA {ca.pem} -CAkey {ca.key} -addext basicConstraints=CA:FALSE -addext "
        f"subjectAltName=DNS:{',DNS:'.join(NAMES)}"
    )
    strict, lenient = (GatewayTrust("epdg.test", ca.pem.read_bytes(), allow_weak=each) for each in (False, True))
    with lab.gateway(own, local="auth = ike:rsa-sha256"):
        with pytest.raises(TunnelError, match="--allow-weak-certificates" if allowed else "512 bits"):
            Tunnel(conversation(), GATEWAY, strict)
        with (
            nullcontext() if allowed else pytest.raises(TunnelError, match="512 bits"),
            Tunnel(conversation(), GATEWAY, lenient) as up,
        ):
            assert echoes(up)


def test_group_in_the_esp_suite_serves_both_sides_rekeyings(lab):
    esp = "aes128-sha256-ecp384"
    with lab.gateway(esp=esp) as gateway, tun(lab, *SOFT, "--esp-suite", esp, "--rekey", 3):
        gateway.swanctl("--rekey", "--child", "swu")
        for words in (
            "parsed CREATE_CHILD_SA response 0 [ SA No KE",
            "[ N(REKEY_SA) SA No KE TSi TSr ]",
            "rekeyed between",
        ):
            wait_for(lambda words=words: words in gateway.log(), gateway.log)
        wait_for(lambda: ping(lab), gateway.log)
        assert "NO_PROP" not in gateway.log()


def test_route_mtu_no_mobike_and_one_family(lab):
    with lab.gateway(behind="0.0.0.0/0") as gateway:
        with tun(lab, *SOFT, "--route", f"{SERVICE}/30", "--mtu", 1300, "--no-mobike") as up:
            assert sh("ip route show dev swu0", *lab.enter).split()[0::3] == ["198.51.100.0/30"]
            assert ("mtu 1300" in sh("ip link show swu0", *lab.enter), ping(lab), up.json["mobike"]) == (
                True,
                True,
                False,
            )
        assert ("N(INIT_CONTACT)" in gateway.log(), "N(MOBIKE_SUP)" in gateway.log()) == (True, False)
        words = [*lab.command, *SOFT, "--tun", "swu0", "--route", SERVICE6]
        done = subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=60, check=False)
        assert (done.returncode, "does not offer" in done.stderr) == (2, True)


def test_device_outlasts_a_reauthentication_and_a_loss(lab):
    with (
        lab.gateway(times=("reauth_time = 4s\nrand_time = 0\nover_time = 60s", "")) as gateway,
        tun(lab, *SOFT, "--reconnect") as up,
    ):
        index = sh("ip link show swu0", *lab.enter).split()[0]
        wait_for(lambda: "authenticated again" in up.log(), gateway.log)
        wait_for(lambda: ping(lab), gateway.log)
        wait_for(
            lambda: gateway.swanctl("--terminate", "--ike", "swu", "--force") and "next attempt" in up.log(), up.log
        )
        wait_for(lambda: "is up again" in up.log() and ping(lab), up.log)
        assert sh("ip link show swu0", *lab.enter).split()[0] == index


def test_ping_crosses_through_20_rekeyings_and_3_reauthentications_on_a_bad_path(lab):
    times = (
        "rekey_time = 9s\nreauth_time = 24s\nrand_time = 3s\nover_time = 300s",
        "rekey_time = 4s\nlife_time = 300s\nrand_time = 2s",
    )
    patient = "retransmit_timeout = 1.3\nretransmit_base = 1.1\nretransmit_tries = 25\nhalf_open_timeout = 120"
    events, used, replies, end = [], set(), [], time.monotonic() + 400
    with (
        lab.gateway(times=times, options=patient) as gateway,
        bad_path(GATEWAY, delay=1, loss=0.1) as ports,
        Tunnel(
            conversation(),
            "127.0.0.1",
            lab.trust,
            ports=ports,
            rekey=5,
            timeout=90,
            renew=conversation,
            on_event=events.append,
        ) as up,
    ):

        def is_enough():
            theirs = gateway.log().count("parsed CREATE_CHILD_SA response") - gateway.log().count("N(TEMP_FAIL) ]") // 2
            return len(events) >= 3 and sum(each._sas.rekeyings for each in used) >= 20 and theirs > 0

        def ping_once():
            assert time.monotonic() < end, gateway.log()[-5000:]
            assert up.send(echo_request(up.info.addresses[0].ip, len(replies)))
            replies.append(0)
            until = time.monotonic() + 0.25
            while packet := up.receive(max(0, until - time.monotonic())):
                replies[int.from_bytes(packet[26:28])] += 1
            used.update(up._all)

        while not is_enough():
            ping_once()
        last = len(replies)
        while not any(replies[last:]):
            ping_once()
    assert set(events) == {"the tunnel has authenticated again"}
    assert (max(replies), sum(replies) > 0.6 * len(replies)) == (1, True), replies
