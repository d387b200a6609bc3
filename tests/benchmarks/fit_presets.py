"""Fit the synthetic presets to the reference data: python -m tests.benchmarks.fit_presets."""

from itertools import combinations

import numpy as np
import pandas as pd
import yaml

from pypsa_storage_ext.data.synthetic import fit
from tests.benchmarks.harness import REFERENCE, ROOT

TARGET = ROOT / "pypsa_storage_ext" / "data" / "synthetic" / "presets.yaml"
HEADER = """\
# Rounded statistics, written by tests/benchmarks/fit_presets.py; docs/synthetic.md explains them.
"""
TIMEZONE = "Europe/Brussels"
AFRR_PEAK_MW = 200
BE, NL, NO = "be_price_2012_2022", "nl_price_2016_2024", "no_system_2020_2022"
SEA, AFRR = "north_sea_2019", "be_afrr_activation_2025"

# name: file, column, first and last year, what it is
SERIES = {
    "be-price": (BE, "price", 2012, 2017, "Belgian day-ahead price, EUR/MWh"),
    "be-price-2021": (BE, "price", 2021, 2021, "Belgian day-ahead price, EUR/MWh"),
    "nl-price": (NL, "price", 2016, 2016, "Dutch day-ahead price, EUR/MWh"),
    "nl-price-2019": (NL, "price", 2019, 2019, "Dutch day-ahead price, EUR/MWh"),
    "nl-price-2023": (NL, "price", 2023, 2023, "Dutch day-ahead price, EUR/MWh"),
    "no2-price": (NO, "price", 2020, 2020, "NO2 day-ahead price, EUR/MWh"),
    "no-load": (NO, "load", 2020, 2020, "Norwegian load, MW"),
    "no-wind": (NO, "wind", 2020, 2020, "Norwegian wind, MW"),
    "no-net-export": (NO, "net_export", 2020, 2020, "Norwegian net export, MW"),
    "be-load": (SEA, "be_load", 2019, 2019, "Belgian load, MW"),
    "be-solar": (SEA, "be_solar", 2019, 2019, "Belgian solar, MW"),
    "be-wind": (SEA, "be_wind", 2019, 2019, "Belgian onshore wind, MW"),
    "nl-load": (SEA, "nl_load", 2019, 2019, "Dutch load, MW"),
    "nl-solar": (SEA, "nl_solar", 2019, 2019, "Dutch solar, MW"),
    "nl-wind": (SEA, "nl_wind", 2019, 2019, "Dutch wind, MW"),
    "nl-wind-offshore": (SEA, "nl_wind_offshore", 2019, 2019, "Dutch offshore wind, MW"),
    "no2-load": (SEA, "no2_load", 2019, 2019, "NO2 load, MW"),
    "no2-wind": (SEA, "no2_wind", 2019, 2019, "NO2 wind, MW"),
    "be-afrr-up": (AFRR, "afrr_up", 2025, 2025, "Belgian upward aFRR activation, 0 to 1"),
    "be-afrr-down": (AFRR, "afrr_down", 2025, 2025, "Belgian downward aFRR activation, 0 to 1"),
    "be-afrr-net": (AFRR, "net", 2025, 2025, "Belgian aFRR activation, up less down, -1 to 1"),
}
PUBLISHERS = {"be-price": "EPEX and ENTSO-E"} | {name: "Elia" for name in SERIES if "afrr" in name}
SUN = {"be-solar": (50.8, 4.5), "nl-solar": (52.1, 5.4)}
CORRELATED = [
    ["nl-wind", "be-wind", "nl-wind-offshore", "no2-wind"],
    ["be-solar", "nl-solar"],
    ["be-load", "nl-load", "no2-load"],
    ["no-load", "no-wind", "no-net-export"],
    ["be-afrr-up", "be-afrr-down"],
]


def read(file, folder=REFERENCE):
    table = pd.read_csv(folder / "data" / f"{file}.csv", index_col=0)
    return table.set_axis(pd.to_datetime(table.index.str[:-1], format="ISO8601"))


def real(name, folder=REFERENCE):
    """Return the series that the preset `name` is fitted to."""
    file, column, first, last, _ = SERIES[name]
    table = read(file, folder)
    if file == AFRR:
        table = (table / AFRR_PEAK_MW).clip(upper=1).eval("net = afrr_up - afrr_down")
    series = table[column][f"{first - 1}-12-31 23:00" : f"{last}-12-31 22:59"].rename(name)
    return series.clip(lower=0) if "wind" in name else series


