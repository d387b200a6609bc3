"""Relax, replay, tighten."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.formulation import exact
from pypsa_storage_ext.network.operation import Dispatch
from pypsa_storage_ext.solve import pinning, progress, sizing
from pypsa_storage_ext.solve.guides import Aim, guide, is_complete
from pypsa_storage_ext.solve.relaxation import Node, Relaxation
from pypsa_storage_ext.solve.replay import Delivery, deliver

Fidelity = Literal["linear", "auto", "exact"]
TOLERANCE = 1e-4
"""The default share of an asset's scheduled energy that its replay may miss."""

_ROUNDS = 25
_PATIENCE = 4
"""After this many rounds that change nothing, another guide is the better hope."""
_RETREATS = (0.5, 0.1, 0.1, 0.01, 0.0)
"""In turn, give up the steps that miss at least this share of what the worst one does."""
_SMALL = 3000
"""Up to this many binaries, and ten times as many variables, a mixed-integer search is quick."""
_NODES = 200
_FORTNIGHT = 14 * 24


@dataclass(frozen=True)
class Outcome:
    """How a solve went.

    Attributes
    ----------
    fidelity
        The fidelity that was asked for.
    deliverable
        Whether the replay is within the tolerance; None if it was not checked.
    objective, bound
        The objective, and the best that the relaxation allows.
    proven
        Whether the bound holds for the true physics, or rests on a linearisation.
    solves
        How many times the solver ran.
    converged
        False if tightening failed. The schedule is then the best found by standing still in
        the steps that stayed in dispute, unless `deliverable` says that this failed too.
    """

    fidelity: str
    deliverable: bool | None
    objective: float
    bound: float
    proven: bool
    solves: int
    converged: bool = True

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, relative to the larger of the two."""
        return relative_gap(self.objective, self.bound)


def relative_gap(value: float, bound: float) -> float:
    """Return the distance between two values, relative to the larger; 0 if it is under a cent."""
    distance = abs(value - bound)
    return distance / max(abs(value), abs(bound)) if distance > 0.01 else 0.0


class Checked(NamedTuple):
    """A solve with its replay. `misfit` is the worst of the devices', over the tolerance."""

    node: Node
    deliveries: list[Delivery]
    misfits: list[float]

    @property
    def deliverable(self) -> bool:
        """Whether every device is within the tolerance."""
        return bool(max(self.misfits, default=0) <= 1)

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: deliverable first, and then cheap."""
        return max([1, *self.misfits]), self.node.objective


@dataclass
class Loop:
    """Turns a relaxation into a schedule that the plants can deliver.

    `price_taker` says that the plants cannot move the prices, which saves trying one guide.
    """

    relaxation: Relaxation
    tolerance: float = TOLERANCE
    price_taker: bool = False
    best: Checked | None = field(default=None, init=False)
    retreated: bool = field(default=False, init=False)

    def run(self, fidelity: Fidelity, solved: Node | None = None) -> tuple[Checked, Outcome] | None:
        """Solve; `solved` is the relaxation, if it has been solved already."""
        relaxation = self.relaxation
        progress.report("solving the relaxation")
        root = relaxation.bounded(refine=fidelity == "auto", solved=solved)
        if root is None:
            return None
        if fidelity == "linear":
            return Checked(root, [], []), self._outcome(fidelity, None, root, root)
        if fidelity == "exact":
            searching = any(model.reference.searched for model in relaxation.formulation.devices)
            start = sizing.settle(relaxation, root) if searching else root
            if start:
                self._from_exact(start, nodes=None)
        elif start := sizing.settle(relaxation, root):
            root = start
            self._from_guides(start)
            self._retreat()
        return self.finish(fidelity, root)

    def finish(self, fidelity: Fidelity, root: Node) -> tuple[Checked, Outcome] | None:
        """Leave the best candidate in the model."""
        relaxation, best = self.relaxation, self.best
        timed_out = relaxation.session.deadline.passed
        if best is None or (timed_out and not best.deliverable):
            relaxation.session.condition = "time_limit" if timed_out else "infeasible"
            return None
        if relaxation.last is None or relaxation.last.solution is not best.node.solution:
            # The model must hold the rows that its solution belongs to.
            relaxation.session.deadline = progress.Deadline(None)
            relaxation.go_to(best.node)
            self.best = None
            if (
                best := self._converge([None] * len(best.deliveries), once=not best.deliverable)
            ) is None:
                return None
        return best, self._outcome(fidelity, best.deliverable, best.node, root)

    def _outcome(self, fidelity: str, deliverable: bool | None, node: Node, root: Node) -> Outcome:
        bound = min(root.bound, node.objective)
        return Outcome(
            fidelity,
            deliverable,
            node.objective,
            bound,
            root.proven,
            self.relaxation.session.solves,
            deliverable is not False and not self.retreated,
        )

    def _check(self, node: Node) -> Checked:
        operation, models = node.operation, self.relaxation.formulation.devices
        deliveries = [deliver(run, operation.horizon, operation.products) for run in operation.runs]
        misfits = [
            pinning.misfit(*each, node.solution.primal) / self.tolerance
            for each in zip(models, operation.runs, deliveries, strict=True)
        ]
        checked = Checked(node, deliveries, misfits)
        if self.best is None or checked.rank < self.best.rank:
            self.best = checked
        return checked

    def _good_enough(self, start: Node) -> bool:
        best = self.best
        return bool(
            best and best.deliverable and best.node.objective - start.objective <= start.slack
        )

    def _from_guides(self, start: Node) -> None:
        formulation = self.relaxation.formulation
        first = self._check(start)
        if first.deliverable:
            return
        rough = any(pinning.needs_all_pinned(model) for model in formulation.devices)
        # A guide holds the rest of the state still, which over weeks it is not.
        wandering = any(len(model.curves.start) > 1 for model in formulation.devices)
        margin = 0.01 * (wandering and formulation.horizon.hours.sum() > _FORTNIGHT)
        by_price, by_power = Aim(False, margin), Aim(True, margin)
        # Then the guide by price is the optimum, and no other search can add to it.
        complete = self.price_taker and formulation.horizon.shape[0] == 1
        complete &= all(is_complete(each, formulation.products) for each in formulation.devices)
        aims = [by_price] if complete or (self.price_taker and rough) else [by_power, by_price]
        fallbacks = (
            [Aim(True, margin + 0.01), Aim(False, margin + 0.03), None] if rough else [by_power]
        )
        # Curves drawn at the middle level give no bound, so reaching it proves nothing.
        unbounded = any(model.curves.level_matters for model in formulation.devices)
        for index, aim in enumerate([*aims, *fallbacks]):
            if (self._good_enough(start) and not unbounded) or (
                index >= len(aims) and self.best and self.best.deliverable
            ):
                break
            self._from_guide(first, aim)
        small = (
            len(start.solution.primal) < 10 * _SMALL and exact.binaries_needed(formulation) < _SMALL
        )
        failed = not (self.best and self.best.deliverable)
        self.relaxation.go_to(start)
        if (
            small
            and not exact.obstacle(formulation)
            and not self._good_enough(start)
            and (failed or not (rough or complete))
        ):
            self._from_exact(start, nodes=_NODES)

    def _from_guide(self, first: Checked, aim: Aim | None) -> None:
        """Pin by the dynamic programme where `aim` calls for it, and else by the relaxation."""
        formulation, node = self.relaxation.formulation, first.node
        self.relaxation.go_to(node)
        guides: list[Dispatch | None] = []
        products = formulation.products
        for index, model in enumerate(formulation.devices):
            run, guided = node.operation.runs[index], None
            disagrees = first.misfits[index] > 1 and first.deliveries[index].curves
            if aim and disagrees and not (aim.follow and model.curves.unbroken):
                guided = guide(model, run, products, node.reserve_worth, aim)
            guides.append(guided)
            if guided and aim and aim.margin and len(model.curves.start) > 1:
                # Draw the curves where the guide takes the rest of the state.
                followed = deliver(replace(run, dispatch=guided), formulation.horizon, products)
                model.setting.state = followed.before
            if guided and pinning.needs_all_pinned(model):
                pinning.follow(model, guided, model.active, products)
                # With every step pinned, presolve gains more than the old basis would.
                self.relaxation.session.basis = None
                continue
            self._tighten(first, index, guided)
            if guided:
                pinning.follow(model, guided, model.active & (run.price <= 0), products)
        self._converge(guides)

    def _retreat(self) -> None:
        """Rest in ever more of the steps that cannot be delivered, until what is left can."""
        checked, models = self.best, self.relaxation.formulation.devices
        for share in _RETREATS:
            if checked is None or checked.deliverable:
                return
            self.retreated = True
            self.relaxation.go_to(checked.node)
            for model, delivery, misfit in zip(
                models, checked.deliveries, checked.misfits, strict=True
            ):
                if misfit > 1:
                    pinning.give_up(model, delivery, share)
            checked = self._converge([None] * len(models)) or checked

    def _from_exact(self, start: Node, nodes: int | None) -> None:
        progress.report("solving the mixed-integer model")
        self.relaxation.go_to(start)
        form = exact.Exact(self.relaxation.formulation)
        basis, self.relaxation.session.basis = self.relaxation.session.basis, None
        node = self.relaxation.solve(nodes=nodes)
        self.relaxation.session.basis = basis
        self.leave_exact(form, node)

    def leave_exact(self, form: exact.Exact, node: Node | None) -> None:
        """Take sizes and modes from a mixed-integer solution, and refine them as an LP."""
        formulation = self.relaxation.formulation
        modes: list[Array] = form.modes(node.solution.primal) if node else []
        sizes = [model.sizes(node.solution.primal) for model in formulation.devices] if node else []
        form.close()
        self.relaxation.last = None
        if node is None:
            return
        # A solution is in hand, so a time limit must not keep it from being checked.
        self.relaxation.session.deadline = progress.Deadline(None)
        for model, run, mode, values in zip(
            formulation.devices, node.operation.runs, modes, sizes, strict=True
        ):
            model.fix_sizes(values, everything=pinning.needs_all_pinned(model))
            run.dispatch.mode = mode
            pinning.follow(model, run.dispatch, model.active, formulation.products)
        self._converge([None] * len(modes))

    def _converge(self, guides: list[Dispatch | None], *, once: bool = False) -> Checked | None:
        """Solve and tighten until the replay agrees, or until this cannot beat the best so far."""
        formulation, checked = self.relaxation.formulation, None
        misfits: list[float] = []
        for number in range(1, _ROUNDS + 1):
            node = self.relaxation.solve()
            if node is None:
                widened = [pinning.widen(model) for model in formulation.devices]
                if self.relaxation.session.deadline.passed or not any(widened):
                    return None
                continue
            incumbent = (
                self.best.node.objective if self.best and self.best.deliverable else math.inf
            )
            checked = self._check(node)
            progress.report(
                f"tightening, round {number}: off by "
                f"{min(max(checked.misfits, default=0) * self.tolerance, 1):.2%}"
            )
            if once or checked.deliverable or node.objective > incumbent + node.slack:
                break
            misfits.append(max(checked.misfits))
            if len(misfits) > _PATIENCE and np.ptp(misfits[-_PATIENCE:]) < 1e-3 * misfits[-1]:
                break
            for index, guided in enumerate(guides):
                self._tighten(checked, index, guided)
        return checked

    def _tighten(self, checked: Checked, index: int, guided: Dispatch | None) -> None:
        """Narrow one device's steps, if its replay disagrees."""
        if checked.misfits[index] > 1:
            formulation, node = self.relaxation.formulation, checked.node
            pinning.tighten(
                formulation.devices[index],
                node.operation.runs[index],
                checked.deliveries[index],
                node.solution.primal,
                formulation.products,
                guided,
                self.tolerance,
            )
