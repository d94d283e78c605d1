import os
import socket
import ssl
from contextlib import contextmanager

import pytest

from simaka import Success
from simaka.radius import RadiusPacket, SharedSecret
from simaka.radius._exchange import Exchange
from support.aaa import node, provision, reload, sessions
from support.commands import simaka
from support.lab import IMSI, make_peer
from support.pki import issue
from support.serving import wait_for

secret = SharedSecret("radsec")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("radsec")
    ca = issue(folder, "ca")
    own = issue(folder, "aaa.test", ca)
    provision(folder / "db")
    rest = f'[radsec]\nlisten = "127.0.0.1:0"\ncertificate = "{own.pem}"\nkey = "{own.key}"\nca = "{ca.pem}"\n'
    with node(folder, folder / "db", rest=rest + '[[client]]\ncertificate_name = "AP.test"') as server:
        server.folder, server.ca, server.own = folder, ca, own
        yield server


@contextmanager
def connect(lab, identity):
    context = ssl.create_default_context(cafile=lab.ca.pem)
    if identity:
        context.load_cert_chain(identity.pem, identity.key)
    with context.wrap_socket(
        socket.create_connection(("127.0.0.1", lab.ports["RadSec"]), 5), server_hostname="aaa.test"
    ) as link:
        yield link


def is_refused(link, request):
    try:
        link.sendall(request)
        return link.recv(4096) == b""
    except (ssl.SSLError, ConnectionError):
        return True


def test_authentication_in_pieces_and_a_disconnect_on_the_same_connection(lab):
    with connect(lab, issue(lab.folder, "ap.test", lab.ca)) as link:
        exchange, result = Exchange(make_peer().conversation(), secret, [], os.urandom), None
        while result is None:
            for piece in (exchange.request[:3], exchange.request[3:30], exchange.request[30:]):
                link.sendall(piece)
            result = exchange.receive(link.recv(4096))
        assert isinstance(result.outcome, Success)
        simaka("session", "terminate", IMSI, "--db", lab.folder / "db")
        secret.verify_request(request := RadiusPacket(link.recv(4096)))
        assert request.code == 40
        link.sendall(secret.reply(request, 41, []))
        wait_for(lambda: not sessions(lab.folder / "db"), lab.log)


@pytest.mark.parametrize("fault", [None, "no certificate", "another CA", "another name", "secret", "length"])
def test_connection_is_closed(lab, fault):
    issuer = issue(lab.folder, "ca") if fault == "another CA" else lab.ca
    identity = issue(lab.folder, "ap.test", issuer, san=["other.test"] if fault == "another name" else None)
    status = SharedSecret("wrong" if fault == "secret" else "radsec")._build(12, 1, os.urandom(16), b"", hashed=False)
    with connect(lab, None if fault == "no certificate" else identity) as link:
        assert is_refused(link, b"\x01\x01\xff\xff" if fault == "length" else status) == (fault is not None)
    causes = {"no certificate": "peer did not return a certificate", "another CA": "its certificate is refused: "}
    wait_for(lambda: causes.get(fault, "") in lab.log(), lab.log)


@pytest.mark.parametrize("live_is_newer", [True, False])
def test_disconnect_reaches_the_live_connection_beside_a_dead_one(lab, live_is_newer):
    identity = issue(lab.folder, "ap.test", lab.ca)
    with connect(lab, identity) as older, connect(lab, identity) as newer:
        exchange, result = Exchange(make_peer().conversation(), secret, [], os.urandom), None
        while result is None:
            older.sendall(exchange.request)
            result = exchange.receive(older.recv(4096))
        assert not is_refused(newer, secret._build(12, 1, os.urandom(16), b"", hashed=False))
        simaka("session", "terminate", IMSI, "--db", lab.folder / "db")
        live = newer if live_is_newer else older
        live.sendall(secret.reply(RadiusPacket(live.recv(4096)), 41, []))
        wait_for(lambda: not sessions(lab.folder / "db"), lab.log)
        if live_is_newer:
            older.settimeout(0.05)
            with pytest.raises(TimeoutError):
                older.recv(4096)


def test_reload_renews_the_certificate_and_closes_only_the_connections_of_removed_clients(lab):
    identity, renewed = issue(lab.folder, "ap.test", lab.ca), issue(lab.folder, "aaa.test", lab.ca)
    status = secret._build(12, 1, os.urandom(16), b"", hashed=False)
    with connect(lab, identity) as old:
        lab.own.pem.write_bytes(renewed.pem.read_bytes())
        lab.own.key.write_bytes(renewed.key.read_bytes())
        reload(lab)
        with connect(lab, identity) as new:
            assert int(new.getpeercert()["serialNumber"], 16) == renewed.certificate.serial_number
        assert not is_refused(old, status)
        reload(lab, "AP.test", "gone.test")
        assert is_refused(old, status)
    reload(lab, "gone.test", "AP.test")
