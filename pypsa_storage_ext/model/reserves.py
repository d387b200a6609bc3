"""Reserve bids, with the power and the energy that back them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.model.deliverability import Deliverability, Offer
from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.limits import called_in_full, limit_term, write_availability
from pypsa_storage_ext.model.providers import Providers, block_mask, by_step
from pypsa_storage_ext.model.rows import Block, Rows, Sheet, Term, values_at
from pypsa_storage_ext.network import activation
from pypsa_storage_ext.network.reserves import generator_of
from pypsa_storage_ext.physics.automaton import IDLE
from pypsa_storage_ext.physics.design import DIRECTIONS
from pypsa_storage_ext.physics.envelope import (
    DOWN,
    UP,
    backing,
    callable_energy,
    called_hours,
    is_worst_case,
    power_checks,
    serves,
)
from pypsa_storage_ext.physics.operation import Horizon
from pypsa_storage_ext.physics.products import Product


class ReserveModel:
    """The products of a network: who holds how much of each, block by block.

    Attributes
    ----------
    grid_labels
        The variables of the calls that pass the grid, by scenario and step.
    """

    def __init__(
        self,
        n: pypsa.Network,
        horizon: Horizon,
        products: list[Product],
        devices: list[DeviceModel],
        booked: Mapping[str, Array],
    ) -> None:
        """`booked` has the labels that stand for the power of the products' Generators."""
        self._booked = booked
        self.products, self.horizon, self.devices = products, horizon, devices
        self.totals: dict[str, Block] = {}
        self._calls: dict[tuple[str, str], tuple[Array, Block]] = {}
        self.grid_labels: list[Array] = []
        if not products:
            return
        offers = [(product, model) for model in devices for product in model.products]
        masks = [block_mask(product, model.active) for product, model in offers]
        rows = Rows(n.model)
        for (product, model), labels in zip(offers, rows.columns("reserve", masks), strict=True):
            model.labels.held[product.name] = by_step(product, labels, horizon.shape)
        others = Providers(n, horizon, products, [model.device for model in devices])
        bids = [
            Offer(product, model.device.bus, model.labels.held[product.name], _span(model))
            for product, model in offers
        ]
        bids += others.offers()
        for product in products:
            own = [each for each in bids if each.product is product]
            self._write_total(rows, product, own)
            self._write_activation(n, rows, product, own)
        others.write(rows)
        rows.commit()
        self.grid_labels = Deliverability(n, horizon, bids).labels

    def _write_total(self, rows: Rows, product: Product, bids: list[Offer]) -> None:
        """Add up the bids.

        requirement[t] <= total[t] = sum of held[provider, t] <= limit
        """
        every, required = np.ones(self.horizon.shape, bool), product.requirement
        total = [(1, self._booked[generator_of(product.name)])]
        held = [(-1, each.held) for each in bids]
        self.totals[product.name] = rows.add("reserve_total", every, [*total, *held], "=")
        rows.add("requirement", ~np.isnan(required), total, ">=", required)
        if product.terms.limit is not None:
            rows.add("reserve_limit", every, total, "<=", product.terms.limit)

    def _write_activation(
        self, n: pypsa.Network, rows: Rows, product: Product, bids: list[Offer]
    ) -> None:
        """Let energy that has a price of its own leave the network where it is called.

        energy[bus, t] = -activation[t] * sum of held[provider, t], over the providers at the bus
        """
        if not (generators := activation.generators(n, product.name)):
            return
        used = activation.by_bus(n, product.name)
        if product.called.any() and (absent := {each.bus for each in bids} - used.keys()):
            raise InputError(
                f"reserve {product.name!r} lacks a Generator for its calls at the bus "
                f"{min(absent)!r}; call pypsa_storage_ext.attach(n) before the model is built, "
                "which adds it"
            )
        for name, bus in generators.items():
            energy = self._booked[name]
            called = [(product.activation, x.held) for x in bids if used.get(x.bus) == name]
            block = rows.add("activation", energy >= 0, [(1, energy), *called], "=")
            if called:
                self._calls[product.name, bus] = product.activation, block

    def write(self, rows: Sheet, model: DeviceModel) -> None:
        """Add the rows that back one device's bids, and keep its level within its limits."""
        offered = model.products
        _write_level_limits(rows, model, offered)
        _write_way_back(rows, model, offered)
        write_availability(rows, model)
        if offered:
            _write_floors(rows, model, offered)
            _write_state_limits(rows, model, offered)
            _write_headroom(rows, model, offered)
            _write_reach(rows, model, offered)
            _write_trust_region(rows, model)

    def worth(self, dual: Array) -> dict[str, Array]:
        """Return what one more MW of each product is worth without its calls, in EUR an hour."""
        return {
            name: -self.horizon.per_hour(values_at(dual, block.labels))
            for name, block in self.totals.items()
        }

    def worth_of_calls(self, dual: Array) -> dict[tuple[str, str], Array]:
        """Return by product and bus what one MW's calls earn beyond the price there."""
        return {
            key: rate * self.horizon.per_hour(values_at(dual, block.labels))
            for key, (rate, block) in self._calls.items()
        }


