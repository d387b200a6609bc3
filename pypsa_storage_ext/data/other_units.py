"""Stated units that are neither a power nor its price: flows of water, percent, prices by mass."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

FLOW, PERCENT, PRICE_PER_TONNE, PRICE_PER_KG = "m3/s", "%", "EUR/t", "EUR/kg"

_START, _END = r"(?<![^\W_])", r"(?![^\W_])"
_CUBIC_METRES = {
    r"(?:Mm|hm|(?i:mill?|mio|million)\.? ?m)\^?3|(?i:mcm)": 1e6,
    r"(?:1000 ?m|dam)\^?3": 1e3,
    r"(?i:m)\^?3": 1.0,
    r"(?i:ft)\^?3": 0.3048**3,
    r"[lL](?= ?/)": 1e-3,
}
_SECONDS = {"s|sec|second": 1, "min": 60, "h|hr|hour": 3600, "d|day": 86_400, "week": 604_800}
_BY_NAME = {"cumecs?": 1.0, "cfs": 0.3048**3}
_PER_MASS = re.compile(rf"(?i)(?:/|{_START}per[ _]|(?<=eur)_) ?(t|tons?|tonnes?|kg)(?:co2)?{_END}")


class OtherUnit(NamedTuple):
    """`factor` turns a value into the unit `name`; if `per_interval`, into that times an hour."""

    name: str
    factor: float = 1.0
    per_interval: bool = False


def find_other_unit(text: str, *, is_price: bool) -> OtherUnit | None:
    """Return the unit that `text` mentions, such as in `inflow [Mm3/day]` or `EUA (EUR/t)`."""
    text = unicodedata.normalize("NFKC", text)
    if is_price:
        mass = _PER_MASS.search(text)
        return mass and OtherUnit(PRICE_PER_KG if mass[1].lower() == "kg" else PRICE_PER_TONNE)
    if re.search(r"(?i)(?<![\d ]) *%|percent", text):
        return OtherUnit(PERCENT)
    for name, factor in _BY_NAME.items():
        if re.search(rf"(?i){_START}{name}{_END}", text):
            return OtherUnit(FLOW, factor)
    for volume, factor in _CUBIC_METRES.items():
        for time, seconds in _SECONDS.items():
            if re.search(rf"{_START}(?:{volume})[ _]?(?:/|per)?[ _]?(?i:{time}){_END}", text):
                return OtherUnit(FLOW, factor / seconds)
        if re.search(rf"{_START}(?:{volume}){_END}(?! ?/)", text):
            return OtherUnit(FLOW, factor / 3600, per_interval=True)
    return None
