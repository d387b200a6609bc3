"""The rows that tie one device's native variables to its curves.

In the equations, ``j`` runs over the step's operating points and ``share[j]`` is how much of the
machines runs on each. ``before`` is the level at the step's start, and ``drawn`` the level for
which the curves were drawn. All rows hold in every scenario and step.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model import calls, timing
from pypsa_storage_ext.model.device import BUILT, DeviceModel
from pypsa_storage_ext.model.rows import Sheet, Term
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.network.booking import ledger_terms
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.design import DIRECTIONS, rated_roles, yearly_total
from pypsa_storage_ext.physics.end_values import worths
from pypsa_storage_ext.physics.operation import Dispatch
from pypsa_storage_ext.physics.points import Points
from pypsa_storage_ext.physics.ports import link_flows, port_role


def add_variables(sheet: Sheet, models: Sequence[DeviceModel], *, boxed: bool) -> None:
    """Give each device the variables that its setting needs."""
    # Never reached, so the duals stay clean; but with bounds to flip between, the dual simplex
    # needs less than half the iterations.
    most = [1.5 * max(map(each.most_shares, DIRECTIONS)) if boxed else np.inf for each in models]
    made = {
        "share": sheet.columns("share", [each.is_open for each in models], most),
        "idle": sheet.columns("idle", [each.may_rest() for each in models], most),
        "chord": sheet.columns(
            "chord", [each.setting.breakpoints.has_chord for each in models], 1, integer=True
        ),
        "count": sheet.columns("count", [_open_counts(each) for each in models], integer=True),
        "changes": sheet.columns("changes", [timing.timed(each) for each in models]),
        "drift": sheet.columns(
            "drift", [each.free & bool(each.setting.samples) for each in models]
        ),
        "both_ways": sheet.columns(
            "both_ways",
            [each.free & (each.calls.split if each.calls else False) for each in models],
        ),
    }
    for name, arrays in made.items():
        for model, labels in zip(models, arrays, strict=True):
            setattr(model.labels, name, labels)


def _open_counts(model: DeviceModel) -> Array:
    """Tell which sizes must be whole numbers, and are not fixed yet, in a mixed-integer form."""
    bounds = model.setting.bounds.items()
    unfixed = np.array([model.is_whole(name) and low < high for name, (low, high) in bounds])
    return np.asarray(unfixed & model.setting.breakpoints.whole.any())


def write(rows: Sheet, model: DeviceModel) -> None:
    """Add all rows but those for reserves and the level's limits."""
    _write_sizes(rows, model)
    if isinstance(model, SchemeModel):
        model.write(rows)
        return
    _write_end_value(rows, model)
    if model.setting.fixed:
        _write_schedule(rows, model, model.setting.fixed)
        return
    points = Points(*(np.nan_to_num(each) for each in model.points))
    committed = model.setting.breakpoints
    power_slope, rate_slope = head_slopes(
        model, np.where(committed.committed, committed.committed_mode, IDLE), committed.centre
    )
    _write_power(rows, model, points, power_slope)
    _write_flow(rows, model, points, rate_slope)
    _write_cost(rows, model, points)
    _write_ports(rows, model)
    _write_machines(rows, model)
    _write_ends(rows, model)
    calls.write(rows, model)
    timing.write(rows, model)
    if model.setting.breakpoints.whole.any():
        _write_chords(rows, model)


def _write_schedule(rows: Sheet, model: DeviceModel, dispatch: Dispatch) -> None:
    """Set each of the device's variables to its value in a schedule."""
    labels, device = model.labels, model.device
    values = {role: np.maximum(sign * dispatch.power, 0) for role, sign in DIRECTIONS.items()}
    on_links = sum(values[role] * device.booked_cost(sign) for role, sign in DIRECTIONS.items())
    for port, flow in dispatch.flows.items():
        values |= link_flows(model.device.plant, port, flow)
    values["level"] = dispatch.level
    booked = [(1, labels.native["ledger"]), (-1, labels.added)]
    rows.add("schedule", model.active, booked, "=", dispatch.cost - on_links)
    values["outflow"] = (dispatch.level_before - dispatch.level) / model.horizon.hours
    pairs = [(labels.native[role], values[role]) for role in values if role in labels.native]
    for own, each in (
        *pairs,
        (labels.spill, dispatch.spill),
        (labels.start, dispatch.level_before),
    ):
        rows.add("schedule", own >= 0, [(1, own)], "=", each)


def _drawn(model: DeviceModel) -> Array:
    return np.asarray(model.setting.state["level"] * model.curves.energy)


