import re
from pathlib import Path

import pytest

from simaka import Method, UsageError
from simaka.aaa import Config

CLIENT = '[[client]]\naddress = "127.0.0.1"\nsecret = "hunter2"\n'


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "simaka.toml").write_text(text, encoding)
    return Config.load(tmp_path / "simaka.toml")._settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_defaults_and_paths_beside_the_file(tmp_path, encoding):
    config = load(tmp_path, "# caf\xe9\r\n" + CLIENT + 'access = "Tunnel"', encoding)
    assert (config.database, config.listen) == (str(tmp_path / "simaka.db"), (("127.0.0.1", 1812),))
    assert (config.clients[0].access.methods, config.clients[0].access.identity_round) == (
        (Method.AKA, Method.SIM),
        False,
    )
    assert "hunter2" not in repr(config)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "client: there is none"),
        ("version = 2", "version: this simaka reads version 1"),
        ("databse = 'x'\n" + CLIENT, "databse: there is no such key; is it database?"),
        ("[client]\n", "client: it must be tables, each written [[client]]"),
        (CLIENT + "[eap]\nmax_reauths = -1", "eap.max_reauths: it must be an integer from 0 to 65535"),
        (CLIENT + "[eap]\nmax_reauths = true", "eap.max_reauths: it must be an integer"),
        (CLIENT + "[eap]\npseudonyms = 'no'", "eap.pseudonyms: it must be true or false"),
        (CLIENT + "[radius]\nlisten = [1812]", "radius.listen: it must be a list of texts"),
        (CLIENT + "[radius]\nlisten = '1812'", "radius.listen: it must be HOST:PORT"),
        (CLIENT + "[profile]\napns = ['a/b']", "profile.apns: the APNs must be"),
        (CLIENT + "[profile]\nvlan = 4095", "profile.vlan: it must be an integer from 0 to 4094"),
        (CLIENT + "[client.reply]\nFilter = 'x'", "client[1].reply.Filter: it must be an attribute's number"),
        (CLIENT + "[radius.reply]\n79 = 'x'", "radius.reply.79: the server sets attribute 79 itself"),
        (CLIENT + "[radius.reply]\n27 = 60", "radius.reply.27: the server sets attribute 27 itself"),
        (CLIENT + "[radius.reply]\n'0311.16' = 'x'", "radius.reply.0311.16: the server sets attribute 26 itself"),
        (CLIENT + "[radius.reply]\n18 = 'Welcome'", "radius.reply.18: Reply-Message must not be sent with EAP"),
        (CLIENT + "[radius.reply]\nEgress-VLANID = 5", "radius.reply.Egress-VLANID: it must be tagged:VLAN"),
        (CLIENT + f"[radius.reply]\nClass = {['x' * 200] * 6}", "radius.reply: its attributes are longer than 1024"),
        (CLIENT + "[hlr]", "hlr.address: it is missing"),
        (CLIENT + "[radsec]\ncertificate='a'\nkey='b'\nca='c'", "radsec: cannot load the CA"),
        (CLIENT + CLIENT, "client[1].name: another client has the same"),
        (CLIENT + "access = 'wifi'", "client[1].access: it must be one of wlan, trusted, tunnel"),
        (CLIENT + "access = 'trusted'\nmethods = ['sim']", "client[1].methods: trusted access allows only EAP-AKA'"),
        (CLIENT + "[[client]]\naddress = 'hunter2'\nsecret = 's'", "client[2].address: a client must be an IP address"),
        (
            CLIENT + "[[client]]\naddress = '::1'\nsecrett = 's'",
            "client[2].secrett: there is no such key; is it secret?",
        ),
        (CLIENT + "[[client]]\naddress = '::1'\nname = 's'", "client[2].secret: it is missing"),
        (CLIENT + "[[client]]\ncertificate_name = 'a'", "client[2].certificate_name: it needs a [radsec] table"),
        (CLIENT.replace('"hunter2"', "hunter2"), "it is not TOML: Invalid value (at line 3"),
    ],
)
def test_errors_name_the_key_and_repeat_no_value(tmp_path, text, message):
    with pytest.raises(UsageError, match=re.escape(message)) as raised:
        load(tmp_path, text)
    assert "hunter2" not in str(raised.value)


def test_examples_in_the_docs_load(tmp_path):
    pages = "".join(page.read_text() for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    examples = re.findall(r"^```toml\n(.*?)^```", pages, re.MULTILINE | re.DOTALL)
    assert examples
    for example in examples:
        assert (config := load(tmp_path, example)).clients or config.diameter
