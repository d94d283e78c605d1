"""eapol_test against a server that is a new process for every packet."""

import socketserver
import threading
from contextlib import contextmanager

import pytest

from simaka import Method
from simaka.radius import RadiusAttribute, RadiusCode, RadiusPacket, SharedSecret, eap_attributes
from support.hostap import eapol_test
from support.lab import FAR_AHEAD, METHODS, SECRET
from support.osmocom import OsmoCard
from support.workers import stateless_worker

pytestmark = pytest.mark.interop


@contextmanager
def radius_front(ask):
    """It knows nothing of EAP, and keeps only the sealed state of its one client."""
    secret, answers, replies = SharedSecret(SECRET), [{}], {}

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            data, link = self.request
            request = RadiusPacket(data)
            if data not in replies:
                answers.append(answer := ask(request.eap, answers[-1].get("state")))
                attributes = eap_attributes(bytes.fromhex(answer["eap"]))
                code = RadiusCode.ACCESS_REJECT
                if "state" in answer:
                    code, attributes = RadiusCode.ACCESS_CHALLENGE, [*attributes, (RadiusAttribute.STATE, b"1")]
                elif "msk" in answer:
                    keys = secret.hide_msk(bytes.fromhex(answer["msk"]), request.authenticator)
                    code, attributes = RadiusCode.ACCESS_ACCEPT, attributes + keys
                replies[data] = secret.reply(request, code, attributes)
            link.sendto(replies[data], self.client_address)

    with socketserver.UDPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=[0.02])
        thread.start()
        try:
            yield server.server_address[1], answers
        finally:
            server.shutdown()
            thread.join()


@pytest.mark.parametrize("method", METHODS)
def test_full_run_with_resynchronisation_and_then_a_fast_one(tmp_path, method):
    with radius_front(stateless_worker(tmp_path)) as (port, answers):
        card = OsmoCard(FAR_AHEAD)
        done = eapol_test(port, method, card=card, reauths=1, settings='phase1="result_ind=1"', timeout=60)
    assert done.passed, done.log[-4000:]
    assert [answer["kind"] for answer in answers if "kind" in answer] == ["full", "fast"]
    assert card.resyncs == (method != Method.SIM)
