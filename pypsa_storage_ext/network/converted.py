"""Converted plants, which follow the StorageUnit or the Store and Links that they stand on.

The tables decide the sizes, the efficiencies and the levels. The column `PLANT` holds the concept,
what the user has given beyond the tables, and the plant that was last made from both.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pypsa

from pypsa_storage_ext.api.datasheet import Datasheet
from pypsa_storage_ext.api.defaults import overruled
from pypsa_storage_ext.api.parameters import unknown_by_default
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.api.registry import installed_concept, validated
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.layouts import STORES, Layout, layouts
from pypsa_storage_ext.network.originals import (
    NOMINAL,
    SIZE_NAMES,
    Original,
    component_in,
    read_originals,
)
from pypsa_storage_ext.network.tags import PLANT, make_tag, solved_sizes, tags
from pypsa_storage_ext.physics.design import ROLES, Design, sizes_of
from pypsa_storage_ext.physics.devices import Device, Nameplate, ledger_name

_LOSSES = ("efficiency_store", "efficiency_dispatch", "standing_loss")


def converted_layouts(n: pypsa.Network) -> dict[str, tuple[Layout, dict[str, Any]]]:
    """Return the layout and the tag of each converted plant, by the name of its asset.

    A Store that has outlived its Links is an ordinary one again.
    """
    found = {}
    for component in STORES:
        tagged = tags(n, component, PLANT)
        for layout in layouts(n, component, tagged):
            if "discharge" in layout.parts:
                name = layout.name + tagged[layout.name]["suffix"]
                if name in found:
                    raise InputError(f"two converted plants are named {name!r}; rename one")
                found[name] = layout, tagged[layout.name]
    return found


def read_conversions(n: pypsa.Network) -> list[Conversion]:
    """Return the network's converted plants."""
    if not (found := converted_layouts(n)):
        return []
    own, its_tags = zip(*found.values(), strict=True)
    originals = read_originals(n, own, [tag["sheet"]["sizes"] for tag in its_tags])
    return [Conversion(*each) for each in zip(found, originals, its_tags, strict=True)]


