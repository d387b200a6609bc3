"""What forecast scenarios are drawn from, none of which lies in the period that they foresee."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from pypsa_storage_ext.data import Loaded, load, read_table
from pypsa_storage_ext.data.options import name_options
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.studies.case import Case


def is_foreseen(case: Case, name: str) -> bool:
    """Tell whether only the past of a series is read, since the period is forecast from it."""
    wanted = case.scenarios
    return name == "price" and bool(wanted and wanted.kind == "forecast" and not wanted.quantiles)


def from_history(case: Case, start: pd.Timestamp, end: pd.Timestamp) -> tuple[pd.Series, Loaded]:
    """Return the prices before the period, and those that are expected in it."""
    from pypsa_storage_ext.data.forecast import point_forecast

    assert case.scenarios is not None
    days = case.scenarios.history
    try:
        past = load(
            "price",
            case.data["price"],
            start=start - pd.Timedelta(days=days),
            end=start,
            timezone=case.timezone,
            folder=case.folder,
        )
    except InputError as error:
        raise InputError(
            f"forecast scenarios need {days} days of history before the start: {error}"
        ) from None
    assert isinstance(past.values, pd.Series)
    step = past.end - past.values.index[-1]
    times = pd.date_range(start, end, freq=step, inclusive="left", name="time")
    expected = point_forecast(past.values, times, case.timezone)
    origin = f"forecast from {days} days of {past.origin}"
    return past.values, replace(past, values=expected, end=end, origin=origin)


def from_quantiles(case: Case) -> tuple[pd.DataFrame, Loaded]:
    """Return the user's table of quantiles, and their mean as the price that is expected."""
    from pypsa_storage_ext.data.intervals import Intervals

    assert case.scenarios is not None and case.scenarios.quantiles is not None
    path = case.folder / case.scenarios.quantiles
    try:
        table = read_table(path, timezone=case.scenarios.timezone)
    except InputError as error:
        message = name_options(str(error), lambda key: f"scenarios.{key}")
        raise InputError(f"scenarios.quantiles: {message}") from None
    end = pd.Timestamp(Intervals.from_starts(table, path.name).ends[-1])
    return table, Loaded("price", table.mean(axis=1), end, "price", False, path.name)
