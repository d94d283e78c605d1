"""EAP-AKA to a carrier's entitlement server, and that server's side of it (GSMA TS.43 2.8.1)."""

from typing import TYPE_CHECKING

from simaka._base import loader
from simaka.entitlement._client import EntitlementClient, EntitlementError, EntitlementExchange
from simaka.entitlement._configuration import Configuration
from simaka.entitlement._messages import HttpRequest, HttpResponse
from simaka.entitlement._parameters import entitlement_url, request_parameters
from simaka.entitlement._server import AsyncEntitlementServer, EntitlementQuery, EntitlementServer

if TYPE_CHECKING:
    from simaka.entitlement._auth import EntitlementAuth
else:  # Only this name needs httpx.
    __getattr__, __dir__ = loader(__name__, {"_auth": ("EntitlementAuth",)})

__all__ = [
    "AsyncEntitlementServer",
    "Configuration",
    "EntitlementAuth",
    "EntitlementClient",
    "EntitlementError",
    "EntitlementExchange",
    "EntitlementQuery",
    "EntitlementServer",
    "HttpRequest",
    "HttpResponse",
    "entitlement_url",
    "request_parameters",
]
