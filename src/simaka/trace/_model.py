"""What the decoder reports. All text in it is safe to print."""

from enum import StrEnum

from attrs import Factory, define, field, frozen

from simaka._base import Keys, Method, Reason


class Side(StrEnum):
    PEER = "peer"
    SERVER = "server"
    BOTH = "both"
    """They agree with each other, and not with the RFC or with the keys given."""
    CLIENT = "client"
    """The access point or the gateway."""


class Mistake(StrEnum):
    """Later releases may add members."""

    OP_AS_OPC = "op-as-opc"
    OPC_AS_OP = "opc-as-op"
    K_OPC_SWAPPED = "k-opc-swapped"
    RAND_AUTN_SWAPPED = "rand-autn-swapped"
    DIGEST_PASSWORD = "digest-password"
    OUTER_IDENTITY = "outer-identity"
    PERMANENT_IDENTITY = "permanent-identity"
    IDENTITY_WITHOUT_REALM = "identity-without-realm"
    SUPI_IDENTITY = "supi-identity"
    OTHER_IDENTITY = "other-identity"
    NETWORK_NAME = "network-name"
    CK_IK_SWAPPED = "ck-ik-swapped"
    PRIMED_TWICE = "primed-twice"
    NOT_PRIMED = "not-primed"
    SEPARATION_BIT = "separation-bit"
    RES_LENGTH_IN_BYTES = "res-length-in-bytes"
    SRES_DERIVATION = "sres-derivation"
    SQN_OUT_OF_RANGE = "sqn-out-of-range"
    RADIUS_SECRET = "radius-secret"
    MPPE_KEYS_SWAPPED = "mppe-keys-swapped"


@frozen
class Diagnosis:
    """A mistake that the bytes prove."""

    mistake: Mistake
    side: Side
    message: str
    change: str


@frozen
class Check:
    name: str
    passed: bool
    detail: str = ""


@frozen
class Fault:
    """A breach of the RFC. `offset` counts from the start of the EAP packet."""

    offset: int | None
    message: str


@define
class Field:
    """An attribute. Those inside AT_ENCR_DATA count their offset from the start of the plaintext."""

    type: int
    name: str
    offset: int
    size: int
    value: str
    meaning: str
    inner: list["Field"] = Factory(list)


@define
class Shown:
    """One EAP packet, or one message of Digest AKA or of a card."""

    sender: Side
    data: bytes
    name: str
    frame: int | None = None
    """Its number in the capture, from 1."""
    text: str = ""
    """An identity, a notification, or the types in a Nak."""
    repeats: int = 0
    fields: list[Field] = Factory(list)
    faults: list[Fault] = Factory(list)
    checks: list[Check] = Factory(list)
    cut: bool = False
    """Whether the input has only its first bytes."""


@define
class Conversation:
    carrier: str
    """The protocol around EAP, with its two ends."""
    packets: list[Shown] = Factory(list)
    accepted: bool | None = None
    """The server's verdict, or None if the capture does not have it."""
    starts_late: bool = False
    method: Method | None = None
    fast: bool = False
    forward_secret: bool = False
    identity: str | None = None
    imsi: str | None = None
    keys: Keys | None = field(default=None, repr=False)
    checks: list[Check] = Factory(list)
    """Those of the carrier. Each packet has its own."""
    reason: Reason | None = None
    """Set if it failed, or a check did, or a packet breaks the RFC."""
    diagnoses: list[Diagnosis] = Factory(list)
    notes: list[str] = Factory(list)
    """What could not be checked, or explained."""
    protocol: str = "EAP"
    """It is `Digest AKA` or `Card` where the challenge came without EAP."""

    @property
    def ok(self) -> bool:
        return bool(self.accepted) and self.reason is None
