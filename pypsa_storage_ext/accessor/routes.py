"""Those of PyPSA's other routes and helpers that must know of the assets."""

from __future__ import annotations

import inspect
from typing import Any

import pypsa

from pypsa_storage_ext.accessor.alternatives import explore
from pypsa_storage_ext.accessor.outlook import look_ahead
from pypsa_storage_ext.accessor.windows import check_windows
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import owned, read_assets
from pypsa_storage_ext.network.originals import LEVEL_RULES
from pypsa_storage_ext.network.readings import read_part
from pypsa_storage_ext.network.tags import tags
from pypsa_storage_ext.physics.chronology import Ahead
from pypsa_storage_ext.solve.outcome import Outcome


class Routes(internals.OptimizationAccessor):
    """The part of ``n.optimize`` that leads to its solves, or builds on their results."""

    def __init__(self, n: pypsa.Network) -> None:
        super().__init__(n)
        self._rolling = False
        self._ahead: dict[Any, dict[str, Ahead]] = {}
        self.outcome: Outcome | None = None

    def _has_storage(self) -> bool:
        return bool(owned(self._n, "asset") or owned(self._n, "reserve"))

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
        if not self._has_storage():
            return super().optimize_mga_in_multiple_directions(*args, **kwargs)
        given = inspect.signature(super().optimize_mga_in_multiple_directions).bind(*args, **kwargs)
        given.apply_defaults()
        arguments = dict(given.arguments)
        directions, processes = arguments.pop("directions"), arguments.pop("max_parallel")
        more = arguments.pop("kwargs")
        return explore(self._n, directions, processes, arguments | more)

    def optimize_with_rolling_horizon(
        self, *args: Any, end_values: bool = True, **kwargs: Any
    ) -> pypsa.Network:
        """Optimise window by window; each plant goes on from where the last window left it.

        Parameters
        ----------
        end_values
            Let a coarse solve of all windows value what each leaves in the stores that it cannot
            fill and empty. Without it, every window ends as the plants' parameters say.
        *args, **kwargs
            As in PyPSA.
        """
        given = inspect.signature(super().optimize_with_rolling_horizon).bind(*args, **kwargs)
        given.apply_defaults()
        snapshots, horizon, overlap = (
            given.arguments[key] for key in ("snapshots", "horizon", "overlap")
        )
        snapshots = self._n.snapshots if snapshots is None else snapshots
        check_windows(self._n, self._n.snapshots.intersection(snapshots), horizon - overlap)
        snapshots = self._n.snapshots.intersection(snapshots)
        starts = range(0, len(snapshots), horizon - overlap) if horizon > overlap else ()
        windows = [slice(each, min(each + horizon, len(snapshots))) for each in starts]
        ahead = look_ahead(self._n, snapshots, windows, kwargs) if end_values and windows else {}
        initial, parts = {}, [part for own in owned(self._n, "asset").values() for part in own]
        for component, (_, key) in LEVEL_RULES.items():
            table, names = self._n.c[component].static, [x[1] for x in parts if x[0] == component]
            initial[component, key] = table[key][table.index.isin(names, level=-1)].copy()
        self._rolling, self._ahead, earlier, self.outcome = True, ahead, self.outcome, None
        try:
            return super().optimize_with_rolling_horizon(*args, **kwargs)
        finally:
            self._rolling, self._ahead, self.outcome = False, {}, self.outcome or earlier
            for (component, key), values in initial.items():
                self._n.c[component].static.loc[values.index, key] = values
