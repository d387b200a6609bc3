"""From a case to the network that its study solves."""

from __future__ import annotations

import pickle
from typing import Any

from pypsa_storage_ext.accessor.entry_points import Network
from pypsa_storage_ext.api.concept import merged
from pypsa_storage_ext.api.parameters import unit_of
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.network import components, internals
from pypsa_storage_ext.network.assets import asset_parts, owned, read_assets
from pypsa_storage_ext.network.editing.capacity_costs import yearly_capital_cost
from pypsa_storage_ext.network.editing.placing import place
from pypsa_storage_ext.network.tags import tags
from pypsa_storage_ext.physics.products import PROVIDERS
from pypsa_storage_ext.planning.indicators import CAPACITIES
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.network_file import convert
from pypsa_storage_ext.studies.series_units import check_unit, inflow_scale
from pypsa_storage_ext.studies.system.described import described_network, for_the_period, series_on
from pypsa_storage_ext.studies.system.limits import set_limits
from pypsa_storage_ext.studies.system.options import Requirement, SystemOptions
from pypsa_storage_ext.studies.system.years import check_scenarios


def set_up(inputs: Inputs) -> Network:
    """Return the case's network over the whole period, with its assets, reserves and limits."""
    options: SystemOptions = inputs.options
    n = _network(inputs)
    for name in inputs.assets.keys() & owned(n, "asset"):
        raise InputError(f"asset {name!r} is in the network already; rename it in the case")
    components.add_assets(
        n,
        [
            place(n, x.concept, name, keywords_of(n, name, inputs))
            for name, x in inputs.assets.items()
        ],
    )
    if not owned(n, "asset"):
        raise InputError("the case has no assets")
    _check_lives(n)
    for name, reserve in options.reserves.items():
        if reserve:
            _add_reserve(n, name, reserve, inputs)
    set_limits(n, options)
    if (design := options.design) is not None:
        try:
            n.storage.fix_from(design)
        except InputError as error:
            raise InputError(f"options.{error}") from None
    _scale(n, options.scale)
    return n


def _check_lives(n: Network) -> None:
    for device in (device for asset in read_assets(n) for device in asset.devices):
        if device.plant.lifetime is None and device.plant.investment() > 0:
            raise InputError(
                f"asset {device.name!r}: the system's cost holds its annuity, which needs its "
                "life; add its years, as in lifetime: 20"
            )


def keywords_of(n: Network, name: str, inputs: Inputs) -> dict[str, Any]:
    """Return one of the case's assets as keywords of ``n.storage.add``."""
    placement = inputs.placement[name]
    if "market" in placement:
        raise InputError(f"asset {name!r}: market applies to a price-taker; give it a bus")
    if "bus" not in placement:
        raise InputError(f"asset {name!r}: bus is required")
    values: dict[str, Any] = {
        key: placement[key] for key in ("bus", "carrier", "capital_cost") if key in placement
    }
    if isinstance(inputs.case.network, dict) and "capital_cost" in values:
        values["capital_cost"] = for_the_period(
            yearly_capital_cost(name, values["capital_cost"]), n
        )
    values |= placement["parameters"]
    if "inflow" in placement:
        values["inflow"] = series_on(inputs, placement["inflow"], n) * inflow_scale(inputs, name)
    for (device, key), each in placement.get("series", {}).items():
        unit = unit_of(type(inputs.assets[name].devices()[device]), key)
        check_unit(inputs, each, unit, f"asset {name!r}: {key}")
        own = {key: series_on(inputs, each, n)}
        values = merged(values, {device: own} if device else own)
    return values


def _network(inputs: Inputs) -> Network:
    case = inputs.case
    check_scenarios(case)
    if case.engine == "dp":
        raise InputError("engine: dp is for a price-taker; the system study needs linopy")
    if isinstance(case.network, dict):
        n = described_network(inputs, case.network)
        convert(case, n)
        return n
    if inputs.network is None:
        raise InputError("the system study needs network: a file, or the name of a bundled case")
    if case.start or case.end or inputs.options.step:
        raise InputError(
            "a network file brings its own snapshots; leave out start, end and options.step"
        )
    return pickle.loads(inputs.network)


def _scale(n: Network, factors: dict[str, float]) -> None:
    fixed = {}
    for component, nominal in CAPACITIES.items():
        table = n.c[component].static
        if "carrier" in table:
            ours = table.index.get_level_values(-1).isin(list(tags(n, component)))
            fixed[component] = table["carrier"][~(table[f"{nominal}_extendable"] | ours)]
    known = {carrier for carriers in fixed.values() for carrier in carriers if carrier}
    for carrier in factors.keys() - known:
        raise InputError(f"options.scale: {unknown('carrier of fixed capacity', carrier, known)}")
    for component, carriers in fixed.items():
        scaled = carriers.map(factors).dropna().astype(float)
        n.c[component].static.loc[scaled.index, CAPACITIES[component]] *= scaled


def _add_reserve(n: Network, name: str, reserve: Requirement, inputs: Inputs) -> None:
    if not reserve.model_fields_set & set(PROVIDERS.values()):
        raise InputError(
            f"reserve {name!r}: the system without the assets must hold it too; name what else "
            "offers it, as in generators: [gas], or write generators: [] if nothing does"
        )
    terms: dict[str, Any] = dict(reserve)
    for component, key in PROVIDERS.items():
        carriers = internals.static(n, component)["carrier"].drop(asset_parts(n, component))
        known, kind = {*carriers.index, *carriers}, key[:-1].replace("_", " ")
        for each in set(terms[key]) - known:
            raise InputError(f"reserve {name!r}: {unknown(f'{kind} or carrier', each, known)}")
        terms[key] = list(
            carriers.index[carriers.index.isin(terms[key]) | carriers.isin(terms[key])]
        )
    if isinstance(reserve.requirement, str):
        check_unit(inputs, reserve.requirement, "MW", f"reserve {name!r}: requirement")
        terms["requirement"] = series_on(inputs, reserve.requirement, n)
    clock = {} if reserve.preset else {"timezone": inputs.case.timezone}
    n.storage.add_reserve(name, **clock, **terms)
