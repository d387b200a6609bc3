"""Forecasts of day-ahead prices, and scenarios around them that are correlated in time."""

from __future__ import annotations

import re
from numbers import Integral, Real

import numpy as np
import pandas as pd

from pypsa_storage_ext.data.synthetic.calendar import (
    Time,
    local_time,
    numeric_series,
    period,
    steps,
    utc_index,
)
from pypsa_storage_ext.data.synthetic.noise import check_seed
from pypsa_storage_ext.errors import InputError

__all__ = ["from_history", "from_quantiles", "point_forecast"]

_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)

_WINDOW = pd.Timedelta(days=56)
_PROFILE_MEMORY_DAYS = 7
_WEEKDAY_MEMORY_DAYS = 28
# How far back a departure from the usual prices is averaged, and how long it is expected to last.
_DEPARTURES_HOURS = ((24, 60), (1, 5))

_MOST_TRIALS = 90
_FEWEST_TRIALS = 7


def from_quantiles(
    quantiles: pd.DataFrame, *, count: int, seed: int, correlation: float = 0.9
) -> pd.DataFrame:
    """Draw scenarios from quantile forecasts, joined in time by a Gaussian copula.

    Between and beyond the given levels, a price is linear in the level's normal score.

    Parameters
    ----------
    quantiles : pandas.DataFrame
        By time, two or more columns named for their level: 0.1, "q10", "p10" or "10%".
    count, seed : int
        Number of scenarios, and seed.
    correlation : float
        Of the copula between times one hour apart, from 0 to 1; `h` hours apart it is
        ``correlation ** h``. The default is assumed.

    Returns
    -------
    pandas.DataFrame
        Time (naive UTC) by scenario, all equally likely.
    """
    from scipy.special import ndtri

    random = _generator(count, seed)
    if not isinstance(correlation, Real) or not 0 <= correlation <= 1:
        raise InputError(f"correlation must be from 0 to 1, not {correlation!r}")
    table = _quantile_table(quantiles)
    scores = random.standard_normal((count, len(table))).T
    for row, kept in enumerate(correlation ** (table.index.diff()[1:] / _HOUR), start=1):
        scores[row] = kept * scores[row - 1] + np.sqrt(1 - kept**2) * scores[row]
    values = _at_scores(table.to_numpy(), ndtri(table.columns.to_numpy()), scores)
    return _scenarios(values, table.index)


def from_history(
    history: pd.Series, start: Time, end: Time, *, timezone: str, count: int, seed: int
) -> pd.DataFrame:
    """Draw scenarios from past prices, using nothing from `start` on.

    `point_forecast` is tried on up to 90 past days, as far ahead as now. Its errors give
    each step's distribution around the forecast, and the correlation of a Gaussian copula.

    Parameters
    ----------
    history : pandas.Series
        Prices by time: at least eight days more than from their end to `end`.
    start, end : datetime-like
        Naive UTC; `end` is exclusive.
    timezone : str
        The clock of the daily and weekly pattern.
    count, seed : int
        Number of scenarios, and seed.

    Returns
    -------
    pandas.DataFrame
        Time (naive UTC, at the step of `history`) by scenario, all equally likely.
    """
    from scipy.special import ndtri

    random = _generator(count, seed)
    past = _before(history, period(start, end)[0])
    index = steps(start, end, _step(past.index))
    errors = _past_errors(past, index, timezone)
    trials = errors.shape[1]
    knots = ndtri((np.arange(trials) + 0.5) / trials)
    normal = knots[errors.argsort(axis=1, kind="stable").argsort(axis=1)]
    # Random mixtures of the past errors' scores have just the correlation of those scores.
    scores = normal @ random.standard_normal((count, trials)).T / np.linalg.norm(knots)
    spread = np.sort(errors, axis=1) - np.median(errors, axis=1, keepdims=True)
    # The slope between the two most extreme errors is too erratic to extend.
    drawn = _at_scores(spread, knots, scores.clip(knots[0], knots[-1]))
    return _scenarios(_forecast(past, index, timezone)[:, None] + drawn, index)


def point_forecast(history: pd.Series, index: pd.DatetimeIndex, timezone: str) -> pd.Series:
    """Forecast prices at `index` from the part of `history` that lies before it.

    The forecast is the daily profile of the last eight weeks, with recent days weighing
    most and offsets for Saturdays and Sundays, plus the latest departure from that profile,
    which fades. A time of day that `history` lacks gets its mean, so one price is enough.
    """
    times = utc_index(index, "the forecast")
    if times.empty:
        return pd.Series(index=index, dtype=float)
    past = _before(history, times.min())
    return pd.Series(_forecast(past, times, timezone), index, name=history.name)