def head_slopes(model: DeviceModel, mode: Array, load: Array) -> tuple[Array, Array]:
    """Return the MW by which the power and the rate of these points rise for each MWh of level."""
    curves, state = model.curves, model.setting.state
    if not model.traits.level_matters:
        return np.zeros(model.horizon.shape), np.zeros(model.horizon.shape)
    step = curves.inward(_drawn(model))
    mode = np.where(model.is_open.any(axis=-1), mode, IDLE)
    here, there = (
        curves.mixed(each, model.horizon.hours, mode, load)
        for each in (state, curves.state(_drawn(model) + step, state))
    )
    power, rate, _ = np.nan_to_num(np.subtract(there, here)) / step
    return power, rate


def _write_power(rows: Sheet, model: DeviceModel, points: Points, slope: Array) -> None:
    """Set the MW of the charging and of the discharging Link.

    p = sum of share[j] * |power[j]|, over the points of its direction, + slope * (before - drawn)
        + what calls both draw and feed in
    """
    labels, breakpoints, direction = model.labels, model.setting.breakpoints, model.curves.direction
    for role, sign in DIRECTIONS.items():
        own_slope = np.where(direction[breakpoints.committed_mode] == sign, sign * slope, 0)
        terms = [
            (1, labels.native[role]),
            (-np.abs(points.power) * (direction[breakpoints.mode] == sign), labels.share),
            (-own_slope, model.level_before),
            (-1, labels.both_ways),
        ]
        model.blocks[role] = rows.add(role, model.free, terms, "=", -own_slope * _drawn(model))


def _write_flow(rows: Sheet, model: DeviceModel, points: Points, slope: Array) -> None:
    """Set the MW into the store, whose balance is PyPSA's.

    filling = sum of share[j] * rate[j] + slope * (before - drawn) + drift + residual
              - what calls lose

    For an added asset, filling = -p - inflow - transfers + spill. For a converted plant it is what
    its constant efficiencies and its standing loss give, less its further losses.

    The drift is what the store gains while it stands still: a tangent at the level drawn, whose
    constant part grows with the store's capacity. In an outer relaxation it is any that a
    sample has.
    """
    curves, labels, setting = model.curves, model.labels, model.setting
    level, hours = _drawn(model), model.horizon.hours
    step = curves.inward(level)
    drift = curves.drift(setting.state, hours)
    drift_slope = (curves.drift(curves.state(level + step, setting.state), hours) - drift) / step
    if setting.samples:
        drifts = curves.drift(model.point_state, hours[:, None])
        drift, drift_slope = drifts.min(axis=-1), 0 * drift_slope
        term, most = model.capacity_term(-np.ptp(drifts, axis=-1) / curves.scale)
        rows.add("drift", model.free, [(1, labels.drift), term], "<=", -most)
    by_capacity, constant = model.capacity_term((drift_slope * level - drift) / curves.scale)
    filling, inflow = model.filling()
    terms = [
        *filling,
        (-points.rate, labels.share),
        (-slope - drift_slope, model.level_before),
        by_capacity,
        (-1, labels.drift),
        *calls.lost(model),
    ]
    rhs = inflow + setting.residual - slope * level - constant - setting.turns.loss.constant
    model.blocks["flow"] = rows.add("flow", model.free, terms, "=", rhs)
    if model.given:
        rows.add("given", labels.spill >= 0, [(1, labels.spill)], "=", model.given[0])
        # A StorageUnit's set point is only for its net power.
        rows.add("given", model.active, [(1, labels.native["charge"])], "=", model.given[2])
        if labels.transfers:
            rows.add("given", model.active, labels.transfers, "=", model.given[1])


def _write_cost(rows: Sheet, model: DeviceModel, points: Points) -> None:
    """Book the EUR an hour that the Links' marginal costs do not cover.

    ledger = sum of share[j] * other cost[j] + (starts * start cost + stops * stop cost) / hours
             + what calls and the plugin's constraints add + level_cost * (before - drawn)
    """
    labels, called = model.labels, model.setting.turns.cost
    terms = [(1, labels.native["ledger"]), (-model.other_cost(points), labels.share)]
    terms += (
        _write_switching(rows, model)
        + called.terms(model.labels.native, model.labels.held, -1)
        + [(-1, labels.added)]
    )
    terms.append((-model.setting.level_cost, model.level_before))
    rhs = called.constant - model.setting.level_cost * _drawn(model)
    model.blocks["cost"] = rows.add("cost", model.free, terms, "=", rhs)


