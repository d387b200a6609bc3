"""Which plants, and which of their steps, are worth a mixed-integer search."""

from __future__ import annotations

from collections.abc import Iterable

from pypsa_storage_ext.model.device import DeviceModel
from pypsa_storage_ext.model.rows import values_at
from pypsa_storage_ext.model.scheme import SchemeModel
from pypsa_storage_ext.solve import search
from pypsa_storage_ext.solve.bids import is_own
from pypsa_storage_ext.solve.candidate import Candidate
from pypsa_storage_ext.solve.commitment import WORTHLESS, disputed
from pypsa_storage_ext.solve.respond import has_other_rules, is_complete, running
from pypsa_storage_ext.solve.solved import Solved
from pypsa_storage_ext.solve.system import System
from pypsa_storage_ext.solve.thresholds import THRESHOLDS

_OFF_THE_CURVES = 0.02
"""The share of its rating by which a relaxed step must miss a convex plant's curves."""


def interact(system: System, solved: Solved) -> bool:
    """Tell whether a nonconvex plant may gain only if other steps or stores change as well.

    A supply curve misses that where there are several stores, or where the system ties its steps
    together, as a CO2 limit or a committable unit does.
    """
    plants = running(solved).values()
    several = len(plants) > 1 or system.structure.ties_steps or not system.is_convex
    return several and not system.price_taker and any(each.traits.nonconvex for each in plants)


def to_search(system: System, relaxed: Solved, best: Candidate) -> dict[int, DeviceModel]:
    """Return, on their chords, the devices whose dynamic programmes may have missed something."""
    plants = {i: x for i, x in running(best.solved).items() if not isinstance(x, SchemeModel)}
    unsure = {i for i in plants if not (best.deliverable and _responds_well(system, plants[i]))}
    congested = _congested(system, relaxed, plants)
    unsure |= set(congested)
    # Each node of a joint search is an LP of the whole system, so a large one takes minutes.
    if interact(system, best.solved) and not system.is_large:
        nonconvex = [index for index, model in plants.items() if model.traits.nonconvex]
        opened = _opened(relaxed, best, {*unsure, *nonconvex})
        if _binaries(opened) <= THRESHOLDS.joint_binaries:
            return opened
    # What the other plants lose against the relaxation, no search over these wins back.
    others = [index for index in range(len(relaxed.models)) if index not in unsure]
    if best.deliverable and best.solved.excess_over(relaxed, but_for=others) <= relaxed.slack:
        return {}
    opened = _opened(relaxed, best, unsure)
    if best.deliverable and _binaries(opened) > THRESHOLDS.binaries:
        # A search in windows chooses bids no better than the programme, and takes far longer.
        done = {i for i in opened if i not in congested and _chose_its_bids(system, plants[i])}
        return {index: each for index, each in opened.items() if index not in done}
    return opened


def _binaries(opened: dict[int, DeviceModel]) -> int:
    return sum(int(each.setting.breakpoints.has_chord.sum()) for each in opened.values())


def _congested(system: System, relaxed: Solved, plants: dict[int, DeviceModel]) -> list[int]:
    """Return the nonconvex plants whose bids the grid limits, which their programme cannot see."""
    bidding = {i: each for i, each in plants.items() if each.traits.nonconvex and each.labels.held}
    if not (bidding and system.formulation.reserves.grid_labels):
        return []
    rents = system.structure.priced_costs(relaxed.solution.dual).round(9)
    return [
        index
        for index, model in bidding.items()
        if any(values_at(rents, held).any() for held in model.labels.held.values())
    ]


def _chose_its_bids(system: System, model: DeviceModel) -> bool:
    """Tell whether a plant's programme has chosen all its bids, block by block."""
    own = all(is_own(each, len(system.formulation.devices)) for each in model.products)
    blocks = {each.blocks.tobytes() for each in model.products if not each.is_stepwise}
    alone = not (model.device.ports or has_other_rules(system, model))
    return own and alone and model.traits.nonconvex and len(blocks) <= 1


def _responds_well(system: System, model: DeviceModel) -> bool:
    """Tell whether a search over one device would do no better than its dynamic programme."""
    # Chords do not follow a moving head, so they choose bids worse than the programme does.
    own = all(is_own(each, len(system.formulation.devices)) for each in model.products)
    known = model.traits.linearised and own and not has_other_rules(system, model)
    # The programme takes the prices at further ports as given.
    sets_prices = bool(model.device.ports) and not system.price_taker
    return (known or is_complete(system, model)) and not sets_prices


def _opened(relaxed: Solved, best: Candidate, devices: Iterable[int]) -> dict[int, DeviceModel]:
    """Return the devices on their chords, or none if that leaves no step to choose."""
    opened = {}
    for index in sorted(devices):
        model, run = best.solved.models[index], relaxed.operation.runs[index]
        whole = model.active
        if best.deliverable and not model.traits.nonconvex:
            drawn = relaxed.models[index].redrawn(run.device.solved_sizes or {})
            whole = (run.price <= WORTHLESS) | disputed(drawn, run, _OFF_THE_CURVES)
        sizes = best.solved.operation.runs[index].device.solved_sizes or {}
        opened[index] = search.on_chords(model.sized(sizes, everything=True), whole)
    return opened if any(model.setting.breakpoints.whole.any() for model in opened.values()) else {}
