"""Promised against delivered, as tables."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.concept import overrides
from pypsa_storage_ext.api.parameters import declared_states
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.physics.automaton import IDLE, IDLE_NAME
from pypsa_storage_ext.physics.operation import Operation, Run
from pypsa_storage_ext.physics.points import select
from pypsa_storage_ext.physics.replay.delivered import Delivery
from pypsa_storage_ext.physics.replay.delivery import PENALTY, deliver, read_activation, settle
from pypsa_storage_ext.physics.replay.limits import with_shared_connections

BASE_SCENARIO = "base"
_NOTICED = 1e-3
"""The share of its capacity by which a level may miss a limit unremarked."""
_NOISE_MW = 1e-6
"""What a solver leaves in the schedule of a plant that is not built."""


class Replay:
    """A schedule beside what the plants' true physics make of it.

    Attributes
    ----------
    summary : pandas.DataFrame
        Money in EUR and energy in MWh by asset, as expected over the scenarios.
    accounts : pandas.DataFrame
        The same by asset, device and scenario.
    plants : dict
        The plants that were built, at their final sizes, by their names in `schedule`.
    deliveries : list
        For each device, the arrays of its ``power``, ``level`` and ``cost`` by scenario and step.
    """

    def __init__(
        self,
        operation: Operation,
        penalty: float = PENALTY,
        activation: Mapping[str, Any] | None = None,
    ) -> None:
        if not 0 <= penalty < np.inf:
            raise InputError(f"the imbalance penalty must be 0 or more, not {penalty}")
        horizon, products = operation.horizon, operation.products
        rates = read_activation(operation, activation) if activation else None
        self._operation = operation
        self._scenarios = [BASE_SCENARIO if name is None else name for name in horizon.scenarios]
        self._pairs = [
            (run, deliver(run, horizon, products, rates))
            for run in with_shared_connections(operation)
        ]
        self.deliveries = [delivery for _, delivery in self._pairs]
        index = pd.Index(self._scenarios, name="scenario")
        self.accounts = pd.concat(
            {
                (run.device.asset, run.device.name): pd.DataFrame(
                    settle(run, delivery, horizon, products, penalty, rates), index
                )
                for run, delivery in self._pairs
            },
            names=["asset", "device"],
        )
        expected = self.accounts.mul(np.tile(horizon.probabilities, len(self._pairs)), axis=0)
        self.summary = expected.groupby("asset", sort=False).sum()
        scheduled = self.summary["scheduled_mwh"]
        self.summary["undelivered_share"] = (self.summary["undelivered_mwh"] / scheduled).where(
            scheduled > _NOISE_MW * horizon.weights.sum(), 0
        )
        if not self.summary["end_value"].any():
            self.summary.pop("end_value")
        if lost := _lost_opportunities(operation):
            self.summary["lost_opportunity_cost"] = pd.Series(lost)
        self.plants: dict[str, Plant] = {
            run.device.name: run.device.built for run, delivery in self._pairs if delivery.curves
        }

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """One row for each device, scenario and step.

        ``p`` is the scheduled MW and ``p_activated`` what reserves add to it. ``level`` is in
        MWh at the step's end, and ``plant_level`` the same in the plant's own unit. Each
        declared state has a column too, with its value at the step's end.
        """
        tables = [table for run, delivery in self._pairs for table in self._tables(run, delivery)]
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def breaches(self) -> list[str]:
        """The limits that the levels pass, and the rules that are broken."""
        checked = {name for name, plant in self.plants.items() if overrides(plant, "breaches")}
        own = self.schedule.groupby(["asset", "scenario"], sort=False) if checked else []
        found = (
            f"{name}: {each}"
            for (name, _), table in own
            for each in (self.plants[name].breaches(table) if name in checked else [])
        )
        beyond = [
            f"{run.device.name}: its level passes its limits by up to {most:.4g} MWh"
            for run, delivery in self._pairs
            if delivery.curves
            and (most := np.max(delivery.outside)) > _NOTICED * delivery.curves.scale
        ]
        broken = [
            f"{run.device.name}: {count} of its steps break its rules of commitment"
            for run, delivery in self._pairs
            if (count := np.sum(delivery.broken))
        ]
        return list(dict.fromkeys([*beyond, *broken, *found]))

    def _tables(self, run: Run, delivery: Delivery) -> list[pd.DataFrame]:
        horizon, dispatch, plant = self._operation.horizon, run.dispatch, run.device.built
        scheduled = dispatch.power - dispatch.activated(self._operation.products)
        columns = {
            "hours": np.broadcast_to(horizon.hours, horizon.shape),
            "price": run.price,
            "p": scheduled,
            "level": dispatch.level,
            "p_delivered": delivery.power,
            "level_delivered": delivery.level,
            "plant_level": dispatch.level / plant.energy_per_level(),
            **(delivery.plan or _controls(delivery, horizon.hours, dispatch.mode)),
        }
        if delivery.plan:  # A scheme has no one mode, or efficiency.
            unknown = np.full(horizon.shape, np.nan)
            modes = np.array([IDLE_NAME, "discharge", "charge"])[
                np.sign(delivery.power).astype(int)
            ]
            columns |= {"mode": modes, "control": unknown, "efficiency": unknown}
        if dispatch.held:
            columns["p_activated"] = delivery.asked - scheduled
            columns |= {f"reserve_{name}": held for name, held in dispatch.held.items()}
        columns |= {f"port_{name}": flow for name, flow in delivery.flows.items()}
        if dispatch.inflow.any():
            columns["inflow"] = dispatch.inflow
        snapshots = horizon.snapshots
        labels = {"time": snapshots.get_level_values(-1)}
        if isinstance(snapshots, pd.MultiIndex):
            labels["period"] = snapshots.get_level_values(0)
        steps = np.concatenate(
            [np.arange(horizon.shape[1])[start.span] for start in dispatch.starts]
        )
        spills = plant.spill_limit() or (plant.spills_inflow() and dispatch.inflow.any())
        tables = []
        for s, scenario in enumerate(self._scenarios):
            names = {"scenario": scenario, "asset": run.device.name}
            table = pd.DataFrame(
                labels | names | {key: values[s] for key, values in columns.items()}
            )
            table["spill"] = dispatch.spill[s]
            if delivery.curves:
                for key in declared_states(type(plant)):
                    table[f"{key}_state" if key in table else key] = delivery.after[key][s]
                state = {f"state_{key}": values[s] for key, values in delivery.before.items()}
                table = table.assign(**plant.details(table.assign(**state)))
            tables.append(table.iloc[steps].drop(columns=[] if spills else "spill"))
        return tables

    def __repr__(self) -> str:
        return f"Replay\n{self.summary.T}"

    def _repr_html_(self) -> str:
        return self.summary.T.to_html(float_format="{:,.3f}".format)


def _lost_opportunities(operation: Operation) -> dict[str, float]:
    """Return the EUR by asset, where a network's solve has worked them out."""
    totals: dict[str, float] = {}
    for run in (each for each in operation.runs if each.lost_opportunity is not None):
        lost = operation.horizon.total(run.lost_opportunity)
        totals[run.device.asset] = totals.get(run.device.asset, 0.0) + lost
    return {asset: max(lost, 0.0) for asset, lost in totals.items()}


def _controls(delivery: Delivery, hours: Any, planned: Any) -> dict[str, Any]:
    """Return the mode, the plant's own control and the efficiency at the delivered power."""
    curves, shape = delivery.curves, delivery.power.shape
    control, efficiency = np.zeros(shape), np.full(shape, np.nan)
    if curves is None:
        return {"mode": np.full(shape, IDLE_NAME), "control": control, "efficiency": efficiency}
    match = curves.nearest(delivery.before, hours, delivery.power, within=planned)
    for mode in np.unique(match.mode[match.mode != IDLE]):
        where = match.mode == mode
        span = np.broadcast_to(hours, shape)[where]
        control[where] = curves.control(
            select(delivery.before, where), span, mode, match.load[where]
        )[0]
        # Halfway through the step, since a head moves while the plant runs.
        middle = {key: (each + delivery.after[key]) / 2 for key, each in delivery.before.items()}
        flows = curves.flows(select(delivery.before, where), span, mode, match.load[where])
        efficiency[where] = curves.efficiency(
            select(middle, where), match.power[where], match.rate[where], flows
        )
    return {
        "mode": np.array([*curves.names, IDLE_NAME])[match.mode],
        "control": control,
        "efficiency": efficiency,
    }
