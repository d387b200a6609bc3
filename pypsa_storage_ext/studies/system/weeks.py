"""Choosing the assets' sizes on a few weeks of typical days, to be judged on the whole period."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from pypsa_storage_ext.accessor.decomposing import NotLinkedError, with_typical_days
from pypsa_storage_ext.accessor.entry_points import Network
from pypsa_storage_ext.errors import SolveError
from pypsa_storage_ext.network.assets import read_assets
from pypsa_storage_ext.network.results import read_operation
from pypsa_storage_ext.planning.design import fix_sizes
from pypsa_storage_ext.planning.indicators import system_cost
from pypsa_storage_ext.studies.system.counterfactual import Counterfactuals
from pypsa_storage_ext.studies.system.options import SystemOptions
from pypsa_storage_ext.studies.system.solving import solve

_DAYS_A_WEEK = 7


def size_on_weeks(
    n: Network, standing: Collection[str], options: SystemOptions, *, may_fail: bool = False
) -> dict[str, Any] | None:
    """Fix the sizes that `options.weeks` of typical days choose in `n`; return what those claim.

    The network's own capacities stay open, since the system without the assets chooses them too.
    It does nothing without a size to choose, with as many days as there are, or for a model whose
    days cannot be linked. Nor does it where those days have no solution and `may_fail`.
    """
    plants = (device.plant for asset in read_assets(n) for device in asset.devices)
    if not (options.weeks and any(size.extendable for each in plants for size in each.sizes())):
        return None
    sample, calendar = with_typical_days(n, _DAYS_A_WEEK * options.weeks)
    if calendar.is_typical.all():
        return None
    own = {"fidelity": "linear", "decompose": None, "scheduler": None, "solver": "highs"}
    options = options.model_copy(
        update=own | ({} if options.solver == "highs" else {"solver_options": {}})
    )
    try:
        feasible = solve(sample, options, "typical days, for the sizes", calendar=calendar)
    except NotLinkedError:
        return None
    if not feasible:
        if may_fail:
            return None
        raise SolveError(
            f"the {options.weeks} weeks of options.weeks have no solution (infeasible); choose "
            "more, or null for the whole period"
        )
    fix_sizes(n, sample)
    operation = read_operation(sample, whole=True)
    bare = Counterfactuals(sample, operation, standing, options, calendar).cost
    cost = system_cost(sample)
    saving = None if bare is None else bare - cost
    return {"count": options.weeks, "system_cost": cost, "saving": saving}
