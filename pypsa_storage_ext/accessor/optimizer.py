"""The stand-in for ``n.optimize``, through which every one of PyPSA's solve routes passes."""

from __future__ import annotations

import inspect
import logging
import warnings
from collections.abc import Callable
from typing import Any, get_args
from weakref import WeakKeyDictionary

import pypsa

from pypsa_storage_ext.accessor import callback
from pypsa_storage_ext.accessor.alternatives import explore
from pypsa_storage_ext.accessor.recording import record
from pypsa_storage_ext.accessor.windows import check_windows
from pypsa_storage_ext.errors import InputError, SolveError, StorageWarning, unknown
from pypsa_storage_ext.model.carriers import expansion_limits_postponed
from pypsa_storage_ext.model.formulation import Formulation
from pypsa_storage_ext.network import components, derived, integrity, internals
from pypsa_storage_ext.network.assets import owned, read_assets
from pypsa_storage_ext.network.ledgers import converted_ledgers, follow_conversions
from pypsa_storage_ext.network.originals import LEVEL_RULES
from pypsa_storage_ext.network.readings import read_part
from pypsa_storage_ext.network.reserves import follow_providers
from pypsa_storage_ext.network.tags import tags
from pypsa_storage_ext.network.vintages import mend
from pypsa_storage_ext.solve import loop
from pypsa_storage_ext.solve.candidate import Candidate
from pypsa_storage_ext.solve.lp.solver import Solver, publish, solution_of
from pypsa_storage_ext.solve.options import SolveOptions
from pypsa_storage_ext.solve.outcome import TOLERANCE, Fidelity, Outcome
from pypsa_storage_ext.solve.prices import with_water_values
from pypsa_storage_ext.solve.solved import NoSolutionError, Solved
from pypsa_storage_ext.solve.system import System

logger = logging.getLogger(__name__)

_PLAIN = internals.OptimizationAccessor
_CALL = inspect.signature(_PLAIN.__call__)
_BUILD = set(inspect.signature(_PLAIN.create_model).parameters) - {"self", "kwargs"}
_OURS = ("fidelity", "tolerance", "price_taker", "storage_options")
UNCHECKED = (
    "the storage schedules come from the linear relaxation and are unchecked; "
    "call pypsa_storage_ext.tighten(n) to make them deliverable"
)


def check_fidelity(fidelity: str) -> None:
    """Refuse a fidelity that does not exist."""
    if fidelity not in (allowed := get_args(Fidelity)):
        raise InputError(unknown("fidelity", fidelity, allowed))


