"""A battery year beside a plain MILP, and the threshold search beside plain PyPSA."""

import numpy as np
import pypsa
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pypsa_storage_ext as pse
from pypsa_storage_ext.studies import runner
from tests.benchmarks.harness import REFERENCE, Row, timed
from tests.benchmarks.paper_dual import RULE_ONLY, dutch_case

GAP = 1e-4
POWER, ENERGY, EFFICIENCY = 10, 20, 0.85


def plain_milp(price):
    """Charge, discharge, level and one binary for each hour, on HiGHS."""
    steps = len(price)
    one = sparse.identity(steps)
    rows = sparse.bmat(
        [
            [-EFFICIENCY * one, one, one - sparse.eye(steps, k=-1), None],
            [one, None, None, -POWER * one],
            [None, one, None, POWER * one],
        ]
    )
    found = milp(
        np.concatenate([price, -price, np.zeros(2 * steps)]),
        constraints=LinearConstraint(
            rows, np.repeat([0, -np.inf, -np.inf], steps), np.repeat([0, 0, POWER], steps)
        ),
        integrality=np.repeat([0, 0, 0, 1], steps),
        bounds=Bounds(0, np.repeat([POWER, POWER, ENERGY, 1], steps)),
        options={"mip_rel_gap": GAP, "time_limit": 300},
    )
    return -found.fun


def battery_year(engine, end=2024):
    battery = {"p_nom": POWER, "e_nom": ENERGY, "efficiency_store": EFFICIENCY}
    case = {
        "engine": engine,
        "timezone": "Europe/Amsterdam",
        "start": 2023,
        "end": end,
        "data": {"price": {"file": str(REFERENCE / "data/nl_price_2016_2024.csv")}},
        "assets": {"b": {"concept": "battery", **battery}},
    }
    return runner.prepare(pse.load_case(case))


def plain_pypsa(inputs):
    """Both devices as StorageUnits at their markets: no transfer, and no held positions."""
    table = inputs.series["imbalance"].values
    n = pypsa.Network()
    n.set_snapshots(table.index)
    n.snapshot_weightings *= 0.25
    state = table["state"]
    markets = {
        "bulk": (inputs.series["price"].on(table.index), True, True),
        "fast": (table["price_up"].where(state > 0, table["price_down"]), state == -1, state > 0),
    }
    for name, plant in inputs.assets["pair"].devices().items():
        price, can_buy, can_sell = markets[name]
        charging, discharging = plant.grid_limits()
        n.add("Bus", name)
        n.add("Generator", name, bus=name, p_nom=1e4, p_min_pu=-1, marginal_cost=price.fillna(0))
        n.add(
            "StorageUnit",
            name,
            bus=name,
            p_nom=discharging,
            p_max_pu=1.0 * can_sell,
            p_min_pu=-charging / discharging * can_buy,
            max_hours=plant.e_nom / discharging,
            efficiency_store=plant.efficiency_store,
            efficiency_dispatch=plant.efficiency_dispatch,
        )
    n.optimize(log_to_console=False, io_api="direct", include_objective_constant=False)


def run():
    rows = []
    price = battery_year("dp").series["price"].values.to_numpy()
    baseline, optimum = timed(lambda: plain_milp(price))
    runner.execute(battery_year("auto", "2023-01-03"))
    inputs = battery_year("auto")
    seconds, result = timed(lambda: runner.execute(inputs))
    note = f"{result.summary['replayed_profit']:,.1f} EUR; the MILP finds {optimum:,.1f}"
    rows.append(Row("Battery, 2023", f"plain MILP, gap {GAP:.2%}", baseline, seconds, 0.1, note))

    def pair(changes):
        return runner.prepare(dutch_case(2016, {**RULE_ONLY, "variants": {}, **changes}))

    runner.execute(pair({"end": "2016-01-03"}))
    year, apart = pair({}), pair({"options.weekends": True})
    baseline, _ = timed(lambda: plain_pypsa(year))
    for name, inputs in (("one set", year), ("weekends apart", apart)):
        seconds, result = timed(lambda inputs=inputs: runner.execute(inputs))
        note = f"{result.summary['profit']:,.0f} EUR; with each device alone, and the replay"
        title = f"Threshold search for the pair, 2016, {name}"
        rows.append(Row(title, "one plain PyPSA solve", baseline, seconds, 3, note))
    return rows
