"""Which native component carries which of a plant's costs."""

from __future__ import annotations

from dataclasses import dataclass
from operator import methodcaller

from pypsa_storage_ext.physics.design import ROLES, Design, annuity, recurring_cost, yearly_total
from pypsa_storage_ext.physics.ports import port_roles

# With shapes to choose, the ledger also books what the fixed rates below miss.
_LEDGER_UNIT = 1000.0


@dataclass(frozen=True)
class Rate:
    """What one MW, MWh or unit of a component costs to build, and to keep for a year."""

    overnight: float = 0.0
    yearly: float = 0.0


def rates(design: Design) -> dict[str, Rate]:
    """Return the rates by role. The ``ledger`` carries what is paid only if something is built."""
    fixed, each = design.costs(methodcaller("investment"))
    fixed_yearly, each_yearly = design.costs(recurring_cost)
    found = dict.fromkeys([*ROLES, "loss", *port_roles(design.plant)], Rate())
    unbooked = {size.name for size in design.linear}
    for role in ("level", "discharge", "charge"):
        size, rating = design.size_of(role), design.rating(role)
        if size and size.name in unbooked and rating > 0:
            unbooked.remove(size.name)
            found[role] = Rate(each[size.name] / rating, each_yearly[size.name] / rating)
    if design.searched and not (fixed or fixed_yearly):
        fixed = _LEDGER_UNIT
    return found | {"ledger": Rate(fixed, fixed_yearly)}


def ledger_terms(reference: Design, design: Design) -> tuple[float, dict[str, float]]:
    """Return the ledger's capacity if built, and for each unit of each linear size.

    The components were given their rates at `reference`; `design` may have other shapes.
    """
    if not design.searched:
        return 1.0, {}
    factor = annuity(design.plant)
    booked = {
        role: rate.overnight * factor + rate.yearly for role, rate in rates(reference).items()
    }
    fixed, each = design.costs(yearly_total)
    for role in ROLES:
        if size := design.size_of(role):
            each[size.name] -= booked[role] * design.rating(role)
    unit = booked["ledger"]
    return fixed / unit, {name: cost / unit for name, cost in each.items()}


def is_extendable(design: Design, role: str) -> bool:
    """Tell whether the optimisation chooses the capacity of the component in `role`."""
    if design.searched:
        return True
    if role == "ledger":
        chosen = design.optional and any(size.extendable for size in design.linear)
        return chosen and any(
            design.costs(each)[0] for each in (methodcaller("investment"), recurring_cost)
        )
    size = design.size_of(role)
    return bool(size and size.extendable)
