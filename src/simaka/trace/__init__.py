"""Reads captures and pasted packets, checks them with the keys, and says why an authentication failed."""

from simaka.trace._decoder import Decoder
from simaka.trace._model import Check, Conversation, Diagnosis, Fault, Field, Mistake, Shown, Side
from simaka.trace._showing._ladder import ladder
from simaka.trace._showing._page import html_page
from simaka.trace._showing._writer import CaptureWriter

__all__ = [
    "CaptureWriter",
    "Check",
    "Conversation",
    "Decoder",
    "Diagnosis",
    "Fault",
    "Field",
    "Mistake",
    "Shown",
    "Side",
    "html_page",
    "ladder",
]
