"""Warning of bids that the branches around an asset could not carry."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from pypsa_storage_ext.network import internals
from pypsa_storage_ext.network.assets import tags
from pypsa_storage_ext.physics.envelope import DOWN, UP, serves
from pypsa_storage_ext.physics.operation import Operation, Run

_STEPS = 10_000
"""The flow is found in whole numbers, of which so many make up the power in question."""


def bottlenecks(n: pypsa.Network, operation: Operation) -> Iterator[str]:
    """Yield a remark for each bus whose assets, called in full, would overload its branches.

    The calls must reach a load or a market, and the branches count with their whole capacity.
    """
    by_bus: dict[str, list[Run]] = defaultdict(list)
    for run in operation.runs:
        if any(held.any() for held in run.dispatch.held.values()):
            by_bus[run.device.bus].append(run)
    if not by_bus:
        return
    generators = internals.static(n, "Generator")
    ends = {*internals.static(n, "Load")["bus"], *generators["bus"][generators["p_min_pu"] < 0]}
    for bus in (bus for bus in by_bus if ends and bus not in ends):
        for side, way in ((UP, "feed in"), (DOWN, "draw")):
            called = [_called(run, operation, side) for run in by_bus[bus]]
            power, held = (sum(each) for each in zip(*called, strict=True))
            most = float(np.max(power, where=np.asarray(held) > 1e-6, initial=0))
            sources = (
                ends
                if side == UP
                else ends | set(generators["bus"].drop(list(tags(n, "Generator"))))
            )
            if most > 1e-6 and bus not in sources:
                carried = _carried(n, bus, sources, side, most)
                if carried < 0.99 * most:
                    names = ", ".join(dict.fromkeys(repr(run.device.asset) for run in by_bus[bus]))
                    yield (
                        f"called in full, {names} would {way} {most:.4g} MW at the bus {bus!r}, "
                        f"whose branches carry {carried:.3g} MW; give the asset a connection"
                    )
                    break


def _called(run: Run, operation: Operation, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the MW towards `side` under full activation, and the reserve among them."""
    dispatch = run.dispatch
    products = [each for each in operation.products if each.name in dispatch.held]
    held = sum(dispatch.held[each.name] * serves(each, side) for each in products)
    return side * (dispatch.power - dispatch.activated(products)) + held, np.asarray(held)


def _carried(n: pypsa.Network, bus: str, ends: set[str], side: int, most: float) -> float:
    """Return the MW, up to `most`, that can flow from `bus` to the `ends`, or back if `DOWN`."""
    buses, edges = internals.static(n, "Bus").index, []
    for component in ("Line", "Transformer", "Link"):
        table = internals.static(n, component)
        table = table[table["active"]]
        if component == "Link":
            forth, back = table["p_nom_opt"], table["p_nom_opt"] * (-table["p_min_pu"]).clip(0)
            forth = forth * table["p_max_pu"]
        else:
            forth = back = table["s_nom_opt"] * table["s_max_pu"]
        first, second = (buses.get_indexer(table[port]) for port in ("bus0", "bus1")[::side])
        edges += [(first, second, forth), (second, first, back)]
    sinks = buses.get_indexer(pd.Index(list(ends)))
    edges.append((sinks, np.full(len(sinks), len(buses)), np.full(len(sinks), most)))
    origin, target, capacity = (np.concatenate(each) for each in zip(*edges, strict=True))
    whole = np.round(np.clip(capacity / most, 0, 1) * _STEPS).astype(np.int32)
    where = (origin.astype(np.int32), target.astype(np.int32))
    graph = sparse.csr_array((whole, where), shape=(len(buses) + 1,) * 2)
    return float(maximum_flow(graph, buses.get_loc(bus), len(buses)).flow_value * most / _STEPS)
