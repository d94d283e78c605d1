"""What `DiameterClient` sends, against the mandatory AVPs of TS 29.273."""

import re

import pytest

from simaka.diameter import DiameterClient
from support.diameter import STA, SWM, TGPP, Endpoint, Hss, avp, result, value
from support.lab import IMSI, REALM, make_peer


class AaaLink(Endpoint):
    """It refuses every device, and before that asks the gateway to authorise the session again."""

    def __init__(self, link, log):
        self.log = log
        super().__init__(link, "aaa.lab", [STA, SWM])

    def handle(self, request):
        self.log.append(request)
        application = request.header.application_id
        asked = [avp(263, value(request, 263)), avp(258, application), avp(285, 0), avp(1, f"{IMSI}@{REALM}")]
        self.send(self.encode(258, application, asked, 0xC0, len(self.log), len(self.log)))
        return [avp(268, 4001)]


class Aaa(Hss):
    def open(self, link):
        return AaaLink(link, self.log)


@pytest.mark.parametrize("interface", ["sta", "swa", "swm"])
def test_requests_and_answers_have_their_mandatory_avps(interface):
    """Tables 4.1.2.1/1, 5.1.2.1/1 and 7.1.2.1.1/1 for the DER, and 5.1.2.3.1/2 and 7.1.2.5.1/2 for the RAA."""
    with Aaa() as aaa, DiameterClient("127.0.0.1", aaa.port, interface=interface, origin_host="gateway.lab") as client:
        for _ in range(2):
            assert client.authenticate(make_peer().conversation()).result_code == 4001
        answer = aaa.links[0].answers.get(timeout=15)
    assert (result(answer), value(answer, 1)) == (2001, f"{IMSI}@{REALM}")
    assert all(value(each, 1) and value(each, 274) == 3 and value(each, 1032, TGPP) == 0 for each in aaa.log)
    first, second = (value(each, 31) for each in aaa.log)
    if interface == "swm":
        assert first is None
    else:
        assert re.fullmatch("02(-[0-9A-F]{2}){5}", first)
        assert first != second
