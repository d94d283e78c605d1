"""Mobile IPv4 registration (RFC 5944, 4433 and 2794; TS 33.402 9.2.1)."""
