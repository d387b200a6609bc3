"""Table 2 and Figure 2 of Wiegner et al. (2024), on the Dutch prices of January 2019."""

import pandas as pd

import pypsa_storage_ext as pse
from tests.benchmarks.harness import REFERENCE

COST, VOLATILITY = "assets.subsea.volume_cost", "data.price.volatility"
FIGURE_2 = {
    COST: [round(4.2 * step, 1) for step in (*range(1, 15), 16, 18, 20)],
    VOLATILITY: [*range(1, 11), 12, 15],
}
COLUMNS = [
    "Pump efficiency",
    "Turbine efficiency",
    "Round trip",
    "Cost, kEUR",
    "Revenue, kEUR",
    "Upfront, kEUR/MWh",
    "Load factors",
]
PUBLISHED = {
    (4.2, 4): ["0.92 (0.80-0.92)", "0.78 (0.75-0.78)", "0.71", "47", "71", "155", "0.40, 0.26"],
    (4.2, 9): ["0.91 (0.44-0.92)", "0.77 (0.51-0.83)", "0.70", "63", "225", "209", "0.52, 0.19"],
    (75.6, 9): ["0.89 (0.20-0.92)", "0.78 (0.72-0.83)", "0.69", "56", "92", "1,552", "0.42, 0.10"],
}


def january(reference, volatility=4, cost=4.2, preset="wiegner2024"):
    changes = {"start": "2019-01-01", "end": "2019-02-01", "assets.subsea.preset": preset}
    return pse.load_case(
        "netherlands-subsea",
        data={"price": reference / "data" / "nl_price_2016_2024.csv"},
        changes=changes | {VOLATILITY: volatility, COST: cost, "assets.subsea.discount_rate": 0.1},
    )


def described(summary):
    """Return the paper's columns, and the design."""
    figures, sizes = summary["performance"]["subsea"], summary["assets"]["subsea"]

    def efficiency(kind):
        ends = (figures[f"{kind}_efficiency_{each}"] for each in ("mean", "lowest", "highest"))
        return "{:.2f} ({:.2f}-{:.2f})".format(*ends)

    def machines(kind):
        count, flow = sizes[f"{kind}s"], sizes[f"{kind}_flow"]
        return f"{count} x {flow:.2f} m3/s, {figures[f'{kind}_power_mw']:.1f} MW"

    row = [
        efficiency("pump"),
        efficiency("turbine"),
        f"{figures['round_trip']:.2f}",
        f"{summary['investment'] / 1e3:.1f}",
        f"{summary['profit'] / 1e3:.1f}",
        f"{figures['upfront_cost_per_mwh'] / 1e3:,.0f}",
        f"{figures['pump_load_factor']:.2f}, {figures['turbine_load_factor']:.2f}",
    ]
    design = {
        "Volume, m3": f"{sizes['volume']:,.0f}",
        "Pumps": machines("pump"),
        "Turbines": machines("turbine"),
        "Cycles a day": f"{figures['cycles_per_day']:.1f}",
        "Replay less promise": f"{summary['replayed_profit'] / summary['profit'] - 1:z.2%}",
        "Gap": f"{summary['gap']:.2%}",
    }
    return row, design


def table_2():
    rows, designs = {}, {}
    for (cost, volatility), published in PUBLISHED.items():
        place = f"{cost} EUR/m3, f = {volatility}"
        rows[place, "paper"] = published
        for name, preset in (("preset", "wiegner2024"), ("default curves", None)):
            summary = pse.run(january(REFERENCE, volatility, cost, preset)).summary
            rows[place, name], designs[place, name] = described(summary)
    names = ["Scenario", "Source"]
    return {
        "Subsea storage: Table 2": pd.DataFrame(rows, COLUMNS).T.rename_axis(names),
        "Subsea storage: the designs behind Table 2": pd.DataFrame(designs).T.rename_axis(names),
    }


def volumes(table):
    """Return panel (a) of Figure 2."""
    volume = table.pivot(index=COST, columns=VOLATILITY, values="assets.subsea.volume") / 1e3
    return volume.round().astype(int).rename_axis(index="EUR/m3", columns="f")


def run():
    figure = volumes(pse.sweep(january(REFERENCE), FIGURE_2).table)
    return table_2() | {"Subsea storage: Figure 2a, volume in 1,000 m3 by volatility": figure}
