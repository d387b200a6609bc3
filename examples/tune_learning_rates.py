"""Tune the four learning rates of the optimise-simulate loop over a grid.

As in section 5.1 of Toubeau et al. (2019): of the rates that converge in the fewest
iterations, take those with the highest profit. Hourly steps keep this short; for the paper's
setting use ``--step 15`` and several ``--days``. The prices are synthetic.

    python examples/tune_learning_rates.py --rates 0.5 0.7 0.9 --days 2017-01-18 2017-07-12
"""

import argparse
from itertools import product

import pandas as pd
from pypsa_storage_plugins.hydro.learning import Learning, Rates, learn
from pypsa_storage_plugins.hydro.problem import Problem

import pypsa_storage_ext as pse
from pypsa_storage_ext.studies import prepare, set_up


def problem_on(day: str, step: float) -> Problem:
    """Return the bundled case's problem on another day."""
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    changes = {"start": day, "end": str(end.date()), "options.step": step}
    inputs = prepare(pse.load_case("belgium-maizeret", changes=changes))
    assets, market, _ = set_up(inputs, inputs.options)
    return Problem.of(assets, market)


def tune(problems: list[Problem], values: list[float]) -> pd.DataFrame:
    """Return the means over the problems for each set of rates, the best first."""
    rows, names = [], list(Rates.model_fields)
    for point in product(values, repeat=len(names)):
        rates = dict(zip(names, point, strict=True))
        for problem in problems:
            learned = learn(problem, Learning(rates=Rates(**rates)))
            rows.append(
                rates
                | {"converged": learned.converged, "iterations": len(learned.iterations)}
                | {"profit": learned.plan.profit(problem)}
            )
    means = pd.DataFrame(rows).groupby(names).mean()
    return means.sort_values(["converged", "iterations", "profit"], ascending=[False, True, False])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Tune the loop's learning rates over a grid.")
    parser.add_argument("--rates", type=float, nargs="+", default=[0.6, 0.9])
    parser.add_argument("--days", nargs="+", default=["2017-07-12"])
    parser.add_argument("--step", type=float, default=60, help="minutes")
    given = parser.parse_args()
    print(tune([problem_on(day, given.step) for day in given.days], given.rates).round(2))
