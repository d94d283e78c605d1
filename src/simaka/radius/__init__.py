"""EAP over RADIUS (RFC 2865, 3579, 5080, 2548): the codec, the clients and an asyncio server."""

from simaka.radius._accounting import AccountingRecord, AccountingStatus
from simaka.radius._client import AsyncRadiusClient, RadiusClient
from simaka.radius._exchange import RadiusResult
from simaka.radius._granting import vendor_attribute, vlan_attributes
from simaka.radius._packet import RadiusAttribute, RadiusCode, RadiusPacket, eap_attributes
from simaka.radius._secret import SharedSecret
from simaka.radius._server import RadiusServer

__all__ = [
    "AccountingRecord",
    "AccountingStatus",
    "AsyncRadiusClient",
    "RadiusAttribute",
    "RadiusClient",
    "RadiusCode",
    "RadiusPacket",
    "RadiusResult",
    "RadiusServer",
    "SharedSecret",
    "eap_attributes",
    "vendor_attribute",
    "vlan_attributes",
]