def _span(model: DeviceModel) -> float:
    """Return the most MW from full charging to full discharging, at any of a device's sizes."""
    reference = model.reference
    if reference.searched or any(size.high == np.inf for size in reference.sizes.values()):
        return np.inf
    return sum(reference.curves.most_power(direction) for direction in DIRECTIONS.values())


def _tied(model: DeviceModel, products: list[Product], side: int, moment: int) -> list[Term]:
    """Return the MWh tied up on `side`, at each step's start (`moment` 0) or end (1)."""
    exchange, hours = model.setting.envelope.exchange[side], model.horizon.hours
    return [
        (backing(each, side, model.curves, hours, exchange)[moment], model.labels.held[each.name])
        for each in products
        if serves(each, side)
    ]


def _write_level_limits(rows: Sheet, model: DeviceModel, products: list[Product]) -> None:
    """Keep the level, less what reserves tie up, within the plant's limits.

    low + sum of tied[p, up] * held[p] <= level <= high - sum of tied[p, down] * held[p]
    """
    curves = model.curves
    limits: list[Any] = [curves.limits(each) for each in (model.setting.state, model.setting.after)]
    if len(curves.start) == 1:  # A limit that follows a series holds from the end of its step.
        limits[0] = tuple(
            side * np.minimum(side * own, side * model.chronology.before(own, own))
            for side, each in zip((UP, DOWN), limits[1], strict=True)
            for own in [each + np.zeros(model.horizon.shape)]
        )
    low, high = limits[1]
    narrowed = len(curves.start) > 1 or np.any(low > 0) or np.any(high < curves.capacity)
    for side in (UP, DOWN):
        serving = [each for each in products if serves(each, side)]
        moments = [1] if narrowed or serving else []
        if not all(is_worst_case(each) for each in serving):
            moments.append(0)
        for moment in moments:
            limit = limits[moment][side == DOWN]
            if model.setting.samples:
                sampled = (
                    curves.limits(model.point_state)[side == DOWN] + 0 * model.point_state["level"]
                )
                limit = side * np.min(side * sampled, axis=-1)
            if len(curves.start) > 1 and not serving:
                # A moving limit may pass the level; it only stops the machines from going further.
                breakpoints = model.setting.breakpoints
                stopped = breakpoints.committed & (
                    curves.direction[breakpoints.committed_mode] != side
                )
                limit = np.where(stopped, 0 if side == UP else curves.capacity, limit)
            level = model.labels.native["level"] if moment else model.level_before
            term, constant = model.capacity_term(side * limit / curves.scale)
            terms = [(-side, level), term, *_tied(model, serving, side, moment)]
            rows.add(
                "backing", model.active & ~_returning(model, side, moment), terms, "<=", -constant
            )


def _write_state_limits(rows: Sheet, model: DeviceModel, products: list[Product]) -> None:
    """Keep the calls within what the further states allow, as they are drawn.

    sum of hours backed[p] * held[p] <= MWh until a further state meets its limit
    """
    hours, held = model.horizon.hours, model.labels.held
    for side in (UP, DOWN):
        for moment, state in enumerate((model.setting.state, model.setting.after)):
            if (room := callable_energy(model.curves, side, state)) is not None:
                terms = [(called_hours(p, side, hours, moment), held[p.name]) for p in products]
                rows.add("state_backing", model.active, terms, "<=", room)


def _returning(model: DeviceModel, side: int, moment: int) -> Array:
    """Tell where a plant is still on its way back, at each step's start (`moment` 0) or end (1)."""
    if model.way_back is None:
        return np.zeros(model.horizon.shape, bool)
    outside = ~np.isnan(model.way_back[side == DOWN])
    return outside if moment else model.chronology.before(outside, outside)


def _write_way_back(rows: Sheet, model: DeviceModel, products: list[Product]) -> None:
    """Bring a plant that starts outside its band back into it; until then it backs no reserve.

    level >= floor of the way back, or level <= its ceiling,   held[p] = 0
    """
    for side, limit in zip((UP, DOWN), model.way_back or (), strict=False):
        terms = [(-side, model.labels.native["level"])]
        rows.add("way_back", ~np.isnan(limit), terms, "<=", -side * np.nan_to_num(limit))
        for each in (each for each in products if serves(each, side)):
            held = model.labels.held[each.name]
            rows.add("way_back", _returning(model, side, 0), [(1, held)], "<=")


