"""Units in column names and cells, and their conversion to EUR/MWh and MW."""

from __future__ import annotations

import re
from typing import NamedTuple

from pypsa_storage_ext.errors import InputError

_CODES = "eur|nok|sek|dkk|gbp|usd|chf|pln|czk|huf|ron|bgn|uah"
_SYMBOLS = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "$": "USD", "kr": "kroner"}
_CENTS = {"øre": "kroner", "öre": "kroner", "ore": "kroner", "p": "GBP", "pence": "GBP"}
_MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_START, _END = r"(?<![^\W\d_])", r"(?![^\W\d_])"
_UNIT = re.compile(
    rf"(?:{_START}(?P<cents>(?:euro? ?|€ ?)?(?:cents?|cts?)|[øö]re|pence"
    rf"|(?:c€?|p|ore)(?= ?/ ?[km]w))|(?P<money>{_START}(?:euros?|{_CODES}|kr(?!\.\w))|[€£$]))"
    rf"(?:[ _]?(?:/|per)?[ _]?(?P<per>[kmg])wh?)?{_END}"
    rf"|{_START}(?P<size>[kmgt]|(?<=[(\[]))w(?P<hour>h)?{_END}",
    re.IGNORECASE,
)


class Unit(NamedTuple):
    """What a text says about a unit; a field is None where it says nothing."""

    currency: str | None = None
    cents: bool = False
    mega: float | None = None
    """The size in MW or MWh of the power or energy, which in a price is the denominator."""
    energy: bool = False

    @property
    def is_money(self) -> bool:
        """Whether this is the unit of a price."""
        return self.currency is not None or self.cents


def find_unit(text: str) -> Unit:
    """Return the unit that `text` mentions, such as in `Price [ct/kWh]` or `load_kw`."""
    currency, cents, mega, energy = None, False, None, False
    for found in _UNIT.finditer(re.sub(rf"(?<=[a-z])(?={_CODES.upper()})", " ", text)):
        if money := (found["money"] or "").lower():
            currency = currency or _SYMBOLS.get(money, money.upper())
        if found["cents"]:
            cents, currency = True, currency or _CENTS.get(found["cents"].lower())
        prefix = found["per"] or found["size"]
        if prefix is not None and mega is None:
            mega, energy = _MEGA[prefix.lower()], bool(found["hour"])
    return Unit(currency, cents, mega, energy)


def without_unit(text: str) -> str:
    """Return `text` less any unit."""
    return _UNIT.sub(" ", text)


def euro_rate(currencies: set[str], exchange_rate: float | None, place: str) -> float:
    """Return the factor to EUR for prices that are all in one currency."""
    if currencies & {"NOK", "SEK", "DKK"}:
        currencies = currencies - {"kroner"}
    if len(currencies) > 1:
        raise InputError(f"{place}: mixes the currencies {' and '.join(sorted(currencies))}")
    if exchange_rate is None and currencies - {"EUR"}:
        (currency,) = currencies
        raise InputError(
            f"{place}: prices are in {currency}, but all other money is in EUR; get them in EUR, "
            f"or set the option exchange_rate to the value of 1 {currency} in EUR"
        )
    if exchange_rate is not None and currencies == {"EUR"}:
        raise InputError(f"{place}: prices are in EUR already; remove the option exchange_rate")
    return exchange_rate or 1.0


def conversion(
    units: list[Unit], *, is_price: bool, exchange_rate: float | None, place: str
) -> tuple[float, bool]:
    """Return the factor to EUR/MWh or MW, and whether values are energies per interval.

    `units` are all that the file states for one column.
    """
    sizes = {unit.mega for unit in units if unit.mega is not None}
    cents = {unit.cents for unit in units if unit.is_money and unit.mega is not None}
    if len(sizes) > 1 or len(cents) > 1:
        raise InputError(f"{place}: states more than one unit")
    if not is_price and not any(unit.is_money for unit in units):
        return min(sizes, default=1.0), any(unit.energy for unit in units)
    rate = euro_rate({unit.currency for unit in units if unit.currency}, exchange_rate, place)
    in_cents = any(unit.cents for unit in units)
    if in_cents and not sizes:
        raise InputError(f"{place}: cents per what? Set the option unit, such as to ct/kWh")
    return rate / (100 if in_cents else 1) / min(sizes, default=1.0), False
