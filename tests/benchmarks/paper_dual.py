"""Our results beside Tables 4-6 of Ferreira et al. (2017), and the reference values for 2016."""

import pandas as pd

import pypsa_storage_ext as pse
from tests.benchmarks.harness import REFERENCE

RULE_ONLY = {"options": {"optimum": False, "causal": False}}
TABLE_4 = {  # (bulk MW, fast MWh): bulk share, bulk against alone, overall increase
    (100, 5): (56.03, -20.05, 42.69),
    (50, 5): (33.87, -37.26, 85.26),
    (50, 10): (5.93, -83.97, 170.45),
    (50, 15): (-3.08, -110.95, 255.96),
}
TABLES_5_6 = {  # For 2014: payback, and the IRR over 20, 15 and 10 years
    "diabatic air and Li-ion": (26.63, -3, -6, -15),
    "adiabatic air and flywheel": (14.64, 3, 0.31, -6.39),
}


def dutch_case(year, changes=None):
    """The bundled case on one real year, at the paper's imbalance prices.

    Belgian day-ahead prices stand in for 2014.
    """
    prices = "be_price_2012_2022.csv" if year == 2014 else "nl_price_2016_2024.csv"
    files = {"price": prices, "imbalance": f"nl_imbalance_{year}.csv"}
    case = pse.load_case(
        "netherlands-dual",
        data={name: REFERENCE / "data" / file for name, file in files.items()},
        changes={"start": year, "end": year + 1, **(changes or {})},
    )
    papers = {"options.imbalance_prices": "dispatch"}
    variants = {
        name: each if "study" in each else each | papers for name, each in case.variants.items()
    }
    return case.updated(papers | {"variants": variants})


def rule(year, changes):
    return pse.run(dutch_case(year, {**RULE_ONLY, "variants": {}, **changes})).summary


def table_4():
    rows = {}
    for (power, energy), published in TABLE_4.items():
        label = f"{power} MW for 10 h, {energy} MWh"
        rows[label, "paper, 2014"] = published
        sizes = {"bulk.p_nom": power, "bulk.e_nom": 10 * power}
        sizes |= {"fast.p_nom": 4 * energy, "fast.e_nom": energy}
        for year in (2014, 2023):
            pair = rule(year, {f"assets.pair.{k}": v for k, v in sizes.items()})["pairs"]["pair"]
            keys = ("bulk_share", "bulk_change", "gain")
            rows[label, f"ours, {year}"] = [100 * pair[key] for key in keys]
    columns = ["bulk share, %", "bulk against alone, %", "overall increase, %"]
    return pd.DataFrame(rows, columns).T.round(1).rename_axis(["sizes", "source"])


def tables_5_and_6():
    ours = {y: pse.run(dutch_case(y, RULE_ONLY)).summary["variants"] for y in (2014, 2023)}
    rows = {}
    for name, published in TABLES_5_6.items():
        rows[name, "paper, 2014"] = published
        for year, variants in ours.items():
            found = variants[name]["cost_benefit"]
            rates = [100 * found[f"irr_{years}_years"] for years in (20, 15, 10)]
            rows[name, f"ours, {year}"] = [found["payback_years"], *rates]
    columns = ["payback, years", "IRR 20 years, %", "IRR 15 years, %", "IRR 10 years, %"]
    return pd.DataFrame(rows, columns).T.round(2).rename_axis(["study", "source"])


def readings_of_the_first_study():
    """The payback for 2014, if the paper's efficiencies and costs are read in other ways."""
    given = dutch_case(2014).variants["diabatic air and Li-ion"]

    def losses(store, dispatch):
        return {
            f"{device}.efficiency_{end}": round_trip**power
            for device, round_trip in (("bulk", 0.5), ("fast", 0.85))
            for end, power in (("store", store), ("dispatch", dispatch))
        }

    def both(key, value):
        return {f"{device}.{key}": value for device in ("bulk", "fast")}

    free = both("throughput_cost", 0) | both("maintenance_cost", 0)
    readings = {
        "losses split evenly, power rated at the store": {},
        "all losses in charging": losses(1, 0),
        "all losses in discharging": losses(0, 1),
        "power rated at the grid": both("rated_at", "grid"),
        "no variable cost": both("throughput_cost", 0),
        "no fixed or variable cost": free,
        "all losses in charging, and no fixed or variable cost": losses(1, 0) | free,
        "the air's round trip is 70 %": {
            f"bulk.efficiency_{end}": 0.7**0.5 for end in ("store", "dispatch")
        },
    }
    rows = {"paper": (68.16e6 / 26.63, 26.63)}
    for name, changes in readings.items():
        changes = {f"assets.pair.{key}": value for key, value in changes.items()}
        found = rule(2014, given | changes)["cost_benefit"]
        rows[name] = found["yearly_net_benefit"], found["payback_years"]
    columns = ["net benefit, EUR a year", "payback, years"]
    return pd.DataFrame(rows, columns).T.round(1).rename_axis("reading")


def base_pair():
    columns = {}
    for year in (2014, 2016, 2023):
        summary = pse.run(dutch_case(year, {"variants": {}})).summary
        columns[year] = {
            "rule": summary["profit"],
            "rule, weekends apart": rule(year, {"options.weekends": True})["profit"],
            "bulk device alone": summary["pairs"]["pair"]["bulk_alone"],
            "fast device alone": summary["pairs"]["pair"]["fast_alone"],
            "perfect foresight": summary["optimum"]["replayed_profit"],
            "second half, causal rule": summary["causal"]["profit"],
            "second half, with hindsight": summary["causal"]["profit_with_hindsight"],
        }
    return pd.DataFrame(columns).round().astype(int).rename_axis("EUR")


def run():
    return {
        "Dual storage: 50 MW and 500 MWh with 20 MW and 5 MWh": base_pair(),
        "Dual storage: Table 4": table_4(),
        "Dual storage: Tables 5 and 6": tables_5_and_6(),
        "Dual storage: readings of the first study": readings_of_the_first_study(),
    }
