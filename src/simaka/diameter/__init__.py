"""Diameter (RFC 6733, RFC 4072, TS 29.273): a gateway's clients, and vectors from an HSS."""

from simaka.diameter._async_client import AsyncDiameterClient, Interface
from simaka.diameter._client import DiameterClient
from simaka.diameter._codes import MobilityFeature
from simaka.diameter._exchange import DiameterResult
from simaka.diameter._swx import SwxSource

__all__ = ["AsyncDiameterClient", "DiameterClient", "DiameterResult", "Interface", "MobilityFeature", "SwxSource"]
