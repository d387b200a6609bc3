"""Storage of constant efficiency in a network, read so that it can become an asset."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.datasheet import Datasheet
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import SIZES, TAG, tags

_COSTS = ("capital_cost", "overnight_cost", "fom_cost", "marginal_cost", "marginal_cost_quadratic")
_ALWAYS_READ = {"carrier", "type", "control", "active", "build_year", "lifetime", "q_set"}
_ALWAYS_READ |= {"length", "terrain_factor", "bus", "bus0", "bus1", "name"}


@dataclass
class Original:
    """A StorageUnit, or a Store with its bus and two Links.

    Attributes
    ----------
    parts
        The components that an asset would replace.
    values
        What every plant takes: its ``bus``, levels, life and so on.
    edits
        By role, what the asset's components take over as it is.
    rest
        By role, the users' own columns and whatever else only the way back needs.
    """

    sheet: Datasheet
    parts: dict[str, tuple[str, str]]
    values: dict[str, Any]
    edits: dict[str, dict[str, Any]]
    inflow: Array | None = None
    rest: dict[str, dict[str, Any]] = field(default_factory=dict)


class _Reader:
    """Reads one component, and notices every attribute that was set but not read."""

    def __init__(self, n: pypsa.Network, component: str, name: str) -> None:
        self._n, self.component, self.name = n, component, name
        self.row, self._read = internals.static(n, component).loc[name], set(_ALWAYS_READ)

    def error(self, text: str) -> InputError:
        return InputError(f"cannot convert the {self.component} {self.name!r}: {text}")

    def varying(self, key: str) -> Any:
        """Return a number, or an array by scenario and snapshot if it varies."""
        self._read.add(key)
        values = internals.series(self._n, self.component, key, [self.name], self._n.snapshots)[0]
        constant = np.array_equal(values, np.full(values.shape, values.flat[0]), equal_nan=True)
        return float(values.flat[0]) if constant else values

    def __getitem__(self, key: str) -> float:
        if np.ndim(value := self.varying(key)):
            raise self.error(f"its {key} varies, and a plant takes one value")
        return float(value)

    def size(self, nominal: str, name: str, factor: float = 1.0) -> dict[str, Any]:
        """Return a capacity as the size `name`, of `factor` times its value."""
        low, high = (self[nominal + end] * factor for end in ("_min", "_max"))
        size = {name: self[nominal] * factor}
        if self[f"{nominal}_extendable"]:
            size |= {f"{name}_extendable": True, f"{name}_min": low, f"{name}_max": high}
        return size

    def carried(self, nominal: str, factor: float = 1.0) -> dict[str, Any]:
        """Return the costs of a part that has `factor` times this capacity and flow."""
        found = {key: self.varying(key) / factor ** (1 + ("quadratic" in key)) for key in _COSTS}
        found |= {
            "discount_rate": self["discount_rate"],
            f"{nominal}_mod": self[f"{nominal}_mod"] * factor,
        }
        return found | {nominal: self[nominal] * factor} if self[f"{nominal}_extendable"] else found

    def finish(self) -> dict[str, Any]:
        """Refuse what was not read; return the users' own columns."""
        defaults = self._n.c[self.component].defaults
        for key, default in defaults["default"][defaults["status"].str.startswith("Input")].items():
            if key not in self._read and not key.startswith("bus"):
                value = self.varying(key)
                if not (np.isnan(value) | (value == default)).all():
                    raise self.error(f"a plant has nothing like its {key}")
        own = self.row.drop([*defaults.index, TAG, SIZES], errors="ignore").dropna()
        return dict(own.to_dict())


def read_storage_unit(n: pypsa.Network, name: str) -> Original:
    """Read a StorageUnit."""
    unit = _Reader(n, "StorageUnit", name)
    sizes, hours = unit.size("p_nom", "p_nom"), unit["max_hours"]
    chosen, energy = "p_nom_extendable" in sizes, unit["p_nom"] * hours
    if not (hours > 0 and (energy > 0 or chosen)):
        raise unit.error(
            f"it stores no energy, with p_nom {unit['p_nom']:g} and max_hours {hours:g}"
        )
    pumping = -unit.varying("p_min_pu") * (unit["efficiency_store"] > 0)
    if (np.asarray(pumping) < 0).any() or (np.asarray(unit.varying("p_max_pu")) > 1).any():
        raise unit.error("its p_min_pu must not lie above 0, nor its p_max_pu above 1")
    share = float(np.max(pumping))
    if share == 0 or (share != 1 and not chosen):
        sizes["p_nom_store"], pumping = share * unit["p_nom"], pumping / share if share else 1.0
    elif share > 1:
        raise unit.error("it is extendable, so its p_min_pu must not lie below -1")
    inflow = unit.varying("inflow")
    edits = {
        "discharge": unit.carried("p_nom") | {"p_max_pu": unit.varying("p_max_pu")},
        "charge": {"p_max_pu": pumping},
        "level": {
            "marginal_cost_storage": unit.varying("marginal_cost_storage"),
            "e_set": unit.varying("state_of_charge_set"),
        },
    }
    cyclic = unit["cyclic_state_of_charge"] + unit["cyclic_state_of_charge_per_period"]
    start = _start(
        unit, cyclic > 0, unit["state_of_charge_initial"], None if chosen else energy, edits
    )
    unit["state_of_charge_initial_per_period"]
    sheet = _sheet(
        n,
        unit,
        unit.row["bus"],
        sizes | {"max_hours": hours},
        (unit["efficiency_store"], unit["efficiency_dispatch"]),
        float(np.max(np.abs(inflow))),
    )
    values = _common([unit], unit.row["bus"]) | start | {"carrier": unit.row["carrier"] or None}
    flowing = np.broadcast_to(inflow, (len(internals.scenario_names(n)), len(n.snapshots)))
    parts = {"level": ("StorageUnit", name)}
    return Original(
        sheet,
        parts,
        values,
        edits,
        flowing if sheet.most_inflow else None,
        {"level": unit.finish() | {key: unit[key] for key in ("p_nom_min", "p_nom_max")}},
    )


