"""The concept ``cascade``."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from pypsa_storage_ext import Course, Earnings, Followed, Form, Scheme, Sheet, Size, parameter
from pypsa_storage_ext.studies import Array

from . import machine_rows, replay, response
from .conditions import Conditions
from .lakes import FLOW_HOUR
from .members import Gate, Pump, Reach, Reservoir, Station
from .replay import Plan
from .river import SEA, River

if TYPE_CHECKING:
    import pandas as pd

_SIZED = {"reservoirs": "volume", "stations": "flow_max", "pumps": "flow_max"}


class Cascade(Scheme):
    """A river of lakes that feed each other through stations, gates and pumps."""

    concept: ClassVar[str] = "cascade"

    reservoirs: dict[str, Reservoir] = parameter(..., "", "The lakes by name", min_length=1)
    stations: dict[str, Station] = parameter({}, "", "The power stations by name")
    pumps: dict[str, Pump] = parameter({}, "", "The pumps by name")
    gates: dict[str, Gate] = parameter({}, "", "Bypasses and tunnels without machines, by name")
    reaches: dict[str, Reach] = parameter({}, "", "Stretches of river that outlets share, by name")
    head_at: Literal["mean", "start"] = parameter(
        "mean", "", "A step's head is that of its mean levels, or of those at its start"
    )

    def __hash__(self) -> int:
        return super().__hash__()

    @model_validator(mode="after")
    def _check_river(self) -> Self:
        if not self.stations:
            raise ValueError("stations must hold at least one")
        _ = self.river
        ends = (("reservoirs", "level_final"), ("reservoirs", "end_value"))
        for kind, key in (*ends, ("reservoirs", "level_initial"), ("reaches", "flow_initial")):
            for name, member in getattr(self, kind).items() if self.cyclic else ():
                if getattr(member, key) != type(member).model_fields[key].default:
                    raise ValueError(f"{kind}.{name}.{key} has no use in a cyclic river")
        return self

    @property
    def river(self) -> River:
        """Its nodes, ways and curves."""
        return _river_of(self)

    def conditions(self, course: Course) -> Conditions:
        """Return its inflows, limits and ends over a run of steps."""
        return Conditions(self, self.river, course, self.head_at)

    def _sized(self) -> list[tuple[str, Any, str]]:
        return [
            (f"{kind}.{name}.{key}", member, key)
            for kind, key in _SIZED.items()
            for name, member in getattr(self, kind).items()
        ]

    def sizes(self) -> list[Size]:
        """Return the volumes and flows that are chosen, or have a cost, by their dotted paths."""
        found = []
        for path, member, key in self._sized():
            if getattr(member, f"{key}_extendable"):
                low, high = (getattr(member, f"{key}_{end}") for end in ("min", "max"))
                found.append(Size(path, "shape", False, True, low, high))
            elif getattr(member, f"{key}_cost") and (value := getattr(member, key)):
                found.append(Size(path, "shape", False, False, value, value))
        return found

    def resized(self, sizes: Mapping[str, float]) -> Self:
        """Return a copy with these sizes, fixed."""
        kinds = {kind: dict(getattr(self, kind)) for kind in _SIZED}
        for path, member, key in (each for each in self._sized() if each[0] in sizes):
            fixed = {f"{key}_extendable": False, f"{key}_min": None, f"{key}_max": None}
            kind, _, name = path.removesuffix(f".{key}").partition(".")
            kinds[kind][name] = member.model_copy(update={key: float(sizes[path]), **fixed})
        return self.model_copy(update=kinds) if sizes else self

    def investment(self) -> float:
        """Return the overnight cost of the volumes and units that have one."""
        return sum(
            getattr(x, f"{key}_cost") * (getattr(x, key) or 0) * getattr(x, "units", 1)
            for _, x, key in self._sized()
        )

    def stores(self) -> dict[str, tuple[float, float]]:
        """Return each lake's MWh down to the sea, and the MW of its outlets."""
        river, found = self.river, {}
        widest = max(machine.capacity for machine in river.machines)
        for name, lake in river.lakes.items():
            flow = (
                sum(min(way.given.capacity, widest) for way in river.outlets(name).values())
                or widest
            )
            found[name] = (lake.volume * river.energy[name], flow * river.energy[name])
        return found

    def ratings(self, bus: str) -> tuple[float, float]:
        """Return the MW of the pumps at a bus, and of its stations, at their most."""
        loadings = [x for x in self.river.loadings.values() if x.machine.bus == bus]
        drawn, fed = (
            sum(float(x.power.max()) for x in loadings if x.machine.sign == sign)
            for sign in (-1, 1)
        )
        return drawn, fed

    def further_buses(self) -> list[str]:
        """Return the buses that stations and pumps name."""
        return sorted({x.bus for x in (*self.stations.values(), *self.pumps.values()) if x.bus})

    def place_of(self, bus: str) -> str:
        """Return the first parameter that names a bus."""
        return next(
            f"{x.path}.bus" for x in self.river.ways.values() if x.machine and x.machine.bus == bus
        )

    def is_linear(self) -> bool:
        """Tell whether all powers follow the flows alone, and the LP routes the water exactly."""
        river = self.river
        moving = (lake.weir.size or river.heads_of(lake) for lake in river.lakes.values())
        inexact = any(moving) or any(river.lake_below(x) != SEA for x in river.damped)
        return all(machine.is_straight for machine in river.machines) and not inexact

    def suits_interior_point(self) -> bool:
        """A mix of operating points takes the simplex many more and dearer steps."""
        return not all(machine.is_straight for machine in self.river.machines)

    def relax(
        self,
        sheet: Sheet,
        course: Course,
        near: Plan | None = None,
        prices: Mapping[str, Array] | None = None,
        *,
        outer: bool = False,
    ) -> Form:
        """Route the water, with the machines on the hulls of their curves."""
        given = self.conditions(course)
        if outer:
            return machine_rows.enclose(sheet, given)
        return machine_rows.relax(sheet, given, near, prices)

    def commit(self, sheet: Sheet, course: Course, near: Plan, radius: float) -> Form:
        """Route the water, with the units of `near` and the heads around its own."""
        return machine_rows.commit(sheet, self.conditions(course), near, radius)

    def respond(
        self, course: Course, plan: Plan, values: Plan, earnings: Mapping[str, Earnings]
    ) -> Plan | None:
        """Choose the units that run, lake by lake."""
        return response.respond(self.conditions(course), plan, values, earnings)

    def follow(self, course: Course, plan: Plan) -> Followed:
        """Carry out the flows of a plan."""
        return replay.follow(self.conditions(course), plan)

    def levels(self, plan: Plan) -> dict[str, Array]:
        """Return the share of each lake that is filled."""
        lakes = self.reservoirs.items()
        return {k: (plan[f"{k}.volume"] / (x.volume or np.inf)).clip(0, 1) for k, x in lakes}

    def water_values(self, course: Course, values: Plan) -> dict[str, Array]:
        """Return the EUR/MWh of each lake that has a station below it."""
        counted, energy = course.weights / course.hours, self.river.energy
        return {k: values[k] / counted / (energy[k] or np.nan) for k in self.reservoirs}

    def figures(self, schedule: pd.DataFrame) -> dict[str, float | None]:
        """Return each machine's energy, and the water that was spilled."""
        hours = schedule["hours"]
        spilled = sum(schedule[f"{name}.spill"] @ hours for name in self.reservoirs) * FLOW_HOUR
        own = {f"{x} (MWh)": abs(schedule[f"{x}.p"] @ hours) for x in (*self.stations, *self.pumps)}
        return own | {"spilled_m3": spilled}

    def pictures(self, schedule: pd.DataFrame) -> dict[str, Any]:
        """Draw the river with its mean flows, and how full its lakes were."""
        from .pictures import fillings, river_map

        return {
            "The river": river_map(self.river, schedule),
            "The largest lakes": fillings(self.river, schedule),
        }


@lru_cache(maxsize=64)
def _river_of(plant: Cascade) -> River:
    outlets: dict[str, Any] = {"stations": plant.stations, "gates": plant.gates}
    return River(plant.reservoirs, plant.reaches, outlets | {"pumps": plant.pumps})
