"""The file reader against `pandas.read_csv`, on ten years of 15-minute rows."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_storage_ext.data import read_series
from tests.benchmarks.harness import Row, timed

ROWS = 3653 * 96
LOCAL = "%d.%m.%Y %H:%M"


def best_of_three(call):
    return min(timed(call)[0] for _ in range(3))


def run() -> list[Row]:
    times = pd.date_range("2015-01-01", periods=ROWS, freq="15min", tz="UTC")
    values = np.random.default_rng(0).normal(60, 40, ROWS).round(2)
    prices = pd.Series(values, times.rename("time"), name="price")
    local = prices.tz_convert("Europe/Brussels").tz_localize(None).rename_axis("Time (CET/CEST)")
    with tempfile.TemporaryDirectory() as folder:
        iso, dotted, tenth = (Path(folder, name) for name in ("iso", "dotted", "tenth"))
        prices.to_csv(iso, date_format="%Y-%m-%dT%H:%MZ")
        prices[: ROWS // 10].to_csv(tenth, date_format="%Y-%m-%dT%H:%MZ")
        local.to_csv(dotted, sep=";", decimal=",", date_format=LOCAL)
        for path in (iso, dotted):
            got = read_series(path)
            assert got.index.equals(times.tz_convert(None))
            assert (got == values).all()
        seconds = {path: best_of_three(partial(read_series, path)) for path in (iso, dotted, tenth)}
        pandas = partial(pd.read_csv, index_col=0, parse_dates=True)
        return [
            Row(
                "read 10 years of 15-minute rows, ISO times",
                "pandas.read_csv, told the format",
                best_of_three(partial(pandas, iso, date_format="ISO8601")),
                seconds[iso],
                most=5,
            ),
            Row(
                "the same in local time with decimal commas",
                "pandas.read_csv, told the format",
                best_of_three(partial(pandas, dotted, sep=";", decimal=",", date_format=LOCAL)),
                seconds[dotted],
                most=5,
                note="the baseline does not convert to UTC",
            ),
            Row("read ten times the rows", "one year", seconds[tenth], seconds[iso], most=12),
        ]
