"""Size an offshore wind farm, its cable to shore and subsea storage together.

The storage shares the cable: it takes wind that the cable cannot carry, and trades when the
cable is free. The series are synthetic, and the costs of wind and cable are assumed.

Run it with ``python offshore_wind_and_subsea.py``.
"""

import logging

import pandas as pd
from pypsa.costs import annuity

import pypsa_storage_ext as pse
from pypsa_storage_ext.data import Source, load

WIND_COST, CABLE_COST = 1.9e6, 0.6e6  # EUR/MW
SEABED_LIMIT = 40  # MW of wind
START = pd.Timestamp("2019-01-07")


def series(name: str, days: int, **source: object) -> pd.Series:
    """Return `days` of a synthetic series."""
    end = START + pd.Timedelta(days=days)
    return load(name, Source.model_validate(source), start=START, end=end).values


def build(days: int, *, storage: bool) -> pse.Network:
    """Return the farm, the cable and the market on shore, with all sizes left to choose."""
    price = series("price", days, synthetic="nl-price-2019", mean=80, volatility=4)
    wind = series("wind", days, synthetic="nl-wind-offshore")
    # Costs count for the period only, as the storage's do.
    share = annuity(0.10, 25) * days / 365

    n = pse.Network()
    n.set_snapshots(price.index)
    n.add("Carrier", "AC")
    n.add("Bus", ["sea", "shore"])
    n.add("Generator", "market", bus="shore", p_nom=1000, p_min_pu=-1, marginal_cost=price)
    n.add(
        "Generator",
        "wind",
        bus="sea",
        p_nom_extendable=True,
        p_nom_max=SEABED_LIMIT,
        p_max_pu=wind / wind.max(),
        capital_cost=WIND_COST * share,
    )
    n.add(
        "Link",
        "cable",
        bus0="sea",
        bus1="shore",
        p_nom_extendable=True,
        p_min_pu=-1,
        capital_cost=CABLE_COST * share,
    )
    if storage:
        sizes = ("volume", "pumps", "turbines", "pump_flow", "turbine_flow")
        chosen = {f"{x}_extendable": True for x in sizes}
        paper = {"volume_max": 250_000, "pumps_max": 6, "turbines_max": 6, "discount_rate": 0.1}
        n.storage.add("subsea", "reservoir", bus="sea", **chosen, **paper)
    return n


def main(days: int = 7) -> pd.DataFrame:
    """Print and return the sizes and the net profit, without and with storage."""
    results = {}
    for name, storage in (("wind alone", False), ("with storage", True)):
        n = build(days, storage=storage)
        n.optimize(log_to_console=False, include_objective_constant=False)
        results[name] = {
            "net profit (EUR)": -n.objective,
            "wind (MW)": n.generators.p_nom_opt["wind"],
            "cable (MW)": n.links.p_nom_opt["cable"],
        }
        if storage:
            results[name] |= n.storage["subsea"].loc["reservoir"].filter(like="_opt").to_dict()
            results[name] |= (
                n.storage.replay().summary.loc["reservoir", ["undelivered_mwh"]].to_dict()
            )
    table = pd.DataFrame(results)
    print(table.to_string(float_format="{:,.2f}".format, na_rep=""))
    return table


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
