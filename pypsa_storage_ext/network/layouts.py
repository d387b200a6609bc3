"""Which of a network's own components make up one storage plant."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd
import pypsa

from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.tags import tags

STORES = ("StorageUnit", "Store")
"""The components that hold a level."""

_GRID_BRANCHES = ("Line", "Transformer", "Process")


@dataclass(frozen=True)
class Layout:
    """A StorageUnit, or a Store with the Link that discharges it and any that charges it.

    Attributes
    ----------
    parts
        The components' names by role. A StorageUnit has all roles, and a Store also its ``bus``.
    bus
        The bus of the grid.
    others
        The kinds of the further components on the Store's bus.
    obstacle
        Why it cannot be a plant, if it cannot.
    """

    component: str
    parts: dict[str, str]
    bus: str
    others: frozenset[str] = frozenset()
    obstacle: str | None = None

    @property
    def name(self) -> str:
        """That of the StorageUnit or the Store."""
        return self.parts["level"]


def layouts(n: pypsa.Network, component: str, names: Iterable[str]) -> list[Layout]:
    """Return the layouts of these StorageUnits or Stores."""
    if not (names := list(names)):
        return []
    if component == "Store":
        return list(map(_Wiring(n).layout, names))
    buses = internals.static(n, component)["bus"]
    roles = ("level", "charge", "discharge")
    return [Layout(component, dict.fromkeys(roles, name), buses[name]) for name in names]


def is_load_shedding(generators: pd.DataFrame) -> pd.Series:
    """Tell which Generators stand for lost load; workflows put these on every bus."""
    idle = (generators["marginal_cost"] > 0) & (generators["p_min_pu"] == 0)
    return idle & generators["carrier"].str.lower().isin(["load", "load shedding"])


class _Wiring:
    """What is connected to the buses of a network's Stores."""

    def __init__(self, n: pypsa.Network) -> None:
        self._buses = internals.static(n, "Store")["bus"].to_dict()
        self._at: dict[str, list[tuple[str, str, str]]] = defaultdict(list)
        for component in sorted(n.one_port_components | n.branch_components):
            table = internals.static(n, component).drop(list(tags(n, component)))
            if component == "Generator":
                table = table[~is_load_shedding(table)]
            for port in table.filter(regex=r"^bus\d*$"):
                for name, bus in table[port][table[port].isin(self._buses.values())].items():
                    self._at[bus].append((component, name, port))
        self._links = internals.static(n, "Link").filter(regex=r"^bus\d+$").fillna("")

    def layout(self, store: str) -> Layout:
        bus, parts = self._buses[store], {"level": store}
        there = self._at[bus]
        alone = sum(component == "Store" for component, _, _ in there) == 1
        obstacle = None
        for role, port in (("charge", "bus1"), ("discharge", "bus0")):
            links = [name for kind, name, end in there if (kind, end) == ("Link", port)]
            if len(links) > 1 or not alone:
                # A myopic workflow puts each year's Store and Links on the same bus.
                links = [name for name in links if year_suffix(name) == year_suffix(store)]
            if len(links) > 1:
                obstacle = f"the Links {links[0]!r} and {links[1]!r} both {role} it"
            parts |= {role: links[0]} if links else {}
        if "discharge" not in parts:
            return Layout("Store", parts, bus, obstacle="no Link of its own discharges it")
        grid = self._links["bus1"][parts["discharge"]]
        obstacle = obstacle or self._stranger(store, bus, grid)
        own = {("Store" if role == "level" else "Link", name) for role, name in parts.items()}
        others = frozenset(kind for kind, name, _ in there if (kind, name) not in own)
        return Layout("Store", parts | {"bus": bus}, grid, others, obstacle)

    def _stranger(self, store: str, bus: str, grid: str) -> str | None:
        """Name a component that makes the Store's bus more than one plant's."""
        for component, name, _ in self._at[bus]:
            if component in _GRID_BRANCHES:
                return f"the {component} {name!r} makes its bus a part of the grid"
            if component == "Store" and name != store and year_suffix(name) == year_suffix(store):
                return f"it shares its Links with the Store {name!r}"
            ends = set(self._links.loc[name]) - {"", bus, grid} if component == "Link" else ()
            if ends:
                return f"the Link {name!r} joins it to {min(ends)!r} as well as to {grid!r}"
        return None


def year_suffix(name: str) -> str:
    """Return the year, as ``-2030``, in which a name ends; nothing if it ends in none."""
    return year[0] if (year := re.search(r"-\d{4}$", name)) else ""
