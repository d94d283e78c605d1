"""The keys of one run, and what peer and server do with them in the same way."""

from attrs import define, field, frozen

from simaka._base import Keys, Method, ProtocolError, Random, Reason, UsageError
from simaka.codec import (
    AT_CHECKCODE,
    AT_COUNTER,
    Attributes,
    Code,
    Message,
    MessageKeys,
    Subtype,
    build_message,
    checkcode,
    encrypt,
)
from simaka.kdf import KeySet, fast_keys
from simaka.kdf._internal import all_keys


@frozen(kw_only=True)
class ReauthContext:
    """What a full authentication leaves for the fast ones after it (RFC 4187 5.1).

    Attributes:
        imsi: The subscriber's IMSI.
        method: The method of the full authentication, which the fast ones must use too.
        network_name: With EAP-AKA', the only network in which the context may be used (RFC 9048 3.3).
        counter: The last counter that was used. It is 0 after the full authentication.
        expires: The time, by the server's clock, from which the context is refused.
        k_encr: The key of AT_ENCR_DATA.
        k_aut: The key of AT_MAC.
        k_re: The key from which each fast run derives its MSK: K_re in EAP-AKA', and MK in the other methods.
        forward_secret: Whether the full authentication used forward secrecy.
    """

    imsi: str
    method: Method
    network_name: str | None
    counter: int
    expires: float
    k_encr: bytes = field(repr=False)
    k_aut: bytes = field(repr=False)
    k_re: bytes = field(repr=False)
    forward_secret: bool = False


@define(repr=False, weakref_slot=False)
class Session:
    method: Method
    keys: KeySet
    name: bytes
    """The Session-Id without its first byte (RFC 8940 2, RFC 9048 6)."""
    network_name: str | None = None
    counter: int | None = None
    """Set in a fast re-authentication."""
    forward_secret: bool = False

    @classmethod
    def resume(cls, context: ReauthContext, identity: bytes, counter: int, nonce_s: bytes, mac: bytes) -> "Session":
        """Return the session of a fast re-authentication, whose request had this counter, nonce and MAC."""
        msk, emsk = fast_keys(context.method, identity, k_re=context.k_re, counter=counter, nonce_s=nonce_s)
        keys = KeySet(k_encr=context.k_encr, k_aut=context.k_aut, k_re=context.k_re, msk=msk, emsk=emsk)
        return cls(context.method, keys, nonce_s + mac, context.network_name, counter, context.forward_secret)

    def exported(self) -> Keys:
        *_, msk, emsk = all_keys(self.keys)
        return Keys(msk=msk, emsk=emsk, session_id=self.method.to_bytes() + self.name)

    def message_keys(self, sres: bytes) -> MessageKeys:
        """Return the keys, with what AT_MAC covers besides the packet (RFC 4186 9.3 and 9.4, RFC 4187 9.8).

        `sres` matters only in a full EAP-SIM.
        """
        request, response = (self.name[-16:], sres) if self.method == Method.SIM else (b"", b"")
        if self.counter is not None:
            request, response = b"", self.name[:16]
        keys = self.keys
        return MessageKeys(k_aut=keys.k_aut, k_encr=keys.k_encr, request_extra=request, response_extra=response)

    def log_line(self, sres: bytes = b"") -> str:
        """Return the keys as a line of a key log, in version 1 of its format."""
        values = {"session_id": self.exported().session_id}
        values |= {name: getattr(self.keys, name) for name in ("k_encr", "k_aut", "k_re", "msk", "emsk")}
        if self.method == Method.SIM and self.counter is None:
            values["sres"] = sres
        words = ["SIMAKA_EAP", "1", *(f"{name}={value.hex()}" for name, value in values.items())]
        return " ".join([*words, "forward_secret=1"] if self.forward_secret else words)

    def context(self, imsi: str, expires: float) -> ReauthContext:
        k_encr, k_aut, k_re, *_ = all_keys(self.keys)
        return ReauthContext(
            imsi=imsi,
            method=self.method,
            network_name=self.network_name,
            counter=self.counter or 0,
            expires=expires,
            k_encr=k_encr,
            k_aut=k_aut,
            k_re=k_re,
            forward_secret=self.forward_secret,
        )

    def open(self, message: Message, extra: bytes = b"") -> Attributes:
        """Check AT_MAC, and in a fast re-authentication the counter. Return the encrypted attributes."""
        k_encr, k_aut, *_ = all_keys(self.keys)
        message.verify(k_aut, extra)
        hidden = message.decrypt(k_encr)
        if self.counter is not None and hidden.get(AT_COUNTER) != self.counter:
            raise ProtocolError(f"{message.name} does not repeat the counter of this run", Reason.COUNTER_INVALID)
        return hidden

    def notification(self, code: Code, identifier: int, attributes: list[bytes], random: Random) -> bytes:
        """Build a notification after authentication, or its answer (RFC 4187 9.10, 9.11)."""
        if self.counter is not None:
            attributes = [*attributes, encrypt([AT_COUNTER(self.counter)], k_encr=self.keys.k_encr, iv=random(16))]
        return build_message(code, identifier, self.method, Subtype.NOTIFICATION, attributes, k_aut=self.keys.k_aut)


def own_checkcode(method: Method, identity_packets: bytes) -> bytes:
    """Return AT_CHECKCODE, or nothing in EAP-SIM."""
    return b"" if method == Method.SIM else AT_CHECKCODE(checkcode(method, identity_packets))


def verify_checkcode(message: Message, expected: bytes | None) -> None:
    """Check AT_CHECKCODE, which is optional but must be right if it is there (RFC 4187 10.13)."""
    received = message.get(AT_CHECKCODE)
    if received is not None and received != expected:
        raise ProtocolError(
            f"AT_CHECKCODE in {message.name} is wrong: the two sides saw different AKA-Identity packets",
            Reason.CHECKCODE_INVALID,
        )


def require_key_log(key_log: object) -> None:
    if key_log is None:
        raise UsageError("a conversation shows its keys only if its Peer or Server was given key_log")
