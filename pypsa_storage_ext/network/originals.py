"""What the tables say of storage of constant efficiency, in the terms of a plant."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pypsa

from pypsa_storage_ext.api.datasheet import Datasheet
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.layouts import Layout
from pypsa_storage_ext.physics.design import DIRECTIONS, ROLES

NOMINAL = {"StorageUnit": "p_nom", **internals.NOMINAL}
SIZE_NAMES = {"level": "e_nom", "charge": "p_nom_store", "discharge": "p_nom"}
"""By role, the sizes of a `Datasheet`."""
LEVEL_RULES = {
    "StorageUnit": ("cyclic_state_of_charge", "state_of_charge_initial"),
    "Store": ("e_cyclic", "e_initial"),
}
"""The attributes that say where the level starts; each has another with ``_per_period``."""


@dataclass
class Original:
    """A StorageUnit, or a Store with its Links, as the tables hold it now.

    Attributes
    ----------
    sheet
        With the best of the efficiencies, if they vary.
    per_capacity
        By role, the plant's MW or MWh for one unit of its component's ``p_nom`` or ``e_nom``.
    fixed
        By role, the MW or MWh that the plant is scaled to after it was made from the sheet.
    values
        The parameters that every plant takes: its levels, its life and so on.
    spans_periods
        Whether its level carries over from one investment period to the next.
    varies
        Whether its efficiencies or its standing loss change with time or between scenarios.
    obstacle
        Why it cannot be a plant, if it cannot.
    """

    layout: Layout
    sheet: Datasheet
    per_capacity: dict[str, float]
    fixed: dict[str, float]
    values: dict[str, Any]
    spans_periods: bool
    varies: bool
    obstacle: str | None


def component_in(kind: str, role: str) -> str:
    """Return the kind of component that has a role, where one of this `kind` holds the level."""
    if kind == "StorageUnit" and role in ROLES:
        return kind
    return {"bus": "Bus", "level": "Store", "ledger": "Generator"}.get(role, "Link")


def read_originals(
    n: pypsa.Network, layouts: Sequence[Layout], earlier: Sequence[Mapping[str, Any]] = ()
) -> list[Original]:
    """Read storage plants; `earlier` has the sizes of each one's sheet when it was converted.

    A size that was extendable then stays so on the sheet, so that fixing it at its optimum does
    not give a plant with other machines.
    """
    tables = _Tables(n, layouts)
    pairs = zip(layouts, earlier or [{}] * len(layouts), strict=True)
    return [_Reader(tables, layout, sizes).original() for layout, sizes in pairs]


class _Tables:
    """Reads each attribute once for all plants."""

    def __init__(self, n: pypsa.Network, layouts: Sequence[Layout]) -> None:
        self.n, self.places = n, internals.static(n, "Bus").filter(["x", "y", "country"])
        self._names: dict[str, dict[str, int]] = {each: {} for each in NOMINAL}
        for layout in layouts:
            for role in layout.parts.keys() & ROLES:
                names = self._names[component_in(layout.component, role)]
                names.setdefault(layout.parts[role], len(names))
        self._ranges = cache(self._read)
        self.static = cache(lambda component: internals.static(n, component))

    def _read(self, component: str, key: str) -> Array:
        n, series = self.n, self.n.c[component].dynamic.get(key)
        snapshots = n.snapshots[: 1 if series is None or series.columns.empty else None]
        values = internals.series(n, component, key, list(self._names[component]), snapshots)
        return np.stack([values.min(axis=(1, 2)), values.max(axis=(1, 2))], axis=1)

    def range(self, component: str, name: str, key: str) -> list[float]:
        """Return the least and the greatest value, over all scenarios and snapshots."""
        return list(map(float, self._ranges(component, key)[self._names[component][name]]))


class _Reader:
    """Reads one plant."""

    def __init__(self, tables: _Tables, layout: Layout, earlier: Mapping[str, Any]) -> None:
        self._tables, self._layout, self._earlier = tables, layout, earlier
        self._roles = [role for role in ROLES if role in layout.parts]
        self._sizes: dict[str, Any] = {}
        self._per: dict[str, float] = {}
        self._fixed: dict[str, float] = {}
        self._varies, self._obstacle = False, layout.obstacle

    def _part(self, role: str) -> tuple[str, str]:
        return component_in(self._layout.component, role), self._layout.parts[role]

    def _range(self, role: str, key: str) -> list[float]:
        return self._tables.range(*self._part(role), key)

    def _require(self, holds: bool, role: str, key: str, why: str) -> None:
        if not holds:
            component, name = self._part(role)
            whose = f"the {key} of the Link {name!r}" if component == "Link" else f"its {key}"
            self._obstacle = self._obstacle or f"{whose} {why}"

    def _one(self, role: str, key: str) -> float:
        low, high = self._range(role, key)
        self._require(not low < high, role, key, "differs between scenarios")
        return high

    def _best(self, role: str, key: str, which: int = 1) -> float:
        ends = self._range(role, key)
        self._varies |= ends[0] < ends[1]
        self._require(math.isfinite(sum(ends)), role, key, "lacks a value")
        return ends[which]

    def _size(self, role: str, per: float) -> bool:
        """Put a capacity on the sheet, and tell whether it is extendable there."""
        key, name = NOMINAL[self._part(role)[0]], SIZE_NAMES[role]
        self._per[role], value = per, per * self._one(role, key)
        self._require(0 <= value < math.inf, role, key, "must be finite, and not negative")
        ends = [f"{name}_{end}" for end in ("extendable", "min", "max")]
        if per and self._one(role, f"{key}_extendable"):
            low, high = (per * self._one(role, f"{key}_{end}") for end in ("min", "max"))
            self._sizes |= {name: value} | dict(zip(ends, (True, low, high), strict=True))
        elif per and self._earlier.get(ends[0]):
            self._sizes |= {each: self._earlier[each] for each in (name, *ends)}
            self._fixed[role] = value
        elif per and not value:  # Nothing follows from a size of zero.
            self._sizes[name], self._fixed[role] = per, 0.0
        else:
            self._sizes[name] = value
        return ends[0] in self._sizes

    def _storage_unit(self) -> tuple[float, float]:
        storing, giving = (self._best("level", f"efficiency_{k}") for k in ("store", "dispatch"))
        self._require(giving > 0, "level", "efficiency_dispatch", "is 0")
        self._per["level"] = hours = self._one("level", "max_hours")
        self._require(0 < hours < math.inf, "level", "max_hours", "must be finite and above 0")
        peak = self._per["charge"] = max(self._range("level", "p_max_pu")[1], 1)
        pumping = max(-self._range("level", "p_min_pu")[0], 0) * (storing > 0)
        chosen = self._size("discharge", peak)
        # Smaller pumps that grow with the turbines need no size of their own, but only a limit.
        if pumping != peak and not (chosen and 0 < pumping < peak):
            self._size("charge", pumping)
        self._sizes["max_hours"] = hours / peak
        return storing, giving

    def _store(self) -> tuple[float, float]:
        self._size("level", 1.0)
        self._require(self._range("level", "e_min_pu")[0] >= 0, "level", "e_min_pu", "is below 0")
        self._require(self._range("level", "e_max_pu")[1] <= 1, "level", "e_max_pu", "is above 1")
        self._sizes["p_nom_store"] = self._per["charge"] = 0.0
        found = dict.fromkeys(DIRECTIONS, 1.0)
        for role in (each for each in DIRECTIONS if each in self._roles):
            curve = internals.is_piecewise(self._tables.n, *self._part(role), "efficiency")
            self._require(not curve, role, "efficiency", "is piecewise, and so a curve already")
            found[role] = self._best(role, "efficiency")
            self._require(found[role] > 0, role, "efficiency", "is 0")
            self._require(not self._one(role, "delay"), role, "delay", "must be 0")
            self._require(self._range(role, "p_min_pu")[0] >= 0, role, "p_min_pu", "is below 0")
            at_grid = found[role] if role == "discharge" else 1
            self._size(role, max(self._range(role, "p_max_pu")[1], 1) * at_grid)
        return found["charge"], found["discharge"]

    def _levels(self) -> tuple[dict[str, Any], bool]:
        """Return the plant's parameters for its levels, and whether they span the periods."""
        n, keys = self._tables.n, LEVEL_RULES[self._layout.component]
        cycles, restarts = (
            internals.has_periods(n) and bool(self._one("level", f"{key}_per_period"))
            for key in keys
        )
        cyclic = cycles if cycles or restarts else bool(self._one("level", keys[0]))
        if cyclic:
            return {"cyclic": True, "level_initial": 0.5, "level_final": None}, not cycles
        nominal = NOMINAL[self._layout.component]
        energy = self._one("level", nominal) * self._per["level"]
        known = energy and not self._one("level", f"{nominal}_extendable")
        share = min(max(self._range("level", keys[1])[1] / energy, 0), 1) if known else 0
        return {"cyclic": False, "level_initial": share, "level_final": None}, not restarts

    def original(self) -> Original:
        layout, tables = self._layout, self._tables
        self._require(self._one("level", "sign") == 1, "level", "sign", "must be 1")
        efficiencies = self._store() if layout.component == "Store" else self._storage_unit()
        values, spans_periods = self._levels()
        values["lifetime"] = min(self._range(role, "lifetime")[0] for role in self._roles)
        values["build_year"] = int(max(self._range(role, "build_year")[1] for role in self._roles))
        place = tables.places.reindex([layout.bus]).iloc[0]
        sheet = Datasheet(
            layout.name,
            layout.component,
            tables.static(layout.component)["carrier"][layout.name],
            self._sizes,
            *efficiencies,
            self._best("level", "standing_loss", 0),
            max(map(abs, self._range("level", "inflow"))),
            float(place["x"]),
            float(place["y"]),
            str(place.get("country", "")),
        )
        facts = spans_periods, self._varies, self._obstacle
        return Original(layout, sheet, self._per, self._fixed, values, *facts)
