"""The GlobalConstraints of a study: each is enforced, left out on request, or refused."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pypsa

from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.physics.operation import HOURS_PER_YEAR
from pypsa_storage_ext.planning.indicators import energy_hours
from pypsa_storage_ext.studies.system.atmosphere import ATMOSPHERE, EMITTED, atmospheres
from pypsa_storage_ext.studies.system.levels import LEVELS, stretches
from pypsa_storage_ext.studies.system.options import SystemOptions

CO2_LIMIT, _CO2 = "co2_limit", "co2_emissions"
_OF_PYPSA = (
    "primary_energy",
    "operational_limit",
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)


def set_limits(n: pypsa.Network, options: SystemOptions) -> None:
    """Leave in `n` the limits that the study holds, with that of ``options.co2_limit``."""
    known = internals.static(n, "GlobalConstraint").index
    for name in set(options.ignore_constraints) - set(known):
        raise InputError(f"options.ignore_constraints: {unknown('GlobalConstraint', name, known)}")
    replaced = [CO2_LIMIT] * (options.co2_limit is not None)
    for name in known.intersection([*options.ignore_constraints, *replaced]):
        internals.remove_components(n, "GlobalConstraint", [name])
    table = n.c["GlobalConstraint"].static
    limits = list(zip(table.index.get_level_values(-1), table.to_dict("records"), strict=True))
    faults = {name: fault for name, limit in limits if (fault := _fault(n, limit))}
    if faults:
        listed = "; ".join(f"{name!r} {fault}" for name, fault in faults.items())
        raise InputError(
            f"network: the study cannot hold the GlobalConstraint {listed}. Change that in the "
            f"network, or go without it by options.ignore_constraints: [{', '.join(faults)}]"
        )
    for _, limit in limits:
        if limit["type"] == ATMOSPHERE and limit["carrier_attribute"] == _CO2:
            # PyPSA and the reported emissions go by a Store's own carrier, not by its bus's.
            internals.set_static(n, "Store", "carrier", atmospheres(n, _CO2).to_dict())
    if options.co2_limit is not None:
        _limit_emissions(n, options.co2_limit)


def other_co2_limits(n: pypsa.Network) -> list[str]:
    """Return the names of the limits on CO2 beside that of ``options.co2_limit``."""
    table = internals.static(n, "GlobalConstraint").drop(CO2_LIMIT, errors="ignore")
    counting = table["type"].isin(["primary_energy", ATMOSPHERE])
    return list(table.index[counting & (table["carrier_attribute"] == _CO2)])


def _fault(n: pypsa.Network, limit: dict[str, Any]) -> str | None:
    kind, attribute, period = limit["type"], limit["carrier_attribute"], limit["investment_period"]
    if kind in _OF_PYPSA:
        return None
    if pd.isna(kind) or not kind:
        return "without a type, which only its own workflow enforces"
    if kind not in (ATMOSPHERE, EMITTED):
        return f"of the type {kind!r}, which PyPSA does not enforce"
    stores, running = atmospheres(n, attribute).index, stretches(n, "Store")
    if stores.empty:
        return f"without a Store that is not cyclic, on a bus whose carrier has {attribute}"
    if pd.notna(period) and all(each.period != period for s in stores for each in running[s]):
        return f"for {period:g}, which is no investment period in which its Store runs"
    return None


def _limit_emissions(n: pypsa.Network, yearly: float) -> None:
    rates = internals.static(n, "Carrier")[_CO2]
    if not rates.any():
        raise InputError("options.co2_limit: no carrier of the network has co2_emissions")
    constant = yearly * energy_hours(n).sum() / HOURS_PER_YEAR
    # PyPSA cannot count a Store whose level goes on through investment periods of several years.
    kind = EMITTED if _all_goes_to_the_atmosphere(n, rates) else "primary_energy"
    if kind != EMITTED:
        _check_countable(n, rates)
    n.add("GlobalConstraint", CO2_LIMIT, type=kind, sense="<=", constant=constant)


def _check_countable(n: pypsa.Network, rates: pd.Series) -> None:
    for component, level in LEVELS.items():
        table, key = internals.static(n, component), f"{level}_initial_per_period"
        counted = table["carrier"].isin(rates.index[rates != 0]) & ~table[key]
        for name, own in stretches(n, component).items():
            if counted[name] and any(each.years != 1 for each in own):
                raise InputError(
                    f"options.co2_limit: PyPSA cannot count the {component} {name!r}, whose level "
                    f"goes on through investment periods of several years; set its {key}"
                )


def _all_goes_to_the_atmosphere(n: pypsa.Network, rates: pd.Series) -> bool:
    emitting = {
        (component, name, rate)
        for component in ("Generator", "Store", "StorageUnit")
        for name, rate in internals.static(n, component)["carrier"].map(rates).dropna().items()
        if rate
    }
    return bool(emitting) and emitting == {("Store", s, -1) for s in atmospheres(n, _CO2).index}
