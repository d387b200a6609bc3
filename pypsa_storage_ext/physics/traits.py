"""What kind of plant a set of curves describes; the solve chooses its methods by this."""

from __future__ import annotations

from typing import NamedTuple


class Traits(NamedTuple):
    """The properties of a plant's physics that do not change with its linear sizes.

    Attributes
    ----------
    unbroken
        Every power from full charge to full discharge can be held.
    straight
        Within each mode, the store's rate and the cost are linear in the power.
    level_matters
        The machines' curves change with the level, as under a moving head, or the schedule moves
        a further state.
    drifts
        The level moves while the plant stands still.
    linearised
        Linear rows hold only near the levels for which they were drawn.
    switches
        Starts or stops cost money, or have rules.
    other_costs
        Some of the running cost is not in proportion to the power.
    """

    unbroken: bool
    straight: bool
    level_matters: bool
    drifts: bool
    linearised: bool
    switches: bool
    other_costs: bool

    @property
    def nonconvex(self) -> bool:
        """Whether a mix of operating points is hardly ever one that the plant can hold."""
        return self.linearised or self.switches or not self.unbroken

    @property
    def linear(self) -> bool:
        """Whether the relaxation can only err by charging and discharging at once."""
        return self.straight and not self.nonconvex