def _write_ports(rows: Sheet, model: DeviceModel) -> None:
    """Set the MW that each further port's Link draws.

    -p = sum of share[j] * flow[j] + what the store itself gives that port
    """
    if not model.labels.outlets:
        return
    breakpoints, labels, hours = (
        model.setting.breakpoints,
        model.labels,
        model.horizon.hours[:, None],
    )
    flows = model.curves.mixed_flows(model.point_state, hours, breakpoints.mode, breakpoints.load)
    for port, outlets in labels.outlets.items():
        each = np.nan_to_num(flows[port]) * model.per_share(breakpoints.mode)
        terms = [(1, labels.native[port_role(port)]), (each, labels.share), *outlets]
        model.blocks[port_role(port)] = rows.add("port", model.free, terms, "=")


def _write_switching(rows: Sheet, model: DeviceModel) -> list[Term]:
    """Count starts and stops in each direction, and return their terms in the cost.

    starts[t] >= running[t] - running[t - 1],   stops[t] >= running[t - 1] - running[t]
    """
    costs = model.curves.plant.switching().costs
    share, chronology = model.labels.share, model.chronology
    counts = model.curves.count[model.setting.breakpoints.mode]
    earlier = chronology.before(share, -1)
    terms = []
    for index, (role, sign) in enumerate(DIRECTIONS.items()):
        machines, running = model.machines(role), np.maximum(sign * counts, 0.0)
        was_running = np.maximum(sign * model.machines_before, 0) * machines.fixed
        for event, rise in enumerate((1, -1)):
            if costs[index, event]:
                count = model.labels.switch[..., 2 * index + event]
                change = [(-rise * running, share), (rise * chronology.before(running, 0), earlier)]
                model.blocks[f"switching {role} {rise}"] = rows.add(
                    "switching", model.active, [(1, count), *change], ">=", -rise * was_running
                )
                terms.append((-costs[index, event] / machines.unit / model.horizon.hours, count))
    return terms


def _write_machines(rows: Sheet, model: DeviceModel) -> None:
    """Share the machines out between the points, standing still and transfers.

    sum of share[j] + idle + busy = machines

    Where each direction has machines of its own, this holds for each, and they take turns:

    charging shares / most charging machines + discharging shares / most discharging ones <= 1
    """
    share, idle = model.labels.share, model.labels.idle
    direction = model.curves.direction[model.setting.breakpoints.mode]
    intake = model.curves.most_power(-1) * model.curves.exchange(-1)
    busy = [(c * model.machines("charge").unit / intake, v) for c, v in model.labels.via_charger]
    if model.shares_machines:
        count = max(model.machines(role).fixed for role in DIRECTIONS)
        terms = [(1, share), (1, idle[..., 0]), (-1, model.machines("charge").label)]
        block = rows.add("machines", model.active, terms + busy, "=", count)
        model.blocks |= {f"machines {role}": block for role in DIRECTIONS}
        return
    most = {role: max(model.most_shares(role), 1e-6) for role in DIRECTIONS}
    for index, (role, sign) in enumerate(DIRECTIONS.items()):
        machines = model.machines(role)
        terms = [(direction == sign, share), (1, idle[..., index]), (-1, machines.label)]
        terms += busy if role == "charge" else []
        model.blocks[f"machines {role}"] = rows.add(
            "machines", model.active, terms, "=", machines.fixed
        )
    turns = sum((direction == sign) / most[role] for role, sign in DIRECTIONS.items())
    terms = [(turns, share), *((c / most["charge"], v) for c, v in busy)]
    model.blocks["either"] = rows.add("either", model.active, terms, "<=", 1)


