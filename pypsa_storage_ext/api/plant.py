"""The base class of a plant, which holds its physics."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

from pydantic import model_validator

from pypsa_storage_ext.api.concept import connection_of
from pypsa_storage_ext.api.conversion import Convertible
from pypsa_storage_ext.api.end_value import EndValue
from pypsa_storage_ext.api.finance import Finance, fees_of
from pypsa_storage_ext.api.identical import Counted, check_count, is_counted, together
from pypsa_storage_ext.api.own_rules import OwnRules
from pypsa_storage_ext.api.parameters import (
    declared_states,
    parameter,
)
from pypsa_storage_ext.api.physics import Mode, Orders, State, Step, Switching, Trace
from pypsa_storage_ext.api.reporting import Reporting
from pypsa_storage_ext.api.sizing import Sizing


class Plant(Counted, Finance, Sizing, OwnRules, Convertible, Reporting):
    """One store and its machines.

    A subclass declares its parameters and sizes, and defines `capacity`, `modes` and
    `step`. The other methods here describe further physics, and have defaults. All physics
    must accept NumPy arrays. What is not physics is in the base classes, and is optional.
    """

    level_unit: ClassVar[str] = "MWh"
    """The unit in which the physics counts the level."""

    inflow_factor: ClassVar[float | None] = None
    """Level units an hour for each unit of a series given as ``inflow``; None refuses one."""

    level_initial: float = parameter(0.5, "of capacity", "Level at the start", ge=0, le=1)
    level_final: float | None = parameter(
        0.5,
        "of capacity",
        "Least level at the end: level_initial unless given; null leaves it free",
        ge=0,
        le=1,
    )
    end_value: float | EndValue | None = parameter(
        None, "EUR/MWh", "Of what is left in store, in place of level_final; or a table by level"
    )
    cyclic: bool = parameter(False, "", "Start and end at one level, which is optimised")

    @model_validator(mode="after")
    def _check_size_ranges(self) -> Self:
        for each in self.sizes():
            if each.low > each.high:
                kind = "whole number" if each.whole else "value"
                raise ValueError(f"no {kind} lies between {each.name}_min and {each.name}_max")
            if each.scales == "shape" and not 0 < each.low <= each.high < math.inf:
                raise ValueError(f"{each.name} and its range must be finite and above zero")
        if self.lifetime is None and any(each.extendable for each in self.sizes()):
            some = self.resized({each.name: each.low or 1 for each in self.sizes()})
            if some.investment() > 0:
                raise ValueError(
                    "sizes are chosen by their yearly cost, which needs the plant's life; "
                    "add its years, as in lifetime: 20"
                )
        machines = [
            each for each in self.sizes() if each.scales in ("power", "charge", "discharge")
        ]
        apart = len(machines) > 1 and any(each.extendable for each in machines)
        if apart and fees_of(self).connection and connection_of(self) == math.inf:
            raise ValueError(
                "grid_fees.connection needs a connection, since the powers for charging and "
                "discharging are chosen apart"
            )
        if self.cyclic and self.end_value is not None:
            raise ValueError("a cyclic plant ends as it began, so takes no end_value")
        check_count(self)
        return self

    @abstractmethod
    def capacity(self) -> float:
        """Return the highest level, in `level_unit`; 0 for a plant without a store."""

    @abstractmethod
    def modes(self, state: State, hours: Any) -> Sequence[Mode]:
        """Return every mode but standing still, always in the same order.

        Each range holds the controls that can be kept up for `hours` from `state`. The
        host keeps the level within `limits`, so the ranges need not.
        """

    @abstractmethod
    def step(self, state: State, mode: str, control: Any, hours: Any) -> Step:
        """Run in `mode` at `control` for `hours`, without regard to `limits`."""

    def port_flows(self, state: State, mode: str, control: Any, hours: Any) -> Mapping[str, Any]:
        """Return what the same `step` feeds into each `port`, in MW; negative where it draws.

        The key ``"ambient"`` needs no port, and stands for heat that the surroundings give.
        """
        return {}

    def energy_per_level(self) -> float:
        """Return the MWh that one `level_unit` stands for; it must not depend on the sizes."""
        return 1.0

    def energy_at(self, state: State) -> Any:
        """Return the MWh in the next `level_unit`, if that changes with the state, as a head does.

        Efficiencies are reported against it; the optimisation does not use it.
        """
        return self.energy_per_level()

    def may_make_energy(self) -> bool:
        """Tell whether the user has accepted curves that make energy, which are else refused."""
        return False

    def state_at(self, level: Any) -> State:
        """Return the whole state of a plant that starts at `level`.

        By default the further values are those declared with `state`. Choose them so that they
        stay put when only the machines move the level: the water in both reservoirs together, say,
        and not that in the lower one.
        """
        further = declared_states(type(self))
        return {"level": level} | {name: getattr(self, name) + 0.0 * level for name in further}

    def state_ranges(self) -> Mapping[str, tuple[float, float]]:
        """Return the least and the most of each further state; by default as declared."""
        return declared_states(type(self))

    def rest(self, state: State, hours: Any) -> State:
        """Return the state after standing still for `hours`."""
        return state

    def limits(self, state: State) -> tuple[Any, Any]:
        """Return the lowest and the highest level allowed, given the rest of the state."""
        return 0.0, self.capacity()

    def spill_limit(self) -> float:
        """Return the level units an hour that can be let go unused.

        If it is finite, it must be affine in the sizes that are not shapes.
        """
        return 0.0

    def spills_inflow(self) -> bool:
        """Tell whether each step's ``inflow`` can be let go too, as a StorageUnit's can."""
        return False

    def switching(self) -> Switching:
        """Return the costs of starting and stopping, and the least times between the two."""
        return Switching()

    def machines_running(self, mode: str) -> int:
        """Return how many machines run in a mode; each costs `switching` to start and to stop."""
        return 1

    def reach(self, seconds: float) -> tuple[float, float]:
        """Return the MW by which power can rise, and fall, within `seconds`."""
        return math.inf, math.inf

    def simulate(self, state: State, orders: Orders) -> Trace | None:
        """Follow `orders` from `state`, or return None to let the host do it from `step`."""
        return None

    def devices(self) -> dict[str, Plant]:
        """Return this plant, or all its `plants` together, as the one device of its asset."""
        return {"": together(self) if is_counted(self) else self}
