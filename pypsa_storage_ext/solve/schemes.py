"""The steps of the solve for a scheme, each of which its plugin carries out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.scheme import Earnings
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.physics.design import DIRECTIONS, Design, role_at
from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.physics.replay.delivered import Delivery
from pypsa_storage_ext.physics.schemes import at, joined
from pypsa_storage_ext.solve.responder import Responder
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.system import System

_DEAR = 1e3
"""A MW beyond a Link's limit costs this multiple of the highest price."""


def committed(model: SchemeModel, run: Run, delivery: Delivery, radius: float) -> SchemeModel:
    """Return a scheme within a trust region around its replay; a linear one stays free."""
    if model.traits.linear:
        return model
    return model.drawn(delivery.plan, radius, values=run.dispatch.values)


def relaxed_at(model: SchemeModel, delivery: Delivery, start: Solved) -> SchemeModel:
    """Return a scheme relaxed at the levels of its replay, whose effect `start` prices."""
    if model.traits.linear:
        return model
    balances = {"": model.labels.balance, **model.labels.port_balances}
    prices = {bus: values_at(start.solution.dual, labels) for bus, labels in balances.items()}
    return model.drawn(delivery.plan, prices=prices)


class SchemeResponder(Responder):
    """Hands a scheme what its power earns at each of its buses."""

    model: SchemeModel

    def keep_near_levels(self) -> None:
        """A scheme's response keeps near its levels anyway."""

    def resized(self, system: System) -> Run:
        """Return the run as it is, since the solve has searched its shapes."""
        return self.run

    def _earnings(self, run: Run, bus: str) -> tuple[Array, Array]:
        """Return MW into a bus and their EUR, which fall steeply beyond its Links' limits."""
        knots, worth = self._beyond_price(None, bus) if bus else (self._knots, self._worth)
        euros = worth + self.port_prices.get(bus, self._price)[..., None] * knots
        roles, design = [role_at(role, bus) for role in DIRECTIONS], Design(run.device.built)
        drawn, fed = (run.limits.most_of(role, design.rating(role) or np.inf) for role in roles)
        if np.isfinite(drawn).any() or np.isfinite(fed).any():
            reach = 2 * design.curves.rating
            least, most = (
                np.broadcast_to(np.clip(each, -reach, reach), self._price.shape)[..., None]
                for each in (-drawn, fed)
            )
            slopes = np.diff(euros) / np.maximum(np.diff(knots), 1e-9)
            edges = np.concatenate([least - 1, least, knots.clip(least, most), most, most + 1], -1)
            euros = _extended(knots, euros, slopes, edges.clip(least, most))
            euros[..., [0, -1]] -= _DEAR * (np.abs(slopes).max() + 1)
            knots = edges
        return knots, self._weight[..., None] * euros

    def best(self, run: Run, effort: float = 1.0) -> Run | None:
        """Return the run with the plugin's best plan, if it has choices to make."""
        model, dispatch, parts = self.model, run.dispatch, []
        curves = {bus: self._earnings(run, bus) for bus in ("", *self.port_prices)}
        for cell, course in model.courses():
            earnings = {bus: Earnings(x[cell], y[cell]) for bus, (x, y) in curves.items()}
            own = at(dispatch.plan, cell), at(dispatch.values, cell)
            if (plan := model.plant.respond(course, *own, earnings)) is None:
                return None
            parts.append((cell, plan, model.plant.follow(course, plan).power))
        shape = model.horizon.shape
        plan = joined(((cell, own) for cell, own, _ in parts), shape)
        flows = joined(((cell, dict(power)) for cell, _, power in parts), shape)
        power = flows.pop("", np.zeros(shape))
        return replace(run, dispatch=replace(dispatch, plan=plan, power=power, flows=flows))


def _extended(knots: Array, values: Array, slopes: Array, places: Array) -> Array:
    """Evaluate each step's curve at `places`; its first and last pieces go on beyond the knots."""
    piece = (places[..., None] > knots[..., None, 1:-1]).sum(axis=-1)
    start, value, slope = (np.take_along_axis(each, piece, -1) for each in (knots, values, slopes))
    return np.asarray(value + slope * (places - start))
