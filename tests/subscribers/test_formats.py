"""The files of other programs: those of tests/field/, and their siblings."""

import json
import re
import sqlite3
import zipfile
from base64 import b64encode
from contextlib import closing
from pathlib import Path

import pytest

from simaka import UsageError
from simaka.subscribers import read_subscribers
from support.aaa import provision
from support.commands import simaka
from support.lab import IMSI, OP, OPC, K

FIELD = Path(__file__).parents[1] / "field"
A, B = read_subscribers(FIELD / "keys.csv")
k, opc, op = K.hex(), OPC.hex(), OP.hex()
FIELD_FILES = {
    "ignored-1-algo-sqn.csv": [(A, "xor", 0x1020, None)],
    "sqn-1-hex-column.csv": [(A, "milenage", 0xA020, "8000"), (B, "milenage", 0x100000000020, "8000")],
    "sub-1-open5gs.jsonl": [(A, "milenage", 0x1020, "8000"), (B, "milenage", 0x1020, "8000")],
    "sub-3-mongoexport.csv": [(A, "milenage", 0x1020, "8000")],
    "vendor-1-slashes.out": [(A, "milenage", 0, None), (B, "milenage", 0, None)],
    "pyhss-1-auc.csv": [(A, "milenage", 0x1020, "8000"), (B, "milenage", 0x1020, "8000")],
    "prefix-1-magma.csv": [(A, "milenage", 0, None), (B, "milenage", 0, None)],
    "yaml-1-ueransim.yaml": [(A, "milenage", 0, "8000")],
    "xlsx-1-plain.xlsx": [(A, "milenage", 0, None)],
}
OPEN5GS = {
    "imsi": IMSI,
    "security": {"k": K.hex(" ", 4), "op": op, "opc": None, "amf": "8000", "sqn": 4128},
    "ambr": {"uplink": {"value": 1}},
}
SIBLINGS = {
    "open5gs array": json.dumps([OPEN5GS], indent=2),
    "mongo shell": f"[\n  {{\n _id: ObjectId('65f0'), imsi: '{IMSI}',\n security: {{ k: '{k}', op: null, opc: '{opc}', amf: '8000', sqn: Long('4128') }},\n __v: 0 }}\n]",
    "free5gc": json.dumps(
        {
            "ueId": f"imsi-{IMSI}",
            "AuthenticationSubscription": {
                "authenticationManagementField": "8000",
                "sequenceNumber": "000000001020",
                "permanentKey": {"encryptionAlgorithm": 0, "encryptionKey": 0, "permanentKeyValue": k},
                "milenage": {"op": {"encryptionKey": 0, "opValue": opc}},
                "opc": {"encryptionKey": 0, "opcValue": opc},
            },
        }
    ),
    "free5gc 4": json.dumps(
        {
            "ueId": f"imsi-{IMSI}",
            "encPermanentKey": k,
            "encOpcKey": opc,
            "authenticationManagementField": "8000",
            "sequenceNumber": {"sqn": "000000001020"},
        }
    ),
    "magma": json.dumps(
        {
            "subscribers": {
                f"IMSI{IMSI}": {
                    "lte": {
                        "auth_algo": "MILENAGE",
                        "auth_key": b64encode(K).decode(),
                        "auth_opc": b64encode(OPC).decode(),
                        "state": "ACTIVE",
                    },
                    "sqn": 4128,
                    "amf": "8000",
                }
            }
        }
    ),
    "amarisoft": f'/* the cards */\nue_db: [{{\n sim_algo: "milenage", // or xor\n imsi: "{IMSI}",\n amf: 0x8000,\n sqn: "000000001020",\n K: "{k}",\n opc: "{opc}",\n /* op: "00" */\n}}],\n',
    "oai ue": f'uicc0 = {{\nimsi = "{IMSI}";\nkey = "{k}";\nopc= "{opc}";\namf="8000"; sqn="000000001020";\n}}\n',
    "oai 4g": "-- MySQL dump\nCREATE TABLE `users` (\n  `imsi` varchar(15),\n  `key` varbinary(16),\n  `sqn` "
    "bigint(20),\n `OPc` varbinary(16), `amf` char(4),\n  PRIMARY KEY (`imsi`)\n);\nINSERT INTO `pdn` VALUES "
    f"(1,'a;b');\nINSERT INTO `users` VALUES ('{IMSI}',0x{k},00000000000000004128,0x{opc},'8000');\n",
    "oai 5g": "INSERT INTO `AuthenticationSubscription` (`ueid`, `encPermanentKey`, `protectionParameterId`, "
    f"`sequenceNumber`, `authenticationManagementField`, `algorithmId`, `encOpcKey`, `supi`) VALUES\n('{IMSI}', "
    f"'{k}', NULL, '{{\\\"sqn\\\": \\\"000000001020\\\"}}', '8000', 'milenage', '{opc}', '001019999999999');\n",
    "ueransim with op": f"# UE\nsupi: imsi-{IMSI}\nkey: {k}\nop: {op}\nopType: OP\namf: 8000\nsqn: 4128\nsessions:\n  - type: IPv4\n    apn: internet\n",
    "vendor": f"*HEADER\nTransport_key: 0\nVar_In: IMSI/Ser_nb\n{IMSI} 8900\nVar_Out: IMSI/KI/OPC/AMF/SQN\n{IMSI};{k};{opc};8000;4128\n",
}


