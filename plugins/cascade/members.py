"""The parameters of a river's lakes, reaches, gates and machines."""

from __future__ import annotations

import math
from typing import Self

from pydantic import model_validator

from pypsa_storage_ext import EndValue, Parameters, parameter, series

from .tables import EfficiencyCurve, LevelCurve, Seasons, Weir


class _Member(Parameters):
    def _refuse(self, reason: str, *names: str) -> None:
        """Refuse those of the parameters that differ from their defaults."""
        for name in names:
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"{name} has no use {reason}")

    def _check_limits(self, kind: str, most: float) -> None:
        """Refuse a seasonal limit outside its range, and a penalty without a limit."""
        limits = {name: getattr(self, name) for name in (f"{kind}_min", f"{kind}_max")}
        for name, limit in limits.items():
            values = limit.value if isinstance(limit, Seasons) else (limit or 0,)
            if min(values) < 0:
                raise ValueError(f"{name} must not be negative")
            if max(values) > most and (name.endswith("min") or kind == "level"):
                raise ValueError(f"{name} must not be above {most:g}")
        if all(limit is None for limit in limits.values()):
            self._refuse(f"without {' or '.join(limits)}", f"{kind}_penalty")

    def _check_size(self, name: str) -> None:
        low, high = getattr(self, f"{name}_min"), getattr(self, f"{name}_max")
        if not getattr(self, f"{name}_extendable"):
            self._refuse(f"without {name}_extendable", f"{name}_min", f"{name}_max")
        elif low is None or high is None:
            raise ValueError(f"{name}_extendable needs {name}_min and {name}_max")