def _write_sizes(rows: Sheet, model: DeviceModel) -> None:
    """Tie the native capacities, the fixed cost and the spillway to the sizes.

    p_nom or e_nom = rating * size,   low <= size <= high * built,   spill <= outlet * size + inflow
    """
    design, sizes, nominal = model.setting.design, model.labels.sizes, model.labels.nominal
    labels = np.array(list(sizes.values()))
    low, high = np.array([model.setting.bounds[name] for name in sizes]).T
    rows.add("least_size", low > 0, [(1, labels)], ">=", low)
    rows.add("most_size", high < np.inf, [(1, labels)], "<=", high)
    rows.add("whole_size", model.labels.count >= 0, [(1, model.labels.count), (-1, labels)], "=")
    rated = design if design.searched else model.reference
    plate = model.device.nameplate
    for role in (role for role in rated_roles(design.plant) if nominal.get(role, -1) >= 0):
        size, own = design.size_of(role), (plate.per_capacity[role] if plate else 1, nominal[role])
        term = (-rated.rating(role), sizes[size.name if size else BUILT])
        rows.add("capacity", True, [own, term], "=")
    if nominal["ledger"] >= 0:
        fixed, each = design.costs(yearly_total) if plate else ledger_terms(model.reference, design)
        terms = [(1, nominal["ledger"]), (-fixed, sizes[BUILT])]
        terms += [(-share, sizes[name]) for name, share in each.items()]
        rows.add("capacity", True, terms, "=")
    # A converted plant spills as PyPSA lets it, unless its concept knows of spillways.
    if (design.plant.inflow_factor and design.spill[0] < np.inf) if plate else model.spill_varies:
        fixed, each = design.spill
        spill, outlets = model.labels.spill, [(-mw, sizes[name]) for name, mw in each.items()]
        rows.add("spill", spill >= 0, [(1, spill), *outlets], "<=", fixed + model.spillable_inflow)
    for size in design.linear:
        if design.optional and size.high < np.inf:
            most = model.setting.bounds[size.name][1]
            rows.add("built", True, [(1, sizes[size.name]), (-most, sizes[BUILT])], "<=")


def _write_ends(rows: Sheet, model: DeviceModel) -> None:
    """Set the level at the start of each period, and the least at its end.

    first = level_initial * capacity,   last >= level_final * capacity

    A cyclic plant has first = last instead, within its `cycle_range`.
    """
    every = np.ones(model.horizon.shape[0], bool)
    for span in model.spans:
        first = model.labels.start[:, span.start]
        last = model.labels.native["level"][:, span.stop - 1]
        ends = model.chronology.ends(model.device.plant, span)
        if ends.closed:
            rows.add("start", every, [(1, first), (-1, last)], "=")
            for side, share in zip((-1, 1), model.cycle_range(span), strict=True):
                term, constant = model.capacity_term(-side * share)
                binds = every & (0 < share < 1)
                rows.add("cycle_range", binds, [(side, first), term], "<=", -constant)
        for name, labels, sign, level in (
            ("start", first, "=", ends.start),
            ("final", last, ">=", ends.final),
        ):
            if level:
                term, constant = model.capacity_term(-level.share)
                rows.add(name, every, [(1, labels), term], sign, level.mwh - constant)


def _write_end_value(rows: Sheet, model: DeviceModel) -> None:
    """Credit what the store's content gains in value; as that is concave, its lines bound it.

    weight * kept <= capacity * worth(level[k]) + value[k] * (last - capacity * level[k])
                     - capacity * worth(first / capacity)
    """
    plant, horizon, labels = model.device.plant, model.horizon, model.labels
    for span in model.spans:
        start, last = model.chronology.ends(plant, span).start, span.stop - 1
        for s, worth in enumerate(worths(plant, model.chronology.outlook, horizon, span)):
            assert start is not None
            capacity, (levels, values, _) = model.curves.scale, map(np.array, worth)
            at_start = worth.of(start.at(capacity, s) / capacity)
            term, constant = model.capacity_term(at_start + values * levels - worth.of(levels))
            terms = [(horizon.weights[last], labels.kept[s, last]), term]
            terms.append((-values, labels.native["level"][s, last]))
            rows.add("end_value", np.ones(len(levels), bool), terms, "<=", -constant)


def _write_chords(rows: Sheet, model: DeviceModel) -> None:
    """Keep each whole step on one chord, with all machines of its direction, or standing still.

    sum of chord[j] <= 1,   share[j] <= most * (chord[j - 1] + chord[j]),
    idle <= most * (1 - sum of chord[j], over the chords of that direction)
    """
    labels, breakpoints = model.labels, model.setting.breakpoints
    direction = model.curves.direction[breakpoints.mode]
    most = np.where(direction < 0, *map(model.most_shares, DIRECTIONS))
    rows.add("one_chord", breakpoints.whole, [(1, labels.chord)], "<=", 1)
    ends = [(-most, each) for each in breakpoints.reaching(labels.chord)]
    on_chord = breakpoints.whole[..., None] & (labels.share >= 0)
    rows.add("on_chord", on_chord, [(1, labels.share), *ends], "<=")
    for index, (role, sign) in enumerate(DIRECTIONS.items()):
        idle = labels.idle[..., 0 if model.shares_machines else index]
        count = max(map(model.most_shares, DIRECTIONS if model.shares_machines else [role]))
        terms = [(1, idle), (count * (direction == sign), labels.chord)]
        rows.add("running", breakpoints.whole, terms, "<=", count)
