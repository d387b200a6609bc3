"""Generated years beside the real ones that their presets were fitted to."""

import numpy as np
import pandas as pd

from pypsa_storage_ext.data.synthetic import generate
from tests.benchmarks.fit_presets import SERIES, TIMEZONE, read, real

SEEDS = range(10)


def arbitrage(prices, hours, efficiency):
    """Return the most that 1 MW earns, empty at the start, for each row of hourly `prices`.

    Power is on the storage side, so whole MWh levels make this dynamic programme exact.
    """
    value = np.zeros((hours + 1, len(prices)))
    for price in np.asarray(prices).T[::-1]:
        charge, discharge = value[1:] - price / efficiency, value[:-1] + price * efficiency
        np.maximum(value[:-1], charge, out=value[:-1])
        np.maximum(value[1:], discharge, out=value[1:])
    return value[0]


def years(series):
    """Split hourly `series` into rows of the first 365 days of each year in CET."""
    groups = series.groupby((series.index + pd.Timedelta(hours=1)).year)
    return np.array([year.to_numpy()[:8760] for _, year in groups])


def statistics(rows):
    """Return the statistics of each row of `years`."""
    days = rows.reshape(len(rows), -1, 24)
    found = {"mean": rows.mean(axis=1), "standard deviation": rows.std(axis=1)}
    for lag in (1, 24, 168):
        found[f"autocorrelation {lag} h"] = [pd.Series(row).autocorr(lag) for row in rows]
    found["daily range"] = np.ptp(days, axis=2).mean(axis=1)
    found["99.9th percentile"] = np.quantile(rows, 0.999, axis=1)
    found["profit of 2 h, EUR/MW"] = arbitrage(rows, 2, 0.9)
    found["profit of 8 h, EUR/MW"] = arbitrage(rows, 8, 0.85)
    return pd.DataFrame(found)


def generated_years(name, seeds=SEEDS):
    _, _, first, last, _ = SERIES[name]
    start, end = f"{first - 1}-12-31 23:00", f"{last}-12-31 23:00"
    specs = [{"preset": name, "seed": seed} for seed in seeds]
    return np.vstack([years(generate(spec, start, end, TIMEZONE)) for spec in specs])


def imbalance():
    specs = [{"preset": "nl-imbalance", "seed": seed} for seed in SEEDS]
    made = [generate(spec, "2015-12-31 23:00", "2016-12-31 23:00", TIMEZONE) for spec in specs]
    found = {}
    for source, tables in (("real", [read("nl_imbalance_2016")]), ("generated", made)):
        rows = np.array([table["price_shortage"] for table in tables])
        found[source] = {
            "mean": rows.mean(),
            "standard deviation": rows.std(axis=1).mean(),
            "autocorrelation 15 min": np.mean([pd.Series(row).autocorr() for row in rows]),
            "profit of 15 min, EUR/MW": arbitrage(rows, 1, 0.95).mean() / 4,
        }
    return pd.DataFrame(found)


def run():
    found = statistics(years(real("be-price")))
    made = statistics(generated_years("be-price"))
    belgium = pd.DataFrame(
        {
            "real": found.mean(),
            "generated": made.mean(),
            "real, lowest": found.min(),
            "real, highest": found.max(),
            "generated, lowest": made.min(),
            "generated, highest": made.max(),
        }
    )
    others = {
        (name, source): statistics(rows).mean()
        for name in SERIES
        if "price" in name and name != "be-price"
        for source, rows in (("real", years(real(name))), ("generated", generated_years(name)))
    }
    return {
        "Belgian prices: 6 real years (2012-2017) and 60 generated ones": belgium.round(3),
        "Other price presets: the real year and 10 generated ones": pd.DataFrame(others).T.round(3),
        "Dutch shortage price: 2016 and 10 generated years": imbalance().round(3),
    }
