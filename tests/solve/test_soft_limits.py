"""Limits that come from another schedule's replay stop the machines, and move no level."""

import numpy as np
import pytest

from pypsa_storage_ext.api.registry import make_asset
from pypsa_storage_ext.physics.design import Design
from pypsa_storage_ext.solve.dp.programme import Programme
from pypsa_storage_ext.solve.dp.task import Task


@pytest.mark.parametrize(
    "limit", [{"floor": np.array([0, 8.0, 0])}, {"ceiling": np.array([10, 2.0, 10])}]
)
def test_a_limit_that_passes_a_resting_level_makes_and_loses_no_energy(limit):
    lossless = {"efficiency_store": 1, "efficiency_dispatch": 1}
    plant = make_asset("battery", "b", {"p_nom": 10, "e_nom": 10, **lossless})
    ones, open_at_last = np.ones(3), np.array([0, 0, 10.0])
    task = Task(ones, ones, 100 * ones, 5.0, None, least=0 * ones, most=open_at_last, **limit)
    path = Programme(Design(plant).curves, 100).path(task)
    assert path.level == pytest.approx([5, 5, 0])
    assert path.power == pytest.approx([0, 0, 5])