def summary(subscribers):
    return [
        (each.imsi, each.k, each.opc, each.algorithm, each.sqn, each.amf and each.amf.hex()) for each in subscribers
    ]


def load(tmp_path, content, **options):
    (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_subscribers(tmp_path / "file", **options)


@pytest.mark.parametrize("name", FIELD_FILES)
def test_field_file(name):
    expected = [
        (card.imsi, card.k, card.opc if algorithm != "xor" else None, algorithm, *rest)
        for card, algorithm, *rest in FIELD_FILES[name]
    ]
    assert summary(read_subscribers(FIELD / name)) == expected


@pytest.mark.parametrize("name", SIBLINGS)
def test_sibling(name, tmp_path):
    (subscriber,) = load(tmp_path, SIBLINGS[name])
    assert (summary([subscriber]), subscriber.apns) == ([(IMSI, K, OPC, "milenage", 0x1020, "8000")], None)


TEXTS = SIBLINGS | {name: (FIELD / name).read_text() for name in FIELD_FILES if "xlsx" not in name}
CHANGES = {
    "utf-16": lambda text: text.encode("utf-16"),
    "bom and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "upper": str.upper,
    "lower": str.lower,
    "semicolons": lambda text: text.replace(",", ";"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", TEXTS)
def test_other_encodings_cases_and_separators_give_the_same_or_an_error(name, change, tmp_path):
    expected = load(tmp_path, TEXTS[name])
    if name == "magma" and change in ("upper", "lower"):  # Its keys are in base64, so only the names can change case.
        assert load(tmp_path, re.sub(r'"\w+":', lambda key: CHANGES[change](key[0]), TEXTS[name])) == expected
        return
    try:
        found = load(tmp_path, CHANGES[change](TEXTS[name]))
    except UsageError:
        assert not name.endswith(".csv")
        assert change in ("upper", "lower", "semicolons", "tabs")
    else:
        assert found == expected


def test_pyhss_database_has_its_2g_algorithm_and_its_disabled_subscribers(tmp_path):
    with closing(sqlite3.connect(tmp_path / "hss.db")) as database:
        database.executescript(
            "CREATE TABLE auc (auc_id, ki, opc, amf, sqn, imsi, algo); CREATE TABLE subscriber (auc_id, imsi, "
            "enabled);"
            f"INSERT INTO auc VALUES (1, '{k}', '{opc}', '8000', 4128, NULL, '3'); INSERT INTO subscriber VALUES "
            f"(1, '{IMSI}', 0);"
        )
    (found,) = read_subscribers(tmp_path / "hss.db")
    assert (found.imsi, found.algorithm, found.gsm_algorithm, found.gsm_k, found.sqn, found.barred) == (
        IMSI,
        "milenage",
        "comp128v3",
        K,
        4128,
        True,
    )


def workbook(path, files):
    with zipfile.ZipFile(path, "w") as book:
        for name, text in files.items():
            book.writestr(name, text)
    return path


def test_workbook_with_shared_texts_gaps_and_several_sheets(tmp_path):
    texts = "".join(f"<si><t>{each}</t></si>" for each in ("IMSI", "Ki", "OPc", IMSI, k, opc))

    def row(number, first):
        return (
            f'<row r="{number}">'
            + "".join(
                f'<c r="{column}{number}" t="s"><v>{first + at}</v></c>' for at, column in enumerate(("B", "D", "AA"))
            )
            + "</row>"
        )

    files = {
        "xl/sharedStrings.xml": f"<sst>{texts}</sst>",
        "xl/worksheets/sheet1.xml": "<w><row><c><v>1</v></c></row></w>",
        "xl/worksheets/sheet2.xml": f"<w>{row(2, 0)}{row(5, 3)}</w>",
    }
    reports = []
    assert summary(read_subscribers(workbook(tmp_path / "a", files), on_report=reports.append)) == [
        (IMSI, K, OPC, "milenage", 0, None)
    ]
    assert reports[0].warnings == ("sheet 1 has no header with an IMSI, and was not used",)
    files["xl/worksheets/sheet2.xml"] = files["xl/worksheets/sheet2.xml"].replace('t="s"><v>3<', "><v>1010000000001<")
    with pytest.raises(UsageError, match=r"sheet 2, row 5: .*leading zeros"):
        read_subscribers(workbook(tmp_path / "b", files))


def test_open_document_workbook(tmp_path):
    def row(*cells):
        return (
            "<table-row>"
            + "".join(f"<table-cell><p>{each}</p></table-cell>" for each in cells)
            + '<table-cell number-columns-repeated="16000"/></table-row>'
        )

    book = workbook(
        tmp_path / "a.ods", {"content.xml": f"<d><table>{row('imsi', 'k', 'opc')}{row(IMSI, k, opc)}</table></d>"}
    )
    assert read_subscribers(book)[0].opc == OPC


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SIBLINGS["vendor"].replace("Transport_key: 0", "Transport_key: 001"), "line 2 names a transport key"),
        (SIBLINGS["vendor"].replace("/KI/", "/EKI/"), "encrypted under a transport key"),
        (
            SIBLINGS["free5gc"].replace('"encryptionKey": 0, "perm', '"encryptionKey": 7, "perm'),
            "encrypted under a transport key",
        ),
        (SIBLINGS["vendor"].replace(";8000", ""), "line 6: it has fewer values"),
        (SIBLINGS["amarisoft"][:-5], "ends before its last bracket"),
        (json.dumps(OPEN5GS) + '\n{"name": "other"}', "entry 2: it has no IMSI"),
        ("[" + '{"a":' * 5000, "bracket|nested"),
        (f"supi: &a imsi-{IMSI}\nkey: *a\n", "aliases"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), r"old format \.xls"),
        (json.dumps([OPEN5GS, {"security": OPEN5GS["security"]}], indent=1), "entry 2: it has no IMSI"),
        (json.dumps(OPEN5GS | {"subscriber_status": "granted"}), "subscriber_status must be 0 or 1"),
        (SIBLINGS["magma"].replace("ACTIVE", "ACTIVE."), "must be ACTIVE or INACTIVE"),
        (SIBLINGS["amarisoft"].replace(" opc:", f'#else\n K: "{op}",\n#endif\n opc:'), "two values for k"),
        ('{\n  include "ue_db-ims.cfg",\n}', "no subscriber in it; the files that it includes are not read"),
        (SIBLINGS["ueransim with op"].replace("opType: OP", "opType: K"), "OP_Type must be op or opc"),
        (SIBLINGS["oai 4g"][:-2] + f",('{A.imsi}',0x{k[:9]}", "line 10: the statement breaks off"),
        (SIBLINGS["oai 4g"][:-2] + ",\n", "line 10: the statement breaks off"),
        (f"ki,opc,imsi,algo\nx{k[1:]},{opc},{IMSI},3\n", "line 2: K has a character"),
    ],
    ids=range(18),
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, content, cause):
    with pytest.raises(UsageError, match=cause) as caught:
        load(tmp_path, content)
    assert k not in str(caught.value)


