"""A case with everything loaded and checked, so that it runs without any file."""

from __future__ import annotations

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from pypsa_storage_ext.api import registry
from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.hookspecs import Study
from pypsa_storage_ext.data import Loaded, load, read_table
from pypsa_storage_ext.errors import InputError, explain, unknown
from pypsa_storage_ext.extension.costs import with_costs
from pypsa_storage_ext.extension.given import take_series, with_series
from pypsa_storage_ext.studies.case import Case
from pypsa_storage_ext.studies.network_file import (
    convert,
    read_network,
    with_bundled_network,
    within_snapshots,
)

_PLACEMENT_KEYS = ("bus", "market")
_MOST_YEARS = 100
_MOST_CACHED = 64

SeriesCache = dict[str, tuple[pd.Timestamp | None, pd.Timestamp | None, dict[str, Loaded]]]


@dataclass
class Inputs:
    """What a study is given.

    Attributes
    ----------
    start, end
        The period in naive UTC, the end exclusive; None if the case has no series.
    series
        The case's data, by name.
    assets
        The validated concepts, by name.
    placement
        By asset: its ``bus``, its ``market``, and the series that ``inflow`` names.
        ``series`` has the names of those for its other parameters, by device and parameter.
    options
        The study's options, validated by its own model.
    forecast_basis
        For forecast scenarios: the past prices, or the table of quantiles.
    network
        The network in the case's network file, pickled, if it names one.
    inactive
        The assets that the case switches off, which `assets` lacks.
    """

    case: Case
    start: pd.Timestamp | None
    end: pd.Timestamp | None
    series: dict[str, Loaded]
    assets: dict[str, Concept]
    placement: dict[str, dict[str, Any]]
    options: Any
    forecast_basis: pd.Series | pd.DataFrame | None = None
    variants: dict[str, Inputs] = field(default_factory=dict)
    network: bytes | None = None
    _used: set[str] = field(default_factory=set, repr=False)
    inactive: list[str] = field(default_factory=list)

    @property
    def used(self) -> list[str]:
        """The series that the study has asked for, or else all."""
        return [name for name in self.series if name in self._used or not self._used]

    @property
    def synthetic(self) -> bool:
        """Whether any series that the study has asked for, or else any at all, is generated."""
        scenarios = self.case.scenarios
        generated = bool(scenarios and scenarios.kind == "years" and scenarios.generated)
        return generated or any(self.series[name].synthetic for name in self.used)

    def need(self, name: str) -> Loaded:
        """Return a series, or say that the case lacks it."""
        if name not in self.series:
            raise InputError(
                f"the {self.case.study} study needs data.{name}: "
                f"{unknown('series', name, self.series)}"
            )
        self._used.add(name)
        return self.series[name]

    def snapshots(self, step: pd.Timedelta) -> pd.DatetimeIndex:
        """Return the starts of steps of one length that fill the period."""
        assert self.start is not None and self.end is not None
        if (self.end - self.start) % step:
            raise InputError(
                f"the period from {self.start} to {self.end} is not a whole number of steps "
                f"of {step.total_seconds() / 60:g} minutes"
            )
        return pd.date_range(self.start, self.end, freq=step, inclusive="left", name="snapshot")


