"""Attributes that follow from a plant's parameters, unless the user has edited them.

Each component's tag records what was last written, which tells an edit from a stale value.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pypsa

from pypsa_storage_ext.network import booking, internals
from pypsa_storage_ext.network.assets import added_assets, component_of
from pypsa_storage_ext.network.tags import FORMAT, TAG, make_tag, tags
from pypsa_storage_ext.physics.design import Design, sizes_of

WRITTEN = "written"


def years_of(n: pypsa.Network) -> float:
    """Return the years that the snapshots of one investment period stand for."""
    return float(np.mean(n.nyears))


def derived(
    design: Design,
    rates: Mapping[str, booking.Rate],
    years: float,
    first_year: int,
    *,
    active: bool,
) -> dict[str, dict[str, float]]:
    """Return the attributes by role, for snapshots that stand for so many `years`."""
    plant, store = design.plant, design.size_of("level")
    found = {
        role: {"fom_cost": rate.yearly * years, "build_year": plant.build_year or first_year}
        for role, rate in rates.items()
    }
    chosen = plant.cyclic or design.searched or (store and store.extendable)
    capacity = 0.0 if chosen else design.nominal("level", sizes_of(plant))
    found["level"]["e_initial"] = plant.level_initial * capacity
    # PyPSA fails on a guard that is not active.
    found["ledger"]["e_sum_min"] = 1.0 if active else -math.inf
    return found


def first_year_of(n: pypsa.Network) -> int:
    """A plant without a build year dates from the first period, not from the year 0."""
    return int(n.periods[0]) if n.has_periods else 0


def refresh(n: pypsa.Network, *, only_old: bool = False) -> None:
    """Follow the snapshots, which may have changed since an asset was added.

    This also migrates tags of format 1, which recorded nothing and knew no edits.
    """
    tagged = {component: tags(n, component) for component in internals.NOMINAL}
    if only_old and all(WRITTEN in tag for tag in tagged["Store"].values()):
        return
    tables = {component: internals.static(n, component) for component in tagged}
    changes: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    years, first_year = years_of(n), first_year_of(n)
    for device in (device for asset in added_assets(n) for device in asset.devices):
        design = Design(device.plant)
        active = tables["Generator"].at[device.parts["ledger"], "active"]
        for role, wanted in derived(
            design, booking.rates(design), years, first_year, active=active
        ).items():
            component, name = component_of(role), device.parts[role]
            tag = tagged[component][name]
            written = dict(tag.get(WRITTEN, {}))
            for key, value in wanted.items():
                present = tables[component].at[name, key]
                if written.get(key) != value and is_unedited(present, written.get(key, present)):
                    written[key] = changes[component, key][name] = value
            if written != tag.get(WRITTEN):
                content = tag | {WRITTEN: written, "format": FORMAT}
                changes[component, TAG][name] = make_tag(**content)
    for (component, column), values in changes.items():
        internals.set_static(n, component, column, values)


def follow_locations(n: pypsa.Network) -> None:
    """Give each asset's own bus the ``location`` of its grid bus, by which workflows group."""
    buses, links = internals.static(n, "Bus"), internals.static(n, "Link")
    chargers = [name for name, tag in tags(n, "Link").items() if tag["role"] == "charge"]
    places = links["bus0"][chargers].map(buses["location"]).dropna()
    internals.set_static(
        n, "Bus", "location", dict(zip(links["bus1"][places.index], places, strict=True))
    )


def is_unedited(present: float, written: float) -> bool:
    """Compare within the digits that a file keeps."""
    return math.isclose(present, written, rel_tol=1e-6, abs_tol=1e-9)
