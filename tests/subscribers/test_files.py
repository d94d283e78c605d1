import pytest

from simaka import UsageError
from simaka.subscribers import read_subscribers
from simaka.subscribers._subscriber import Subscriber
from support.lab import IMSI, OP, OPC, K

k, op, opc = K.hex(), OP.hex(), OPC.hex()
CLEAN = f"imsi,k,opc\n{IMSI},{k},{opc}\n"


def load(tmp_path, content):
    path = tmp_path / "subscribers.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_subscribers(path)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " , ")),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper().replace("\n", "\r\n\r\n"),
        f'sep=;\nCards for Zo\xeb\n\nName;OPc;Ki;IMSI\n"Zo\xeb; A";0x{opc};{K.hex(" ")};\'{IMSI}\n;;;\n'.encode(
            "cp1252"
        ),
        f"var_out: ICCID/IMSI\nICCID  IMSI  KI  OPC\n8900 {IMSI}   {k} {opc} \n",
        f'IMSI,Ki (hex),OPc (hex),Note\n{IMSI},{k},{opc},"two\nlines"\n',
        f'imsi,k,op\n="{IMSI}",{k},{op}',
        f"imsi,k,op,opc\n# a comment\n{IMSI},{k},{op},{opc}\nimsi,k,op,opc\n",
    ],
)
def test_forms_of_one_subscriber(tmp_path, content):
    assert load(tmp_path, content) == [Subscriber(IMSI, k=K, opc=OPC)]


@pytest.mark.parametrize(("text", "sqn"), [("", 0), ("64", 64), ("0x40", 64), ("000000000040", 64), ("ff", 255)])
def test_sqn_column(tmp_path, text, sqn):
    assert load(tmp_path, f"imsi,k,opc,sqn\n{IMSI},{k},{opc},{text}\n")[0].sqn == sqn


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"1.01E+12,{k},{opc}", "line 3: a spreadsheet has turned the IMSI into a number"),
        (f"1010000000002,{k},{opc}", "line 3: .*leading zeros"),
        (f"001010000000002,{k[1:]},{opc}", "line 3: K must be 32 hex digits, not 31"),
        (f"001010000000002,{k}", "line 3: OPc must be 32 hex digits, not 0"),
        (f"001010000000002,{k[:-1]}g,{opc}", "line 3: K has a character"),
        (f"{k},{IMSI},{opc}", "line 3: an IMSI must be"),
        (f"{IMSI},{k},{opc}", "line 3: the IMSI is repeated from line 2"),
        ("x,y,z\n" * 110, "line 102: .*\nand 10 more"),
        (f'001010000000002,{k},{opc},"Bob\n001010000000003,{k},{opc},Al', "line 3: a quotation mark"),
        ("x" * 70_000, "longer than"),
    ],
    ids=range(10),
)
def test_bad_lines_are_named_without_their_keys(tmp_path, line, cause):
    with pytest.raises(UsageError, match=cause) as caught:
        load(tmp_path, CLEAN + line)
    assert k[2:20] not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header"),
        (f"{IMSI},{k},{opc}", "no header"),
        ("imsi,k,opc\n", "no subscriber"),
        ("imsi,k\n", "needs the columns"),
        ("imsi,k,ki,opc\n", "two columns for k"),
        (f"imsi,k,op,opc\n{IMSI},{k},{op},{op}", "not the one that K and OP give"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_bad_files(tmp_path, content, cause):
    with pytest.raises(UsageError, match=cause):
        load(tmp_path, content)


SRSRAN_HEAD = """#
# Kept in the following format: "Name,Auth,IMSI,Key,OP_Type,OP/OPc,AMF,SQN,QCI,IP_alloc"
# IMSI:     a comment
"""


@pytest.mark.parametrize("head", [SRSRAN_HEAD, ""])
def test_user_db_of_srsran(tmp_path, head):
    lines = f"ue1,mil,{IMSI},{k},op,{op},9001,100000001234,7,dynamic\nue2,xor,001010000000002,{k},opc,{opc},8000,20,9,x"
    assert load(tmp_path, head + lines) == [
        Subscriber(IMSI, algorithm="milenage", k=K, opc=OPC, sqn=0x100000001234, amf=b"\x90\x01"),
        Subscriber("001010000000002", algorithm="xor", k=K, sqn=0x20, amf=b"\x80\0"),
    ]


def test_milenage_db_of_hostapd(tmp_path):
    lines = f"# IMSI Ki OPc AMF SQN [RES_len]\n{IMSI} {k} {opc} 61df 100000000020\n\n"
    lines += f"001010000000002\t{k} {opc} 0000 000000000000 4\n"
    assert load(tmp_path, "# a comment\n" * 40 + lines) == [
        Subscriber(IMSI, algorithm="milenage", k=K, opc=OPC, sqn=0x100000000020, amf=b"\x61\xdf"),
        Subscriber("001010000000002", algorithm="milenage:res=32", k=K, opc=OPC, amf=bytes(2)),
    ]


def test_bad_first_line_of_a_file_without_a_header_is_not_taken_for_a_title(tmp_path):
    with pytest.raises(UsageError, match="line 1 has a key"):
        load(tmp_path, f"{IMSI} {k} {opc} 61df\n001010000000002 {k} {opc} 0000 000000000000\n")


TWO = f"001010000000002,{k},{opc}"


@pytest.mark.parametrize(
    "content",
    [
        f'{CLEAN}# batch 2,"spare\n{TWO}\n',
        f'imsi k opc note\n{IMSI} {k} {opc} "a\n001010000000002 {k} {opc} b\n',
        f"#,imsi,k,opc\n#1,{IMSI},{k},{opc}\n#N/A,{TWO}\n# 3,001010000000003,{k},{opc}\n",
        f"#imsi,opc,k\n{CLEAN}{TWO}\n#001010000000003,{k},{opc}\n",
        f"# imsi,k,OP(c)\n{IMSI},{k},{opc}\n{TWO}",
    ],
)
def test_no_subscriber_is_lost_or_misread(tmp_path, content):
    assert [(each.k, each.opc) for each in load(tmp_path, content)] == [(K, OPC)] * 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"imsi,k,opc,apns,barred\n{TWO},ims,,yes", "line 2: it has more cells"),
        (f"{CLEAN}imsi,opc,k\n{TWO}", "line 3: this header differs"),
        (f"imsi,Ki (encrypted),opc\n{TWO}", "needs the columns"),
        (f"imsi,k,opc,op_type\n{TWO},op", "OP_Type names a column"),
        (f'imsi,k,opc,note\n{TWO},"a\n{IMSI},{K.hex(" ")},{OPC.hex(" ")},b', "line 2: a quotation mark"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, content, cause):
    with pytest.raises(UsageError, match=cause):
        load(tmp_path, content)


def test_heading_says_that_the_sqn_is_hex(tmp_path):
    assert load(tmp_path, f"imsi,k,opc,SQN (hex)\n{TWO},1000")[0].sqn == 0x1000
