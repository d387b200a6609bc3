"""Refusing a network in which an asset's components no longer mean what they should."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import added, component_of, is_orphaned
from pypsa_storage_ext.network.attributes import check_attributes
from pypsa_storage_ext.network.converted import read_conversions
from pypsa_storage_ext.network.layouts import is_load_shedding
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.ports import port_links

_FINITE = {"p_set", "inflow", "marginal_cost", "marginal_cost_quadratic", "capital_cost"}


def check_devices(n: pypsa.Network, devices: Sequence[Device]) -> None:
    """Refuse edits that the physics would ignore or contradict."""
    for conversion in read_conversions(n):
        conversion.check()
    if own := [device for device in devices if not device.nameplate]:
        _check_wiring(n, own)
        _check_own_buses(n, own)
        check_attributes(n, own)


def check_numbers(n: pypsa.Network, snapshots: Any = None) -> None:
    """Refuse what PyPSA would drop from its model without a word, or the solver would choke on."""
    if not len(n.snapshots if snapshots is None else snapshots):
        raise InputError("there are no snapshots to optimise")
    for column, values in n.snapshot_weightings.items():
        if (wrong := ~np.isfinite(values)).any():
            place = wrong.idxmax()
            raise InputError(f"snapshot {place} has the {column} weighting {values[place]}")
    for component in n.components:
        for key in _FINITE.intersection(component.defaults.index):
            given = component.static[key].to_frame("every snapshot").T
            for table in (given, component.dynamic.get(key, given)):
                if (endless := table.isin([np.inf, -np.inf])).any(axis=None):
                    name = endless.any().idxmax()
                    when = endless[name].idxmax()
                    raise InputError(f"{component.name} {name!r} has an endless {key} at {when}")


def check_prices(n: pypsa.Network, snapshots: pd.Index) -> None:
    """Refuse a missing price, which PyPSA takes for zero and storage would then trade on."""
    costs = n.c["Generator"].dynamic["marginal_cost"].loc[snapshots]
    if (missing := costs.isna()).any(axis=None):
        name = missing.any().idxmax()
        raise InputError(f"Generator {name!r} has no marginal_cost at {missing[name].idxmax()}")


def _check_wiring(n: pypsa.Network, devices: Sequence[Device]) -> None:
    links = internals.static(n, "Link")
    first, second = links["bus0"].to_dict(), links["bus1"].to_dict()
    stores, generators = (internals.static(n, c)["bus"].to_dict() for c in ("Store", "Generator"))
    for device in devices:
        parts = device.parts
        inner = {stores[parts["level"]], generators[parts["ledger"]], second[parts["charge"]]}
        inner |= {first[parts["discharge"]], first[parts["loss"]]}
        outer = [(second[parts[role]], device.bus) for role in ("discharge", "loss")]
        for port, bus in device.ports.items():
            for role, sign in port_links(device.plant, port).items():
                own, there = (first[parts[role]], second[parts[role]])[::sign]
                inner.add(own)
                outer.append((there, bus))
        if inner != {parts["bus"]} or any(there != bus for there, bus in outer):
            raise InputError(
                f"asset {device.asset!r}: its components no longer join its own bus to one bus "
                "of the grid; move an asset with n.storage.update"
            )


def _check_own_buses(n: pypsa.Network, devices: Sequence[Device]) -> None:
    """The balance of an asset's own bus only books its losses, so energy there is free."""
    assets = {device.parts["bus"]: device.asset for device in devices}
    ours = {(component_of(role), name) for each in devices for role, name in each.parts.items()}
    links = internals.static(n, "Link")["p_nom"]
    for asset, members in added(n).items():
        if is_orphaned(members):
            if any(kind == "Link" and links[name] for kind, name, _ in members):
                raise InputError(
                    f"asset {asset!r} has lost its Store on its way from an earlier year; call "
                    "pypsa_storage_ext.attach(n) before the model is built, which removes the rest"
                )
            ours |= {part[:2] for part in members}
    for component in sorted(n.one_port_components | n.branch_components):
        table = internals.static(n, component)
        if component == "Generator":
            table = table[~is_load_shedding(table)]
        for port in table.filter(regex=r"^bus\d*$"):
            for name, bus in table[port][table[port].isin(list(assets))].items():
                if (component, name) not in ours:
                    raise InputError(
                        f"{component} {name!r} is connected to {bus!r}, which is internal to the "
                        f"asset {assets[bus]!r}; connect it to a bus of the grid"
                    )
