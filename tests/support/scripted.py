"""A server and a peer that send whatever a test tells them to, under the right keys."""

import os

from simaka import Method, Send
from simaka import codec as c
from simaka.codec import Code, Message, Packet, Subtype
from simaka.kdf import aka_keys, aka_prime_keys, ck_ik_prime, sim_keys
from support.lab import make_peer, make_server, milenage, permanent

RANDS = [bytes([number]) * 16 for number in (1, 2, 3)]
NONCE = bytes(range(16))


def derive(method, identity, rand, autn=None, nonce_mt=None, name=b"WLAN", versions=(1,)):
    """The keys of a Challenge, and RES or the SRES values."""
    if method == Method.SIM:
        triplets = [milenage().triplet(rand[at : at + 16]) for at in range(0, len(rand), 16)]
        kcs = ([triplet.kc for triplet in triplets] + [bytes(8)] * (2 - len(triplets)))[:3]
        return sim_keys(identity, kcs=kcs, nonce_mt=nonce_mt, versions=versions), b"".join(t.sres for t in triplets)
    res, ck, ik, _ = milenage().f2345(rand)
    if method == Method.AKA:
        return aka_keys(identity, ck=ck, ik=ik), res
    ck, ik = ck_ik_prime(ck=ck, ik=ik, network_name=name, autn=autn)
    return aka_prime_keys(identity, ck_prime=ck, ik_prime=ik), res


def hide(keys, *attributes):
    return c.encrypt(attributes, k_encr=keys.k_encr, iv=os.urandom(16))


class ScriptedServer:
    def __init__(self, peer, method):
        self.peer, self.method, self.sqn = peer, method, 0
        self.restart()

    def restart(self):
        self.ue, self.identifier, self.nonce_mt, self.versions = self.peer.conversation(), 0, None, (1,)
        self.identity = self.ue.receive(bytes(Packet(Code.REQUEST, 0, 1))).packet[5:]
        return self

    def send(self, subtype, *attributes, **protection):
        self.identifier += 1
        self.request = c.build_message(Code.REQUEST, self.identifier, self.method, subtype, attributes, **protection)
        self.response = Message(self.ue.receive(self.request).packet)
        self.identity = self.response.get(c.AT_IDENTITY) or self.identity
        self.nonce_mt = self.response.get(c.AT_NONCE_MT) or self.nonce_mt
        return self.response

    def ask(self, *requests, versions=(1,)):
        attributes = [request() for request in requests]
        if self.method != Method.SIM:
            return self.send(Subtype.AKA_IDENTITY, *attributes)
        self.versions = versions
        return self.send(Subtype.SIM_START, c.AT_VERSION_LIST(versions), *attributes)

    def challenge(self, *more, hidden=(), rands=RANDS, amf=b"\x80\0", kdfs=(1,), name=b"WLAN", identity=None, sqn=None):
        if self.method == Method.SIM and self.nonce_mt is None:
            self.ask()
        self.sqn += 32
        autn = milenage().vector(rands[0], self.sqn if sqn is None else sqn, amf).autn if rands else None
        rand = b"".join(rands) if self.method == Method.SIM else rands[0]
        identity = identity or self.identity
        self.keys, self.res = derive(self.method, identity, rand, autn, self.nonce_mt, name or b"", self.versions)
        attributes = [c.AT_RAND(rand)] if self.method == Method.SIM else [c.AT_RAND(rand), c.AT_AUTN(autn)]
        if self.method == Method.AKA_PRIME:
            attributes += [*map(c.AT_KDF, kdfs), b"" if name is None else c.AT_KDF_INPUT(name)]
        if hidden:
            attributes.append(hide(self.keys, *hidden))
        subtype = Subtype.SIM_CHALLENGE if self.method == Method.SIM else Subtype.AKA_CHALLENGE
        return self.send(subtype, *attributes, *more, k_aut=self.keys.k_aut, extra=self.nonce_mt or b"")

    def enrol(self, pseudonym=b"pseudo", reauth=b"fast"):
        """A whole full authentication that delivers both identities, and the start of the next run."""
        self.challenge(hidden=[c.AT_NEXT_PSEUDONYM(pseudonym), c.AT_NEXT_REAUTH_ID(reauth)])
        assert self.success().keys.msk == self.keys.msk
        return self.restart()

    def reauthenticate(self, counter, *more, hidden=(), k_aut=None):
        sealed = hide(self.keys, c.AT_COUNTER(counter), c.AT_NONCE_S(NONCE), *hidden)
        return self.send(Subtype.REAUTHENTICATION, sealed, *more, k_aut=k_aut or self.keys.k_aut)

    def notify(self, code, *more, k_aut=None):
        protection = {} if code & 0x4000 else {"k_aut": k_aut or self.keys.k_aut}
        return self.send(Subtype.NOTIFICATION, c.AT_NOTIFICATION(code), *more, **protection)

    def success(self):
        return self.ue.receive(bytes(Packet(Code.SUCCESS, self.identifier)))

    def failure(self):
        return self.ue.receive(bytes(Packet(Code.FAILURE, self.identifier)))

    def refused(self, reason, subtype=Subtype.CLIENT_ERROR, code=0):
        """The peer answered with this error, releases no keys, and reports this reason."""
        assert self.response.subtype == subtype
        if subtype == Subtype.CLIENT_ERROR:
            assert self.response[c.AT_CLIENT_ERROR_CODE] == code
        assert not hasattr(self.success(), "keys")
        assert self.failure().reason == reason
        return True


