import pytest

from simaka import Method, ProtocolError, Success, UsageError
from simaka import codec as c
from support.lab import AKA_METHODS, METHODS, flip, make_peer, make_server, run, succeeds

IMEI = c.AT_MN_SERIAL_ID((1, b"352099001761481\0"))


@pytest.mark.parametrize(
    ("kind", "content", "wire"),  # RFC 7458 figures 2 to 7
    [
        (c.AT_VIRTUAL_NETWORK_ID, b"\3ims\0\0", "910203696d730000"),
        (c.AT_VIRTUAL_NETWORK_REQ, (2, 3), "92010203"),
        (c.AT_CONNECTIVITY_TYPE, 2, "93010200"),
        (c.AT_HANDOVER_INDICATION, 1, "94010100"),
        (c.AT_HANDOVER_SESSION_ID, (2, b"guti"), "9502020067757469"),
        (c.AT_MN_SERIAL_ID, (1, b""), "96010100"),
        (c.AT_IPMS_IND, 5, "89010005"),
        (c.AT_IPMS_RES, 5, "8a010005"),
    ],
)
def test_codings(kind, content, wire):
    assert (kind(content).hex(), kind.read(bytes.fromhex(wire))) == (wire, [content])


def test_malformed_extension_troubles_only_who_reads_it():
    extension = bytes(c.Attribute(147, bytes(6)))
    outcome = succeeds(make_peer(), make_server(extensions=[extension])).peer
    with pytest.raises(ProtocolError, match="AT_CONNECTIVITY_TYPE holds 6 bytes"):
        c.AT_CONNECTIVITY_TYPE.read(outcome.extensions)


@pytest.mark.parametrize("configured", [{}, {"trusted": True}, {"trusted": False}])
@pytest.mark.parametrize("sent", [None, True, False])
@pytest.mark.parametrize("method", AKA_METHODS)
def test_received_trust_beats_configured_and_the_default_is_untrusted(method, sent, configured):
    peer, server = make_peer(method, **configured), make_server(trusted=sent, methods=[method])
    for _ in ("full", "fast"):
        assert succeeds(peer, server).peer.trusted is (configured.get("trusted", False) if sent is None else sent)


def test_trust_indication_cannot_be_forged_and_is_not_for_eap_sim():
    def forge(packet):
        return flip(packet, packet.index(b"\x8b\x01\0\2") + 3) if b"\x8b\x01\0\2" in packet else packet

    assert not isinstance(run(make_peer(), make_server(trusted=False), to_peer=forge).peer, Success)
    assert succeeds(make_peer(Method.SIM), make_server(extensions=[c.AT_TRUST_IND(1)])).peer.trusted is False
    assert succeeds(make_peer(trusted=True), make_server(extensions=[c.AT_TRUST_IND(7)])).peer.trusted is True


@pytest.mark.parametrize("asked", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_extensions_cross_and_the_serial_number_goes_encrypted_on_request(method, asked):
    applicants = []
    server = make_server(
        extensions=[c.AT_IPMS_RES(1), *[c.AT_MN_SERIAL_ID((1, b""))] * asked], authorize=applicants.append
    )
    result = succeeds(make_peer(method, extensions=[c.AT_HANDOVER_INDICATION(1), IMEI]), server)
    assert result.server.extensions == applicants[0].extensions == c.AT_HANDOVER_INDICATION(1) + IMEI * asked
    assert c.AT_IPMS_RES.read(result.peer.extensions) == [1]
    assert IMEI[4:] not in b"".join(result.packets)


@pytest.mark.parametrize(
    "extension", [b"\x93", c.AT_RESULT_IND(), c.AT_KDF(1), c.AT_KDF_FS(1), c.AT_VIRTUAL_NETWORK_ID(bytes(600))]
)
def test_extensions_that_would_break_the_message(extension):
    with pytest.raises(UsageError, match="extensions must be"):
        make_peer(extensions=[extension])
