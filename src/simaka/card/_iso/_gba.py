"""The GBA security context of AUTHENTICATE, and its files (TS 31.102 4.2.79, 4.2.83, 7.1.2.3, 7.1.2.4)."""

SERVICE = 68
CONTEXT = 0x84
BOOTSTRAP, DERIVE = 0xDD, 0xDE
NAF_TAG, BTID_TAG = 0x80, 0x81

FILES = {"usim": (0x6FD6, 0x6FDA), "isim": (0x6FD5, 0x6FD7)}
"""EF_GBABP and EF_GBANL, in each kind of application."""

AFTER_RAND = 17
"""Where the terminal's part of EF_GBABP begins. The card writes RAND before it."""
