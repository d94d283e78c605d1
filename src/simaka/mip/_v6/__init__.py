"""The UE of Dual-Stack Mobile IPv6 (TS 33.402 9.2.2)."""
