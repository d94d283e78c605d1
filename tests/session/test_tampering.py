"""An attacker between our peer and our server, with every packet of every conversation and no key."""

from random import Random
from types import SimpleNamespace

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from simaka import AuC, Milenage, Peer, Send, Server, SoftCard, Success
from simaka.codec import Subtype
from support.lab import METHODS

IMSIS = ["001010000000001", "001010000000002"]
PROOFS = (Subtype.AKA_CHALLENGE, Subtype.SIM_CHALLENGE, Subtype.REAUTHENTICATION)
numbers = st.integers(0, 255)


class Attacker(RuleBasedStateMachine):
    @initialize(
        methods=st.lists(st.sampled_from(METHODS), min_size=1, unique=True),
        options=st.tuples(st.booleans(), st.booleans(), st.sampled_from(["off", "preferred"])),
        enrolled=st.booleans(),
        seed=numbers,
    )
    def set_up(self, methods, options, enrolled, seed):
        random = Random(seed)
        both = {"result_indications": options[0], "forward_secrecy": options[2], "random": random.randbytes}
        auc, self.peers, self.lines, self.seen = AuC(random=random.randbytes), [], [], []
        for imsi in IMSIS:
            auc.add(imsi, algorithm := Milenage(k=random.randbytes(16), opc=bytes(16)))
            self.peers.append(Peer(SoftCard(imsi, algorithm), methods, **both))
        self.server = Server(auc, methods, identity_round=options[1], **both)
        for who in (0, 1):
            self.begin(who)
            if enrolled:
                self.forward(0, 20)
                assert self.lines[-1].results[1].keys == self.lines[-1].results[0].keys
                self.begin(who)

    @rule(who=st.integers(0, 1))
    def begin(self, who):
        """Side 0 is the peer. `waiting` is the packet on its way, and the side that it goes to."""
        ends = self.peers[who].conversation(), self.server.conversation()
        line = SimpleNamespace(imsi=IMSIS[who], ends=ends, results={}, sent=([], []), heard=([], []))
        line.waiting = ends[1].start().packet, 0
        self.lines.append(line)
        self.seen.append(line.waiting[0])

    def line(self, number):
        return self.lines[~(number % min(len(self.lines), 3))]

    def deliver(self, line, packet, side):
        step = line.ends[side].receive(packet)
        line.heard[side].append(packet)
        if isinstance(step, Success):
            assert line.results.setdefault(side, step) is step
        if isinstance(step, Send) or step.packet:
            line.sent[side].append(step.packet)
            line.waiting = step.packet, 1 - side
            self.seen.append(step.packet)

    @rule(number=numbers, count=st.integers(1, 9))
    def forward(self, number, count):
        line = self.line(number)
        for _ in range(count):
            self.deliver(line, *line.waiting)

    @rule(number=numbers)
    def drop_and_retransmit(self, number):
        if request := (line := self.line(number)).ends[1].request:
            line.waiting = request, 0

    @rule(number=numbers, age=st.integers(0, 30), renumber=st.booleans())
    def repeat_reorder_or_splice(self, number, age, renumber):
        line, packet = self.line(number), self.seen[~(age % len(self.seen))]
        self.deliver(line, packet[:1] + (line.waiting[0] if renumber else packet)[1:2] + packet[2:], packet[0] == 2)

    @rule(number=numbers, other=numbers)
    def cross(self, number, other):
        one, two = self.line(number), self.line(other)
        one.waiting, two.waiting = two.waiting, one.waiting

    @rule(number=numbers, at=numbers, mask=st.integers(1, 255))
    def alter(self, number, at, mask):
        packet, side = (line := self.line(number)).waiting
        altered = bytearray(packet)
        altered[at % len(packet)] ^= mask
        self.deliver(line, bytes(altered), side)

    @rule(number=numbers, age=numbers, cut=st.integers(2, 30), resume=st.integers(2, 30))
    def graft_attributes(self, number, age, cut, resume):
        packet, side = (line := self.line(number)).waiting
        joined = packet[: 4 * cut] + self.seen[age % len(self.seen)][4 * resume :]
        self.deliver(line, joined[:2] + len(joined).to_bytes(2) + joined[4:], side)

    @rule(number=numbers, code=st.sampled_from([3, 4]))
    def forge_result(self, number, code):
        line = self.line(number)
        self.deliver(line, bytes([code, line.waiting[0][1], 0, 4]), 0)

    @invariant()
    def success_needs_the_other_side(self):
        """The attacker may wire a peer to any conversation of the server, so the partner is found by its proof."""
        for line in self.lines:
            for side, ours in line.results.items():
                partners = [each for each in self.lines if proved(each, line, side)]
                assert partners, "success without a proof that the other side made"
                if side == 1:
                    (partner,) = [each for each in partners if proved(line, each, 0)]
                    assert partner.imsi == ours.imsi
                    if theirs := partner.results.get(0):
                        assert (theirs.keys, theirs.identity, theirs.fast) == (ours.keys, ours.identity, ours.fast)

    @invariant()
    def no_key_is_given_twice(self):
        for side in (0, 1):
            keys = [line.results[side].keys.msk for line in self.lines if side in line.results]
            assert len(set(keys)) == len(keys)


def proofs(packets):
    return [each for each in packets if each[4:5] in (b"\x12", b"\x17", b"\x32") and each[5] in PROOFS]


def proved(partner, line, side):
    """Whether `side` of `line` heard, unaltered, a proof that `partner` sent, and the last one if that is a peer."""
    sent = proofs(partner.sent[1 - side])
    return any(heard.startswith(each) for each in sent[-1 if side else 0 :] for heard in line.heard[side])


TestAttacker = Attacker.TestCase
TestAttacker.settings = settings(max_examples=200, stateful_step_count=25)
