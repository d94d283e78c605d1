"""Which identity the peer gives, and which it keeps for the next run (RFC 4187 4.1, TS 33.234 5.1.6)."""

import math

from simaka._base import MAX_NAME, Method, ProtocolError, Reason
from simaka._session import Session
from simaka.codec import AT_ANY_ID_REQ, AT_NEXT_PSEUDONYM, AT_NEXT_REAUTH_ID, AT_PERMANENT_ID_REQ, Attributes
from simaka.codec._internal import IDENTITY_REQUESTS, FlagType
from simaka.identity import Domain, ImsiCertificate, Nai, SuciPublicKey, SuciSource, decorate, root_nai
from simaka.identity._internal import MEANINGS
from simaka.peer._settings import Memory, Policy, Ticket


class Identities:
    """The identities of one run."""

    __slots__ = ("_memory", "_policy", "_pseudonym", "_round", "_suci", "_ticket", "in_keys", "last", "outer")

    def __init__(self, policy: Policy, memory: Memory, network_name: str | None) -> None:
        self._policy, self._memory = policy, memory
        self._round, self._pseudonym = 0, memory.pseudonym
        ticket, memory.ticket = memory.ticket, None  # A re-authentication identity is used only once (4.1.1.8).
        if ticket is not None and not names_match(network_name, ticket.context.network_name):  # RFC 9048 3.3
            ticket = None
        self._ticket = ticket
        self._suci = b""
        if isinstance(policy.conceal, SuciPublicKey):
            suci = policy.conceal.conceal(policy.card.imsi, mnc_length=policy.card.mnc_length, random=policy.random)
            self._suci = suci.nai(policy.realm).encode()
        elif isinstance(policy.conceal, SuciSource):
            nswo = network_name == "5G:NSWO"
            realm = policy.realm or (Domain.NSWO if nswo else None)
            self._suci = policy.conceal.suci(nswo=nswo).nai(realm).encode()
        self.outer = policy.outer_identity or self._routed(ticket.identity if ticket else self._opening())
        self.last = self.in_keys = self.outer
        """The identity last sent is the one in the keys (7), before any encryption."""

    def answer(self, method: Method, request: FlagType | None) -> None:
        """Set `last` for an identity request, or for an EAP-SIM Start without one (4.1.5)."""
        if not self.may_follow(request):
            raise ProtocolError("the server's identity requests are out of order", Reason.UNEXPECTED)
        self._round = _rank(request)
        if request is not AT_ANY_ID_REQ or (self._ticket and self._ticket.context.method != method):
            self._ticket = None
        if self._ticket is not None:
            self.last = self.in_keys = self._ticket.identity
        elif request is not None:
            self.last = self.in_keys = self._revealed(method) if request is AT_PERMANENT_ID_REQ else self._full(method)
            if isinstance(self._policy.conceal, ImsiCertificate) and self.last == self._permanent(method):
                self.last = self._policy.conceal.encrypt(self.last)

    def may_follow(self, request: FlagType | None) -> bool:
        """Each identity request must ask for more than the one before, so there are at most three (9.1)."""
        return _rank(request) > self._round

    def opens_with(self, method: Method) -> bool:
        """Return whether the opening identity names this method."""
        meaning = MEANINGS.get(Nai.parse(self.outer).username[:1])
        return meaning is not None and meaning[1] == method

    def offers_reauthentication(self, method: Method) -> bool:
        ticket = self._ticket
        if ticket is None or ticket.context.method != method:
            return False
        return self.last in (ticket.identity, self._routed(ticket.identity))

    def spend_ticket(self, method: Method) -> Ticket:
        if not self.offers_reauthentication(method):
            raise ProtocolError("the server began a fast re-authentication that we did not ask for", Reason.UNEXPECTED)
        ticket, self._ticket = self._ticket, None
        assert ticket is not None
        return ticket

    def remember(self, session: Session, delivered: Attributes) -> None:
        """Keep what a successful run delivered."""
        policy = self._policy
        if session.counter is None:  # The old pseudonym is used up, whether or not a new one came.
            pseudonym = usable_name(delivered.get(AT_NEXT_PSEUDONYM))
            fits = pseudonym is not None and len(self._routed(self._with_realm(pseudonym))) <= MAX_NAME
            self._memory.pseudonym = pseudonym if fits else None
        name = usable_name(delivered.get(AT_NEXT_REAUTH_ID))
        if name is not None and (session.counter or 0) < policy.max_reauths:  # 5.1
            identity = self._with_realm(name) if policy.complete_reauth_identity else name.encode()
            self._memory.ticket = Ticket(identity, session.context(policy.card.imsi, math.inf))

    def _opening(self) -> bytes:
        if isinstance(self._policy.conceal, ImsiCertificate) and self._pseudonym is None:
            return self._with_realm("anonymous")
        return self._full(self._policy.methods[0])

    def _full(self, method: Method) -> bytes:
        if self._suci:  # TS 33.501 F.2
            return self._suci
        if self._policy.conceal is not None:  # RFC 9048 5.2: a pseudonym then serves one run, however that ends.
            self._memory.pseudonym = None
        return self._permanent(method) if self._pseudonym is None else self._with_realm(self._pseudonym)

    def _permanent(self, method: Method) -> bytes:
        policy = self._policy
        return policy.permanent_identity or self._with_realm(root_nai(policy.card.imsi, method))

    def _revealed(self, method: Method) -> bytes:
        if self._suci:  # TS 33.501 F.2
            raise ProtocolError("the server cannot reveal our SUCI, and asks for the IMSI", Reason.IMSI_WITHHELD)
        consent = self._policy.send_imsi
        if self._pseudonym is not None and not (consent() if callable(consent) else consent):  # 4.1.6
            raise ProtocolError(
                "the server asks for the IMSI although we have a pseudonym, and send_imsi forbids that; "
                "Peer.forget() drops the pseudonym",
                Reason.IMSI_WITHHELD,
            )
        return self._permanent(method)

    def _with_realm(self, username: str) -> bytes:
        realm = self._policy.realm
        return (username if realm is None or "@" in username else f"{username}@{realm}").encode()

    def _routed(self, identity: bytes) -> bytes:
        visited = self._policy.visited_realm
        if visited is None:
            return identity
        return decorate(self._with_realm(identity.decode(errors="replace").rstrip("@")).decode(), visited).encode()


def _rank(request: FlagType | None) -> int:
    return len(IDENTITY_REQUESTS) if request is None else IDENTITY_REQUESTS.index(request) + 1


def usable_name(name: bytes | None) -> str | None:
    """Decode a temporary identity, unless it could never be sent back: empty, too long, or not UTF-8 (10.10, 10.11)."""
    name = (name or b"").rstrip(b"\0")
    try:
        return name.decode() if 0 < len(name) <= MAX_NAME and not name.startswith(b"@") else None
    except UnicodeDecodeError:
        return None


def names_match(ours: str | None, theirs: str | None) -> bool:
    """Network names match if the fields that both have are equal (RFC 9048 3.1)."""
    if not ours or theirs is None:
        return True
    return all(mine == other for mine, other in zip(ours.split(":"), theirs.split(":"), strict=False))
