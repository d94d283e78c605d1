"""Whom we accept as the gateway (TS 33.234 6.6A)."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from hashlib import sha1
from ipaddress import ip_address
from itertools import pairwise
from time import time
from typing import Any

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.x509.verification import Criticality, ExtensionPolicy, PolicyBuilder, Store, VerificationError

from simaka._base import Clock, ProtocolError, Reason, UsageError, octets, printable
from simaka.ike._certificates import MAX_CERTIFICATES, certificates_in, untrusted
from simaka.ike._fetch import fetch
from simaka.ike._revocation import check_crls, check_ocsp, describe, extension, has_ca_flag, unknown
from simaka.ike._weak import WEAK_HINT, check_key, stronger_copies, weakly_signed_path

_MALFORMED = (
    ValueError,
    TypeError,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
    UnsupportedAlgorithm,
)


class GatewayTrust:
    """The certificate that a gateway must present.

    With `crls` or `ocsp`, one of the two must vouch for the gateway's own certificate. Asking a responder or fetching a
    certificate blocks, for up to ten seconds to connect and ten to get the answer.

    Args:
        name: The domain name or IP address that the certificate must have among its subject alternative names.
        ca: The certificates that the chain must lead to, in PEM, or one in DER.
        crls: Revocation lists, each in PEM or DER.
        ocsp: True asks the responder that each certificate names. A URL replaces that of the gateway's own certificate.
        clock: A function that returns the Unix time.
        allow_weak: Whether to accept SHA-1 signatures and 1,024-bit RSA keys, as TS 33.234 6.6A does. A well-funded
            attacker can forge either, and so pose as the gateway.
        hash_and_url: Whether the gateway may send a certificate's hash and `http://` URL instead (RFC 7296 3.6). The
            URL comes before the gateway has proved itself, so anyone on the path can make this host send a GET request
            to an address of their choice.

    Raises:
        UsageError: The name, the CA or a CRL is malformed.
    """

    def __init__(
        self,
        name: str,
        ca: bytes,
        *,
        crls: Iterable[bytes] = (),
        ocsp: bool | str = False,
        clock: Clock = time,
        allow_weak: bool = False,
        hash_and_url: bool = False,
    ) -> None:
        self._name, self._ocsp, self._clock = name.lower().rstrip("."), ocsp, clock
        self._allow_weak, self._hash_and_url = allow_weak, hash_and_url
        doing = "the CA is not a certificate"
        try:
            pem = b"-----BEGIN" in octets("the CA", ca)
            self._cas = x509.load_pem_x509_certificates(ca) if pem else [x509.load_der_x509_certificate(ca)]
            doing = "a CRL is not one"
            self._crls = [
                (x509.load_pem_x509_crl if b"-----BEGIN" in each else x509.load_der_x509_crl)(each) for each in crls
            ]
        except _MALFORMED:
            raise UsageError(f"{doing}, in PEM or DER") from None
        try:
            self._subject: Any = x509.IPAddress(ip_address(name))
        except ValueError:
            if not re.fullmatch(r"[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?", self._name):
                raise UsageError("the gateway's name must be a domain name or an address") from None
            self._subject = x509.DNSName(self._name)

    def _key_hashes(self) -> bytes:
        """Return the CAs' key hashes for CERTREQ (RFC 7296 3.7). More than 32 might need IP fragments."""
        form = serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
        return b"".join(sha1(ca.public_key().public_bytes(*form)).digest() for ca in self._cas[:32])

    def _key_in(self, payloads: Sequence[bytes]) -> Any:
        """Return the gateway's public key from its CERT payloads, or raise `ProtocolError`."""
        return self._verified_key(certificates_in(payloads, fetch if self._hash_and_url else None))

    def _verified_key(self, encoded: Sequence[bytes]) -> Any:
        """Check the chain and return the gateway's public key, or raise `ProtocolError`."""
        if not 0 < len(encoded) <= MAX_CERTIFICATES:
            raise untrusted(f"the gateway sent {len(encoded)} certificates, and we need 1 to {MAX_CERTIFICATES}")
        now = datetime.fromtimestamp(self._clock(), UTC)
        sent = list(filter(None, map(_readable, encoded)))
        if not sent:
            raise untrusted("the gateway's certificates are malformed")
        try:
            own = min(sent, key=lambda each: (not self._is_named_in(each), has_ca_flag(each)))
            chain = self._chain(own, [each for each in sent if each is not own], now)
            for certificate in chain:
                check_key(certificate, self._allow_weak)
            for certificate, issuer in pairwise(chain):
                self._check_revocation(certificate, issuer, certificate is chain[0], now)
            return own.public_key()
        except _MALFORMED:
            raise untrusted("a certificate of the gateway is malformed") from None

    def _is_named_in(self, certificate: x509.Certificate) -> bool:
        """Guess whether a certificate is the gateway's own. The verifier makes the real check."""
        return bool({self._name, f"*.{self._name.partition('.')[2]}"} & set(_names(certificate)))

    def _chain(self, own: x509.Certificate, others: list[x509.Certificate], now: datetime) -> list[x509.Certificate]:
        try:
            return self._verified(own, others, self._cas, now)
        except VerificationError as error:
            detail = str(error)
        if path := weakly_signed_path(own, others, self._cas):
            copies = stronger_copies(path)
            with suppress(VerificationError):
                self._verified(copies[0], copies[1:-1], copies[-1:], now)
                if self._allow_weak:
                    return path
                raise untrusted(f"the gateway's chain has SHA-1 or a short key{WEAK_HINT}")
        raise self._explained(own, others, now, detail)

    def _verified(
        self, own: x509.Certificate, others: list[x509.Certificate], cas: list[x509.Certificate], now: datetime
    ) -> list[x509.Certificate]:
        ca_policy = ExtensionPolicy.permit_all().require_present(x509.BasicConstraints, Criticality.AGNOSTIC, _is_ca)
        own_policy = ExtensionPolicy.permit_all().require_present(
            x509.SubjectAlternativeName, Criticality.AGNOSTIC, None
        )
        policy = (
            PolicyBuilder()
            .store(Store(cas))
            .time(now)
            .max_chain_depth(MAX_CERTIFICATES - 1)
            .extension_policies(
                ca_policy=ca_policy.may_be_present(x509.KeyUsage, Criticality.AGNOSTIC, _may("key_cert_sign")),
                ee_policy=own_policy.may_be_present(x509.KeyUsage, Criticality.AGNOSTIC, _may("digital_signature")),
            )
        )
        return policy.build_server_verifier(self._subject).verify(own, others)

    def _explained(
        self, own: x509.Certificate, others: list[x509.Certificate], now: datetime, detail: str
    ) -> ProtocolError:
        if not self._is_named_in(own):
            listed = printable(", ".join(_names(own))) or "no name"
            return ProtocolError(
                f"the gateway's certificate is for {listed}, not for {self._name}", Reason.GATEWAY_NAME_MISMATCH
            )
        path, known = [own], [*self._cas, *others]
        while issuer := next((each for each in known if each.subject == path[-1].issuer and each not in path), None):
            path.append(issuer)
        for each in path:
            if not each.not_valid_before_utc <= now <= each.not_valid_after_utc:
                early = now < each.not_valid_before_utc
                when = (
                    f"is not valid before {each.not_valid_before_utc}"
                    if early
                    else f"expired on {each.not_valid_after_utc}"
                )
                return ProtocolError(f"{describe(each)} {when}", Reason.GATEWAY_EXPIRED)
        if not set(path) & set(self._cas):
            return untrusted(
                f"the gateway's chain leads to an unknown CA, '{printable(path[-1].issuer.rfc4514_string())}'"
            )
        return untrusted(f"the gateway's chain does not verify: {printable(detail)}")

    def _check_revocation(
        self, certificate: x509.Certificate, issuer: x509.Certificate, own: bool, now: datetime
    ) -> None:
        checked = check_crls(certificate, issuer, self._crls, now)
        if self._ocsp:
            checked |= check_ocsp(certificate, issuer, self._ocsp if own and isinstance(self._ocsp, str) else None, now)
        if own and not checked and (self._crls or self._ocsp):
            raise unknown(certificate, "no CRL of its issuer covers it, and no OCSP responder was asked")


def _readable(encoded: bytes) -> x509.Certificate | None:
    """Return None for a malformed certificate. It may be irrelevant, so it must not fail the chain (TS 33.234 6.6A)."""
    try:
        certificate = x509.load_der_x509_certificate(encoded)
        _ = certificate.extensions, certificate.subject, certificate.issuer  # These are parsed on first use.
    except _MALFORMED:
        return None
    return certificate


def _names(certificate: x509.Certificate) -> list[str]:
    return [str(each.value).lower() for each in extension(certificate, x509.SubjectAlternativeName) or ()]


def _is_ca(_policy: object, _certificate: object, constraints: x509.BasicConstraints) -> None:
    if not constraints.ca:
        raise ValueError("an issuer is not a CA")


def _may(use: str) -> Any:
    def check(_policy: object, _certificate: object, usage: x509.KeyUsage | None) -> None:
        if usage is not None and not getattr(usage, use):
            raise ValueError(f"its key usage lacks {use}")

    return check
