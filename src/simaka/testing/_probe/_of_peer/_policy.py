"""Local policies of a peer."""

from simaka import codec as c
from simaka.codec import ClientError, Subtype
from simaka.testing._probe import _policies as policies
from simaka.testing._probe._case import AKA, PRIME, Failed, needs, require
from simaka.testing._probe._of_peer._actor import ScriptedServer, must, should


@must("9678 6.5.4", PRIME, policy=policies.FORWARD_SECRECY)
def forward_secrecy_required(server: ScriptedServer) -> None:
    """A Challenge that offers no forward secrecy gets Authentication-Reject."""
    server.rejects(server.at_challenge().without(c.AT_KDF_FS, c.AT_PUB_ECDHE))


@must("9048 3.1", PRIME, policy=policies.NETWORK_NAME)
def network_name_refused(server: ScriptedServer) -> None:
    """Another network name gets Authentication-Reject."""
    server.until_challenge()
    server.rejects(server.challenge(name=b"ELSEWHERE"))


@should("6.3.1", AKA, policy=policies.RESYNC_LIMIT, runs=2)
def resynchronisation_without_end(server: ScriptedServer) -> None:
    """A server that keeps sending an old SQN gets at most five AUTS, and then an error."""
    server.accepts(server.at_challenge())
    server.until_challenge()
    for _ in range(policies.MOST_RESYNCS + 1):
        server.send(server.challenge(vector=server.vector))
        if not server.got(Subtype.SYNCHRONIZATION_FAILURE):
            return server.refused(Subtype.CLIENT_ERROR, Subtype.AUTHENTICATION_REJECT)
    raise Failed(f"{server.came} for the sixth time")


@must("4.1.6", sim="4.2.6", policy=policies.WITHHOLDS_IMSI, runs=2)
def imsi_withheld(server: ScriptedServer) -> None:
    """A peer that has a pseudonym answers AT_PERMANENT_ID_REQ with Client-Error 0."""
    needs(server.goes_by(server.enrol(fast=False)), "the peer does not open with its pseudonym")
    server.refuses(server.identity_request(c.AT_PERMANENT_ID_REQ), code=ClientError.UNABLE_TO_PROCESS)


@must("TS 33.501 F.2", PRIME, policy=policies.SUCI)
def suci_only(server: ScriptedServer) -> None:
    """The peer gives a SUCI for AT_FULLAUTH_ID_REQ, and answers AT_PERMANENT_ID_REQ with Client-Error 0."""
    server.until_challenge()
    is_suci = server.identity.lower().startswith((b"type0.rid", b"suci-"))
    require(is_suci, f"{server.came} with an identity that is no SUCI")
    server.refuses(server.identity_request(c.AT_PERMANENT_ID_REQ), code=ClientError.UNABLE_TO_PROCESS)
