"""A case with everything loaded and checked, so that it runs without any file."""

from __future__ import annotations

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd
from pydantic import ValidationError

from pypsa_storage_ext.api import registry
from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.hookspecs import Study
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.data import Loaded
from pypsa_storage_ext.data.files.named_rows import in_folder
from pypsa_storage_ext.errors import InputError, explain, unknown
from pypsa_storage_ext.network.editing.costs import with_costs
from pypsa_storage_ext.network.editing.given import take_series, with_series
from pypsa_storage_ext.network.editing.tables import with_curves
from pypsa_storage_ext.studies import usage
from pypsa_storage_ext.studies.case import Case, with_bundled_network
from pypsa_storage_ext.studies.case_series import SeriesByName, SeriesCache, load_series
from pypsa_storage_ext.studies.network_file import convert, read_network, within_snapshots

_PLACEMENT_KEYS = ("bus", "market")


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
    series: SeriesByName
    assets: dict[str, Concept]
    placement: dict[str, dict[str, Any]]
    options: Any
    forecast_basis: pd.Series | pd.DataFrame | None = None
    variants: dict[str, Inputs] = field(default_factory=dict)
    network: bytes | None = None
    inactive: list[str] = field(default_factory=list)

    @property
    def used(self) -> list[str]:
        """The case's series that the study has asked for; before it has run, all of them."""
        read = self.series.read
        return [name for name in self.case.data if name in read or not read]

    @property
    def synthetic(self) -> bool:
        """Whether any series that the study has asked for, or else any at all, is generated."""
        scenarios = self.case.scenarios
        generated = bool(scenarios and scenarios.kind == "years" and scenarios.generated)
        return generated or any(self.series.data[name].synthetic for name in self.used)

    def need(self, name: str) -> Loaded:
        """Return a series, or say that the case lacks it."""
        if name not in self.series:
            raise InputError(
                f"the {self.case.study} study needs data.{name}: "
                f"{unknown('series', name, self.series)}"
            )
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
    run, variants = _checked(case, studies), {}
    for name, changes in run.case.variants.items():
        with usage.in_variant(name):
            variants[name] = _checked(run.case.updated({**changes, "variants": {}}), studies)
    wanted = {name: (each.case, each.series) for name, each in variants.items()}
    usage.refuse_unused((run.case, run.series), wanted, studies)
    inputs = _loaded(run, cache)
    for name, variant in variants.items():
        with usage.in_variant(name):
            inputs.variants[name] = _loaded(variant, cache)
    return inputs


class _Checked(NamedTuple):
    """A case before any file is read, with the names of the series that its run may read."""

    case: Case
    study: Study
    options: Any
    series: set[str]


def _checked(case: Case, studies: Mapping[str, Study]) -> _Checked:
    if case.study not in studies:
        raise InputError(unknown("study", case.study, studies))
    usage.check_keys(case, studies)
    case, study = with_bundled_network(case), studies[case.study]
    try:
        options = study.options.model_validate(case.options)
    except ValidationError as error:
        raise explain(error, study.options, "options") from None
    return _Checked(case, study, options, usage.wanted_series(case, study, options))


def _loaded(run: _Checked, cache: SeriesCache) -> Inputs:
    case, study, options, wanted = run
    usage.check_mixing(case, wanted)
    if hasattr(options, "read_files"):
        options.read_files(case.folder)
    if (network := read_network(case)) is not None and case.data:
        case = within_snapshots(case, network)
    assets, placement = {}, {}
    for name, entry in case.assets.items():
        if found := _asset(case, name, entry, study, cache):
            assets[name], placement[name] = found
    start, end, series, basis = load_series(case, cache)
    inputs = Inputs(case, start, end, SeriesByName(series), assets, placement, options, basis)
    inputs.inactive = [name for name in case.assets if name not in assets]
    if network is not None:
        convert(case, network)
    elif case.convert is not False and not isinstance(case.network, dict):
        raise InputError("convert needs a network")
    inputs.network = None if network is None else pickle.dumps(network)
    return inputs


def _asset(
    case: Case, name: str, entry: Mapping[str, Any], study: Study, cache: SeriesCache
) -> tuple[Concept, dict[str, Any]] | None:
    """Return an asset and its placement, or None if it is switched off."""
    parameters = dict(entry)
    if "concept" not in parameters:
        raise InputError(
            f"asset {name!r}: concept is required; choose from {', '.join(registry.concepts())}"
        )
    keys = [*_PLACEMENT_KEYS, *(["inflow"] if isinstance(entry.get("inflow"), str) else [])]
    placement = {key: parameters.pop(key) for key in keys if key in parameters}
    concept = parameters.pop("concept")
    active = registry.pop_active(concept, name, parameters)
    rate = {} if case.discount_rate is None else {"discount_rate": case.discount_rate}
    if kind := registry.find_concept(concept):
        parameters = with_curves(parameters, kind, case.folder, f"asset {name!r}")
        if "costs" in parameters and "costs" not in kind.model_fields:
            parameters["costs"] = in_folder(parameters["costs"], case.folder)
        parameters = with_costs(kind, name, (rate if issubclass(kind, Plant) else {}) | parameters)
        hosts = ({"carrier", "capital_cost"} - kind.model_fields.keys()) & parameters.keys()
        if study.has_network:
            placement |= {key: parameters.pop(key) for key in sorted(hosts)}
    named = take_series(concept, parameters, lambda value: isinstance(value, str))
    for (_, key), each in named.items():
        if each not in case.data:
            raise InputError(f"asset {name!r}: {key}: {unknown('series', each, case.data)}")
    values = {
        key: load_series(case, cache).series[each].values.to_numpy() for key, each in named.items()
    }
    asset = with_series(concept, name, parameters, values)
    if rate and not isinstance(asset, Plant):
        parameters = _for_each_device(asset, parameters, rate)
        asset = with_series(concept, name, parameters, values)
    placement |= {"series": dict(sorted(named.items()))} if named else {}
    placement |= {"parameters": parameters} if study.has_network else {}
    return (asset, placement) if active else None


def _for_each_device(
    asset: Concept, parameters: dict[str, Any], defaults: dict[str, Any]
) -> dict[str, Any]:
    """Add values to the parameters of each device that does not give them."""
    devices = {}
    for key, plant in asset.devices().items():
        if key in parameters:
            devices[key] = defaults | parameters[key]
        else:  # Keys given for a device take the place of the concept's own default for it.
            is_default = plant == type(asset).model_fields[key].default
            devices[key] = (plant.model_dump(exclude_unset=True) if is_default else {}) | defaults
    return parameters | devices