def _forecast(past: pd.Series, times: pd.DatetimeIndex, timezone: str) -> np.ndarray:
    last = past.index[-1]
    past = past.iloc[past.index.searchsorted(last - _WINDOW, side="right") :]
    known = slice(len(past))
    width = _step(past.index)
    if len(times) > 2:
        width = max(width, min(_step(times), _HOUR))
    both = past.index.append(times)
    local = local_time(both, timezone)
    slot = ((local - local.normalize()) // width).to_numpy()
    kind = np.maximum(local.day_of_week.to_numpy() - 4, 0)
    hours = ((both - last) / _HOUR).to_numpy()
    values = past.to_numpy()

    def mean_by(group: np.ndarray, of: np.ndarray, memory_days: float) -> np.ndarray:
        weights = np.exp(hours[known] / (24 * memory_days))
        total = np.bincount(group[known], weights, group.max() + 1)
        summed = np.bincount(group[known], weights * of, group.max() + 1)
        return (summed / np.where(total > 0, total, 1))[group]

    usual = np.full(len(both), values.mean())
    usual += mean_by(slot, values - usual[known], _WEEKDAY_MEMORY_DAYS)
    usual += mean_by(3 * slot + kind, values - usual[known], _WEEKDAY_MEMORY_DAYS)
    usual += mean_by(slot, values - usual[known], _PROFILE_MEMORY_DAYS)
    for span, lasting in _DEPARTURES_HOURS:
        departure = (values - usual[known])[hours[known] > -span].mean()
        usual += departure * np.exp(-np.maximum(hours, 0) / lasting)
    return usual[len(past) :]


def _past_errors(past: pd.Series, index: pd.DatetimeIndex, timezone: str) -> np.ndarray:
    """Return the errors, step by trial, of the same forecast made whole days earlier."""
    last = past.index[-1]
    ahead = -((last - index[-1]) // _DAY)
    errors = []
    for days in range(ahead, ahead + _MOST_TRIALS):
        then, times = past[: last - days * _DAY], index - days * _DAY
        real = past.reindex(times).to_numpy()
        if len(then) * _step(past.index) >= _DAY and not np.isnan(real).any():
            errors.append(real - _forecast(then, times, timezone))
    if len(errors) < _FEWEST_TRIALS:
        raise InputError(
            f"scenarios up to {index[-1]} need {ahead + _FEWEST_TRIALS} days of history without "
            f"gaps; the history before {index[0]} runs from {past.index[0]} to {last}"
        )
    return np.column_stack(errors)


def _before(history: pd.Series, time: pd.Timestamp) -> pd.Series:
    if isinstance(history, pd.Series):
        history = history[utc_index(history.index, "the history") < time]
    past = numeric_series(history, "the history")
    if past.empty:
        raise InputError(f"a forecast needs history, and there is none before {time}")
    return past


def _step(index: pd.DatetimeIndex) -> pd.Timedelta:
    """Return the latest step of `index`, as markets shorten theirs over the years."""
    gaps = np.diff(np.unique(index[-9:].to_numpy()))
    return pd.Timedelta(gaps.min()) if len(gaps) else _HOUR


def _quantile_table(quantiles: pd.DataFrame) -> pd.DataFrame:
    """Return `quantiles`, checked, by rising time and rising level."""
    if not isinstance(quantiles, pd.DataFrame) or quantiles.shape[1] < 2 or quantiles.empty:
        raise InputError("quantiles must be a DataFrame with at least one time and two levels")
    index = utc_index(quantiles.index, "the table of quantiles")
    if index.has_duplicates:
        raise InputError(f"quantiles: {index[index.duplicated()][0]} is given twice")
    levels = pd.Index([_level(name) for name in quantiles.columns])
    if levels.has_duplicates:
        raise InputError(f"quantiles: level {levels[levels.duplicated()][0]:g} is given twice")
    table = quantiles.set_axis(index).set_axis(levels, axis=1).sort_index().sort_index(axis=1)
    table = table.apply(pd.to_numeric, errors="coerce").astype(float)
    for fault, found in (
        ("is not a number", ~np.isfinite(table)),
        ("is below the level before it", table.diff(axis=1) < 0),
    ):
        if found.any(axis=None):
            time, level = found.stack().idxmax()
            raise InputError(f"quantiles: level {level:g} {fault} at {time}")
    return table


def _level(name: object) -> float:
    match = re.fullmatch(r"([qp]_?)?(\d*\.?\d+)\s*(%)?", str(name).strip().lower())
    if match:
        prefix, number, percent = match.groups()
        in_percent = percent or (prefix and float(number) >= 1)
        level = float(number) / 100 if in_percent else float(number)
        if 0 < level < 1:
            return level
    raise InputError(
        f"quantiles: column {name!r} must name a level above 0 and below 1, such as 0.1 or 'q10'"
    )


def _at_scores(values: np.ndarray, knots: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Interpolate each row of `values`, given at `knots`, at that row of `scores`."""
    left = (np.searchsorted(knots, scores) - 1).clip(0, len(knots) - 2)
    low, high = (np.take_along_axis(values, each, axis=1) for each in (left, left + 1))
    return low + (high - low) * (scores - knots[left]) / np.diff(knots)[left]


def _generator(count: int, seed: int) -> np.random.Generator:
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(f"count must be a whole number, 1 or more, not {count!r}")
    check_seed(seed)
    return np.random.default_rng(seed)


def _scenarios(values: np.ndarray, index: pd.DatetimeIndex) -> pd.DataFrame:
    return pd.DataFrame(values, index.rename("time")).rename_axis(columns="scenario")