def read_store(n: pypsa.Network, name: str, links: tuple[str, str]) -> Original:
    """Read a Store, with the Links that charge and discharge it."""
    store = _Reader(n, "Store", name)
    charger, discharger = (_Reader(n, "Link", each) for each in links)
    gain, sizes = discharger["efficiency"], store.size("e_nom", "e_nom")
    chosen = "e_nom_extendable" in sizes
    if not (sizes["e_nom"] > 0 or chosen):
        raise store.error("it stores no energy, with e_nom 0")
    if not gain > 0:
        raise discharger.error("its efficiency is 0")
    sizes |= charger.size("p_nom", "p_nom_store") | discharger.size("p_nom", "p_nom", gain)
    readers = {"level": store, "charge": charger, "discharge": discharger}
    edits = {"level": store.carried("e_nom"), "charge": charger.carried("p_nom")}
    edits["discharge"] = discharger.carried("p_nom", gain)
    for key in ("e_min_pu", "e_max_pu", "e_set", "marginal_cost_storage"):
        edits["level"][key] = store.varying(key)
    for role, reader in readers.items():
        edits[role]["carrier"] = reader.row["carrier"]
        if role != "level":
            edits[role] |= {key: reader.varying(key) for key in ("p_min_pu", "p_max_pu")}
            if np.min(edits[role]["p_min_pu"]) < 0:
                raise reader.error("it may run backwards")
    edits["bus"] = {"carrier": internals.static(n, "Bus")["carrier"][store.row["bus"]]}
    cyclic = store["e_cyclic"] + store["e_cyclic_per_period"] > 0
    start = _start(store, cyclic, store["e_initial"], None if chosen else sizes["e_nom"], edits)
    store["e_initial_per_period"]
    sheet = _sheet(n, store, charger.row["bus0"], sizes, (charger["efficiency"], gain), 0.0)
    parts = {role: (each.component, each.name) for role, each in readers.items()}
    values = (
        _common(readers.values(), charger.row["bus0"])
        | start
        | {"carrier": store.row["carrier"] or None}
    )
    rest = {
        role: each.finish() | {"lifetime": each.row["lifetime"]} for role, each in readers.items()
    }
    return Original(sheet, parts | {"bus": ("Bus", store.row["bus"])}, values, edits, None, rest)


def stores_with_two_links(n: pypsa.Network) -> dict[str, tuple[str, str]]:
    """Return the charger and the discharger of each Store that has a bus to itself and them."""
    ends = []
    for component in sorted(n.one_port_components | n.branch_components):
        table = internals.static(n, component).drop(list(tags(n, component)))
        for port in table.filter(regex=r"^bus\d*$"):
            ends += [(bus, component, port, name) for name, bus in table[port].items() if bus]
    found, links = {}, internals.static(n, "Link")
    table = pd.DataFrame(ends, columns=["bus", "component", "port", "name"])
    multiple = set(table["name"][(table["component"] == "Link") & (table["port"] > "bus1")])
    for _, own in table[table["bus"].isin(internals.static(n, "Store")["bus"])].groupby("bus"):
        named = dict(zip(zip(own["component"], own["port"], strict=True), own["name"], strict=True))
        if len(own) == 3 and named.keys() == {("Store", "bus"), ("Link", "bus0"), ("Link", "bus1")}:
            pair = named["Link", "bus1"], named["Link", "bus0"]
            if links["bus0"][pair[0]] == links["bus1"][pair[1]] and multiple.isdisjoint(pair):
                found[named["Store", "bus"]] = pair
    return found


def _start(
    reader: _Reader, cyclic: bool, initial: float, energy: float | None, edits: dict[str, Any]
) -> dict[str, Any]:
    """Return a plant's levels; a start in a store that is still to be sized stays in MWh."""
    if cyclic:
        return {"cyclic": True, "level_initial": 0.5}
    if energy is None:
        edits["level"]["e_initial"] = initial
    elif initial > energy * (1 + 1e-9):
        raise reader.error(f"it starts with {initial:g} MWh, and holds {energy:g}")
    return {"level_initial": min(initial / energy, 1) if energy else 0, "level_final": None}


def _common(readers: Iterable[_Reader], bus: str) -> dict[str, Any]:
    rows = pd.DataFrame([each.row[["active", "lifetime", "build_year"]] for each in readers])
    life = {"lifetime": float(rows["lifetime"].min()), "build_year": int(rows["build_year"].max())}
    return life | {"bus": bus, "active": bool(rows["active"].all())}


def _sheet(
    n: pypsa.Network,
    reader: _Reader,
    bus: str,
    sizes: dict[str, Any],
    efficiencies: tuple[float, float],
    most_inflow: float,
) -> Datasheet:
    place = internals.static(n, "Bus").loc[bus]
    return Datasheet(
        reader.name,
        reader.component,
        reader.row["carrier"],
        sizes,
        *efficiencies,
        reader["standing_loss"],
        most_inflow,
        float(place["x"]),
        float(place["y"]),
        str(place.get("country", "")),
    )
