"""Our results beside Table 3 of Scekic et al. (2020), and our front beside NSGA-II's."""

import tempfile
from pathlib import Path

import pandas as pd

import pypsa_storage_ext as pse
from pypsa_storage_ext.studies import runner
from tests.benchmarks.harness import REFERENCE
from tests.support import joined_by_lines

DAY, MONTH = "2020-09-02", "2020-10-01"
REFERENCES = {(DAY, 0.985): (296_213, -20_353), (MONTH, 0.95): (484_717, 417_008)}
PUBLISHED_ENDS = {
    (DAY, "revenue"): 192_260,
    (DAY, "flatness"): None,
    (MONTH, "revenue"): 1_300_000,
    (MONTH, "flatness"): 975_000,
}
PERIODS = {DAY: "1 September 2020", MONTH: "September 2020"}


def tonstad(end, final=None, **options):
    """The bundled case on real data, by default with the level free, as in the paper."""
    changes = {"end": end, "options": options, "assets.tonstad.level_final": final}
    with tempfile.TemporaryDirectory() as folder:
        data = joined_by_lines(REFERENCE, end, Path(folder))
        return runner.prepare(pse.load_case("norway-tonstad", data=data, changes=changes))


def summary(*case, **options):
    return runner.execute(tonstad(*case, **options)).summary


def hypervolume(front, worst):
    """The area that a front dominates, up to the `worst` unevenness and down to its revenue."""
    widths = -front["unevenness"].diff(-1).fillna(front["unevenness"].iloc[-1] - worst[0])
    return widths @ (front["replayed_profit"] - worst[1])


def compare(ours, genetic):
    """Return both hypervolumes as shares of the box around both fronts, and the worst lead.

    The lead is the most that an NSGA-II point which is as flat as one of ours earns above it.
    """
    ours, genetic = pd.DataFrame(ours), pd.DataFrame(genetic)
    both = pd.concat([ours, genetic])[["unevenness", "replayed_profit"]]
    worst, box = (both.max().iloc[0], both.min().iloc[1]), (both.max() - both.min()).prod()
    leads = pd.Series(
        (genetic.loc[genetic["unevenness"] <= flat, "replayed_profit"].max() - revenue)
        / abs(revenue)
        for flat, revenue in zip(ours["unevenness"], ours["replayed_profit"], strict=True)
    )
    return {
        "hypervolume, ours": hypervolume(ours, worst) / box,
        "hypervolume, NSGA-II": hypervolume(genetic, worst) / box,
        "NSGA-II's best lead, %": 100 * leads.max(),
        "our points that it dominates": int((leads > 1e-3).sum()),
    }


def references():
    rows = []
    for (end, floor), values in REFERENCES.items():
        for final, value in zip((None, 0.5), values, strict=True):
            found = summary(end, final, min_load_factor=floor)["replayed_profit"]
            levels = "restored" if final else "free"
            rows.append(
                (PERIODS[end], floor, levels, float(value), found, 100 * (found / value - 1))
            )
    columns = ["period", "load factor", "levels", "reference, EUR", "ours, EUR", "difference, %"]
    return pd.DataFrame(rows, columns=columns)


def ends(ours, genetic):
    rows = {}
    for (end, mark), published in PUBLISHED_ENDS.items():
        found = (each[end]["marked"][mark]["replayed_profit"] for each in (genetic, ours))
        rows[PERIODS[end], mark] = (published, *found)
    columns = ["paper, EUR", "our NSGA-II, EUR", "our front, EUR"]
    return pd.DataFrame(rows, columns, dtype=float).T.rename_axis(["period", "best in"])


def run():
    ours = {end: summary(end) for end in PERIODS}
    genetic = {end: summary(end, method="nsga2") for end in PERIODS}
    keys = ("lowest_load_factor", "peak_mw", "replayed_profit", "unreturned_revenue")
    found = {
        "day, basic rule: paper": (0.995, 15_881, 13_473, None),
        "day, basic rule: ours": summary(DAY, method="basic"),
        "day, compromise: paper": (0.985, 15_839, 115_040, None),
        "day, compromise: our NSGA-II": genetic[DAY],
        "day, compromise: our front": ours[DAY],
        "day, load factor 0.985": summary(DAY, min_load_factor=0.985),
        "day, load factor 0.985, restored": summary(DAY, 0.5, min_load_factor=0.985),
        "month, compromise: paper": (0.95, 17_905, 1_223_400, None),
        "month, compromise: our NSGA-II": genetic[MONTH],
        "month, compromise: our front": ours[MONTH],
        "month, most revenue: our front": ours[MONTH]["marked"]["revenue"],
    }
    rows = {k: v if isinstance(v, tuple) else [v[key] for key in keys] for k, v in found.items()}
    columns = ["lowest load factor", "peak, MW", "revenue, EUR", "sales of water not put back, EUR"]
    fronts = {name: compare(ours[e]["front"], genetic[e]["front"]) for e, name in PERIODS.items()}
    return {
        "Peak shaving: reference values": references(),
        "Peak shaving: Table 3": pd.DataFrame(rows, columns, dtype=float).T.rename_axis("schedule"),
        "Peak shaving: the ends of the fronts": ends(ours, genetic),
        "Peak shaving: the fronts": pd.DataFrame(fronts).T.rename_axis("period"),
    }
