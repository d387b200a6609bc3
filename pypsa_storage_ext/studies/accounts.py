"""The figures that every study's summary holds, and the investor's view of them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.concept import Plant, life_of
from pypsa_storage_ext.api.parameters import declared_sizes
from pypsa_storage_ext.markets import finance
from pypsa_storage_ext.physics.design import is_built, sizes_of, upkeep, yearly_total
from pypsa_storage_ext.physics.operation import Operation
from pypsa_storage_ext.plot.labels import number, rounded_euros
from pypsa_storage_ext.replay.statement import Replay
from pypsa_storage_ext.solve.outcome import Stage, share_of_earnings
from pypsa_storage_ext.studies.result import Result

_LEVELISED = ("charging_cost", "running_cost", "discharged_mwh")
_SIZE_WORDS = {
    "p_nom": ("power", "MW"),
    "p_nom_store": ("charging power", "MW"),
    "e_nom": ("energy", "MWh"),
}
_MOST_VERDICTS = 8
_LONGEST_LIFE = 500
"""The years that stand for an endless life."""


def summarise(operation: Operation, replay: Replay) -> dict[str, Any]:
    """Return profit, investment and sizes; ``gap`` is left for the caller to fill in."""
    totals = replay.summary.sum()
    built = [run.device.built for run in operation.runs if is_built(run.device.built)]
    investment = sum(yearly_total(plant) for plant in built) * operation.horizon.years
    assets: dict[str, dict[str, Any]] = {}
    for run in operation.runs:
        device = run.device
        sizes = sizes_of(device.built)
        assets.setdefault(device.asset, {}).update({device.key: sizes} if device.key else sizes)
    keys = ("profit", "replayed_profit", "undelivered_mwh", "scheduled_mwh")
    return {
        **{key: float(totals[key]) for key in keys},
        "investment": investment,
        "net_profit": float(totals["profit"]) - investment,
        "gap": None,
        "assets": assets,
    }


def distance_to_bound(room: float | None, earnings: float, *, proven: bool) -> dict[str, Any]:
    """Return the summary's keys for the EUR by which a result can be beaten, if that is known."""
    return {
        "absolute_gap": room,
        "earnings_gap": None if room is None else share_of_earnings(room, earnings),
        "gap_proven": None if room is None else proven,
    }


def add_log(result: Result, log: Sequence[Stage]) -> None:
    """Put the stages of a solve into a result; the summary stays the same from run to run."""
    result.summary["stages"] = [{"name": each.name, "objective": each.objective} for each in log]
    table = pd.DataFrame(log, columns=["stage", "objective", "seconds"])
    result.tables["Stages of the solve"] = table.set_index("stage")


def revenue_by_market(operation: Operation, replay: Replay) -> dict[str, float]:
    """Return EUR over the period from each venue and each reserve product, and the running cost."""
    horizon = operation.horizon
    revenue: dict[str, float] = {}
    for run in operation.runs:
        dispatch = run.dispatch
        earned = {
            run.device.bus: run.price * (dispatch.power - dispatch.activated(operation.products))
        }
        earned |= {port: run.port_prices[port] * flow for port, flow in dispatch.flows.items()}
        for product in (each for each in operation.products if each.name in dispatch.held):
            held = dispatch.held[product.name]
            earned[f"{product.name} capacity"] = product.capacity_price * held
            earned[f"{product.name} activation"] = (
                product.price_of_calls(run.price) * product.activation * held
            )
        for name, values in earned.items():
            revenue[name] = revenue.get(name, 0.0) + horizon.total(values)
    running, fees = (float(replay.summary[key].sum()) for key in ("running_cost", "grid_fees"))
    return revenue | {"running cost": fees - running} | ({"grid fees": -fees} if fees else {})


