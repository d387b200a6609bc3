"""Splitting a case's period and series into scenarios."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.data.units import ENERGY_PRICE
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.physics.operation import Horizon
from pypsa_storage_ext.studies.case import Scenarios
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.series_units import check_unit


@dataclass
class Timeline:
    """A case's steps and scenarios.

    Attributes
    ----------
    positions
        By scenario and step, the place in `steps`, which span the whole period.
    prices
        By scenario's position, day-ahead prices that replace those of the case.
    """

    inputs: Inputs
    horizon: Horizon
    steps: pd.DatetimeIndex
    positions: Array
    prices: dict[int, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def times(self) -> Array:
        """The real time of each step, by scenario."""
        return self.steps.to_numpy()[self.positions]

    def values(self, source: float | str, unit: str | None = None, use: str = "") -> Array:
        """Return a number, or the series that it names, by scenario and step.

        A series that states another unit than the `unit` which its `use` needs is refused.
        """
        if not isinstance(source, str):
            return np.full(self.horizon.shape, float(source))
        if source == "price" and len(self.prices) == len(self.positions):
            return np.array(list(self.prices.values()))
        if unit is not None:
            check_unit(self.inputs, source, unit, use)
        values = self.table(source)
        if values.ndim > 2:
            raise InputError(f"data.{source} has several columns, where one series is needed")
        if source == "price":
            for scenario, price in self.prices.items():
                values[scenario] = price
        return values

    def table(self, name: str) -> Array:
        """Return a series, or a table with its columns last, by scenario and step."""
        aligned = self.inputs.need(name).on(self.steps, end=self.inputs.end)
        return aligned.to_numpy(float)[self.positions]


def make_timeline(inputs: Inputs, step: pd.Timedelta) -> Timeline:
    """Return the scenarios of a case, in steps of one length."""
    steps, wanted = inputs.snapshots(step), inputs.case.scenarios
    positions = np.arange(len(steps))[None]
    names: list[Any] = [None]
    prices: dict[int, Array] = {}
    notes = []
    if wanted and wanted.kind == "years":
        names, positions = calendar_years(steps, inputs.start, inputs.end, inputs.case.timezone)
        if positions.size < len(steps):
            notes.append(
                "29 February is left out of leap years, so that all years are equally long."
            )
        prices = dict(enumerate(_generated(inputs, wanted, steps[positions[0]], step), len(names)))
        positions = positions[np.arange(len(names) + wanted.generated) % len(names)]
        names += [f"generated {number + 1}" for number in range(wanted.generated)]
    elif wanted:
        drawn = (
            _forecasts(inputs, wanted, steps)
            if wanted.kind == "forecast"
            else _named(inputs, wanted, steps)
        )
        names, prices = list(drawn), dict(enumerate(drawn.values()))
        positions = positions.repeat(len(names), axis=0)
    hours = np.full(positions.shape[1], step / pd.Timedelta(hours=1))
    horizon = Horizon(steps[positions[0]], hours, hours, names, probabilities_of(wanted, names))
    return Timeline(inputs, horizon, steps, positions, prices, notes)


def calendar_years(
    steps: pd.DatetimeIndex, start: Any, end: Any, zone: str
) -> tuple[list[Any], Array]:
    """Return the years from `start` to `end`, and the positions of their steps but 29 February."""
    clock = steps.tz_localize("UTC").tz_convert(zone)
    for edge in (start, end):
        local = pd.Timestamp(edge).tz_localize("UTC").tz_convert(zone)
        if local != local.normalize() or not local.is_year_start:
            raise InputError(
                "scenarios: years needs whole calendar years, but the period has an end at "
                f"{local:%Y-%m-%d %H:%M} "
                f"({zone}); set start, end or timezone"
            )
    kept = np.flatnonzero(~((clock.month == 2) & (clock.day == 29)))
    years = [str(year) for year in clock.year.unique()]
    if len(kept) % len(years):
        raise InputError("scenarios: years needs a step that divides a day")
    return years, kept.reshape(len(years), -1)


def _generated(
    inputs: Inputs, wanted: Scenarios, first_year: pd.DatetimeIndex, step: pd.Timedelta
) -> list[Array]:
    if not wanted.generated:
        return []
    from pypsa_storage_ext.data.synthetic import fit

    model = fit(
        inputs.need("price").on(inputs.snapshots(pd.Timedelta(hours=1))), inputs.case.timezone
    )
    drawn = (
        model.sample(first_year[0], first_year[-1] + step, wanted.seed + 1 + i)
        for i in range(wanted.generated)
    )
    return [_on(each, first_year, step) for each in drawn]


def _on(values: pd.Series, steps: pd.DatetimeIndex, step: pd.Timedelta) -> Array:
    """Hold over shorter steps, and average over longer ones."""
    return values.resample(step, origin=steps[0]).mean().reindex(steps).ffill().to_numpy()


def _forecasts(inputs: Inputs, wanted: Scenarios, steps: pd.DatetimeIndex) -> dict[str, Array]:
    from pypsa_storage_ext.data import forecast

    check_unit(inputs, "price", ENERGY_PRICE, "a forecast")
    basis, how = inputs.forecast_basis, {"count": wanted.count, "seed": wanted.seed}
    assert inputs.start is not None and inputs.end is not None and basis is not None
    if isinstance(basis, pd.DataFrame):
        last = basis.index[-1] + (
            basis.index[-1] - basis.index[-2] if len(basis) > 1 else inputs.end - inputs.start
        )
        if basis.index[0] > inputs.start or last < inputs.end:
            raise InputError(
                f"scenarios.quantiles runs from {basis.index[0]} to {last}, so does not cover "
                "the period"
            )
        drawn = forecast.from_quantiles(basis, **how)
    else:
        drawn = forecast.from_history(
            basis, inputs.start, inputs.end, timezone=inputs.case.timezone, **how
        )
    step = (inputs.end - inputs.start) / len(steps)
    return {
        f"forecast {number}": _on(drawn[name], steps, step) for number, name in enumerate(drawn, 1)
    }


def _named(inputs: Inputs, wanted: Scenarios, steps: pd.DatetimeIndex) -> dict[str, Array]:
    if not wanted.prices:
        raise InputError("scenarios.prices must name each scenario's series")
    for name, entry in wanted.prices.items():
        check_unit(inputs, entry, ENERGY_PRICE, f"scenario {name!r}")
    return {
        name: inputs.need(entry).on(steps, end=inputs.end).to_numpy(float)
        for name, entry in wanted.prices.items()
    }


def probabilities_of(wanted: Scenarios | None, names: list[Any]) -> Array:
    """Return the scenarios' probabilities, which are equal unless they are given."""
    given = wanted.probabilities if wanted else None
    if given is None:
        return np.full(len(names), 1 / len(names))
    if len(given) != len(names) or (isinstance(given, dict) and set(given) != set(names)):
        raise InputError(f"scenarios.probabilities needs one value for each of {', '.join(names)}")
    values = np.array([given[name] for name in names] if isinstance(given, dict) else given)
    if (values < 0).any():
        raise InputError(f"scenarios.probabilities: that of {names[values.argmin()]} is negative")
    if abs(values.sum() - 1) > 1e-6:
        raise InputError(f"scenarios.probabilities add up to {values.sum():g}, not to 1")
    return values / values.sum()
