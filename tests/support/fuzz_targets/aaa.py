"""Fuzz targets for the AAA server's configuration."""

from contextlib import suppress
from pathlib import Path

from simaka import UsageError
from simaka.aaa import Config
from support.fuzz_targets import as_file, target

DOCUMENTED = [
    block.partition("```")[0].encode()
    for page in sorted((Path(__file__).parents[3] / "docs").glob("*.md"))
    for block in page.read_text().split("```toml\n")[1:]
]


@target(*DOCUMENTED)
def configuration(data):
    with as_file(data) as path, suppress(UsageError):
        Config.load(path)
