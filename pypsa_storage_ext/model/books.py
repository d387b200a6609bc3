"""Variables that stand in for those of the extension's own Generators.

Those Generators only show costs and reserves in PyPSA's statistics. In the model they stay at zero,
so that no constraint on all Generators reaches a plant, and a plant may be converted after the
model was built. The stand-ins enter the costs and the balances, and are written to their tables.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.model.rows import Rows, values_at
from pypsa_storage_ext.model.terms import add_terms, add_to_objective
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import added
from pypsa_storage_ext.network.derived import years_of
from pypsa_storage_ext.network.tags import tags
from pypsa_storage_ext.physics.devices import Device
from pypsa_storage_ext.physics.operation import Horizon


class Books:
    """Adds the stand-ins to ``n.model``.

    Attributes
    ----------
    power
        By Generator, the labels that stand for its ``p``, by scenario and step.
    capacity
        By ledger, the label that stands for its ``p_nom``, if that is chosen.
    """

    def __init__(
        self, n: pypsa.Network, horizon: Horizon, devices: list[tuple[Device, Array]]
    ) -> None:
        """Each of the `devices` comes with the steps in which it runs."""
        self._n, self._horizon, self._rows = n, horizon, Rows(n.model)
        self._terms: list[tuple[Array, Array]] = []
        own = list(tags(n, "Generator"))
        internals.drop_rows(n, ["Generator-e_sum_min", "Generator-p_set"], own)
        masks = {device.parts["ledger"]: active for device, active in devices}
        booked = [name for parts in added(n, "reserve").values() for _, name, _ in parts]
        active = internals.static(n, "Generator")["active"]
        masks |= {name: np.full(horizon.shape, bool(active[name])) for name in booked}
        self._converted = {each.parts["ledger"] for each, _ in devices if each.nameplate}
        self.power = self._add_power(masks) if masks else {}
        self.capacity = self._add_capacities([device for device, _ in devices])
        self._rows.commit()
        self._pay(self._terms)

    def _add_power(self, masks: Mapping[str, Array]) -> dict[str, Array]:
        n, horizon, names = self._n, self._horizon, list(masks)

        def read(attribute: str) -> Array:
            return internals.series(n, "Generator", attribute, names, horizon.snapshots, np.nan)

        labels = np.array(self._rows.columns("booked", list(masks.values()), lower=-np.inf))
        given = read("p_set")
        self._rows.add("booked_set", (labels >= 0) & ~np.isnan(given), [(1, labels)], "=", given)
        converted = np.isin(names, list(self._converted))[:, None, None]
        costs = np.where(converted, 1, read("marginal_cost")) * horizon.weights
        omega = n.risk_preference["omega"] if n.has_risk_preference else 0
        self._terms.append(((1 - omega) * horizon.probabilities[:, None] * costs, labels))
        for index, scenario in enumerate(horizon.scenarios) if n.has_risk_preference else ():
            row = n.model.constraints[f"CVaR-excess-{scenario}"].labels.item()
            add_terms(n.model, row, [(-costs[:, index], labels[:, index])])
        sign = np.nan_to_num(read("sign"))
        if (feeding := sign.any(axis=(1, 2))).any():
            buses = internals.static(n, "Generator")["bus"][np.array(names)[feeding]]
            rows = internals.balance_labels(n, list(buses))
            add_terms(n.model, rows, [(sign[feeding], labels[feeding])])
        return dict(zip(names, labels, strict=True))

    def _add_capacities(self, devices: list[Device]) -> dict[str, int]:
        """A converted plant's ledger counts in EUR a year, and an added one's in its own units."""
        n, costs = self._n, dict[str, float]()
        for device in devices:
            if device.nameplate and any(size.extendable for size in device.plant.sizes()):
                costs[device.parts["ledger"]] = years_of(n) * device.periods
        table = internals.static(n, "Generator")
        names = [each.parts["ledger"] for each in devices if not each.nameplate]
        if names := [name for name in names if table["p_nom_extendable"][name]]:
            weights = internals.period_weights(n, "Generator")
            rates = internals.capacity_costs(n, "Generator")
            costs |= {name: rates[name] * weights[name] for name in names}
        columns = self._rows.columns("invested", [np.ones(len(costs))], lower=-np.inf)[0]
        found = dict(zip(costs, columns.tolist(), strict=True))
        self._terms.append((np.array(list(costs.values())), columns))
        if names:
            native = internals.variable_labels(n, "Generator-p_nom", names).ravel()
            self._rows.add("booked_native", native >= 0, [(1, native)], "=")
            own = np.array([found[name] for name in names])
            for end, sign in (("min", ">="), ("max", "<=")):
                limit = table[f"p_nom_{end}"][names].to_numpy()
                self._rows.add(f"booked_{end}", np.isfinite(limit), [(1, own)], sign, limit)
        return found

    def pay(self, terms: list[tuple[Array, Array]]) -> None:
        """Put further expected EUR, by scenario and step, wherever the model counts its costs."""
        n, probabilities = self._n, self._horizon.probabilities
        omega = n.risk_preference["omega"] if n.has_risk_preference else 0
        for s, scenario in enumerate(self._horizon.scenarios) if omega and terms else ():
            row = n.model.constraints[f"CVaR-excess-{scenario}"].labels.item()
            add_terms(n.model, row, [(-c[s] / probabilities[s], x[s]) for c, x in terms])
        if terms:
            self._pay([((1 - omega) * costs, labels) for costs, labels in terms])

    def _pay(self, terms: list[tuple[Array, Array]]) -> None:
        model = self._n.model
        if self._seeks_alternatives():
            add_terms(model, model.constraints["budget"].labels.item(), terms)
        else:
            add_to_objective(model, terms)

    def _seeks_alternatives(self) -> bool:
        """Tell whether MGA has moved the costs into its ``budget``, a name that users give too."""
        n, model = self._n, self._n.model
        if "budget" not in model.constraints or model.is_quadratic:
            return False
        names = list(internals.static(n, "Generator").index)
        costs = internals.series(n, "Generator", "marginal_cost", names, self._horizon.snapshots)
        labels = np.broadcast_to(internals.variable_labels(n, "Generator-p", names), costs.shape)
        paid = labels[(labels >= 0) & (costs * self._horizon.weights != 0)]
        in_budget, in_objective = (
            np.isin(paid, each.vars) for each in (model.constraints["budget"], model.objective)
        )
        return bool(in_budget.all() and not in_objective.all())

    def write(self, primal: Array) -> None:
        """Put a solution into the Generators' tables."""
        n = self._n
        power = {name: values_at(primal, labels) for name, labels in self.power.items()}
        internals.set_series(n, "Generator", "p", power, self._horizon.snapshots)
        chosen = self.capacity.keys() - self._converted
        built = {name: float(primal[self.capacity[name]]) for name in chosen}
        internals.set_static(n, "Generator", "p_nom_opt", built)
