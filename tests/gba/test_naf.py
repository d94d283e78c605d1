import asyncio
import ssl
import urllib.request
from base64 import b64encode
from functools import partial

import httpx
import pytest
from attrs import evolve

from simaka import Reason, UsageError
from simaka.gba import (
    Bsf,
    GbaAuth,
    GbaClient,
    GbaError,
    HttpRequest,
    NafClient,
    NafVerifier,
    PskServer,
    psk_client_context,
)
from support.gba import ANDSF, BSF, BTID, FIGURES, NAF, URL, http_server, known_bsf, naf_response, run
from support.lab import CountingAuC, make_card
from support.pki import issue


def sides(**options):
    bsf = known_bsf()
    return NafClient(run(GbaClient(make_card(), URL), bsf), NAF), NafVerifier(bsf.key_source(NAF), NAF, **options)


def test_naf_accepts_the_digest_client_of_urllib():
    with http_server(partial(naf_response, sides()[1])) as port:
        url, handler = f"http://127.0.0.1:{port}/a", urllib.request.HTTPDigestAuthHandler()
        password = b64encode(bytes.fromhex(FIGURES["ks_naf"][0]["key"])).decode()
        handler.add_password(f"3GPP-bootstrapping@{NAF}", url, BTID, password)
        with urllib.request.build_opener(urllib.request.ProxyHandler({}), handler).open(url, timeout=20) as response:
            assert response.read() == BTID.encode()


def test_naf_refuses_replays_and_changes():
    now = [0.0]
    client, naf = sides(clock=lambda: now[0])
    challenge, request = naf.challenge(), {"method": "PUT", "uri": "/a", "body": b"1"}
    answer = client.answer(["Basic realm=x", challenge], **request)
    for change in ({"body": b"2"}, {"method": "DELETE"}, {"ua_protocol": bytes(5)}):
        assert naf.verify(answer, **request | change).reason is Reason.RES_INVALID
    assert naf.verify(answer, **request | {"uri": "/b"}).reason is Reason.UNEXPECTED
    proof = naf.verify(answer, **request).authentication_info(b"done")
    client.verify(proof, body=b"done")
    with pytest.raises(GbaError, match="rspauth"):
        client.verify(proof, body=b"other")
    assert naf.verify(answer, **request).reason is Reason.COUNTER_INVALID
    now[0] = 299
    assert naf.verify(client.answer(challenge, **request), **request).key.btid == BTID
    now[0] = 300
    assert naf.verify(client.answer(challenge, **request), **request).reason is Reason.NONCE_UNKNOWN
    now[0] = 1e11  # The source still gives the key, whose end the NAF must watch.
    assert naf.verify(client.answer(naf.challenge(), **request), **request).reason is Reason.STATE_EXPIRED


def test_ue_answers_only_the_realm_of_the_host_that_it_asked():
    answer = partial(sides()[0].answer, method="GET", uri="/")
    both = f'Digest realm="3GPP-bootstrapping-uicc@{NAF};3GPP-bootstrapping@{NAF}", nonce="n", qop="auth"'
    assert f'realm="3GPP-bootstrapping@{NAF}"' in answer(both)
    for bad, words in ((both.replace(NAF, ANDSF), "realm"), (both + ", algorithm=SHA-256", "MD5"), (both[:-12], "qop")):
        with pytest.raises(GbaError, match=words):
            answer(bad)


class Network:
    def __init__(self):
        self.bsf, self.seen, self.alter = Bsf(CountingAuC(), BSF), [], lambda response: response
        self.naf = NafVerifier(self.bsf.key_source(NAF), NAF)
        self.card = make_card()
        auth = GbaAuth(GbaClient(self.card, URL), NAF, allow_http=True)
        self.options = {"auth": auth, "transport": httpx.MockTransport(self.handle)}

    def handle(self, request):
        ours = HttpRequest(request.method, request.url.raw_path.decode(), request.headers.items(), request.content)
        response = self.bsf.handle(ours) if request.url.host == BSF else self.alter(naf_response(self.naf, ours))
        self.seen.append(f"{request.url.host[:3]} {response.status}")
        return httpx.Response(response.status, headers=response.headers, content=response.body)


def test_auth_bootstraps_when_asked_and_again_when_the_key_is_refused():
    network, url = Network(), f"http://{NAF}/a?b"
    with httpx.Client(**network.options) as http:
        first = http.put(url, content=iter([b"1", b"2"])).text
        assert network.seen == ["naf 401", "bsf 401", "bsf 200", "naf 200"]
        assert http.get(url).text == first
        run(GbaClient(network.card, URL), network.bsf)  # This replaces the key and the TMPI at the BSF.
        network.seen.clear()
        assert http.get(url).text != first
        assert network.seen == ["naf 401", "naf 401", "bsf 400", "bsf 401", "bsf 200", "naf 200"]
        network.naf, network.seen = NafVerifier(network.bsf.key_source(ANDSF), NAF), []
        assert http.get(url).status_code == 401
        assert network.seen.count("bsf 200") == 1
        with pytest.raises(UsageError, match="not among"):
            http.get(f"http://{ANDSF}/")


def test_async_auth_and_a_naf_that_does_not_prove_itself():
    async def main():
        async with httpx.AsyncClient(**network.options) as http:
            assert (await http.get(f"http://{NAF}/")).status_code == 200
            network.alter = lambda response: evolve(response, headers=()) if response.status == 200 else response
            with pytest.raises(GbaError, match="rspauth"):
                await http.get(f"http://{NAF}/")

    network = Network()
    asyncio.run(main())


def test_digest_inside_https_is_bound_to_the_cipher_suite(tmp_path):
    def handle(request, protocol):
        protocols.add(protocol.hex())
        return naf_response(naf, request, protocol)

    ca, protocols, bsf = issue(tmp_path, "root"), set(), known_bsf()
    own, tls = issue(tmp_path, "naf", ca, san=["localhost"]), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(own.pem, own.key)
    trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trust.load_verify_locations(ca.pem)
    naf = NafVerifier(bsf.key_source("localhost"), "localhost")
    with http_server(bsf.handle) as ub, http_server(handle, tls) as ua:
        auth = GbaAuth(GbaClient(make_card(), f"http://127.0.0.1:{ub}/"), "localhost")
        assert httpx.get(f"https://localhost:{ua}/", auth=auth, verify=trust, trust_env=False, timeout=20).text == BTID
    assert protocols == {"0100011302"}  # TLS_AES_256_GCM_SHA384


def test_python_without_psk_gets_one_line(monkeypatch):
    monkeypatch.setattr(ssl, "HAS_PSK", False, raising=False)
    bsf = known_bsf()
    with pytest.raises(UsageError, match=r"^PSK-TLS needs Python 3\.13 or later[^\n]*$"):
        PskServer(bsf.key_source(ANDSF), ANDSF)
    with pytest.raises(UsageError, match=r"3\.13"):
        psk_client_context(run(GbaClient(make_card(), URL), bsf), ANDSF)
