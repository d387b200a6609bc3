"""A lake's water values from years of inflow, and a run that follows them without foresight."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from pypsa_storage_ext import Course, EndValue, InputError
from pypsa_storage_ext.studies import Array

from .lakes import FLOW_HOUR
from .loading import upper_hull
from .plant import Cascade
from .replay import columns_of
from .stochastic import Stages, solve_stages

WEEKS = 52
"""They count from 1 January, and the last takes the year's odd days."""

_BLOCKS = 24
_UNUSED = {
    "river": (
        "pumps",
        "gates",
        "reaches",
        "cyclic",
        "end_value",
        "connection",
        "grid_fees",
        "lifetime",
        "build_year",
    ),
    "lake": (
        "level_min",
        "level_max",
        "level_final",
        "end_value",
        "overflow",
        "spill_max",
        "inflow",
    ),
    "station": ("release_min", "release_max", "flow_max_extendable", "bus"),
}


class WaterPolicy:
    """What the water of one lake is worth in each week and at each level, under uncertain inflow.

    Each week's inflow is that of any of the years given, all equally likely, whatever the week
    before brought. The years repeat without end, and the plant does not move the prices.

    Parameters
    ----------
    inflow
        The m3/s into the lake, over at least one whole year, in steps of at most a week.
    price
        The EUR/MWh over at least one whole year. A week's prices are those of all its years.
    levels
        How many volumes the values are worked out for.
    discount_rate
        By year.
    **river
        The parameters of a ``cascade`` with one lake and one station.
    """

    def __init__(
        self,
        inflow: pd.Series,
        price: pd.Series,
        *,
        levels: int = 51,
        discount_rate: float = 0.0,
        **river: Any,
    ) -> None:
        self.plant = _one_lake(river)
        (self._lake,) = self.plant.river.lakes.values()
        (self._loading,) = self.plant.river.loadings.values()
        is_share = isinstance(discount_rate, int | float) and 0 <= discount_rate < 1
        if not (isinstance(levels, int) and levels >= 2 and is_share):
            raise InputError("levels must be a whole number from 2, and discount_rate a share")
        lake = self._lake
        self._middle = float(self._head(np.array(lake.volume / 2)))
        everything = np.arange(len(self._loading.state))
        flows, power, possible = (
            x[0] for x in self._loading.at(np.array([self._middle]), everything)
        )
        hull = everything[possible][upper_hull(flows[possible].sum(axis=1), power[possible])]
        self._flows, self._running = flows[hull], self._loading.running[hull]
        self._widths = np.diff(self._flows.sum(axis=1))
        self._rates = np.diff(power[hull]) / self._widths

        water = lake.given.inflow_scale * _weekly_water(_checked(inflow, "inflow"))
        release, earns = self._weekly_blocks(_checked(price, "price"))
        self.stages = Stages(
            *(np.linspace(0, lake.volume, levels), water, release[:, None], earns[:, None]),
            discount=(1 + discount_rate) ** (-1 / WEEKS),
            head_factor=self._head_factor,
        )
        self._values = solve_stages(self.stages, repeat=True)

    def _head(self, volume: Array) -> Array:
        return self._loading.machine.head(lambda lake: lake.level(volume))

    def _head_factor(self, before: Array, after: Array) -> Array:
        return (self._head(before) + self._head(after)) / 2 / self._middle

    def _blocks(self, price: Array, hours: Array) -> tuple[Array, Array]:
        """Return by step and chord the flow-hours that it takes, and the EUR for each."""
        return np.outer(hours, self._widths), np.outer(price, self._rates)

    def _weekly_blocks(self, price: pd.Series) -> Array:
        """Return each week's blocks, from the dearest down, merged into a few of one width."""
        weeks, hours, found = _weeks(price.index), _hours(price.index), []
        for week in range(WEEKS):
            if not (own := weeks == week).any():
                raise InputError(f"price must cover a whole year, but lacks week {week + 1}")
            share = _week_hours(week) / hours[own].sum()
            release, earns = map(np.ravel, self._blocks(price.to_numpy()[own], hours[own] * share))
            order = np.argsort(-earns)
            water, gain = (
                np.append(0, np.cumsum(x[order])) for x in (release, release * earns.clip(0))
            )
            edges = np.linspace(0, water[-1], _BLOCKS + 1)
            found.append((np.diff(edges), np.diff(np.interp(edges, water, gain)) / np.diff(edges)))
        return np.array(found).swapaxes(0, 1)

    @property
    def water_values(self) -> pd.DataFrame:
        """The EUR/m3 at the start of each week, from each level, a share, up to the next."""
        volumes = self.stages.volumes
        return pd.DataFrame(
            np.diff(self._values[:-1]) / np.diff(volumes) / FLOW_HOUR,
            pd.RangeIndex(1, WEEKS + 1, name="week"),
            pd.Index((volumes[:-1] / volumes[-1]).round(12), name="level"),
        )

    def end_value(self, time: Any) -> EndValue:
        """Return the lake's ``end_value`` for a solve that ends at `time`.

        A higher head can make water worth more in a fuller lake, so it is the concave hull.
        """
        if (times := pd.to_datetime([time], errors="coerce")).hasnans:
            raise InputError(f"end_value needs a time, not {time!r}")
        week = int(_weeks(times)[0])
        volumes, values = self.stages.volumes, self._values[week]
        hull = upper_hull(volumes, values)
        slopes = np.diff(np.interp(volumes, volumes[hull], values[hull])) / np.diff(volumes)
        falling = np.minimum.accumulate(np.append(slopes, slopes[-1])) / FLOW_HOUR
        return EndValue(level=tuple(volumes / volumes[-1]), value=tuple(falling))

    def follow(self, inflow: pd.Series, price: pd.Series) -> pd.DataFrame:
        """Run the plant week by week on its true physics; each week sees only itself.

        Returns
        -------
        pandas.DataFrame
            By step of `price`, the columns of a cascade's schedule, with ``p`` in MW and
            ``revenue`` in EUR.
        """
        price, inflow = _checked(price, "price"), _checked(inflow, "inflow")
        if (price.index.tz is None) != (inflow.index.tz is None):
            raise InputError("inflow and price must both have a time zone, or neither")
        hours, lake = _hours(price.index), self._lake
        edges = np.append(0, np.cumsum(hours))
        first = (inflow.index[0] - price.index[0]) / pd.Timedelta("1h")
        known, lengths = inflow.to_numpy(), _hours(inflow.index)
        if first > 0 or first + lengths.sum() < edges[-1] - 1e-6:
            raise InputError("inflow must cover all steps of price")
        times, water = (np.append(0, np.cumsum(each)) for each in (lengths, known * lengths))
        flows = np.diff(np.interp(edges - first, times, water)) / hours
        parts: list[pd.DataFrame] = []
        earlier: dict[str, Array] | None = None
        for week, own in _runs(_weeks(price.index)):
            series = {f"reservoirs.{lake.name}.inflow": flows[own]}
            last = None if earlier is None else np.ones(1)
            course = Course(price.index[own], hours[own], hours[own], series, earlier, last)
            followed = self.plant.follow(course, self._plan(course, week, price.to_numpy()[own]))
            earlier = {key: values[-1:] for key, values in followed.plan.items()}
            parts.append(pd.DataFrame(followed.plan | {"p": followed.power[""]}, course.times))
        table = pd.concat(parts)
        return table.assign(revenue=table["p"] * price * hours)

    def _plan(self, course: Course, week: int, price: Array) -> dict[str, Array]:
        """Return the flows that put the week's best release into its dearest steps."""
        given, lake, machine = self.plant.conditions(course), self._lake, self._loading.machine
        release, earns = self._blocks(price, course.hours)
        volume, inflow = given.start(lake, {}), float(given.inflows[lake.name] @ course.hours)
        later, blocks = self._values[week + 1], (release.ravel(), earns.ravel())
        released = self.stages.decide(later, np.array([volume]), inflow, *blocks)[2][0]
        order, used = np.argsort(-earns.ravel(), kind="stable"), np.zeros(release.size)
        used[order] = (1 + (released - np.cumsum(blocks[0][order])) / blocks[0][order]).clip(0, 1)
        place = used.reshape(release.shape).sum(axis=1)
        corners = np.arange(len(self._flows))
        flows = np.stack([np.interp(place, corners, each) for each in self._flows.T], axis=1)
        running = self._running[np.ceil(place - 1e-9).astype(int)]
        return columns_of(machine, flows, running) | {f"{lake.name}.spill": 0 * price}