def _write_floors(rows: Sheet, model: DeviceModel, products: list[Product]) -> None:
    """Keep the level, less what reserves tie up, within the Store's own limits too.

    e_min_pu * capacity + sum of tied[p, up] * held[p] <= level, and likewise from above

    At a step's start the looser of the two steps' limits holds.
    """
    given, first = model.limits.set_point["level"], model.labels.start >= 0
    known = np.full(first.shape, np.nan)
    for start in model.starts():
        known[:, start.span.start] = start.level / model.curves.scale
    for side, share in zip((UP, DOWN), model.limits.shares("level"), strict=True):
        if not any(serves(each, side) for each in products):
            continue
        share = np.broadcast_to(share, first.shape)
        earlier = np.where(np.isnan(known), model.chronology.around(share), known)
        looser = side * np.minimum(side * share, side * earlier)
        for moment, level, own, point in (
            (0, model.level_before, looser, np.nan),
            (1, model.labels.native["level"], share, given),
        ):
            binds = (own != (side == DOWN)) | ~np.isnan(point)
            term, constant = limit_term(model, "level", own, np.asarray(point), side)
            terms = [(-side, level), term, *_tied(model, products, side, moment)]
            binds = binds & ~_returning(model, side, moment)
            rows.add("backing", model.active & binds, terms, "<=", -constant)


def _write_headroom(rows: Sheet, model: DeviceModel, products: list[Product]) -> None:
    """Keep the power within its zone when all reserves on one side are called.

    power + sum of (1 - activation[p]) * held[p, up]   <= sum of share[j] * most[zone of j]
    power - sum of (1 + activation[p]) * held[p, down] >= sum of share[j] * least[zone of j]
    """
    setting, curves, hours = model.setting, model.curves, model.horizon.hours
    worst = [each for each in products if is_worst_case(each)]
    for side, edge, moved in power_checks(curves, products):
        state = setting.envelope.state[side] if moved else setting.state
        limits = curves.zone_limits(state, hours)[edge == UP]
        if setting.samples:
            sampled = curves.zone_limits(model.point_state, hours[:, None])[edge == UP]
            limits = np.broadcast_to(edge * np.fmax.reduce(edge * sampled, axis=-2), limits.shape)
        terms, rhs = _limit_terms(model, np.nan_to_num(limits), edge)
        if curves.traits.level_matters and not setting.samples:
            level = state["level"] * curves.energy
            step = curves.inward(level)
            beside = curves.zone_limits(curves.state(level + step, state), hours)[edge == UP]
            rise = np.take_along_axis(
                beside - limits, setting.breakpoints.committed_mode[..., None], axis=-1
            )
            slope = np.where(setting.breakpoints.committed, np.nan_to_num(rise[..., 0]) / step, 0)
            away = _tied(model, worst, side, 0) if moved else []
            terms += [(-slope, model.level_before), *((side * slope * c, v) for c, v in away)]
            rhs = rhs - slope * level
        terms += [(side * np.asarray(c), v) for c, v in called_in_full(model, side)]
        signed = [(edge * np.asarray(c), v) for c, v in terms]
        rows.add("headroom", model.active, signed, "<=", edge * rhs)


def _limit_terms(model: DeviceModel, limits: Array, edge: int) -> tuple[list[Term], Array | float]:
    """Return a zone's limit as terms for the left side and a constant for the right."""
    if model.curves.traits.unbroken:
        machines = model.machines("discharge" if edge == UP else "charge")
        limit = limits[..., IDLE]
        return [(-limit / machines.unit, machines.label)], limit * machines.fixed
    mode = model.setting.breakpoints.mode
    terms = [
        (-np.take_along_axis(limits, mode, axis=-1) * model.per_share(mode), model.labels.share)
    ]
    if model.shares_machines:
        terms.append(
            (-limits[..., IDLE] / model.machines("charge").unit, model.labels.idle[..., 0])
        )
    return terms, 0.0


def _write_trust_region(rows: Sheet, model: DeviceModel) -> None:
    """Keep the bids near those for which their effects were drawn.

    held[p] <= most_held[p]
    """
    for name, most in model.setting.most_held.items():
        rows.add("most_held", model.active, [(1, model.labels.held[name])], "<=", most)


def _write_reach(rows: Sheet, model: DeviceModel, products: list[Product]) -> None:
    """Products that respond within the same time share the plant's ramp.

    sum of held[p], over the products that respond within s seconds <= reach(s) * machines
    """
    for seconds in sorted({each.terms.response_time for each in products}):
        reaches = model.curves.plant.reach(seconds)
        for side, reach, role in zip((UP, DOWN), reaches, reversed(DIRECTIONS), strict=True):
            racing = [p for p in products if serves(p, side) and p.terms.response_time <= seconds]
            if racing and reach < np.inf:
                machines = model.machines(role)
                terms: list[Term] = [(1, model.labels.held[each.name]) for each in racing]
                terms.append((-reach / machines.unit, machines.label))
                rows.add("reach", model.active, terms, "<=", reach * machines.fixed)
