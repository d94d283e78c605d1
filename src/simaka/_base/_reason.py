"""Why a conversation failed, or why a packet was discarded."""

from enum import StrEnum


class Reason(StrEnum):
    """The cause of a `Failure` or a `Discard`. Later releases may add members."""

    # The packet itself
    MALFORMED = "malformed"
    UNEXPECTED = "unexpected"
    # Negotiation
    NO_COMMON_METHOD = "no-common-method"
    VERSION_UNSUPPORTED = "version-unsupported"
    KDF_UNSUPPORTED = "kdf-unsupported"
    KDF_CHANGED = "kdf-changed"
    BIDDING_DOWN = "bidding-down"
    NETWORK_NAME_MISMATCH = "network-name-mismatch"
    FORWARD_SECRECY_MISSING = "forward-secrecy-missing"
    PUBLIC_KEY_INVALID = "public-key-invalid"
    # Identities
    CERTIFICATE_RETIRED = "certificate-retired"
    IDENTITY_UNUSABLE = "identity-unusable"
    IMSI_WITHHELD = "imsi-withheld"
    # The challenge
    AUTN_INVALID = "autn-invalid"
    SEPARATION_BIT_CLEAR = "separation-bit-clear"
    OUT_OF_SYNC = "out-of-sync"
    RESYNC_FAILED = "resync-failed"
    RANDS_UNUSABLE = "rands-unusable"
    RES_INVALID = "res-invalid"
    MAC_INVALID = "mac-invalid"
    CHECKCODE_INVALID = "checkcode-invalid"
    COUNTER_INVALID = "counter-invalid"
    # The subscription
    UNKNOWN_SUBSCRIBER = "unknown-subscriber"
    METHOD_NOT_SUBSCRIBED = "method-not-subscribed"
    NOT_SUBSCRIBED = "not-subscribed"
    BARRED = "barred"
    NO_VECTOR = "no-vector"
    TOO_MANY_FAILURES = "too-many-failures"
    # The other side gave up, and the wire does not say why
    CLIENT_ERROR = "client-error"
    REJECTED = "rejected"
    ABANDONED = "abandoned"
    # The carrier
    KEY_MISMATCH = "key-mismatch"
    NONCE_UNKNOWN = "nonce-unknown"
    # A saved conversation
    STATE_INVALID = "state-invalid"
    STATE_EXPIRED = "state-expired"
    STATE_REPLAYED = "state-replayed"
    # A tunnel's gateway
    GATEWAY_SILENT = "gateway-silent"
    GATEWAY_REFUSED = "gateway-refused"
    GATEWAY_NAME_MISMATCH = "gateway-name-mismatch"
    GATEWAY_UNTRUSTED = "gateway-untrusted"
    GATEWAY_EXPIRED = "gateway-expired"
    GATEWAY_REVOKED = "gateway-revoked"
    GATEWAY_AUTH_INVALID = "gateway-auth-invalid"
