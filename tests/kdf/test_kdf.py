import hmac
from hashlib import md5, sha1, sha256

import pytest
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand
from hypothesis import given
from hypothesis import strategies as st

from simaka import ProtocolError, UsageError, kdf
from simaka._base._crypto import Hmac
from simaka.kdf import MipEdition, MipExtension, MipKeys, _fips186
from simaka.kdf._mip_keys import early_spi, v18_spi

EMSK, NAI = bytes(range(64)), "user@example.org"
TOP = 2**32 - 1


def expand(key, info, length):
    """HKDF-Expand is the same construction as PRF+, from other code."""
    return HKDFExpand(SHA256(), length, info).derive(key)


@given(st.binary(max_size=130), st.binary(), st.sampled_from([md5, sha1, sha256]))
def test_hmac_agrees_with_the_standard_library(key, data, hash_):
    assert Hmac(key, hash_)(data) == hmac.digest(key, data, hash_)


@given(st.binary(min_size=32, max_size=256), st.binary(), st.integers(1, 8160))
def test_prf_prime_agrees_with_hkdf_expand(key, data, length):
    assert kdf.prf_prime(key, data, length) == expand(key, data, length)


@given(st.integers(0, 2**160 - 1))
def test_accelerator_agrees_with_the_reference(xval):
    assert _fips186.fastest_g()(xval.to_bytes(20)) == _fips186.reference_g(xval.to_bytes(20))


@pytest.mark.parametrize("accelerator", [None, lambda xval: xval])
def test_missing_or_wrong_accelerator_is_not_used(monkeypatch, accelerator):
    monkeypatch.setattr(_fips186, "openssl_g", lambda: accelerator)
    assert _fips186.fastest_g.__wrapped__() is _fips186.reference_g


def test_two_octet_fc_of_ts33220():
    assert kdf.kdf_3gpp(EMSK, 0xFF01, b"ab", b"") == hmac.digest(EMSK, b"\xff\x01ab\0\x02\0\0", "sha256")


def test_root_keys_of_rfc5295():
    assert kdf.root_key(EMSK, "usage@example.org", b"data", 80) == expand(EMSK, b"usage@example.org\0data\0\x50", 80)
    assert kdf.domain_root_key(EMSK, "example.org") == expand(EMSK, b"dsrk@ietf.org\0example.org\0\x40", 64)
    assert kdf.emsk_name(EMSK[:33]) == expand(EMSK[:33], b"EMSK\0\0\x08", 8)
    assert kdf.root_key_name(EMSK[:33], "a@b", b"c") == expand(EMSK[:33], b"a@b\0c\0\x08", 8)


@pytest.mark.parametrize("apn", ["", "ims"])
@pytest.mark.parametrize(
    ("options", "usage", "spi_label", "mn_ha_label"),
    [
        ({}, b"miprk@wimaxforum.org\0\x02\x00", b"SPI CMIP PMIP ", b"CMIP4 MN HA"),
        ({"edition": MipEdition.V18_AS_PRINTED}, b"miprk@wimaxforum.org\0\x02\x00", b"SPI CMIP PMIP ", b" CMIP4 MN HA"),
        ({"edition": MipEdition.EARLY}, b"Mobile IP Root Key\0\x00\x40", b"SPI Mobile IP Root Key ", b"MIP4 MN HA Key"),
    ],
)
def test_mobile_ip_formulas_of_ts33402(options, usage, spi_label, mn_ha_label, apn):
    keys, mip_rk, tail = MipKeys(EMSK, **options), expand(EMSK, usage, 64), (NAI + apn).encode()
    fa_rk = hmac.digest(mip_rk, b"FA-RK", "sha1")
    assert (keys.mip_rk, keys.fa_rk) == (mip_rk, fa_rk)
    assert keys.spi(apn=apn).to_bytes(4) == hmac.digest(mip_rk, spi_label + apn.encode(), "sha256")[:4]
    assert keys.spi(active=[keys.spi()]) - keys.spi() == (1 if mn_ha_label.startswith(b"MIP4") else 4)
    mn_ha = keys.mn_ha(home_agent="192.0.2.1", nai=NAI, apn=apn)
    assert mn_ha == hmac.digest(mip_rk, mn_ha_label + b"\xc0\0\2\1" + tail, "sha1")
    mn_fa = kdf.mn_fa_key(fa_rk, foreign_agent="192.0.2.2", nai=NAI, apn=apn)
    assert mn_fa == hmac.digest(fa_rk, b"MN FA\xc0\0\2\2" + tail, "sha1")


