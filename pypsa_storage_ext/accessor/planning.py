"""The part of ``n.storage`` that answers a planner's questions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext import progress
from pypsa_storage_ext.accessor.decomposing import linked, with_typical_days
from pypsa_storage_ext.errors import InputError, SolveError, unknown
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import owned
from pypsa_storage_ext.network.components import quietly
from pypsa_storage_ext.network.editing.placing import listed
from pypsa_storage_ext.network.outages import SECURED
from pypsa_storage_ext.network.parts import check_bus
from pypsa_storage_ext.planning import design, grid_options, sites
from pypsa_storage_ext.planning.break_even import break_even

if TYPE_CHECKING:
    from pypsa_storage_ext.solve.system import System

CANDIDATE = "candidate at each site"

Keywords = Mapping[str, Any] | None


class Planning:
    """None of these questions changes the network, but for `fix_from`.

    Those that solve take the keywords of the last ``n.optimize``, such as ``branch_outages`` or an
    ``extra_functionality``. Those in ``optimize`` come on top.
    """

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n

    def against_grid(self, *, optimize: Keywords = None) -> grid_options.GridOptions:
        """Solve with neither new storage nor new grid, with each alone, and with both.

        The grid is the extendable Lines, Transformers and Links between electric buses.
        """
        n, keywords = self._n, self._keywords(optimize)
        if (snapshots := keywords.pop("snapshots", None)) is not None:
            n = internals.copy_tables(n)
            n.set_snapshots(n.snapshots.intersection(snapshots))

        def solve(copy: pypsa.Network, option: str, outages: Any) -> bool:
            progress.report(f"solving the option {option}")
            with _quiet():
                status, condition = copy.optimize(**keywords | {"branch_outages": outages})
            if status == "ok" and (copy.storage.outcome or condition == "optimal"):
                return True
            if condition.startswith("infeasible"):
                return False
            reason = copy.storage.failure or f"no solution was found ({condition})"
            raise SolveError(f"for the option {option!r}, {reason}")

        found = grid_options.against_grid(n, solve, keywords.get("branch_outages"), {})
        if not found.networks:
            raise SolveError("the system has no solution, even with both the storage and the grid")
        return found

    def on_typical_days(self, count: int, *, optimize: Keywords = None) -> pypsa.Network:
        """Return a solved copy in which every day runs as one of about `count` typical days.

        This is a quick look at the capacities and sizes, for `fix_from`. The stores' levels are
        linked through all days. Its objective is no bound, and its schedules are unchecked.
        """
        n, keywords = self._n, self._keywords(optimize)
        for key in {"fidelity", "decompose", "scheduler"} & set(optimize or ()):
            raise InputError(f"{key} has no use on typical days")
        if (snapshots := keywords.pop("snapshots", None)) is not None:
            n = internals.copy_tables(n)
            n.set_snapshots(n.snapshots.intersection(snapshots))
        copy, calendar = with_typical_days(n, count)
        keywords |= {"fidelity": "linear", "decompose": None, "scheduler": None}
        # Its objective is to be compared with that of the user's own solve.
        own = dict(self._n.optimize.last_keywords or {}) | dict(optimize or {})
        del keywords[constant := "include_objective_constant"]
        keywords |= {constant: own[constant]} if constant in own else {}
        with _quiet(), linked(copy, calendar):
            if copy.optimize(**keywords)[0] != "ok":
                raise SolveError(f"on {calendar.typical_days} typical days, {copy.storage.failure}")
        return copy

    def fix_from(self, other: pypsa.Network) -> None:
        """Take every capacity and size of a solved network as fixed ones, by their names."""
        design.fix_from(self._n, other)
        for name in owned(self._n, "asset"):
            self._n.optimize.note_change(name, edited=True)

    def break_even(
        self, names: str | Sequence[str] | None = None, *, optimize: Keywords = None
    ) -> pd.DataFrame:
        """Return by asset the ``cost_factor`` on investment and upkeep at which it starts to pay.

        The table also has that cost in EUR/kW and EUR/kWh, and the first plant that pays.

        Parameters
        ----------
        names
            The assets; by default all. The others keep their costs.
        """
        n, assets = self._n, self._assets(names)
        with _quiet():
            system = n.optimize.last_system() if optimize is None else None
            system = system or _built(internals.copy_tables(n), self._keywords(optimize))
            running = {each.device.asset for each in system.formulation.devices}
            for name in (each for each in assets if each not in running and names is not None):
                raise InputError(f"asset {name!r} is not active")
            return break_even(system, [each for each in assets if each in running])

    def rank_sites(
        self,
        concept: str,
        buses: str | Sequence[str],
        *,
        best: int = 3,
        optimize: Keywords = None,
        **parameters: Any,
    ) -> pd.DataFrame:
        """Return by bus what one more asset there would save, after its own cost; the best first.

        Parameters
        ----------
        concept, **parameters
            The candidate, as for `add`.
        buses
            Where it could stand.
        best
            So many of the best buses are confirmed by a solve on the plant's true physics. The
            column ``basis`` tells what each ``saving`` rests on.
        """
        n, keywords = self._n, self._keywords(optimize)
        places = list(
            dict.fromkeys(check_bus(n, "", x, "buses: ") for x in np.ravel(buses).tolist())
        )
        if not places:
            raise InputError("buses: name at least one")
        if isinstance(best, bool) or not isinstance(best, int | np.integer) or best < 1:
            raise InputError(f"best must be a whole number from 1 up, not {best!r}")
        if "bus" in parameters:
            raise InputError(
                "bus: the candidate is tried at each of buses, so takes none of its own"
            )

        def with_candidate(bus: str) -> pypsa.Network:
            copy = internals.copy_tables(n)
            copy.storage.add(concept, CANDIDATE, bus=bus, **parameters)
            return copy

        first = with_candidate(places[0])
        with _quiet():
            system = _built(first, keywords)
            own = [each for each in system.formulation.devices if each.device.asset == CANDIDATE]
            if not own:
                raise InputError("the candidate is not active in any snapshot")
            balances = dict(zip(places, internals.balance_labels(first, places), strict=True))
            for bus in (bus for bus, labels in balances.items() if (labels < 0).all()):
                raise InputError(f"buses: nothing is connected to {bus!r}")
            # Reserves, limits on expansion and users' constraints may all go by the bus.
            by_bus = keywords.get("extra_functionality") or any(
                each.products or each.is_extendable for each in own
            )
            rebuilt = (lambda bus: _built(with_candidate(bus), keywords)) if by_bus else None
            return sites.rank_sites(system, CANDIDATE, balances, best, rebuilt)

    def capacity_credit(
        self,
        names: str | Sequence[str] | None = None,
        *,
        outages: Any,
        years: int = 1000,
        seed: int = 0,
        added_load: float = 0.0,
        buses: str | Sequence[str] | None = None,
        draw: Any = None,
    ) -> pd.DataFrame:
        """Return by asset its ``elcc_mw``, and the LOLE and EUE with and without it.

        Each has its standard error. The snapshots are simulated again and again, under outages
        that last, and the stores cover every shortfall that their physics lets them.

        Parameters
        ----------
        names
            Assets, Generators or StorageUnits; by default all assets.
        outages
            A DataFrame or a file with ``mttf_h`` and ``mttr_h``, the mean hours to a failure and
            to a repair, by generator or carrier. It may hold assets too.
        years, seed
            How often the snapshots are simulated, and the seed of the outages.
        added_load
            MW on top of the load in every snapshot, to bring a system to its standard of risk.
        buses
            The region, which counts as one bus; by default all that is connected to the assets.
        draw
            Outages to replay in place of drawn ones: a table of ``year``, ``unit``,
            ``first_hour`` and ``hours``, where years and hours count from 0.
        """
        from pypsa_storage_ext.planning.adequacy.credit import capacity_credit

        chosen = self._assets(None) if names is None else listed(names)
        if not chosen:
            raise InputError("no name was given")
        how = {"years": years, "seed": seed, "added_load": added_load, "buses": buses, "draw": draw}
        return capacity_credit(self._n, chosen, outages=outages, **how)

    def _assets(self, names: str | Sequence[str] | None) -> list[str]:
        if not (assets := list(owned(self._n, "asset"))):
            raise InputError("the network has no storage assets")
        for name in (
            each for each in ([] if names is None else listed(names)) if each not in assets
        ):
            raise InputError(unknown("asset", name, assets))
        return assets if names is None else listed(names)

    def _keywords(self, given: Keywords) -> dict[str, Any]:
        n = self._n
        if not (given is None or isinstance(given, Mapping)):
            raise InputError(f"optimize must hold keywords for n.optimize, not {given!r}")
        keywords = n.optimize.last_keywords
        if keywords is None and given is None and internals.current_model(n) is not None:
            raise InputError(
                "the model was not built by a call of n.optimize(), so its own constraints cannot "
                "be repeated; give the keywords for that call, as in optimize={'branch_outages': "
                "'all'} or optimize={}"
            )
        usual = {"multi_investment_periods": n.has_periods, "log_to_console": False}
        usual |= {"branch_outages": n.meta.get(SECURED)}
        return (
            usual | dict(keywords or {}) | dict(given or {}) | {"include_objective_constant": False}
        )


def _built(n: pypsa.Network, keywords: Mapping[str, Any]) -> System:
    rest = n.optimize.build(keywords)
    if callback := rest.pop("extra_functionality", None):
        callback(n, internals.model_index(n))
    system: System = n.optimize.system(**rest)
    return system


@contextmanager
def _quiet() -> Iterator[None]:
    """PyPSA's log of each further solve would bury the answer."""
    with quietly("pypsa"), quietly("linopy"):
        yield
