"""A year of plants with a further state or with least times, beside a plain StorageUnit."""

import tempfile
from pathlib import Path

import pypsa

from pypsa_storage_ext.testing import registered
from tests.benchmarks.bench_system import BASELINE, SOLVE, cpu_seconds
from tests.benchmarks.harness import REFERENCE, Row
from tests.plugins.recipes.page import ALL
from tests.support import market, real_prices, run_case


def in_a_network(concept, prices):
    n = market(prices)
    n.storage.add(concept, "plant", bus="grid")
    seconds = cpu_seconds(lambda: n.optimize(**SOLVE, price_taker=True))
    return seconds, n.storage.replay().summary["replayed_profit"]["plant"]


def in_a_case(concept, prices):
    found = []
    with tempfile.TemporaryDirectory() as folder:
        plant = {"concept": concept}
        seconds = cpu_seconds(lambda: found.append(run_case(Path(folder), prices, plant)))
    return seconds, found[0].summary["replayed_profit"]


def run():
    prices = real_prices(REFERENCE, "nl_price_2016_2024.csv", 2023)
    plain = market(prices, network=pypsa.Network)
    each_way = dict.fromkeys(("efficiency_store", "efficiency_dispatch"), 0.95)
    plain.add("StorageUnit", "plant", bus="grid", p_nom=10, max_hours=3, **each_way)
    baseline, rows = cpu_seconds(lambda: plain.optimize(**SOLVE)), []
    with registered(*ALL.values()):
        for concept in ("warm_battery", "liquid_air"):
            for route, solve in (("a merchant case", in_a_case), ("`n.optimize()`", in_a_network)):
                solve(concept, prices[:48])  # Compiles.
                seconds, profit = solve(concept, prices)
                name, note = f"`{concept}`, Dutch 2023, {route}", f"delivers {profit:,.0f} EUR"
                rows.append(Row(name, BASELINE, baseline, seconds, 10, note))
    return rows