class ScriptedPeer:
    def __init__(self, server, method, identity=None, **conversation):
        self.server, self.method = server, method
        self.restart(permanent(method) if identity is None else identity, **conversation)

    def restart(self, identity, **conversation):
        self.aaa, self.identity = self.server.conversation(**conversation), identity
        self.feed(bytes(Packet(Code.RESPONSE, 7, 1, identity)))
        return self

    def feed(self, packet):
        self.step = self.aaa.receive(packet)
        if isinstance(self.step, Send):
            self.request = Message(self.step.packet)
        return self.step

    def send(self, subtype, *attributes, **protection):
        identifier = self.request.identifier
        return self.feed(c.build_message(Code.RESPONSE, identifier, self.method, subtype, attributes, **protection))

    def identify(self, identity=None):
        self.identity = self.identity if identity is None else identity
        attributes = [c.AT_IDENTITY(self.identity)] if self.request.identity_request else []
        if self.method == Method.SIM:
            attributes += [c.AT_NONCE_MT(NONCE), c.AT_SELECTED_VERSION(1)]
        self.send(self.request.subtype, *attributes)
        return self

    def open_challenge(self):
        if self.request.subtype in (Subtype.SIM_START, Subtype.AKA_IDENTITY):
            self.identify()
        request, identity = self.request, self.identity.rstrip(b"\0")
        name = request.get(c.AT_KDF_INPUT)
        self.keys, self.res = derive(self.method, identity, request[c.AT_RAND], request.get(c.AT_AUTN), NONCE, name)
        request.verify(self.keys.k_aut, NONCE if self.method == Method.SIM else b"")
        self.delivered = request.decrypt(self.keys.k_encr)
        return self

    def answer(self, *more, res=None, k_aut=None):
        self.open_challenge()
        res, k_aut = res or self.res, k_aut or self.keys.k_aut
        if self.method == Method.SIM:
            return self.send(Subtype.SIM_CHALLENGE, *more, k_aut=k_aut, extra=res)
        return self.send(Subtype.AKA_CHALLENGE, c.AT_RES(res), *more, k_aut=k_aut)

    def enrol(self):
        """A whole full authentication, and the start of a fast one."""
        assert self.answer().keys.msk == self.keys.msk
        return self.restart(self.delivered[c.AT_NEXT_REAUTH_ID])

    def answer_fast(self, *more, counter=None, hidden=(), nonce=None):
        self.delivered = self.request.decrypt(self.keys.k_encr)
        sealed = hide(self.keys, c.AT_COUNTER(counter or self.delivered[c.AT_COUNTER]), *hidden)
        extra = self.delivered[c.AT_NONCE_S] if nonce is None else nonce
        return self.send(Subtype.REAUTHENTICATION, sealed, *more, k_aut=self.keys.k_aut, extra=extra)

    def refused(self, reason, code=16384):
        """The server sent this notification, and ends with EAP-Failure for this reason."""
        assert self.request.get(c.AT_NOTIFICATION) == code
        failure = self.send(Subtype.NOTIFICATION)
        assert (failure.reason, failure.packet) == (reason, bytes([4, self.request.identifier, 0, 4]))
        return True


def server_for(method, **options):
    return ScriptedServer(make_peer(method, **options), method)


def peer_for(method, **options):
    return ScriptedPeer(make_server(**options), method)
