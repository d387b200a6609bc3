"""Small plants tightened apart from their system, against the same plants within it."""

import numpy as np
import pypsa
import pytest

from pypsa_storage_ext.network.results import read_operation
from pypsa_storage_ext.solve import apart
from tests.system import grids


@pytest.fixture
def verdicts(monkeypatch):
    """Let every model count as large, and record whether the system confirms its prices."""
    found, halves = [], apart._tighten_halves

    def recording(*args):
        found.append(halves(*args))
        return found[-1]

    monkeypatch.setattr(apart, "LARGE", 0)
    monkeypatch.setattr(apart, "_tighten_halves", recording)
    return found


def large(n, factor=100):
    n.c.lines.static["s_nom"] *= factor
    n.c.generators.static["p_nom"] *= factor
    n.c.loads.dynamic["p_set"] *= factor
    return n


def test_cost_and_prices_are_those_of_plain_pypsa_around_the_schedules(verdicts):
    n, plain = grids.with_assets(large(grids.grid())), large(grids.grid(pypsa.Network))
    grids.solve(n)
    assert verdicts == [True]
    # The replay needs the modes that were pinned apart, where one power fits several.
    mine = read_operation(n).runs[-1].dispatch
    assert mine.power.any() and (mine.mode[mine.power != 0] >= 0).all()
    running_cost = grids.with_schedules_as_loads(n, plain)
    plain.optimize(**grids.QUIET)
    assert plain.objective + running_cost == pytest.approx(n.objective, rel=1e-9)
    prices = plain.c.buses.dynamic.marginal_price
    assert np.allclose(n.c.buses.dynamic.marginal_price[prices.columns], prices, atol=1e-6)


def _with_reserves(n):
    n.storage.add_reserve("up", direction="up", requirement=6000, generators=["base", "middle"])


def _with_risk(n):
    n.set_scenarios({"windy": 0.7, "calm": 0.3})
    n.c.generators.dynamic.p_max_pu["calm", "wind"] *= 0.6
    n.set_risk_preference(alpha=0.8, omega=0.5)


@pytest.mark.parametrize("prepare", [_with_reserves, _with_risk])
def test_rows_that_plants_share_with_the_system_are_priced(verdicts, monkeypatch, prepare):
    n = large(grids.grid())
    for name in ("quarry", "mine"):
        concept, bus, _ = grids.ASSETS[name]
        n.storage.add(concept, name, bus=bus)
    prepare(n)
    within = n.copy()
    assert n.optimize(**grids.QUIET) == ("ok", "optimal")
    monkeypatch.setattr(apart, "LARGE", np.inf)
    within.optimize(**grids.QUIET)
    assert verdicts == [True]
    profit = grids.check_delivered(n)["profit"].sum()
    assert n.objective == pytest.approx(within.objective, abs=0.01 * profit)


def test_plants_that_do_move_the_prices_go_back_into_the_system(verdicts):
    # The load is large, but the plant sits behind a cable that takes half of its power.
    n = large(grids.grid())
    n.add("Bus", "island")
    n.add("Link", "cable", bus0="south", bus1="island", p_nom=2.5, p_min_pu=-1)
    n.storage.add("subsea", "seabed", bus="island")
    grids.solve(n)
    assert verdicts == [False]
    assert grids.power(n)["seabed"].abs().max() == pytest.approx(2.5, abs=0.25)
