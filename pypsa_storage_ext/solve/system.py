"""The whole model, solved for any setting of its devices."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.deadline import Deadline
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.formulation import Formulation, Models
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.solve.blocks.method import InBlocks
from pypsa_storage_ext.solve.dp.memory import Memory
from pypsa_storage_ext.solve.linked_days import OnDays
from pypsa_storage_ext.solve.lp import highs
from pypsa_storage_ext.solve.lp.arrays import Arrays, Labeller
from pypsa_storage_ext.solve.lp.problem import Folded, Problem
from pypsa_storage_ext.solve.lp.solver import LIMITS, Solution, Solver
from pypsa_storage_ext.solve.lp.squares import in_segments, solve_squares
from pypsa_storage_ext.solve.lp.stretches import solve_in_stretches
from pypsa_storage_ext.solve.options import SolveOptions
from pypsa_storage_ext.solve.solved import NoSolutionError, Solved
from pypsa_storage_ext.solve.structure import Structure
from pypsa_storage_ext.solve.thresholds import THRESHOLDS
from pypsa_storage_ext.solve.timetable import level_pins


class System:
    """Solves the model, within one deadline for all solves.

    Attributes
    ----------
    tolerance, price_taker, options
        As the user gave them to ``n.optimize``.
    base
        All of the model but the devices' own rows and shares.
    solves
        How often the whole model was solved.
    memory
        The plants' last responses.
    blocks, days
        What solves the LPs in blocks of time, or on typical days, if they are not solved whole.
    stopped_by
        The limit that has stopped any work, as one of linopy's conditions.
    """

    def __init__(
        self,
        formulation: Formulation,
        solver: Solver,
        tolerance: float,
        options: SolveOptions,
        *,
        price_taker: bool,
    ) -> None:
        self.formulation, self.solver, self.options = formulation, solver, options
        self.tolerance, self.price_taker = tolerance, price_taker
        self.deadline = Deadline(solver.time_limit)
        self.solves, self.memory = 0, Memory()
        self.stopped_by: str | None = None
        self.blocks: InBlocks | None = None
        self.days: OnDays | None = None
        self._warm_starts_pay = True
        model = formulation.model
        self._direct = solver.takes_arrays(model)
        whole, squares = Problem.of(model)
        columns, rows = formulation.rows.labels()
        kept = ~columns[whole.columns]
        binding = np.isfinite(whole.floor) | np.isfinite(whole.ceiling)
        self.base = whole.part(kept, binding & ~rows[whole.rows], np.zeros(len(kept)))
        self._squares = squares[kept]
        self._labellers = [Labeller(count) for count in internals.label_counts(model)]
        self._first_own_label = self._labellers[0].count

    def reread(self) -> System:
        """Return the system of the model as it is now, with the time that is left."""
        self.restore()
        other = System(
            self.formulation,
            self.solver,
            self.tolerance,
            self.options,
            price_taker=self.price_taker,
        )
        other.deadline, other.solves, other.stopped_by = self.deadline, self.solves, self.stopped_by
        other.blocks, other.days = self.blocks, self.days
        if self.blocks:
            self.blocks.release()
        return other

    def around(self, models: Models, own: Sequence[int]) -> System:
        """Return the system of the devices `own`, with the other `models` written into `base`."""
        written, whole = self.written(models, self.base)
        columns = np.isin(
            whole.columns, np.concatenate([written[i].labels.variables() for i in own])
        )
        rows = whole.touching(columns)
        columns[: len(self.base.columns)] = rows[: len(self.base.rows)] = False
        base = whole.part(~columns, ~rows, np.zeros(len(columns)))
        other = self.changed(base, [self.formulation.devices[i] for i in own])
        other.blocks = None
        other.formulation.installed = [self.formulation.installed[i] for i in own]
        other._squares = np.pad(self._squares, (0, len(base.columns) - len(self._squares)))
        other._labellers = [Labeller(each.count) for each in self._labellers]
        other._first_own_label = other._labellers[0].count
        bystanders = [each for index, each in enumerate(written) if index not in own]
        other.structure = Structure(other.formulation, base, bystanders)
        return other

    def changed(self, base: Problem, devices: Models) -> System:
        """Return the system with other numbers in `base`, and other settings of its devices."""
        other, formulation = copy(self), copy(self.formulation)
        other.structure, other.formulation, formulation.devices = (
            self.structure,
            formulation,
            devices,
        )
        other.base, other.memory, other.stopped_by = base, Memory(), None
        return other

    @cached_property
    def structure(self) -> Structure:
        """Which steps and devices the columns and rows of `base` belong to."""
        return Structure(self.formulation, self.base)

    @cached_property
    def is_large(self) -> bool:
        """Whether an LP takes long. That chooses its method, and rules out a joint search."""
        limits = Folded(self.base)
        return bool((limits.lower < limits.upper).sum() >= THRESHOLDS.large)

    @property
    def is_convex(self) -> bool:
        """Whether the rest of the model has no whole numbers, so that its duals are prices."""
        return not (self.base.integer.any() or internals.has_special_rules(self.formulation.model))

    def out_of_time(self) -> bool:
        """Tell whether the deadline has passed; the caller is taken to stop if so."""
        if passed := self.deadline.passed:
            self.stop("time_limit")
        return passed

    def stop(self, limit: str) -> None:
        """Note that a limit has cut some work short; the first one is told."""
        self.stopped_by = self.stopped_by or limit

    def spill_tiebreak_cost(self, solved: Solved) -> float:
        """Return the part of the objective that only breaks the tie against spilling."""
        own = np.isin(self.base.columns, self.formulation.tiebreak_labels)
        return float(
            self.base.cost[own] @ values_at(solved.solution.primal, self.base.columns[own])
        )

    def highs_options(self, **more: Any) -> dict[str, Any]:
        """Return the options for a silent run of HiGHS on a part of the model."""
        threads = {k: v for k, v in self.solver.for_highs.items() if k == "threads"}
        return threads | {"output_flag": False, "time_limit": self.deadline.left} | more

    def linear(self, near: Solution) -> Problem:
        """Return `base`, with any quadratic costs replaced by segments."""
        return in_segments(self.base, self._squares, values_at(near.primal, self.base.columns))

    def written(self, models: Models, base: Problem) -> tuple[Models, Problem]:
        """Return `base` with the rows of `models`, and those with their labels in it."""
        sheet = Arrays(base, *self._labellers)
        return self.formulation.write(models, sheet), sheet.problem

    def by_label(self, problem: Problem, answer: highs.Answer) -> Solution:
        """Return the answer to a problem from `written`."""
        primal, dual = (np.full(each.count + 1, np.nan) for each in self._labellers)
        primal[problem.columns], dual[problem.rows] = answer.values, answer.duals
        return Solution(primal, dual, answer.objective, answer.bound, answer.basis)

    def read(self, models: Models, solution: Solution) -> Solved:
        """Read the schedules and prices from a solution for `models`."""
        return Solved.read(self.formulation, models, solution, self.options.min_gain)

    def solve(
        self,
        models: Models,
        start: Solved | None = None,
        share: float = 1.0,
        *,
        far: bool = False,
        integers: Solution | None = None,
        levels: Sequence[Array] = (),
    ) -> Solved:
        """Return the optimum of the system with `models`.

        Parameters
        ----------
        start, far
            A solve to go on from; it is `far` if new schedules take the place of relaxed ones.
        share
            The share of the time left that this solve may take.
        integers
            A solution whose values the system's own integer variables keep.
        levels
            Each device's MWh at the end of each step, on a schedule near `start` that it can hold.
            A long horizon is then solved in stretches, between which the devices keep to them.

        Raises
        ------
        NoSolutionError
            If there is none, or a limit stopped the solver before it had one.
        """
        if self.solves and self.out_of_time():
            raise NoSolutionError("time_limit")
        seconds = share * self.deadline.left
        if self._direct:
            models, problem = self.written(models, self._with_integers(integers))
            if self.days:
                condition, solution = self.days.solve(self, problem, models, seconds)
            elif self.blocks and not problem.integer.any():
                condition, solution = self.blocks.solve(
                    self, problem, models, start, levels, seconds
                )
            else:
                condition, solution = self._whole(problem, models, start, levels, seconds, far=far)
        else:
            self.formulation.install(models)
            models, model = self.formulation.installed, self.formulation.model
            condition, solution = self.solver.solve(model, seconds, integers)
            solution = solution and self.with_prices(solution)
        self.solves += 1
        if condition in LIMITS:
            self.stop(condition)
        if solution is None:
            raise NoSolutionError(condition)
        return self.read(models, solution)

    def try_solve(self, *args: Any, **kwargs: Any) -> Solved | None:
        """Return what `solve` does, or None for an attempt that has no solution."""
        try:
            return self.solve(*args, **kwargs)
        except NoSolutionError:
            return None

    def solve_written(self, models: Models, problem: Problem, start: Solved) -> Solved | None:
        """Return the optimum of an LP from `written`, going on from `start`, if it has one."""
        options = self.highs_options()
        answer = highs.run(problem, options, start.solution.basis, self._first_own_label)[1]
        return answer and self.read(models, self.by_label(problem, answer))

    def _whole(
        self,
        problem: Problem,
        models: Models,
        start: Solved | None,
        levels: Sequence[Array],
        seconds: float,
        *,
        far: bool,
    ) -> tuple[str, Solution | None]:
        is_near = levels and not (far and self.structure.capacity_steps)
        if (
            start
            and is_near
            and (solution := self._in_stretches(problem, models, start.solution, levels, seconds))
        ):
            return "optimal", solution
        warm = self._warm(start, far) if start else None
        return self._with_highs(problem, warm, min(seconds, self.deadline.left))

    def _in_stretches(
        self,
        problem: Problem,
        models: Models,
        near: Solution,
        levels: Sequence[Array],
        seconds: float,
    ) -> Solution | None:
        steps = self.formulation.horizon.shape[1]
        if (count := steps // THRESHOLDS.stretch) < 3 or self._squares.any():
            return None
        of_step = np.arange(steps) * count // steps
        borders = np.diff(of_step, append=count - 1) > 0
        pinned = level_pins(models, levels, borders, problem.columns.max() + 2)
        pinned, cells = pinned[problem.columns], self.structure.cells_of(problem, models)
        values = np.full(len(cells), np.nan)
        values[: len(self.base.columns)] = values_at(near.primal, self.base.columns)
        stretch = np.where((cells < 0) | ~np.isnan(pinned), -1, of_step[cells % steps])
        options = self.solver.for_highs | {"output_flag": False, "time_limit": seconds}
        answer = solve_in_stretches(
            problem, stretch, np.where(np.isnan(pinned), values, pinned), options
        )
        return answer and self.by_label(problem, answer)._replace(basis=near.basis)

    def _with_integers(self, solution: Solution | None) -> Problem:
        """Return `base`, with its integer variables fixed if there is a `solution` for them."""
        base = self.base
        return base.with_integers(values_at(solution.primal, base.columns)) if solution else base

    def _warm(self, start: Solved, far: bool) -> Solution | None:
        """Return what to start from. New schedules move the capacities, and all steps with them."""
        basis = start.solution.basis
        if not (far and self.is_large and self.structure.capacity_steps):
            return start.solution
        if self.suits_interior_point:
            return None
        short = self.formulation.horizon.shape[1] <= THRESHOLDS.weighted_steps
        return start.solution._replace(basis=basis and basis._replace(far=short))

    def can_hold(self, index: int, model: DeviceModel) -> bool:
        """Tell whether one device's own rows have a solution, whatever the system does."""
        base, labels = self.base, self.formulation.installed[index].labels.variables()
        own = np.isin(base.columns, labels)
        alone = base.part(own, base.touching(own) & ~base.touching(~own), np.zeros(len(own)))
        problem = self.written([model], replace(alone, cost=0 * alone.cost))[1]
        return not highs.run(problem, self.highs_options())[0].startswith("infeasible")

    def restore(self) -> None:
        """Leave the relaxation in the linopy model, whatever was solved in it last."""
        if not self._direct:
            self.formulation.install(self.formulation.devices)

    def _with_highs(
        self, problem: Problem, start: Solution | None, seconds: float, *, safely: bool = False
    ) -> tuple[str, Solution | None]:
        """Where a warm start or HiPO fails, solve again `safely`: by a cold simplex."""
        basis = start.basis if start else None
        options = self.solver.for_highs | {"time_limit": seconds}
        if self.solves:
            options["output_flag"] = False
        interior = not safely and self.suits_interior_point and not problem.integer.any()
        basis = None if interior and not self._warm_starts_pay else basis
        if interior and basis is None:
            options.setdefault("solver", "hipo")
        elif interior and "solver" not in options:
            options.setdefault("simplex_iteration_limit", THRESHOLDS.warm_iterations)
        if self._squares.any():
            near = values_at(start.primal, self.base.columns) if start else 0 * self._squares
            condition, answer = solve_squares(problem, self._squares, near, options)
        else:
            condition, answer = highs.run(problem, options, basis, self._first_own_label)
        if condition == "iteration_limit" and basis is not None:
            self._warm_starts_pay = False
            return self._with_highs(problem, None, min(seconds, self.deadline.left))
        if condition == "unknown" and not safely:
            return self._with_highs(problem, None, min(seconds, self.deadline.left), safely=True)
        return condition, answer and self.by_label(problem, answer)

    @property
    def suits_interior_point(self) -> bool:
        """Capacities tie all steps together, which slows the simplex far more than HiPO."""
        schemes = (x.plant for x in self.formulation.devices if isinstance(x, SchemeModel))
        is_long = self.formulation.horizon.shape[1] > THRESHOLDS.simplex_steps
        if is_long and any(each.suits_interior_point() for each in schemes):
            return True
        return self.is_large and (
            self.structure.capacities >= THRESHOLDS.capacities
            or self.structure.capacity_steps >= THRESHOLDS.capacity_steps
        )

    @property
    def quick_method(self) -> dict[str, str]:
        """The option that names HiPO, if it suits and the rest of the model is an LP for HiGHS."""
        suits = not (self.blocks or self.why_no_lp) and self.suits_interior_point
        return {"solver": "hipo"} if suits else {}

    @property
    def why_no_lp(self) -> str | None:
        """Why the rest of the model is not an LP that HiGHS takes as arrays, if it is not."""
        if self.why_not_linear or not self.base.integer.any():
            return self.why_not_linear
        label = self.base.columns[self.base.integer][0]
        name = internals.variable_name(self.formulation.model, label)
        return f"the variable {name!r} takes whole numbers"

    @property
    def why_not_linear(self) -> str | None:
        """The same, where whole numbers are allowed."""
        if self.solver.name != "highs":
            return f"the solver is {self.solver.name}"
        if self.formulation.model.is_quadratic:
            return "its objective is quadratic"
        special = "scaling, special ordered sets, semi-continuous variables or options for files"
        return None if self._direct else f"it has {special}"

    def with_prices(self, solution: Solution) -> Solution:
        """Return a solution of the linopy model, with HiGHS's duals if its own are not optimal.

        Some solvers, such as SCIP, give none, or those of the problem that their presolve left.
        """
        problem, squares = Problem.of(self.formulation.model)
        values = values_at(solution.primal, problem.columns)
        sloped = replace(problem, cost=problem.cost + 2 * squares * values)
        if sloped.is_optimal(values, values_at(solution.dual, problem.rows)):
            return solution
        rows = problem.touching(~problem.integer)
        fixed = problem.part(~problem.integer, rows, values)
        fixed = in_segments(fixed, squares[~problem.integer], values[~problem.integer])
        dual = np.zeros(len(solution.dual) + 1)
        if answer := highs.run(fixed, self.highs_options())[1]:
            dual[fixed.rows] = answer.duals
        return solution._replace(dual=dual)
