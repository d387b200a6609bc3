"""A whole plant from what was given: no size at all, a datasheet's few figures, or its own site."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from pypsa_storage_ext import Concept, gives_size, with_preset

from .machines import ROUND_TRIP, WATER_WEIGHT, Pump, Turbine

HOURS, HEAD, HEAD_SWING = 6.0, 300.0, 0.1
"""Where they are not given. The hours are PyPSA-Eur's; the head is near the JRC's median."""

ELEVATIONS = ("table", "bottom", "top")

_AGREEMENT = 0.8, 1.5
"""How far a volume's energy may lie from the stated one; some of the water is seldom usable."""

_MACHINES = {"pump": Pump(), "turbine": Turbine()}
_FLAT_AT_FULL_LOAD = {"best_load": 1, "off_head_loss": 0}
_COST_OF = {"p_nom": "power_cost", "p_nom_store": "store_power_cost", "volume": "volume_cost"}
_AT_THE_RATING = ("flow_min", "flow_max", "start_cost", "stop_cost")

Values = Mapping[str, Any]


def energy_of(volume: float, head: float) -> float:
    """Return the MWh that `volume` m3 hold at a head.

    >>> round(energy_of(8.5e6, 275))
    6370
    """
    return WATER_WEIGHT * head * volume / 3600


def check_energy(volume: float, head: float, p_nom: float, max_hours: float) -> None:
    """Refuse a volume that does not fit the hours."""
    held, stated = energy_of(volume, head), p_nom * max_hours
    if stated and not _AGREEMENT[0] <= held / stated <= _AGREEMENT[1]:
        raise ValueError(
            f"volume and max_hours contradict each other: {volume:,.0f} m3 at a head of {head:g} m "
            f"hold {held:,.0f} MWh, but {max_hours:.3g} h at {p_nom:g} MW are {stated:,.0f} MWh; "
            "give only one"
        )


def completed(kind: type[Concept], given: Values) -> dict[str, Any]:
    """Return Maizeret if `given` describes no plant, and else fill in what follows from it."""
    values = _on_its_site(kind, given)
    if not _is_saved(values):
        _refuse_unused(values)
        _ask_for_missing(kind, values)
    filled = _reservoirs(kind, values) | _efficiencies(values)
    lacking = _lacking(values, filled)
    values |= filled
    notes, earlier = assumable(values), values.get("assumed")
    if isinstance(earlier, list | tuple | None):
        holding = [text for text in earlier or () if text in notes.values()]
        new = [text for key, text in notes.items() if key in lacking and text not in holding]
        values["assumed"] = holding + new
    return values


def _on_its_site(kind: type[Concept], given: Values) -> dict[str, Any]:
    values = with_preset(kind, given)
    reservoirs = (_states(values.get(name), "volume", *ELEVATIONS) for name in ("upper", "lower"))
    if not (gives_size(kind, values) or any(reservoirs) or _states(values, "head", "performance")):
        values = with_preset(kind, {**given, "preset": "maizeret"})
    if "power_cost" in given and "volume_cost" not in given:
        values.pop("volume_cost", None)  # A price for the power usually includes the reservoirs.
    if _states(given, "round_trip"):
        # It holds at full load and at every head, which a preset's hill chart would spoil.
        values["penstock_loss"] = given.get("penstock_loss", 0)
        for name in (name for name in _MACHINES if isinstance(values.get(name), Mapping)):
            values[name] = {**values[name], **_FLAT_AT_FULL_LOAD, **given.get(name, {})}
    return values


def _is_saved(values: Values) -> bool:
    """Saved parameters are whole, and must open as they are."""
    return {"p_reference", "replay_step", "allow_efficiency_above_one"} <= values.keys()


def _states(part: Any, *keys: str) -> bool:
    """Tell whether a mapping has one of `keys`. Anything else is whole, or is refused later."""
    if isinstance(part, Mapping):
        return any(part.get(key) is not None for key in keys)
    return part is not None


