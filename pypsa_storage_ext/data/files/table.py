"""From a table's text to intervals with values in EUR/MWh and MW."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_storage_ext.data import imbalance
from pypsa_storage_ext.data.files.columns import (
    NAME_ONE,
    choose,
    containing,
    listed,
    role,
    same_name,
    words,
)
from pypsa_storage_ext.data.files.grid import Grid
from pypsa_storage_ext.data.files.layout import find_layout
from pypsa_storage_ext.data.files.numerals import decimal_marks, is_number, parse_numbers
from pypsa_storage_ext.data.files.timeline import Timeline
from pypsa_storage_ext.data.intervals import HOUR, Intervals, infer_ends, time_index, utc
from pypsa_storage_ext.data.options import FileOptions, Kind
from pypsa_storage_ext.data.units import Unit, conversion, find_unit
from pypsa_storage_ext.errors import InputError

_COUNTERS = re.compile(r"index|id|nr|row|unnamed 0|year|month|week|weekday|day|hour|minute")
_AREAS = re.compile(r"(price ?|bidding ?|map ?)?(area|zone|country|mapcode)( ?(name|code))?")
_UNIT_COLUMNS = re.compile(r"currency|valuta|währung|\bunits?\b|einheit|eenheid")
_MOST_LABELS = 500


class Table:
    """A file's table, with its columns told apart into times, numbers and labels."""

    def __init__(self, grid: Grid, options: FileOptions, assumed_zone: str | None) -> None:
        self.grid, self.options, self.assumed_zone = grid, options, assumed_zone
        if grid.cells.empty or not grid.cells.columns.is_unique:
            raise InputError(f"{grid.place}: has no rows, or two columns of one name")
        self.samples = {name: grid.sample(name) for name in grid.cells}
        self.layout = find_layout(grid, self.samples, options)
        others = {k: v for k, v in self.samples.items() if k not in self.layout.columns}
        self.empty = [name for name, sample in others.items() if not sample]
        self.labels = [k for k, v in others.items() if 2 * sum(map(is_number, v)) < len(v)]
        self.filled = [name for name in others if name not in {*self.empty, *self.labels}]

    def series(self, purpose: str, kind: Kind | None) -> Intervals:
        """Read the column that the options name, or else the one that suits `purpose`."""
        wanted = self._select_rows()
        self._require_values()
        filled = self.filled
        if wanted is None:
            filled = [name for name in filled if not self._is_counter(name)] or filled
            if (found := imbalance.find_columns(filled)) and len(found) > 1 and "state" in found:
                wanted = found.get("state" if kind == "state" else purpose)
                if wanted is None:
                    raise InputError(
                        f"{self.grid.place}: holds imbalance data in several columns: "
                        f"{listed(found.values())}; {NAME_ONE}"
                    )
        # A column that is asked for by name is read even if it is mostly text, to say where.
        asked = same_name(wanted or purpose, self.labels)
        column = choose(
            filled + asked, self.empty, wanted=wanted, purpose=purpose, place=self.grid.place
        )
        if column in self.empty:
            raise InputError(f"{self.grid.place}: column {column!r} {self._no_values([column])}")
        is_state = imbalance.find_columns([column]).keys() == {"state"}
        return self._read({column: column}, {column: "state" if is_state else kind})

    def imbalance(self) -> Intervals:
        """Read the regulation state and the four prices."""
        if wanted := self._select_rows():
            raise InputError(f"{self.grid.place}: imbalance data are read whole, not {wanted!r}")
        found = imbalance.find_columns(self.filled + self.empty + self.labels)
        imbalance.require_columns(found, self.grid.place)
        self._require_values()
        return self._read(found, {name: "state" if name == "state" else "price" for name in found})

    def numbers(self) -> Intervals:
        """Read every column of numbers."""
        self._select_rows()
        self._require_values()
        names = [name for name in self.filled if not self._is_counter(name)] or self.filled
        return self._read({name: name for name in names}, dict.fromkeys(names))

    def _is_counter(self, name: str) -> bool:
        if name == "column 1":  # as pandas writes its index
            return self.grid.cells[name].iloc[:3].tolist() in (["0", "1", "2"], ["1", "2", "3"])
        return bool(_COUNTERS.fullmatch(words(name)))

    def _require_values(self) -> None:
        if not self.filled and self.empty:
            raise InputError(f"{self.grid.place}: {self._no_values(self.empty)}")
        if not self.filled:
            shown = "".join(
                f"; {name!r} holds {self.samples[name][0]!r:.40}" for name in self.labels[:3]
            )
            raise InputError(f"{self.grid.place}: has no column of numbers beside the time{shown}")

    def _no_values(self, columns: list[str]) -> str:
        marks = sorted({mark for name in columns for mark in self.grid.cells[name].unique()} - {""})
        if not marks:
            return "holds no values"
        return f"holds no values, only {listed(marks)}: not yet published, or not expected there"

    def _select_rows(self) -> str | None:
        """Keep the rows of the zone or other label that `column` names; return what is left."""
        wanted = self.options.column
        if wanted is not None and not same_name(wanted, self.samples):
            terms = [term.strip() for term in wanted.split(",")]
            rest = [] if self._keep(wanted) else [term for term in terms if not self._keep(term)]
            wanted = wanted if rest == terms else ",".join(rest) or None
        for name in reversed(self.labels):
            areas = sorted(set(self.grid.cells[name].unique()) - {""})
            if _AREAS.fullmatch(words(name)) and len(set(map(words, areas))) > 1:
                problem = f"has no zone or column {wanted!r}; it " if wanted else ""
                if wanted and containing(wanted, self.samples):
                    problem = ""
                raise InputError(
                    f"{self.grid.place}: {problem}holds several zones: {listed(areas)}; "
                    "name one, as FILE#ZONE or FILE#ZONE,COLUMN or with the option column"
                )
        return wanted

    def _keep(self, label: str) -> bool:
        searches = [same_name] if containing(label, self.samples) else [same_name, containing]
        for search in searches:
            for name in self.labels:
                cells = self.grid.cells[name]
                found = search(label, cells.unique()[:_MOST_LABELS].tolist())
                if len(found) == 1:
                    self.grid = replace(self.grid, cells=self.grid.cells[cells == found[0]])
                    return True
        return False

    def _read(self, columns: dict[str, str], kinds: dict[str, Kind | None]) -> Intervals:
        marks = decimal_marks([cell for name in self.filled for cell in self.samples[name]])
        values, energies = {}, []
        for name, column in columns.items():
            likely = min(marks) if len(marks) == 1 else None
            if not marks and self.grid.has_points and "," not in "".join(self.samples[column]):
                likely = "."
            numbers, typed = parse_numbers(
                self.grid.cells[column],
                self.grid.where,
                decimal=self.options.decimal,
                likely_decimal=likely,
            )
            factor, is_energy = self._conversion(column, kinds[name], typed)
            # Rounding undoes binary noise, so 0.02512 EUR/kWh is exactly 25.12 EUR/MWh.
            values[name] = numbers if factor == 1 else np.round(numbers * factor, 10)
            energies += [name] * is_energy
        data = self._in_time(pd.DataFrame(values))
        for name in energies:
            data.frame[name] /= (data.ends - data.starts) / HOUR
        return data

    def _conversion(self, column: str, kind: Kind | None, typed: set[Unit]) -> tuple[float, bool]:
        if kind == "state":
            return 1.0, False
        place = f"{self.grid.place}, column {column!r}"
        named = find_unit(column)
        is_price = kind == "price" or role(column) == "price"
        units = list(typed)
        if is_price or named.mega is None:
            for name in filter(lambda name: _UNIT_COLUMNS.search(words(name)), self.labels):
                for text in self.grid.cells[name].unique()[:_MOST_LABELS]:
                    unit = find_unit(text[:60])
                    is_code = unit == Unit() and re.fullmatch("[A-Z]{3}", text)
                    units.append(Unit(text) if is_code and "currency" in words(name) else unit)
            units = [u for u in units if is_price or role(column) is None or not u.is_money]
        if self.options.unit is not None:
            units = [Unit(unit.currency) for unit in units] + [find_unit(self.options.unit)]
        else:
            units.append(named)
            if is_price and role(column) != "price" and named.mega and not named.energy:
                raise InputError(f"{place}: holds a power, but a price is needed")
            titled = [find_unit(line) for line in self.grid.title.splitlines()]
            titled = [unit for unit in titled if unit.is_money]
            if not any(unit.mega for unit in units) and (is_price or role(column) is None):
                has_currency = any(unit.is_money for unit in units)
                units += [unit for unit in titled if unit.mega or not has_currency]
        rate = self.options.exchange_rate
        return conversion(units, is_price=is_price, exchange_rate=rate, place=place)

    def _in_time(self, frame: pd.DataFrame) -> Intervals:
        """Put the rows in order of time, each time once."""
        has_value = frame.notna().any(axis=1).to_numpy()
        timeline = Timeline(self.grid, self.layout, self.options, self.assumed_zone)
        times, lengths = timeline.read(has_value)
        rows = np.lexsort((~has_value, times))
        rows = rows[~np.isnat(times[rows])]
        if not has_value.any():
            raise InputError(f"{self.grid.place}: holds no values")
        values = frame.to_numpy()[rows]
        repeats = np.append(False, np.diff(times[rows]) == 0 * HOUR)
        before = np.roll(values, 1, axis=0)
        differs = ((values != before) & ~(np.isnan(values) & np.isnan(before))).any(axis=1)
        if (clashes := repeats & differs & has_value[rows]).any():
            at = int(clashes.argmax())
            column = int(np.nan_to_num(abs(values[at] - before[at]), nan=1e-99).argmax())
            pair = f"{before[at, column]:.10g} and {values[at, column]:.10g}"
            raise self._clash(rows[at - 1 : at + 1], f"give {pair} for {utc(times[rows[at]])}")
        rows = rows[~repeats]
        starts = times[rows]
        ends = infer_ends(starts) if lengths is None else starts + lengths[rows]
        stamp = self.options.stamp or ("end" if self.layout.marks_end else "start")
        if stamp == "end" and not (self.layout.end or self.layout.period):
            starts, ends = starts - (ends - starts), starts
            starts[1:] = np.maximum(starts[1:], ends[:-1])
        if (overlaps := ends[:-1] > starts[1:]).any():
            at = int(overlaps.argmax())
            raise self._clash(rows[at : at + 2], f"overlap at {utc(starts[at + 1])}")
        return Intervals(frame.iloc[rows].set_axis(time_index(starts)), ends, self.grid.place)

    def _clash(self, rows: np.ndarray, problem: str) -> InputError:
        pair = self.grid.cells.iloc[np.sort(rows)]
        lines = f"{self.grid.row_name}s {pair.index[0]} and {pair.index[1]}"
        advice = "these duplicates conflict; remove one, or check the option timezone"
        for name in self.labels:
            if pair[name].nunique() > 1:
                advice = f"choose the rows by {name!r}, such as FILE#{pair[name].iloc[0]:.40}"
        return InputError(f"{self.grid.place}: {lines} {problem}; {advice}")
