"""The Generic Bootstrapping Architecture (TS 33.220): keys for any application, from the subscriber's card."""

from typing import TYPE_CHECKING

from simaka._base import loader
from simaka.entitlement import HttpRequest, HttpResponse
from simaka.gba._bsf import Bsf
from simaka.gba._client import Bootstrapping, GbaClient
from simaka.gba._digest import NafClient, NafSuccess, NafVerifier
from simaka.gba._keys import HTTP_DIGEST, GbaError, NafKey, NafKeySource
from simaka.gba._tls import PskServer, psk_client_context, tls_ua_protocol

if TYPE_CHECKING:
    from simaka.gba._httpx import GbaAuth, bootstrap
else:  # Only these names need httpx.
    __getattr__, __dir__ = loader(__name__, {"_httpx": ("GbaAuth", "bootstrap")})

__all__ = [
    "HTTP_DIGEST",
    "Bootstrapping",
    "Bsf",
    "GbaAuth",
    "GbaClient",
    "GbaError",
    "HttpRequest",
    "HttpResponse",
    "NafClient",
    "NafKey",
    "NafKeySource",
    "NafSuccess",
    "NafVerifier",
    "PskServer",
    "bootstrap",
    "psk_client_context",
    "tls_ua_protocol",
]