def prepare(case: Case, studies: Mapping[str, Study], cache: SeriesCache | None = None) -> Inputs:
    """Check a case and load its data; cases that share a `cache` load equal data once."""
    cache = {} if cache is None else cache
    if case.study not in studies:
        raise InputError(unknown("study", case.study, studies))
    case = with_bundled_network(case)
    model = studies[case.study].options
    try:
        options = model.model_validate(case.options)
    except ValidationError as error:
        raise explain(error, model, "options") from None
    if (network := read_network(case)) is not None and case.data:
        case = within_snapshots(case, network)
    request = repr((case.data, case.start, case.end, case.default_period, case.timezone))

    def loaded() -> tuple[pd.Timestamp | None, pd.Timestamp | None, dict[str, Loaded]]:
        if request not in cache:
            if len(cache) >= _MOST_CACHED:
                del cache[next(iter(cache))]
            cache[request] = _load_series(case)
        return cache[request]

    assets, placement = {}, {}
    for name, entry in case.assets.items():
        parameters = _with_tables(entry, case.folder)
        if "concept" not in parameters:
            raise InputError(
                f"asset {name!r}: concept is required; choose from {', '.join(registry.concepts())}"
            )
        keys = [*_PLACEMENT_KEYS, *(["inflow"] if isinstance(entry.get("inflow"), str) else [])]
        placement[name] = {key: parameters.pop(key) for key in keys if key in parameters}
        concept = parameters.pop("concept")
        active = registry.pop_active(concept, name, parameters)
        if kind := registry.find_concept(concept):
            if isinstance(parameters.get("costs"), str) and "costs" not in kind.model_fields:
                parameters["costs"] = case.folder / parameters["costs"]
            parameters = with_costs(kind, name, parameters)
            hosts = ({"carrier", "capital_cost"} - kind.model_fields.keys()) & parameters.keys()
            if case.study == "system":
                placement[name] |= {key: parameters.pop(key) for key in hosts}
        named = take_series(concept, parameters, lambda value: isinstance(value, str))
        for (_, key), each in named.items():
            if each not in case.data:
                raise InputError(f"asset {name!r}: {key}: {unknown('series', each, case.data)}")
        values = {key: loaded()[2][each].values.to_numpy() for key, each in named.items()}
        assets[name] = with_series(concept, name, parameters, values)
        placement[name] |= {"series": named} if named else {}
        placement[name] |= {"parameters": parameters} if case.study == "system" else {}
        if not active:
            del assets[name], placement[name]
    start, end, series = loaded()
    inputs = Inputs(
        case, start, end, series, assets, placement, options, _forecast_basis(case, start)
    )
    inputs.inactive = [name for name in case.assets if name not in assets]
    if network is not None:
        convert(case, network)
    elif case.convert is not False and not isinstance(case.network, dict):
        raise InputError("convert needs a network")
    inputs.network = None if network is None else pickle.dumps(network)
    for name, changes in case.variants.items():
        try:
            inputs.variants[name] = prepare(
                case.updated({**changes, "variants": {}}), studies, cache
            )
        except InputError as error:
            raise InputError(f"variant {name!r}: {error}") from None
    return inputs


def _load_series(case: Case) -> tuple[pd.Timestamp | None, pd.Timestamp | None, dict[str, Loaded]]:
    start, end = (case.utc(each) if each else None for each in (case.start, case.end))
    if start is not None and end is not None:
        _check_period(start, end)

    def loaded(names: list[str]) -> dict[str, Loaded]:
        where = {"start": start, "end": end, "timezone": case.timezone, "folder": case.folder}
        return {name: load(name, case.data[name], **where) for name in names}  # type: ignore[arg-type]

    series = loaded([name for name, source in case.data.items() if source.file])
    if series:
        # Every file must cover what any covers: cutting to the overlap would hide a wrong file.
        first = min(each.values.index[0] for each in series.values())
        last = max(each.end for each in series.values())
        start, end = first if start is None else start, last if end is None else end
        short = [
            name for name, each in series.items() if each.values.index[0] > start or each.end < end
        ]
        series |= loaded(short)
    elif case.default_period and (start is None or end is None):
        first, last = (case.utc(each) for each in case.default_period)
        start, end = first if start is None else start, last if end is None else end
    if start is not None and end is not None:
        _check_period(start, end)
    series |= loaded([name for name in case.data if name not in series])
    return start, end, {name: series[name] for name in case.data}


def _check_period(start: pd.Timestamp, end: pd.Timestamp) -> None:
    if end <= start:
        raise InputError(f"the end ({end} UTC) must lie after the start ({start} UTC)")
    if end.year - start.year > _MOST_YEARS:
        raise InputError(
            f"the period from {start} to {end} is longer than the limit of {_MOST_YEARS} years"
        )


def _forecast_basis(case: Case, start: pd.Timestamp | None) -> pd.Series | pd.DataFrame | None:
    scenarios = case.scenarios
    if (
        scenarios is None
        or scenarios.kind != "forecast"
        or start is None
        or "price" not in case.data
    ):
        return None
    if scenarios.quantiles:
        return read_table(case.folder / scenarios.quantiles, timezone=case.timezone)
    first = start - pd.Timedelta(days=scenarios.history)
    try:
        return load(
            "price",
            case.data["price"],
            start=first,
            end=start,
            timezone=case.timezone,
            folder=case.folder,
        ).values
    except InputError as error:
        raise InputError(
            f"forecast scenarios need {scenarios.history} days of history before the start: {error}"
        ) from None


def _with_tables(value: Any, folder: Path) -> Any:
    """Read each ``{file: ...}`` among an asset's parameters as a table of numbers."""
    if not isinstance(value, Mapping):
        return value
    if set(value) == {"file"}:
        from pypsa_storage_ext.data.files.reader import read_numbers

        return read_numbers(folder / str(value["file"]))
    return {key: _with_tables(each, folder) for key, each in value.items()}
