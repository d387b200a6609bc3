"""The losses of lines and transformers, by default as the network's workflow solves them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pypsa

from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.network.grid import PASSIVE
from pypsa_storage_ext.studies.system.options import SystemOptions

_IN_META = ("solving", "options", "transmission_losses")


def with_losses(n: pypsa.Network, options: SystemOptions) -> SystemOptions:
    """Return the options with the losses settled, since copies of `n` may lose its meta."""
    losses = _recorded(n) if options.transmission_losses is None else options.transmission_losses
    if all(n.c[component].static.empty for component in PASSIVE):
        losses = 0
    for component in PASSIVE:
        # Those of an earlier solve would pass for the study's own.
        n.c[component].dynamic.pop("loss", None)
        table = n.c[component].static
        endless = table.index[table["s_nom_extendable"] & ~np.isfinite(table["s_nom_max"])]
        if losses and len(endless):
            raise InputError(
                f"transmission losses need a finite s_nom_max, which the extendable {component} "
                f"{endless.get_level_values(-1)[0]!r} lacks; give it one, or set "
                "options.transmission_losses to 0"
            )
    return options.model_copy(update={"transmission_losses": losses})


def _recorded(n: pypsa.Network) -> int:
    value: Any = n.meta
    for key in _IN_META:
        value = value.get(key) if isinstance(value, Mapping) else None
    if value == {"mode": "secants"}:
        return True
    if isinstance(value, Mapping) and value.get("mode") == "tangents":
        value = value.get("segments", value)
    if value is None or (isinstance(value, int) and value >= 0):
        return value or 0
    raise InputError(
        f"network: its meta has {value!r} for {'.'.join(_IN_META)}, which the study cannot "
        "follow; set options.transmission_losses"
    )


def for_pypsa(losses: int | None) -> bool | dict[str, Any]:
    """Return PyPSA's keyword ``transmission_losses``, which deprecates a plain number."""
    if losses is True or not losses:
        return bool(losses)
    return {"mode": "tangents", "segments": losses}
