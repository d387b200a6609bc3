"""An investment as a table of cash by year, from which every figure of its appraisal follows.

The investment is spent at the start, and all else is paid at the end of its year.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.physics import Array, Equipment

LONGEST_LIFE = 500
"""The years that stand for an endless life."""

_CAPITAL = ["investment", "replacements", "residual_value"]
_COLUMNS = ["investment", "operation", "upkeep", "replacements", "residual_value"]

_GROWTHS = np.sinh(np.linspace(7.2, -7.2, 577))
"""Values of ``log(1 + rate)``, falling, between which to look for the internal rate of return."""


@dataclass(frozen=True)
class Investment:
    """One plant's money, in EUR.

    Attributes
    ----------
    cost
        The overnight cost.
    profit, upkeep
        The operating profit of a year, and its fixed cost.
    rate, years
        The discount rate, and the plant's life.
    profits
        The operating profit of each year, if they differ from `profit`.
    equipment
        The pieces that have a life of their own; the first of each is part of `cost`.
    variable_cost, discharged_mwh
        What it spends on charging and running, and what it feeds in, in a year with `profit`.
    wear
        What the schedule counts in a year for the pieces that `equipment` replaces instead.
    horizon
        The years up to which the whole plant is built anew, if they are more than its life.
    """

    cost: float
    profit: float
    upkeep: float
    rate: float
    years: float
    profits: Sequence[float] | None = None
    equipment: Sequence[Equipment] = ()
    variable_cost: float = 0.0
    discharged_mwh: float = 0.0
    wear: float = 0.0
    horizon: float = 0.0

    @cached_property
    def life(self) -> float:
        """The years that the table covers."""
        return min(max(self.years, self.horizon), LONGEST_LIFE)

    @cached_property
    def cash(self) -> pd.DataFrame:
        """The EUR received (positive) and spent, by the year at whose end they fall."""
        if self.life > self.years:
            return self._rebuilt()
        ends = np.minimum(np.arange(math.ceil(self.life) + 1), self.life)
        # A part of a year counts as in PyPSA's annuity.
        length = np.diff(ends, prepend=0)
        share = worth_of_one(self.rate, length) * (1 + self.rate) ** length
        operation = self.profit * share
        if self.profits is not None:
            operation[1:] = np.resize(self.profits, len(ends) - 1)
        table = pd.DataFrame(0.0, pd.Index(ends, name="year"), _COLUMNS)
        table["investment"] -= self.cost * (ends == 0)
        table["operation"] += operation
        table["upkeep"] -= self.upkeep * share
        for piece in self.equipment:
            bought, left = self._renewals(min(piece.lifetime, LONGEST_LIFE), ends)
            table["replacements"] -= piece.cost * bought
            table["residual_value"] += piece.cost * left * (ends == self.life)
        return table

    def _rebuilt(self) -> pd.DataFrame:
        """Repeat the cash of one life; the last plant's residual value keeps its yearly worth."""
        once = replace(self, horizon=0.0)
        starts = self.years * np.arange(math.ceil(self.life / self.years - 1e-9))
        left = self.life - starts[-1]
        last = once.cash[once.cash.index <= left + 1e-9]
        worth = once.levelled() * worth_of_one(self.rate, left)
        lacking = worth - last.sum(axis=1) @ _discounts(self.rate, last.index)
        end = pd.DataFrame({"residual_value": lacking * (1 + self.rate) ** left}, [self.life])
        lives = zip(starts, [once.cash] * (len(starts) - 1) + [last], strict=True)
        shifted = [table.set_axis(table.index + start) for start, table in lives]
        table = pd.concat([*shifted, end]).groupby(lambda year: round(year, 6)).sum()
        again = table["investment"] * (table.index > 0)
        table["replacements"] += again
        table["investment"] -= again
        return table.rename_axis("year")

    def _renewals(self, lifetime: float, ends: Array) -> tuple[Array, float]:
        """Return how many pieces are bought at each year's end, and the share left of the last.

        Each is bought at the year's end that is nearest to its time. What is left is valued by
        the annuities that it would still pay, so a piece costs the same in every year.
        """
        count = math.ceil(self.life / lifetime - 1e-9) - 1
        so_far = np.minimum(np.floor((ends[1:-1] + ends[2:]) / 2 / lifetime), count)
        remaining = max((count + 1) * lifetime - self.life, 0)
        left = worth_of_one(self.rate, remaining) / worth_of_one(self.rate, lifetime)
        return np.diff([0, 0, *so_far, count]), float(left)

    def present_value(self, columns: Iterable[str] | None = None) -> float:
        """Return the discounted sum of the table, or of some of its columns."""
        table = self.cash if columns is None else self.cash[list(columns)]
        return float(table.sum(axis=1) @ _discounts(self.rate, table.index))

    def levelled(self, columns: Iterable[str] | None = None) -> float:
        """Return the constant yearly amount that has the same `present_value`."""
        return self.present_value(columns) / float(worth_of_one(self.rate, self.life))