@pytest.mark.parametrize("joint", [" ", "\n", "\n-- INSERT INTO users VALUES ('1', 2, 3);\n"])
@pytest.mark.parametrize("table", ["users", "`oai_db`.`users`"])
@pytest.mark.parametrize("key", ["0x{}", "UNHEX('{}')", "x'{}'"])
def test_every_statement_of_an_sql_dump_is_read(tmp_path, joint, table, key):
    statements = [
        f"INSERT INTO {table} (imsi, `key`, OPc) VALUES ('{imsi}', {key.format(k)}, {key.format(opc)});"
        for imsi in (IMSI, A.imsi)
    ]
    found = load(tmp_path, joint.join(statements))
    assert [(each.imsi, each.k, each.opc) for each in found] == [(IMSI, K, OPC), (A.imsi, K, OPC)]


def test_index_of_an_sql_table_is_no_column(tmp_path):
    indexes = "KEY `a` (`imsi`), CONSTRAINT `b` FOREIGN KEY (`imsi`) REFERENCES `pdn` (`c`), PRIMARY KEY"
    assert load(tmp_path, SIBLINGS["oai 4g"].replace("PRIMARY KEY", indexes))[0].k == K


@pytest.mark.parametrize("name", ["free5gc", "free5gc 4", "oai 5g"])
def test_sqn_of_a_5g_core_is_hex_although_it_has_only_digits(tmp_path, name):
    assert load(tmp_path, SIBLINGS[name].replace("000000001020", "100000001020"))[0].sqn == 0x100000001020


