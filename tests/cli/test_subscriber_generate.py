import pytest

from simaka.subscribers import read_subscribers
from support.commands import simaka


@pytest.mark.parametrize("algorithm", ["milenage", "tuak:res=128", "xor", "comp128v3"])
def test_generated_file_is_private_and_reads_back(tmp_path, algorithm):
    file = tmp_path / "cards.csv"
    options = "--count", 3, "--first-imsi", "999700000000099", "--algorithm", algorithm
    assert simaka("subscriber", "generate", file, *options).status == 0
    made = read_subscribers(file)
    assert [each.imsi for each in made] == ["999700000000099", "999700000000100", "999700000000101"]
    assert {each.algorithm for each in made} == {algorithm}
    assert len({each.k for each in made}) == 3
    assert file.stat().st_mode & 0o777 == 0o600


def test_it_writes_to_standard_output_and_never_over_a_file(tmp_path):
    first, second = (simaka("subscriber", "generate", "--count", 1).out for _ in range(2))
    assert first != second
    assert first.splitlines()[1].startswith("001010000000001,milenage,")
    (tmp_path / "real.csv").write_text(first)
    assert simaka("subscriber", "generate", tmp_path / "real.csv", "--count", 1).status == 2
    assert (tmp_path / "real.csv").read_text() == first


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--count", 0], "count must be"),
        (["--count", 3, "--first-imsi", "001019999999998"], "room for only 2"),
        (["--count", 1, "--algorithm", "des"], "the algorithm must be one of"),
    ],
)
def test_bad_options_leave_no_file(tmp_path, options, message):
    refused = simaka("subscriber", "generate", tmp_path / "cards.csv", *options)
    assert (refused.status, message in refused.err, list(tmp_path.iterdir())) == (2, True, [])
