"""The recipes with further states and commitment, against models of their own."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from pypsa_storage_ext.testing import registered
from tests.plugins.recipes.page import ALL
from tests.reference_models import Reference
from tests.support import hourly, market, random_prices, run_case, solve_at

pytestmark = pytest.mark.slow

STEPS, HYDROGEN = 48, 90


@pytest.fixture(autouse=True, scope="module")
def known():
    with registered(*ALL.values()):
        yield


def liquid_air(prices):
    flows = dict.fromkeys(("warm", "cooled", "out"), 10)
    m = Reference(STEPS, ("warm_on", "cooled_on", "out_on"), level=60, cold=25, lost=25, **flows)
    eye, first = m.eye, m.eye[0]
    m.add(
        30 * first,
        30 * first,
        level=eye - m.lagged,
        warm=-0.45 * eye,
        cooled=-0.8 * eye,
        out=1.4 * eye,
    )
    m.add(
        4.95 * first,
        4.95 * first,
        cold=eye - 0.99 * m.lagged,
        cooled=0.4 * eye,
        out=-0.6 * eye,
        lost=eye,
    )
    m.add(30, np.inf, level=eye[-1:])
    m.add(0, 1, warm_on=eye, cooled_on=eye, out_on=eye)
    for flow, least in (("warm", 5), ("cooled", 5), ("out", 3)):
        m.between(flow, f"{flow}_on", least, 10)
    m.stays_on(2, "warm_on", "cooled_on")
    m.stays_on(2, "out_on")
    return m.best(warm=-prices, cooled=-prices, out=prices)


def warm_battery(prices):
    """A programme over level and temperature, and then a forward pass on the exact physics."""
    kept = np.exp(-1 / 4)

    def moves(level, warmth, count):
        most = 10 * np.minimum(
            np.clip((55 - warmth) / 20, 0, 1),
            np.sqrt((30 - (warmth - 25) * kept) / 56 / (1 - kept)),
        )
        power = np.clip(np.linspace(-1, 1, count) * most, (level - 30) / 0.95, level * 0.95)
        warmer = 25 + (warmth - 25) * kept + 56 * (1 - kept) * (power / 10) ** 2
        return power, level - power * np.where(power < 0, 0.95, 1 / 0.95), warmer

    def at(values, level, warmth):
        return map_coordinates(values, [2 * level, warmth - 25], order=1, mode="nearest")

    power, *after = moves(np.linspace(0, 30, 61)[:, None, None], np.arange(25.0, 56)[:, None], 41)
    values = [np.zeros((61, 31))]
    for price in prices[:0:-1]:
        values.insert(0, (price * power + at(values[0], *after)).max(axis=2))
    state, earned = (0.0, 25.0), 0.0
    for price, later in zip(prices, values, strict=True):
        power, *after = moves(*state, 2001)
        best = (price * power + at(later, *after)).argmax()
        state, earned = [each[best] for each in after], earned + price * power[best]
    return earned


def electrolyser(prices):
    loads, (cold, standby, running) = np.linspace(0.2, 1, 801), (0, -np.inf, -np.inf)
    for price in prices:
        margin = (10 * loads * (HYDROGEN * (0.8 - 0.15 * loads) - price)).max()
        warm = max(standby, running)
        cold, standby, running = max(cold, warm), max(cold - 100, warm) - 0.2 * price, warm + margin
    return max(cold, standby, running)


REFERENCES = pytest.mark.parametrize("best", [liquid_air, warm_battery, electrolyser])


@REFERENCES
def test_each_earns_its_optimum_in_a_network(best):
    n = market(random_prices(0, STEPS, 60))
    n.add("Bus", "gas")
    n.add(
        "Generator",
        "buyer",
        bus="gas",
        p_nom=99,
        p_min_pu=-1,
        marginal_cost=hourly([HYDROGEN] * STEPS),
    )
    ports = {"hydrogen_bus": "gas"} if best is electrolyser else {}
    n.storage.add(best.__name__, "p", bus="grid", **ports)
    for seed in (1, 2, 3):
        prices = random_prices(seed, STEPS, 60)
        assert solve_at(n, prices) == ("ok", "optimal")
        replay = n.storage.replay()
        assert replay.breaches == []
        assert replay.summary["replayed_profit"]["p"] == pytest.approx(-n.objective, rel=1e-3)
        assert -n.objective == pytest.approx(best(prices), rel=0.01)
        assert -n.storage.outcome.bound >= best(prices) * (1 - 1e-4)


@REFERENCES
@pytest.mark.parametrize("seed", [4, 5, 6])
def test_each_earns_its_optimum_without_a_solver(tmp_path, best, seed):
    prices, plant, series = random_prices(seed, STEPS, 60), {"concept": best.__name__}, {}
    if best is electrolyser:
        plant["hydrogen_bus"], series["gas_price"] = "gas_price", [HYDROGEN] * STEPS
    summary = run_case(tmp_path, prices, plant, series).summary
    assert summary["engine"] == "dp"
    assert summary["replayed_profit"] == pytest.approx(summary["profit"], rel=1e-3)
    assert summary["replayed_profit"] == pytest.approx(best(prices), rel=0.01)
