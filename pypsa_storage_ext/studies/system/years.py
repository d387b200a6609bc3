"""Weather years: one network of several calendar years as scenarios, and its figures in each."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network import derived, internals
from pypsa_storage_ext.network.assets import asset_parts
from pypsa_storage_ext.network.originals import LEVEL_RULES
from pypsa_storage_ext.network.tags import tags
from pypsa_storage_ext.physics.replay.statement import Replay
from pypsa_storage_ext.planning.indicators import CAPACITIES, Indicators, scenario_costs
from pypsa_storage_ext.report.labels import rounded_euros
from pypsa_storage_ext.studies.case import Case
from pypsa_storage_ext.studies.result import Result
from pypsa_storage_ext.studies.scenarios import calendar_years, probabilities_of
from pypsa_storage_ext.studies.system import figures

_FOR_THE_SNAPSHOTS = ("capital_cost", "fom_cost", "e_sum_min", "e_sum_max")
_LIMITS_ON_CAPACITY = ("tech_capacity_expansion_limit", "transmission_volume_expansion_limit")
_ACCOUNTS = ("profit", "replayed_profit", "discharged_mwh", "undelivered_mwh")


def check_scenarios(case: Case) -> None:
    """Refuse scenarios that are of prices, which a system makes itself."""
    if case.scenarios and (case.scenarios.kind != "years" or case.scenarios.generated):
        raise InputError(
            "scenarios: the system study makes its own prices, so takes only years, without "
            "generated ones; other scenarios come from the network file"
        )


def split_years(n: pypsa.Network, case: Case) -> pd.DataFrame:
    """Make each calendar year of `n` a scenario, and return the true times of its snapshots.

    What PyPSA counts for all snapshots, such as a ``capital_cost``, becomes that of one year.
    """
    if n.has_scenarios or not isinstance(times := n.snapshots, pd.DatetimeIndex):
        raise InputError(
            "scenarios: years needs a network whose snapshots are times, without scenarios or "
            "investment periods of its own"
        )
    weightings = n.snapshot_weightings.copy()
    end = times[-1] + pd.Timedelta(hours=weightings["stores"].iloc[-1])
    names, positions = calendar_years(times, times[0], end, case.timezone)
    if np.ptp(weightings.to_numpy()[positions], axis=0).max() > 1e-9:
        raise InputError("scenarios: years needs the same snapshots, weighted alike, in each year")
    _scale(n, weightings["objective"].iloc[positions[0]].sum() / weightings["objective"].sum())
    series = {
        (c.name, key): {name: values.to_numpy(float)[positions] for name, values in table.items()}
        for c in n.components
        for key, table in c.dynamic.items()
        if not table.empty
    }
    n.set_snapshots(times[positions[0]])
    n.set_scenarios(dict(zip(names, probabilities_of(case.scenarios, names), strict=True)))
    for (component, key), values in series.items():
        internals.set_series(n, component, key, values, n.snapshots)
    derived.refresh(n)
    return pd.DataFrame(times.to_numpy()[positions].T, n.snapshots, names)


def _scale(n: pypsa.Network, share: float) -> None:
    for component in CAPACITIES:
        table = n.c[component].static
        ours = table.index.isin(list(tags(n, component)))
        for key in table.columns.intersection(_FOR_THE_SNAPSHOTS):
            # The assets' own upkeep and guards follow the snapshots by themselves.
            table.loc[~ours | (key == "capital_cost"), key] *= share
    # A stock that is there once, such as one of fuel, must not be there again in each year.
    for component, (_, initial) in LEVEL_RULES.items():
        table = n.c[component].static
        table.loc[~table.index.isin(asset_parts(n, component)), initial] *= share
    limits = n.c["GlobalConstraint"].static
    limits.loc[~limits["type"].isin(_LIMITS_ON_CAPACITY), "constant"] *= share


def at_true_times(schedule: pd.DataFrame, times: pd.DataFrame) -> pd.DataFrame:
    """Return a schedule with each year's own times; the network has those of the first."""
    places = (
        times.index.get_indexer(schedule["time"]),
        times.columns.get_indexer(schedule["scenario"]),
    )
    return schedule.assign(time=times.to_numpy()[places])


def add_by_scenario(
    result: Result,
    word: str,
    replay: Replay,
    runs: Mapping[str, tuple[pypsa.Network, Indicators, float]],
    storage: np.ndarray,
) -> None:
    """Add every figure by scenario, with its spread, and a sentence on the worst one.

    Parameters
    ----------
    word
        What a scenario is called.
    runs
        The network, its indicators and its expected cost: with the assets under ``""``, and
        without them under ``"without"``.
    storage
        The assets' MW into the grid.
    """
    tables = {}
    for name, (n, indicators, expected) in runs.items():
        own = [indicators.in_scenario(s) for s in range(len(n.scenarios))]
        rows = [x.figures(storage * (not name)) | {"load_shed_mwh": x.shed()} for x in own]
        tables[name] = pd.DataFrame(rows, pd.Index(n.scenarios, name=word), dtype=float)
        tables[name]["system_cost"] = scenario_costs(n, expected)
    table = tables[""].dropna(axis=1, how="all")
    if "without" in tables:
        table.insert(1, "saving", tables["without"]["system_cost"] - table["system_cost"])
    table = table.join(replay.accounts.groupby("scenario")[list(_ACCOUNTS)].sum())
    shares = n.scenario_weightings["weight"].to_numpy()
    mean = shares @ table
    spread = pd.DataFrame(
        {"mean": mean, "standard deviation": (shares @ (table - mean) ** 2) ** 0.5}
    )
    spread = spread.assign(lowest=table.min(), highest=table.max())
    worst = table["system_cost"].idxmax()
    spread[f"worst {word}, {worst}"] = table.loc[worst]
    result.summary |= {"by_scenario": table.to_dict("index"), "worst_scenario": worst}
    result.summary["spread"] = spread.iloc[:, 1:4].rename(columns=_key).to_dict("index")
    result.tables[f"Spread over the {word}s"] = spread.rename_axis("figure")
    result.tables[f"By {word}"] = table
    if "without" in tables:
        result.tables[f"By {word}, without the assets"] = tables["without"].dropna(
            axis=1, how="all"
        )
    result.figures[f"By {word}"] = partial(figures.by_scenario, table)
    sentence = f"The worst {word} is {worst}, at {rounded_euros(table['system_cost'][worst])}"
    if "saving" in table:
        low, high = (
            f"{rounded_euros(table['saving'][at])} in {at}"
            for at in (table["saving"].idxmin(), table["saving"].idxmax())
        )
        sentence += f", and the saving ranges from {low} to {high}"
    result.texts[f"By {word}"] = f"{sentence}."


def _key(heading: str) -> str:
    return heading.replace(" ", "_")
