"""The network that a case names: a file, or that of a bundled case."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pypsa_storage_ext.api import registry
from pypsa_storage_ext.errors import InputError, NothingToConvertError
from pypsa_storage_ext.studies.case import Case, load_case

if TYPE_CHECKING:
    import pypsa

    from pypsa_storage_ext.extension.network import Network


def with_bundled_network(case: Case) -> Case:
    """Take over the components and series of the bundled case that ``network`` names."""
    name = case.network
    if not isinstance(name, str) or (case.folder / name).exists() or name not in registry.cases():
        return case
    bundled = load_case(name)
    if not isinstance(bundled.network, dict):
        raise InputError(f"network: the case {name!r} holds no network")
    given = bundled.model_dump(include={"data", "timezone", "default_period"}, exclude_unset=True)
    own = case.model_dump(include=set(given), exclude_unset=True)
    data = given.get("data", {}) | own.get("data", {})
    return case.updated(given | own | {"network": bundled.network, "data": data})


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
    if case.study != "system":
        raise InputError(f"convert is for the system study, not for {case.study}")
    wanted = case.convert if isinstance(case.convert, list) else [case.convert]
    for each in wanted:
        keywords = {} if each is True else dict(each)
        for key in keywords.keys() & {"table", "costs"}:
            keywords[key] = case.folder / str(keywords[key])
        try:
            n.storage.convert(**keywords)
        except NothingToConvertError:
            if not (list(n.storage) or case.assets):
                raise


def read_network(case: Case) -> pypsa.Network | None:
    """Read the case's network file or folder, if it names one."""
    if not isinstance(case.network, str):
        return None
    from pypsa_storage_ext.extension.network import Network
    from pypsa_storage_ext.network.components import quietly

    path = case.folder / case.network
    if not path.exists():
        raise InputError(f"network: there is no file {path}")
    try:
        with quietly("pypsa"):
            n = Network(path)
    except InputError:
        raise
    except Exception as error:  # PyPSA passes on whatever its many readers raise.
        reason = str(error).partition("\n")[0]
        raise InputError(f"network: PyPSA cannot read {path}: {reason}") from None
    if n.c.buses.static.empty:
        raise InputError(f"network: {path} holds no buses")
    return n