def parameters_for(
    kind: type[Plant], original: Original, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Return a plant's parameters: those that the tables imply, overruled by those `given`."""
    values = original.values | dict(kind.from_datasheet(original.sheet, given))
    if values["lifetime"] == math.inf and "lifetime" in unknown_by_default(kind, "years"):
        del values["lifetime"]  # PyPSA's default, on which no verdict can rest.
    return overruled(kind, values, given)


def plant_tag(plant: Plant, sheet: Datasheet, notes: Mapping[str, Any]) -> str:
    """Return the text for the column `PLANT`, with such `notes` as what was given."""
    content = {"concept": plant.concept, "plugin": type(plant).__module__.split(".")[0]}
    made = {"sheet": _figures(sheet), "parameters": plant.model_dump(mode="json")}
    return make_tag(**dict(notes) | content | made)


def _figures(sheet: Datasheet) -> dict[str, Any]:
    """Return what a plant's physics follows from."""
    return {"sizes": dict(sheet.sizes), **{key: getattr(sheet, key) for key in _LOSSES}}


@dataclass
class Conversion:
    """One converted plant: the name of its asset, what the tables hold, and its tag."""

    name: str
    original: Original
    tag: dict[str, Any]

    @cached_property
    def kind(self) -> Any:
        """The plant's class."""
        return installed_concept(self.name, self.tag["concept"], self.tag["plugin"])

    @property
    def is_stale(self) -> bool:
        """Whether the tables have been edited since the plant was made."""
        return not self.original.obstacle and _figures(self.original.sheet) != self.tag["sheet"]

    @cached_property
    def plant(self) -> Plant:
        """The plant as the sheet has it, before any size is fixed."""
        made = self._made(self.original.sheet) if self.is_stale else self._saved
        values = dict(self.original.values)
        if values["lifetime"] == math.inf and made.lifetime is None:
            del values["lifetime"]
        given = self.tag["given"].keys() - (() if values["cyclic"] else {"level_initial"})
        own = values.keys() - given
        return made.model_copy(update={key: values[key] for key in own})

    @cached_property
    def _saved(self) -> Plant:
        return validated(self.kind, self.name, self.tag["parameters"])

    def _made(self, sheet: Datasheet) -> Plant:
        values = parameters_for(self.kind, replace(self.original, sheet=sheet), self.tag["given"])
        return validated(self.kind, self.name, values)

    @property
    def _has_standing_loss(self) -> bool:
        """Whether the concept takes the standing loss into its physics."""
        sheet, given = self.original.sheet, self.tag["given"]
        return bool(sheet.standing_loss) and (
            self.kind.from_datasheet(sheet, given)
            != self.kind.from_datasheet(replace(sheet, standing_loss=0.0), given)
        )

    def device(self, n: pypsa.Network, costs: Mapping[str, Mapping[str, float]]) -> Device:
        """Return the device; `costs` are those of each component's capacity, for one period."""
        original, layout, sheet = self.original, self.original.layout, self.original.sheet
        solved = solved_sizes(internals.static(n, layout.component), layout.name)
        plant = self._at_fixed_sizes(solved or {})
        parts = layout.parts | {"ledger": ledger_name(self.name)}
        device = Device(self.name, "", plant, layout.bus, parts)
        if solved is not None:
            chosen = {each.name for each in plant.sizes() if each.extendable} & solved.keys()
            device.solved_sizes = sizes_of(plant) | {name: solved[name] for name in chosen}
        paid = ["discharge"] if layout.component == "StorageUnit" else ROLES
        for role in (role for role in paid if original.per_capacity.get(role)):
            if cost := costs[component_in(layout.component, role)][parts[role]]:
                device.capital_costs[role] = cost / original.per_capacity[role]
        standing_loss = sheet.standing_loss * self._has_standing_loss
        leaks = standing_loss != sheet.standing_loss
        device.nameplate = Nameplate(
            layout.component,
            sheet.efficiency_store,
            sheet.efficiency_dispatch,
            standing_loss,
            original.per_capacity,
            original.spans_periods,
            exchanges=bool(layout.others) or original.varies or leaks,
            leaks=leaks,
            supplies_others=bool(layout.others - {"Generator"}),
        )
        return device

    def _at_fixed_sizes(self, solved: Mapping[str, float]) -> Plant:
        """Shapes stay as they were solved, once the tables leave no other size to choose."""
        if not self.original.fixed or self.original.obstacle:
            return self.plant
        design = Design(self.plant, {k: v for k, v in solved.items() if k in self._shapes})
        plant = self.plant.resized(
            {
                size.name: capacity / design.rating(role)
                for role, capacity in self.original.fixed.items()
                if (size := design.size_of(role)) and design.rating(role)
            }
        )
        if any(size.extendable for size in Design(plant).linear):
            return plant
        return plant.resized({name: solved[name] for name in self._shapes & solved.keys()})

    @property
    def _shapes(self) -> set[str]:
        return {size.name for size in Design(self.plant).searched}

    def check(self) -> None:
        """Refuse what the tables say and the plant would ignore."""
        layout, sheet = self.original.layout, self.original.sheet
        place = f"the converted {layout.component} {layout.name!r}"
        if self.original.obstacle:
            raise InputError(f"{place} can no longer be a plant: {self.original.obstacle}")
        if not self.is_stale:
            return
        overruling = f"by the parameters that it was given ({', '.join(self.tag['given'])})"
        advice = "change those with n.storage.update"
        for key in _LOSSES[: 2 + self._has_standing_loss]:
            before = self.tag["sheet"][key]
            edited = not math.isclose(before, getattr(sheet, key), rel_tol=1e-6)
            idle = key == "efficiency_store" and not (before and sheet.charges)
            if (
                edited
                and not idle
                and self._made(replace(sheet, **{key: before})) == self._made(sheet)
            ):
                raise InputError(f"{place}: its {key} is overruled {overruling}; {advice}")
        for role in differing_roles(self.plant, sheet):
            nominal = NOMINAL[component_in(layout.component, role)]
            key = "max_hours" if (role, nominal) == ("level", "p_nom") else nominal
            raise InputError(f"{place}: its {key} is overruled {overruling}; {advice}")


def capacities(plant: Plant) -> dict[str, dict[str, float]]:
    """Return by role the MW or MWh of a plant, under the suffixes of ``p_nom`` or ``e_nom``."""
    design, found = Design(plant), {}
    for role in ROLES:
        size, rating = design.size_of(role), design.rating(role)
        found[role] = {"": rating * ((getattr(plant, size.name) or 0) if size else 1)}
        if size and size.extendable and rating:
            found[role] |= {"_min": rating * size.low, "_max": rating * size.high}
    return found


def differing_roles(plant: Plant, sheet: Datasheet) -> list[str]:
    """Return the roles in which a plant has another capacity than its sheet, or another range."""
    sizes, found = sheet.sizes, []
    for role, own in capacities(plant).items():
        name, factor = SIZE_NAMES[role], 1.0
        if name not in sizes:
            name, factor = "p_nom", sizes["max_hours"] if role == "level" else 1.0
        stated = {
            end: factor * sizes[name + end] for end in ("", "_min", "_max") if name + end in sizes
        }
        if own.keys() != stated.keys() or not all(
            math.isclose(own[end], stated[end], rel_tol=1e-4) for end in own
        ):
            found.append(role)
    return found


def converted_devices(n: pypsa.Network) -> list[Device]:
    """Return the device of each converted plant."""
    conversions = read_conversions(n)
    kinds = {component_in(each.original.layout.component, r) for each in conversions for r in ROLES}
    costs = {component: internals.capacity_costs(n, component) for component in kinds}
    return [each.device(n, costs) for each in conversions]
