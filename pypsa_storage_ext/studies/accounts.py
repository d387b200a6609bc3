"""The figures that every study's summary holds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from pypsa_storage_ext.api.concept import overrides
from pypsa_storage_ext.api.parameters import unit_of
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.physics.design import is_built, sizes_of, yearly_total
from pypsa_storage_ext.physics.operation import Operation
from pypsa_storage_ext.physics.ratings import Ratings
from pypsa_storage_ext.physics.replay.statement import Replay
from pypsa_storage_ext.report.labels import number, rounded_euros
from pypsa_storage_ext.solve.outcome import Stage, share_of_earnings
from pypsa_storage_ext.studies.result import Result

_SIZE_WORDS = {
    "p_nom": ("power", "MW"),
    "p_nom_store": ("charging power", "MW"),
    "e_nom": ("energy", "MWh"),
}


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
        "ratings": {name: ratings_of(operation, name).figures() for name in assets},
    }


def ratings_of(operation: Operation, asset: str) -> Ratings:
    """Return an asset's MW, MWh and overnight cost, as it was built."""
    devices = (run.device for run in operation.runs if run.device.asset == asset)
    return Ratings.of(devices, operation.horizon.years)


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
    if "end_value" in replay.summary:
        revenue["left in store"] = float(replay.summary["end_value"].sum())
    running, fees = (float(replay.summary[key].sum()) for key in ("running_cost", "grid_fees"))
    return revenue | {"running cost": fees - running} | ({"grid fees": -fees} if fees else {})


def breaches(replay: Replay) -> list[str]:
    """Name the plants' own rules that their replay breaks."""
    return [f"The replay breaks a rule of {each}." for each in replay.breaches]


def delivery(summary: Mapping[str, Any]) -> str:
    """Say what the replay makes of the promised profit."""
    promised, delivered = (rounded_euros(summary[key]) for key in ("profit", "replayed_profit"))
    found = "confirms that" if promised == delivered else f"delivers {delivered}"
    return f"A replay through the true physics {found}."


def describe_sizes(sizes: Mapping[str, Any], units: Mapping[str, str] | None = None) -> str:
    """Write sizes in words, as ``210 blocks, 1 machine`` or ``power 20 MW``."""

    def text(name: str, value: Any) -> str:
        if isinstance(value, Mapping):
            return f"{name} ({describe_sizes(value, units)})" if value else name
        words, unit = _SIZE_WORDS.get(name, (name.replace("_", " "), ""))
        unit = (units or {}).get(name) or unit
        if not unit and words.endswith("s") and float(value).is_integer():
            return f"{value:,.0f} {words.removesuffix('s') if value == 1 else words}"
        return f"{words} {number(float(value))} {unit}".strip()

    return ", ".join(text(name, value) for name, value in sizes.items())


def size_units(plants: Iterable[Plant]) -> dict[str, str]:
    """Return the unit of each of the plants' sizes."""
    return {x.name: unit_of(type(plant), x.name) for plant in plants for x in plant.sizes()}


def describe_plant(plant: Plant) -> str:
    """Write a plant's sizes with their units, as ``volume 2,000 m3, 6 pumps``."""
    return describe_sizes(sizes_of(plant), size_units([plant]))


def euros(amount: float) -> str:
    """Write an amount in whole euros, or with cents if it is small."""
    return f"{amount + 0.0:,.{0 if abs(amount) >= 1000 else 2}f} EUR"


def _drawn(figure: Any) -> Any:
    return figure


def add_performance(result: Result, probabilities: Array) -> None:
    """Add each plant's own figures, as expected over the scenarios, and its own pictures."""
    figures = {}
    for name, plant in result.plants.items():
        own = result.schedule[result.schedule["asset"] == name]
        if overrides(plant, "pictures"):
            first = own[own["scenario"] == own["scenario"].iloc[0]]
            for title, figure in plant.pictures(first).items():
                result.figures[f"{title}: {name}"] = partial(_drawn, figure)
                if not (result.lead or plant.investment()):
                    result.lead = f"{title}: {name}"
        table = pd.DataFrame(
            [plant.figures(each) for _, each in own.groupby("scenario", sort=False)], dtype=float
        )
        if not table.empty:
            figures[name] = (
                table.mul(probabilities, axis=0).sum()
                / table.notna().mul(probabilities, axis=0).sum()
            ).to_dict()
    if figures:
        result.summary["performance"] = figures
        result.tables["Performance"] = pd.DataFrame(figures).rename_axis("figure")
