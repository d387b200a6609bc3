"""Toubeau et al. (2019) on eight Belgian days of 2017, and the published UPHES benchmark."""

import tempfile
import time
from pathlib import Path

import pandas as pd

import pypsa_storage_ext as pse
from tests.benchmarks.harness import REFERENCE

DAYS = [f"2017-{day}" for day in "01-18 01-22 04-19 04-23 07-12 07-16 10-18 10-22".split()]  # noqa: SIM905

# Table 3: the mean promised and delivered EUR a day.
PUBLISHED = {
    "variant_1": (1513.2, 345.7),
    "variant_2": (1271.6, 844.6),
    "variant_3": (963.0, 963.0),
    "genetic": (1118.5, 902.2),
}


# Table 1, for a day in July: the promised and delivered EUR, and the final MWh.
PUBLISHED_JULY = {
    "variant_1": (1395.9, 273.1, 11.9),
    "variant_2": (1079.6, 813.4, 13.3),
    "variant_3": (873.1, 873.1, 15.1),
}


def tables_1_and_2(july):
    columns = ["published_promise", "published_delivery", "published_final_mwh"]
    ours = july.tables["Methods"][["profit", "settled_profit", "final_level_mwh"]]
    return {
        "Maizeret: Table 1": pd.DataFrame(PUBLISHED_JULY, columns).T.join(ours, how="right"),
        "Maizeret: Table 2": july.tables["Iterations of variant 3"],
    }


def belgian_day(day, changes=None, reference=REFERENCE):
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    return pse.load_case(
        "belgium-maizeret",
        data={"price": reference / "data" / "be_price_2012_2022.csv"},
        changes={"start": day, "end": str(end.date())} | (changes or {}),
    )


def uphes_days(reference=REFERENCE):
    """Return one row for each day of the benchmark, whose plant is entered as a user would."""
    folder = reference / "benchmarks" / "uphes"
    plant = {
        "concept": "pumped_hydro",
        "performance": {"file": str(folder / "performance.csv")},
        "upper": {"table": {"file": str(folder / "upper_reservoir.csv")}},
        "lower": {"table": {"file": str(folder / "lower_reservoir.csv")}},
        "allow_efficiency_above_one": True,
        "penstock_loss": 0,
        "running_cost": 0,
        "quadratic_cost": 0.4,
        "pump": {"start_cost": 0},
        "turbine": {"start_cost": 0},
        "replay_step": 3600,
        "level_initial": 277_500 / 588_000,
        "level_final": 294_000 / 588_000,
    }
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "price.csv")
        for day, table in pd.read_csv(folder / "days.csv").groupby("date"):
            times = pd.date_range(day, periods=24, freq="h", tz="UTC", name="time")
            table["price"].set_axis(times).to_csv(file)
            case = {"data": {"price": {"file": str(file)}}, "assets": {"uphes": plant}}
            if not rows:
                pse.run(case)  # loads the compiled kernels
            began = time.process_time()
            result = pse.run(case)
            energy = result.plants["uphes"].energy_per_level()
            rows[day] = {
                "profit": result.summary["replayed_profit"],
                "final_m3": result.schedule["level_delivered"].iloc[-1] / energy,
                "seconds": time.process_time() - began,
                "power": result.schedule["p"].to_numpy(),
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def run():
    results = {day: pse.run(belgian_day(day, {"options.loop": {"mode_steps": 4}})) for day in DAYS}
    days = pd.concat({day: each.tables["Methods"] for day, each in results.items()}, names=["day"])
    published = pd.DataFrame(PUBLISHED, ["published_promise", "published_delivery"]).T
    default = days.xs("default", level="method").assign(
        converged=[each.summary["converged"] for each in results.values()],
        loop_converged=[each.summary["loop"]["converged"] for each in results.values()],
        loop_iterations=[each.summary["loop"]["iterations"] for each in results.values()],
    )
    uphes = uphes_days()
    benchmark = {
        "published_profit": 2505,
        "mean_profit": uphes["profit"].mean(),
        "least_final_m3": uphes["final_m3"].min(),
        "most_cpu_seconds": uphes["seconds"].max(),
    }
    return tables_1_and_2(results["2017-07-12"]) | {
        "Maizeret: means over eight days": days.groupby("method", sort=False)
        .mean()
        .join(published),
        "Maizeret: settled profit by day": days["settled_profit"].unstack(sort=False),
        "Maizeret: the default by day": default,
        "UPHES benchmark (its pump flows imply an efficiency above 1)": pd.DataFrame([benchmark]),
    }
