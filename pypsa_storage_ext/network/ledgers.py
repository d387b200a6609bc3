"""The Generator beside each converted plant, which guards it and shows its further costs.

It follows the plant, so that the user's own components can be moved, renamed and removed freely.
"""

from __future__ import annotations

from typing import Any

import pypsa

from pypsa_storage_ext.api.finance import life_of
from pypsa_storage_ext.network import components, internals
from pypsa_storage_ext.network.converted import converted_devices, plant_tag, read_conversions
from pypsa_storage_ext.network.derived import years_of
from pypsa_storage_ext.network.parts import GUARD
from pypsa_storage_ext.network.tags import PLANT, TAG, make_tag, tags
from pypsa_storage_ext.physics.design import is_built, yearly_total
from pypsa_storage_ext.physics.devices import Device

ROLE = "ledger of a converted plant"


def converted_ledgers(n: pypsa.Network) -> list[str]:
    """Return the names of these Generators."""
    return [name for name, tag in tags(n, "Generator").items() if tag.get("role") == ROLE]


def follow_conversions(n: pypsa.Network) -> None:
    """Save the plants whose tables were edited, and give each converted plant its ledger."""
    for each in (each for each in read_conversions(n) if each.is_stale):
        each.check()
        tag = plant_tag(each.plant, each.original.sheet, each.tag)
        layout = each.original.layout
        internals.set_static(n, layout.component, PLANT, {layout.name: tag})
    write_ledgers(n)


def write_ledgers(n: pypsa.Network) -> None:
    """Leave the network with one ledger for each converted plant, and no other."""
    present = set(converted_ledgers(n))
    rows = {device.parts["ledger"]: _row(n, device) for device in converted_devices(n)}
    new = {name: row for name, row in rows.items() if name not in present}
    components.check_names_free(n, {"Generator": new}, set())
    components.remove_parts(n, [("Generator", name) for name in present - rows.keys()])
    if new:
        components.add_rows(n, {"Generator": new})
    for key in next(iter(rows.values()), {}):
        internals.set_static(n, "Generator", key, {name: row[key] for name, row in rows.items()})


def _row(n: pypsa.Network, device: Device) -> dict[str, Any]:
    """One MW stands for what the plant's parameters say that it costs to own, if anything."""
    plant, chosen = device.built, any(size.extendable for size in device.plant.sizes())
    known = not chosen or device.solved_sizes is not None
    cost = yearly_total(plant) * years_of(n) if known and is_built(plant) else 0.0
    life = {"lifetime": life_of(plant), "build_year": plant.build_year}
    return (
        GUARD
        | {"bus": device.bus, "carrier": f"{plant.concept} costs", TAG: make_tag(role=ROLE)}
        | {"marginal_cost": 1.0, "capital_cost": cost, "p_nom_extendable": False}
        | {"p_nom": float(cost > 0 and not chosen), "p_nom_opt": float(cost > 0)}
        | (life if n.has_periods and cost else {"lifetime": float("inf"), "build_year": 0})
    )