class _Live:
    """What belongs to the present model; a copy of the network starts without it."""

    def __init__(self) -> None:
        self.formulation: Formulation | None = None
        self.solver: Solver | None = None
        self.fidelity: Fidelity = "auto"
        self.result: loop.Result | None = None
        self.method: dict[str, str] = {}
        self.outdated: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
        """By model, an asset that has changed since it was built."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Live, ()


class Optimizer(internals.OptimizationAccessor):
    """PyPSA's optimisation accessor, with the assets' constraints and their solve."""

    def __init__(self, n: pypsa.Network) -> None:
        super().__init__(n)
        self._live = _Live()
        self._rolling = False
        self.outcome: Outcome | None = None
        self.failure: str | None = None

    def _is_needed(self) -> bool:
        return bool(owned(self._n, "asset") or owned(self._n, "reserve"))

    def __call__(self, *args: Any, **kwargs: Any) -> tuple[str, str]:
        """Optimise as PyPSA does; see `solve_model` for the further keywords."""
        check_fidelity(kwargs.get("fidelity") or "auto")
        follow_conversions(self._n)  # PyPSA's first check would find a ledger on a removed bus.
        # A callback may still convert, so our own keywords must reach `solve_model`.
        if not (self._is_needed() or kwargs.keys() & _OURS):
            return super().__call__(*args, **kwargs)
        given = _CALL.bind(self, *args, **kwargs).arguments
        given = given | given.pop("kwargs", {})
        for key in ("self", "kwargs", "compute_infeasibilities"):
            given.pop(key, None)
        build = {key: given.pop(key) for key in _BUILD & given.keys()}
        model_kwargs = given.pop("model_kwargs", None)
        build |= (
            pypsa.options.params.optimize.model_kwargs if model_kwargs is None else model_kwargs
        )
        mend(self._n)
        read_assets(self._n)
        internals.check_consistency(self._n, build.get("multi_investment_periods", False))
        self.create_model(**build | {"consistency_check": False})
        return self.solve_model(**given)

    def create_model(self, *args: Any, **kwargs: Any) -> Any:
        """Build PyPSA's model, and add the convex relaxation of every asset."""
        n = self._n
        mend(n)
        if self._is_needed():
            integrity.check_numbers(n, args[0] if args else kwargs.get("snapshots"))
        derived.refresh(n)
        follow_conversions(n)
        follow_providers(n)
        with expansion_limits_postponed(n):
            super().create_model(*args, **kwargs)
        self.constrain(None)
        return n.model

    def note_change(self, asset: str, *, edited: bool) -> None:
        """Keep the present model from a solve if it no longer fits an asset.

        One that has no assets in it yet still fits, unless components were `edited`.
        """
        model = internals.current_model(self._n)
        if model is not None and (edited or self._formulation()):
            self._live.outdated[model] = asset

    def _check_model(self) -> None:
        model = internals.current_model(self._n)
        if model is not None and (asset := self._live.outdated.get(model)):
            raise InputError(
                f"asset {asset!r} was changed after the model was built; do that before. A "
                "callback can convert, but only at the sizes, levels and inflows in the tables"
            )

    def constrain(self, fidelity: Fidelity | None) -> None:
        """Add the assets to the present model unless they are in it, and set its fidelity."""
        self._check_model()
        if self._formulation() is None:
            self._live = _Live()
            if self._is_needed():
                self._live.formulation = Formulation(self._n, rolling=self._rolling)
            else:  # The ledger of a converted plant that was removed still guards it.
                internals.drop_rows(self._n, ["Generator-e_sum_min"], converted_ledgers(self._n))
        self._live.fidelity = fidelity or self._live.fidelity

    def finish_in_place_of_linopy(self) -> None:
        """Let the call of ``n.model.solve`` that follows a callback run the whole solve."""

        def solve(name: str | None, options: dict[str, Any]) -> tuple[str, str]:
            own = {key: options.pop(key) for key in _OURS if key in options}
            return self._solve(Solver.with_defaults(name, {}, None, options), **own)

        if self._formulation():
            callback.divert(self._n.model, solve)

    def _formulation(self) -> Formulation | None:
        formulation = self._live.formulation
        return (
            formulation
            if formulation and formulation.model is internals.current_model(self._n)
            else None
        )

    def solve_model(
        self,
        extra_functionality: Callable[..., None] | None = None,
        solver_name: str | None = None,
        solver_options: dict[str, Any] | None = None,
        log_to_console: bool | None = None,
        assign_all_duals: bool = False,
        *,
        fidelity: Fidelity | None = None,
        tolerance: float = TOLERANCE,
        price_taker: bool = False,
        storage_options: SolveOptions | None = None,
        **kwargs: Any,
    ) -> tuple[str, str]:
        """Solve the model for the best schedules that the plants can deliver.

        Parameters
        ----------
        extra_functionality, solver_name, solver_options, log_to_console, assign_all_duals
            As in PyPSA. With HiGHS, ``time_limit`` holds for all solves together.
        fidelity : {"auto", "linear", "exact"}
            ``"linear"`` stops after the relaxation; ``"exact"`` also solves the whole MILP.
        tolerance
            The share of each asset's scheduled energy that its replay may miss.
        price_taker
            Promise that the plants cannot move the prices, which spares the supply curves.
        storage_options
            When to stop improving the schedules.
        **kwargs
            Further solver options, as in PyPSA.
        """
        if extra_functionality:
            extra_functionality(self._n, internals.model_index(self._n))
        self._check_model()
        if not self._is_needed():
            plain = (solver_name, solver_options, log_to_console, assign_all_duals)
            return super().solve_model(None, *plain, **kwargs)
        solver = Solver.with_defaults(solver_name, solver_options, log_to_console, kwargs)
        status, condition = self._solve(solver, fidelity, tolerance, price_taker, storage_options)
        return self._assign(status, assign_all_duals), condition

    def _solve(
        self,
        solver: Solver,
        fidelity: Fidelity | None = None,
        tolerance: float = TOLERANCE,
        price_taker: bool = False,
        storage_options: SolveOptions | None = None,
    ) -> tuple[str, str]:
        """Leave the best schedules in the model, as ``n.model.solve`` leaves its solution."""
        check_fidelity(fidelity or "auto")
        if not 0 < tolerance < 1:
            raise InputError(f"tolerance must lie between 0 and 1, not {tolerance}")
        formulation, self._live.solver = self._constrained(), solver
        system = System(
            formulation, solver, tolerance, _checked(storage_options), price_taker=price_taker
        )
        return self._run(system, fidelity or self._live.fidelity)

    def tighten(
        self, tolerance: float, solver_name: str | None, options: dict[str, Any]
    ) -> tuple[str, str]:
        """Finish a model that has been solved as it was built, by default with the same solver."""
        if internals.current_model(self._n) is None or self._n.model.status != "ok":
            raise InputError("the network's model has not been solved; optimise it first")
        all_duals = options.pop("assign_all_duals", False)
        stopping = _checked(options.pop("storage_options", None))
        given, log = options.pop("solver_options", None), options.pop("log_to_console", None)
        last = self._live.solver
        if last and solver_name in (None, last.name):
            solver_name, given = last.name, last.options if given is None else given
        solver, formulation = (
            Solver.with_defaults(solver_name, given, log, options),
            self._constrained(),
        )
        if self.outcome and self.outcome.deliverable and self.outcome.converged:
            return "ok", "optimal"
        system, solved = System(formulation, solver, tolerance, stopping, price_taker=False), None
        if self.outcome is None:
            solution = system.with_prices(solution_of(self._n.model))
            solved = system.read(formulation.installed, solution)
        status, condition = self._run(system, "auto", solved)
        return self._assign(status, all_duals), condition

    def _constrained(self) -> Formulation:
        self._check_model()
        formulation = self._formulation()
        if formulation is None:
            raise InputError(
                "the model lacks the storage constraints; build it with n.optimize.create_model()"
            )
        callback.restore(formulation.model)
        return formulation

    def _run(
        self, system: System, fidelity: Fidelity, given: Solved | None = None
    ) -> tuple[str, str]:
        model, self.failure = self._n.model, None
        try:
            result = loop.solve(system, fidelity, given)
        except NoSolutionError as error:
            self.failure = str(error)
            if self._rolling:
                first = system.formulation.horizon.snapshots[0]
                raise SolveError(f"the window from {first} has no solution: {error}") from None
            logger.warning("The optimisation has no result: %s", error)
            model.status, model.termination_condition = "warning", error.condition
            return "warning", error.condition
        finally:
            system.restore()
        outcome = result.outcome
        publish(model, result.best.with_true_levels()._replace(objective=outcome.objective))
        self._live.result, self._live.method = result, system.quick_method
        signed = outcome.maximised() if model.objective.sense == "max" else outcome
        self.outcome = (
            self.outcome.followed_by(signed) if self._rolling and self.outcome else signed
        )
        if outcome.converged:
            return "ok", "optimal"
        warnings.warn(outcome.shortcoming, StorageWarning, stacklevel=5)
        model.termination_condition = outcome.stopped_by or "suboptimal"
        return "ok", model.termination_condition

    def _assign(self, status: str, all_duals: bool) -> str:
        if status == "ok":
            self.assign_solution()
            self.assign_duals(all_duals)
            self.post_processing()
        return status

    def assign_solution(self) -> None:
        """Write PyPSA's results, and those of the assets."""
        n, formulation = self._n, self._formulation()
        if self._is_needed() and formulation is None:
            raise InputError(
                "the model was solved without the storage constraints; a callback that converts "
                "must then call pypsa_storage_ext.add_constraints(n)"
            )
        with components.quietly("pypsa.optimization.optimize"):
            super().assign_solution()
        if formulation is None:
            return
        result, self._live.result = self._live.result, None
        if result is None:
            solved = Solved.read(formulation, formulation.installed, solution_of(n.model))
            checked, runs, self.outcome = (
                Candidate(solved, [], []),
                with_water_values(solved, solved),
                None,
            )
            if last := internals.last_solver(n.model):
                self._live.solver = Solver(*last)
        else:
            checked, runs = result.best, result.runs
        if not checked.deliveries and formulation.devices:
            warnings.warn(UNCHECKED, StorageWarning, stacklevel=2)
        record(n, formulation, checked, runs)

    def add_load_shedding(
        self, suffix: str = " load shedding", buses: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        """Add load shedding as PyPSA does, but not to the assets' own buses."""
        if buses is None and tags(self._n, "Bus"):
            buses = internals.static(self._n, "Bus").index.drop(list(tags(self._n, "Bus")))
        return super().add_load_shedding(suffix, buses, *args, **kwargs)

    def fix_optimal_dispatch(self) -> None:
        """Fix the dispatch as PyPSA does, and with it the assets' levels."""
        super().fix_optimal_dispatch()
        n = self._n
        devices = [device for asset in read_assets(n) for device in asset.devices]
        levels = read_part(n, devices, "level", "e", n.snapshots)
        for component, key in (("Store", "e_set"), ("StorageUnit", "state_of_charge_set")):
            pairs = zip(devices, levels, strict=True)
            own = {x.parts["level"]: each for x, each in pairs if x.component == component}
            internals.set_series(n, component, key, own, n.snapshots)

    def _missing_budget(self, slack: float) -> float:
        """PyPSA's budget leaves out ``fom_cost``, although its objective holds it."""
        missing = 0.0
        for component, nominal in internals.NOMINAL.items():
            table = internals.static(self._n, component).loc[list(tags(self._n, component))]
            weights = internals.period_weights(self._n, component)[table.index]
            upkeep = table["fom_cost"] * table[f"{nominal}_opt"] * weights
            missing += (upkeep * (slack + table[f"{nominal}_extendable"])).sum()
        return missing

    def optimize_mga_in_multiple_directions(self, *args: Any, **kwargs: Any) -> Any:
        """Run MGA as PyPSA does, in processes that know the assets."""
        if not self._is_needed():
            return super().optimize_mga_in_multiple_directions(*args, **kwargs)
        given = inspect.signature(super().optimize_mga_in_multiple_directions).bind(*args, **kwargs)
        given.apply_defaults()
        arguments = dict(given.arguments)
        directions, processes = arguments.pop("directions"), arguments.pop("max_parallel")
        more = arguments.pop("kwargs")
        return explore(self._n, directions, processes, arguments | more)

    def optimize_with_rolling_horizon(self, *args: Any, **kwargs: Any) -> pypsa.Network:
        """Optimise window by window; each plant goes on from where the last window left it."""
        given = inspect.signature(super().optimize_with_rolling_horizon).bind(*args, **kwargs)
        given.apply_defaults()
        snapshots, horizon, overlap = (
            given.arguments[key] for key in ("snapshots", "horizon", "overlap")
        )
        snapshots = self._n.snapshots if snapshots is None else snapshots
        check_windows(self._n, self._n.snapshots.intersection(snapshots), horizon - overlap)
        initial, parts = {}, [part for own in owned(self._n, "asset").values() for part in own]
        for component, (_, key) in LEVEL_RULES.items():
            table, names = self._n.c[component].static, [x[1] for x in parts if x[0] == component]
            initial[component, key] = table[key][table.index.isin(names, level=-1)].copy()
        self._rolling, earlier, self.outcome = True, self.outcome, None
        try:
            return super().optimize_with_rolling_horizon(*args, **kwargs)
        finally:
            self._rolling, self.outcome = False, self.outcome or earlier
            for (component, key), values in initial.items():
                self._n.c[component].static.loc[values.index, key] = values


def quick_method(n: pypsa.Network) -> dict[str, str]:
    """Return the options of HiGHS that suit the last solve's network, also without assets."""
    return n.optimize._live.method


def release_model(n: pypsa.Network) -> None:
    """Free the model's memory, which ``del n.model`` leaves with the assets' rows."""
    del n.model
    n.optimize._live.formulation = None


def _checked(options: Any) -> SolveOptions:
    if not (options is None or isinstance(options, SolveOptions)):
        raise InputError(f"storage_options must be a SolveOptions, not {type(options).__name__}")
    return options or SolveOptions()
