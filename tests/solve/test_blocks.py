"""The programme over blocks, against trying every choice in every block."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pypsa_storage_plugins.subsea import Subsea

from pypsa_storage_ext.physics.design import Design
from pypsa_storage_ext.solve.dp.blocks import best_by_block
from pypsa_storage_ext.solve.dp.programme import Programme
from pypsa_storage_ext.solve.dp.task import Task

BLOCKS = [slice(0, 2), slice(2, 5), slice(5, 8)]
STEPS = np.arange(8)
FINE = 200


@pytest.fixture(scope="module")
def programme():
    return Programme(Design(Subsea()).curves.whole_steps, 100)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), level=st.floats(0.1, 0.9))
@example(seed=362, level=0.9)
def test_no_other_choice_by_block_earns_more(programme, seed, level):
    rng, ones = np.random.default_rng(seed), np.ones(len(STEPS))
    start = level * programme.curves.capacity
    task = Task(ones, ones, rng.uniform(0, 100, len(STEPS)), start, start)
    megawatts = np.array([0, 2, 4.5])
    bids = np.array([np.tile([FINE, 1, 0, 1, 0, mw, 1], (len(STEPS), 1, 1)) for mw in megawatts])
    costs = np.outer(megawatts, FINE - rng.uniform(0, 40, len(STEPS)))

    def earned(chosen):
        value = programme.value(replace(task, bids=bids[chosen, STEPS]))
        return value - costs[chosen, STEPS].sum()

    chosen = best_by_block(programme, [replace(task, bids=each) for each in bids], costs, BLOCKS)
    assert all(np.ptp(chosen[block]) == 0 for block in BLOCKS)
    best = max(earned(np.repeat(each, [2, 3, 3])) for each in product(range(3), repeat=3))
    # Both sides interpolate between levels, which has cost 0.3 % at most in 1,000 draws.
    assert earned(chosen) == pytest.approx(best, rel=4e-3, abs=1)
