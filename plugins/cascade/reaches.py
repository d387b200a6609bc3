"""How a reach delays and smooths its flow."""

from __future__ import annotations

import numpy as np

from pypsa_storage_ext import jit
from pypsa_storage_ext.studies import Array

from .members import Reach


class Passage:
    """A reach over one run of steps.

    A delay shifts the water in time, and splits it between the steps that it then falls into.
    A stage is a store that empties in proportion to its content (Nash's cascade), with

        content' = decay * content + lag * (1 - decay) * inflow,    decay = exp(-hours / lag).

    Attributes
    ----------
    steps, weights, earlier
        Of a delay: the steps whose inflow arrives in each step, their shares, and the m3/s that
        arrive from before the start.
    contents
        The flow-hours in each stage at the start; None where they are as at the end.
    """

    def __init__(
        self, reach: Reach, hours: Array, past: tuple[Array, Array], *, cyclic: bool
    ) -> None:
        self.hours, self.lag = hours, reach.travel_time / max(reach.stages, 1)
        (flows, lengths), time, own = past, reach.travel_time, np.arange(len(hours))
        self.contents: list[float | None] = []
        passing = flows
        for _ in range(reach.stages):
            passing, content = _through(passing, lengths, self.lag, self.lag * reach.flow_initial)
            self.contents.append(None if cyclic else content)
        if cyclic:
            origins = np.tile(own, int(time // hours.sum()) + 2)
            lengths, known = hours[origins], np.zeros(len(origins))
        else:
            origins = np.append(np.full(len(flows) + 1, -1), own)
            lengths, known = (
                np.r_[time, lengths, hours],
                np.r_[reach.flow_initial, flows, 0 * hours],
            )
        edges = np.append(0, np.cumsum(lengths))
        begins, ends = edges[-len(hours) - 1 : -1] - time, edges[-len(hours) :] - time
        first, last = np.searchsorted(edges, [begins + 1e-9, ends - 1e-9]) - 1
        spanned = first[:, None] + np.arange((last - first).max() + 1)
        steps = np.minimum(spanned, last[:, None])
        overlap = np.minimum(ends[:, None], edges[steps + 1])
        overlap -= np.maximum(begins[:, None], edges[steps])
        weights = overlap * (spanned == steps) / hours[:, None]
        self.earlier = (known[steps] * weights).sum(axis=1)
        self.steps, self.weights = origins[steps].clip(0), weights * (origins[steps] >= 0)

    def delayed(self, inflow: Array) -> Array:
        """Return the m3/s that would leave the reach if it had no stages."""
        return np.asarray((inflow[self.steps] * self.weights).sum(axis=1) + self.earlier)

    def outflow(self, inflow: Array) -> Array:
        """Return the m3/s that leave the reach."""
        if not self.contents:
            return self.delayed(inflow)
        for content in self.contents:
            if content is None:
                kept = -np.expm1(-self.hours.sum() / self.lag)
                content = _through(inflow, self.hours, self.lag, 0.0)[1] / kept
            inflow = _through(inflow, self.hours, self.lag, content)[0]
        return inflow

    def value_above(self, below: Array) -> Array:
        """Return the value of water that enters, from that of water that leaves, as for a delay."""
        shares = self.weights * (below * self.hours)[:, None]
        return np.asarray(np.bincount(self.steps.ravel(), shares.ravel(), len(below)) / self.hours)


@jit()
def _through(inflow: Array, hours: Array, lag: float, content: float) -> tuple[Array, float]:
    outflow = np.empty(len(hours))
    for t, length in enumerate(hours):
        decay = np.exp(-length / lag)
        after = decay * content + lag * (1 - decay) * inflow[t]
        outflow[t], content = inflow[t] + (content - after) / length, after
    return outflow, content