def fit_series(name):
    model = fit(real(name), "UTC" if name in SUN else TIMEZONE, sun=SUN.get(name))
    if "afrr" in name:
        return model.model_copy(update={"minimum": -1.0 if "net" in name else 0.0, "maximum": 1.0})
    if "price" in name or "export" in name:
        return model
    return model.model_copy(update={"minimum": 0.0})


def correlate(models):
    """Share shocks among `models` so that their samples correlate as the real series do."""
    names = list(models)

    def sample(name, **sources):
        return models[name].model_copy(update={"sources": sources}).sample("2001", "2011")

    shocks = np.eye(len(names))
    for (i, one), (j, other) in combinations(enumerate(names), 2):
        first, weights = sample(one, a=1), [-0.98, -0.5, 0, 0.5, 0.98]
        reached = [first.corr(sample(other, a=w, b=np.sqrt(1 - w**2))) for w in weights]
        shocks[i, j] = shocks[j, i] = np.interp(real(one).corr(real(other)), reached, weights)
    values, vectors = np.linalg.eigh(shocks)
    loadings = np.linalg.cholesky(vectors * values.clip(1e-3) @ vectors.T).round(2).tolist()
    return {
        name: models[name].model_copy(
            update={"sources": {k: w for k, w in zip(names, row, strict=True) if w}}
        )
        for name, row in zip(names, loadings, strict=True)
    }


def dump(model, *without):
    # Presets follow the clock of the case, except solar power, which follows the sun.
    fields = model.model_dump(mode="json", exclude_defaults=True, exclude={"timezone", *without})
    return fields | {"timezone": "UTC"} if model.sun else fields


def fit_imbalance():
    table = read("nl_imbalance_2016")
    day_ahead = real("nl-price").reindex(table.index, method="ffill")
    state = table["state"]

    def event(series, name):
        model = fit(series.rename(f"nl-imbalance-{name}"), TIMEZONE)
        score = {"mean": 0, "std": 1} | dump(model, "quantiles", "spikes")
        return {"share": round(float(series.mean()), 3), "score": score}

    def price(series, name):
        known = series.notna()
        slope = round(float(np.polyfit(day_ahead[known], series[known], 1)[0]), 2)
        rest = (series - slope * day_ahead).rename(f"nl-imbalance-{name}")
        return {"slope": slope, "rest": dump(fit(rest, TIMEZONE))}

    return {
        "price": "nl-price",
        "both": event(state == 2, "both"),
        "idle": event(state[state != 2] == 0, "idle"),
        "upward": event(state[state.abs() == 1] == 1, "upward"),
        "up": price(table["price_up"], "up"),
        "down": price(table["price_down"], "down"),
        "mid": price(table["price_surplus"].where(state == 0), "mid"),
    }


def fit_runoff():
    file = REFERENCE / "benchmarks" / "water_values" / "norway_runoff.csv"
    runoff = pd.read_csv(file, index_col=0, parse_dates=True)["jogla"].rename("sira-runoff")
    model = fit(runoff / runoff.mean(), "UTC").model_copy(update={"minimum": 0.0})
    about = "Daily runoff of the upper Sira, with a mean of 1; fitted to 1975-2015 (NVE)"
    return {"about": about, "model": dump(model)}


def main():
    models = {name: fit_series(name) for name in SERIES}
    for group in CORRELATED:
        models |= correlate({name: models[name] for name in group})
    presets = {}
    for name, (_, _, first, last, what) in SERIES.items():
        years = first if first == last else f"{first}-{last}"
        about = f"{what}; fitted to {years} ({PUBLISHERS.get(name, 'ENTSO-E')})"
        presets[name] = {"about": about, "model": dump(models[name])}
    presets["sira-runoff"] = fit_runoff()
    presets["nl-imbalance"] = {
        "about": "Dutch regulation states and imbalance prices, EUR/MWh; fitted to 2016 (TenneT)",
        "model": fit_imbalance(),
    }
    text = yaml.safe_dump(
        {"format": 1, "presets": presets}, default_flow_style=None, sort_keys=False, width=90
    )
    TARGET.write_text(HEADER + text, encoding="utf-8")


if __name__ == "__main__":
    main()
