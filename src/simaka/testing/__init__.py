"""Tools for testing an EAP-SIM, EAP-AKA or EAP-AKA' implementation of one's own."""

__all__: list[str] = []
