"""The certificates that CERT payloads hold, or name by a hash and a URL (RFC 7296 3.6)."""

from collections.abc import Callable, Iterator, Sequence
from hashlib import sha1

from simaka._base import ProtocolError, Reason, printable
from simaka.ike._fetch import FAILURES

X509, _HASH_AND_URL, _HASH_AND_URL_OF_BUNDLE = 4, 12, 13
MAX_CERTIFICATES = 4
MAX_URL = 2048

_SEQUENCE, _CERTIFICATE, _CRL = 0x30, 0xA0, 0xA1


def certificates_in(payloads: Sequence[bytes], fetch: Callable[[str], bytes] | None) -> list[bytes]:
    """Return each certificate in DER. Without `fetch`, those that are only named are left out."""
    found = [each[1:] for each in payloads if each and each[0] == X509]
    named = [each for each in payloads if each and each[0] in (_HASH_AND_URL, _HASH_AND_URL_OF_BUNDLE)]
    if fetch is None:
        if named and not found:
            raise untrusted("the gateway sent only the URL of its certificate, which --hash-and-url fetches")
        return found
    if len(found) + len(named) > MAX_CERTIFICATES:
        raise untrusted(f"the gateway sent more than {MAX_CERTIFICATES} certificates and URLs")
    for each in named:
        body = _fetched(each[1:21], each[21:], fetch)
        found += [body] if each[0] == _HASH_AND_URL else bundled(body)
    return found


def bundled(bundle: bytes) -> list[bytes]:
    """Return the certificates of a CertificateBundle. Its CRLs are not used, as those in CERT payloads are not."""
    outer = list(_elements(bundle))
    if [tag for tag, _ in outer] != [_SEQUENCE]:
        raise untrusted("the gateway's certificate bundle is not one SEQUENCE")
    members = list(_elements(outer[0][1]))
    if any(tag not in (_CERTIFICATE, _CRL) for tag, _ in members):
        raise untrusted("the gateway's certificate bundle holds something other than certificates and CRLs")
    return [value for tag, value in members if tag == _CERTIFICATE]


def untrusted(message: str) -> ProtocolError:
    return ProtocolError(message, Reason.GATEWAY_UNTRUSTED)


def _fetched(digest: bytes, url: bytes, fetch: Callable[[str], bytes]) -> bytes:
    if not 0 < len(url) <= MAX_URL or not url.isascii():
        raise untrusted(f"the URL of a certificate must have 1 to {MAX_URL} ASCII characters")
    shown = printable(url.decode())
    try:
        body = fetch(url.decode())
    except FAILURES as error:
        raise untrusted(f"cannot fetch the certificate at {shown}: {printable(str(error))}") from None
    if sha1(body).digest() != digest:
        raise untrusted(f"the certificate at {shown} does not have the hash that the gateway sent")
    return body


def _elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the tag and the contents of each DER element."""
    at = 0
    while at < len(data):
        tag, length, at = data[at], int.from_bytes(data[at + 1 : at + 2]), at + 2
        if length > 0x80:
            length, at = int.from_bytes(data[at : at + length - 0x80]), at + length - 0x80
        elif length == 0x80:
            raise untrusted("the gateway's certificate bundle has an indefinite length, which DER forbids")
        if at + length > len(data):
            raise untrusted("the gateway's certificate bundle is cut short")
        yield tag, data[at : at + length]
        at += length