def add_finance(result: Result, operation: Operation, replay: Replay) -> None:
    """Appraise each asset and their sum, every device at its own life and rate.

    Every year of a plant's life is taken to be like the period.
    """
    chances = np.tile(operation.horizon.probabilities, len(operation.runs))
    yearly = replay.accounts.mul(chances, axis=0).groupby("device").sum() / operation.horizon.years
    parts: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for device in (run.device for run in operation.runs if is_built(run.device.built)):
        plant, own = device.built, yearly.loc[device.name]
        own = own.copy()
        own["running_cost"] -= own["port_revenue"]
        by_year = plant.yearly_profits(own["replayed_profit"], own["added_cost"])
        parts[device.asset].append(
            {
                "by_year": by_year,
                "investment": plant.investment(),
                "yearly_profit": float(own["replayed_profit"]),
                "yearly_fixed_cost": upkeep(plant),
                **{f"yearly_{key}": float(own[key]) for key in _LEVELISED},
                "rate": plant.discount_rate,
                "years": min(life_of(plant), _LONGEST_LIFE),
            }
        )
    every = [part for own in parts.values() for part in own]
    if not any(part["investment"] > 0 for part in every):
        return
    by_asset = {name: _appraised(own) for name, own in parts.items()}
    result.summary |= {"finance": _appraised(every), "finance_by_asset": by_asset}
    result.tables["Discount rates"] = _by_rate(every)
    if len(by_asset) > 1:
        result.tables["Finance of each asset"] = pd.DataFrame(by_asset).rename_axis("figure")


def _appraised(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """The rate and the life that are stated for several parts are means, and only describe them."""
    table = pd.DataFrame([finance.levelled(part) for part in parts])
    weights = table["investment"] if table["investment"].any() else None
    rate, life = np.average(table[["rate", "years"]], axis=0, weights=weights).tolist()
    terms = {"overnight_cost": table["investment"].sum(), "discount_rate": rate, "lifetime": life}
    terms |= {key: table[key].sum() for key in ("yearly_profit", "yearly_fixed_cost")}
    figures = finance.appraise_together(parts)
    if any(part["by_year"] is not None for part in parts):
        terms["years_differ"] = True
    return terms | figures | {"pays": (figures["annualised_profit"] or 0) > 0}


def _by_rate(parts: list[dict[str, Any]]) -> pd.DataFrame:
    keys = ("investment", "yearly_profit", "yearly_fixed_cost", "years")

    def at(part: dict[str, Any], rate: float) -> pd.DataFrame:
        flows: Any = finance.levelled(part | {"rate": rate})
        return finance.discount_sensitivity(**{key: flows[key] for key in keys}, rates=[rate])

    table = pd.concat([sum(at(part, rate) for part in parts) for rate in finance.RATES])
    return table.assign(return_on_investment=table["annualised_profit"] / table["annuity"])


def breaches(replay: Replay) -> list[str]:
    """Name the plants' own rules that their replay breaks."""
    return [f"The replay breaks a rule of {each}." for each in replay.breaches]


def delivery(summary: Mapping[str, Any]) -> str:
    """Say what the replay makes of the promised profit."""
    promised, delivered = (rounded_euros(summary[key]) for key in ("profit", "replayed_profit"))
    found = "confirms that" if promised == delivered else f"delivers {delivered}"
    return f"A replay through the true physics {found}."


def verdicts(summary: Mapping[str, Any]) -> list[str]:
    """Say for each of several assets whether it pays."""
    by_asset = summary.get("finance_by_asset", {})
    return [
        f"{name} {'pays, and leaves' if own['pays'] else 'does not pay, and loses'} "
        f"{rounded_euros(abs(own['annualised_profit']))} a year."
        for name, own in by_asset.items()
        if 1 < len(by_asset) <= _MOST_VERDICTS
    ]


def describe_sizes(sizes: Mapping[str, Any], units: Mapping[str, str] | None = None) -> str:
    """Write sizes in words, as ``210 blocks, 1 machine`` or ``power 20 MW``."""

    def text(name: str, value: Any) -> str:
        if isinstance(value, Mapping):
            return f"{name} ({describe_sizes(value, units)})"
        words, unit = _SIZE_WORDS.get(name, (name.replace("_", " "), ""))
        unit = (units or {}).get(name) or unit
        if not unit and words.endswith("s") and float(value).is_integer():
            return f"{value:,.0f} {words.removesuffix('s') if value == 1 else words}"
        return f"{words} {number(float(value))} {unit}".strip()

    return ", ".join(text(name, value) for name, value in sizes.items())


def size_units(plants: Iterable[Plant]) -> dict[str, str]:
    """Return the unit of each of the plants' sizes."""
    declared = (declared_sizes(type(plant)) for plant in plants)
    return {name: size["unit"] for each in declared for name, size in each.items()}


def describe_plant(plant: Plant) -> str:
    """Write a plant's sizes with their units, as ``volume 2,000 m3, 6 pumps``."""
    return describe_sizes(sizes_of(plant), size_units([plant]))


def euros(amount: float) -> str:
    """Write an amount in whole euros, or with cents if it is small."""
    return f"{amount + 0.0:,.{0 if abs(amount) >= 1000 else 2}f} EUR"
