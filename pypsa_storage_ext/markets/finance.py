"""Whether an investment pays.

These take a constant yearly amount, which arrives at the end of years 1 to `years`, and read
their figures from its table of cash. Money is in EUR and rates are fractions a year.

References
----------
.. [1] Toubeau et al. (2020), doi:10.1002/2050-7038.12549, section 5.1.
.. [2] Ferreira et al. (2017), on dual-technology energy storage, eq. 29.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd

from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.markets import cash

__all__ = ["appraise", "appraise_together", "discount_sensitivity", "irr", "npv", "payback"]

RATES = (0.0, 0.02, 0.04, 0.06, 0.09, 0.12, 0.15)


def npv(investment: float, yearly: float, rate: float, years: float) -> float:
    """Return the net present value: eq. 29 of [2]_, summed from year 1.

    Examples
    --------
    >>> round(npv(100, 121, 0.1, 1), 6)
    10.0
    """
    return _constant(investment, yearly, rate, years).present_value()


def irr(investment: float, yearly: float, years: float) -> float | None:
    """Return the internal rate of return: the rate at which `npv` is zero.

    It is negative when the yearly amounts add up to less than the investment, and None
    when nothing is invested or nothing is earned, as no such rate exists then.
    """
    return cash.rate_of_return(_constant(investment, yearly, 0.0, years).cash.sum(axis=1))


def payback(investment: float, yearly: float) -> float | None:
    """Return the years, undiscounted, until the investment is earned back; None if never."""
    _check_flows(investment, yearly=yearly)
    return cash.ratio(investment, yearly)


def appraise(
    *,
    investment: float,
    yearly_profit: float,
    yearly_fixed_cost: float,
    yearly_charging_cost: float,
    yearly_running_cost: float,
    yearly_discharged_mwh: float,
    rate: float,
    years: float,
) -> dict[str, float | None]:
    """Return the figures on which an investment is judged.

    Parameters
    ----------
    investment : float
        Overnight cost.
    yearly_profit : float
        Operating profit: after charging and running costs, before fixed costs.
    yearly_fixed_cost : float
        Fixed operation and maintenance.
    yearly_charging_cost, yearly_running_cost, yearly_discharged_mwh : float
        Used for the levelised cost only.
    rate, years : float
        Discount rate and lifetime.

    Returns
    -------
    dict
        ``npv``, ``irr``, ``payback_years``; ``annualised_profit``, which is the profit less
        the fixed cost and the annuity; ``return_on_investment``, which is that over the
        annuity [1]_; and ``levelised_cost``, all yearly costs per MWh discharged. A figure
        that is not defined is None.
    """
    return appraise_together([locals()])


def appraise_together(parts: Sequence[Mapping[str, Any]]) -> dict[str, float | None]:
    """Return the figures of several investments as one, each at its own rate and life.

    Each part holds the keywords of `appraise`. Net present values and annualised profits add up,
    and the internal rate of return is the one rate at which the sum of the former is zero.
    A part may also list its profits ``by_year``, which then replace its ``yearly_profit``.
    """
    return cash.figures([_investment(**part) for part in parts])


def discount_sensitivity(
    *,
    investment: float,
    yearly_profit: float,
    yearly_fixed_cost: float,
    years: float,
    rates: Iterable[float] = RATES,
) -> pd.DataFrame:
    """Appraise one design at several discount rates.

    Returns
    -------
    pandas.DataFrame
        By ``rate``: ``annuity``, ``npv``, ``annualised_profit`` and ``return_on_investment``
        (NaN when nothing is invested), as in `appraise`.
    """
    _check_flows(investment, yearly_profit=yearly_profit, yearly_fixed_cost=yearly_fixed_cost)
    yearly = yearly_profit - yearly_fixed_cost
    return by_rate(lambda rate: [_constant(investment, yearly, rate, years)], rates)


def by_rate(
    investments_at: Callable[[float], Sequence[cash.Investment]], rates: Iterable[float] = RATES
) -> pd.DataFrame:
    """Return the table of `discount_sensitivity` for any investments."""
    rows, rates = [], list(rates)
    for investments in map(investments_at, rates):
        annuity, annualised = cash.annuity(investments), sum(i.levelled() for i in investments)
        worth = sum(each.present_value() for each in investments)
        rows.append((annuity, worth, annualised, cash.ratio(annualised, annuity)))
    columns = ["annuity", "npv", "annualised_profit", "return_on_investment"]
    return pd.DataFrame(rows, pd.Index(rates, name="rate", dtype=float), columns, dtype=float)


def _constant(investment: float, yearly: float, rate: float, years: float) -> cash.Investment:
    _check_flows(investment, yearly=yearly, rate=rate, years=years)
    if years <= 0:
        raise InputError(f"finance: years must be above 0, not {years}")
    if rate <= -1:
        raise InputError(f"finance: rate must be above -1 (0.09 is 9 %), not {rate}")
    return cash.Investment(float(investment), float(yearly), 0.0, float(rate), float(years))


def _investment(
    investment: float, rate: float, years: float, by_year: Any = None, **flows: float
) -> cash.Investment:
    _check_finite(**flows)
    return replace(
        _constant(investment, flows["yearly_profit"], rate, years),
        upkeep=float(flows["yearly_fixed_cost"]),
        profits=by_year,
        variable_cost=float(flows["yearly_charging_cost"] + flows["yearly_running_cost"]),
        discharged_mwh=float(flows["yearly_discharged_mwh"]),
    )


def _check_flows(investment: float, **flows: float) -> None:
    _check_finite(investment=investment, **flows)
    if investment < 0:
        raise InputError(f"finance: investment must not be negative, not {investment}")


def _check_finite(**values: object) -> None:
    for name, value in values.items():
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"finance: {name} must be a finite number, not {value!r}")
