"""The stand-in for ``n.optimize``, through which every one of PyPSA's solve routes passes."""

from __future__ import annotations

import inspect
import logging
import warnings
from collections.abc import Callable, Mapping
from typing import Any, get_args
from weakref import WeakKeyDictionary

import pypsa

from pypsa_storage_ext.accessor import callback
from pypsa_storage_ext.accessor.decomposing import Decompose, check_blocks, in_blocks, on_days
from pypsa_storage_ext.accessor.recording import record
from pypsa_storage_ext.accessor.routes import Routes
from pypsa_storage_ext.errors import InputError, SolveError, StorageWarning, unknown
from pypsa_storage_ext.model.carriers import expansion_limits_postponed
from pypsa_storage_ext.model.formulation import Formulation
from pypsa_storage_ext.network import components, derived, integrity, internals
from pypsa_storage_ext.network.assets import read_assets
from pypsa_storage_ext.network.ledgers import converted_ledgers, follow_conversions
from pypsa_storage_ext.network.outages import note_outages
from pypsa_storage_ext.network.reserves import follow_providers
from pypsa_storage_ext.network.typical_days import Calendar
from pypsa_storage_ext.network.vintages import mend
from pypsa_storage_ext.solve import loop
from pypsa_storage_ext.solve.candidate import Candidate
from pypsa_storage_ext.solve.lp.solver import Solver, publish, solution_of
from pypsa_storage_ext.solve.options import SolveOptions
from pypsa_storage_ext.solve.outcome import TOLERANCE, Fidelity
from pypsa_storage_ext.solve.prices import with_water_values
from pypsa_storage_ext.solve.secure import solve_securely
from pypsa_storage_ext.solve.solved import NoSolutionError, Solved
from pypsa_storage_ext.solve.system import System

logger = logging.getLogger(__name__)

