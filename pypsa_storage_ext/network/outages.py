"""The branches that may fail, and where their flows then go (line outage distribution factors)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.grid import PASSIVE, Grid

ALL = "all"
SECURED = "storage_branch_outages"
"""The key of ``n.meta`` that keeps the outages of the last solve, also in copies and files."""
Branch = tuple[str, str]
"""A component and a name."""

_NOISE = 1e-9


class Contingencies(NamedTuple):
    """The outages of one investment period.

    Attributes
    ----------
    branches
        The Lines and Transformers that are in service.
    failing
        The positions of those that may fail.
    factors
        By branch and outage, the share of the failed branch's flow that the branch takes over.
    bridges
        The branches left out of ``"all"``, since the grid falls apart without them.
    """

    branches: list[Branch]
    failing: Array
    factors: Array
    bridges: list[Branch]


def contingencies(n: pypsa.Network, outages: Any) -> list[Contingencies]:
    """Return them by investment period, for ``"all"`` or for names or (component, name) pairs."""
    n.calculate_dependent_values()
    grid = Grid(n, [], [])
    known = [(c, name) for c, name in grid.branches[["component", "name"]].to_numpy()]
    if not grid.branches["passive"].any():
        raise InputError("branch_outages: the network has no Line or Transformer in service")
    wanted = None if isinstance(outages, str) and outages == ALL else _named(n, outages, known)
    active = pd.concat({c: internals.active(n, c) for c in PASSIVE})
    in_service = active.reindex(pd.MultiIndex.from_tuples(known), fill_value=False)
    return [_in_period(grid, known, each, wanted) for each in in_service.to_numpy(bool).T]


def note_outages(n: pypsa.Network, outages: Any) -> None:
    """Keep in `n` what its solve was secured against, or that it was not."""
    n.meta.pop(SECURED, None)
    if outages is not None:
        named = [list(map(str, x)) if isinstance(x, tuple | list) else str(x) for x in outages]
        n.meta[SECURED] = outages if isinstance(outages, str) else named


def _named(n: pypsa.Network, outages: Any, known: list[Branch]) -> set[Branch]:
    passive, found = [each for each in known if each[0] in PASSIVE], set()
    if isinstance(outages, str):
        outages = [outages]
    if not pd.api.types.is_list_like(outages) or not len(outages := list(outages)):
        raise InputError(f"branch_outages must be {ALL!r} or a list of branches, not {outages!r}")
    for each in outages:
        is_pair = isinstance(each, tuple | list) and len(each) == 2
        kinds, name = ([each[0]], str(each[1])) if is_pair else ([*PASSIVE, "Link"], str(each))
        matches = [(kind, name) for kind in kinds if (kind, name) in passive]
        if len(matches) > 1:
            raise InputError(
                f"branch_outages: a Line and a Transformer are named {name!r}; "
                f"write ['Line', {name!r}] or ['Transformer', {name!r}]"
            )
        if not matches:
            raise InputError(f"branch_outages: {_why_not(n, kinds, name, passive)}")
        found.add(matches[0])
    return found


def _why_not(n: pypsa.Network, kinds: list[str], name: str, passive: list[Branch]) -> str:
    if any(kind in kinds and name in internals.static(n, kind).index for kind in PASSIVE):
        return f"{name!r} is not active"
    if "Link" in kinds and name in internals.static(n, "Link").index:
        return f"{name!r} is a Link, and only Lines and Transformers can be secured against"
    return unknown("branch", name, [ALL, *(each for _, each in passive)])


def _in_period(
    grid: Grid, known: list[Branch], lines: Array, wanted: set[Branch] | None
) -> Contingencies:
    branches = [each for each, used in zip(known, lines, strict=True) if used]
    failing = np.flatnonzero([wanted is None or each in wanted for each in branches])
    ends, columns = grid.branches[lines].iloc[failing], np.arange(len(failing))
    injections = np.zeros((len(grid.buses), len(failing)))
    injections[ends["bus0"], columns] += 1
    injections[ends["bus1"], columns] -= 1
    shifts = grid.shift_factors(lines, injections)
    elsewhere = 1 - shifts[failing, columns]
    splits = elsewhere < _NOISE
    bridges = [branches[each] for each in failing[splits]]
    if wanted is not None and bridges:
        kind, name = bridges[0]
        raise InputError(
            f"branch_outages: the outage of the {kind} {name!r} splits the grid, so no branch can "
            "take over its flow; leave it out, or give each of its circuits a branch of its own"
        )
    factors = shifts[:, ~splits] / elsewhere[~splits]
    factors[failing[~splits], np.arange(factors.shape[1])] = 0  # It has no flow, and no limit.
    return Contingencies(branches, failing[~splits], factors * (abs(factors) > _NOISE), bridges)
