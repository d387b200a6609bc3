"""A battery year with wear by cycle depth, beside a plain StorageUnit."""

import numpy as np
import pypsa
from pypsa_storage_plugins.battery import Battery

from tests.benchmarks.bench_system import BASELINE, SOLVE, cpu_seconds
from tests.benchmarks.harness import REFERENCE, Row
from tests.support import market, real_prices

CELLS = {"p_nom": 50, "e_nom": 100, "round_trip": 0.9}
AGEING = {"cycle_life": 6000, "depth_exponent": 2.03, "replacement_cost": 190_000}


def solved(prices, **more):
    n = market(prices)
    n.storage.add("battery", "b", bus="grid", **CELLS, **more)
    seconds = cpu_seconds(lambda: n.optimize(**SOLVE))
    assert n.storage.outcome.deliverable and n.storage.outcome.converged
    return seconds, n


def run():
    prices = real_prices(REFERENCE, "nl_price_2016_2024.csv", 2023)
    solved(prices.loc["2023-07-01":"2023-07-03"], ageing=AGEING)  # Compiles.
    plain = market(prices, network=pypsa.Network)
    each_way = dict.fromkeys(("efficiency_store", "efficiency_dispatch"), 0.9**0.5)
    plain.add("StorageUnit", "b", bus="grid", p_nom=50, max_hours=2, **each_way)
    baseline = cpu_seconds(lambda: plain.optimize(**SOLVE))
    seconds, n = solved(prices, ageing=AGEING)
    summary = n.storage.replay().summary.loc["b"]
    blind = solved(prices)[1]
    levels = np.r_[0, blind.stores_t.e["b"]]
    wear = Battery(**CELLS, ageing=AGEING).recounted_cost(levels, None).sum()
    note = (
        f"wear promised {summary['running_cost']:,.0f} EUR, counted "
        f"{summary['replayed_running_cost']:,.0f}; profit {summary['replayed_profit']:,.0f}. Blind "
        f"to ageing: promises {-blind.objective:,.0f}, wears {wear:,.0f}"
    )
    return [Row("Dutch 2023, with ageing", BASELINE, baseline, seconds, 10, note)]