def test_subscribers_that_amarisoft_would_add_are_not_left_out_in_silence(tmp_path):
    reports = []
    text = 'include "more.cfg",\n' + SIBLINGS["amarisoft"].replace("amf:", "count: 128, amf:")
    assert len(load(tmp_path, text, on_report=reports.append)) == 1
    assert reports[0].warnings == (
        "the files that it includes are not read: give each of them by itself",
        "the column 'count' is not used, and looks as if it mattered",
    )


def test_inactive_subscribers_are_barred(tmp_path):
    assert load(tmp_path, SIBLINGS["magma"].replace("ACTIVE", "INACTIVE"))[0].barred
    assert load(tmp_path, json.dumps(OPEN5GS | {"subscriber_status": 1}))[0].barred


def test_import_names_unused_columns_and_the_base_and_a_dry_run_changes_nothing(db, tmp_path):
    (file := tmp_path / "in.csv").write_text(
        f"iccid,imsi,ki,opc,sqn,enabled\n89,{IMSI},{k},{opc},64,0\n89,{A.imsi},{k},{opc},100,1\n"
    )
    first = simaka("subscriber", "import", file, "--db", db, "--dry-run")
    assert all(
        each in first.out
        for each in ("The file is CSV", "ki: k", "iccid: not used", "2 would be added", "read as decimal")
    )
    assert (first.err, "://" in db or not Path(db).exists()) == (
        "warning: the column 'enabled' is not used, and looks as if it mattered\n",
        True,
    )
    provision(db)
    dry = simaka("subscriber", "import", file, "--db", db, "--dry-run", "--json").json
    assert (dry["added"], dry["changes"], len(simaka("subscriber", "list", "--db", db, "--json").json)) == (
        1,
        {"sqn": 1},
        1,
    )
    done = simaka("subscriber", "import", file, "--db", db, "--sqn-format", "hex")
    assert all(each in done.err for each in ("read as hex", "not used: iccid, enabled"))
    assert [each["sqn"] for each in simaka("subscriber", "list", "--db", db, "--json").json] == [0x64, 0x100]


@pytest.mark.parametrize("name", ["open5gs array", "magma", "free5gc"])
def test_whole_numbers_that_were_stored_as_floats(name, tmp_path):
    text, changed = re.subn(r'(": [0-9]+)\b', r"\1.0", SIBLINGS[name])
    assert changed
    assert summary(load(tmp_path, text)) == [(IMSI, K, OPC, "milenage", 0x1020, "8000")]


@pytest.mark.parametrize("sqn", ["4.000", "4128.5"])
def test_sqn_with_another_fraction_is_refused(sqn, tmp_path):
    with pytest.raises(UsageError, match="line 2: the SQN is no decimal number"):
        load(tmp_path, f"imsi,k,opc,sqn\n{IMSI},{k},{opc},{sqn}\n")


def test_yaml_with_the_no_break_spaces_of_a_web_page(tmp_path):
    text = SIBLINGS["ueransim with op"].replace(" ", "\xa0")
    assert summary(load(tmp_path, text)) == [(IMSI, K, OPC, "milenage", 0x1020, "8000")]


def test_markdown_fence_is_named(tmp_path):
    with pytest.raises(UsageError, match="block of Markdown"):
        load(tmp_path, f"```json\n{SIBLINGS['magma']}\n```\n")


def test_longest_lines_of_blanks_and_of_digits_are_read(tmp_path):
    """A pattern that tried each way to split such a line would need half a minute for each."""
    text = f"{' ' * 60_000}title\n" * 30 + "imsi,k,opc\n" + f"{'1' * 60_000}x,{k},{opc}\n" * 30
    with pytest.raises(UsageError, match="line 61: an IMSI must be 6 to 15 digits"):
        load(tmp_path, text)
