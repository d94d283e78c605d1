"""The files that every card must have and a few that card tools expect, with what a new card holds in them.

No emulated command changes them.
"""

from typing import NamedTuple


class Blank(NamedTuple):
    fid: int
    content: str
    """In hex."""
    short_id: int = 0
    needs_pin: bool = True
    is_record: bool = False
    """Whether the content is the one record of a linear fixed file."""


_NO_LOCATION = "ff" * 7 + "0000ff01"  # No temporary identity, no area, and "not updated"
_NO_KC = "ff" * 8 + "07"
_NO_KEYS = "07" + "ff" * 32
_ACCESS_RULE = "8001019000" + "ff" * 11  # Reading is always allowed.

MASTER = (  # TS 102 221 13
    Blank(0x2F05, "656effff", 0x05, needs_pin=False),  # EF_PL
    Blank(0x2F06, _ACCESS_RULE, 0x06, needs_pin=False, is_record=True),  # EF_ARR
    Blank(0x2F08, "3c3c000000", 0x08, needs_pin=False),  # EF_UMPC
)
TELECOM = (  # TS 31.102 4.5.5, TS 51.011 10.5
    Blank(0x6F06, _ACCESS_RULE, needs_pin=False, is_record=True),  # EF_ARR
    Blank(0x6F40, "ff" * 28, is_record=True),  # EF_MSISDN
    Blank(0x6F42, "ff" * 40, is_record=True),  # EF_SMSP
)
_USUAL = (
    Blank(0x6F3E, "ff" * 8),  # EF_GID1
    Blank(0x6F3F, "ff" * 8),  # EF_GID2
    Blank(0x6F46, "00" + "ff" * 16, needs_pin=False),  # EF_SPN
    Blank(0x6F60, "ffffff0000" * 8),  # EF_PLMNwAcT
    Blank(0x6F61, "ffffff0000" * 8),  # EF_OPLMNwAcT
    Blank(0x6F62, "ffffff0000"),  # EF_HPLMNwAcT
)
USIM = (  # TS 31.102 4.2 and Annex E
    Blank(0x6F05, "656effff", 0x02, needs_pin=False),  # EF_LI
    Blank(0x6F06, _ACCESS_RULE, 0x17, needs_pin=False, is_record=True),  # EF_ARR
    Blank(0x6F08, _NO_KEYS, 0x08),  # EF_Keys
    Blank(0x6F09, _NO_KEYS, 0x09),  # EF_KeysPS
    Blank(0x6F31, "05", 0x12),  # EF_HPPLMN
    Blank(0x6F5B, "f00000f00000", 0x0F),  # EF_START-HFN
    Blank(0x6F5C, "ffffff", 0x10),  # EF_THRESHOLD
    Blank(0x6F73, "ff" * 10 + "0000ff01", 0x0C),  # EF_PSLOCI
    Blank(0x6F78, "0001", 0x06),  # EF_ACC
    Blank(0x6F7B, "ff" * 12, 0x0D),  # EF_FPLMN
    Blank(0x6F7E, _NO_LOCATION, 0x0B),  # EF_LOCI
    Blank(0x6FB7, "11f2ff00", 0x01, needs_pin=False, is_record=True),  # EF_ECC, with 112
    Blank(0x6FC4, "ff" * 46),  # EF_NETPAR
    *_USUAL,
)
GSM_ACCESS = (Blank(0x4F20, _NO_KC, 0x01), Blank(0x4F52, _NO_KC, 0x02))  # EF_Kc and EF_KcGPRS, for service 27
ISIM = (  # EF_ARR and EF_AD
    Blank(0x6F06, _ACCESS_RULE, 0x06, needs_pin=False, is_record=True),
    Blank(0x6FAD, "000000", 0x03, needs_pin=False),
)
GSM = (  # TS 51.011 10.3
    Blank(0x6F05, "01ff", needs_pin=False),  # EF_LP
    Blank(0x6F20, _NO_KC),  # EF_Kc
    Blank(0x6F31, "05"),  # EF_HPPLMN
    Blank(0x6F74, "00" * 16),  # EF_BCCH
    Blank(0x6F78, "0001"),  # EF_ACC
    Blank(0x6F7B, "ff" * 12),  # EF_FPLMN
    Blank(0x6F7E, _NO_LOCATION),  # EF_LOCI
    Blank(0x6FAE, "02", needs_pin=False),  # EF_Phase
    Blank(0x6F30, "ff" * 24),  # EF_PLMNsel
    *_USUAL,
)
