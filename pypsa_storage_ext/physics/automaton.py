"""The rules of commitment, as one automaton for the programme, the rows and the replay."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array, Mode, Switching
from pypsa_storage_ext.errors import InputError, unknown

IDLE = -1
"""The mode number of standing still."""

IDLE_NAME = "idle"

SIDES = (-1, 1)
"""The signs of charging and of discharging, in the order of `Phase.waits`."""


class Phase(NamedTuple):
    """The `mode` that ran last, and the hours until each direction may start or stop again."""

    mode: int = IDLE
    waits: tuple[float, ...] = (0.0, 0.0)


class Automaton:
    """Says which mode may run next.

    Attributes
    ----------
    follows
        By the last mode and the next, whether that order is allowed; `IDLE` comes last.
    min_up, min_down
        As in `Switching`.
    """

    def __init__(self, modes: Sequence[Mode], direction: Array, switching: Switching) -> None:
        self.min_up, self.min_down = float(switching.min_up), float(switching.min_down)
        if not (0 <= self.min_up < math.inf and 0 <= self.min_down < math.inf):
            raise InputError(
                "switching: min_up and min_down must be finite hours, and not negative"
            )
        names = [*(mode.name for mode in modes), IDLE_NAME]
        self._direction = direction.tolist()
        self.follows = np.ones((len(names), len(names)), bool)
        for number, mode in enumerate(modes):
            for name in (name for name in mode.after if name not in names):
                raise InputError(f"mode {mode.name!r}: after: {unknown('mode', name, names)}")
            if mode.after:
                self.follows[:, number] = np.isin(names, [mode.name, *mode.after])

    @property
    def orders_modes(self) -> bool:
        """Whether some mode may only follow others."""
        return not self.follows.all()

    @property
    def binds(self) -> bool:
        """Whether there is any rule."""
        return bool(self.min_up or self.min_down or self.orders_modes)

    def known(self, phase: Phase) -> Phase:
        """Return a phase from an earlier solve, whose plant may have had more modes."""
        return phase._replace(mode=min(phase.mode, len(self.follows) - 2))

    def allows(self, phase: Phase, mode: int) -> bool:
        """Tell whether `mode` may run next."""
        last, then = self._direction[phase.mode], self._direction[mode]
        waits = zip(SIDES, phase.waits, strict=True)
        too_soon = any(wait and (last == side) != (then == side) for side, wait in waits)
        return bool(self.follows[phase.mode, mode]) and not too_soon

    def after(self, phase: Phase, mode: int, hours: float) -> Phase:
        """Return the phase after `hours` in `mode`, whether that is allowed or not."""
        last, then, waits = self._direction[phase.mode], self._direction[mode], []
        for side, wait in zip(SIDES, phase.waits, strict=True):
            anew = self.min_up if then == side else self.min_down
            left = (wait if (last == side) == (then == side) else anew) - hours
            waits.append(round(left, 9) if left > 1e-6 else 0.0)
        return Phase(mode, tuple(waits))

    def walk(self, phase: Phase, modes: Array, hours: Array) -> tuple[Phase, Array]:
        """Return the phase after these steps, and in which of them a rule is broken."""
        broken = np.zeros(len(modes), bool)
        if not self.binds:
            return Phase(int(modes[-1])), broken
        for t, (mode, span) in enumerate(zip(modes.tolist(), hours.tolist(), strict=True)):
            broken[t], phase = not self.allows(phase, mode), self.after(phase, mode, span)
        return phase, broken

    def unreachable(self) -> list[int]:
        """Return the modes that no order of modes leads to from rest."""
        reached = self.follows[IDLE]
        for _ in self.follows:
            reached = self.follows[reached].any(axis=0)
        return np.flatnonzero(~reached).tolist()
