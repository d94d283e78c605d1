import pytest

from support.fuzz_targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_target_takes_its_seeds_whole_and_cut_short(name):
    function, seeds = TARGETS[name]
    assert seeds
    for seed in seeds[:40]:
        function(seed)
        function(seed[: len(seed) * 2 // 3])
