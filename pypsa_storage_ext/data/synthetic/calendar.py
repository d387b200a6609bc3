"""Time for the generators: periods, and the daily, weekly and yearly shape."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from pypsa_storage_ext.data.options import time_zone
from pypsa_storage_ext.errors import InputError

Time = str | date | np.datetime64

_EPOCH = pd.Timestamp("1970-01-01")
_MOST_STEPS = 50_000_000
_YEAR_DAYS = 365.2425


class Shape(BaseModel):
    """Fourier coefficients in local time; each list runs cos 1, sin 1, cos 2, sin 2, ..."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    daily: tuple[float, ...] = Field(default=(), description="Over the day.")
    yearly: tuple[float, ...] = Field(default=(), description="Over the year.")
    saturday: tuple[float, ...] = Field(default=(), description="An offset, then over the day.")
    sunday: tuple[float, ...] = Field(default=(), description="An offset, then over the day.")
    winter: tuple[float, ...] = Field(default=(), description="Daily, times the yearly cosine.")
    spring: tuple[float, ...] = Field(default=(), description="Daily, times the yearly sine.")

    def at(self, index: pd.DatetimeIndex, timezone: str) -> np.ndarray:
        """Return the shape at the naive UTC times `index`."""
        parts = {name: values for name, values in self if values}
        columns = regressors(index, timezone, {name: len(each) for name, each in parts.items()})
        total = np.zeros(len(index))
        # Not a matrix product, whose rounding depends on the length of the period.
        for name, values in parts.items():
            for value, column in zip(values, columns[name], strict=True):
                total += value * column
        return total


class Sun(BaseModel):
    """The place whose daylight scales a series."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)

    def height(self, index: pd.DatetimeIndex) -> np.ndarray:
        """Return the sine of the sun's elevation, 0 at night (Cooper's declination)."""
        days = _days(index)
        declination = np.radians(23.45) * np.sin(2 * np.pi * (days - 80) / _YEAR_DAYS)
        hour_angle = 2 * np.pi * (days - 0.5) + np.radians(self.longitude)
        latitude = np.radians(self.latitude)
        height = np.sin(latitude) * np.sin(declination)
        height += np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
        return np.maximum(height, 0.0)


def regressors(
    index: pd.DatetimeIndex, timezone: str, sizes: Mapping[str, int]
) -> dict[str, list[np.ndarray]]:
    """Return the columns that the coefficients of `Shape` multiply, `sizes` of each part."""
    if not sizes:
        return {}
    local = local_time(index, timezone)
    days = _days(local)
    day = _waves(days % 1, max(sizes.values()))
    year = _waves(days / _YEAR_DAYS, max(2, sizes.get("yearly", 0)))
    weekday = local.day_of_week.to_numpy()
    parts = {
        "daily": (1.0, day),
        "yearly": (1.0, year),
        "saturday": (weekday == 5, [np.ones(len(days)), *day]),
        "sunday": (weekday == 6, [np.ones(len(days)), *day]),
        "winter": (year[0], day),
        "spring": (year[1], day),
    }
    return {
        name: [parts[name][0] * wave for wave in parts[name][1][:size]]
        for name, size in sizes.items()
    }


def local_time(index: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """Return what clocks in `timezone` show at the naive UTC times `index`."""
    return index.tz_localize("UTC").tz_convert(time_zone(str(timezone))).tz_localize(None)


def period(start: Time, end: Time) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return `start` and `end` in naive UTC."""
    first, last = _utc(start, "start"), _utc(end, "end")
    if last <= first:
        raise InputError(f"end ({last}) must be after start ({first})")
    return first, last


def steps(start: Time, end: Time, step: pd.Timedelta) -> pd.DatetimeIndex:
    """Return the starts of the whole steps that cover `start` up to `end`."""
    first, last = period(start, end)
    if (last - first) / step > _MOST_STEPS:
        raise InputError(f"{first} to {last} is over {_MOST_STEPS:,} steps; take it in parts")
    first = first.floor(step)
    return pd.date_range(first, periods=-((first - last) // step), freq=step, name="time")


def step_number(time: pd.Timestamp, step: pd.Timedelta) -> int:
    """Count the steps from 1970 to `time`."""
    return int((time - _EPOCH) // step)


def utc_index(index: Any, what: str) -> pd.DatetimeIndex:
    """Return `index` in naive UTC, having checked that it holds times."""
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        raise InputError(f"{what} needs an index of times, with none missing")
    return index.tz_convert(None) if index.tz else index


def numeric_series(series: pd.Series, what: str) -> pd.Series:
    """Return `series` as floats in rising naive UTC, without its missing values."""
    if not isinstance(series, pd.Series):
        raise InputError(f"{what} must be a pandas Series, not {type(series).__name__}")
    index = utc_index(series.index, what)
    try:
        series = series.astype(float).set_axis(index).dropna().sort_index()
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers: {error}") from None
    if series.index.has_duplicates:
        raise InputError(f"{what} has {series.index[series.index.duplicated()][0]} twice")
    if np.isinf(series).any():
        raise InputError(f"{what} is infinite at {np.isinf(series).idxmax()}")
    return series


def _utc(value: Time, what: str) -> pd.Timestamp:
    try:
        time = pd.Timestamp(value) if isinstance(value, Time) else pd.NaT
    except ValueError:
        time = pd.NaT
    if pd.isna(time):
        raise InputError(f"{what} must be a time such as '2016-01-01', not {value!r}")
    return time.tz_convert(None) if time.tz else time


def _days(index: pd.DatetimeIndex) -> np.ndarray:
    return index.as_unit("s").asi8 / 86400


def _waves(turns: np.ndarray, count: int) -> list[np.ndarray]:
    return [(np.cos, np.sin)[k % 2](2 * np.pi * (k // 2 + 1) * turns) for k in range(count)]
