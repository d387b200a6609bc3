"""Tables 3 and 4 of Toubeau et al. (2020), on real 2012-2017 prices and four generated years."""

import numpy as np
import pandas as pd
from pypsa_storage_plugins.gravity import Gravity

import pypsa_storage_ext as pse
from pypsa_storage_ext import studies
from tests.benchmarks import gravity_rules
from tests.benchmarks.bench_sizing import ANNUITY, quarry

TEN_YEARS = {"scenarios": {"kind": "years", "generated": 4}}
PUBLISHED_3 = {
    "energy": (207, 1, 20_031, 570, 10),
    "energy and reserve": (211, 1, 21_679, 2056, 9.3),
}
PUBLISHED_4 = {
    0.5: (210, 1, 1963, 10.0),
    1: (211, 1, 2056, 10.5),
    2: (246, 2, 6313, 23.1),
    4: (277, 4, 13_452, 33.1),
}


def best_built(reserve, **changes):
    """The summary of the best design that is built, whether or not it pays."""
    floors = {"assets.quarry.blocks_min": 1, "assets.quarry.machines_min": 1}
    return pse.run(quarry(2012, 2018, reserve=reserve, **TEN_YEARS, **floors, **changes)).summary


def table_3():
    rows = {}
    for name, published in PUBLISHED_3.items():
        summary = best_built(name != "energy")
        rows[f"{name}: published"] = published
        rows[f"{name}: ours"] = (
            *summary["assets"]["quarry"].values(),
            summary["profit"],
            summary["net_profit"],
            summary["finance"]["payback_years"],
        )
    columns = ["Blocks", "Machines", "Profit, EUR/year", "Net profit, EUR/year", "Payback, years"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("Variant")


def table_4():
    rows = {}
    for factor, published in PUBLISHED_4.items():
        rows[f"{factor}: published"] = published
        for name, reserve in (("ours", True), ("ours, energy only", False)):
            changes = {"data.price.scale": factor}
            if reserve:
                changes |= {
                    f"options.reserves.secondary.{key}": value * factor
                    for key, value in (("capacity_price", 6), ("activation_price", 40))
                }
            summary = best_built(reserve, **changes)
            rows[f"{factor}: {name}"] = (
                *summary["assets"]["quarry"].values(),
                summary["net_profit"],
                100 * summary["finance"]["return_on_investment"],
            )
    columns = ["Blocks", "Machines", "Net profit, EUR/year", "Return, %"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("Prices times")


def like_with_like():
    """The published designs on the real years, under the paper's own rules for reserves."""
    series = studies.prepare(quarry(2012, 2018, reserve=True)).series
    price = series["price"].values["2011-12-31 23:00":"2017-12-31 22:00"]
    called = series["activation"].values.resample("h").mean()[price.index].to_numpy()
    paid = np.random.default_rng(0).normal(40, 4, len(price))  # The paper's Table 2
    designs = {"1, energy only": (1, 0, *PUBLISHED_3["energy"][:2], PUBLISHED_3["energy"][3])}
    designs |= {factor: (factor, 1, *row[:3]) for factor, row in PUBLISHED_4.items()}
    rows = {}
    for name, (factor, offers, blocks, machines, published) in designs.items():
        plant = Gravity(blocks=blocks, machines=machines)
        terms = factor * price.to_numpy(), offers * called, offers * factor * 6, factor * paid
        yearly = gravity_rules.profit(plant, *terms) / 6
        rows[name] = blocks, machines, published, yearly - ANNUITY * plant.investment()
    columns = ["Blocks", "Machines", "Published net profit, EUR/year", "By its rules, EUR/year"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("Prices times")


def real_against_generated():
    fixed = {"assets.quarry": {"concept": "gravity", "blocks": 210, "machines": 1}}
    summary = pse.run(
        quarry(2012, 2018, scenarios={"kind": "years", "generated": 30}, **fixed)
    ).summary
    profits = pd.Series(summary["scenarios"])
    years = profits.groupby(profits.index.str.startswith("generated"))
    table = years.agg(["count", "mean", "min", "max"]).rename({False: "real", True: "generated"})
    return table.rename_axis("Years").set_axis(
        ["Number", "Mean, EUR", "Least, EUR", "Most, EUR"], axis=1
    )


def run():
    return {
        "Gravity, Table 3": table_3(),
        "Gravity, Table 4": table_4(),
        "Gravity: the published designs under the paper's rules": like_with_like(),
        "Profit of 210 blocks and 1 machine": real_against_generated(),
    }
