"""Typical days with linked levels, beside the whole solve of the same series."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pypsa_storage_ext as pse
from pypsa_storage_ext.accessor.decomposing import with_typical_days
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.solve.lp.problem import Problem
from pypsa_storage_ext.solve.lp.solver import solution_of
from tests.plugins.cascade.test_river import RIVER
from tests.solve import expansion
from tests.support import QUIET, market


@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(8, 20))
def test_typical_days_keep_means_and_extremes(seed, count):
    n = expansion.network(seed, {"lake"}, days=40)
    copy, calendar = with_typical_days(n, count)
    assert calendar.typical_days == count
    for component, key in (("Load", "p_set"), ("Generator", "p_max_pu"), ("StorageUnit", "inflow")):
        true, kept = (each.c[component].dynamic[key] for each in (n, copy))
        assert kept.mean().tolist() == pytest.approx(true.mean().tolist(), rel=1e-6)
        assert (kept.max() <= true.max()).all() and (kept.min() >= true.min()).all()
        assert len(np.unique(kept.to_numpy().reshape(40, -1), axis=0)) <= count
    assert copy.c.loads.dynamic.p_set.max().item() == n.c.loads.dynamic.p_set.max().item()
    dark = n.c.generators.dynamic.p_max_pu["sun"] == 0
    assert not copy.c.generators.dynamic.p_max_pu["sun"][dark].any()


@pytest.mark.parametrize("loss", [0, 0.01])
def test_a_store_carries_a_season_through_days_that_are_not_solved(loss):
    # Ten sunny days fill it for ten dark ones, and only the least that does so is built.
    n = pse.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=40, freq="12h"))
    n.snapshot_weightings.loc[:, :] = 12.0
    n.add("Bus", "town")
    n.add("Load", "town", bus="town", p_set=1)
    sun = np.append(np.tile([1.0, 0], 10), np.zeros(20))
    n.add("Generator", "sun", bus="town", p_max_pu=sun, p_nom_extendable=True, capital_cost=1e3)
    n.add("Store", "s", bus="town", e_nom_extendable=True, capital_cost=1, standing_loss=loss / 12)
    quick = n.storage.on_typical_days(5)
    n.optimize(**QUIET)
    assert quick.objective == pytest.approx(n.objective)
    assert quick.c.stores.dynamic.e["s"].tolist() == pytest.approx(
        n.c.stores.dynamic.e["s"].tolist(), abs=1e-6
    )
    assert loss or quick.c.stores.static.e_nom_opt["s"] == pytest.approx(21 * 12)
    paid = quick.c.buses.dynamic.marginal_price["town"].sum() * 12
    assert paid == pytest.approx(quick.objective)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 999))
def test_the_linked_days_are_a_solution_of_the_whole_copy(seed):
    ties = expansion.draw(seed) - {"ramps", "weights"}
    n = pse.attach(expansion.network(seed, ties, days=16))
    quick = n.storage.on_typical_days(8, optimize=expansion.keywords(ties))
    problem, claimed = Problem.of(quick.model)[0], quick.objective
    values = values_at(solution_of(quick.model).primal, problem.columns)
    assert problem.violation(values) < 1e-6 and problem.cost @ values == pytest.approx(claimed)
    assert not n.is_solved and not quick.storage.outcome.proven
    quick.optimize(**expansion.keywords(ties))
    assert quick.objective <= claimed * (1 + 1e-7) <= 1.05 * quick.objective


@pytest.mark.slow
def test_assets_get_whole_sizes_that_can_be_fixed():
    n = expansion.with_plants(expansion.network(0, {"co2"}, days=14), 1)
    n.storage.add(
        "gravity", "quarry", bus="town", cyclic=True, plants_extendable=True, plants_max=5
    )
    quick = n.storage.on_typical_days(7)
    levels, most = quick.c.stores.dynamic.e, quick.c.stores.static.e_nom_opt
    assert (levels.min() > -1e-6).all() and (levels.max() < most + 1e-6).all()
    n.storage.fix_from(quick)
    assert n.optimize(**QUIET) == ("ok", "optimal")


@pytest.mark.slow
def test_with_every_day_its_own_model_energy_costs_what_it_does_whole(reference):
    n = pse.attach(pypsa.Network(reference / "networks" / "model-energy.nc"))
    assert n.storage.on_typical_days(365).objective == pytest.approx(8_078_135_675.45, abs=0.5)


@pytest.mark.parametrize(
    ("count", "optimize", "message"),
    [(0, {}, "1 or more"), (2.5, {}, "not 2.5"), (2, {"decompose": 2}, "no use"), (2, {}, "lakes")],
)
def test_what_typical_days_cannot_do_is_refused(count, optimize, message):
    n = market([10, 50])
    n.storage.add("cascade", "river", bus="grid", **RIVER)
    with pytest.raises(pse.InputError, match=message):
        n.storage.on_typical_days(count, optimize=optimize)