def _one_lake(parameters: dict[str, Any]) -> Cascade:
    try:
        plant = Cascade(**parameters)
    except ValidationError as error:
        found = (f"{'.'.join(map(str, x['loc']))}: {x['msg']}" for x in error.errors())
        raise InputError("; ".join(found)) from None
    (lake, *lakes), (station, *stations) = plant.reservoirs.values(), plant.stations.values()
    if lakes or stations or not lake.volume:
        raise InputError("water values are for one lake with a volume, and one station")
    for (kind, keys), member in zip(_UNUSED.items(), (plant, lake, station), strict=True):
        for key in keys:
            if getattr(member, key) != type(member).model_fields[key].default:
                raise InputError(f"water values take no {key} of the {kind}")
    if "level_final" in parameters or plant.sizes() or plant.river.machines[0].start_cost.any():
        raise InputError("water values take no level_final, start_cost, or size to choose or pay")
    return plant


def _checked(series: Any, name: str) -> pd.Series:
    if not (isinstance(series, pd.Series) and isinstance(series.index, pd.DatetimeIndex)):
        raise InputError(f"{name} must be a pandas Series over times")
    if len(series) < 2 or (_hours(series.index) <= 0).any() or _hours(series.index).max() > 169:
        raise InputError(f"{name} needs at least two rising times, at most a week apart")
    values = pd.to_numeric(series, errors="coerce").astype(float)
    if (bad := ~np.isfinite(values)).any():
        raise InputError(f"{name} has no number at {values.index[bad][0]}")
    return values


