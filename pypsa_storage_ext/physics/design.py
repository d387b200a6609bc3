"""How a plant's sizes scale its ratings and its costs."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache

from pypsa_storage_ext.api.concept import connection_of
from pypsa_storage_ext.api.finance import fees_of, life_of
from pypsa_storage_ext.api.parameters import Size
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.api.scheme import Scheme
from pypsa_storage_ext.physics.curves import Curves

DIRECTIONS = {"charge": -1, "discharge": 1}
ROLES = ("level", *DIRECTIONS)

_shared_curves = lru_cache(maxsize=256)(Curves)


def role_at(role: str, bus: str) -> str:
    """Return the role of a scheme's charger or discharger at a bus; its own is ``""``."""
    return f"{role} at {bus}" if bus else role


def split_role(role: str) -> tuple[str, str]:
    """Undo `role_at`."""
    kind, _, bus = role.partition(" at ")
    return (kind, bus) if kind in DIRECTIONS else (role, "")


def rated_roles(plant: Plant) -> list[str]:
    """Return the roles of the components whose capacities are the plant's."""
    buses = plant.further_buses() if isinstance(plant, Scheme) else ()
    return [*ROLES, *(role_at(role, bus) for bus in buses for role in DIRECTIONS)]


class Design:
    """A plant at the sizes at which its curves are drawn, from which other sizes scale.

    Sizes that are not given are taken at their upper limit, or at 1 if they have none.
    No size is zero here, since a plant without machines has no curves.
    """

    def __init__(self, plant: Plant, values: Mapping[str, float] | None = None) -> None:
        self.plant = plant
        self.sizes = {size.name: size for size in plant.sizes()}
        self.values = {
            name: _drawn_at(size, (values or {}).get(name, 0)) for name, size in self.sizes.items()
        }
        self.drawn = plant.resized(self.values)

    @cached_property
    def curves(self) -> Curves:
        """The curves at these sizes."""
        store = self.size_of("level")
        storeless = bool(store and store.scales == "level" and store.high == 0)
        try:
            hash(self.drawn)
        except TypeError:  # A plugin's parameters may hold lists.
            return Curves(self.drawn, storeless=storeless)
        return _shared_curves(self.drawn, storeless=storeless)

    @property
    def linear(self) -> list[Size]:
        """The sizes that are not shapes."""
        return [size for size in self.sizes.values() if size.scales != "shape"]

    @property
    def searched(self) -> list[Size]:
        """The shapes that are left to choose."""
        return [size for size in self.sizes.values() if size.scales == "shape" and size.extendable]

    @property
    def optional(self) -> bool:
        """Whether building nothing at all is a choice."""
        return bool(self.linear) and all(size.low == 0 for size in self.linear)

    def size_of(self, role: str) -> Size | None:
        """Return the size that scales the store (``level``), ``charge`` or ``discharge``."""
        wanted = [role, "all"] if role == "level" else [role, "power", "all"]
        return next(
            (size for scales in wanted for size in self.linear if size.scales == scales), None
        )

    def rating(self, role: str) -> float:
        """Return the MWh or MW of `role` for one unit of its size, or in all if it has none."""
        if isinstance(self.drawn, Scheme) and role != "level":
            kind, bus = split_role(role)
            return self.drawn.ratings(bus)[kind == "discharge"]
        curves, size = self.curves, self.size_of(role)
        store = self.drawn.capacity() * curves.energy
        total = store if role == "level" else curves.most_power(DIRECTIONS[role])
        return total / (self.values[size.name] if size else 1)

    def nominal(self, role: str, sizes: Mapping[str, float]) -> float:
        """Return the MWh or MW of `role` at `sizes`."""
        size = self.size_of(role)
        return self.rating(role) * (sizes[size.name] if size else 1)

    def costs(self, total: Callable[[Plant], float]) -> tuple[float, dict[str, float]]:
        """Split an affine cost into its fixed part and the cost of a unit of each linear size."""
        at_design = total(self.drawn)
        each = {
            size.name: (at_design - total(self.drawn.resized({size.name: 0})))
            / self.values[size.name]
            for size in self.linear
        }
        fixed = at_design - sum(cost * self.values[name] for name, cost in each.items())
        return (fixed if abs(fixed) > 1e-9 * abs(at_design) else 0.0), each

    @cached_property
    def spill(self) -> tuple[float, dict[str, float]]:
        """The most MW that can be spilled: a fixed part, and what a unit of each size adds."""
        if math.isinf(self.drawn.spill_limit()):
            return math.inf, {}
        fixed, each = self.costs(lambda plant: plant.spill_limit() * plant.energy_per_level())
        return fixed, {name: added for name, added in each.items() if added}


def sizes_of(plant: Plant) -> dict[str, float]:
    """Return the values of the sizes of a plant that has no extendable ones."""
    return {size.name: size.low for size in plant.sizes()}


def is_built(plant: Plant) -> bool:
    """Tell whether a plant at fixed sizes consists of anything."""
    linear = [size.low for size in plant.sizes() if size.scales != "shape"]
    return not linear or any(value > 0 for value in linear)


def has_machines(plant: Plant, role: str) -> bool:
    """Tell whether a plant can ``charge``, or ``discharge``; its curves are drawn anyway."""
    size = Design(plant).size_of(role)
    return size is None or size.high > 0


def can_run(plant: Plant) -> bool:
    """Tell whether a plant at fixed sizes has machines."""
    return any(has_machines(plant, role) for role in DIRECTIONS)


def can_store(plant: Plant) -> bool:
    """Tell whether a plant at fixed sizes has both machines and a store."""
    return can_run(plant) and plant.capacity() > 0


def can_work(plant: Plant) -> bool:
    """Tell whether a plant at fixed sizes has machines, and a store or else a use without one."""
    if can_store(plant) or not can_run(plant):
        return can_run(plant)
    return bool(plant.transfers()) or not Design(plant).curves.stores[:-1].all()


def annuity(plant: Plant, years: float | None = None) -> float:
    """Return the share of an investment that is paid each year; by default of the plant's life."""
    from pypsa.costs import annuity as factor

    return float(factor(float(plant.discount_rate), float(years or life_of(plant))))


def yearly_fees(plant: Plant) -> float:
    """Return the grid fees, in EUR a year, that a plant at fixed sizes owes even at rest."""
    fees, megawatts = fees_of(plant), connection_of(plant)
    if fees.connection and megawatts == math.inf:
        megawatts = max(Design(plant).nominal(role, sizes_of(plant)) for role in DIRECTIONS)
    return fees.fixed + (fees.connection and fees.connection * megawatts)


def upkeep(plant: Plant) -> float:
    """Return the fixed cost of a plant that is built, with its grid fees, in EUR a year."""
    return plant.yearly_cost() + yearly_fees(plant)


def recurring_cost(plant: Plant) -> float:
    """Return the upkeep, and the annuity of replacing equipment, in EUR a year."""
    renewals = (
        each.cost * (annuity(plant, each.lifetime) - annuity(plant)) for each in plant.equipment()
    )
    return upkeep(plant) + sum(renewals)


def yearly_total(plant: Plant) -> float:
    """Return the annuities and the upkeep of a plant that is built, in EUR a year."""
    return annuity(plant) * plant.investment() + recurring_cost(plant)


def _drawn_at(size: Size, value: float) -> float:
    if value <= 1e-9:
        value = size.high if 0 < size.high < math.inf else max(size.low, 1)
    return math.ceil(value - 1e-6) or 1 if size.whole else value
