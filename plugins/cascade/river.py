"""Where a river's water goes, and what it can give on its way."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from .lakes import Lake
from .loading import MOST_STATES, Loading
from .machines import Machine
from .members import Outlet, Pump, Reach, Reservoir, Station

SEA = "sea"
_LITTLE = 0.01


class Way(NamedTuple):
    """A station, pump or gate with the path of its parameters, and the node that it feeds."""

    path: str
    given: Outlet
    node: str
    machine: Machine | None

    @property
    def is_pump(self) -> bool:
        """Whether it lifts water."""
        return self.machine is not None and self.machine.sign < 0


class River:
    """The nodes, which are lakes and reaches, and the ways between them.

    Attributes
    ----------
    reaches
        Also one for each way that has a travel time of its own.
    spills
        By lake, the node that its spill feeds.
    order
        The nodes from the top down; only pumps lead back.
    """

    def __init__(
        self,
        reservoirs: Mapping[str, Reservoir],
        reaches: Mapping[str, Reach],
        outlets: Mapping[str, Mapping[str, Outlet]],
    ) -> None:
        _check_unique([SEA, *reservoirs, *reaches], "lakes, reaches and the sea")
        _check_unique([x for own in outlets.values() for x in own], "stations, pumps and gates")
        self.lakes = {name: Lake(name, given) for name, given in reservoirs.items()}
        self._nodes = [*reservoirs, *reaches, SEA]
        self.reaches = {
            name: x.model_copy(update={"target": self._node(f"reaches.{name}.target", x.target)})
            for name, x in reaches.items()
        }
        self.ways = {
            name: self._way(f"{kind}.{name}", name, given)
            for kind, own in outlets.items()
            for name, given in own.items()
        }
        self.spills = {name: self._spill(name, given) for name, given in reservoirs.items()}
        self.machines = [way.machine for way in self.ways.values() if way.machine]
        self.order = self._from_the_top()
        self._check_energy()

    def _node(self, place: str, name: str | None, *, lake: bool = False) -> str:
        known = list(self.lakes) if lake else self._nodes
        if (node := SEA if name is None else name) not in known:
            what = "a lake" if lake else "a lake or a reach"
            names = ", ".join(repr(each) for each in known if each != SEA)
            raise ValueError(f"{place} must be {what}, and {node!r} is none; there are {names}")
        return node

    def _way(self, path: str, name: str, given: Outlet) -> Way:
        lifts = isinstance(given, Pump) and not isinstance(given, Station)
        source = self.lakes[self._node(f"{path}.source", given.source, lake=True)]
        node = self._node(f"{path}.target", given.target, lake=lifts)
        if node == given.source:
            raise ValueError(f"{path} leads from {node!r} back into it")
        machine = None
        if isinstance(given, Pump):
            _check_machine(path, machine := Machine(name, given, source, self.lakes.get(node)))
        if given.travel_time:
            self.reaches[path] = Reach(target=node, travel_time=given.travel_time)
        return Way(path, given, path if given.travel_time else node, machine)

    def _spill(self, name: str, given: Reservoir) -> str:
        if given.spill_to is not None:
            return self._node(f"reservoirs.{name}.spill_to", given.spill_to)
        return next((way.node for way in self.outlets(name).values() if not way.is_pump), SEA)

    def outlets(self, lake: str) -> dict[str, Way]:
        """Return the ways that draw from a lake."""
        return {name: way for name, way in self.ways.items() if way.given.source == lake}

    def feeders(self, node: str) -> list[str]:
        """Return the columns of the flows that reach a node."""
        return [
            *(f"{name}.flow" for name, way in self.ways.items() if way.node == node),
            *(f"{name}.spill" for name, below in self.spills.items() if below == node),
            *(f"{name}.outflow" for name, x in self.reaches.items() if x.target == node),
        ]

    def _links(self) -> list[tuple[str, str, Machine | None]]:
        return [
            *((way.given.source, way.node, way.machine) for way in self.ways.values()),
            *((name, below, None) for name, below in self.spills.items()),
            *((name, str(reach.target), None) for name, reach in self.reaches.items()),
        ]

    def _from_the_top(self) -> list[str]:
        sorter: TopologicalSorter[str] = TopologicalSorter()
        for above, below, machine in self._links():
            sorter.add(below, *([] if machine and machine.sign < 0 else [above]))
        try:
            return [node for node in sorter.static_order() if node != SEA]
        except CycleError as error:
            circle = " to ".join(repr(node) for node in error.args[1] if node in self._nodes)
            raise ValueError(f"the river flows in a circle without a pump: {circle}") from None

    def _check_energy(self) -> None:
        """Refuse a circle on which water gives more than it takes, by the longest paths."""
        place = {node: i for i, node in enumerate([*self.order, SEA])}
        for pump in (each for each in self.machines if each.sign < 0):
            assert pump.target
            for fill in (0.5, 0, 1):
                shares = {pump.source: fill, pump.target: 1 - fill}
                gains = np.full((len(place),) * 2, -np.inf)
                for above, below, machine in self._links():
                    gain = machine.sign * _rate(machine, shares) if machine else 0
                    gains[place[above], place[below]] = max(gains[place[above], place[below]], gain)
                for via in range(len(place)):
                    gains = np.maximum(gains, gains[:, via, None] + gains[via])
                back = gains[place[pump.target.name], place[pump.source.name]]
                if back > _rate(pump, shares) + 1e-9:
                    raise ValueError(
                        f"pumps.{pump.name} would make energy: it takes "
                        f"{_rate(pump, shares) / 3.6:.3g} kWh/m3, and that water gives more on "
                        f"its way back from {pump.target.name!r} to {pump.source.name!r}"
                    )

    @cached_property
    def energy(self) -> dict[str, float]:
        """By node, the most MWh that a flow-hour gives on its way down, the lakes half full."""
        found, links = {SEA: 0.0}, self._links()
        for node in reversed(self.order):
            found[node] = max(
                found[below] + (_rate(machine, {}) if machine else 0)
                for above, below, machine in links
                if above == node and not (machine and machine.sign < 0)
            )
        return found

    @cached_property
    def loadings(self) -> dict[str, Loading]:
        """Each machine's operating points."""
        return {machine.name: Loading(machine) for machine in self.machines}

    def lake_below(self, node: str) -> str:
        """Return the lake, or the sea, that a node is or leads to."""
        while node in self.reaches:
            node = str(self.reaches[node].target)
        return node

    @cached_property
    def damped(self) -> set[str]:
        """The reaches with stages that hold next to nothing beside the lake below them.

        An LP takes them for delays, since long chains of stages make its basis singular.
        """
        widest, found = max(machine.capacity for machine in self.machines), set()
        for name, reach in self.reaches.items():
            lake = self.lakes.get(self.lake_below(name))
            if reach.stages and (not lake or widest * reach.travel_time < _LITTLE * lake.volume):
                found.add(name)
        return found

    def heads_of(self, lake: Lake) -> list[float]:
        """Return the greatest head of each machine that feels a lake's level move."""
        feels = (x for x in self.machines if lake is x.upper or lake is x.lower)
        return [x.heads[1] for x in feels if lake.depth and lake.levels[-1] > x.floor]


