"""Solving one of the study's networks."""

from __future__ import annotations

import warnings
from typing import Any

import pypsa

from pypsa_storage_ext import progress
from pypsa_storage_ext.errors import SolveError, StorageWarning
from pypsa_storage_ext.extension.network import attach
from pypsa_storage_ext.extension.optimizer import release_model
from pypsa_storage_ext.network.assets import owned, read_assets
from pypsa_storage_ext.network.components import quietly
from pypsa_storage_ext.studies.system.options import SystemOptions


def solve(
    n: pypsa.Network, options: SystemOptions, what: str, *, keep_model: bool = False, **more: Any
) -> bool:
    """Optimise `n`, and tell whether it is feasible; any other failure is an error."""
    progress.report(f"solving {what}")
    with quietly("pypsa"), quietly("linopy"), warnings.catch_warnings():
        # The result says what these would.
        warnings.simplefilter("ignore", StorageWarning)
        status, condition = attach(n).optimize(
            multi_investment_periods=n.has_periods,
            include_objective_constant=False,
            solver_name=options.solver,
            solver_options=options.solver_options,
            fidelity=options.fidelity,
            log_to_console=False,
            progress=False,
            **({"io_api": "direct"} if options.solver == "highs" else {}),
            **more,
        )
    if not keep_model:
        release_model(n)
    # Only a solve with assets checks the result that a time limit leaves.
    checked = attach(n).storage.outcome is not None
    if status == "ok" and (checked or condition in ("optimal", "suboptimal")):
        return True
    if condition in ("infeasible", "infeasible_or_unbounded"):
        return False
    raise SolveError(f"no solution was found for {what} ({condition})")


def fix_sizes(n: pypsa.Network, solved: pypsa.Network) -> None:
    """Give the extendable assets of `n` the sizes that they have in `solved`, for good."""
    present = owned(n, "asset")
    for asset in (each for each in read_assets(solved) if each.name in present):
        changes: dict[str, Any] = {}
        for device in asset.devices:
            # A device that runs in no investment period has no solved sizes.
            sizes = device.solved_sizes or {}
            own: dict[str, Any] = {}
            for size in (each for each in device.plant.sizes() if each.extendable):
                own |= {size.name: sizes.get(size.name, size.low), f"{size.name}_extendable": False}
            changes |= {device.key: own} if device.key and own else own
        if changes:
            # A size of zero is no mistake here.
            with warnings.catch_warnings(action="ignore", category=StorageWarning):
                attach(n).storage.update(asset.name, **changes)
