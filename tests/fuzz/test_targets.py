import importlib

import pytest

from tests.fuzz import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_takes_its_seeds_and_keeps_its_promise_on_their_halves(name):
    target = importlib.import_module(f"tests.fuzz.{name}")

    assert [seed for seed in target.SEEDS if not target.check(seed)] == []
    for seed in target.SEEDS:
        target.check(seed[: len(seed) // 2])
        target.check(seed[len(seed) // 2 :])