def _rate(machine: Machine, shares: Mapping[Any, float]) -> float:
    head = machine.head(lambda lake: lake.level(shares.get(lake, 0.5) * lake.volume))
    return float(machine.best_rate(head))


def _check_unique(names: list[str], kinds: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"the name {name!r} stands twice among the {kinds}")


def _check_machine(path: str, machine: Machine) -> None:
    if machine.has_choices and np.prod(machine.count + 1) > MOST_STATES:
        raise ValueError(
            f"{path}: its units can run in more than {MOST_STATES} combinations; count units that "
            "are alike as one group, or split it into two"
        )
    if machine.upper is not None:
        _check_head(path, machine, machine.upper)
    alone = np.eye(len(machine.count))
    most = [machine.power(alone * machine.flow_max, alone, x).diagonal() for x in machine.heads]
    for label, least, own in zip(machine.labels, machine.p_min, np.max(most, axis=0), strict=True):
        if least > own:
            raise ValueError(
                f"{path}: p_min is above the {own:.4g} MW that a unit of {label!r} reaches"
            )


def _check_head(path: str, machine: Machine, upper: Lake) -> None:
    if not upper.has_level:
        raise ValueError(f"{path} needs the level of {upper.name!r}; give its top or curve")
    if machine.lower is None and machine.floor == -np.inf:
        wanted = "a tailwater, or a target lake" if machine.sign > 0 else "a source lake"
        raise ValueError(f"{path} needs {wanted} with a level")
    if machine.heads[1] <= 0:
        way = "lies above its source" if machine.sign > 0 else "lies below its source"
        raise ValueError(f"{path} has no head, since the water that it feeds {way}")
