"""Finding plugins, and what they offer."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import pluggy
from pydantic import ValidationError

from pypsa_storage_ext.api import hookspecs
from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.hookspecs import PROJECT, Study
from pypsa_storage_ext.errors import InputError, StorageWarning, explain, unknown


@cache
def plugin_manager() -> pluggy.PluginManager:
    """Return the manager, with every installed plugin that loads."""
    manager = pluggy.PluginManager(PROJECT)
    manager.add_hookspecs(hookspecs)
    for entry in entry_points(group=PROJECT):
        with _guarded(entry.name):
            plugin = entry.load()
            taken = manager.has_plugin(entry.name)
            manager.register(plugin, name=entry.value if taken else entry.name)
    return manager


def concepts() -> dict[str, type[Concept]]:
    """Return the installed concepts, by name."""
    return _collect("storage_concepts", _concept_name)


def plugin_studies() -> dict[str, Study]:
    """Return the studies that plugins add, by name."""
    return _collect("storage_studies", lambda study: study.name)


def cases() -> dict[str, Path]:
    """Return the folders of the bundled cases, by name."""
    return _collect("storage_cases", lambda folder: folder.name)


def make_asset(concept: object, name: str, parameters: Mapping[str, Any]) -> Concept:
    """Validate the parameters of the asset `name`; tables may be given as DataFrames."""
    known = concepts()
    if not isinstance(concept, str) or concept not in known:
        raise InputError(f"asset {name!r}: {unknown('concept', concept, known)}")
    try:
        return known[concept].model_validate(_plain(parameters))
    except ValidationError as error:
        raise explain(error, known[concept], f"asset {name!r}") from None


def _plain(value: Any) -> Any:
    if hasattr(value, "columns"):
        return value.to_dict("list")
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def _concept_name(concept: type[Concept]) -> str:
    if not issubclass(concept, Concept):
        raise TypeError(f"{concept.__name__} does not derive from Plant or Concept")
    return concept.concept


def _collect(hook: str, name_of: Callable[[Any], str]) -> dict[str, Any]:
    """Call each plugin by itself, so that one that fails does not stop the others."""
    manager = plugin_manager()
    plugins = manager.get_plugins()
    found: dict[str, Any] = {}
    for implementation in getattr(manager.hook, hook).get_hookimpls():
        with _guarded(implementation.plugin_name):
            alone = manager.subset_hook_caller(hook, plugins - {implementation.plugin})
            offered = {name_of(each): each for answer in alone() for each in answer}
            if taken := sorted(found.keys() & offered.keys()):
                raise ValueError(f"another plugin already offers {taken[0]!r}")
            found |= offered
    return dict(sorted(found.items()))


@contextmanager
def _guarded(plugin: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        message = f"plugin {plugin!r} is broken and was skipped: {type(error).__name__}: {error}"
        warnings.warn(message, StorageWarning, stacklevel=2)
