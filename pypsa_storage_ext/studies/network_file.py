"""The network that a case reads from a file, and what it converts in a network."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pypsa_storage_ext.data.files.named_rows import in_folder
from pypsa_storage_ext.errors import InputError, NothingToConvertError
from pypsa_storage_ext.network.editing.tables import as_headed
from pypsa_storage_ext.studies.case import Case

if TYPE_CHECKING:
    import pypsa

    from pypsa_storage_ext.accessor.entry_points import Network


def within_snapshots(case: Case, n: pypsa.Network) -> Case:
    """Return the case with the period of the network's snapshots as its default."""
    times = n.snapshots.get_level_values(-1).unique().sort_values()
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        return case
    ends = times[0], times[-1] + (times[-1] - times[-2])
    return case.updated({"default_period": [each.tz_localize("UTC").isoformat() for each in ends]})


def convert(case: Case, n: Network) -> None:
    """Convert what the case asks for. A plain ``true`` is content with assets that are there."""
    if case.convert is False:
        return
    wanted = case.convert if isinstance(case.convert, list) else [case.convert]
    for each in wanted:
        keywords = {} if each is True else dict(each)
        for key in keywords.keys() & {"table", "costs"}:
            keywords[key] = in_folder(keywords[key], case.folder)
        if case.discount_rate is not None and not _gives_rates(keywords.get("table")):
            keywords.setdefault("discount_rate", case.discount_rate)
        try:
            n.storage.convert(**keywords)
        except NothingToConvertError:
            if not (list(n.storage) or case.assets):
                raise


def _gives_rates(table: Any) -> bool:
    return table is not None and "discount_rate" in as_headed(table, "discount_rate")


def read_network(case: Case) -> pypsa.Network | None:
    """Read the case's network file or folder, if it names one."""
    named = isinstance(case.network, str)
    return open_network(case.folder / str(case.network), "network") if named else None


def open_network(path: Path, key: str) -> pypsa.Network:
    """Read a network file or folder that a case names under `key`."""
    from pypsa_storage_ext.accessor.entry_points import Network
    from pypsa_storage_ext.network.components import quietly

    if not path.exists():
        raise InputError(f"{key}: there is no file {path}")
    try:
        with quietly("pypsa"):
            n = Network(path)
    except InputError:
        raise
    except Exception as error:  # PyPSA passes on whatever its many readers raise.
        reason = str(error).partition("\n")[0]
        raise InputError(f"{key}: PyPSA cannot read {path}: {reason}") from None
    if n.c.buses.static.empty:
        raise InputError(f"{key}: {path} holds no buses")
    return n
