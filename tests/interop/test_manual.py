"""The README, the tutorial and the how-to pages, followed line by line. They name fixed ports and addresses."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import pcsc
from support.commands import DOCS
from support.pki import issue
from support.serving import serve
from support.strongswan import GATEWAY, charon, network, sh
from support.transcript import follow

pytestmark = pytest.mark.interop

ROOT = DOCS.parent
BIN = Path(sys.executable).parent
WHEELS = Path(sys.prefix) / "wheels"  # The namespace reaches no package index, so scripts/interop fills this folder.
EPDG = "epdg.epc.mnc001.mcc001.pub.3gppnetwork.org"


@pytest.fixture(autouse=True)
def activated(monkeypatch):
    monkeypatch.setenv("PATH", str(BIN), prepend=os.pathsep)


@pytest.fixture
def server_address():
    sh("ip addr add 192.0.2.10/32 dev lo")
    yield
    sh("ip addr del 192.0.2.10/32 dev lo")


@pytest.fixture
def card_in_reader():
    with pcsc.pcscd(), pcsc.inserted():
        yield


def copy_tracked_files(clone):
    if not (ROOT / ".git").exists():  # An exported tree has only tracked files, and what the tests have made since.
        made = [line.rstrip("/") for line in (ROOT / ".gitignore").read_text().split()]
        shutil.copytree(ROOT, clone, ignore=shutil.ignore_patterns(*made))
        return
    for name in subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines():
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, clone / name)


def test_readme_in_a_fresh_clone(tmp_path):
    assert WHEELS.is_dir(), "run `make interop`, which downloads the wheels"
    copy_tracked_files(tmp_path / "clone")
    env = {"PATH": os.defpath, "HOME": str(tmp_path), "PYTHON": sys.executable}
    env |= {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(WHEELS)}
    assert follow(tmp_path / "clone/README.md", tmp_path / "clone", env=env) == [1]


@pytest.mark.usefixtures("card_in_reader")
def test_tutorial(tmp_path):
    assert follow(DOCS / "tutorial.md", tmp_path) == [1, 1, 1, 1]


@pytest.mark.usefixtures("server_address")
def test_how_to_wifi(tmp_path):
    assert follow(DOCS / "how-to/wifi.md", tmp_path) == [1]


@pytest.mark.usefixtures("server_address")
def test_how_to_aaa_server(tmp_path):
    assert follow(DOCS / "how-to/aaa-server.md", tmp_path) == [1]


def test_how_to_diagnose(tmp_path):
    shutil.copytree(ROOT / "tests/captures", tmp_path / "tests/captures")
    assert follow(DOCS / "how-to/diagnose.md", tmp_path) == [1, 1, 1, 1]


def test_how_to_test(tmp_path):
    assert follow(DOCS / "how-to/test.md", tmp_path) == []


@pytest.mark.usefixtures("card_in_reader")
def test_how_to_tunnel(tmp_path):
    """strongSwan plays the operator's gateway, under the name that the card's IMSI leads to."""
    ca = issue(tmp_path, "root")
    own = issue(tmp_path, "epdg", ca, san=[EPDG, "ims"])
    shutil.copy(ca.pem, tmp_path / "ca.pem")
    (tmp_path / "hosts").write_text(f"{GATEWAY} {EPDG}\n")
    with_hosts = ["unshare", "-m", "sh", "-c", 'mount --bind hosts /etc/hosts && exec "$@"', "sh"]
    with network(tmp_path) as enter, serve(tmp_path, "--access", "tunnel") as aaa, charon(tmp_path, aaa.port, own):
        assert follow(DOCS / "how-to/tunnel.md", tmp_path, *enter, *with_hosts) == []