_PLAIN = internals.OptimizationAccessor
_CALL = inspect.signature(_PLAIN.__call__)
_BUILD = set(inspect.signature(_PLAIN.create_model).parameters) - {"self", "kwargs"}
_BUILD |= {"branch_outages"}
_OURS = ("fidelity", "tolerance", "price_taker", "storage_options", "decompose", "scheduler")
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
        self.blocks: tuple[Decompose, Any] = None, None
        """``decompose`` and ``scheduler`` of the last solve."""
        self.outdated: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
        """By model, an asset that has changed since it was built."""
        self.keywords: dict[str, Any] | None = None
        """Those of the call that built and solved the model, unless the user did that in steps."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Live, ()


class Optimizer(Routes):
    """PyPSA's optimisation accessor, with the assets' constraints and their solve."""

    def __init__(self, n: pypsa.Network) -> None:
        super().__init__(n)
        self._live = _Live()
        self._outages: Any = None
        self.failure: str | None = None
        self.calendar: Calendar | None = None
        """The typical days on which alone the next solve runs."""

    def _is_needed(self) -> bool:
        return self._has_storage() or self._outages is not None

    def __call__(self, *args: Any, **kwargs: Any) -> tuple[str, str]:
        """Optimise as PyPSA does; see `create_model` and `solve_model` for further keywords."""
        check_fidelity(kwargs.get("fidelity") or "auto")
        check_blocks(kwargs.get("decompose"), kwargs.get("scheduler"))
        follow_conversions(self._n)  # PyPSA's first check would find a ledger on a removed bus.
        # A callback may still convert, so our own keywords must reach `solve_model`.
        given = _CALL.bind(self, *args, **kwargs).arguments
        given = given | given.pop("kwargs", {})
        for key in ("self", "kwargs", "compute_infeasibilities"):
            given.pop(key, None)
        if self._has_storage() or kwargs.keys() & {*_OURS, "branch_outages"}:
            found = self.solve_model(**self.build(given))
        else:
            found = super().__call__(*args, **kwargs)
        self._live.keywords = given | ({"snapshots": None} if self._rolling else {})
        return found

    def build(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Build the model as a call with these keywords does, and return those for its solve."""
        given = dict(keywords)
        build = {key: given.pop(key) for key in _BUILD & given.keys()}
        model_kwargs = given.pop("model_kwargs", None)
        build |= (
            pypsa.options.params.optimize.model_kwargs if model_kwargs is None else model_kwargs
        )
        mend(self._n)
        read_assets(self._n)
        internals.check_consistency(self._n, build.get("multi_investment_periods", False))
        self.create_model(**build | {"consistency_check": False})
        return given

    def create_model(self, *args: Any, branch_outages: Any = None, **kwargs: Any) -> Any:
        """Build PyPSA's model, and add the convex relaxation of every asset.

        Parameters
        ----------
        branch_outages
            For N-1: ``"all"``, or the Lines and Transformers that may fail, one at a time.
        *args, **kwargs
            As in PyPSA.
        """
        n, self._outages = self._n, branch_outages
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

    def constrain(self, fidelity: Fidelity | None, *, anyway: bool = False) -> None:
        """Add the assets to the present model unless they are in it, and set its fidelity.

        A network without any is left to PyPSA's own solve, unless this is asked for `anyway`.
        """
        self._check_model()
        if self._formulation() is None:
            self._live = _Live()
            if self._is_needed() or anyway:
                self._live.formulation = Formulation(
                    self._n,
                    rolling=self._rolling,
                    branch_outages=self._outages,
                    ahead=self._ahead.get(internals.model_snapshots(self._n)[0]),
                )
            else:  # The ledger of a converted plant that was removed still guards it.
                internals.drop_rows(self._n, ["Generator-e_sum_min"], converted_ledgers(self._n))
        self._live.fidelity = fidelity or self._live.fidelity

    def finish_in_place_of_linopy(self) -> None:
        """Let the call of ``n.model.solve`` that follows a callback run the whole solve."""

        def solve(name: str | None, options: dict[str, Any]) -> tuple[str, str]:
            if "branch_outages" in options:
                raise InputError(
                    "branch_outages needs pypsa_storage_ext.attach(n) before the solve"
                )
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
        decompose: Decompose = None,
        scheduler: Any = None,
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
        decompose
            Solve in blocks of so many snapshots, or with ``"auto"`` in weeks where that pays.
        scheduler
            A dask client or address for the blocks; by default they run on this machine's cores.
        **kwargs
            Further solver options, as in PyPSA.
        """
        if "branch_outages" in kwargs:
            raise InputError("branch_outages shapes the model, so give it to create_model")
        check_blocks(decompose, scheduler)
        if extra_functionality:
            extra_functionality(self._n, internals.model_index(self._n))
        self._check_model()
        if (decompose or self.calendar) and not self._is_needed():
            self.constrain(None, anyway=True)
        elif not self._is_needed():
            plain = (solver_name, solver_options, log_to_console, assign_all_duals)
            return super().solve_model(None, *plain, **kwargs)
        solver = Solver.with_defaults(solver_name, solver_options, log_to_console, kwargs)
        status, condition = self._solve(
            solver, fidelity, tolerance, price_taker, storage_options, decompose, scheduler
        )
        return self._assign(status, assign_all_duals), condition

    def _solve(
        self,
        solver: Solver,
        fidelity: Fidelity | None = None,
        tolerance: float = TOLERANCE,
        price_taker: bool = False,
        storage_options: SolveOptions | None = None,
        decompose: Decompose = None,
        scheduler: Any = None,
    ) -> tuple[str, str]:
        """Leave the best schedules in the model, as ``n.model.solve`` leaves its solution."""
        check_fidelity(fidelity or "auto")
        check_blocks(decompose, scheduler)
        if not 0 < tolerance < 1:
            raise InputError(f"tolerance must lie between 0 and 1, not {tolerance}")
        formulation, self._live.solver = self._constrained(), solver
        system = System(
            formulation, solver, tolerance, _checked(storage_options), price_taker=price_taker
        )
        fidelity = fidelity or self._live.fidelity
        if self.calendar:
            system.days = on_days(system, self.calendar)
        self._live.blocks = decompose, scheduler
        with in_blocks(system, decompose, scheduler, fidelity):
            return self._run(system, fidelity)

    @property
    def last_keywords(self) -> dict[str, Any] | None:
        """Those of the call that built the present model and solved it, if one call did both."""
        return self._live.keywords

    def system(
        self,
        solver_name: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        tolerance: float = TOLERANCE,
        storage_options: SolveOptions | None = None,
        **more: Any,
    ) -> System:
        """Return the present model for trials of its assets, given the keywords of a solve.

        Trials always go to HiGHS, and are silent.
        """
        options = {**(solver_options or {}), **more} if solver_name in (None, "highs") else {}
        ours = {k: v for k, v in options.items() if k not in (*_OURS, "assign_all_duals")}
        solver = Solver("highs", Solver("highs", ours).for_highs | {"output_flag": False})
        solver.options.update({k: v for k, v in ours.items() if k == "time_limit"})
        formulation = self._constrained()
        if not solver.takes_arrays(formulation.model):
            raise InputError(
                "this needs a model that HiGHS takes as it is: without scaling, special ordered "
                "sets, semi-continuous variables or products of two variables"
            )
        return System(formulation, solver, tolerance, _checked(storage_options), price_taker=False)

    def last_system(self) -> System | None:
        """Return `system` for a model that the user built in steps, with its own constraints."""
        formulation, live = self._formulation(), self._live
        if formulation is None or live.keywords is not None or live.solver is None:
            return None
        if formulation.model in live.outdated or "budget" in formulation.model.constraints:
            return None  # MGA has replaced the objective.
        return self.system(live.solver.name, live.solver.options)

    def tighten(
        self, tolerance: float, solver_name: str | None, options: dict[str, Any]
    ) -> tuple[str, str]:
        """Finish a model that has been solved as it was built, by default with the same solver."""
        if internals.current_model(self._n) is None or self._n.model.status != "ok":
            raise InputError("the network's model has not been solved; optimise it first")
        all_duals = options.pop("assign_all_duals", False)
        stopping = _checked(options.pop("storage_options", None))
        blocks = self._live.blocks
        if options.keys() & {"decompose", "scheduler"}:
            blocks = options.pop("decompose", None), options.pop("scheduler", None)
            check_blocks(*blocks)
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
        with in_blocks(system, *blocks, "auto"):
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
            system, result = solve_securely(system, fidelity, given)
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
        note_outages(n, self._outages)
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
        if not (checked.deliveries or self.calendar) and formulation.devices:
            warnings.warn(UNCHECKED, StorageWarning, stacklevel=2)
        record(n, formulation, checked, runs)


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
