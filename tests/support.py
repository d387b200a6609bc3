"""Small networks and cases that many tests share."""

from functools import cache

import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr
from linopy import LinearExpression

import pypsa_storage_ext as pse
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.physics.replay.statement import Replay
from pypsa_storage_ext.studies import rolling

QUIET = {"log_to_console": False, "include_objective_constant": False}


def hourly(prices, step="h", start="2021-03-01"):
    return pd.Series(prices, pd.date_range(start, periods=len(prices), freq=step), dtype=float)


def random_prices(seed, steps=48, mean=30):
    """A daily swing with noise, low enough to go negative."""
    swing = 45 * np.sin(np.arange(steps) * 2 * np.pi / 24)
    return np.round(mean + swing + np.random.default_rng(seed).normal(0, 20, steps), 2)


@cache
def one_bus(network):
    """To be copied, which takes a tenth of the time of making it."""
    n = network()
    n.add("Carrier", "AC")
    n.add("Bus", "grid")
    return n


def market(prices, hours=1.0, network=pse.Network):
    """One bus, on which any amount trades at the given prices."""
    prices = prices if isinstance(prices, pd.Series) else hourly(prices)
    n = one_bus(network).copy()
    n.set_snapshots(prices.index)
    for column in n.snapshot_weightings:
        n.snapshot_weightings[column] = hours
    n.add("Generator", "market", bus="grid", p_nom=1e4, p_min_pu=-1, marginal_cost=prices)
    return n


def solve_at(n, prices):
    """Solve a `market` at other prices. Its model is built once, and only its costs change."""
    n.generators_t.marginal_cost["market"] = prices
    if internals.current_model(n) is None:
        n.optimize.create_model(include_objective_constant=False)
    bought, terms = n.model["Generator-p"].labels.sel(name="market"), n.model.objective.data
    places = pd.Index(bought).get_indexer(terms["vars"])
    costs = np.where(places < 0, terms["coeffs"], np.asarray(prices)[places])
    n.model.objective = LinearExpression(terms.assign(coeffs=("_term", costs)), n.model)
    return n.optimize.solve_model(log_to_console=False)


@cache
def _plain_pypsa_fails(periods, active):
    """Tell whether PyPSA alone fails to build a model with one Store, as 1.2.4 can."""
    n = market([10, 50], network=pypsa.Network)
    n.add("Store", "store", bus="grid", active=active)
    if periods:
        n.set_investment_periods([2030, 2040])
    try:
        n.optimize.create_model(multi_investment_periods=periods, include_objective_constant=False)
    except (IndexError, xr.AlignmentError):
        return True
    return False


def needs_stores_in_periods():
    if _plain_pypsa_fails(periods=True, active=True):
        pytest.skip("with this pandas, PyPSA itself builds no storage over investment periods")


def needs_all_stores_inactive():
    if _plain_pypsa_fails(periods=False, active=False):
        pytest.skip("this PyPSA itself builds no model whose Stores are all inactive")


@cache
def _plain_pypsa_drops_expansion_limits():
    n = market([10, 50], network=pypsa.Network)
    n.add("Generator", "new", bus="grid", carrier="AC", p_nom_extendable=True)
    n.add("GlobalConstraint", "most", type="tech_capacity_expansion_limit", carrier_attribute="AC")
    model = n.optimize.create_model(include_objective_constant=False)
    return "GlobalConstraint-most" not in model.constraints


def needs_expansion_limits():
    if _plain_pypsa_drops_expansion_limits():
        pytest.skip("this PyPSA itself drops an expansion limit that names no investment period")


def write_series(path, values, **options):
    series = values if isinstance(values, pd.Series) else hourly(values, **options)
    series.tz_localize("UTC").rename_axis("time").rename("value").to_csv(path)
    return {"file": str(path)}


def run_case(folder, prices, asset, series=None, **case):
    """Run the merchant study for one asset named `plant`."""
    data = {"price": prices, **(series or {})}
    data = {name: write_series(folder / f"{name}.csv", values) for name, values in data.items()}
    return pse.run({"data": data, "assets": {"plant": asset}, **case})


def real_prices(reference, file, year):
    prices = pd.read_csv(reference / "data" / file, index_col=0, parse_dates=True)["price"]
    return prices[prices.index.tz_convert("CET").year == year].tz_localize(None)


def joined_by_lines(reference, end, folder):
    """Norway from 1 September 2020 as the reference reads it, with lines between the hours."""
    table = pd.read_csv(reference / "data/no_system_2020_2022.csv", index_col=0, parse_dates=True)
    quarters = pd.date_range("2020-09-01", end, freq="15min", inclusive="left", tz="CET")
    table = table.reindex(quarters.tz_convert("UTC"))[["price", "load", "wind", "net_export"]]
    file = folder / f"norway-{end}.csv"
    table.assign(price=table["price"].ffill()).interpolate().rename_axis("time").to_csv(file)
    return {name: f"{file}#{name}" for name in table}


def booked_cost(n):
    """What PyPSA's statistics add up to, less the cost of what was there before."""
    statistics = n.statistics
    return statistics.capex().sum() + statistics.opex().sum() - statistics.installed_capex().sum()


def system_cost(n):
    """PyPSA's statistic of this name, which in 1.2.4 lacks the upkeep."""
    parts = (n.statistics.capex(), n.statistics.fom(), n.statistics.opex())
    return pd.concat(part for part in parts if not part.empty)


def replay_on_a_forecast(monkeypatch, folder, prices, asset, rolling_options, **case):
    """Run a merchant case, and replay what it operated window by window on the true prices."""
    operated, operate = [], rolling.operate
    monkeypatch.setattr(rolling, "operate", lambda *x: operated.append(operate(*x)) or operated[0])
    options = {"rolling": rolling_options | {"forecast": "price"}}
    run_case(folder, prices, asset, options=options, **case)
    return Replay(operated[0])
