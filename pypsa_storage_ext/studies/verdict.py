"""Whether the storage pays, read from one table of cash by year."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.finance import life_of
from pypsa_storage_ext.markets import cash, finance
from pypsa_storage_ext.markets.cash import Investment
from pypsa_storage_ext.physics.design import is_built, upkeep, yearly_total
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.operation import Horizon, Operation
from pypsa_storage_ext.physics.replay.statement import Replay
from pypsa_storage_ext.report.labels import rounded_euros
from pypsa_storage_ext.studies.result import CASH_BY_YEAR, Result

_MOST_VERDICTS = 8
_COLUMNS = {
    "investment": "overnight_cost",
    "operation": "operating_profit",
    "upkeep": "upkeep_eur",
    "replacements": "replacements_eur",
    "residual_value": "residual_value_eur",
    "net": "net_cash_eur",
    "discounted": "discounted_eur",
}


class Appraisal:
    """The investments among the plants that were built; every year is like their replay.

    Parameters
    ----------
    operation, replay
        The schedules, and what the plants make of them.
    standing
        The assets that stand already, and so are no investment.

    Attributes
    ----------
    assets, judged
        The investments, and those of them of which all is known that a verdict needs.
    unknowns
        By device, what is not.
    """

    def __init__(
        self, operation: Operation, replay: Replay, standing: Collection[str] = ()
    ) -> None:
        horizon = operation.horizon
        chances = np.tile(horizon.probabilities, len(operation.runs))
        self._years = horizon.years
        self._yearly = replay.accounts.mul(chances, axis=0).groupby("device").sum() / self._years
        built = [run.device for run in operation.runs if is_built(run.device.built)]
        bought = (each.asset for each in built if each.built.investment() > 0)
        self.assets = [name for name in dict.fromkeys(bought) if name not in standing]
        own = [each for each in built if each.asset in self.assets]
        self._devices = [each for each in own if each.built.investment() > 0]
        # A device that cost nothing would pay for the others of its asset.
        lacking = {d.name: d.built.unknowns() if d.built.investment() else ["costs"] for d in own}
        self.unknowns = {name: keys for name, keys in lacking.items() if keys}
        unjudged = {each.asset for each in own if each.name in self.unknowns}
        self.judged = [name for name in self.assets if name not in unjudged]

    @property
    def has_lives(self) -> bool:
        """Whether the investments can be turned into yearly costs."""
        return all(each.built.lifetime is not None for each in self._devices)

    def investments(self, assets: Collection[str], saving: float | None = None) -> list[Investment]:
        """Return the devices of `assets`, on what they earn or else on what they save.

        A `saving` is over the period, after annuities and upkeep. The devices share it in
        proportion to those.
        """
        devices = [each for each in self._devices if each.asset in assets]
        profits = [self._yearly.at[each.name, "replayed_profit"] for each in devices]
        if saving is not None:
            costs = np.array([self._yearly_cost(each) for each in devices])
            shares = costs / costs.sum() if costs.any() else np.ones(len(costs)) / len(costs)
            profits = list(costs + shares * saving / self._years)
        return [self._investment(*each) for each in zip(devices, profits, strict=True)]

    def ageing_cost(self, assets: Collection[str], saving: float | None = None) -> float:
        """Return the EUR over the period that fade and replacements cost beyond the wear."""
        devices = [each for each in self._devices if each.asset in assets]
        return self._years * sum(
            each.profit - each.wear - self._yearly_cost(device) - each.levelled()
            for device, each in zip(devices, self.investments(assets, saving), strict=True)
        )

    def _yearly_cost(self, device: Device) -> float:
        return yearly_total(device.built) + device.capital / self._years

    def _investment(self, device: Device, profit: float) -> Investment:
        plant, own = device.built, self._yearly.loc[device.name]
        life, worn = life_of(plant), plant.worn_equipment(own["added_cost"])
        wear = float(own["added_cost"]) if worn else 0.0
        return Investment(
            plant.investment(),
            float(profit) + wear,
            upkeep(plant) + device.capital / self._years,
            plant.discount_rate,
            life,
            plant.yearly_profits(profit, own["added_cost"]),
            [*plant.equipment(), *(each for each in worn if each.lifetime < life)],
            own["charging_cost"] + own["running_cost"] - own["port_revenue"] - wear,
            own["discharged_mwh"],
            wear,
            max(life_of(each.built) for each in self._devices if each.asset == device.asset),
        )

    def requests(self) -> list[str]:
        """Say what the assets that get no verdict lack."""
        return [
            f"There is no verdict on whether {name} pays; for one, give its {' and '.join(keys)}."
            for name, keys in self.unknowns.items()
        ]


def add_finance(
    result: Result,
    together: Sequence[Investment],
    by_asset: Mapping[str, Sequence[Investment]],
) -> None:
    """Put the appraisal of all investments `together`, if there is one, and of each asset."""
    each = {name: _appraised(own) for name, own in by_asset.items()}
    if together:
        result.summary["finance"] = _appraised(together)
        result.tables[CASH_BY_YEAR] = cash.cash_by_year(together).rename(columns=_COLUMNS)
        result.tables["Discount rates"] = finance.by_rate(
            lambda rate: [replace(own, rate=rate) for own in together]
        )
    if each:
        result.summary["finance_by_asset"] = each
    if len(each) > bool(together):
        result.tables["Finance of each asset"] = pd.DataFrame(each).rename_axis("figure")


def _appraised(investments: Sequence[Investment]) -> dict[str, Any]:
    """The rate and the life that are stated for several devices are means, which describe them."""
    costs = [each.cost for each in investments]
    terms = [(each.rate, each.life) for each in investments]
    rate, life = np.average(terms, axis=0, weights=costs).tolist()
    found = {
        "overnight_cost": sum(costs),
        "discount_rate": rate,
        "lifetime": life,
        "yearly_profit": sum(each.levelled(["operation"]) for each in investments),
        "yearly_fixed_cost": sum(each.upkeep for each in investments),
    }
    if any(each.profits is not None or each.cash["replacements"].any() for each in investments):
        found["years_differ"] = True
    figures = cash.figures(investments)
    return found | figures | {"pays": (figures["npv"] or 0) > 0}


def sentences(summary: Mapping[str, Any], basis: str = "") -> list[str]:
    """Say whether the investment pays, on a `basis` such as ``run on a forecast``."""
    if not (whole := summary.get("finance")):
        return []
    years = whole["payback_years"]
    returned = years is not None and whole["irr"] is not None and whole["irr"] >= 0
    return [
        f"The investment of {rounded_euros(whole['overnight_cost'])}"
        f"{f', {basis},' if basis else ''} {'pays' if whole['pays'] else 'does not pay'}: its net "
        f"present value{', with ageing and replacements,' if whole.get('years_differ') else ''} "
        f"is {rounded_euros(whole['npv'])}, and it is "
        + (f"paid back after {years:,.1f} years." if returned else "not paid back in its life.")
    ]


def sentences_by_asset(summary: Mapping[str, Any]) -> list[str]:
    """Say for each asset whether it pays, unless the verdict on all is on that one alone."""
    by_asset = summary.get("finance_by_asset", {})
    return [
        f"{name} {'pays, and leaves' if own['pays'] else 'does not pay, and loses'} "
        f"{rounded_euros(abs(own['annualised_profit']))} a year."
        for name, own in by_asset.items()
        if ("finance" in summary) < len(by_asset) <= _MOST_VERDICTS
    ]


def with_period(answer: str, horizon: Horizon) -> str:
    """Open an answer, which starts with a common word, with its period if that is under a year."""
    hours = float(horizon.hours.sum()) / len(horizon.spans)
    if round(hours / 24) >= 365:
        return answer
    return f"Judged on {duration(hours)}, less than a year, {answer[0].lower()}{answer[1:]}"


def duration(hours: float) -> str:
    """Write a length of time in hours or in days."""
    if hours >= 48:
        return f"{hours / 24:,.0f} days"
    return "1 hour" if hours == 1 else f"{hours:g} hours"
