"""The 3GPP AAA server behind `simaka serve`, for programs that run it in their own event loop."""

from simaka.aaa._config._config import Config
from simaka.aaa._server import AaaServer, Listening

__all__ = ["AaaServer", "Config", "Listening"]