def worth_of_one(rate: float, years: Array | float) -> Array:
    """Return the present value of 1 EUR at the end of each of so many years."""
    if rate == 0:
        return np.asarray(years, float)
    return -np.expm1(np.minimum(-math.log1p(rate) * np.asarray(years), 500)) / rate


def _discounts(rate: float, years: Iterable[float]) -> Array:
    return np.exp(np.minimum(-math.log1p(rate) * np.asarray(years), 500))


def cash_by_year(investments: Sequence[Investment]) -> pd.DataFrame:
    """Add up the tables, with each year's ``net`` cash and that ``discounted`` at its own rate."""
    tables = []
    for each in investments:
        net = each.cash.sum(axis=1)
        tables.append(each.cash.assign(net=net, discounted=net * _discounts(each.rate, net.index)))
    return pd.concat(tables).groupby("year").sum()


def annuity(investments: Sequence[Investment]) -> float:
    """Return what building and replacing come to in a year."""
    return 0 - sum(each.levelled(_CAPITAL) for each in investments)


def figures(investments: Sequence[Investment]) -> dict[str, float | None]:
    """Return the figures of `finance.appraise` for investments that are made together."""
    table = cash_by_year(investments)
    annualised = sum(each.levelled() for each in investments)
    costs = discharged = 0.0
    for each in investments:
        # A plant that fades earns, spends and discharges less alike.
        kept = each.levelled(["operation"]) / each.profit if each.profit > 0 else 1.0
        costs += each.variable_cost * kept - each.levelled([*_CAPITAL, "upkeep"])
        discharged += each.discharged_mwh * kept
    return {
        "npv": float(table["discounted"].sum()),
        "irr": rate_of_return(table["net"]),
        "payback_years": payback_years(table["net"]),
        "annualised_profit": annualised,
        "return_on_investment": ratio(annualised, annuity(investments)),
        "levelised_cost": ratio(costs, discharged),
    }


def rate_of_return(net: pd.Series) -> float | None:
    """Return the highest rate at which cash by year is worth nothing, if there is one."""
    from scipy.optimize import brentq
    from scipy.special import logsumexp

    received, spent = net[net > 0], -net[net < 0]
    if received.empty or net.iloc[0] >= 0:
        return None
    sides = [(np.log(each.to_numpy()), each.index.to_numpy()) for each in (received, spent)]

    def excess(growth: Array) -> Array:
        # In logarithms, so that rates near -100 % do not overflow.
        gain, loss = (logsumexp(c - np.multiply.outer(growth, t), axis=-1) for c, t in sides)
        return gain - loss

    for (high, above), (low, below) in pairwise(zip(_GROWTHS, excess(_GROWTHS), strict=True)):
        if above < 0 <= below:
            return math.expm1(brentq(excess, low, high, xtol=1e-14))
    return None


def payback_years(net: pd.Series) -> float | None:
    """Return the time from which the undiscounted cash stays positive.

    If that is not within the life, it is the time that the mean yearly cash would need.
    """
    position, years = net.cumsum().to_numpy(), net.index.to_numpy()
    if position[-1] >= 0 > position.min():
        last = np.flatnonzero(position < 0)[-1]
        return float(np.interp(0, position[last : last + 2], years[last : last + 2]))
    return ratio(0 - position[0], (position[-1] - position[0]) / years[-1])


def ratio(amount: float, per: float) -> float | None:
    """Divide by a positive number, or return None."""
    if per <= 0:
        return None
    found = float(amount) / float(per)
    return found if math.isfinite(found) else None
