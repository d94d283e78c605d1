import os
import socket
import ssl

import pytest
from diameter.message.avp import Avp
from hypothesis import given
from hypothesis import strategies as st

from simaka import Method, Success, UnreachableError
from simaka._net._tls import mutual_context
from simaka.diameter import DiameterClient
from simaka.diameter import _avps as ours
from simaka.diameter._codes import DiameterError
from simaka.diameter._link import Identity, Link
from simaka.diameter._message import Avps, build
from support.aaa import diameter_node, provision
from support.diameter import SWM, Endpoint, Gateway, avp, result, value, values
from support.lab import make_peer, permanent
from support.pki import issue

HERE = 'address = "127.0.0.1"'
OPENING = avp(462, bytes([2, 1, 0, 5 + len(permanent(Method.AKA)), 1]) + permanent(Method.AKA))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("diameter")
    ca = issue(folder, "ca")
    own = issue(folder, "aaa.lab", ca, san=["aaa.lab", "localhost"])
    provision(folder / "db")
    peers = {
        "epdg.lab": HERE,
        "far.lab": 'address = "192.0.2.0/24"',
        "secure.lab": "tls = true",
        "pgw.lab": f'{HERE}\ninterfaces = "s6b"',
    }
    options = f'watchdog = 1\nlisten_tls = "127.0.0.1:0"\ncertificate = "{own.pem}"\nkey = "{own.key}"\nca = "{ca.pem}"'
    with diameter_node(folder, folder / "db", peers, options=options) as running:
        running.ca, running.folder = ca, folder
        yield running


@pytest.mark.parametrize(
    ("host", "applications", "code"),
    [
        ("EPDG.lab", [SWM], 2001),
        ("epdg.lab", [0xFFFFFFFF], 2001),
        ("epdg.lab", [4], 5010),
        *((host, [SWM], 3010) for host in ("other.lab", "far.lab", "secure.lab")),
    ],
)
def test_capabilities_exchange(server, host, applications, code):
    with Gateway(server.diameter, host, applications) as gateway:
        assert (result(gateway.cea), gateway.cea.header.is_error) == (code, code == 3010)
        assert SWM in values(gateway.cea, 258)
        assert code == 2001 or gateway.answers.get(timeout=5) is None


def test_nothing_is_served_before_the_capabilities_exchange(server):
    with Endpoint(socket.create_connection(("127.0.0.1", server.diameter)), "epdg.lab", []) as stranger:
        assert stranger.ask(268, SWM, [avp(263, "s"), OPENING]) is None


def test_watchdog_both_ways_and_disconnect(server):
    with Gateway(server.diameter) as gateway:
        assert result(gateway.ask(280, 0, [], flags=0x80)) == 2001
        gateway.expect(280)
        gateway.expect(280)
        gateway.mute = True
        assert gateway.answers.get(timeout=10) is None
    with Gateway(server.diameter) as gateway:
        assert (result(gateway.ask(282, 0, [avp(273, 0)], flags=0x80)), gateway.answers.get(timeout=5)) == (2001, None)


def longer(data):
    return data[:-7] + b"\xff" + data[-6:]


@pytest.mark.parametrize(
    ("code", "avps", "options"),
    [
        (1001, [OPENING, Avp(99999, 0, b"data", 0)], {}),
        (5001, [OPENING, Avp(99999, 0, b"data", 0x40)], {}),
        (5005, [], {}),
        (5009, [OPENING, OPENING], {}),
        (5004, [OPENING, Avp(493, 0, b"\xff", 0x40)], {}),
        (5014, [OPENING, Avp(1032, 10415, b"\0", 0xC0)], {}),
        (5014, [OPENING, avp(27, 1)], {"alter": longer}),
        (5002, [avp(462, bytes.fromhex("0201000817020000"))], {}),
        (3008, [OPENING], {"flags": 0xE0}),
        (3005, [OPENING, avp(282, b"aaa.lab")], {}),
        (3002, [OPENING, avp(293, b"other.lab")], {}),
        (3001, [OPENING], {"alter": lambda data: data[:7] + b"\x0f" + data[8:]}),
        (3007, [OPENING], {"alter": lambda data: data[:8] + (4).to_bytes(4) + data[12:]}),
    ],
)
def test_error_answers(server, code, avps, options):
    with Gateway(server.diameter) as gateway:
        answer = gateway.request(
            268, SWM, session := gateway.new_session(), avp(284, [avp(280, b"p"), avp(33, b"s")]), *avps, **options
        )
        assert (result(answer), answer.header.is_error, answer.avps[0].value) == (code, code // 1000 == 3, session)
        assert (value(value(answer, 284), 33), 279 in [each.code for each in answer.avps]) == (
            b"s",
            code > 5000 and code != 5002,
        )


def test_peer_keeps_to_its_interfaces(server):
    with Gateway(server.diameter, "pgw.lab") as gateway:
        assert result(gateway.request(268, SWM, "s", OPENING)) == 3007


@pytest.mark.parametrize("head", ["02000014", "01000010", "01000015", "01ffff00"])
def test_broken_framing_closes_the_connection(server, head):
    with Gateway(server.diameter) as gateway:
        assert gateway.ask(280, 0, [], alter=lambda data: bytes.fromhex(head) + data[4:]) is None


def test_duplicate_gets_the_same_answer_on_another_connection(server):
    with Gateway(server.diameter) as first, Gateway(server.diameter) as second:
        challenges = [
            value(each.request(268, SWM, "twice", OPENING, end=7, flags=flags), 462)
            for each, flags in ((first, 0xC0), (second, 0xD0))
        ]
        assert challenges[0] == challenges[1]
        assert value(first.request(268, SWM, "twice", OPENING), 463) == challenges[0]


@pytest.mark.parametrize(
    ("name", "issuer", "works"),
    [("secure.lab", "ours", True), ("epdg.lab", "ours", False), ("secure.lab", None, False)],
)
def test_tls(server, name, issuer, works):
    made = issue(server.folder, name, server.ca if issuer else issue(server.folder, "ca"))
    context = mutual_context(server=False, certificate=made.pem, key=made.key, ca=server.ca.pem)
    assert context.verify_mode == ssl.CERT_REQUIRED
    with DiameterClient(
        "localhost", server.ports["Diameter TLS"], interface="swm", origin_host="secure.lab", tls=context
    ) as client:
        if works:
            assert isinstance(client.authenticate(make_peer(Method.AKA).conversation()).outcome, Success)
        else:
            with pytest.raises(UnreachableError):
                client.authenticate(make_peer(Method.AKA).conversation())


def test_nesting_is_limited():
    data = b""
    for _ in range(12):
        data = ours.FAILED_AVP(data)
    run = Avps(data)
    for _ in range(8):
        run = run.group(ours.FAILED_AVP)
    with pytest.raises(DiameterError, match="nested"):
        run.group(ours.FAILED_AVP)


@given(
    st.lists(st.tuples(st.sampled_from(list(ours.USED.values())), st.binary(max_size=12))),
    st.binary(max_size=16),
    st.booleans(),
)
def test_no_bytes_make_a_link_raise(avps, tail, initiator):
    link = Link(Identity.of("a.b", None, [5]), "::1", lambda host: None, 30, 0, os.urandom)
    if initiator:
        link.open()
    body = [ours.ORIGIN_HOST("c.d"), *(kind.around(data) for kind, data in avps), tail.ljust(16, b"\0") * bool(tail)]
    assert link.receive(build(0 if initiator else 0x80, 257, 0, 1, 1, body), 0) == []
    assert (link.closed is None) == (link.remote is not None)
