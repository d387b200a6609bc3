"""No schedule does noticeably better: the solve against a programme and a MILP written apart."""

import numpy as np
import pandas as pd
import pytest

from pypsa_storage_ext.solve import bound, moves
from tests.solve import oracle
from tests.support import QUIET, market, random_prices

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("basins")]


def saving_of(n, without, achievable):
    """Return the share of an achievable saving that the solve reaches, and check its account."""
    outcome = n.storage.outcome
    assert outcome.deliverable and outcome.converged
    assert n.storage.replay().summary["undelivered_share"].max() <= 1e-4
    assert (
        outcome.bound <= min(without - achievable, outcome.objective) + 1e-6 * abs(without) + 1e-3
    )
    return (without - outcome.objective + 1e-3) / (achievable + 1e-3)


@pytest.mark.parametrize("seed", [*range(9), 48])  # 48 runs between the loads that are sampled.
def test_a_plant_of_any_kind_against_a_dynamic_programme(seed):
    rng, steps = np.random.default_rng(seed), 24
    choices = {
        "flow": [2, 4, 8],
        "least": [0, 0.3, 0.6, 1],
        "head_range": [0, 0.3],
        "start_cost": [0, 40],
        "friction": [0, 0.1],
    }
    plant = {key: float(rng.choice(values)) for key, values in choices.items()}
    plant["energy"] = plant["flow"] * int(rng.choice([2, 4, 10]))
    load, wind, firm = oracle.drawn_system(seed, steps)
    prices, moves_prices = random_prices(seed, steps), seed % 3 > 0

    def cost_of(step, power):
        if moves_prices:
            return oracle.system_cost(load[step] - power, wind[step], firm)
        return -prices[step] * power

    n = oracle.network(load, wind, firm) if moves_prices else market(prices)
    n.storage.add("basin", "s", bus=n.c.buses.static.index[0], **plant)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    without = sum(cost_of(step, 0.0) for step in range(steps))
    achievable = without - oracle.least_cost(oracle.Basin(**plant), cost_of, steps, count=200)
    assert saving_of(n, without, achievable) >= 0.995
    assert n.storage.outcome.proven


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_plugins_own_constraint_against_a_milp(seed):
    plant = {"friction": 0, "daily_output": 8, "start_cost": 20}
    system = oracle.drawn_system(seed)
    n = oracle.network(*system)
    n.storage.add("basin", "s", bus="b", **plant)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    without = oracle.system_cost(*system).sum()
    achievable = without - oracle.least_cost_by_milp([oracle.Basin(**plant)], *system)
    assert saving_of(n, without, achievable) == pytest.approx(1, abs=0.005)


def neighbours(seed):
    """Solve two plants, or one or two beside a StorageUnit; add the costs without and at best."""
    rng, plants = np.random.default_rng(seed), []
    for _ in range(2 if seed % 3 else 1):
        flow, least = float(rng.choice([4, 8, 12])), float(rng.choice([0.5, 0.8, 1]))
        energy, start = flow * int(rng.choice([2, 4, 10])), float(rng.choice([0, 40]))
        plants.append({"flow": flow, "least": least, "energy": energy, "start_cost": start})
    power, hours = float(rng.choice([2, 6, 20])), float(rng.choice([1, 3]))
    store = None if seed % 3 == 2 else (power, power * hours)
    system = oracle.drawn_system(seed)
    n = oracle.network(*system)
    if store:
        lossy = {
            "efficiency_store": 0.9,
            "efficiency_dispatch": 0.9,
            "cyclic_state_of_charge": True,
        }
        n.add("StorageUnit", "unit", bus="b", p_nom=power, max_hours=hours, **lossy)
    for number, plant in enumerate(plants):
        n.storage.add("basin", f"s{number}", bus="b", friction=0, **plant)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    basins = [oracle.Basin(friction=0, **plant) for plant in plants]
    return n, *(oracle.least_cost_by_milp(each, *system, store=store) for each in ([], basins))


@pytest.mark.parametrize("seed", [2, 3, 4, 32])
def test_plants_that_gain_only_by_changing_together_against_a_milp(seed):
    n, without, best = neighbours(seed)
    assert saving_of(n, without, without - best) == pytest.approx(1, abs=0.005)


def test_rounding_wins_back_what_a_plant_overdrew_from_another_store(monkeypatch):
    monkeypatch.setattr(moves, "to_search", lambda *_: {})  # As in a large system.
    n, _, best = neighbours(66)
    free = next(stage for stage in n.storage.outcome.log if stage.name == "respond")
    assert 0 <= n.objective - best < (free.objective - best) / 2


