"""The quick backward pass, against the general one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypsa_storage_plugins.gravity import Gravity
from pypsa_storage_plugins.subsea import Subsea

from pypsa_storage_ext.physics.design import Design
from pypsa_storage_ext.solve.dp import shifts
from pypsa_storage_ext.solve.dp.programme import Programme
from pypsa_storage_ext.solve.dp.task import Task

STEPS = 24
PLANTS = {"gravity": Gravity(), "subsea": Subsea(), "no spill": Subsea(bypass=False)}


@pytest.fixture(scope="module", params=PLANTS)
def programme(request):
    return Programme(Design(PLANTS[request.param]).curves, 200, loads=33)


def against_a_supply_curve(curves, rng):
    """Each MW fed in lowers the price by up to 30 EUR/MWh, and some steps' markets are closed."""
    knots = np.sort(np.c_[rng.uniform(-1, 1, (STEPS, 3)), np.tile([-1, 0, 1], (STEPS, 1))])
    worth = -rng.uniform(0, 15, (STEPS, 1)) * knots**2
    ones, half = np.ones(STEPS), curves.capacity / 2
    most = np.where(rng.random(STEPS) < 0.1, 0, np.inf)
    task = Task(ones, ones, rng.uniform(-20, 120, STEPS), half, half, least=-most, most=most)
    task.knots, task.worth = knots * curves.rating, worth * curves.rating
    return task


def earned(task, path):
    worth = sum(map(np.interp, path.power, task.knots, task.worth))
    return task.price @ path.power + worth - path.cost.sum()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000))
def test_it_earns_against_a_supply_curve_what_the_general_pass_does(programme, seed):
    task = against_a_supply_curve(programme.curves, np.random.default_rng(seed))
    posed = programme.on_grid(task)
    assert shifts.applies(posed.fine.tables, posed.steps, posed.rules)
    quick = earned(task, programme.path(task))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shifts, "applies", lambda *_: False)
        assert quick == pytest.approx(earned(task, programme.path(task)), rel=2e-3)


def test_an_empty_store_gains_nothing_by_discharging_at_no_power(programme):
    ones = np.ones(3)
    task = Task(ones, ones, np.array([100.0, 100, 100]), programme.curves.low, None)
    task.knots, task.worth = np.tile([-1.0, 1], (3, 1)), np.zeros((3, 2))
    assert programme.value(task) == pytest.approx(0, abs=1e-6)
