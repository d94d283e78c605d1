"""The arithmetic of Digest (RFC 2617 3.2.2) with AKA's passwords (RFC 3310 3.3, RFC 4169 2)."""

import hmac
from base64 import b64encode
from collections.abc import Mapping
from hashlib import md5

from attrs import field, frozen

from simaka._base import utf8

V1, V2 = "AKAv1-MD5", "AKAv2-MD5"
QOPS = ("auth", "auth-int")


@frozen
class Secrets:
    password: bytes = field(repr=False)
    ck: bytes | None = field(default=None, repr=False)
    ik: bytes | None = field(default=None, repr=False)

    @classmethod
    def derive(cls, algorithm: str, *, res: bytes, ck: bytes, ik: bytes) -> "Secrets":
        if algorithm == V1:
            return cls(res, ck, ik)

        def prf(key: bytes, purpose: bytes) -> bytes:
            return hmac.digest(key, b"http-digest-akav2-" + purpose, "md5")

        return cls(b64encode(prf(res + ik + ck, b"password")), prf(ck, b"cipherkey"), prf(ik, b"integritykey"))


def digest(password: bytes, fields: Mapping[str, str | None], method: str, body: bytes) -> str:
    """`fields` are those of the Authorization header. With no method, this is rspauth."""

    def hashed(*parts: str | bytes | None) -> str:
        return md5(b":".join(utf8(part or "") for part in parts)).hexdigest()

    qop = fields.get("qop")
    request = hashed(method, fields["uri"], *[hashed(body)] * (qop == "auth-int"))
    counted = (fields["nc"], fields["cnonce"], qop) if qop else ()
    return hashed(hashed(fields["username"], fields["realm"], password), fields["nonce"], *counted, request)


def matches(received: str, expected: str) -> bool:
    return hmac.compare_digest(received.lower().encode(), expected.encode())
