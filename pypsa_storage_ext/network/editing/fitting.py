"""Making the plant for converted storage, and keeping its tables true to what the user gives.

A size, a level or a life that is given to ``convert`` or ``update`` goes into the user's own
component, which stays the one place that holds it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pypsa

from pypsa_storage_ext.api.defaults import overruled
from pypsa_storage_ext.api.finance import life_of
from pypsa_storage_ext.api.identical import single
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import components, internals
from pypsa_storage_ext.network.converted import (
    Conversion,
    capacities,
    differing_roles,
    parameters_for,
    plant_tag,
)
from pypsa_storage_ext.network.editing.capacity_costs import with_units_read, with_units_written
from pypsa_storage_ext.network.editing.placing import GIVEN, place, without_own_costs
from pypsa_storage_ext.network.layouts import layouts
from pypsa_storage_ext.network.originals import (
    LEVEL_RULES,
    NOMINAL,
    SIZE_NAMES,
    Original,
    component_in,
    read_originals,
)
from pypsa_storage_ext.network.parts import Placement, check_bus
from pypsa_storage_ext.network.tags import PLANT, SIZES, solved_sizes
from pypsa_storage_ext.network.twin import best_efficiencies
from pypsa_storage_ext.physics.design import ROLES, Design
from pypsa_storage_ext.physics.ports import given_ports

_IN_THE_TABLES = {
    *(name + end for name in SIZE_NAMES.values() for end in ("", "_extendable", "_min", "_max")),
    *("max_hours", "cyclic", "lifetime", "build_year"),
}


@dataclass
class Fitted:
    """One plant that is ready to be put on its components.

    Attributes
    ----------
    given
        The parameters that the tables do not hold.
    edits
        By role and attribute, what is to change in the tables; an array is a series.
    """

    placement: Placement
    original: Original
    given: dict[str, Any]
    series: list[str]
    edits: dict[tuple[str, str], Any] = field(default_factory=dict)

    @property
    def edits_the_model(self) -> bool:
        """Whether any of its edits is of an attribute that PyPSA reads."""
        return any(not key.startswith(components.SERIES) for _, key in self.edits)


def fitted(
    n: pypsa.Network,
    name: str,
    kind: type[Plant],
    original: Original,
    earlier: Mapping[str, Any],
    changes: Mapping[str, Any],
) -> Fitted:
    """Return the plant `name`, with the parameters that were given `earlier` and `changes`."""
    given = overruled(kind, earlier, changes)
    values = parameters_for(kind, original, given)
    placement = place(n, kind.concept, name, {"bus": original.layout.bus} | values)
    whole = without_own_costs(placement, placement.notes[GIVEN])
    plant = placement.concept.devices()[""]
    if single(plant) is not plant:
        raise InputError(f"asset {name!r}: converted storage takes no plants; use add for that")
    for port in given_ports(plant):
        raise InputError(f"asset {name!r}: converted storage takes no {port}_bus; use add for that")
    # A table of costs, and the costs that the components bear, stand for further parameters.
    own = {key: value for key, value in whole.items() if key not in values}
    own |= {key: _only(given[key], whole[key]) for key in given.keys() & whole.keys()}
    own |= {key: getattr(plant, key) for _, key in placement.series}
    held = _IN_THE_TABLES | ({"level_initial"} if not plant.cyclic else set())
    own = with_units_read(kind, {key: value for key, value in own.items() if key not in held})
    found = Fitted(placement, original, own, [key for _, key in placement.series])
    found.edits = _size_edits(n, found, plant, changes) | _other_edits(n, found, plant, changes)
    return found


def _only(given: Any, whole: Any) -> Any:
    """Return of the plain values `whole` those that were `given`."""
    if isinstance(given, Mapping) and isinstance(whole, Mapping):
        return {key: _only(given[key], whole[key]) for key in given.keys() & whole.keys()}
    return whole


def refitted(n: pypsa.Network, conversion: Conversion, changes: Mapping[str, Any]) -> Fitted:
    """Return a converted plant with `changes`, at the sizes that its tables hold now."""
    layout, earlier = conversion.original.layout, conversion.tag["given"]
    (original,) = read_originals(n, [layout])
    if original.obstacle:
        raise InputError(f"asset {conversion.name!r} cannot be changed: {original.obstacle}")
    earlier = with_units_written(conversion.plant, earlier)
    # A plant that was sized and then fixed keeps its machines.
    if conversion.original.fixed and not original.fixed:
        shapes = [size.name for size in conversion.plant.sizes() if size.scales == "shape"]
        solved = solved_sizes(internals.static(n, layout.component), layout.name) or {}
        for name in shapes:
            earlier |= {name: solved.get(name, getattr(conversion.plant, name))}
            earlier |= {f"{name}_extendable": False}
    found = fitted(n, conversion.name, conversion.kind, original, earlier, changes)
    found.series += [key for key in conversion.tag["series"] if key not in changes]
    return found


def _size_edits(
    n: pypsa.Network, found: Fitted, plant: Plant, changes: Mapping[str, Any]
) -> dict[tuple[str, str], Any]:
    original, name, new = found.original, found.placement.name, capacities(plant)
    layout, per = original.layout, original.per_capacity
    edits: dict[tuple[str, str], Any] = {}
    roles = set(differing_roles(plant, original.sheet))
    # The sheet does not show a size of zero.
    roles |= {role for role in original.fixed if SIZE_NAMES[role] in changes}
    for role in roles if layout.component == "Store" else roles & {"discharge"}:
        if role not in layout.parts:
            raise InputError(f"asset {name!r}: its Store has no Link that could charge it")
        key = NOMINAL[component_in(layout.component, role)]
        edits |= {(role, key + end): value / per[role] for end, value in new[role].items()}
        edits[role, f"{key}_extendable"] = "_min" in new[role]
    if layout.component == "Store" or not roles:
        return edits
    design = Design(plant)
    sizes = {role: design.size_of(role) for role in ROLES if new[role][""] or "_min" in new[role]}
    if any(each and each.extendable for each in sizes.values()) and len(set(sizes.values())) > 1:
        raise InputError(
            f"asset {name!r}: a StorageUnit has one capacity, so its store and its pumps are "
            "extendable only together with its p_nom; edit that in its table"
        )
    drawn = {role: design.nominal(role, design.values) * (role in sizes) for role in ROLES}
    power = design.nominal("discharge", design.values) / per["discharge"]
    if not math.isclose(drawn["level"] / power, per["level"], rel_tol=1e-9):
        edits["level", "max_hours"] = drawn["level"] / power
    if not math.isclose(share := drawn["charge"] / power, per["charge"], rel_tol=1e-9):
        least = internals.series(n, "StorageUnit", "p_min_pu", [layout.name], n.snapshots)[0]
        least = least * share / per["charge"] if per["charge"] else np.full(least.shape, -share)
        edits["level", "p_min_pu"] = least if np.ptp(least) else float(least.flat[0])
        if not original.sheet.efficiency_store:
            edits["level", "efficiency_store"] = best_efficiencies(design.curves)["charge"]
    return edits


def _other_edits(
    n: pypsa.Network, found: Fitted, plant: Plant, changes: Mapping[str, Any]
) -> dict[tuple[str, str], Any]:
    placement, layout = found.placement, found.original.layout
    roles, edits = layout.parts.keys() & ROLES, dict[tuple[str, str], Any]()
    everywhere = {"lifetime": life_of(plant), "build_year": plant.build_year}
    for key, value in (everywhere | {"active": placement.active}).items():
        if key in changes or value != found.original.values.get(key, value):
            edits |= {(role, key): value for role in roles}
    cyclic, initial = LEVEL_RULES[layout.component]
    if "cyclic" in changes:
        edits["level", cyclic] = plant.cyclic
        edits |= {} if plant.cyclic else {("level", f"{cyclic}_per_period"): False}
    if "level_initial" in changes and not plant.cyclic:
        if plant.level_initial and "_min" in capacities(plant)["level"]:
            raise InputError(
                f"asset {placement.name!r}: its store is extendable, so give its start in MWh, as "
                f"the {initial} of its {layout.component}"
            )
        edits["level", initial] = plant.level_initial * capacities(plant)["level"][""]
    if placement.carrier:
        edits["level", "carrier"] = placement.carrier
    for (_, role), own in placement.edits.items():
        per = found.original.per_capacity[role]
        edits |= {(role, key): value * per for key, value in own.items()}
    if "bus" in changes:
        bus = check_bus(n, placement.name, placement.bus)
        ends = (
            {"charge": "bus0", "discharge": "bus1"} if "bus" in layout.parts else {"level": "bus"}
        )
        edits |= {(role, end): bus for role, end in ends.items() if role in roles}
    dries = changes.get("inflow", 0) is None and "inflow" not in type(plant).model_fields
    if placement.inflow is not None or dries:
        if layout.component == "Store":
            raise InputError(
                f"asset {placement.name!r}: a Store's inflow is a Generator on its bus"
            )
        flowing = replace(placement, inflow=0) if dries else placement
        edits["level", "inflow"] = components.inflow_in_mw(n, flowing, plant)
    return edits | {("level", components.SERIES + k): v for (_, k), v in placement.series.items()}


def put(n: pypsa.Network, plants: Sequence[Fitted]) -> None:
    """Write the plants into the tables, and drop the sizes of their last solve."""
    carriers = {each.placement.carrier for each in plants if each.placement.carrier}
    if new := sorted(carriers.difference(internals.static(n, "Carrier").index)):
        n.add("Carrier", new)
    for each in plants:
        write_edits(n, each.original, each.edits)
    for component in {each.original.layout.component for each in plants}:
        own = {
            x.original.layout.name: x for x in plants if x.original.layout.component == component
        }
        texts = {}
        for original in read_originals(n, layouts(n, component, own)):
            each = own[name := original.layout.name]
            notes = {"given": each.given, "series": each.series}
            suffix = each.placement.name.removeprefix(name)
            plant = each.placement.concept.devices()[""]
            texts[name] = plant_tag(plant, original.sheet, notes | {"suffix": suffix})
        internals.set_static(n, component, PLANT, texts)
        if SIZES in n.c[component].static:
            internals.set_static(n, component, SIZES, dict.fromkeys(own, ""))


def write_edits(n: pypsa.Network, original: Original, edits: Mapping[tuple[str, str], Any]) -> None:
    """Change attributes of a converted plant's components, by role."""
    for (role, key), value in edits.items():
        component, name = component_in(original.layout.component, role), original.layout.parts[role]
        if isinstance(value, np.ndarray):
            internals.set_series(n, component, key, {name: value}, n.snapshots)
        else:
            internals.set_static(n, component, key, {name: value})


def fix_at(n: pypsa.Network, conversion: Conversion, sizes: Mapping[str, float]) -> None:
    """Fix a converted plant's extendable sizes, as ``fix_optimal_capacities`` would."""
    original, plant = conversion.original, conversion.plant
    layout, built, edits = original.layout, capacities(plant.resized(sizes)), {}
    for role in layout.parts.keys() & ROLES if layout.component == "Store" else ["discharge"]:
        if "_min" in capacities(plant)[role] and role not in original.fixed:
            key = NOMINAL[component_in(layout.component, role)]
            edits[role, key] = built[role][""] / original.per_capacity[role]
            edits[role, f"{key}_extendable"] = False
    write_edits(n, original, edits)
    if shapes := {
        size.name: sizes[size.name] for size in Design(plant).searched if size.name in sizes
    }:
        given = conversion.tag["given"] | shapes | {f"{name}_extendable": False for name in shapes}
        tag = plant_tag(plant.resized(shapes), original.sheet, conversion.tag | {"given": given})
        internals.set_static(n, layout.component, PLANT, {layout.name: tag})
