"""The system study's answer in sentences, and what it rests on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from pypsa_storage_ext.accessor.entry_points import Network
from pypsa_storage_ext.model.security import left_unsecured
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import owned
from pypsa_storage_ext.network.grid import PASSIVE
from pypsa_storage_ext.network.outages import contingencies
from pypsa_storage_ext.physics.operation import Operation
from pypsa_storage_ext.report.labels import rounded_euros
from pypsa_storage_ext.studies import accounts, verdict
from pypsa_storage_ext.studies.caveats import FORESIGHT
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.system.counterfactual import built_assets
from pypsa_storage_ext.studies.system.limits import other_co2_limits
from pypsa_storage_ext.studies.system.options import SystemOptions

ON_YEARS = (
    "Sizes are chosen once for all years, and figures are their mean. Each year starts afresh, "
    "and leaves out 29 February."
)


def answer(summary: dict[str, Any], operation: Operation) -> str:
    """Say what the storage saves, and whether that pays for it."""
    built, saving = built_assets(operation), summary["saving"]
    cost = rounded_euros(summary["system_cost"])
    if not built:
        sentences = [f"No asset is built in this system, which costs {cost}.", *_claim(summary)]
    else:
        listed = " and ".join(filter(None, (", ".join(built[:-1]), built[-1])))
        names = listed if len(built) <= 8 else f"{len(built)} assets"
        sentences = [
            f"The system costs {cost} with {names}, and has no solution without storage."
            if saving is None
            else f"The system {'saves' if saving >= 0 else 'loses'} "
            f"{rounded_euros(abs(saving))} with {names}, after the storage's own cost, and "
            f"costs {cost} in all.",
            *_claim(summary),
            *verdict.sentences(summary, "valued by what it saves"),
            *verdict.sentences_by_asset(summary),
            f"At the system's prices the storage earns {rounded_euros(summary['profit'])} in "
            "operation.",
            accounts.delivery(summary),
        ]
    if (constant := summary.get("constant_efficiency")) and constant["scheduled_mwh"]:
        sentences.append(
            f"A model of constant efficiency would promise {rounded_euros(constant['profit'])} "
            f"and deliver {rounded_euros(constant['replayed_profit'])}."
        )
    if summary["converged"] is None:
        sentences.append("The schedules are those of the relaxation, and are unchecked.")
    elif not summary["converged"]:
        sentences.append("The solve did not converge, or was cut short; these are its best.")
    return " ".join(sentences)


def _claim(summary: Mapping[str, Any]) -> list[str]:
    if not (weeks := summary.get("weeks")):
        return []
    count, saving = weeks["count"], weeks["saving"]
    claimed = (
        f"a system cost of {rounded_euros(weeks['system_cost'])}"
        if saving is None
        else f"a saving of {rounded_euros(saving)}"
    )
    return [
        f"The sizes were chosen on {count} week{'s' * (count > 1)} of typical days, which claimed "
        f"{claimed}; other sizes may do better over the whole period."
    ]


def caveats(shed: Mapping[str, float], options: SystemOptions) -> list[str]:
    """Return what the answer rests on; `shed` has the MWh of load that each run sheds."""
    found = [FORESIGHT.format("loads and weather")]
    if max(shed.values()) > 1e-3:
        amounts = " and ".join(f"{mwh:,.0f} MWh {name}" for name, mwh in shed.items())
        found.append(f"Load is shed, {amounts}, so the figures depend on the price put on that.")
    if options.scale:
        factors = ", ".join(f"{name} by {factor:g}" for name, factor in options.scale.items())
        found.append(f"The network's capacities are multiplied: {factors}.")
    if options.ignore_constraints:
        found.append(f"These limits are left out: {', '.join(options.ignore_constraints)}.")
    return found


def notes(
    inputs: Inputs,
    n: Network,
    operation: Operation,
    standing: Collection[str],
    summary: Mapping[str, Any],
) -> list[str]:
    """Return how the figures are to be read."""
    options, notes = inputs.options, []
    if options.weeks and "weeks" not in summary:
        notes.append(
            "options.weeks had no use, since no size is chosen, the period is no longer than that, "
            "or the model cannot be solved on typical days."
        )
    if options.co2_limit is not None and (limits := other_co2_limits(n)):
        notes.append(
            f"The network's {', '.join(limits)} holds beside options.co2_limit, so the tighter "
            "one counts; options.ignore_constraints lifts it."
        )
    running = {run.device.asset for run in operation.runs}
    notes += [
        f"{name} is left out, since its build_year and lifetime miss every investment period."
        for name in owned(n, "asset")
        if name not in running
    ]
    assumed = defaultdict(list)
    for name, each in n.storage.assumptions.items():
        assumed["; ".join(each)].append(name)
    notes += [f"Assumed for {', '.join(names)}: {text}." for text, names in assumed.items()]
    if standing:
        notes.append(
            "Converted plants stand already, so their capital cost is owed with and without them."
        )
    if internals.has_periods(n):
        notes.append("Money is summed over the investment periods with their objective weights.")
    if n.has_risk_preference:
        notes.append("System costs hold the network's premium on risk (CVaR).")
    if options.branch_outages:
        notes.append(
            "Every branch keeps its limit after any one of the outages, without a redispatch."
        )
    if options.fix_from:
        notes.append(f"All capacities and sizes are those of {options.fix_from}.")
    if options.asset_values:
        notes.append(
            "An asset's value is what the system pays more without it. The others keep their "
            "sizes and, unless it is an investment or there are reserves, their schedules."
        )
    if operation.products and options.constant_efficiency:
        notes.append("Stores of constant efficiency hold no reserves, so are not compared.")
    return notes


def on_outages(n: Network, options: SystemOptions) -> list[str]:
    """Say which outages the grid is secured against, if that is not all."""
    if not options.branch_outages:
        return []
    bridges = [x for each in contingencies(n, options.branch_outages) for x in each.bridges]
    return [f"{left_unsecured(list(dict.fromkeys(bridges)))}."] if bridges else []


def on_losses(n: Network, losses: int | None, *, given: SystemOptions) -> list[str]:
    """Say how lines and transformers lose power, if there are any."""
    if all(n.c[component].static.empty for component in PASSIVE):
        return []
    if not losses:
        return ["Lines and transformers have no losses; options.transmission_losses adds them."]
    method = "secants" if losses is True else f"{losses} tangent{'s' * (losses > 1)}"
    source = "the network's meta" if given.transmission_losses is None else "the case"
    return [f"Transmission losses are approximated by {method}, as {source} says."]
