"""The server's cost, by a measure that does not depend on the machine."""

from pathlib import Path

from simaka import Method


def test_full_aka_prime_from_memory_takes_at_most_250_python_calls(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "bench")
    from calls import count_calls

    assert 100 < count_calls([Method.AKA_PRIME])[Method.AKA_PRIME, False] <= 250
