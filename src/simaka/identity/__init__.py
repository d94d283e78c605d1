"""Who a peer says it is: the NAIs of TS 23.003, temporary identities, the encrypted IMSI and the SUCI."""

from simaka.identity._encrypted import ImsiCertificate, ImsiPrivateKey
from simaka.identity._keyring import IdentityIssuer, KeyRing
from simaka.identity._nai import Claim, Domain, IdentityKind, Nai, decorate, home_realm, root_nai
from simaka.identity._suci import Scheme, Suci, SuciPrivateKey, SuciPublicKey, SuciSource

__all__ = [
    "Claim",
    "Domain",
    "IdentityIssuer",
    "IdentityKind",
    "ImsiCertificate",
    "ImsiPrivateKey",
    "KeyRing",
    "Nai",
    "Scheme",
    "Suci",
    "SuciPrivateKey",
    "SuciPublicKey",
    "SuciSource",
    "decorate",
    "home_realm",
    "root_nai",
]