@pytest.mark.parametrize(
    ("rule", "spi", "active", "expected"),
    [
        (v18_spi, 1000, [996, 1004], 1000),
        (v18_spi, 1000, [997], 1004),
        (v18_spi, 1000, [1003], 1008),
        (v18_spi, TOP - 3, [], TOP - 3),
        (v18_spi, TOP - 2, [], 256),
        (v18_spi, TOP, [258], 262),
        (v18_spi, TOP - 3, [TOP - 3], 259),
        (early_spi, 255, [], 511),
        (early_spi, 256, [256, 257], 258),
        (early_spi, TOP, [TOP], 256),
    ],
)
def test_spi_collision_rules(rule, spi, active, expected):
    assert rule(spi, active) == expected


def registration(type_, home_agent):
    fixed = bytes([type_, 0, 0, 60]) + bytes(4) + bytes(home_agent) + bytes(12 if type_ == 1 else 8)
    return fixed + bytes([131, len(NAI)]) + NAI.encode()


def test_dynamic_home_agent_assignment():
    keys, kind = MipKeys(EMSK), MipExtension.MOBILE_HOME
    for message, address in [
        (registration(1, [255] * 4), "255.255.255.255"),
        (registration(3, [192, 0, 2, 1]), "192.0.2.1"),
    ]:
        key = keys.mn_ha(home_agent=address, nai=NAI)
        signed = kdf.add_mip_extension(message, kind, spi=keys.spi(), key=keys.mn_ha_for(message, nai=NAI))
        protected = message + b"\x20\x14" + keys.spi().to_bytes(4)
        assert signed == protected + hmac.digest(key, protected, "md5")
        assert kdf.verify_mip_extension(signed, kind, spi=keys.spi(), key=key) == message


def test_extensions_nest_and_every_protected_byte_counts():
    inner = kdf.add_mip_extension(registration(1, bytes(4)), MipExtension.MOBILE_HOME, spi=300, key=b"home")
    long_format = b"\x24\x01\x01\x00" + b"\x20" * 256
    outer = kdf.add_mip_extension(inner + long_format, MipExtension.MOBILE_FOREIGN, spi=301, key=b"foreign")
    assert kdf.verify_mip_extension(outer, MipExtension.MOBILE_HOME, spi=300, key=b"home") == inner[:-22]
    broken = [outer[:at] + bytes([outer[at] ^ 1]) + outer[at + 1 :] for at in range(len(outer))]
    for message in [*broken, *(outer[:size] for size in range(len(outer))), outer + outer[-22:]]:
        with pytest.raises(ProtocolError):
            kdf.verify_mip_extension(message, MipExtension.MOBILE_FOREIGN, spi=301, key=b"foreign")


@pytest.mark.parametrize(
    "derive",
    [
        lambda: kdf.root_key(EMSK, "a@b", length=63),
        lambda: kdf.root_key(EMSK, "a\0b"),
        lambda: kdf.prf_prime(EMSK, b"", 8161),
        lambda: kdf.kdf_3gpp(EMSK, 0xFF),
        lambda: kdf.kdf_3gpp(EMSK, 1, bytes(65536)),
        lambda: kdf.sim_keys("1", kcs=[bytes(8)], nonce_mt=bytes(16)),
        lambda: MipKeys(EMSK[:32]),
        lambda: MipKeys(EMSK).mn_ha(home_agent="::1", nai=NAI),
    ],
)
def test_bad_arguments(derive):
    with pytest.raises(UsageError):
        derive()
