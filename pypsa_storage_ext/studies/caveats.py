"""What a verdict rests on, in sentences to stand beside it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.physics.caveats import limits_on, overruns
from pypsa_storage_ext.physics.design import sizes_of
from pypsa_storage_ext.physics.devices import device_name
from pypsa_storage_ext.studies.inputs import Inputs
from pypsa_storage_ext.studies.result import Result

FORESIGHT = "The schedule knows all {} in advance, which no operator does."


def caveats(inputs: Inputs, result: Result) -> list[str]:
    """Return the sentences that hold for any study."""
    named: dict[str, list[str]] = defaultdict(list)
    for asset, concept in inputs.assets.items():
        for key, plant in concept.devices().items():
            name = device_name(asset, key)
            for remark in _on_plant(name, plant, result):
                named[remark].append(name)
    return [
        *_changed_series(inputs),
        *(f"{', '.join(names)}: {remark}." for remark, names in named.items()),
        *(f"{name} is switched off, and left out." for name in inputs.inactive),
    ]


def _changed_series(inputs: Inputs) -> Iterator[str]:
    for name in inputs.used:
        source, changes = inputs.case.data[name], []
        if filled := inputs.series[name].filled_hours:
            changes.append(f"{filled:,g} missing hours are filled in")
        if source.mean is not None:
            changes.append(f"its mean is moved to {source.mean:g}")
        if source.volatility != 1:
            changes.append(
                f"its swings around the mean are stretched by {source.volatility:g} (volatility)"
            )
        if source.scale != 1:
            changes.append(f"it is multiplied by {source.scale:g} (scale)")
        if changes:
            yield f"The series {name} is changed: {', and '.join(changes)}."


def _on_plant(name: str, plant: Plant, result: Result) -> Iterator[str]:
    limits, built = list(limits_on(plant)), result.plants.get(name)
    yield from limits
    if basis := plant.cost_basis():
        yield f"its costs are {basis}"
    if assumed := plant.assumptions():
        yield f"it is assumed to have {'; '.join(assumed)}"
    if built is None:
        return
    chosen = sizes_of(built)
    for size in (each for each in plant.sizes() if each.low < each.high):
        if math.isclose(chosen[size.name], size.high, rel_tol=1e-4):
            yield f"{size.name} ends on its limit, {size.name}_max, so more might pay"
        elif size.low > 0 and math.isclose(chosen[size.name], size.low, rel_tol=1e-4):
            yield f"{size.name} ends on its limit, {size.name}_min, so less might pay"
    own = result.schedule[result.schedule["asset"] == name]
    if "hours" in own and not own.filter(regex=r"^(p|.*\.p|reserve_.*)$").abs().gt(1e-6).any(
        axis=None
    ):
        for reason in overruns(built, float(own["hours"].min())):
            yield f"it cannot run, since {reason}"
            return
        if not limits:
            yield "it never runs; no schedule was found that covers its losses and costs"
