"""The GBA security context of AUTHENTICATE, and its files (TS 31.102 4.2.79, 4.2.83, 7.1.2.3, 7.1.2.4)."""

SERVICE, ISIM_SERVICE = 68, 2
"""The number of GBA in EF_UST, and in an ISIM's EF_IST."""

EF_IST = 0x6F07
"""It is not among the `Fid` values, where that number is the USIM's EF_IMSI."""

CONTEXT = 0x84
BOOTSTRAP, DERIVE = 0xDD, 0xDE
NAF_TAG, BTID_TAG = 0x80, 0x81

FILES = {"usim": (0x6FD6, 0x6FDA), "isim": (0x6FD5, 0x6FD7)}
"""EF_GBABP and EF_GBANL, in each kind of application."""

AFTER_RAND = 17
"""Where the terminal's part of EF_GBABP begins. The card writes RAND before it."""
