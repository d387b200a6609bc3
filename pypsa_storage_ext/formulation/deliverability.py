"""The rows that let the grid carry every reserve when it is called in full.

For each direction the branches get a second flow: that under the call. It keeps to their limits
and to Kirchhoff's laws, so it holds for radial and meshed grids, and for all providers at once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pypsa

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.formulation.rows import Rows, Term
from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.grid import PASSIVE, Grid, Region
from pypsa_storage_ext.physics.envelope import DOWN, UP, serves
from pypsa_storage_ext.physics.operation import Horizon
from pypsa_storage_ext.physics.products import Product


class Offer(NamedTuple):
    """One provider's bid: its labels by scenario and step, and the MW that its power spans."""

    product: Product
    bus: str
    held: Array
    span: float

    def called(self, side: int) -> Array:
        """Return the MW towards `side` that a full call adds to the grid's flows, per MW held."""
        product = self.product
        in_the_flows = product.activation * (product.activation_price is None)
        return np.asarray(serves(product, side) - side * in_the_flows)


class Deliverability:
    """Adds the flows under a call, where a bus cannot take its providers' calls by itself.

    Attributes
    ----------
    labels
        The variables that were added, each by any leading axis, scenario and step.
    """

    def __init__(self, n: pypsa.Network, horizon: Horizon, offers: Sequence[Offer]) -> None:
        self._n, self._horizon, self._rows = n, horizon, Rows(n.model)
        self.labels: list[Array] = []
        offers = [each for each in offers if each.bus != each.product.bus]
        if not offers:
            return
        busy = {name for each in offers for name in each.product.terms.links}
        self._grid = grid = Grid(n, {each.bus for each in offers}, busy)
        if not grid.intake.any():
            self._check_destinations(offers)
            offers = [each for each in offers if each.product.bus is not None]
        destinations = sorted({each.product.bus for each in offers}, key=str)
        groups = [[each for each in offers if each.product.bus == bus] for bus in destinations]
        # Calls towards different buses may come alone, or load one branch together.
        for group in groups + [offers] * (len(groups) > 1):
            for side in (UP, DOWN):
                if any(each.called(side).any() for each in group):
                    self._write(group, side)
        self._rows.commit()

    def _check_destinations(self, offers: Sequence[Offer]) -> None:
        for offer in offers:
            if offer.product.bus is None and len(self._grid.branches):
                raise InputError(
                    f"reserve {offer.product.name!r}: the network has no load and no market that "
                    "its calls could flow to; give the bus that they must reach"
                )

    def _write(self, offers: Sequence[Offer], side: int) -> None:
        """Add the flows for one direction, with the change = flow under the call - flow.

        side * (sum of calls - taken)[bus] = sum of the changes that leave the bus
        0 <= taken[bus] <= intake[bus]
        """
        grid, shape = self._grid, self._horizon.shape
        terms: dict[int, list[Term]] = defaultdict(list)
        for offer in offers:
            for bus, sign in ((offer.bus, side), (offer.product.bus, -side)):
                if bus is not None:
                    terms[grid.buses.get_loc(bus)].append((sign * offer.called(side), offer.held))
        intake = np.where(any(each.product.bus is None for each in offers), grid.intake, 0.0)
        if any(each.product.bus is not None for each in offers):
            region = grid.around(dict.fromkeys(grid.buses[list(terms)], np.inf), 1.0 * (intake > 0))
        else:
            region = grid.around(_most_called(offers), intake)
        if not len(region.buses):
            return
        name, sinks = f"call_{len(self.labels)}", region.buses[intake[region.buses] > 0]
        taken = self._rows.columns(f"{name}_taken", [np.ones(shape)] * len(sinks), intake[sinks])
        for bus, labels in zip(sinks, taken, strict=True):
            terms[bus].append((-side, labels))
        self._write_flows(name, region, terms)
        self.labels.append(np.array(taken, int).reshape(-1, *shape))
        for bus in region.buses:
            # Rows of one name are padded to the longest.
            width = len(terms[bus]).bit_length()
            self._rows.add(f"call_balance_{width}", np.ones(shape), terms[bus], "=")

    def _write_flows(self, name: str, region: Region, terms: dict[int, list[Term]]) -> None:
        """Add each branch's flow under the call, and put its change into the buses' `terms`."""
        called_by_label = np.full(internals.label_counts(self._n.model)[0] + 1, -1)
        for component, table in region.branches.groupby("component"):
            names = list(table["name"])
            flow = self._labels(component, "s" if component in PASSIVE else "p", names)
            (called,) = self._rows.columns(f"{name}_{component}", [flow >= 0], lower=-np.inf)
            self.labels.append(called)
            self._write_limits(component, names, called)
            arriving = np.ones(flow.shape)
            if component in PASSIVE:
                called_by_label[flow] = called
            else:
                arriving = self._read(component, "efficiency", names)
            for i, (first, second) in enumerate(zip(table["bus0"], table["bus1"], strict=True)):
                for bus, share in ((first, -1), (second, arriving[i])):
                    terms[bus] += [(share, called[i]), (-share, flow[i])]
        self._write_cycles(called_by_label)

    def _write_limits(self, component: str, names: list[str], called: Array) -> None:
        """Keep the flows under the call within the limits of the scheduled ones.

        least * capacity + loss <= flow under the call <= most * capacity - loss
        """
        key = "s" if component in PASSIVE else "p"
        most = self._read(component, f"{key}_max_pu", names)
        least = -most if component in PASSIVE else self._read(component, "p_min_pu", names)
        chosen, status, loss = (
            self._labels(component, each, names) for each in (f"{key}_nom", "status", "loss")
        )
        scale = np.where(chosen >= 0, chosen, status)
        capacity = np.where(chosen >= 0, 1, self._read(component, f"{key}_nom", names))
        for sign, share in ((1, most), (-1, least)):
            limit = sign * share * np.where(share == 0, 0, capacity)
            terms = [(sign, called), (1, loss), (-limit, scale)]
            where = (called >= 0) & np.isfinite(limit)
            self._rows.add("call_limit", where, terms, "<=", np.where(scale < 0, limit, 0))

    def _write_cycles(self, called_by_label: Array) -> None:
        """Repeat PyPSA's rows of Kirchhoff's voltage law for the changes.

        sum over a cycle of reactance * change = 0
        """
        if (called_by_label >= 0).any() and (cycles := internals.cycle_terms(self._n.model)):
            reactances, flows = cycles
            called = called_by_label[flows]
            terms = [(reactances, called), (-reactances, np.where(called >= 0, flows, -1))]
            self._rows.add("call_cycle", (called >= 0).any(axis=1), terms, "=")

    def _labels(self, component: str, variable: str, names: list[str]) -> Array:
        found = internals.variable_labels(self._n, f"{component}-{variable}", names)
        return np.broadcast_to(found, (len(names), *self._horizon.shape))

    def _read(self, component: str, attribute: str, names: list[str]) -> Array:
        return internals.series(self._n, component, attribute, names, self._horizon.snapshots)


def _most_called(offers: Sequence[Offer]) -> dict[str, float]:
    """Return by bus the most MW that its providers could be called for."""
    spans: dict[str, float] = defaultdict(float)
    wanted: dict[str, dict[str, float]] = defaultdict(dict)
    for product, bus, _, span in offers:
        # A plant that buys its expected calls back has that much more to offer.
        rate = float(np.abs(product.activation).max())
        spans[bus] += span / (1 - rate) if rate < 1 else np.inf
        wanted[bus][product.name] = (1 + rate) * product.most_wanted
    return {bus: min(span, sum(wanted[bus].values())) for bus, span in spans.items()}
