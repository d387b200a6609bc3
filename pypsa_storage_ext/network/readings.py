"""A device's series and limits, read alike from added components and from converted ones.

Attributes go by the names that they have on an added asset's Store and Links, and powers are at
the grid.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import part_of, vintage_of
from pypsa_storage_ext.network.components import CLOSED, SERIES, series_key
from pypsa_storage_ext.network.layouts import year_suffix
from pypsa_storage_ext.network.parts import INFLOW
from pypsa_storage_ext.network.tags import PLANT, tags
from pypsa_storage_ext.physics.design import DIRECTIONS, rated_roles
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.limits import Limits

SPILL = "storage_spill"
OUTFLOW = "storage_outflow"
"""The MW by which the level falls; an added asset has this as its Store's ``p``."""

_OF_A_STORAGE_UNIT = {
    ("charge", "p0"): "p_store",
    ("discharge", "p0"): "p_dispatch",
    ("level", "e"): "state_of_charge",
    ("level", "e_set"): "state_of_charge_set",
    ("level", "e_initial"): "state_of_charge_initial",
    ("level", INFLOW): "inflow",
    ("level", SPILL): "spill",
}
_PRICED = {
    "StorageUnit": {
        "marginal_cost": "p_dispatch",
        "marginal_cost_storage": "state_of_charge",
        "spill_cost": "spill",
    },
    "Store": {"marginal_cost": "p", "marginal_cost_storage": "e"},
    "Link": {"marginal_cost": "p0", "stand_by_cost": "status"},
    "Generator": {"marginal_cost": "p"},
}
"""By component, the result that each of its costs is paid on."""


def read_part(
    n: pypsa.Network, devices: Sequence[Device], role: str, attribute: str, snapshots: pd.Index
) -> Array:
    """Return one attribute of one part of each device; NaN where it has no value."""
    found = np.full((len(devices), len(internals.scenario_names(n)), len(snapshots)), np.nan)
    groups = defaultdict(list)
    for index, device in enumerate(devices):
        if role in device.parts:
            groups[device.component, device.nameplate is not None].append(index)
    for (component, converted), indices in groups.items():
        group = _Group(n, [devices[i] for i in indices], role, snapshots)
        if not converted or role == "ledger":
            found[indices] = group.of_added(attribute)
        elif (role, attribute) == ("level", "p"):
            found[indices] = group.own(OUTFLOW)
        elif component == "Store":
            found[indices] = group.of_store(attribute)
        else:
            found[indices] = group.of_storage_unit(attribute)
    return found


class _Group:
    """The components that have one role in devices of one kind."""

    def __init__(
        self, n: pypsa.Network, devices: list[Device], role: str, snapshots: pd.Index
    ) -> None:
        self._n, self._devices, self._role, self._snapshots = n, devices, role, snapshots
        self._component = part_of(devices[0], role)[0]
        self._names = [device.parts[role] for device in devices]

    def own(self, attribute: str) -> Array:
        n, snapshots = self._n, self._snapshots
        return internals.series(n, self._component, attribute, self._names, snapshots, np.nan)

    def _share(self, per_unit: Array) -> Array:
        """Turn shares of the components' capacities into shares of the plants'."""
        plates = (device.nameplate for device in self._devices if device.nameplate)
        sizes = np.reshape([each.per_capacity[self._role] for each in plates], (-1, 1, 1))
        return np.divide(per_unit, sizes, out=np.zeros(per_unit.shape), where=sizes > 0)

    def of_added(self, attribute: str) -> Array:
        n = self._n
        if not (attribute.startswith((INFLOW, SERIES)) and attribute in n.c["Store"].dynamic):
            return self.own(attribute)
        # A myopic workflow renames no series of ours, so a vintage reads that of its kind.
        present = n.c["Store"].dynamic[attribute].columns.get_level_values(-1)
        bases = [name.removesuffix(year_suffix(name)) for name in self._names]
        tagged = tags(n, "Store") if bases != self._names else {}
        names = [
            base
            if name not in present and name in tagged and vintage_of(name, tagged[name])
            else name
            for name, base in zip(self._names, bases, strict=True)
        ]
        return np.array(
            [
                internals.series(n, "Store", attribute, [x], self._snapshots, np.nan)[0]
                for x in names
            ]
        )

    def of_store(self, attribute: str) -> Array:
        values = self.own(attribute)
        if self._role == "discharge" and attribute in ("p0", "p_set", "p_min_pu", "p_max_pu"):
            values = values * self.own("efficiency")  # A Link is rated at its input.
        if attribute == "p_min_pu":  # It does not hold while the Link is off.
            values = values * (self.own("committable") != 1) * (self.own("maintainable") != 1)
        return self._share(values) if attribute in ("p_min_pu", "p_max_pu") else values

    def of_storage_unit(self, attribute: str) -> Array:
        match self._role, attribute:
            case "charge", "p_max_pu":
                return self._share(-self.own("p_min_pu"))
            case "discharge", "p_max_pu":
                return self._share(self.own("p_max_pu"))
            case _, "p_min_pu" | "e_min_pu" | "e_max_pu":
                return np.full_like(self.own("max_hours"), attribute == "e_max_pu")
            case "level", "p_set":
                return np.full_like(self.own("max_hours"), np.nan)
            case role, "p_set":
                apart = self.own(f"{_OF_A_STORAGE_UNIT[role, 'p0']}_set")
                net = np.maximum(DIRECTIONS[role] * self.own("p_set"), 0)
                return np.where(np.isnan(apart), net, apart)
        return self.own(_OF_A_STORAGE_UNIT.get((self._role, attribute), attribute))


