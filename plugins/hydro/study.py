"""The study ``hydro_methods``: the default solve beside the methods of the paper."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from pypsa_storage_ext import InputError, Inputs, Result, SolveError, Study, parameter, studies
from pypsa_storage_ext.studies import rounded_euros

from . import plots
from .genetic import Genetic, evolve
from .learning import Learning, learn, without_zones
from .problem import Plan, Problem

Method = Literal["variant_1", "variant_2", "variant_3", "genetic"]

_BY_METHOD = "Promised against delivered, by method"
_KINDS = {"fcr": 30, "afrr": 450, "mfrr": 900}
"""The seconds in which each kind of reserve responds."""


class Options(studies.Trading):
    """The options of the study ``hydro_methods``."""

    methods: list[Method] = parameter(list(get_args(Method)), "", "What to set beside the default")
    loop: Learning = parameter(Learning(), "", "The paper's loop, which is variant 3")
    genetic: Genetic = parameter(Genetic(), "", "The genetic algorithm")
    imbalance_penalty: float = parameter(
        100, "EUR/MWh", "On energy not delivered, on top of its price", ge=0
    )
    seed: int = parameter(0, "", "Of the genetic algorithm and the activation", ge=0)


def compare(inputs: Inputs) -> Result:
    """Schedule by each method, and replay and settle them all alike."""
    options: Options = inputs.options
    assets, market, timeline = studies.set_up(inputs, options)
    problem = Problem.of(assets, market)
    seconds, solved = _timed(
        lambda: studies.solve(assets, market, studies.Settings(inputs.case.engine))
    )
    result = studies.describe(solved, timeline, options.imbalance_penalty)
    runs = {"default": (seconds, solved)}
    for name, (seconds, plan) in _plans(problem, options, result).items():
        runs[name] = seconds, studies.as_solved(assets, market, _schedules(problem, plan), name)

    studies.report_progress("replaying each method")
    calls = _calls(problem, market, options.seed)
    rows, schedules = {}, {}
    for name, (seconds, each) in runs.items():
        replays = {
            call: studies.Replay(each.operation, options.imbalance_penalty, rates)
            for call, rates in calls.items()
        }
        rows[name] = _settle(problem, replays) | {"seconds": seconds}
        schedules[name] = replays["none"].schedule
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
    result.tables = {"Methods": table} | result.tables
    result.summary["methods"] = table.drop(columns="seconds").to_dict("index")
    result.question = "What should the plant bid for the day, and can it deliver that?"
    result.lead, result.highlights = _BY_METHOD, ("profit", "replayed_profit", "undelivered_mwh")
    result.omit_finance()
    result.figures[_BY_METHOD] = partial(plots.methods, table)
    result.answer = (
        f"The default schedule promises {rounded_euros(result.summary['profit'])}, and delivers "
        f"{rounded_euros(result.summary['replayed_profit'])} in a replay through the hydraulics."
    )
    if not solved.converged:
        result.answer += " Its solve did not converge, or was cut short."
    for plant in problem.plants:
        for name in ("default", "variant_2"):
            if name in schedules:
                title = f"{plant}: power and the safe band, {name.replace('_', ' ')}"
                result.figures[title] = partial(plots.safe_band, schedules[name], plant)
        result.figures[f"{plant}: head and volumes"] = partial(plots.water, result.schedule, plant)
    if len(table) > 1:
        others = table["settled_profit"].drop("default")
        result.answer += (
            f" With shortfalls and the final water valued it earns "
            f"{rounded_euros(table['settled_profit']['default'])}; the best other method, "
            f"{str(others.idxmax()).replace('_', ' ')}, earns {rounded_euros(others.max())}."
        )
    if problem.offers:
        result.notes.append("The activation of reserves is generated, in steps of 10 seconds.")
    return result


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    began = perf_counter()
    outcome = call()
    return perf_counter() - began, outcome


def _plans(problem: Problem, options: Options, result: Result) -> dict[str, tuple[float, Plan]]:
    """Run the paper's methods; what the reader should know of them goes into `result`."""
    plans, wanted, loop = {}, options.methods, options.loop
    if "variant_3" not in wanted:
        loop = loop.model_copy(update={"iterations": 1, "starts": loop.starts[:1]})
    try:
        if "variant_1" in wanted:
            plans["variant_1"] = _timed(lambda: without_zones(problem, loop))
        if {"variant_2", "variant_3"} & set(wanted):
            seconds, learned = _timed(lambda: learn(problem, loop))
            plans["variant_2"] = learned.first_seconds, learned.first
            plans["variant_3"] = seconds, learned.plan
            if not learned.iterations["gap_reached"].all():
                result.notes.append(
                    "The paper's model was stopped short of its gap, so variants 2 and 3 may do "
                    f"better with more than the {loop.solve_time:g} s of options.loop.solve_time."
                )
    except SolveError as error:
        result.notes.append(f"Some variants are left out: {error}.")
    if "variant_3" in wanted and "variant_3" in plans:
        result.tables["Iterations of variant 3"] = learned.iterations
        result.summary["loop"] = {
            "converged": learned.converged,
            "iterations": len(learned.iterations),
        }
        if not learned.converged:
            result.notes.append(
                "The paper's loop did not converge. Variant 3 is its best schedule that can be "
                "delivered or, if it found none, the one nearest to that."
            )
    if "genetic" in wanted:
        studies.report_progress("the genetic algorithm")
        plans["genetic"] = _timed(
            lambda: evolve(problem, options.genetic, options.imbalance_penalty, options.seed)
        )
    return {name: plan for name, plan in plans.items() if name in wanted}


