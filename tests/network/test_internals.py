"""What must work alike in every supported release of PyPSA and linopy."""

from itertools import product

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr

from pypsa_storage_ext.network import internals
from tests.support import QUIET, market

STEPS = pd.MultiIndex.from_product([[2030, 2040], [0, 1]], names=["period", "timestep"])


@pytest.mark.parametrize(
    ("coords", "frozen"),
    [
        *product([xr.Coordinates(), xr.Coordinates({"scenario": ["a", "b"]})], [False, True]),
        (xr.Coordinates.from_pandas_multiindex(STEPS, "snapshot"), False),
    ],
)
def test_an_amended_row_takes_more_terms_and_keeps_its_label(coords, frozen):
    model = linopy.Model(freeze_constraints=frozen)
    x, y = (model.add_variables(0, coords=coords, name=name) for name in "xy")
    model.add_constraints(x <= 100, name="before")
    old = model.add_constraints(x >= 1, name="own").mutable().data
    model.add_constraints(y <= 1, name="after")
    model.add_objective((3 * x + y).sum())
    more = {"vars": y.labels.variable, "coeffs": xr.full_like(y.labels.variable, 2, float)}
    longer = {
        key: xr.Variable.concat([(own := old[key].variable), term.set_dims(own.dims)], "_term")
        for key, term in more.items()
    }
    internals.amend(model, "own", rhs=old["rhs"].variable + 5, **longer)
    model.solve("highs", log_to_console=False)
    assert np.allclose(x.solution, 4) and np.allclose(y.solution, 1)
    assert np.allclose(model.constraints["own"].dual, 3)
    assert np.array_equal(model.constraints["own"].labels, old["labels"])


@pytest.mark.parametrize(("sign", "rhs"), [("<=", -np.inf), (">=", np.inf)])
def test_a_row_that_no_number_can_meet_is_refused(sign, rhs):
    row = np.ones((1, 1)), np.zeros((1, 1), int)
    with pytest.raises(ValueError, match="infinite"):
        internals.add_flat_constraint(linopy.Model(), "own", *row, sign, np.array([rhs]))


@pytest.mark.slow
@pytest.mark.parametrize("periods", [False, True])
def test_the_model_index_is_what_pypsa_passes_to_a_callback(periods):
    n, passed = market([10, 50, 20], network=pypsa.Network), []
    if periods:
        n.set_investment_periods([2030, 2040])
    n.optimize(
        n.snapshots[1:],
        multi_investment_periods=periods,
        extra_functionality=lambda _, snapshots: passed.append(snapshots),
        **QUIET,
    )
    pd.testing.assert_index_equal(internals.model_index(n), passed[0])
    pd.testing.assert_index_equal(internals.model_snapshots(n), n.snapshots[1:])


def test_an_asset_is_updated_and_removed_in_every_scenario():
    n = market([10, 50])
    n.storage.add("battery", ["a", "b"], bus="grid", p_nom=1, e_nom=2)
    n.c.links.dynamic.p_max_pu["a charger"] = [1, 0.5]
    n.set_scenarios(["wet", "dry"])
    n.storage.update("b", e_nom=3)
    n.storage.remove("a")
    assert n.c.stores.static.e_nom.to_dict() == {("wet", "b"): 3, ("dry", "b"): 3}
    assert n.c.links.dynamic.p_max_pu.columns.empty