class Reservoir(_Member):
    """A lake, or a junction if it has no volume."""

    volume: float = parameter(..., "m3", "Between the lowest and highest regulated level", ge=0)
    bottom: float | None = parameter(None, "m", "Level when empty; by default top")
    top: float | None = parameter(None, "m", "Level when full")
    curve: LevelCurve | None = parameter(None, "", "Level by volume, in place of bottom and top")
    inflow: float = series(0, "m3/s", "From its own catchment; may be a series")
    inflow_scale: float = parameter(1, "", "Multiplies inflow, so that lakes can share one", ge=0)
    level_initial: float | None = parameter(
        None, "of volume", "At the start; by default the river's", ge=0, le=1
    )
    level_final: float | None = parameter(
        None, "of volume", "Least at the end; by default as it began", ge=0, le=1
    )
    end_value: float | EndValue | None = parameter(
        None, "EUR/m3", "Of what is left, in place of level_final; or a table by level"
    )
    level_min: float | Seasons | None = series(None, "of volume", "Least; also by week or step")
    level_max: float | Seasons | None = series(None, "of volume", "Most; also by week or step")
    level_penalty: float | None = parameter(
        None, "EUR/m3/day", "For passing those two, which are hard without it", gt=0
    )
    spill_to: str | None = parameter(
        None, "", "A lake, a reach or 'sea'; by default it follows the first station or gate"
    )
    spill_max: float | None = parameter(None, "m3/s", "Most spill; by default any", ge=0)
    overflow: Weir | None = parameter(None, "", "Spill by depth over the dam; it is then no choice")
    volume_extendable: bool = parameter(False, "", "Let the optimisation choose volume")
    volume_min: float | None = parameter(None, "m3", "Least volume when extendable", gt=0)
    volume_max: float | None = parameter(None, "m3", "Most volume when extendable", gt=0)
    volume_cost: float = parameter(0, "EUR/m3", "Overnight cost of its volume", ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_limits("level", 1)
        self._check_size("volume")
        if self.curve:
            self._refuse("beside a curve", "bottom", "top")
            if (most := max(self.volume, self.volume_max or 0)) > self.curve.volume[-1]:
                raise ValueError(f"curve ends at {self.curve.volume[-1]:g} m3, short of {most:g}")
        elif self.bottom is not None and (self.top is None or self.top < self.bottom):
            raise ValueError("bottom needs a top that is not below it")
        if self.overflow:
            self._refuse("beside overflow", "spill_max")
            if not self.volume or not (
                self.curve or (self.bottom is not None and self.top != self.bottom)
            ):
                raise ValueError("overflow needs a volume, and a curve or a bottom below the top")
        return self


class Reach(_Member):
    """A stretch of river that several outlets may feed."""

    target: str | None = parameter(None, "", "The lake or reach below; by default the sea")
    travel_time: float = parameter(0, "h", "That the water takes", ge=0, le=8760)
    stages: int = parameter(
        0, "", "Linear stores in a row that smooth the flow; 0 only delays it", ge=0, le=20
    )
    flow_initial: float = parameter(0, "m3/s", "That it carried before the start", ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.travel_time:
            self._refuse("without a travel_time", "stages", "flow_initial")
        return self


class Outlet(_Member):
    """A way out of a lake."""

    source: str = parameter(..., "", "The lake that it draws from")
    target: str | None = parameter(None, "", "The lake or reach that it feeds; by default the sea")
    travel_time: float = parameter(0, "h", "That the water takes to get there", ge=0, le=8760)
    release_min: float | Seasons | None = series(None, "m3/s", "Least flow; also by week or step")
    release_max: float | Seasons | None = series(None, "m3/s", "Most flow; also by week or step")
    release_penalty: float | None = parameter(
        None, "EUR/m3", "For passing those two, which are hard without it", gt=0
    )

    @property
    def capacity(self) -> float:
        """The most m3/s that it can ever pass."""
        return math.inf

    @model_validator(mode="after")
    def _check_release(self) -> Self:
        self._check_limits("release", math.inf if self.release_penalty else self.capacity)
        return self


class Gate(Outlet):
    """A bypass or a tunnel without machines."""

    flow_max: float | None = parameter(None, "m3/s", "Its capacity; by default any", ge=0)

    @property
    def capacity(self) -> float:
        """The most m3/s that it can ever pass."""
        return math.inf if self.flow_max is None else self.flow_max


class Units(_Member):
    """Machines of one kind; all figures are those of one."""

    units: int = parameter(1, "", "How many there are", ge=1, le=20)
    flow_max: float | None = parameter(None, "m3/s", "Most flow of a unit", gt=0)
    flow_min: float = parameter(0, "m3/s", "Least flow of a unit that runs", ge=0)
    efficiency: float | EfficiencyCurve | None = parameter(
        None, "", "One figure, or a table by flow and head"
    )
    generator_efficiency: float = parameter(1, "", "Of its generator or motor", gt=0, le=1)
    p_min: float = parameter(0, "MW", "Least power of a unit that runs", ge=0)
    p_max: float | None = parameter(None, "MW", "Most power of a unit", gt=0)
    start_cost: float = parameter(0, "EUR", "For each start of a unit", ge=0)
    penstock: str | None = parameter(None, "", "Which of penstock_loss they share")

    @property
    def least_flow(self) -> float:
        """The m3/s below which a unit does not run; a curve holds from its first flow."""
        curve = self.efficiency
        return max(self.flow_min, min(curve.flow) if isinstance(curve, EfficiencyCurve) else 0)

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        curve, most = self.efficiency, self.flow_max or 0
        if isinstance(curve, float) and not 0 < curve <= 1:
            raise ValueError("efficiency is a share above 0, and more than 1 would make energy")
        if isinstance(curve, EfficiencyCurve) and most > max(curve.flow):
            raise ValueError(f"efficiency ends at {max(curve.flow):g} m3/s, short of flow_max")
        if most and self.least_flow > most:
            raise ValueError(f"a unit's least flow of {self.least_flow:g} is above its flow_max")
        if self.p_max and self.p_min > self.p_max:
            raise ValueError("p_min is above p_max")
        if self.start_cost and not (self.least_flow or self.p_min):
            raise ValueError("start_cost needs a flow_min or a p_min, or the units never stop")
        return self


class Pump(Units, Outlet):
    """Units that lift water from one lake to another."""

    groups: dict[str, Units] | None = parameter(
        None, "", "Units of several kinds by name, each with the parameters of a unit"
    )
    energy_equivalent: float | None = parameter(
        None, "kWh/m3", "A constant in place of head and efficiency", gt=0
    )
    penstock_loss: float | dict[str, float] = parameter(
        0.0, "m/(m3/s)^2", "Head lost by the square of the flow; or by the name of each penstock"
    )
    running_initial: bool = parameter(False, "", "Whether all units run before the start")
    bus: str | None = parameter(None, "", "Where it stands, if not at the asset's bus")
    flow_max_extendable: bool = parameter(False, "", "Let the optimisation choose flow_max")
    flow_max_min: float | None = parameter(None, "m3/s", "Least flow_max when extendable", gt=0)
    flow_max_max: float | None = parameter(None, "m3/s", "Most flow_max when extendable", gt=0)
    flow_max_cost: float = parameter(0, "EUR/(m3/s)", "Overnight cost of each unit", ge=0)

    @property
    def kinds(self) -> dict[str, Units]:
        """Its groups of units by name; the only one has none."""
        return self.groups or {"": self}

    @property
    def capacity(self) -> float:
        """The most m3/s that it can ever pass."""
        flows = (
            x.units * (self.flow_max_max or x.flow_max or math.inf) for x in self.kinds.values()
        )
        return sum(flows)

    @model_validator(mode="after")
    def _check_machines(self) -> Self:
        self._check_size("flow_max")
        losses = self.penstock_loss if isinstance(self.penstock_loss, dict) else {}
        if (
            min(
                losses.values() if isinstance(self.penstock_loss, dict) else [self.penstock_loss],
                default=0,
            )
            < 0
        ):
            raise ValueError("penstock_loss must not be negative")
        if self.groups:
            own = (*Units.model_fields, "energy_equivalent", "flow_max_extendable", "flow_max_cost")
            self._refuse("beside groups", *own)
        if self.energy_equivalent:
            unused = ("efficiency", "generator_efficiency", "penstock_loss")
            self._refuse("beside energy_equivalent", *unused)
        if self.flow_max_extendable and (self.flow_max_min or 0) < self.least_flow:
            raise ValueError("flow_max_min is below a unit's least flow")
        if self.flow_max_extendable and isinstance(self.efficiency, EfficiencyCurve):
            raise ValueError("flow_max_extendable needs one efficiency, as a curve fits one size")
        for name, kind in self.kinds.items():
            place = f"groups.{name}: " if name else ""
            if kind.flow_max is None:
                raise ValueError(f"{place}flow_max is missing")
            if kind.efficiency is None and not self.energy_equivalent:
                raise ValueError(f"{place}efficiency is missing, or else energy_equivalent")
            if kind.penstock not in (losses or [None]):
                known = ", ".join(map(repr, losses)) or "none"
                raise ValueError(f"{place}penstock must be one that penstock_loss names: {known}")
        for name in losses.keys() - {kind.penstock for kind in self.kinds.values()}:
            raise ValueError(f"penstock_loss names {name!r}, which is no unit's penstock")
        return self


class Station(Pump):
    """Units that generate from a lake's water."""

    tailwater: float | None = parameter(
        None, "m", "Level at its outlet; the target lake's level counts where that is higher"
    )

    @model_validator(mode="after")
    def _check_tailwater(self) -> Self:
        if self.energy_equivalent:
            self._refuse("beside energy_equivalent", "tailwater")
        return self
