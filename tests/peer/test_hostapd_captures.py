"""Our peer in the place of eapol_test, fed the packets that hostapd sent."""

import pytest

from simaka import Method, Success
from simaka.codec import AT_NONCE_MT, Message
from simaka.radius import RadiusPacket, SharedSecret
from support.captures import RUNS, datagrams
from support.lab import SECRET, make_card, make_peer

NAMES = {"SIM": Method.SIM, "AKA": Method.AKA, "AKA'": Method.AKA_PRIME}


@pytest.mark.parametrize("run", RUNS, ids=lambda run: run["name"])
def test_peer_derives_the_keys_that_hostap_logged(run):
    packets = [RadiusPacket(datagram) for datagram in datagrams(run)]
    secret, method = SharedSecret(SECRET), NAMES[run["method"]]
    nonces = [Message(p.eap).get(AT_NONCE_MT) for p in packets if p.eap[4:6] == b"\x12\x0a"]
    nonce = next(filter(None, nonces), bytes(16))
    card = make_card(sqn=run["card_sqn_at_start"])
    peer = make_peer(method, card=card, random=lambda _: nonce, result_indications=run["result_ind"])
    results, ue = [], peer.conversation()
    for request, reply in zip(packets[::2], packets[1::2], strict=True):
        secret.verify_request(request)
        secret.verify_reply(reply, request.authenticator)
        if request.eap[4] == 1:
            assert ue.identity == request.eap[5:]
        step = ue.receive(reply.eap)
        if isinstance(step, Success):
            assert secret.reveal_msk(reply, request.authenticator) == step.keys.msk
            results.append(step)
            ue = peer.conversation()
    assert [(r.fast, r.keys.msk.hex(), r.keys.emsk.hex(), r.keys.session_id.hex()) for r in results] == [
        (a["kind"] != "full", a["MSK"], a["EMSK"], a["Session-Id"]) for a in run["authentications"]
    ]
