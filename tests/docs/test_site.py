"""The site's build refuses a faulty page. It runs on a small copy here, and `make docs` builds the whole manual."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def build(folder, text, other="docs/how-to/other.md"):
    settings = (ROOT / "mkdocs.yml").read_text().partition("\nplugins:")[0].replace("scripts/manual/reference.py, ", "")
    (folder / "mkdocs.yml").write_text(settings + "\nnav: [README.md, docs/how-to/*.md]\n")
    shutil.copytree(ROOT / "scripts/manual", folder / "scripts/manual")
    for name, content in {"README.md": text, other: "# A NAF's keys", "src/program.py": "answer = 42"}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    command = [sys.executable, "-m", "mkdocs", "build"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_links_to_pages_files_and_folders_work_in_the_site(tmp_path):
    done = build(tmp_path, "[a](docs/how-to/other.md#a-nafs-keys) [b](src/program.py) [c](src/)")
    assert done.returncode == 0, done.stderr
    links = re.findall(r'<a href="([^"]*)">[abc]</a>', (tmp_path / "site/index.html").read_text())
    assert links == ["docs/how-to/other.html#a-nafs-keys", "src/program.py.html", "src.html"]
    assert "answer" in (tmp_path / "site/src/program.py.html").read_text()


@pytest.mark.parametrize(
    ("text", "other", "complaint"),
    [
        ("[a](src/gone.py)", "docs/how-to/other.md", "src/gone.py"),
        ("[a](docs/how-to/other.md#gone)", "docs/how-to/other.md", "#gone"),
        ("Text", "docs/stray.md", "docs/stray.md"),
        ('<script src="https://scripts.example/a.js"></script>', "docs/how-to/other.md", "from another host"),
    ],
    ids=["dead link", "dead anchor", "page outside the navigation", "foreign script"],
)
def test_fault_fails_the_build(tmp_path, text, other, complaint):
    done = build(tmp_path, text, other)
    assert (done.returncode, complaint in done.stderr) == (1, True), done.stderr
