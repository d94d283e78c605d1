"""Fuzz targets for certificates by hash and URL. Nothing is fetched."""

from contextlib import suppress
from hashlib import sha1

from simaka import ProtocolError
from simaka.ike._certificates import certificates_in
from support.fuzz_targets import parts, target


@target(b"\x30\x09\xa0\x02\x30\0\xa1\x81\x02\x30\0", b"\x0c" + bytes(20) + b"http://ca.test/a")
def ike_hash_and_url(data):
    """The bytes are read as CERT payloads, and as a bundle behind a correct hash."""
    for payloads in parts(data), [b"\x0d" + sha1(data).digest() + b"http://ca.test/"]:
        with suppress(ProtocolError):
            certificates_in(payloads, lambda url: data)
