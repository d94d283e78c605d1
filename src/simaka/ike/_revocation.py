"""Whether a certificate is revoked, by a CRL (RFC 5280 5) or by OCSP (RFC 6960). Any doubt is a failure."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.x509 import ocsp
from cryptography.x509.oid import AuthorityInformationAccessOID, ExtendedKeyUsageOID

from simaka._base import ProtocolError, Reason, printable
from simaka.ike._fetch import FAILURES, fetch
from simaka.ike._signature import verifies

_SKEW, _WITHOUT_NEXT_UPDATE = timedelta(minutes=5), timedelta(days=1)


def describe(certificate: x509.Certificate) -> str:
    return f"the certificate '{printable(certificate.subject.rfc4514_string())}'"


def extension(certificate: x509.Certificate | x509.CertificateRevocationList, kind: Any) -> Any:
    return next((each.value for each in certificate.extensions if isinstance(each.value, kind)), None)


def has_ca_flag(certificate: x509.Certificate) -> bool:
    return bool(getattr(extension(certificate, x509.BasicConstraints), "ca", False))


def check_crls(
    certificate: x509.Certificate,
    issuer: x509.Certificate,
    crls: Sequence[x509.CertificateRevocationList],
    now: datetime,
) -> bool:
    """Return whether a CRL vouches for it. Raise `ProtocolError` if it is revoked or the CRLs are stale."""
    key: Any = issuer.public_key()
    own = [crl for crl in crls if crl.issuer == issuer.subject and crl.is_signature_valid(key)]
    if any(crl.get_revoked_certificate_by_serial_number(certificate.serial_number) for crl in own):
        raise ProtocolError(f"{describe(certificate)} is revoked, says the CRL", Reason.GATEWAY_REVOKED)
    if own and all(crl.next_update_utc and crl.next_update_utc < now for crl in own):
        raise unknown(certificate, "its issuer's CRL has expired")
    return any(_vouches(crl, certificate, now) for crl in own)


def _vouches(crl: x509.CertificateRevocationList, certificate: x509.Certificate, now: datetime) -> bool:
    """Whether it is current, and would list this certificate if that were revoked (RFC 5280 6.3.3)."""
    if not crl.last_update_utc - _SKEW <= now <= (crl.next_update_utc or now) or extension(crl, x509.DeltaCRLIndicator):
        return False
    scope = extension(crl, x509.IssuingDistributionPoint)
    if scope is None:
        return True
    points = {
        name for each in extension(certificate, x509.CRLDistributionPoints) or () for name in each.full_name or ()
    }
    other_kind = scope.only_contains_user_certs if has_ca_flag(certificate) else scope.only_contains_ca_certs
    partial = other_kind or scope.only_contains_attribute_certs or scope.only_some_reasons or scope.relative_name
    return not partial and (not scope.full_name or bool(points & set(scope.full_name)))


def check_ocsp(certificate: x509.Certificate, issuer: x509.Certificate, url: str | None, now: datetime) -> bool:
    """Return whether there is a responder to ask. Raise `ProtocolError` unless it vouches for the certificate."""
    places = extension(certificate, x509.AuthorityInformationAccess) or ()
    named = [each.access_location.value for each in places if each.access_method == AuthorityInformationAccessOID.OCSP]
    if not url and not named:
        return False
    request = ocsp.OCSPRequestBuilder().add_certificate(certificate, issuer, hashes.SHA1()).build()
    try:
        response = ocsp.load_der_ocsp_response(
            fetch(url or str(named[0]), request.public_bytes(serialization.Encoding.DER))
        )
        signers = [issuer, *(each for each in response.certificates if _is_delegate(each, issuer, now))]
        parts = response.signature, response.tbs_response_bytes, response.signature_hash_algorithm
        ours = request.serial_number, request.issuer_key_hash
        found = [each for each in response.responses if (each.serial_number, each.issuer_key_hash) == ours]
    except (*FAILURES, UnsupportedAlgorithm) as error:
        raise unknown(certificate, f"OCSP failed ({printable(str(error))})") from None
    if not found or not any(verifies(signer.public_key(), *parts) for signer in signers):
        raise unknown(certificate, "the OCSP response is about another, or is not its issuer's")
    answer = found[0]
    if answer.certificate_status == ocsp.OCSPCertStatus.REVOKED:
        raise ProtocolError(f"{describe(certificate)} is revoked, says OCSP", Reason.GATEWAY_REVOKED)
    until = answer.next_update_utc or answer.this_update_utc + _WITHOUT_NEXT_UPDATE
    if answer.certificate_status != ocsp.OCSPCertStatus.GOOD or not answer.this_update_utc - _SKEW <= now <= until:
        raise unknown(certificate, "the OCSP responder does not know it, or its answer is stale")
    return True


def unknown(certificate: x509.Certificate, why: str) -> ProtocolError:
    return ProtocolError(f"cannot tell whether {describe(certificate)} is revoked: {why}", Reason.GATEWAY_UNTRUSTED)


def _is_delegate(signer: x509.Certificate, issuer: x509.Certificate, now: datetime) -> bool:  # RFC 6960 4.2.2.2
    with suppress(InvalidSignature, ValueError, TypeError):
        signer.verify_directly_issued_by(issuer)
        may_sign = ExtendedKeyUsageOID.OCSP_SIGNING in (extension(signer, x509.ExtendedKeyUsage) or ())
        return may_sign and signer.not_valid_before_utc <= now <= signer.not_valid_after_utc
    return False
