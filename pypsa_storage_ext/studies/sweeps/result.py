"""What a sweep returns."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING, Any

from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.studies.sweeps import findings
from pypsa_storage_ext.studies.sweeps.figures import draw
from pypsa_storage_ext.studies.sweeps.table import SweepTable

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

SWEEP_FORMAT = 1


class Sweep(SweepTable):
    """A case at every combination of some values.

    Attributes
    ----------
    keys
        The dotted keys that were varied.
    points
        Each with its ``values``, and its ``summary`` or its ``error``; the last key runs fastest.
    reused
        How many of them were stored by an earlier run.
    together
        The groups of keys that moved together.
    """

    @property
    def summary(self) -> dict[str, Any]:
        """All points, as saved in ``summary.json``."""
        return {
            "format": SWEEP_FORMAT,
            "synthetic_data": self.synthetic,
            "keys": self.keys,
            "together": self.together,
            "reused": self.reused,
            "failed": len(self.failed),
            "caveats": self.caveats,
            "points": [vars(point) for point in self.points],
        }

    @property
    def caveats(self) -> list[str]:
        """What the runs rest on, each with the points for which it holds."""
        return findings.caveats(self)

    @property
    def finding(self) -> str:
        """The range of the study's own answer, and how the sweep went."""
        count, failed = len(self.points), len(self.failed)
        tally = (
            f"{count:,} point{'s' * (count != 1)} over {' and '.join(self.keys)}: "
            f"{count - failed - self.reused:,} computed, {self.reused:,} reused, {failed:,} failed."
        )
        return " ".join([*findings.lead(self), tally])

    @property
    def answer(self) -> str:
        """The `finding`, followed by the `caveats`."""
        return " ".join([self.finding, *self.caveats])

    def plot(self, column: str) -> Figure:
        """Draw one column of `table`: a heat map over the first two keys, or a line over one."""
        numbers = findings.figures(self)
        if column not in numbers:
            raise InputError(unknown("column of numbers", column, numbers.columns))
        return draw(self, column)

    def __repr__(self) -> str:
        return f"<Sweep: {self.answer}>"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.answer)}</p>{self.table.to_html(max_rows=20, max_cols=16)}"
