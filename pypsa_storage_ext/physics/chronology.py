"""Which step comes before which, and what holds at the ends of periods, windows and cycles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array, State
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.physics.automaton import Phase
from pypsa_storage_ext.physics.end_values import Outlook


@dataclass
class Start:
    """Where a device stands when one of its spans begins, for each scenario.

    `others` holds the values of the state beside the level, if they are carried over from
    an earlier solve, and `phases` has its commitment; without them, it has long been at rest.
    """

    span: slice
    level: Array
    others: State = field(default_factory=dict)
    phases: Sequence[Phase] = ()
    origin: Array | None = None
    """Where a cyclic plant began, if that was in an earlier solve; it must end there or above."""
    earlier: dict[str, Array] | None = None
    earlier_hours: Array | None = None
    """A scheme's plan in the steps before, by scenario, and their lengths."""

    def phase(self, scenario: int) -> Phase:
        """Return the commitment in one scenario."""
        return self.phases[scenario] if self.phases else Phase()


class Ahead(NamedTuple):
    """What a coarse solve of a whole rolling run tells one of its windows about a device.

    `start` is the MWh by scenario at which a cycle begins, for the first window.
    """

    outlook: Outlook
    start: Array | None


class Level(NamedTuple):
    """A `share` of the store's capacity, which may still be chosen, plus `mwh` by scenario."""

    share: float = 0.0
    mwh: Any = 0.0

    def at(self, capacity: float, scenario: int | None = None) -> Any:
        """Return the MWh in a store of this `capacity`, in one `scenario` or else in all."""
        mwh = self.mwh if scenario is None or not np.ndim(self.mwh) else self.mwh[scenario]
        return self.share * capacity + mwh


class Ends(NamedTuple):
    """The level at the `start` of a span, and the least at its end, if any.

    A closed cycle has neither: it starts where it likes, and ends there.
    """

    start: Level | None
    final: Level | None

    @property
    def closed(self) -> bool:
        """Whether the span is a closed cycle."""
        return self.start is None


@dataclass(frozen=True)
class Chronology:
    """The runs of consecutive steps in which a device's level carries over.

    Attributes
    ----------
    spans
        The investment periods or, of a rolling run, the window; each starts afresh.
    carried
        Where an earlier solve left the device just before the first span, if one did.
    initial
        MWh at each span's start, by scenario, if the tables overrule the plant's ``level_initial``.
    most_final
        The share of the capacity at which a final level is capped: the top of the plant's band,
        where it starts above that.
    goes_on
        Whether a later window will go on from the last step.
    outlook
        The value of what is left to that window, which stands in for the final level.
    """

    spans: Sequence[slice]
    carried: Start | None = None
    initial: Array | None = None
    most_final: float = 1.0
    goes_on: bool = False
    outlook: Outlook = ()

    def before(self, values: Array, first: Any, axis: int = 1) -> Array:
        """Return `values` as they were a step earlier, and `first` in each span's first step."""
        return np.where(self._marked(values, axis, "start"), first, np.roll(values, 1, axis))

    def after(self, values: Array, last: Any, axis: int = 1) -> Array:
        """Return `values` as they are a step later, and `last` in each span's last step."""
        return np.where(self._marked(values, axis, "stop"), last, np.roll(values, -1, axis))

    def around(self, values: Array) -> Array:
        """Return `values` as they were a step earlier, where each span follows on its own end."""
        first = np.zeros_like(values)
        for span in self.spans:
            first[:, span.start] = values[:, span.stop - 1]
        return self.before(values, first)

    def _marked(self, values: Array, axis: int, end: str) -> Array:
        steps = [span.start if end == "start" else span.stop - 1 for span in self.spans]
        marked = np.isin(np.arange(values.shape[axis]), steps)
        return marked.reshape(-1, *[1] * (values.ndim - axis - 1))

    def covers(self, steps: int) -> Array:
        """Tell which of so many steps lie in a span."""
        return np.isin(np.arange(steps), [t for span in self.spans for t in range(steps)[span]])

    def within(self, ceiling: Array, plant: Plant, capacity: float) -> Chronology:
        """Cap the final level at the last `ceiling` in MWh, if it only repeats a higher start."""
        top = float(np.min(ceiling[:, self.spans[-1].stop - 1])) / capacity if capacity else 1.0
        as_started = plant.level_final == plant.level_initial > top
        return replace(self, most_final=top) if as_started else self

    def phase_before(self, scenario: int) -> Phase:
        """Return the commitment just before the first step."""
        return self.carried.phase(scenario) if self.carried else Phase()

    def ends(self, plant: Plant, span: slice) -> Ends:
        """Return the rules at the ends of one span.

        A cyclic plant that goes on from an earlier window must get back to where it first began.
        """
        carried = self.carried if self.carried and self.carried.span == span else None
        known = carried.level if carried else self.initial
        if self.outlook and "" in self.outlook[0]:
            start = Level(plant.level_initial) if known is None else Level(mwh=known)
            capacity = plant.capacity() * plant.energy_per_level()
            return Ends(start, Level(mwh=np.array([x[""].floor for x in self.outlook]) * capacity))
        if plant.cyclic and carried:
            origin = carried.level if carried.origin is None else carried.origin
            return Ends(Level(mwh=known), Level(mwh=origin))
        if plant.cyclic:
            return Ends(None, None)
        start = Level(plant.level_initial) if known is None else Level(mwh=known)
        share = plant.level_final
        return Ends(start, None if share is None else Level(min(share, self.most_final)))
