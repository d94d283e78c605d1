import pytest

from simaka import ProtocolError, UsageError
from simaka.kdf import MipExtension, mn_fa_key, verify_mip_extension
from simaka.mip import RegistrationReply, RegistrationRequest
from support.mipv4 import FA, HA, NAI, NTP_START, OLD, Network, authenticated, extension, packed

FIXED = b"\1\2\7\x08" + packed("0.0.0.0", "0.0.0.0", FA) + (NTP_START + 1).to_bytes(4) + bytes(4)
NAMED = FIXED + extension(131, NAI.encode())


def test_four_messages_of_a_registration_are_those_of_the_rfcs():
    network = Network(node={"apn": "ims", "requested_home_agent": HA})
    network.register()
    names, spi = extension(131, NAI.encode()) + extension(151, b"ims"), OLD.spi(apn="ims")
    first, second = (OLD.mn_ha(home_agent=each, nai=NAI, apn="ims") for each in ("0.0.0.0", HA))
    mn_fa = 33, OLD.spi(), mn_fa_key(OLD.fa_rk, foreign_agent=FA, nai=NAI, apn="ims")
    request = authenticated(FIXED + names + extension(139, b"\1" + packed(HA)), 32, spi, first)
    reply = authenticated(b"\3\0\7\x08" + packed("10.45.0.1", HA) + FIXED[-8:] + names, 32, spi, second)
    assert network.wire == [authenticated(request, *mn_fa), request, reply, authenticated(reply, *mn_fa)]


@pytest.mark.parametrize("header", [b"\x8b\5\1", b"\x8b\1\0\4"], ids=["short", "as RFC 4433 draws it"])
def test_both_layouts_of_the_dynamic_ha_extension(header):
    data = authenticated(NAMED + header + packed(HA), 32, 256, b"key")
    assert str(RegistrationRequest.parse(data).requested_home_agent) == HA
    assert verify_mip_extension(data, MipExtension.MOBILE_HOME, spi=256, key=b"key") == data[:-22]


def test_what_is_skipped_is_named_and_nothing_after_an_authenticator_counts():
    data = authenticated(b"\1\xff" + NAMED[2:] + extension(200, b"x"), 32, 256, b"key") + extension(151, b"ims")
    request = RegistrationRequest.parse(data)
    assert (request.skipped, request.apn, request.nai) == ((200, 151), "", NAI)
    assert request.flags == 0xFA  # Without the r and x bits


@pytest.mark.parametrize(
    ("data", "error"),
    [
        (b"", "not a whole Registration Request"),
        (FIXED[:-1], "not a whole"),
        (b"\3" + FIXED[1:], "not a whole"),
        (NAMED[:-1], "131 runs past"),
        (NAMED + b"\xc8", "200 runs past"),
        (NAMED + b"\x8b\1\0\4\1", "139 runs past"),
        (NAMED + extension(99, b""), "99 is unknown"),
        (NAMED + extension(131, b"a"), "131 is repeated"),
        (NAMED + extension(32, bytes(20)) * 2, "32 is repeated"),
        (NAMED + extension(32, b"abc"), "too short for an SPI"),
        (NAMED + extension(33, bytes(20)) + extension(32, bytes(20)), "must come before the others"),
        (FIXED + extension(32, bytes(20)) + extension(131, b"a"), "NAI must come before"),
        (FIXED + extension(131, b""), "NAI is not"),
        (FIXED + extension(131, b"a\nb"), "NAI is not"),
        (NAMED + extension(151, b"\xff"), "APN is not"),
        (NAMED + extension(139, b"\1abc"), "one address"),
        (FIXED + extension(200, b"") * 33, "more than 32 extensions"),
        (FIXED + extension(200, bytes(255)) * 16, "longer than 4096"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_malformed_requests(data, error):
    with pytest.raises(ProtocolError, match=error):
        RegistrationRequest.parse(data)


def test_limit_of_extensions_is_reached():
    assert len(RegistrationRequest.parse(FIXED + extension(200, b"") * 32).skipped) == 32


@pytest.mark.parametrize("wrong", [{"code": 256}, {"lifetime": -1}, {"nai": "a" * 254}, {"home_agent": "::1"}])
def test_values_that_do_not_fit(wrong):
    with pytest.raises(UsageError):
        bytes(
            RegistrationReply(
                **{"code": 0, "lifetime": 1, "home_address": FA, "home_agent": HA, "identification": 0} | wrong
            )
        )
