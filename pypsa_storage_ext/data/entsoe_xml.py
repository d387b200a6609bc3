"""ENTSO-E's market documents.

entsoe-py's parsers ignore positions, drop periods and currencies, and blend price sequences
and resolutions, so the documents are read here.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from pypsa_storage_ext.data.intervals import (
    HOUR,
    QUARTER_HOUR_PRICES_FROM,
    TIME,
    Intervals,
    instant,
    side_by_side,
    time_index,
    utc,
)
from pypsa_storage_ext.data.units import euro_rate
from pypsa_storage_ext.errors import InputError

MOST_POINTS = 20_000_000

_CUT_AT_POINTS = 1000
_SECOND = HOUR // 3600
_PLANTS = {"B16": "solar", "B18": "wind_offshore", "B19": "wind_onshore"}
_RESERVES = {"A51": "afrr", "A96": "afrr", "A47": "mfrr", "A97": "mfrr", "A95": "fcr", "A98": "rr"}
_DIRECTIONS = {"A01": "_up", "A02": "_down"}
# A point without a category is a single price, which settles both sides.
_CATEGORIES = {"A04": ["price_surplus"], "A05": ["price_shortage"]}


@dataclass(frozen=True)
class Curve:
    """Evenly spaced values of one quantity; NaN marks a hole."""

    name: str
    start: np.datetime64
    seconds: int
    values: np.ndarray
    currency: str = ""
    product: str = ""
    """Curves of one name but different products add up."""

    @property
    def starts(self) -> np.ndarray:
        """The start of each value's interval."""
        return self.start + np.arange(len(self.values)) * self.seconds * _SECOND

    def within(self, start: np.datetime64, end: np.datetime64) -> Curve | None:
        """Return the part that overlaps [start, end), if it has any value."""
        starts = self.starts
        keep = (starts + self.seconds * _SECOND > start) & (starts < end)
        if np.isnan(self.values[keep]).all():
            return None
        return replace(self, start=starts[keep][0], values=self.values[keep])


def is_document(root: Element) -> bool:
    """Tell whether XML is one of ENTSO-E's documents."""
    return root.tag.endswith("_MarketDocument")


def refusal(root: Element) -> str | None:
    """Return the reason, if the service sent this document in place of data."""
    if not root.tag.startswith("Acknowledgement"):
        return None
    return " ".join((root.findtext("Reason/text") or "no reason given").split())


def read_curves(roots: Iterable[Element], place: str) -> list[Curve]:
    """Return the curves in some documents about one area."""
    curves: list[Curve] = []
    areas, room = set(), MOST_POINTS
    for root in roots:
        all_series = root.findall("TimeSeries")
        has_totals = any(_text(s, "contract_MarketAgreement.type") == "A05" for s in all_series)
        for series in all_series:
            if has_totals and _text(series, "contract_MarketAgreement.type") != "A05":
                continue  # the day-ahead schedule is part of the total
            areas.add(tuple(dict.fromkeys(x.text for x in series if x.tag.endswith("Domain.mRID"))))
            for period in series.iter("Period"):
                try:
                    for curve in _period_curves(root, series, period, room):
                        curves.append(curve)
                        room -= len(curve.values)
                except (ValueError, OverflowError) as error:
                    start = _text(period, "timeInterval/start")
                    raise InputError(
                        f"{place}: the period from {start!r:.30}: {error!s:.100}"
                    ) from None
    if len(areas - {()}) > 1:
        raise InputError(f"{place}: holds several areas or directions; give one at a time")
    return curves


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _period_curves(root: Element, series: Element, period: Element, room: int) -> Iterator[Curve]:
    start, end = (instant(_text(period, f"timeInterval/{side}")) for side in ("start", "end"))
    found = re.fullmatch(r"PT([1-9]\d{0,3})([HMS])", _text(period, "resolution"))
    if not found:
        raise ValueError(f"the resolution {_text(period, 'resolution')!r:.20} is not supported")
    seconds = int(found[1]) * {"H": 3600, "M": 60, "S": 1}[found[2]]
    if not np.datetime64("1900") < start < end < np.datetime64("2200"):
        raise ValueError("its start or end is missing or wrong")
    count = int(np.ceil((end - start) / (seconds * _SECOND)))
    if count > room:
        raise ValueError(f"it expands beyond the limit of {MOST_POINTS} values")
    points: dict[str, dict[int, float]] = defaultdict(dict)
    for point in period.iter("Point"):
        fields = {each.tag: (each.text or "").strip() for each in point}
        position = int(fields.get("position", "0"))
        if not 1 <= position <= count:
            raise ValueError(f"position {position} lies outside its {count} intervals")
        names, text = _reading(root, series, fields)
        value = float(text or "nan")
        if abs(value) > 1e15:
            raise ValueError(f"{text!r:.30} is too large")
        for name in names:
            if position in points[name] and points[name][position] != value:
                raise ValueError(f"position {position} has two values")
            points[name][position] = value
    for name, by_position in points.items():
        positions = np.array(sorted(by_position))
        given = np.array([by_position[each] for each in positions])
        values = np.full(count, np.nan)
        values[positions - 1] = given
        if _text(series, "curveType") == "A03":  # a point holds until the next
            # The service has cut answers off at this length; what follows is then unknown.
            last = positions[-1] if len(positions) == _CUT_AT_POINTS else count
            values[positions[0] - 1 : last] = np.repeat(given, np.diff(positions, append=last + 1))
        if _text(series, "quantity_Measure_Unit.name") == "MWH" and "price" not in name:
            values *= 3600 / seconds
        if _text(series, "price_Measure_Unit.name") == "KWH" and "price" in name:
            values *= 1000
        currency = _text(series, "currency_Unit.name") if "price" in name else ""
        product = "".join(_text(x, ".") for x in series if x.tag.endswith("marketProductType"))
        yield Curve(name, start, seconds, values, currency, product)


