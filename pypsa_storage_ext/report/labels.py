"""Words and units for the keys of summaries and tables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import pandas as pd

Labels = Mapping[str, tuple[str, str]]
"""By key, its words and its unit. With the unit ``%``, values are shares of one."""

_KNOWN = {
    "profit": ("Promised profit", "EUR"),
    "replayed_profit": ("Delivered profit", "EUR"),
    "investment": ("Building, upkeep and ageing", "EUR"),
    "net_profit": ("Net profit", "EUR"),
    "undelivered_mwh": ("Energy not delivered", "MWh"),
    "scheduled_mwh": ("Energy scheduled", "MWh"),
    "gap": ("Gap to the proven bound", "%"),
    "absolute_gap": ("Most that a better schedule could gain", "EUR"),
    "earnings_gap": ("The same as a share of the plants' earnings", "%"),
    "gap_proven": ("That limit is proven", ""),
    "day_ahead": ("Day-ahead market", ""),
    "imbalance": ("Imbalance market", ""),
    "npv": ("Net present value", "EUR"),
    "irr": ("Internal rate of return", "%"),
    "rate": ("Discount rate", "%"),
    "discount_rate": ("Discount rate", "%"),
    "lifetime": ("Lifetime", "years"),
    "annuity": ("Annuity", "EUR/year"),
    "yearly_profit": ("Operating profit", "EUR/year"),
    "yearly_fixed_cost": ("Fixed upkeep", "EUR/year"),
    "annualised_profit": ("Profit after annuity", "EUR/year"),
    "return_on_investment": ("Return on investment", "%"),
    "levelised_cost": ("Levelised cost", "EUR/MWh"),
    "overnight_cost": ("Overnight cost", "EUR"),
    "years_differ": ("Its years differ, so the profit is levelled", ""),
    "pays": ("It pays", ""),
    "probability": ("Probability", "%"),
    "round_trip": ("Round trip", "%"),
    "payback_years": ("Paid back after", "years"),
    "eur_per_kw": ("Overnight cost", "EUR/kW"),
    "eur_per_kwh": ("Overnight cost", "EUR/kWh"),
    "objective": ("Objective", "EUR"),
}
# Suffixes that only name the unit, longest first.
_UNITS = {
    "_eur_per_mwh": "EUR/MWh",
    "_per_mwh": "EUR/MWh",
    "_mwh": "MWh",
    "_gwh": "GWh",
    "_mw": "MW",
    "_eur": "EUR",
    "_m3": "m3",
    "_t": "t",
    "_m": "m",
    "_years": "years",
}
_WORDS = {
    "%": {"share"},
    "EUR/MWh": {"price"},
    "EUR": {"cost", "profit", "revenue", "saving", "savings"},
}


def describe(key: object, labels: Labels | None = None) -> tuple[str, str]:
    """Return the words and the unit for a key; text that is not a key is left as it is."""
    name = str(key)
    if found := (labels or {}).get(name) or _KNOWN.get(name):
        return found
    if not (name.isidentifier() and name.islower()):
        return name, ""
    parts = name.split("_")
    unit = next((unit for unit, words in _WORDS.items() if parts[-1] in words), "")
    unit = "%" if parts[0] == "share" or "efficiency" in parts else unit
    if suffix := next((each for each in _UNITS if name.endswith(each)), None):
        name, unit = name.removesuffix(suffix), _UNITS[suffix]
    return name.replace("_", " ").capitalize(), unit


def label(key: object, labels: Labels | None = None) -> str:
    """Return a heading for a key.

    Examples
    --------
    >>> label("spilled_mwh")
    'Spilled (MWh)'
    """
    words, unit = describe(key, labels)
    return f"{words} ({unit})" if unit else words


def number(value: Any, unit: str = "") -> str:
    """Write a value for people, without its unit. A share is written in per cent."""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "\N{EN DASH}"
    if not isinstance(value, Real):
        return str(value)
    size = abs(amount := float(value) * (100 if unit == "%" else 1))
    if math.isinf(size):
        return "no limit"
    if isinstance(value, Integral) and not unit and size < 10_000:
        return str(value)  # It may be a year.
    digits = 0 if size >= 100 else 1 if size >= 10 else 2 if size >= 1 or unit else 4
    written = f"{round(amount, digits) + 0.0:,.{digits}f}"
    return written.rstrip("0").rstrip(".") if digits else written


def rounded_euros(amount: float, unit: str = "EUR") -> str:
    """Write an amount to three figures, for a headline.

    Examples
    --------
    >>> rounded_euros(14_086.4), rounded_euros(-999_999_999)
    ('14,100 EUR', '-1 billion EUR')
    """
    amount = float(f"{amount:.3g}")
    for scale, word in ((1e9, "billion"), (1e6, "million")):
        if abs(amount) >= scale:
            return f"{number(amount / scale, unit)} {word} {unit}"
    return f"{round(amount, 2) + 0.0:,.{0 if abs(amount) >= 10 or not amount else 2}f} {unit}"


def headline(key: object, value: Any, labels: Labels | None = None) -> str:
    """Write a value as `quantity` does, but money to three figures."""
    unit = describe(key, labels)[1]
    is_money = unit in ("EUR", "EUR/year") and isinstance(value, Real) and math.isfinite(value)
    return rounded_euros(value, unit) if is_money else quantity(key, value, labels)


def quantity(key: object, value: Any, labels: Labels | None = None) -> str:
    """Write a value with the unit of its key."""
    unit = describe(key, labels)[1]
    known = isinstance(value, Real) and math.isfinite(value) and not isinstance(value, bool)
    if known and unit.startswith("EUR") and abs(value) >= 1e8:
        return rounded_euros(value, unit)
    return f"{number(value, unit)} {unit if known else ''}".strip()
