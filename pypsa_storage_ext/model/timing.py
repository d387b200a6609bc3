"""The rows for a plant's rules of commitment, which are exact where its steps are whole.

``running`` is the sum of the shares in one direction, and ``machines`` is their most. The rows for
the least times are those of Rajan and Takriti (2005), as in PyPSA's committable components.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.rows import Sheet, Term, values_at
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.design import DIRECTIONS

_INSTANT = 1e-6
"""Hours."""


def timed(model: DeviceModel) -> Array:
    """Tell where starts and stops are counted: by step, and then by direction and event."""
    curves, automaton = model.curves, model.curves.automaton
    exists = np.isin(list(DIRECTIONS.values()), curves.direction)
    wanted = np.outer(exists, [automaton.min_up > 0, automaton.min_down > 0])
    return np.asarray(model.free[..., None] & wanted.ravel())


def write(rows: Sheet, model: DeviceModel) -> None:
    """Add the rows for the least times and for the order of the modes."""
    automaton = model.curves.automaton
    for index, role in enumerate(DIRECTIONS):
        for event, least in enumerate((automaton.min_up, automaton.min_down)):
            if ((changes := model.labels.changes[..., 2 * index + event]) >= 0).any():
                _write_least_time(rows, model, role, changes, least, stops=bool(event))
    for mode in np.flatnonzero(~automaton.follows.all(axis=0)).tolist():
        _write_order(rows, model, mode)


def worth_of_mode(model: DeviceModel, dual: Array, mode: int) -> Array:
    """Return what the duals of these rows make of one share of a mode, by scenario and step."""
    worth = np.zeros(model.horizon.shape)
    for block, now, later in model.timing:
        price = values_at(dual, block.labels)
        worth += now[mode] * price + later[mode] * model.chronology.after(price, 0)
    return worth


def _machines(model: DeviceModel, role: str, factor: Any) -> tuple[Term, Any]:
    """Return `factor` times the machines of one direction, as a term and a constant."""
    machines = model.machines(role)
    return (factor, machines.label), factor * machines.fixed


def _write_least_time(
    rows: Sheet, model: DeviceModel, role: str, changes: Array, least: float, *, stops: bool
) -> None:
    """Keep what has started running, or what has stopped at rest, for `least` hours.

    starts[t] >= running[t] - running[t - 1],   sum of the recent starts <= running[t]
    stops[t] >= running[t - 1] - running[t],    sum of the recent stops <= machines - running[t]

    A start or a stop in an earlier window counts as recent until its wait has run out.
    """
    sign, rise, chronology = DIRECTIONS[role], -1 if stops else 1, model.chronology
    share, where = model.labels.share, changes >= 0
    modes = 1.0 * (model.curves.direction == sign)
    own = modes[model.setting.breakpoints.mode]
    ran = model.curves.direction[model.mode_before] == sign
    earlier = (rise * chronology.before(own, 0), chronology.before(share, -1))
    term, constant = _machines(model, role, rise * 1.0 * ran)
    block = rows.add(
        "changes", where, [(1, changes), (-rise * own, share), earlier, term], ">=", -constant
    )
    model.timing.append((block, -rise * modes, rise * modes))

    ends = model.horizon.hours.cumsum()
    begins, steps = ends - model.horizon.hours, np.arange(len(ends))
    first = np.searchsorted(begins, begins - least + _INSTANT)
    for span in model.spans:
        first[span] = np.maximum(first[span], span.start)
    recent = steps[:, None] - np.arange((steps - first).max() + 1)
    labels = np.where(recent >= first[:, None], changes[:, np.maximum(recent, 0)], -1)
    waits = np.array([[chronology.phase_before(s).waits[sign > 0]] for s in range(len(share))])
    waits = waits * (ran[:, :1] != stops)
    waiting = (begins < waits - _INSTANT) & (steps < model.spans[0].stop)
    term, constant = _machines(model, role, 1.0 * waiting - stops)
    block = rows.add(
        "least_time", where, [(1, labels), (-rise * own, share), term], "<=", -constant
    )
    model.timing.append((block, -rise * modes, 0 * modes))
    if chronology.goes_on and not stops:
        owed = np.where(steps >= first[-1], np.maximum(begins + least - ends[-1], 0), 0)
        _write_room(rows, model, role, (owed, changes), np.maximum(waits[:, 0] - ends[-1], 0))


def _write_room(rows: Sheet, model: DeviceModel, role: str, owed: Term, carried: Array) -> None:
    """End a window with room for the hours that its last start still has to run.

    low + hours owed * least rate <= last level, or likewise below the highest level
    """
    curves, sign = model.curves, DIRECTIONS[role]
    rate = curves.least_rate(sign) / model.machines(role).unit
    if not rate or model.exchanges:
        return
    limit, bound = model.capacity_term(
        sign * (curves.low if sign > 0 else curves.high) / curves.scale
    )
    term, constant = _machines(model, role, rate * carried)
    last = model.labels.native["level"][:, -1]
    terms = [(rate * owed[0], owed[1]), term, limit, (-sign, last)]
    rows.add("room_to_run", model.free[:, -1], terms, "<=", -constant - bound)


def _write_order(rows: Sheet, model: DeviceModel, mode: int) -> None:
    """Let a mode run only after those that it may follow.

    share[mode, t] <= sum of share[t - 1] over those, or if rest is among them,
    share[mode, t] <= machines - sum of share[t - 1] over the others
    """
    curves, chronology, modes = model.curves, model.chronology, model.setting.breakpoints.mode
    allowed, share = curves.automaton.follows[:, mode], model.labels.share
    role, other = list(DIRECTIONS)[:: -int(curves.direction[mode])]
    # Where the two directions have machines of their own, the rows hold for any of their sizes.
    least, most = _ratio_of_machines(model, role, other)
    same = curves.direction == curves.direction[mode]
    if allowed[IDLE]:
        factors = ~allowed * np.where(same, 1.0, least)
    else:
        factors = -np.where(allowed, np.where(same, 1.0, most), 0.0)
    if not np.isfinite(factors).all():
        return
    opens = np.where(model.labels.start >= 0, allowed[model.mode_before], allowed[IDLE])
    term, constant = _machines(model, role, -1.0 * opens)
    earlier = (chronology.before(factors[modes], 0), chronology.before(share, -1))
    where = model.free & ((modes == mode) & (share >= 0)).any(axis=-1)
    block = rows.add(
        "order", where, [(1.0 * (modes == mode), share), earlier, term], "<=", -constant
    )
    model.timing.append((block, np.eye(len(factors))[mode], factors))


def _ratio_of_machines(model: DeviceModel, role: str, other: str) -> tuple[float, float]:
    """Return the least and the most machines of one direction for each of the `other`."""
    if model.shares_machines:
        return 1.0, 1.0
    (low, high), (others_low, others_high) = (
        model.setting.bounds[each.size] if each.size else (each.fixed, each.fixed)
        for each in map(model.machines, (role, other))
    )
    return low / others_high if others_high else 0.0, high / others_low if others_low else np.inf
