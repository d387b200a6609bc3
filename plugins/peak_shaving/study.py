"""The study ``peak_shaving``, which tells what a flat load costs a plant's owner."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext import Inputs, Result
from pypsa_storage_ext.studies import FORESIGHT, describe, rounded_euros

from . import compact, figures, front
from .general import GeneralSolver
from .goal import Solver
from .options import PeakShavingOptions
from .rules import Rule
from .site import SIGNS, Point, Site, read_site

_MARKS = {"flatness": "flattest", "compromise": "Kalai-Smorodinsky", "revenue": "most revenue"}
_SUBJECTS = {
    "flatness": "The schedule with the flattest load",
    "compromise": "The compromise between revenue and a flat load",
    "revenue": "The schedule with the most revenue",
}
_FRONT, _LOAD = "Revenue against flatness", "Load before and after"


def run_peak_shaving(inputs: Inputs) -> Result:
    """Find the front, or the one schedule that is asked for."""
    options: PeakShavingOptions = inputs.options
    site = read_site(inputs)
    points, engine = _points(site, inputs)
    marks = {"flatness": 0, "compromise": front.compromise(points), "revenue": len(points) - 1}
    chosen = points[marks[options.choose]]
    solved = replace(chosen.solved, engine=engine, converged=chosen.converged)
    result = describe(replace(solved, outcome=None, room=None, notes=[]), site.timeline)
    result.summary |= {"method": options.method, **_figures(chosen)}
    _add_load(result, site, chosen)
    result.answer = _answer(result.summary, options)
    if options.method != "basic" and options.min_load_factor is None:
        _add_front(result, points, marks)
    _add_notes(result, inputs, site, points)
    if "head" in result.schedule:
        result.figures["Head"] = lambda: figures.head_figure(result.schedule)
    result.question = "What does a flatter load cost the plant's owner?"
    result.caveats.append(FORESIGHT.format("loads and prices"))
    result.lead = _FRONT if _FRONT in result.figures else _LOAD
    result.omit_finance()
    result.highlights = ("replayed_profit", "lowest_load_factor", "peak_before_mw", "peak_mw")
    return result


def _points(site: Site, inputs: Inputs) -> tuple[list[Point], str]:
    options: PeakShavingOptions = inputs.options
    if options.method != "optimal":
        rule = Rule(site)
        rows = rule.evolve(options.nsga2) if options.method == "nsga2" else [np.ones(rule.size)]
        return front.undominated([rule.point(row) for row in rows]), "rule"
    quick = inputs.case.engine == "auto" and compact.applies(site)
    solver: Solver = (
        compact.CompactSolver(site) if quick else GeneralSolver(site, options.search_time)
    )
    if options.min_load_factor is None:
        return front.trace(site, solver, options.points), solver.engine
    return [front.with_floor(site, solver, options.min_load_factor)], solver.engine


def _figures(point: Point) -> dict[str, float]:
    drawn, sales = _not_put_back(point)
    return {
        "unevenness": point.unevenness,
        **{key: point.money[key] for key in ("profit", "replayed_profit", "undelivered_mwh")},
        "lowest_load_factor": float(point.load_factors.min()),
        "mean_load_factor": float(point.load_factors.mean()),
        "peak_mw": float(point.load.max()),
        "unreturned_mwh": drawn,
        "unreturned_revenue": sales,
    }


def _not_put_back(point: Point) -> tuple[float, float]:
    """Return the MWh by which the stores end lower, and their share of the sales in EUR."""
    drawn = given = sales = 0.0
    for run, delivery in zip(point.solved.operation.runs, point.replay.deliveries, strict=True):
        level, sold = np.append(run.dispatch.starts[0].level, delivery.level), delivery.power[0] > 0
        drawn += level[0] - level[-1]
        given -= np.diff(level)[sold].sum()
        sales += point.solved.operation.horizon.total(run.price * delivery.power * sold)
    if drawn <= 1e-5 * given or given <= 0:
        return 0.0, 0.0
    return float(drawn), float(sales * min(drawn / given, 1))


def _add_load(result: Result, site: Site, chosen: Point) -> None:
    days, before = site.days, site.days.load_factors(site.load)
    result.summary |= {
        "lowest_load_factor_before": float(before.min()),
        "peak_before_mw": float(site.load.max()),
    }
    result.tables["Days"] = pd.DataFrame(
        {
            "hours": days.steps * site.hours,
            "load_factor_before": before,
            "load_factor": chosen.load_factors,
            "peak_before_mw": days.peak(site.load),
            "peak_mw": days.peak(chosen.load),
        },
        pd.Index(days.dates.strftime("%Y-%m-%d"), name="day"),
    )
    load = pd.DataFrame({"before": site.load, "after": chosen.load}, site.timeline.steps)
    result.schedule["residual_load"] = np.tile(site.load, len(site.devices))
    result.schedule["shaved_load"] = np.tile(chosen.load, len(site.devices))
    result.figures[_LOAD] = lambda: figures.load_figure(load)


def _answer(summary: dict[str, Any], options: PeakShavingOptions) -> str:
    if options.min_load_factor is not None:
        subject = f"The best schedule with every load factor at least {options.min_load_factor:g}"
    elif options.method == "basic":
        subject = "The basic rule"
    else:
        subject = _SUBJECTS[options.choose]
    answer = (
        f"{subject} takes the peak from {summary['peak_before_mw']:,.0f} to "
        f"{summary['peak_mw']:,.0f} MW, and earns {rounded_euros(summary['replayed_profit'])}. "
        f"The lowest daily load factor, which is the mean load over the peak, goes from "
        f"{summary['lowest_load_factor_before']:.3f} to {summary['lowest_load_factor']:.3f}."
    )
    if summary["unreturned_mwh"]:
        answer += (
            f" {rounded_euros(summary['unreturned_revenue'])} of its sales come from "
            f"{summary['unreturned_mwh']:,.0f} MWh in store that are not put back."
        )
    return answer


def _add_front(result: Result, points: list[Point], marks: dict[str, int]) -> None:
    rows = [_figures(point) for point in points]
    result.summary["front"] = rows
    result.summary["marked"] = {name: rows[place] for name, place in marks.items()}
    named = {_MARKS[name]: place for name, place in marks.items()}
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="point"))
    marked = [", ".join(name for name in named if named[name] == i) for i in range(len(rows))]
    result.tables["Front"] = table.assign(mark=marked)
    shown = dict(zip(("Flattest load", "Compromise", "Most revenue"), marks.values(), strict=True))
    drawn = {_FRONT: lambda: figures.front_figure(table, shown)}
    result.figures = drawn | result.figures
    flattest, richest = points[0].revenue, points[-1].revenue
    result.answer = (
        f"The flattest load costs the owner {rounded_euros(richest - flattest)}: the plant then "
        f"{'loses' if flattest < 0 else 'earns'} {rounded_euros(abs(flattest))}, where it could "
        f"earn {rounded_euros(richest)}. {result.answer}"
    )


def _add_notes(result: Result, inputs: Inputs, site: Site, points: list[Point]) -> None:
    used = [name for name in SIGNS if name in inputs.series]
    terms = " ".join(f"{'+' if SIGNS[name] > 0 else '-'} {name}" for name in used)
    result.notes.append(f"The residual load is {terms.removeprefix('+ ')}.")
    if (site.days.steps * site.hours).min() < 23:
        result.notes.append("A day that the period cuts has the load factor of its part.")
    if failed := sum(not point.converged for point in points):
        result.notes.append(
            f"The solve did not converge for {failed} of the schedules; the figures are those "
            "of their replay."
        )
    if inputs.options.method == "basic" and points[0].money["final_shortfall_mwh"] > 0:
        result.notes.append(
            "The basic rule does not restore the level; the replay charges for refilling it."
        )
