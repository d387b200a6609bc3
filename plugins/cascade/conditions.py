"""What a river is given for one run of steps: inflow, limits, and where it starts and ends."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypsa_storage_ext import Course, InputError, Plant, Worth
from pypsa_storage_ext.studies import Array

from .lakes import FLOW_HOUR, Lake
from .machines import Machine
from .reaches import Passage
from .river import River
from .tables import Seasons


class Band(NamedTuple):
    """Limits by step, and the EUR an hour for each unit beyond them, or None if they are hard."""

    low: Array
    high: Array
    penalty: float | None

    def beyond(self, values: Array) -> Array:
        """Return by how much the values lie outside."""
        return np.asarray(np.maximum(self.low - values, 0) + np.maximum(values - self.high, 0))


class Ends(NamedTuple):
    """A lake's flow-hours at the start, or None in a cycle; the least at the end; their value."""

    start: float | None
    floor: float
    worth: Worth | None


def first_share(plant: Plant, lake: Lake) -> float:
    """Return the share of its volume that a lake starts with."""
    own = lake.given.level_initial
    return plant.level_initial if own is None else own


class Conditions:
    """The lakes' `inflows`, `bands` and `ends`, the ways' `releases`, the reaches' `passages`."""

    def __init__(self, plant: Plant, river: River, course: Course, head_at: str) -> None:
        self.river, self.course, self.hours = river, course, course.hours
        self._plant, self._earlier = plant, course.earlier or {}
        self.late = 0.5 if head_at == "mean" else 0.0
        self.inflows, self.bands, self.ends = {}, {}, {}
        for name, lake in river.lakes.items():
            path, given = f"reservoirs.{name}", lake.given
            self.inflows[name] = given.inflow_scale * self._by_step(path, given, "inflow", 0)
            low, high, penalty = self._band(path, given, "level", FLOW_HOUR / 24)
            self.bands[name] = Band(low * lake.volume, np.minimum(high, 1) * lake.volume, penalty)
            self.ends[name] = self._ends(lake)
        self.releases = {
            name: self._band(way.path, way.given, "release", FLOW_HOUR)
            for name, way in river.ways.items()
        }
        lengths = np.zeros(0) if course.earlier_hours is None else course.earlier_hours
        self.passages = {}
        for name, reach in river.reaches.items():
            past: Any = sum((self._earlier.get(key, 0) for key in river.feeders(name)), 0 * lengths)
            self.passages[name] = Passage(reach, self.hours, (past, lengths), cyclic=plant.cyclic)

    def _by_step(self, path: str, given: Any, key: str, default: float) -> Array:
        value = self.course.series.get(f"{path}.{key}", getattr(given, key))
        if isinstance(value, Seasons):
            if not isinstance(self.course.times, pd.DatetimeIndex):
                raise InputError(f"{path}.{key} is by week, so the snapshots must be times")
            weeks = self.course.times.isocalendar()["week"].to_numpy(int)
            value = np.array(value.value)[np.searchsorted(value.week, weeks, "right") - 1]
        return np.asarray(np.zeros(len(self.hours)) + (default if value is None else value))

    def _band(self, path: str, given: Any, kind: str, factor: float) -> Band:
        low = self._by_step(path, given, f"{kind}_min", 0)
        high = self._by_step(path, given, f"{kind}_max", np.inf)
        if (crossed := low > high).any():
            when = self.course.times[crossed][0]
            raise InputError(f"{path}: {kind}_min is above {kind}_max at {when}")
        penalty = getattr(given, f"{kind}_penalty")
        return Band(low, high, penalty and penalty * factor)

    def _ends(self, lake: Lake) -> Ends:
        plant, given, share = self._plant, lake.given, first_share(self._plant, lake)
        if plant.cyclic:
            return Ends(None, 0, None)
        earlier = self._earlier.get(f"{lake.name}.volume")
        start = share * lake.volume if earlier is None else float(earlier[-1]) / FLOW_HOUR
        energy, worth = self.river.energy[lake.name], None
        if outlook := self.course.outlook.get(lake.name):
            worth, floor = outlook.times(energy), outlook.floor
        else:
            if given.end_value is not None:
                worth = Worth.given(given.end_value).times(FLOW_HOUR)
            elif plant.end_value is not None:
                worth = Worth.given(plant.end_value).times(energy)
            if given.level_final is not None:
                floor = given.level_final
            elif plant.level_final is None or (worth and plant.end_value is None):
                floor = 0
            else:
                floor = share if plant.level_final == plant.level_initial else plant.level_final
        return Ends(start, floor * lake.volume, worth and worth.times(self.course.repeats))

    def start(self, lake: Lake, plan: Mapping[str, Array]) -> float:
        """Return the flow-hours at the start; a cycle begins where its plan ends."""
        start = self.ends[lake.name].start
        return float(plan[f"{lake.name}.volume"][-1]) / FLOW_HOUR if start is None else start

    def gain(self, lake: Lake, volume: Any) -> Any:
        """Return the EUR by which a last `volume` is worth more than the first."""
        start, _, worth = self.ends[lake.name]
        if worth is None or start is None or not lake.volume:
            return 0.0 * volume
        return lake.volume * (worth.of(volume / lake.volume) - worth.of(start / lake.volume))

    def running_before(self, machine: Machine) -> Array | None:
        """Return each group's running units before the first step; None in a cycle."""
        if self._plant.cyclic:
            return None
        if self._earlier:
            return np.array([self._earlier[f"{label}.running"][-1] for label in machine.labels])
        return np.asarray(machine.count * machine.given.running_initial)

    def start_costs(self, machine: Machine, running: Array) -> Array:
        """Return the EUR an hour that the starts of a machine's units cost."""
        if not machine.start_cost.any():
            return 0 * self.hours
        before = self.running_before(machine)
        starts = np.diff(running, axis=0, prepend=running[-1:] if before is None else [before])
        return np.asarray(starts.clip(0) @ machine.start_cost / self.hours)

    def level(self, lake: Lake, plan: Mapping[str, Array]) -> Array:
        """Return the level that makes each step's head."""
        volumes = np.append(self.start(lake, plan), plan[f"{lake.name}.volume"] / FLOW_HOUR)
        levels = lake.level(volumes)
        return np.asarray(levels[:-1] + self.late * np.diff(levels))

    def head(self, machine: Machine, plan: Mapping[str, Array]) -> Array:
        """Return each step's gross head."""
        return machine.head(lambda lake: self.level(lake, plan))