@pytest.mark.parametrize("seed", [1, 4])
def test_a_plant_that_burns_gas_under_a_binding_co2_limit(seed):
    plant, system = {"friction": 0, "least": 0.7}, oracle.drawn_system(seed)
    load, wind, firm = system
    limit = 0.8 * 0.5 * np.clip(load - wind - firm[0], 0, firm[1]).sum()
    n = oracle.network(*system)
    n.add("Carrier", ["gas", "coal"], co2_emissions=[0.2, 0.5])
    n.c.generators.static.loc["at 60", "carrier"] = "coal"
    n.add("Bus", "gas")
    n.add("Generator", "well", bus="gas", carrier="gas", p_nom=100, marginal_cost=20)
    n.add("Link", "burner", bus0="gas", bus1="b", efficiency=0, p_nom=100)
    n.add("GlobalConstraint", "co2", sense="<=", constant=limit)
    n.storage.add("basin", "s", bus="b", **plant)

    def burn(n, _):
        flow = n.model["Link-p"]
        burner, output = (flow.sel(name=each, drop=True) for each in ("burner", "s discharger"))
        n.model.add_constraints(burner == 1.2 * output, name="burn")

    assert n.optimize(extra_functionality=burn, **QUIET) == ("ok", "optimal")
    without, best = (
        oracle.least_cost_by_milp([oracle.Basin(**plant, daily_output=most)], *system, 1.2, limit)
        for most in (0, None)
    )
    assert n.c.global_constraints.static.mu["co2"] < 0 < without - best
    assert saving_of(n, without, without - best) == pytest.approx(1, abs=0.005)


def test_limits_on_the_store_and_the_links_are_planned_for():
    """It must hold 15 MWh after the second hour, and feed in 3.8 MW or more in the third."""
    n = market([100, 10, 20, 200, 10, 10])
    n.storage.add("basin", "s", bus="grid", friction=0)
    n.c.stores.dynamic.e_min_pu["s"] = [0, 0.75, 0, 0, 0, 0]
    n.c.links.dynamic.p_min_pu["s discharger"] = [0, 0, 0.8, 0, 0, 0]
    assert n.optimize(**QUIET) == ("ok", "optimal")
    # It rests, pumps 5 MWh, lets out 5 twice, and pumps 5 back.
    assert -n.objective == pytest.approx(0.95 * 5 * (20 + 200) - 10 * 10 / 0.95, rel=1e-3)


def test_a_long_horizon_is_searched_in_windows():
    plant, prices = {"friction": 0, "daily_output": 8}, random_prices(4, 720, mean=50)
    n = market(prices)
    n.storage.add("basin", "s", bus="grid", **plant)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    outcome = n.storage.outcome
    assert n.storage.replay().summary["discharged_mwh"].item() <= 8 * 30 + 1e-6
    assert outcome.proven and outcome.earnings_gap < 0.005


def test_the_bound_stays_tight_where_the_horizon_leaves_little_work_for_each_step(monkeypatch):
    def gap():
        n = market(random_prices(4, 168, mean=50))
        n.storage.add("pumped_hydro", "mine", bus="grid", lower={"seepage": 0})
        assert n.optimize(**QUIET) == ("ok", "optimal") and n.storage.outcome.proven
        return n.storage.outcome.earnings_gap

    ample = gap()
    monkeypatch.setattr(bound, "THRESHOLDS", bound.THRESHOLDS._replace(programme_work=1))
    assert 0 < gap() < 2 * ample


def test_a_plant_that_fits_nowhere_stands_still():
    load, wind, firm = oracle.drawn_system(0)
    n = oracle.network(load, wind, firm)
    n.storage.add("basin", "s", bus="b", flow=40, least=0.9, energy=200)
    assert n.optimize(**QUIET) == ("ok", "optimal")
    outcome = n.storage.outcome
    assert outcome.objective == pytest.approx(oracle.system_cost(load, wind, firm).sum())
    # The relaxation runs it for parts of an hour, and the gap does not hide that.
    assert outcome.earnings == 0 and outcome.absolute_gap > 100 and outcome.earnings_gap == 1


@pytest.fixture
def belgian(reference):
    file = reference / "data" / "be_price_2024.csv"
    prices = pd.read_csv(file, index_col=0, parse_dates=True)["price"]
    return prices["2024-09-02 00:00+00:00":][:48].tz_localize(None)


def test_a_store_that_leaks_the_more_the_fuller_it_is(belgian):
    n = market(belgian)
    n.storage.add("leaky", "s", bus="grid")
    assert n.optimize(**QUIET) == ("ok", "optimal")
    levels = np.linspace(0, 4, 1001)
    stored = levels - levels[:, None] + 0.2 * (levels[:, None] / 4) ** 1.5
    power, later = -stored * np.where(stored > 0, 1 / 0.95, 0.95), np.where(levels >= 2, 0, -np.inf)
    for price in belgian[::-1]:
        later = np.where(np.abs(power) <= 1, price * power + later, -np.inf).max(axis=1)
    assert saving_of(n, 0, later[500]) == pytest.approx(1, abs=0.002)


def test_the_manuals_shaft_with_few_cycles(belgian, monkeypatch, request):
    monkeypatch.syspath_prepend(request.config.rootpath / "examples" / "mine-shaft")
    from pypsa_storage_mine_shaft.plant import MineShaftPlant

    class GentleShaft(MineShaftPlant):
        concept = "gentle_shaft"

        @classmethod
        def constrain(cls, fleet):
            fed_in = (fleet.discharge * fleet.hours).sum("snapshot")
            fleet.model.add_constraints(fed_in - 0.5 * 2 * fleet.capacity <= 0, name="gentle")

    with oracle.installed(GentleShaft):
        n = market(belgian)
        n.storage.add("gentle_shaft", "s", bus="grid")
        assert n.optimize(price_taker=True, **QUIET) == ("ok", "optimal")
        assert -n.objective == pytest.approx(608, abs=1)