def _schedules(problem: Problem, plan: Plan) -> dict[str, dict[str, Any]]:
    return {
        name: {
            "power": plan.power[i],
            "level": plan.level[i],
            "cost": plan.cost[i],
            "held": {
                offer.name: held
                for offer, held in zip(problem.offers, plan.held[i], strict=True)
                if offer.plants[i]
            },
        }
        for i, name in enumerate(problem.plants)
    }


def _calls(problem: Problem, market: studies.Market, seed: int) -> dict[str, dict[str, Any]]:
    """Return the rates of each product: none, generated, and full on each side."""
    from pypsa_storage_ext.data import generate_activation

    first = market.horizon.snapshots[0]
    last = first + pd.Timedelta(hours=float(problem.hours.sum()))
    if problem.offers and (np.round(problem.hours * 3600) % 10).any():
        raise InputError("options.step must be a whole number of 10 seconds")
    calls: dict[str, dict[str, Any]] = {key: {} for key in ("none", "generated", "up", "down")}
    for offer in problem.offers:
        kind = min(_KINDS, key=lambda each: abs(_KINDS[each] - offer.seconds))
        rates = generate_activation(kind, first, last, seed=seed)
        # A rate is a share of the bid, and has a sign only if the product serves both sides.
        down = -1.0 if offer.up else 1.0
        generated = offer.up * rates["up"] + offer.down * down * rates["down"]
        calls["generated"][offer.name] = generated.to_numpy()
        calls["up"][offer.name] = float(offer.up)
        calls["down"][offer.name] = down * offer.down
    return calls


def _settle(problem: Problem, replays: dict[str, studies.Replay]) -> dict[str, float]:
    """Return one row of the comparison."""
    totals = {call: replay.summary.sum() for call, replay in replays.items()}
    settled, final = {}, 0.0
    for call in ("generated", "none"):
        schedule, settled[call], final = replays[call].schedule, totals[call]["replayed_profit"], 0
        for name, plant in problem.plants.items():
            # The replay has charged for water that is missing; what is left over can be sold.
            level = schedule.loc[schedule["asset"] == name, "level_delivered"].iloc[-1]
            share = plant.level_initial if plant.level_final is None else plant.level_final
            spare = max(level - share * plant.capacity() * plant.energy_per_level(), 0)
            worth = plant.turbine.efficiency * problem.price.mean() - plant.running_cost
            settled[call] += spare * max(worth, 0)
            final += level
    return {
        "profit": totals["none"]["profit"],
        "settled_profit": settled["none"],
        "settled_profit_with_activation": settled["generated"],
        "undelivered_mwh": totals["none"]["undelivered_mwh"],
        "undelivered_at_full_activation_mwh": max(
            totals[call]["undelivered_mwh"] for call in ("up", "down")
        ),
        "final_level_mwh": final,
    }


HYDRO_METHODS = Study(
    "hydro_methods",
    "Compare ways to schedule pumped hydro for a day, promised against delivered",
    Options,
    compare,
    series=("price",),
)
