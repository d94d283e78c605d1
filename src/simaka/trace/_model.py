"""What the decoder reports. All text in it is safe to print."""

from enum import StrEnum

from attrs import Factory, define, field, frozen

from simaka._base import Keys, Method, Reason


class Side(StrEnum):
    """The party that sent a packet or made a mistake."""

    PEER = "peer"
    SERVER = "server"
    BOTH = "both"
    """The peer and the server agree with each other, but not with the RFC or with the keys given."""
    CLIENT = "client"
    """The access point or the gateway."""


class Mistake(StrEnum):
    """A known way to get an authentication wrong. Later releases may add members."""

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
    """A mistake that the bytes prove: they verify once it is assumed.

    Attributes:
        mistake: The kind of mistake.
        side: Who made it.
        message: A sentence that says what that side did.
        change: A sentence that says what to change.
    """

    mistake: Mistake
    side: Side
    message: str
    change: str


@frozen
class Check:
    """The result of verifying one value.

    Attributes:
        name: What was checked, such as `AT_MAC` or `AUTN`.
        passed: Whether it verifies.
        detail: What else the check found, such as the SQN. It may be empty.
    """

    name: str
    passed: bool
    detail: str = ""


@frozen
class Fault:
    """A place where a packet breaks the RFC.

    Attributes:
        offset: Its position from the start of the EAP packet, or None if it has no single position.
        message: What is wrong.
    """

    offset: int | None
    message: str


@define
class Field:
    """One attribute of a packet.

    Attributes:
        type: The attribute's number, or 0 outside EAP.
        name: Its name, such as `AT_RAND`.
        offset: Its position in the packet. Inside AT_ENCR_DATA, this counts from the start of the plaintext.
        size: Its length in bytes, with its header.
        value: Its value as text.
        meaning: A few words on what it is for.
        inner: The attributes inside AT_ENCR_DATA, if they could be decrypted.
    """

    type: int
    name: str
    offset: int
    size: int
    value: str
    meaning: str
    inner: list["Field"] = Factory(list)


@define
class Shown:
    """One EAP packet, or one message of Digest AKA or of a card.

    Attributes:
        sender: Who sent it.
        data: Its bytes.
        name: The kind of message.
        frame: Its number in the capture, from 1, or None if the input is not a capture.
        text: An identity, a notification, or the types in a Nak.
        repeats: How many times it was retransmitted.
        fields: Its attributes.
        faults: The places where it breaks the RFC.
        checks: The values in it that were verified, with their results.
        cut: Whether the input has only its first bytes.
    """

    sender: Side
    data: bytes
    name: str
    frame: int | None = None
    text: str = ""
    repeats: int = 0
    fields: list[Field] = Factory(list)
    faults: list[Fault] = Factory(list)
    checks: list[Check] = Factory(list)
    cut: bool = False


@define
class Conversation:
    """One authentication that a `Decoder` has found.

    Attributes:
        carrier: The protocol around EAP, with its two ends.
        packets: Its packets in order, without retransmissions.
        accepted: The server's verdict, or None if the input does not have it.
        starts_late: Whether the input lacks earlier packets of it.
        method: The EAP method, if a packet shows it.
        fast: Whether it is a fast re-authentication.
        forward_secret: Whether it uses forward secrecy.
        identity: The identity that the peer sent last.
        imsi: The subscriber, if that is known.
        keys: The MSK and EMSK, if they could be derived.
        checks: The checks of the carrier, such as the RADIUS authenticators. Each packet has its own checks too.
        reason: Why it failed, why a check failed, or that a packet breaks the RFC. Otherwise it is None.
        diagnoses: The mistakes that the bytes prove.
        notes: Sentences on what could not be checked or explained.
        protocol: `EAP`, or else `Digest AKA` or `Card` where the challenge came without EAP.
    """

    carrier: str
    packets: list[Shown] = Factory(list)
    accepted: bool | None = None
    starts_late: bool = False
    method: Method | None = None
    fast: bool = False
    forward_secret: bool = False
    identity: str | None = None
    imsi: str | None = None
    keys: Keys | None = field(default=None, repr=False)
    checks: list[Check] = Factory(list)
    reason: Reason | None = None
    diagnoses: list[Diagnosis] = Factory(list)
    notes: list[str] = Factory(list)
    protocol: str = "EAP"

    @property
    def ok(self) -> bool:
        """Whether the server accepted, no check failed and no packet breaks the RFC."""
        return bool(self.accepted) and self.reason is None
