import pytest

from simaka import ProtocolError, UsageError
from simaka.entitlement import Configuration

XML = b"""\xef\xbb\xbf
<?xml version="1.0"?>
<!DOCTYPE wap-provisioningdoc PUBLIC "-//WAPFORUM//DTD PROV 1.0//EN" "prov.dtd">
<wap-provisioningdoc version="1.1">
  <characteristic type="VERS"><parm name="version" value="-1"/><parm name="validity" value="172800"/></characteristic>
  <characteristic type="TOKEN"><parm name="token" value="secret"/></characteristic>
  <characteristic type="MSG"><parm name="title" value="Hello"/></characteristic>
  <characteristic type="APPLICATION">
    <parm name="AppID" value="ap2004"/><parm name="ServiceFlow_UserData" value="a=1&b=2&amp;c=3"/>
    <characteristic type="Plan"><parm name="Id" value="1"/></characteristic>
    <characteristic type="Plan"><parm name="Id" value="2"/></characteristic>
  </characteristic>
</wap-provisioningdoc>"""
JSON = b"""{"Vers": {"version": -1, "validity": "172800"}, "Token": {"token": "secret"}, "MSG": {"title": "Hello"},
"ap2004": {"ServiceFlow_UserData": "a=1&b=2&c=3", "Plan": [{"Id": 1}, {"Id": "2"}]}}"""
EXPECTED = Configuration(
    {"ap2004": {"ServiceFlow_UserData": "a=1&b=2&c=3", "Plan": [{"Id": "1"}, {"Id": "2"}]}},
    version=-1,
    validity=172800,
    token="secret",
    other={"MSG": {"title": "Hello"}},
)


@pytest.mark.parametrize("body", [XML, JSON, EXPECTED.to_xml(), EXPECTED.to_json()], ids=range(4))
def test_both_forms_give_the_same_configuration(body):
    assert Configuration.parse(body) == EXPECTED
    assert "secret" not in repr(EXPECTED)


def test_text_stays_text_in_xml():
    odd = Configuration({"ap2004": {'"<': '"/><parm name="x\n&amp;'}})
    assert Configuration.parse(odd.to_xml()) == odd
    with pytest.raises(UsageError, match="control character"):
        Configuration({"ap2004": {"a": "\0"}}).to_xml()


@pytest.mark.parametrize(
    ("body", "why"),
    [
        (b"", "empty"),
        (b"hello", "neither XML nor JSON"),
        (b"<html></html>", "no wap-provisioningdoc"),
        (XML[:-5], "not well-formed XML"),
        (JSON[:-1], "not well-formed JSON"),
        (b'<?xml version="1.0" encoding="nonsense"?><a/>', "encoding"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a/>', "entities"),
        (b"<wap-provisioningdoc>" + b"<characteristic>" * 40, "32 deep"),
        (b'{"a":' * 40 + b"1" + b"}" * 40, "32 deep"),
        (b'{"error": "no"}', "no version, no token"),
        (b'{"Vers": {"version": "x"}}', "whole number"),
        (b'{"Token": {"token": "a", "token": "b"}}', "only one token"),
        (b'{"Token": {"token": "\\ud800"}}', "printable"),
        (b" " * (1 << 20) + JSON, "longer than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_document_is_explained(body, why):
    with pytest.raises(ProtocolError, match=why):
        Configuration.parse(body)
