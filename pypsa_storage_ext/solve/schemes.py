"""The steps of the solve for a scheme, each of which its plugin carries out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_storage_ext.api.scheme import Earnings
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.physics.operation import Run
from pypsa_storage_ext.physics.replay.delivered import Delivery
from pypsa_storage_ext.physics.schemes import at, joined
from pypsa_storage_ext.solve.responder import Responder
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.system import System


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

    def best(self, run: Run, effort: float = 1.0) -> Run | None:
        """Return the run with the plugin's best plan, if it has choices to make."""
        model, dispatch, parts = self.model, run.dispatch, []
        weight, ends = self._weight[..., None], np.array([-1.0, 1.0]) + 0 * self._weight[..., None]
        curves = {"": (self._knots, weight * (self._worth + self._price[..., None] * self._knots))}
        curves |= {k: (ends, weight * v[..., None] * ends) for k, v in self.port_prices.items()}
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
