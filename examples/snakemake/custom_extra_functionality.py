"""Puts a PyPSA-Eur network's storage on true curves.

Name this file as `solving: options: custom_extra_functionality` in the workflow's configuration.
"""

from contextlib import suppress
from typing import Any

import pypsa

import pypsa_storage_ext as pse

CONVERT: list[dict[str, Any]] = [{}]
"""The keywords of each call of `n.storage.convert`; without any, it takes all pumped storage.

For reservoirs too, add `{"carrier": "hydro"}`.
"""


def custom_extra_functionality(n: pypsa.Network, snapshots: Any, snakemake: Any) -> None:
    """Convert what is not converted yet, and have the solve give deliverable schedules."""
    for keywords in CONVERT:
        with suppress(pse.NothingToConvertError):
            pse.attach(n).storage.convert(**keywords)
    pse.add_constraints(n, snapshots)
