"""Solving one of the study's networks."""

from __future__ import annotations

import math
import warnings
from typing import Any

import pypsa

from pypsa_storage_ext import progress
from pypsa_storage_ext.accessor.direct import solve_directly
from pypsa_storage_ext.accessor.entry_points import attach
from pypsa_storage_ext.accessor.optimizer import release_model
from pypsa_storage_ext.api.parameters import Size
from pypsa_storage_ext.errors import SolveError, StorageWarning
from pypsa_storage_ext.network.assets import owned, read_assets
from pypsa_storage_ext.network.components import quietly
from pypsa_storage_ext.network.editing.updating import fix_assets
from pypsa_storage_ext.studies.system.atmosphere import limit_atmosphere
from pypsa_storage_ext.studies.system.budgets import share_budgets
from pypsa_storage_ext.studies.system.losses import for_pypsa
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
            transmission_losses=for_pypsa(options.transmission_losses),
            extra_functionality=_add_rules,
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
    raise SolveError(f"for {what}, {n.storage.failure or f'no solution was found ({condition})'}")


def _add_rules(n: pypsa.Network, _: Any) -> None:
    limit_atmosphere(n)
    share_budgets(n)
    if not (owned(n, "asset") or owned(n, "reserve")):
        solve_directly(n.model)


def fix_sizes(n: pypsa.Network, solved: pypsa.Network) -> None:
    """Give the extendable assets of `n` the sizes that they have in `solved`, for good."""
    chosen = {d.name: d.solved_sizes or {} for each in read_assets(solved) for d in each.devices}
    open_sizes: dict[str, dict[str, dict[str, float]]] = {}
    for asset in read_assets(n):
        # A device that runs in no investment period has no solved sizes.
        sizes = {
            device.key: {
                size.name: _buildable(size, chosen[device.name].get(size.name, size.low))
                for size in device.plant.sizes()
                if size.extendable
            }
            for device in asset.devices
        }
        open_sizes |= {asset.name: sizes} if any(sizes.values()) else {}
    fix_assets(n, open_sizes)


def _buildable(size: Size, value: float) -> float:
    """The linear fidelity leaves fractions of whole sizes."""
    return math.ceil(value - 1e-6) if size.whole else value
