"""Loading a case's series over one period."""

from __future__ import annotations

from collections import UserDict
from typing import NamedTuple

import pandas as pd

from pypsa_storage_ext.data import Loaded, load
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.studies import forecast_basis
from pypsa_storage_ext.studies.case import Case

_MOST_YEARS = 100
_MOST_CACHED = 64


class SeriesByName(UserDict[str, Loaded]):
    """A case's series, which remember the names that were asked for."""

    def __init__(self, series: dict[str, Loaded]) -> None:
        super().__init__(series)
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Loaded:
        found = self.data[name]
        self.read.add(name)
        return found


class CaseSeries(NamedTuple):
    """The period, the series in it, and what forecasts are drawn from."""

    start: pd.Timestamp | None
    end: pd.Timestamp | None
    series: dict[str, Loaded]
    forecast_basis: pd.Series | pd.DataFrame | None


SeriesCache = dict[str, CaseSeries]


def load_series(case: Case, cache: SeriesCache) -> CaseSeries:
    """Load a case's data, unless an equal request has left them in `cache`."""
    request = repr(
        (case.data, case.start, case.end, case.default_period, case.timezone, case.scenarios)
    )
    if request not in cache:
        if len(cache) >= _MOST_CACHED:
            del cache[next(iter(cache))]
        cache[request] = _load(case)
    return cache[request]


def _load(case: Case) -> CaseSeries:
    start, end = (case.utc(each) if each else None for each in (case.start, case.end))
    if start is not None and end is not None:
        _check_period(start, end)
    known = [name for name in case.data if not forecast_basis.is_foreseen(case, name)]

    def loaded(names: list[str]) -> dict[str, Loaded]:
        where = {"start": start, "end": end, "timezone": case.timezone, "folder": case.folder}
        return {name: load(name, case.data[name], **where) for name in names}  # type: ignore[arg-type]

    series = loaded([name for name in known if case.data[name].file])
    basis: pd.Series | pd.DataFrame | None = None
    if case.scenarios and case.scenarios.quantiles:
        basis, expected = forecast_basis.from_quantiles(case)
        series |= {} if "price" in case.data else {"price": expected}
    if series:
        # Every file must cover what any covers: cutting to the overlap would hide a wrong file.
        first = min(each.values.index[0] for each in series.values())
        last = max(each.end for each in series.values())
        start, end = first if start is None else start, last if end is None else end
        short = [
            name for name, each in series.items() if each.values.index[0] > start or each.end < end
        ]
        series |= loaded([name for name in short if name in known])
    elif case.default_period and (start is None or end is None):
        first, last = (case.utc(each) for each in case.default_period)
        start, end = first if start is None else start, last if end is None else end
    if start is not None and end is not None:
        _check_period(start, end)
    series |= loaded([name for name in known if name not in series])
    if len(known) < len(case.data):
        if start is None or end is None:
            raise InputError("forecast scenarios need the start and end of the period to foresee")
        basis, series["price"] = forecast_basis.from_history(case, start, end)
    return CaseSeries(start, end, {name: series[name] for name in case.data} | series, basis)


def _check_period(start: pd.Timestamp, end: pd.Timestamp) -> None:
    if end <= start:
        raise InputError(f"the end ({end} UTC) must lie after the start ({start} UTC)")
    if end.year - start.year > _MOST_YEARS:
        raise InputError(
            f"the period from {start} to {end} is longer than the limit of {_MOST_YEARS} years"
        )
