"""Saying which plant or limit makes a model infeasible.

The rows that the plants do not own are made elastic, and the sum of their violations is minimised
(Chinneck, 2008). What is still violated is in the way, and so is each plant whose rows have a dual.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.formulation import Models
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.solve.lp import highs
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

_NAMED = 3
_NOISE = 1e-6
_BLAME = {
    "(Generator|Link|Line|Transformer|Store|StorageUnit|Kirchhoff)-.*": 1e4,
    ".*nodal_balance": 1e2,
}
"""A limit that users set is blamed first, then a bus, and last a rule of one component."""


def in_the_way(system: System, models: Models) -> str | None:
    """Return why the system has no solution with `models`, or None if it seems to have one."""
    stuck = [each for index, each in enumerate(models) if not system.can_hold(index, each)]
    if stuck:
        return "; ".join(map(_own_limits, stuck[:_NAMED]))
    model, base = system.formulation.model, system.base
    models, problem = system.written(models, base)
    structure = system.structure
    elastic = np.flatnonzero(base.touching(~structure.own[base.columns]) | structure.foreign)
    labels, weight = base.rows[elastic], np.ones(len(elastic))
    for pattern, blame in _BLAME.items():
        weight[internals.row_labels(model, pattern)[labels]] = blame
    slack = sparse.eye_array(len(problem.rows), format="csc")[:, elastic]
    loose = replace(problem, cost=0 * problem.cost, constant=0.0)
    loose = loose.with_columns(sparse.hstack([slack, -slack]), np.tile(weight, 2), np.inf)
    _, answer = highs.run(loose, system.highs_options(mip_max_nodes=THRESHOLDS.nodes))
    if answer is None:
        return None
    missed = answer.values[len(problem.cost) :].reshape(2, -1).sum(axis=0)
    if not (count := int((missed > _NOISE).sum())):
        return None
    worst = np.argsort(-missed, kind="stable")[: min(count, _NAMED)]
    rows = [f"{_row_name(system, labels[i])} is missed by {missed[i]:.4g}" for i in worst]
    rows += [f"so are {count - _NAMED} further rows"] * (count > _NAMED)
    dual = system.by_label(problem, answer._replace(values=answer.values[: len(problem.cost)])).dual
    limited = [repr(each.device.name) for each in models if _is_at_a_limit(each, dual)]
    plants = f", with all that {', '.join(limited)} can do" if limited else ""
    return f"at best{plants}, {'; '.join(rows)}"


def _row_name(system: System, label: int) -> str:
    security = system.formulation.security
    secured = security and security.row_name(label)
    return secured or internals.row_name(system.formulation.model, label)


def _is_at_a_limit(model: DeviceModel, dual: Array) -> bool:
    labels = [model.labels.balance, *(block.labels for block in model.blocks.values())]
    return any(np.abs(values_at(dual, each)).max() > _NOISE for each in labels)


def _own_limits(model: DeviceModel) -> str:
    plant = model.device.plant
    end = ", and end where it began" if plant.cyclic else ""
    if plant.level_final and not plant.cyclic:
        end = f", and reach its level_final of {plant.level_final}"
    return (
        f"{model.device.name!r} cannot keep to its limits on level and power, its set points and "
        f"its inflow{end}, whatever the system does"
    )