def positive_number(values: Any, key: str) -> float | None:
    """Return a value that is a number above zero; the fields' own checks refuse what is wrong."""
    try:
        number = float(values[key])
    except (KeyError, TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def _refuse_unused(values: Values) -> None:
    if _states(values, "head_swing") and _has_own_reservoirs(values):
        raise ValueError("head_swing has no effect, since upper and lower have their elevations")
    if _states(values, "round_trip") and (
        _states(values, "performance")
        or all(_states(values.get(name), "efficiency") for name in _MACHINES)
    ):
        raise ValueError("give round_trip or the machines' own efficiencies, not both")


def _ask_for_missing(kind: type[Concept], values: Values) -> None:
    if not (gives_size(kind, values, "p_nom") or _states(values, "performance")):
        raise ValueError(
            "a plant of your own also needs p_nom in MW (or p_nom_extendable: true); to change "
            "the paper's plant, add preset: maizeret"
        )
    for name, cost in _COST_OF.items():
        if values.get(f"{name}_extendable") and values.get(cost) is None:
            raise ValueError(
                f"{name} is extendable, so give its {cost}, or {cost}: 0 if it is free"
            )
    if values.get("units_extendable") and "units_max" not in values:
        raise ValueError("units is extendable, so give units_max")
    scaled = [
        f"{name}.{key}"
        for name in _MACHINES
        for key in _AT_THE_RATING
        if positive_number(values.get(name), key)
    ] + ["quadratic_cost"] * bool(positive_number(values, "quadratic_cost"))
    rated = positive_number(values, "p_nom") or _states(values, "p_reference", "performance")
    if scaled and values.get("p_nom_extendable") and not rated:
        raise ValueError(
            f"p_nom is extendable, so give p_reference, the MW that {scaled[0]} is for"
        )


def _has_own_reservoirs(values: Values) -> bool:
    shaped = (_states(values.get(name), *ELEVATIONS) for name in ("upper", "lower"))
    return values.get("head") is None and any(shaped)


def _reservoirs(kind: type[Concept], values: Values) -> dict[str, Any]:
    """Return the reservoirs that a head, and a volume or the hours, imply."""
    if _has_own_reservoirs(values):
        for name in ("upper", "lower"):
            if not _states(values.get(name), *ELEVATIONS):
                raise ValueError(f"{name}: give volume, bottom and top, or a table")
        return {}
    found: dict[str, Any] = {}
    own = {name: values.get(name) or {} for name in ("upper", "lower")}
    p_nom, hours = positive_number(values, "p_nom"), positive_number(values, "max_hours")
    volume = positive_number(own["upper"], "volume") or positive_number(values, "volume")
    by_volume = volume or gives_size(kind, values, "volume")
    if not (by_volume or _states(values, "max_hours")):
        found["max_hours"] = HOURS
    if values.get("head") is None:
        if volume and p_nom and hours:
            found["head"] = p_nom * hours / energy_of(volume, 1)
        elif by_volume or _states(values, "performance"):
            raise ValueError(
                "give head in m, or upper and lower with their elevations; to change the paper's "
                "plant, add preset: maizeret"
            )
    head = positive_number({**values, **found}, "head") or found.setdefault("head", HEAD)
    swing = (
        min(positive_number(values, "head_swing") or 0, 1) if "head_swing" in values else HEAD_SWING
    )
    volume = volume or (p_nom or 1) * (hours or HOURS) / energy_of(1, head)
    heights = {"upper": (head * (1 - swing / 2), head * (1 + swing / 2)), "lower": (0, 0)}
    for name, (bottom, top) in heights.items():
        if isinstance(own[name], Mapping):
            found[name] = {"volume": volume, "bottom": bottom, "top": top, **own[name]}
    found["lower_unlimited"] = not _states(own["lower"], "volume", "table")
    return {k: v for k, v in found.items() if k in own or values.get(k) is None}


def _efficiencies(values: Values) -> dict[str, Any]:
    """Return the machines with the efficiencies that make up a ``round_trip``."""
    own = {name: values.get(name, {}) for name in _MACHINES}
    round_trip = positive_number(values, "round_trip")
    if not round_trip or not all(isinstance(each, Mapping) for each in own.values()):
        return {}
    other = positive_number(own["pump"], "efficiency") or positive_number(
        own["turbine"], "efficiency"
    )
    efficiency = round_trip / other if other else math.sqrt(round_trip)
    return {name: {"efficiency": efficiency, **each} for name, each in own.items()}


def _lacking(values: Values, filled: Values) -> set[str]:
    """Return the keys of `assumable` for which nothing was given."""
    lacking = {key for key in ("head", "max_hours") if key in filled}
    if _states(values, "max_hours") and filled.get("head") != HEAD:
        lacking.discard("head")  # It follows from the volume.
    if "upper" in filled and "head_swing" not in values:
        lacking.add("head_swing")
    if _states(values, "performance"):
        return lacking
    running = [name for name in _MACHINES if name != "pump" or values.get("p_nom_store") != 0]
    lacking |= {
        f"{name}.{key}"
        for name in running
        for key in ("efficiency", "load_min", "off_load_loss")
        if not _states(values.get(name), key)
    }
    if {"pump.efficiency", "turbine.efficiency"} <= lacking:
        lacking ^= {"pump.efficiency", "turbine.efficiency", "round_trip"}
    if "turbine.load_min" in lacking and not values.get("units_extendable"):
        lacking |= set() if _states(values, "units") else {"units"}
    return lacking


def assumable(values: Values) -> dict[str, str]:
    """Word, by parameter, each value that may have been assumed and that still holds."""
    notes = {
        "head": (HEAD, f"a head of {HEAD:g} m"),
        "head_swing": (HEAD_SWING, f"a head that moves by {HEAD_SWING:.0%} from empty to full"),
        "max_hours": (HOURS, f"{HOURS:g} hours of storage"),
        "round_trip": (None, f"a round trip of {ROUND_TRIP:g}"),
    }
    found = {key: text for key, (usual, text) in notes.items() if values.get(key, usual) == usual}
    for name, usual in _MACHINES.items():
        own = values.get(name)
        own = own if isinstance(own, Mapping) else {}
        texts = {
            "efficiency": f"an efficiency of {usual.efficiency:.3f} for the {name}",
            "load_min": f"a least load of {usual.load_min:.0%} for each {name}",
        }
        if name == "turbine":
            texts["off_load_loss"] = (
                "an efficiency that is best at full load, and an eighth less at 40 % of it"
            )
        for key, text in texts.items():
            changed = own.get(key, getattr(usual, key)) != getattr(usual, key)
            if key == "efficiency" and (changed or _states(values, "round_trip")):
                found.pop("round_trip", None)
            elif not changed:
                found[f"{name}.{key}"] = text
    return found | {"units": machines_in_words(values.get("units") or 1)}


def machines_in_words(count: Any) -> str:
    """Return the note on an assumed number of machines."""
    return "one machine" if count == 1 else f"{count} machines"
