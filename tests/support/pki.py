"""Certificates for tests."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

PEM = serialization.Encoding.PEM
USAGES = [
    "digital_signature",
    "content_commitment",
    "key_encipherment",
    "data_encipherment",
    "key_agreement",
    "key_cert_sign",
    "crl_sign",
    "encipher_only",
    "decipher_only",
]


def issue(folder, name, issuer=None, *, ca=False, kind="ec", days=30, san=None, usage=None, extensions=(), bits=2048):
    """`.pem` and `.key` are files. With no issuer, it signs itself."""
    key = ec.generate_private_key(ec.SECP256R1()) if kind == "ec" else rsa.generate_private_key(65537, bits)
    subject, now = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)]), datetime.now(UTC)
    signer, ca = issuer.private if issuer else key, ca or issuer is None
    usage = usage or (["key_cert_sign", "crl_sign"] if ca else ["digital_signature"])
    builder = (
        x509.CertificateBuilder(
            issuer.certificate.subject if issuer else subject,
            subject,
            key.public_key(),
            x509.random_serial_number(),
            now - timedelta(days=2),
            now + timedelta(days=days),
        )
        .add_extension(x509.BasicConstraints(ca, None), True)
        .add_extension(x509.KeyUsage(**{each: each in usage for each in USAGES}), True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False)
    )
    if not ca:
        builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName(n) for n in san or [name]]), False)
    for extension in extensions:
        builder = builder.add_extension(extension, isinstance(extension, x509.NameConstraints))
    made = SimpleNamespace(certificate=builder.sign(signer, hashes.SHA256()), private=key)
    made.pem, made.key = (folder / f"{name}-{made.certificate.serial_number % 10**12}.{end}" for end in ("pem", "key"))
    made.pem.write_bytes(made.certificate.public_bytes(PEM))
    made.key.write_bytes(key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    return made
