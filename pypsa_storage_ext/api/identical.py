"""A number of identical plants that run alike, as one plant to the rest of the host.

Levels, powers and costs are those of all together. Controls, further states and a plugin's own
columns and figures stay those of one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.parameters import Parameters, Size, parameter
from pypsa_storage_ext.api.physics import Equipment, Mode, Orders, State, Step, Trace

if TYPE_CHECKING:
    import pandas as pd

COUNT = "plants"
COUNT_KEYS = (COUNT, f"{COUNT}_extendable", f"{COUNT}_min", f"{COUNT}_max")

_SUMMED_COLUMNS = r"(p|level|plant_level|spill|inflow|state_level)$|(p|level|port|reserve)_"
_AS_ONE = (
    *("energy_per_level", "may_make_energy", "state_ranges", "spills_inflow", "machines_running"),
    *("assumptions", "caveats", "unknowns", "cost_basis", "dp_obstacle"),
)
"""The methods that give for all plants what they give for one."""


class Counted(Concept):
    """The parameters by which any plant can stand for several."""

    plants: int = parameter(1, "", "Identical plants, which all run alike", ge=0)
    plants_extendable: bool = parameter(False, "", "Let the optimisation choose plants")
    plants_min: float = parameter(0, "", "Least plants when extendable", ge=0)
    plants_max: float = parameter(
        math.inf, "", "Most plants when extendable", ge=0, allow_inf_nan=True
    )


def is_counted(plant: Counted) -> bool:
    """Tell whether a plant stands for other than one; a plugin may have its own ``plants``."""
    hosts = type(plant).model_fields[COUNT].description == Counted.model_fields[COUNT].description
    return hosts and (plant.plants != 1 or plant.plants_extendable)


def check_count(plant: Any) -> None:
    """Refuse to choose a number of plants where it would not multiply all that one does."""
    if not (is_counted(plant) and plant.plants_extendable):
        return
    if math.ceil(plant.plants_min) > plant.plants_max:
        raise ValueError("no whole number lies between plants_min and plants_max")
    for size in (each for each in plant.sizes() if each.extendable or not each.low):
        raise ValueError(
            f"plants_extendable needs one design to repeat; give {size.name} a value above zero, "
            "and do not make it extendable"
        )
    if any(path.limit < math.inf for path in plant.transfers()):
        raise ValueError("plants_extendable cannot scale the limit of a transfer")
    if plant.lifetime is None and plant.investment() > 0:
        raise ValueError("plants are chosen by their yearly cost, which needs their lifetime")


def together(plant: Any) -> Any:
    """Return the `Identical` plants that a counted one stands for."""
    by_count = plant.plants_extendable or not plant.plants
    return _as(_identical(plant.__class__, by_count=by_count), plant, {})


def single(plant: Any) -> Any:
    """Return one of several identical plants, or else the plant itself."""
    return plant.one() if isinstance(plant, Identical) else plant


def _as(kind: type, plant: Any, changes: Mapping[str, Any]) -> Any:
    other = copy(plant)
    vars(other).update(changes)
    object.__setattr__(other, "__class__", kind)
    return other


@cache
def _identical(kind: Any, *, by_count: bool) -> Any:
    members = {"__module__": kind.__module__, "single_class": kind, "by_count": by_count}
    members |= {name: _delegate(name) for name in _AS_ONE}
    return type(kind)(kind.__name__, (Identical, kind), members)


def _delegate(name: str) -> Callable[..., Any]:
    return lambda self, *args: getattr(self.one(), name)(*args)


def _restored(one: Any, count: Mapping[str, Any], by_count: bool) -> Any:
    return _as(_identical(one.__class__, by_count=by_count), one, count)


class Identical(Parameters):
    """Stands before a plant's class. The plugin's methods only ever see `one` plant.

    Attributes
    ----------
    by_count
        Whether the number is the only size. Else it is fixed, and the plant's own sizes remain.
    """

    single_class: ClassVar[Any]
    by_count: ClassVar[bool]

    @classmethod
    def model_validate(cls, obj: Any, **how: Any) -> Any:
        """Validate the parameters as those of one plant."""
        return cls.single_class.model_validate(obj, **how).devices()[""]

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.one(), self._count_values(), self.by_count)

    def one(self) -> Any:
        """Return one of the plants."""
        return _as(self.single_class, self, {COUNT: 1, f"{COUNT}_extendable": False})

    def _count_values(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in COUNT_KEYS}

    def _times(self, value: Any) -> Any:
        return value * getattr(self, COUNT)

    def _each(self, value: Any) -> Any:
        return value / (getattr(self, COUNT) or 1)

    def _of_one(self, state: State) -> State:
        return state | {"level": self._each(state["level"])}

    def _of_all(self, state: State) -> State:
        return state | {"level": self._times(state["level"])}

    def _rows_of_one(self, schedule: pd.DataFrame) -> pd.DataFrame:
        summed = schedule.columns[schedule.columns.str.match(_SUMMED_COLUMNS)]
        return schedule.assign(**{key: self._each(schedule[key]) for key in summed})

    # ruff: noqa: D102  The plant's own methods say what these mean.

    def devices(self) -> dict[str, Any]:
        return {"": self}

    def sizes(self) -> list[Size]:
        count, extendable, least, most = self._count_values().values()
        if not self.by_count:
            return [*self.one().sizes(), Size(COUNT, "shape", True, False, count, count)]
        most = most if math.isinf(most) else math.floor(most)
        low, high = (math.ceil(least), most) if extendable else (count, count)
        return [Size(COUNT, "all", True, extendable, low, high)]

    def resized(self, sizes: Mapping[str, float]) -> Self:
        count, own = self._count_values(), {k: v for k, v in sizes.items() if k != COUNT}
        if COUNT in sizes:
            count |= {COUNT: sizes[COUNT], f"{COUNT}_extendable": False}
        resized: Self = _as(type(self), self.one().resized(own), count)
        return resized

    def store_per_power(self) -> float | None:
        return None if self.by_count else self.one().store_per_power()

    def capacity(self) -> Any:
        return self._times(self.one().capacity())

    def modes(self, state: State, hours: Any) -> Sequence[Mode]:
        return list(self.one().modes(self._of_one(state), hours))

    def step(self, state: State, mode: str, control: Any, hours: Any) -> Step:
        after, power, cost = self.one().step(self._of_one(state), mode, control, hours)
        return Step(self._of_all(after), self._times(power), self._times(cost))

    def port_flows(self, state: State, mode: str, control: Any, hours: Any) -> dict[str, Any]:
        flows = self.one().port_flows(self._of_one(state), mode, control, hours)
        return {port: self._times(flow) for port, flow in flows.items()}

    def energy_at(self, state: State) -> Any:
        return self.one().energy_at(self._of_one(state))

    def state_at(self, level: Any) -> State:
        return {**self.one().state_at(self._each(level)), "level": level}

    def rest(self, state: State, hours: Any) -> State:
        one = self._of_one(state)
        after = self.one().rest(one, hours)
        # As a change, so that rounding does not pass for a drift.
        return {**after, "level": state["level"] + self._times(after["level"] - one["level"])}

    def limits(self, state: State) -> tuple[Any, ...]:
        return tuple(map(self._times, self.one().limits(self._of_one(state))))

    def spill_limit(self) -> Any:
        limit = self.one().spill_limit()
        return limit if math.isinf(limit) else self._times(limit)

    def switching(self) -> Any:
        own = self.one().switching()
        return type(own)(*map(self._times, own[:4]), *own[4:])

    def reach(self, seconds: float) -> tuple[float, ...]:
        return tuple(x if math.isinf(x) else self._times(x) for x in self.one().reach(seconds))

    def simulate(self, state: State, orders: Orders) -> Trace | None:
        own = {
            key: self._each(getattr(orders, key)) for key in ("power", "inflow", "spill", "loss")
        }
        if (trace := self.one().simulate(self._of_one(state), replace(orders, **own))) is None:
            return None
        return Trace(self._times(trace.power), self._times(trace.cost), self._of_all(trace.state))

    def transfers(self) -> list[Any]:
        return [
            path if math.isinf(path.limit) else path._replace(limit=self._times(path.limit))
            for path in self.one().transfers()
        ]

    def investment(self) -> Any:
        return self._times(self.one().investment())

    def yearly_cost(self) -> Any:
        return self._times(self.one().yearly_cost())

    def equipment(self) -> list[Equipment]:
        return [each._replace(cost=self._times(each.cost)) for each in self.one().equipment()]

    def worn_equipment(self, added_cost: float) -> list[Equipment]:
        worn = self.one().worn_equipment(self._each(added_cost))
        return [each._replace(cost=self._times(each.cost)) for each in worn]

    def yearly_profits(self, profit: float, added_cost: float) -> list[float] | None:
        profits = self.one().yearly_profits(self._each(profit), self._each(added_cost))
        return None if profits is None else list(map(self._times, profits))

    def recounted_cost(self, levels: Any, hours: Any) -> Any:
        cost = self.one().recounted_cost(self._each(levels), hours)
        return None if cost is None else self._times(cost)

    def breaches(self, schedule: pd.DataFrame) -> Any:
        return self.one().breaches(self._rows_of_one(schedule))

    def details(self, schedule: pd.DataFrame) -> Any:
        return self.one().details(self._rows_of_one(schedule))

    def pictures(self, schedule: pd.DataFrame) -> Any:
        return self.one().pictures(self._rows_of_one(schedule))

    def figures(self, schedule: pd.DataFrame) -> Any:
        return self.one().figures(self._rows_of_one(schedule))
