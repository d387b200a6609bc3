"""The planner's questions in a system case. Each adds its tables, and its sentence."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.accessor.entry_points import Network
from pypsa_storage_ext.errors import InputError, StorageWarning, unknown
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import owned, read_assets
from pypsa_storage_ext.network.reshaping import grid_buses
from pypsa_storage_ext.planning import grid_options
from pypsa_storage_ext.planning.grid_options import BOTH, GRID, NEITHER, STORAGE, GridOptions
from pypsa_storage_ext.planning.loading import branch_loading
from pypsa_storage_ext.planning.removal import without
from pypsa_storage_ext.report.labels import number, rounded_euros
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.result import Result
from pypsa_storage_ext.studies.system import figures
from pypsa_storage_ext.studies.system.grid_map import GridMap
from pypsa_storage_ext.studies.system.options import SystemOptions
from pypsa_storage_ext.studies.system.setting import keywords_of
from pypsa_storage_ext.studies.system.solving import keywords, solve
from pypsa_storage_ext.studies.system.weeks import size_on_weeks

OPTIONS, AVOIDED = "Storage or grid", "What the storage avoids"
_BREAK_EVEN, _CREDIT = "Break-even costs", "Capacity credit"
_MAP, _BRANCHES = "The grid", "Branches"
_MOST_NAMED = 3
_LABELS = {
    "grid_added_mw": ("Grid added", "MW"),
    "storage_mw": ("Storage power", "MW"),
    "storage_mwh": ("Storage energy", "MWh"),
    "cost_factor": ("Factor on its costs", ""),
    "break_even_eur_per_kw": ("Break-even", "EUR/kW"),
    "break_even_eur_per_kwh": ("Break-even", "EUR/kWh"),
    "given_eur_per_kw": ("Cost as given", "EUR/kW"),
    "given_eur_per_kwh": ("Cost as given", "EUR/kWh"),
    "value_eur_per_kw_year": ("Value", "EUR/kW/year"),
    "saving_at_prices": ("Saving at unchanged prices", "EUR"),
    "value": ("Value to the system", "EUR"),
    "basis": ("Found by", ""),
    "elcc_mw": ("Capacity credit (ELCC)", "MW"),
    "elcc_error_mw": ("Its standard error", "MW"),
    "elcc_share": ("Credit as a share of the power", "%"),
    "lole_h": ("Hours short (LOLE)", "h"),
    "lole_without_h": ("Hours short without it", "h"),
    "eue_mwh": ("Energy not served (EUE)", "MWh"),
    "eue_without_mwh": ("Energy not served without it", "MWh"),
}


def check_questions(n: Network, inputs: Inputs) -> None:
    """Refuse before any solve what the questions would refuse after it."""
    options: SystemOptions = inputs.options
    if options.grid_options:
        with _in_option("grid_options"):
            grid_options.check_options(n)
    for name, buses in options.sites.items():
        if name not in inputs.assets:
            raise InputError(f"options.sites: {unknown('asset of the case', name, inputs.assets)}")
        for bus in set(map(str, [] if buses == "all" else buses)) - set(known := grid_buses(n)):
            raise InputError(f"options.sites.{name}: {unknown('bus', bus, known)}")


@contextmanager
def _in_option(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"options.{key}: {error}") from None


def add_options(
    result: Result,
    open_network: Network,
    solved: dict[str, Network | None],
    standing: Collection[str],
    options: SystemOptions,
    ageing_cost: float,
) -> tuple[GridOptions | None, list[str]]:
    """Set storage against the grid, given the options that are `solved` already."""
    result.labels |= _LABELS
    if options.grid_options is False or not grid_options.extendable_branches(open_network):
        if solved.get(GRID) is not None:
            networks = {key: each for key, each in solved.items() if each is not None}
            table = grid_options.avoided(open_network, networks)
            names = {"grid_alone_mw": "without_storage_mw", "both_mw": "with_storage_mw"}
            return None, _add_avoided(result, table.rename(columns=names))
        return None, []

    def solve_option(n: Network, option: str, outages: Any) -> bool:
        own = options.model_copy(update={"branch_outages": outages})
        if option == STORAGE:
            size_on_weeks(n, standing, own, may_fail=True)
        return solve(n, own, f"the option {option}")

    found = grid_options.against_grid(open_network, solve_option, options.branch_outages, solved)
    # The solves hold the cells' wear; what fade adds is known only for the main one.
    table = found.table
    if ageing_cost:
        storage = table["storage_cost"]
        more = ageing_cost * storage / (storage[BOTH] or 1)
        table[["system_cost", "storage_cost"]] += more.to_numpy()[:, None]
        table["saving"] -= more
    result.summary |= {"grid_options": table.to_dict("index"), "best_option": found.best}
    result.tables[OPTIONS] = table.T.rename_axis(index="figure", columns="option")
    result.figures[OPTIONS] = partial(figures.options, table)
    result.networks |= {option: n for option, n in found.networks.items() if option != BOTH}
    return found, [_on_options(found), *_add_avoided(result, found.avoided)]


def _on_options(found: GridOptions) -> str:
    costs, best = found.table["system_cost"], found.best
    verdict = {
        NEITHER: "Neither storage nor more grid pays",
        GRID: "More grid alone is the cheapest option",
        STORAGE: "Storage alone is the cheapest option",
        BOTH: "Storage and more grid together are the cheapest option",
    }[best]
    doing = {NEITHER: "building nothing", BOTH: "both together"}
    others = [
        f"{doing.get(option, option)} "
        + (
            "has no solution"
            if pd.isna(cost)
            else f"costs {rounded_euros(cost - costs[best])} more"
        )
        for option, cost in costs.items()
        if not abs(cost - costs[best]) <= 1e-4 * (costs.max() - costs.min()) + 1e-6
    ]
    return f"{verdict}{': ' * bool(others)}{_listed(others)}."


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def _add_avoided(result: Result, table: pd.DataFrame) -> list[str]:
    if table.empty:
        return []
    result.tables[AVOIDED] = table.dropna(axis=1, how="all")
    result.summary["avoided"] = {
        component: own.droplevel(0).to_dict("index") for component, own in table.groupby(level=0)
    }
    less = table[table["avoided_mw"] > 1e-3]
    named = [
        f"{number(mw)} MW{'h' * (component == 'Store')} of the {component} {name}"
        for (component, name), mw in less["avoided_mw"].head(_MOST_NAMED).items()
    ]
    named += [f"{len(less) - _MOST_NAMED} further upgrades"] * (len(less) > _MOST_NAMED)
    worth = rounded_euros(less["avoided_cost"].sum())
    return [f"The storage avoids {_listed(named)}, worth {worth}."] if named else []


def add_break_even(result: Result, open_network: Network, options: SystemOptions) -> None:
    """Add the cost at which each asset starts to pay."""
    if not options.break_even:
        return
    names = None if options.break_even is True else options.break_even
    with _in_option("break_even"), as_caveats([]):
        table = open_network.storage.break_even(names, optimize=keywords(open_network, options))
    result.summary["break_even"] = table.to_dict("index")
    result.tables[_BREAK_EVEN] = table.rename_axis("asset").rename(
        columns=lambda key: f"break_even_{key}" if key.startswith("eur") else key
    )
    finite = table[table["cost_factor"] < float("inf")]
    result.figures[_BREAK_EVEN] = partial(figures.break_even, finite)
    parts = [
        f"{name} at {number(row['cost_factor'], '%')}% of its cost"
        + f" ({number(row['eur_per_kwh'])} EUR/kWh)" * pd.notna(row["eur_per_kwh"])
        for name, row in finite.head(_MOST_NAMED).iterrows()
    ]
    if parts:
        result.texts[_BREAK_EVEN] = f"A first plant starts to pay for {_listed(parts)}."


def add_sites(
    result: Result, open_network: Network, inputs: Inputs, options: SystemOptions
) -> dict[str, pd.DataFrame]:
    """Rank the buses for each asset of ``options.sites``, in the system without that asset."""
    tables = {}
    for name, buses in options.sites.items():
        if (rest := without(open_network, [name])) is None:
            raise InputError(f"options.sites.{name}: a reserve or a Load cannot do without it")
        given = keywords_of(open_network, name, inputs)
        given.pop("bus")
        if buses == "all":
            carrier = internals.static(rest, "Bus")["carrier"][grid_buses(rest)]
            asset = next(each for each in read_assets(open_network) if each.name == name)
            alike = carrier.index[carrier == carrier[asset.devices[0].bus]]
            buses = list(alike.intersection(_connected(rest), sort=False))
        with _in_option(f"sites.{name}"), as_caveats([]):
            table = rest.storage.rank_sites(
                inputs.assets[name].concept, buses, optimize=keywords(rest, options), **given
            )
        tables[name], title = table, f"Sites for {name}"
        result.summary.setdefault("sites", {})[name] = table.to_dict("index")
        result.tables[title] = table
        result.figures[title] = partial(figures.sites, table)
        saving = table["saving"].iloc[0]
        if pd.notna(saving):
            verb = f"{'saves' if saving >= 0 else 'loses'} {rounded_euros(abs(saving))}"
            best = table.index[0]
            result.texts[title] = (
                f"Of the sites that were tried, {name} is best at {best}, and {verb}."
            )
        if not (table["power_mw"] > 1e-6).any():
            result.texts[title] = f"At none of the sites that were tried is {name} built."
    if tables and options.weeks:
        result.notes.append(
            "At each site, sizes are chosen on the whole period, and not on the weeks."
        )
    return tables


def _connected(n: Network) -> list[str]:
    tables = (c.static.filter(regex=r"^bus\d*$") for c in n.components if c.name != "Bus")
    return list({bus for table in tables for bus in table.to_numpy().ravel()})


def add_capacity_credit(result: Result, n: Network, options: SystemOptions) -> None:
    """Add the capacity credit of each asset that is built."""
    if (wanted := options.capacity_credit) is None:
        return
    built = [
        name
        for name in owned(n, "asset")
        if result.summary["ratings"].get(name, {}).get("power_mw")
    ]
    if not built:
        result.notes.append("No asset is built, so none has a capacity credit.")
        return
    with _in_option("capacity_credit"), as_caveats(result.caveats):
        table = n.storage.capacity_credit(built, **wanted.keywords())
    result.summary["capacity_credit"] = table.to_dict("index")
    shown = [key for key in table if "error" not in key or key == "elcc_error_mw"]
    result.tables[_CREDIT] = table[shown].rename_axis("asset")
    parts = [
        f"{name} counts for {number(row['elcc_mw'])} of its {number(row['power_mw'])} MW"
        for name, row in table.head(_MOST_NAMED).iterrows()
    ]
    result.texts[_CREDIT] = f"As firm capacity, {_listed(parts)}."


def add_grid(
    result: Result, n: Network, options: SystemOptions, sites: dict[str, pd.DataFrame]
) -> None:
    """Add the branches' loading and the map, and let a planner's report begin with the options."""
    branches = branch_loading(n, options.branch_outages)
    places = internals.static(n, "Bus").loc[grid_buses(n), ["x", "y"]]
    ratings = pd.DataFrame(result.summary["ratings"]).T
    ratings["bus"] = pd.Series({each.name: each.devices[0].bus for each in read_assets(n)})
    avoided = result.tables.get(AVOIDED, pd.DataFrame()).get("avoided_mw", np.nan)
    if not branches.empty:
        result.tables[_BRANCHES] = branches
        worst = " after an outage" * bool(options.branch_outages)
        result.labels |= {
            "mean_loading": ("Mean loading", "%"),
            "highest_loading": (f"Highest loading{worst}", "%"),
            "share_at_limit": (f"Time at the limit{worst}", "%"),
        }
        shown = {*branches["bus0"], *branches["bus1"], *ratings["bus"]}
        places = places[places.index.isin(shown.union(*(each.index for each in sites.values())))]
    if places.nunique().max() > 1:
        built = ratings[ratings["power_mw"] > 0]
        result.figures[_MAP] = GridMap(places, branches, avoided, built, sites).draw
    if OPTIONS in result.tables:
        result.lead, result.follow_lead = OPTIONS, (_MAP, AVOIDED)
    else:
        result.follow_lead = (_MAP,)
    result.follow_lead += tuple(result.texts)


@contextmanager
def as_caveats(caveats: list[str]) -> Iterator[None]:
    """Keep our warnings from the terminal; they become sentences in `caveats`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StorageWarning)
        yield
    for each in caught:
        if each.category is not StorageWarning:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        else:
            caveats.append(f"{str(each.message)[0].upper()}{str(each.message)[1:]}.")