def read_costs(n: pypsa.Network, devices: Sequence[Device], snapshots: pd.Index) -> Array:
    """Return the EUR an hour that PyPSA books on each device's components, but for its ports."""
    found = np.zeros((len(devices), len(internals.scenario_names(n)), len(snapshots)))
    owners: dict[str, dict[str, int]] = defaultdict(dict)
    for index, device in enumerate(devices):
        for role in device.parts.keys() & {*rated_roles(device.plant), "loss", "ledger"}:
            component, name = part_of(device, role)
            owners[component][name] = index
    for component, named in owners.items():
        np.add.at(found, list(named.values()), _costs(n, component, list(named), snapshots))
    return found


def _costs(n: pypsa.Network, component: str, names: list[str], snapshots: pd.Index) -> Array:
    def read(attribute: str) -> Array:
        return np.nan_to_num(internals.series(n, component, attribute, names, snapshots))

    priced = _PRICED[component]
    flow, hours = read(priced["marginal_cost"]), n.snapshot_weightings["objective"][snapshots]
    cost = flow * (read("marginal_cost_piecewise_opt") + flow * read("marginal_cost_quadratic"))
    events = sum(read(each) * read(f"{each}_cost") for each in ("start_up", "shut_down"))
    cost += events / np.maximum(hours.to_numpy(float), 1e-12)
    return np.asarray(cost + sum(read(price) * read(result) for price, result in priced.items()))


def read_inflow(n: pypsa.Network, devices: Sequence[Device], snapshots: pd.Index) -> Array:
    """Return the MW that reach each store from outside, or refuse a series that was lost."""
    inflow, tagged = read_part(n, devices, "level", INFLOW, snapshots), tags(n, "Store")
    for device, values in zip(devices, inflow, strict=True):
        if not device.nameplate and tagged[device.parts["level"]].get("inflow"):
            _refuse_gaps(device, "inflow", values, snapshots)
    return np.nan_to_num(inflow)


def read_series(
    n: pypsa.Network, devices: Sequence[Device], snapshots: pd.Index, *, whole: bool = True
) -> list[State]:
    """Return each device's parameters that are series; if `whole`, refuse any with a gap."""
    added, found = tags(n, "Store"), []
    converted = {kind: tags(n, kind, PLANT) for kind in {each.component for each in devices}}
    for device in devices:
        tagged = converted[device.component] if device.nameplate else added
        names = tagged[device.parts["level"]].get("series", [])
        own = {
            name: read_part(n, [device], "level", series_key(name), snapshots)[0] for name in names
        }
        for name, values in own.items() if whole else ():
            _refuse_gaps(device, name, values, snapshots)
        found.append(own)
    return found


def _refuse_gaps(device: Device, name: str, values: Array, snapshots: pd.Index) -> None:
    if (absent := np.isnan(values).any(axis=0)).any():
        raise InputError(
            f"asset {device.asset!r}: its series {name} has no value at "
            f"{snapshots[absent.argmax()]}; give it anew with n.storage.update"
        )


def has_set_schedule(n: pypsa.Network, devices: Sequence[Device], snapshots: pd.Index) -> Array:
    """Tell whose whole schedule is set, as ``fix_optimal_dispatch`` does."""
    settings = [("discharge", "p_set"), ("ledger", "p_set"), ("level", "e_set")]
    values = [read_part(n, devices, *each, snapshots) for each in settings]
    charging = ~np.isnan(read_part(n, devices, "charge", "p_set", snapshots)).any(axis=(1, 2))
    charging |= np.array(["charge" not in device.parts for device in devices])
    return np.asarray(~np.isnan(values).any(axis=(0, 2, 3)) & charging)


def read_limits(n: pypsa.Network, devices: Sequence[Device], snapshots: pd.Index) -> list[Limits]:
    """Return the limits on each device's components."""
    roles = [rated_roles(device.plant) for device in devices]

    def read(pattern: str) -> dict[str, Array]:
        return {
            role: read_part(
                n, devices, role, pattern.format("e" if role == "level" else "p"), snapshots
            )
            for role in set().union(*roles)
        }

    low, high, points, closed = map(read, ("{}_min_pu", "{}_max_pu", "{}_set", CLOSED))
    pinned = ~np.isnan(read_part(n, devices, "level", "p_set", snapshots))
    # A schedule that is set as a whole comes with its bids, so its set points limit no call.
    whole = has_set_schedule(n, devices, snapshots)
    return [
        Limits(
            {role: np.nan_to_num(low[role][i]) for role in roles[i]},
            {role: np.nan_to_num(high[role][i], nan=1) for role in roles[i]},
            {role: np.where(whole[i], np.nan, points[role][i]) for role in roles[i]},
            {role: closed[role][i] == 1 for role in roles[i]},
            pinned[i] & ~whole[i],
        )
        for i in range(len(devices))
    ]