def _hours(times: pd.DatetimeIndex) -> Array:
    lengths = np.asarray((times[1:] - times[:-1]) / pd.Timedelta("1h"))
    return np.append(lengths, lengths[-1])


def _weeks(times: pd.DatetimeIndex) -> Array:
    return np.asarray(np.minimum((times.dayofyear.to_numpy() - 1) // 7, WEEKS - 1))


def _week_hours(week: Any) -> Any:
    return 24 * (7 + 1.25 * (week == WEEKS - 1))


def _runs(weeks: Array) -> Iterator[tuple[int, slice]]:
    edges = np.flatnonzero(np.diff(weeks, prepend=-1, append=-1))
    return ((int(weeks[a]), slice(a, b)) for a, b in pairwise(edges))


def _weekly_water(inflow: pd.Series) -> Array:
    """Return the flow-hours by week and year, for as many years as every week has."""
    hours, weeks = _hours(inflow.index), _weeks(inflow.index)
    sums = pd.DataFrame({"water": inflow.to_numpy() * hours, "hours": hours})
    sums = sums.groupby([weeks, inflow.index.year]).sum()
    means = (sums["water"] / sums["hours"]).clip(lower=0)[sums["hours"] > 84]
    years = means.groupby(level=0).size().reindex(range(WEEKS), fill_value=0)
    if not years.min():
        raise InputError(f"inflow must cover a whole year, but lacks week {years.idxmin() + 1}")
    flows = means.groupby(level=0).tail(years.min()).to_numpy().reshape(WEEKS, -1)
    return np.asarray(flows * _week_hours(np.arange(WEEKS))[:, None])
