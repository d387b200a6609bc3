"""Writing into the tables what a solve has found beyond PyPSA's own results."""

from __future__ import annotations

from dataclasses import replace

import pypsa

from pypsa_storage_ext.model.formulation import Formulation
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.network import derived, internals, results
from pypsa_storage_ext.network.ledgers import follow_conversions
from pypsa_storage_ext.network.readings import OUTFLOW
from pypsa_storage_ext.network.reserves import PRICE, generator_of
from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.solve.candidate import Candidate


def record(n: pypsa.Network, formulation: Formulation, checked: Candidate, runs: list[Run]) -> None:
    """Save the plants' controls and further losses, their ledgers, and what prices say.

    `runs` are those of `checked`, with their water values and lost opportunities.
    """
    solved, primal = checked.solved, checked.with_true_levels().primal
    operation, horizon = solved.operation, formulation.horizon
    replays = {x.device.name: each for x, each in zip(runs, checked.deliveries, strict=False)}
    if operation.runs:
        # A scheme's plan is saved as it was carried out, with the columns that its replay adds.
        followed = [
            replace(run, dispatch=replace(run.dispatch, plan=replays[run.device.name].plan))
            if run.device.name in replays
            else run
            for run in operation.runs
        ]
        states = {name: each.after for name, each in replays.items()}
        results.write_controls(n, replace(operation, runs=followed), states)
    outflows, losses = [], []
    for model, run in zip(solved.models, operation.runs, strict=True):
        if model.device.nameplate:
            level = values_at(primal, model.labels.native["level"])
            before = replace(run.dispatch, level=level).level_before
            outflows.append((model.device, (before - level) / horizon.hours * model.active))
            losses.append((model.device, values_at(primal, model.labels.native["loss"])))
    results.write_own(n, OUTFLOW, outflows, horizon.snapshots)
    results.write_own(n, results.LOSSES, losses, horizon.snapshots)
    results.write_values(n, runs, horizon)
    devices = {each.device.name: each.device for each in formulation.devices}
    for name, terms in formulation.remembered:
        values = zip(terms.names, terms.values(solved.solution.primal), strict=True)
        own = [(devices[device], each) for device, each in values]
        results.write_own(n, results.own_key(name), own, horizon.snapshots)
    prices = {generator_of(name): worth for name, worth in solved.reserve_worth.items()}
    internals.set_series(n, "Generator", PRICE, prices, horizon.snapshots)
    follow_conversions(n)
    formulation.books.write(primal)
    derived.follow_locations(n)
