"""Sira-Kvina beside its LP in plain PyPSA, and published rivers and policies beside their best."""

import numpy as np
import pandas as pd
import pypsa
from pypsa_storage_plugins.cascade import Cascade, WaterPolicy

import pypsa_storage_ext as pse
from pypsa_storage_ext.data import synthetic
from tests.benchmarks.bench_system import SOLVE, cpu_seconds
from tests.benchmarks.harness import REFERENCE, Row
from tests.plugins.cascade import published
from tests.plugins.cascade.test_water_values import with_foresight
from tests.solve.test_end_values import share_of_the_years_saving, with_store
from tests.support import market

FOLDER = REFERENCE / "benchmarks" / "cascades"


def sira_kvina(hours):
    """The bundled river over a year in steps of so many hours, and its prices."""
    year = ("2021-10-01", "2022-10-01", "Europe/Oslo")
    price = synthetic.generate("no2-price", *year)
    runoff = synthetic.generate("sira-runoff", *year).reindex(price.index, method="ffill")
    price, runoff = (each.resample(f"{hours}h").mean() for each in (price, runoff))
    river = dict(pse.load_case("norway-sira-kvina").assets["Sira-Kvina"])
    del river["concept"]
    lakes = river["reservoirs"].items()
    return price, runoff, river | {"reservoirs": {k: x | {"inflow": 1} for k, x in lakes}}


def with_heads(hours):
    price, runoff, river = sira_kvina(hours)
    lakes = {name: lake | {"inflow": runoff} for name, lake in river["reservoirs"].items()}
    n = market(price, hours)
    n.storage.add("cascade", "river", bus="grid", **river | {"reservoirs": lakes})
    return cpu_seconds(lambda: n.optimize(**SOLVE)), n


def plain(hours):
    """Stores of m3/s-hours and Links, at the heads of the start and without the soft limits."""
    price, runoff, given = sira_kvina(hours)
    river, n = Cascade(**given).river, market(price, hours, pypsa.Network)
    n.add("Bus", [*river.lakes, "sea"])
    n.add("Generator", "sea", bus="sea", p_nom=1e6, p_min_pu=-1, p_max_pu=0)
    last = pd.Series(0.8 * (np.arange(len(price)) == len(price) - 1), price.index)
    for name, lake in river.lakes.items():
        n.add(
            "Store", name, bus=name, e_nom=lake.volume, e_initial=0.8 * lake.volume, e_min_pu=last
        )
        n.add("Load", name, bus=name, p_set=-lake.given.inflow_scale * runoff)
        n.add("Link", f"{name} spill", bus0=name, bus1=river.spills[name], p_nom=1e5)
    for name, way in river.ways.items():
        machine = way.machine
        rate = machine and machine.best_rate(machine.head(lambda x: x.level(0.8 * x.volume)))
        power = {"bus2": "grid", "efficiency2": machine.sign * float(rate)} if machine else {}
        n.add("Link", name, bus0=way.given.source, bus1=way.node, p_nom=way.given.capacity, **power)
    return cpu_seconds(lambda: n.optimize(**SOLVE))


def utahps_hourly():
    system, table = published.read(FOLDER / "utahps", "series_hourly.csv")
    daily, found = published.read(FOLDER / "utahps", "series_daily.csv")[1], []
    seconds = [
        cpu_seconds(lambda x=x: found.append(published.solved(x, published.herss(system, x))))
        for x in (daily, table)
    ]
    shares = [
        published.judge_herss(system, x, published.herss_flows(system, n.storage.replay().schedule))
        / best
        for x, n, best in zip((daily, table), found, (37_521_752.02, 37_720_986.89), strict=True)
    ]
    note = f"{shares[1]:.2%} of the best published, and {shares[0]:.2%} in daily steps"
    return Row("uTAHPS, a year of hours", "the same in daily steps", *seconds, None, note)


def policy():
    file = REFERENCE / "benchmarks" / "water_values" / "norway_runoff.csv"
    runoff = pd.read_csv(file, index_col=0, parse_dates=True)["jogla"]
    inflow, days, found = 10 * runoff / runoff.mean(), runoff.index, []
    price = pd.Series(50 + 20 * np.cos(2 * np.pi * days.dayofyear / 365), days)
    station = {"source": "lake", "flow_max": 20, "energy_equivalent": 1}
    river = {"reservoirs": {"lake": {"volume": 150e6}}, "stations": {"A": station}}
    seconds = cpu_seconds(
        lambda: found.append(WaterPolicy(inflow, price, **river).follow(inflow, price))
    )
    last = found[0]["lake.volume"].iloc[-1]
    foresight = cpu_seconds(
        lambda: found.append(with_foresight(inflow, price, 150e6, 20, 75e6, last))
    )
    note = f"loses {1 - found[0]['revenue'].sum() / found[1]:.1%} against foresight"
    name = "`WaterPolicy` and its run over Jogla's 40 years, in a lake of half a year's inflow"
    return Row(name, "the LP with foresight", foresight, seconds, None, note)


def windows(kind):
    found = []
    seconds = cpu_seconds(lambda: found.append(share_of_the_years_saving(kind, 52)))
    whole = cpu_seconds(lambda: with_store(kind, 52).optimize(**SOLVE))
    name, note = f"A seasonal `{kind}` in 52 weekly windows", f"{found[0]:.1%} of the year's saving"
    return Row(name, "the whole year at once", whole, seconds - whole, None, note)


def run():
    with_heads(240)  # Compiles.
    (coarse, _), (fine, n) = with_heads(10), with_heads(1)
    name, note = "Sira-Kvina with heads, a year of hours", f"{n.storage.outcome.solves} solves"
    return [
        Row(name, "plain PyPSA, direct: Stores and Links", plain(1), fine, 5, note),
        Row(name, "the same in steps of ten hours", coarse, fine, 15),
        utahps_hourly(),
        policy(),
        *map(windows, ("cascade", "pumped_hydro")),
    ]
