"""Solving one of the study's networks."""

from __future__ import annotations

import warnings
from typing import Any

import pypsa

from pypsa_storage_ext import progress
from pypsa_storage_ext.accessor.decomposing import linked
from pypsa_storage_ext.accessor.direct import solve_directly
from pypsa_storage_ext.accessor.entry_points import attach
from pypsa_storage_ext.accessor.optimizer import release_model
from pypsa_storage_ext.errors import SolveError, StorageWarning
from pypsa_storage_ext.network.assets import owned
from pypsa_storage_ext.network.components import quietly
from pypsa_storage_ext.network.typical_days import Calendar
from pypsa_storage_ext.solve.options import SolveOptions
from pypsa_storage_ext.solve.thresholds import THRESHOLDS
from pypsa_storage_ext.studies.system.atmosphere import limit_atmosphere
from pypsa_storage_ext.studies.system.losses import for_pypsa
from pypsa_storage_ext.studies.system.options import SystemOptions


def solve(
    n: pypsa.Network,
    options: SystemOptions,
    what: str,
    *,
    keep_model: bool = False,
    calendar: Calendar | None = None,
    **more: Any,
) -> bool:
    """Optimise `n`, and tell whether it is feasible; any other failure is an error."""
    progress.report(f"solving {what}")
    with quietly("pypsa"), quietly("linopy"), warnings.catch_warnings():
        # The result says what these would.
        warnings.simplefilter("ignore", StorageWarning)
        with linked(attach(n), calendar):
            status, condition = n.optimize(**keywords(n, options), **more)
    if not keep_model:
        release_model(n)
    # Only a solve with assets checks the result that a time limit leaves.
    checked = attach(n).storage.outcome is not None
    if status == "ok" and (checked or condition in ("optimal", "suboptimal")):
        return True
    if condition in ("infeasible", "infeasible_or_unbounded"):
        return False
    raise SolveError(f"for {what}, {n.storage.failure or f'no solution was found ({condition})'}")


def keywords(n: pypsa.Network, options: SystemOptions) -> dict[str, Any]:
    """Return those of ``n.optimize`` for each of the study's solves."""
    return {
        "multi_investment_periods": n.has_periods,
        "include_objective_constant": False,
        "transmission_losses": for_pypsa(options.transmission_losses),
        "extra_functionality": _add_rules,
        "solver_name": options.solver,
        "solver_options": options.solver_options,
        "fidelity": options.fidelity,
        "branch_outages": options.branch_outages,
        "decompose": options.decompose,
        "scheduler": options.scheduler,
        # A saving is the difference of two solves; with assets, their stake sees to a fine gap.
        "storage_options": None if owned(n, "asset") else SolveOptions(gap=THRESHOLDS.least_gap),
        "log_to_console": False,
        "progress": False,
    } | ({"io_api": "direct"} if options.solver == "highs" else {})


def _add_rules(n: pypsa.Network, _: Any) -> None:
    limit_atmosphere(n)
    if not (owned(n, "asset") or owned(n, "reserve")):
        solve_directly(n.model)
