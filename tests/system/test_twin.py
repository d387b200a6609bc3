"""With straight curves, a converted network is the original in all that PyPSA shows or enforces."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from hypothesis import HealthCheck, assume, example, given, settings
from hypothesis import strategies as st

import pypsa_storage_ext as pse
from tests.support import QUIET
from tests.system import drawn

STATISTICS = ["optimal_capacity", "installed_capacity", "expanded_capacity", "capex", "opex"]
STATISTICS += ["supply", "withdrawal", "energy_balance", "capacity_factor"]
BUSMAP = pd.Series({"a": "west", "b": "west", "c": "east", "inside": "inside"})
EXACT = {"mip_rel_gap": 0, "time_limit": 60}


def solved(system, n, merging):
    """Return the network that the system's route leaves, or None if it has no solution."""
    if system.route == "clustered":
        n = n.cluster.spatial.cluster_by_busmap(BUSMAP, **merging)
    options = system.options | QUIET | {"solver_options": EXACT}
    if system.route != "rolling":
        return n if n.optimize(**options) == ("ok", "optimal") else None
    n.optimize.optimize_with_rolling_horizon(horizon=4, overlap=2, **options)
    supplied = n.c.generators.dynamic["p"].sum(axis=1)
    return n if supplied.all() else None


def runs_both_ways(n):
    """Tell whether PyPSA charges and discharges at once, which no real plant does."""
    units, links = n.c.storage_units.dynamic, n.c.links.dynamic["p0"]
    flows = [links.loc[:, links.columns.get_level_values(-1) == x] for x in ("in", "out")]
    pairs = [(units["p_store"], units["p_dispatch"]), flows]
    return any((np.minimum(*(each.to_numpy() for each in pair)) > 1e-5).any() for pair in pairs)


def read_by_pypsa(n, folder):
    n.export_to_netcdf(file := folder / f"{id(n)}.nc")
    return pypsa.Network(file)


def same_statistics(ours, theirs, names):
    for name in names:
        found, wanted = (getattr(each.statistics, name)(round=9) for each in (ours, theirs))
        # Two units of one carrier may share their work in any way, and load the Lines so.
        aligned = (each[each.index.get_level_values(0) != "Line"] for each in found.align(wanted))
        found, wanted = (each.fillna(0) for each in aligned)
        scale = np.abs(wanted.to_numpy()).max(initial=0)
        assert found.to_numpy() == pytest.approx(wanted.to_numpy(), 1e-3, 1e-5 * scale + 1e-9), (
            name,
            found,
            wanted,
        )


def check_twin(seed, folder):
    system, n = drawn.draw(seed), pse.attach(drawn.draw(seed).n)
    merging = {}
    if system.route == "clustered" and seed % 2:
        rules = dict.fromkeys(drawn.DRAWS["StorageUnit"], "first") | {"p_nom": "sum"}
        merging = {
            "aggregate_one_ports": ["StorageUnit"],
            "one_port_strategies": {"StorageUnit": rules},
        }
    try:
        plain = solved(system, system.n, merging)
    except (LookupError, TypeError, ValueError, NotImplementedError):
        plain = None  # PyPSA itself fails on some combinations.
    assume(plain is not None and not runs_both_ways(plain))
    assume(any(plain.c[each].dynamic["p"].any(axis=None) for each in ("StorageUnit", "Store")))
    n.storage.convert(carrier="PHS", **drawn.FLAT)
    n.storage.convert(carrier="cells")
    ours = solved(system, n, merging)
    assert ours is not None
    saved, plain = (read_by_pypsa(each, folder) for each in (ours, plain))
    assert saved.objective == pytest.approx(plain.objective, rel=1e-5)
    prices = [each.c.buses.dynamic["marginal_price"] for each in (saved, plain)]
    unique = np.allclose(*prices[0].align(prices[1], fill_value=0), rtol=1e-6)
    same_statistics(saved, plain, STATISTICS + ["revenue", "market_value"] * unique)
    summary = pse.attach(saved).storage.replay().summary
    assert (summary["undelivered_mwh"] <= 1e-4 * (summary["scheduled_mwh"] + 10)).all()


@pytest.mark.slow
@settings(max_examples=9, suppress_health_check=[HealthCheck.filter_too_much])
@given(st.integers(0, 59))
@example(35)  # A varying efficiency draws from an empty lake.
@example(38)  # Maintenance lifts a Link's least power.
@example(52)  # A quadratic cost lies on a variable without bounds.
def test_straight_curves_change_nothing(tmp_path_factory, seed):
    check_twin(seed, tmp_path_factory.mktemp("twin"))


@pytest.mark.parametrize("component", drawn.DRAWS)
def test_every_attribute_that_pypsa_has_is_drawn_or_refused(component):
    known = drawn.DRAWS[component].keys() | drawn.WIRING | drawn.INERT | drawn.REFUSED
    assert drawn.inputs(component) <= known