def _reading(root: Element, series: Element, point: dict[str, str]) -> tuple[list[str], str]:
    """Return the names of what a point measures, and its value."""
    if "price.amount" in point:
        sequence = series.findtext("classificationSequence_AttributeInstanceComponent.position")
        name = "price" if (sequence or "1").strip() == "1" else f"price_sequence_{sequence}"
        is_intraday = _text(series, "contract_MarketAgreement.type") == "A07"
        return [f"intraday_{name}" if is_intraday else name], point["price.amount"]
    if "imbalance_Price.amount" in point:
        category = point.get("imbalance_Price.category")
        names = _CATEGORIES.get(category, []) if category else ["price_surplus", "price_shortage"]
        return names, point["imbalance_Price.amount"]
    if root.tag.startswith("Balancing"):
        codes = (_text(root, "process.processType"), _text(series, "businessType"))
        name = next((_RESERVES[code] for code in codes if code in _RESERVES), "balancing")
        name += _DIRECTIONS.get(_text(series, "flowDirection.direction"), "")
        if "activation_Price.amount" in point:
            return [f"{name}_price"], point["activation_Price.amount"]
        # In aggregated bids the quantity is what was offered, not what was activated.
        has_bids = "secondaryQuantity" in point or _text(root, "type") == "A24"
        has_bids = has_bids or series.find("Period/Point/secondaryQuantity") is not None
        return [name], point.get("secondaryQuantity" if has_bids else "quantity", "")
    name = "load" if root.tag.startswith("GL") else "exchange"
    if plant := _text(series, "MktPSRType/psrType"):
        name = _PLANTS.get(plant, plant)
        name += "" if series.find("outBiddingZone_Domain.mRID") is None else "_consumption"
    return [name], point.get("quantity", "")


def combine(curves: list[Curve], place: str, exchange_rate: float | None = None) -> Intervals:
    """Join the curves of one quantity into one series, in EUR if it is a price."""
    currencies = {curve.currency for curve in curves if curve.currency}
    rate = euro_rate(currencies, exchange_rate, place) if "price" in curves[0].name else 1.0
    products = {
        product: _one_resolution([c for c in curves if c.product == product], place)
        for product in sorted({curve.product for curve in curves})
    }
    data = side_by_side(products, place)
    total = data.frame.sum(axis=1, min_count=1) * rate
    return replace(data, frame=total.to_frame(curves[0].name))


def _one_resolution(curves: list[Curve], place: str) -> Intervals:
    """Where resolutions overlap, take the market's own for prices, and else the finest."""
    starts = np.concatenate([curve.starts for curve in curves])
    values = np.concatenate([curve.values for curve in curves])
    seconds = np.concatenate([np.full(len(curve.values), curve.seconds) for curve in curves])
    ends = starts + seconds * _SECOND
    is_auction = (starts < QUARTER_HOUR_PRICES_FROM) & (seconds == 3600)
    ranks = np.where(is_auction & (curves[0].name == "price"), 0, seconds)
    kept = np.array([], dtype=int)
    for rank in np.unique(ranks):
        rows = np.flatnonzero((ranks == rank) & ~np.isnan(values))
        if len(kept):
            following = np.searchsorted(ends[kept], starts[rows], side="right")
            next_starts = np.append(starts[kept], np.datetime64("9999").astype(TIME))
            rows = rows[next_starts[following] >= ends[rows]]
        rows = rows[np.argsort(starts[rows], kind="stable")]
        earlier, later = rows[:-1], rows[1:]
        repeats = (starts[earlier] == starts[later]) & (values[earlier] == values[later])
        if (clashes := (ends[earlier] > starts[later]) & ~repeats).any():
            first, second = earlier[clashes][0], later[clashes][0]
            raise InputError(
                f"{place}: conflicting duplicates give {values[first]:g} and {values[second]:g} "
                f"for {utc(starts[second])}"
            )
        kept = np.concatenate([kept, rows[:1], later[~repeats]])
        kept = kept[np.argsort(starts[kept])]
    return Intervals(pd.DataFrame(values[kept], time_index(starts[kept])), ends[kept], place)
