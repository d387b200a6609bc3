"""Whether an investment pays.

The investment is spent at the start, and a constant yearly amount arrives at the end of
years 1 to `years`. Money is in EUR and rates are fractions a year.

References
----------
.. [1] Toubeau et al. (2020), doi:10.1002/2050-7038.12549, section 5.1.
.. [2] Ferreira et al. (2017), on dual-technology energy storage, eq. 29.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import pandas as pd

from pypsa_storage_ext.errors import InputError

__all__ = ["appraise", "appraise_together", "discount_sensitivity", "irr", "npv", "payback"]

RATES = (0.0, 0.02, 0.04, 0.06, 0.09, 0.12, 0.15)


def npv(investment: float, yearly: float, rate: float, years: float) -> float:
    """Return the net present value: eq. 29 of [2]_, summed from year 1.

    Examples
    --------
    >>> round(npv(100, 121, 0.1, 1), 6)
    10.0
    """
    _check_flows(investment, yearly=yearly)
    return float(yearly / _annuity(rate, years) - investment)


def irr(investment: float, yearly: float, years: float) -> float | None:
    """Return the internal rate of return: the rate at which `npv` is zero.

    It is negative when the yearly amounts add up to less than the investment, and None
    when nothing is invested or nothing is earned, as no such rate exists then.
    """
    from scipy.optimize import brentq

    _check_flows(investment, yearly=yearly)
    _check_years(years)
    if investment == 0 or yearly <= 0:
        return None
    log_payback = math.log(investment) - math.log(yearly)

    def excess(growth: float) -> float:
        # In logarithms, with growth = log(1 + rate), so that rates near -100 % do not overflow.
        if growth == 0:
            return math.log(years) - log_payback
        return _log_expm1(-growth * years) - _log_expm1(growth) - log_payback

    reach = 1.0
    while excess(-reach) < 0 or excess(reach) > 0:
        reach *= 2
    growth = brentq(excess, -reach, reach, xtol=1e-14)
    try:
        return math.expm1(growth)
    except OverflowError:
        return None


def payback(investment: float, yearly: float) -> float | None:
    """Return the years, undiscounted, until the investment is earned back; None if never."""
    _check_flows(investment, yearly=yearly)
    return _ratio(investment, yearly)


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
    _check_flows(
        investment,
        yearly_profit=yearly_profit,
        yearly_fixed_cost=yearly_fixed_cost,
        yearly_charging_cost=yearly_charging_cost,
        yearly_running_cost=yearly_running_cost,
        yearly_discharged_mwh=yearly_discharged_mwh,
    )
    yearly = yearly_profit - yearly_fixed_cost
    annuity = investment * _annuity(rate, years)
    costs = annuity + yearly_fixed_cost + yearly_charging_cost + yearly_running_cost
    return {
        "npv": npv(investment, yearly, rate, years),
        "irr": irr(investment, yearly, years),
        "payback_years": payback(investment, yearly),
        "annualised_profit": float(yearly - annuity),
        "return_on_investment": _ratio(yearly - annuity, annuity),
        "levelised_cost": _ratio(costs, yearly_discharged_mwh),
    }


def levelled(part: Mapping[str, Any]) -> dict[str, float]:
    """Return the keywords of `appraise`, with any profits ``by_year`` as one of the same worth."""
    flows = {key: value for key, value in part.items() if key != "by_year"}
    if (by_year := part.get("by_year")) is not None:
        worth = _present_value(by_year, part["rate"])
        flows["yearly_profit"] = worth * _annuity(part["rate"], part["years"])
    return flows


def _present_value(amounts: Iterable[float], rate: float) -> float:
    growth = math.log1p(rate)
    return sum(each * math.exp(min(-growth * year, 500)) for year, each in enumerate(amounts, 1))


def appraise_together(parts: Sequence[Mapping[str, Any]]) -> dict[str, float | None]:
    """Return the figures of several investments as one, each at its own rate and life.

    Each part holds the keywords of `appraise`. Net present values and annualised profits add up,
    and the internal rate of return is the one rate at which the sum of the former is zero.
    A part may also list its profits ``by_year``, which then replace its ``yearly_profit``.
    """
    given, parts = parts, [levelled(part) for part in parts]
    each = [appraise(**part) for part in parts]
    if len(parts) == 1 and given[0].get("by_year") is None:
        return each[0]

    def total(key: str) -> float:
        return sum(part[key] for part in parts)

    annuity = sum(part["investment"] * _annuity(part["rate"], part["years"]) for part in parts)
    yearly = [part["yearly_profit"] - part["yearly_fixed_cost"] for part in parts]
    costs = annuity + sum(total(f"yearly_{kind}_cost") for kind in ("fixed", "charging", "running"))
    return {
        "npv": sum(figures["npv"] or 0.0 for figures in each),
        "irr": _common_rate(given) if total("investment") else None,
        "payback_years": payback(total("investment"), sum(yearly)),
        "annualised_profit": sum(yearly) - annuity,
        "return_on_investment": _ratio(sum(yearly) - annuity, annuity),
        "levelised_cost": _ratio(costs, total("yearly_discharged_mwh")),
    }


def _common_rate(parts: Sequence[Mapping[str, Any]]) -> float | None:
    """Return the highest rate at which the parts, each for its years, repay their investment."""
    from scipy.optimize import brentq

    def worth(part: Mapping[str, Any], rate: float) -> float:
        left = -math.expm1(min(-math.log1p(rate) * part["years"], 500))
        factor, by_year = left / rate if rate else part["years"], part.get("by_year")
        earned = (
            part["yearly_profit"] * factor if by_year is None else _present_value(by_year, rate)
        )
        return float(earned - part["yearly_fixed_cost"] * factor - part["investment"])

    def excess(rate: float) -> float:
        return sum(worth(part, rate) for part in parts)

    rates = [math.expm1(step / 4) for step in range(60, -9, -1)]
    for high, low in pairwise(rates):
        if excess(high) < 0 <= excess(low):
            return float(brentq(excess, low, high, xtol=1e-14))
    return None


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
    rates = list(rates)
    annuities = [investment * _annuity(rate, years) for rate in rates]
    return pd.DataFrame(
        {
            "annuity": annuities,
            "npv": [npv(investment, yearly, rate, years) for rate in rates],
            "annualised_profit": [yearly - each for each in annuities],
            "return_on_investment": [_ratio(yearly - each, each) for each in annuities],
        },
        index=pd.Index(rates, name="rate", dtype=float),
        dtype=float,
    )


def _annuity(rate: float, years: float) -> float:
    from pypsa.costs import annuity

    _check_finite(rate=rate)
    _check_years(years)
    if rate <= -1:
        raise InputError(f"finance: rate must be above -1 (0.09 is 9 %), not {rate}")
    # PyPSA's formula loses its digits, then divides by zero, as the rate nears zero.
    return float(annuity(float(rate) if abs(rate) > 1e-9 else 0.0, float(years)))


def _log_expm1(x: float) -> float:
    """Return ``log(abs(exp(x) - 1))`` without overflow."""
    return max(x, 0.0) + math.log(-math.expm1(-abs(x)))


def _ratio(amount: float, per: float) -> float | None:
    if per <= 0:
        return None
    ratio = float(amount) / float(per)
    return ratio if math.isfinite(ratio) else None


def _check_flows(investment: float, **flows: float) -> None:
    _check_finite(investment=investment, **flows)
    if investment < 0:
        raise InputError(f"finance: investment must not be negative, not {investment}")


def _check_years(years: float) -> None:
    _check_finite(years=years)
    if years <= 0:
        raise InputError(f"finance: years must be above 0, not {years}")


def _check_finite(**values: object) -> None:
    for name, value in values.items():
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"finance: {name} must be a finite number, not {value!r}")
