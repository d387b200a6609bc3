"""The paper's simplified model (eq. 3-17), whose heads are fixed in advance."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pypsa_storage_ext import SolveError

from .machines import NAMES, PUMP, TURBINE
from .problem import DOWN, UP, Plan, Problem

if TYPE_CHECKING:
    import linopy

_TANGENTS = np.linspace(0.1, 1, 10)


class Beliefs(NamedTuple):
    """The four groups of parameters that the loop learns (eq. 28); each starts with the plant.

    Attributes
    ----------
    power
        Safe MW by direction (pump, turbine), edge (least, most) and step.
    energy
        The lowest and the highest MWh, by step.
    target
        The least MWh at the end.
    efficiency
        By direction and step, with the store's MWh counted at the mean head.
    """

    power: np.ndarray
    energy: np.ndarray
    target: np.ndarray
    efficiency: np.ndarray


class Solution(NamedTuple):
    """A plan, with its MWh by plant, call and step, and whether the solver reached its gap."""

    plan: Plan
    levels: np.ndarray
    proven: bool


def schedule(
    problem: Problem,
    beliefs: Beliefs,
    *,
    zones: bool,
    hold: int = 1,
    last: Path | None = None,
    **options: Any,
) -> Solution:
    """Solve with HiGHS, given its `options`; without forbidden `zones` this is a linear programme.

    A mode holds for `hold` steps.
    The search starts from the modes in the file `last`, if it exists, and leaves its own there.

    Raises
    ------
    SolveError
        If it finds no schedule.
    """
    import linopy
    import xarray as xr

    plants = list(problem.plants.values())
    units = pd.RangeIndex(len(plants), name="plant")
    modes = pd.Index(list(NAMES.values()), name="mode")
    steps = pd.RangeIndex(len(problem.hours), name="step")
    grid = [units, modes, steps]
    hours, first = xr.DataArray(problem.hours, [steps]), xr.DataArray(steps == 0, [steps])
    sign = xr.DataArray([PUMP, TURBINE], [modes])

    def by_plant(read: Any, *more: pd.Index) -> xr.DataArray:
        return xr.DataArray(np.array([read(each) for each in plants], float), [units, *more])

    m = linopy.Model()
    power = m.add_variables(0, coords=grid, name="power")
    on = m.add_variables(coords=grid, name="on", **{"binary": True} if zones else {"lower": 0})
    m.add_constraints(on.sum("mode") <= 1)  # eq. 6
    if hold > 1:
        m.add_constraints(on == on.shift(step=1), mask=xr.DataArray(steps % hold > 0, [steps]))

    held, income = _add_reserves(m, problem, units)
    spare = {side: m.add_variables(0, coords=grid, name=f"spare{side}") for side in (UP, DOWN)}
    for side, each in spare.items():
        m.add_constraints(each.sum("mode") == held[side])  # eq. 5
    if zones and problem.offers:
        # A plant that holds any reserve never rests. This follows from eq. 5-10, and saying
        # so spares the search from finding it out step by step.
        holds = m.add_variables(binary=True, coords=[units], name="holds")
        widest = xr.DataArray(np.ptp(beliefs.power, axis=2).max(axis=1).min(axis=1), [units])
        m.add_constraints(held[UP] + held[DOWN] <= widest * holds)
        m.add_constraints(on.sum("mode") >= holds)
    # Eq. 7-10: upward reserve loads a turbine further, and unloads a pump.
    generates = (sign > 0).astype(float)
    more = generates * spare[UP] + (1 - generates) * spare[DOWN]
    less = generates * spare[DOWN] + (1 - generates) * spare[UP]
    least, most = (xr.DataArray(beliefs.power[:, :, edge], grid) for edge in (0, 1))
    m.add_constraints(power - less >= least * zones * on)
    m.add_constraints(power + more <= most * on)

    # Eq. 11-14, with a level of its own for full activation on each side.
    drain = hours * sign / xr.DataArray(beliefs.efficiency, grid) ** sign
    start = by_plant(lambda p: p.level_initial * p.capacity() * p.energy_per_level()) * first
    low, high = (xr.DataArray(beliefs.energy[:, edge], [units, steps]) for edge in (0, 1))
    levels = []
    for side, moved in (
        (0, power),
        (UP, power + sign * spare[UP]),
        (DOWN, power - sign * spare[DOWN]),
    ):
        bounds = low if side == UP else -np.inf, high if side == DOWN else np.inf
        level = m.add_variables(*bounds, coords=[units, steps], name=f"level{side}")
        m.add_constraints(level - level.shift(step=1) + (drain * moved).sum("mode") == start)
        levels.append(level)
    m.add_constraints(levels[0].isel(step=-1) >= xr.DataArray(beliefs.target, [units]))

    # Eq. 15-17.
    cost = hours * by_plant(lambda p: p.running_cost) * power
    switching = by_plant(lambda p: p.switching().costs, modes, pd.Index([1, -1], name="rise"))
    for rise in (1, -1):
        if zones and (price := switching.sel(rise=rise, drop=True)).any():
            count = m.add_variables(0, coords=grid, name=f"switch{rise}")
            m.add_constraints(count >= rise * (on - on.shift(step=1)))
            cost += price * count
    if (factor := by_plant(lambda p: p.quadratic_cost / p.machine_scale)).any():
        square = m.add_variables(0, coords=grid, name="square")
        at = by_plant(lambda p: p.p_nom * _TANGENTS, pd.RangeIndex(len(_TANGENTS), name="tangent"))
        m.add_constraints(square >= 2 * at * power - at**2 * on)
        cost += hours * factor * square

    sales = hours * xr.DataArray(problem.price, [steps]) * sign * power
    m.add_objective(sales.sum() + income - cost.sum(), sense="max")
    start_from = last if last and last.exists() else None
    status, condition = m.solve(
        "highs",
        io_api="lp",
        progress=False,
        warmstart_fn=start_from,
        solution_fn=last,
        problem_fn=last and last.with_suffix(".lp"),
        keep_files=bool(last),
        output_flag=False,
        **options,
    )
    if status != "ok" or not np.isfinite(m.objective.value or 0.0):
        raise SolveError(f"the paper's model found no schedule ({condition})")
    found = np.stack([each.solution.to_numpy() for each in levels], axis=1)
    net = (sign * power.solution).sum("mode").transpose("plant", "step").to_numpy()
    plan = Plan(
        np.where(np.abs(net) > 1e-6, net, 0.0),
        found[:, 0],
        (cost.solution.sum("mode") / hours).transpose("plant", "step").to_numpy(),
        m.variables["held"].solution.to_numpy()[:, : len(problem.offers)].clip(min=0),
    )
    return Solution(plan, found, condition == "optimal")


def _add_reserves(m: linopy.Model, problem: Problem, units: pd.Index) -> tuple[dict[int, Any], Any]:
    """Return the MW that each plant holds on each side, and what they earn."""
    import xarray as xr

    offers = problem.offers
    # One more, which nobody may hold, keeps the variable in a problem without reserves.
    index = pd.RangeIndex(len(offers) + 1, name="offer")

    def by_offer(values: Any) -> xr.DataArray:
        return xr.DataArray(np.append(values, 0.0), [index])

    allowed = np.column_stack([*(each.plants for each in offers), np.zeros(len(units))])
    most = xr.DataArray(np.where(allowed, np.inf, 0), [units, index])
    held = m.add_variables(0, most, name="held")
    for number, offer in enumerate(offers):
        if offer.limit < np.inf:
            m.add_constraints(held.isel(offer=number).sum() <= offer.limit)
        as_fast = np.array([each.seconds <= offer.seconds for each in offers])
        for side in filter(offer.serves, (UP, DOWN)):
            reach = [
                min(p.reach(offer.seconds)[side == DOWN], p.p_nom) for p in problem.plants.values()
            ]
            racing = (held * by_offer(as_fast * problem.serving(side))).sum("offer")
            m.add_constraints(racing <= xr.DataArray(reach, [units]))
    sides = {side: (held * by_offer(problem.serving(side))).sum("offer") for side in (UP, DOWN)}
    return sides, (held * by_offer([each.earns for each in offers])).sum()
