"""Where the level of a store that is not cyclic starts and ends, in each investment period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pypsa

from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.originals import LEVEL_RULES

LEVELS = {"Store": "e", "StorageUnit": "state_of_charge"}


class Stretch(NamedTuple):
    """An investment period in which a store runs, or the whole period if there are none.

    Attributes
    ----------
    last
        The position of its last snapshot.
    after
        That of the snapshot whose level it takes over; None if it starts at the initial level.
    """

    period: int | None
    years: float
    last: int
    after: int | None


def stretches(n: pypsa.Network, component: str) -> dict[str, list[Stretch]]:
    """Return them by name, for the active stores that are not cyclic."""
    table, (cyclic, initial) = internals.static(n, component), LEVEL_RULES[component]
    table = table[table["active"] & ~table[cyclic]]
    if not n.has_periods:
        return {name: [Stretch(None, 1.0, len(n.snapshots) - 1, None)] for name in table.index}
    periods, found = n.snapshots.get_level_values(0), {}
    ends = {each: int(np.flatnonzero(periods == each)[-1]) for each in n.periods}
    for name, row in table[~table[f"{cyclic}_per_period"]].iterrows():
        own: list[Stretch] = []
        for period, years in n.investment_period_weightings["years"].items():
            if 0 <= period - row["build_year"] < row["lifetime"]:
                goes_on = own and not row[f"{initial}_per_period"]
                own.append(Stretch(period, years, ends[period], own[-1].last if goes_on else None))
        if own:
            found[name] = own
    return found
