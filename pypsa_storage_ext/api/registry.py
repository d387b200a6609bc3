"""Finding plugins, and what they offer."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, TypeVar

import pluggy
from pydantic import ValidationError

from pypsa_storage_ext.api import hookspecs
from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.hookspecs import PROJECT, Study
from pypsa_storage_ext.errors import InputError, StorageWarning, explain, unknown

_Concept = TypeVar("_Concept", bound=Concept)


@cache
def plugin_manager() -> pluggy.PluginManager:
    """Return the manager, with every installed plugin that loads."""
    manager = pluggy.PluginManager(PROJECT)
    manager.add_hookspecs(hookspecs)
    # Our own come first, so that another plugin cannot take their names.
    for entry in sorted(entry_points(group=PROJECT), key=_precedence):
        with _guarded(entry.name):
            plugin = entry.load()
            _check_hook_names(manager, plugin)
            taken = manager.has_plugin(entry.name)
            manager.register(plugin, name=entry.value if taken else entry.name)
    return manager


def concepts() -> dict[str, type[Concept]]:
    """Return the installed concepts, by name."""
    return _collect("storage_concepts", _concept_name)


def plugin_studies(taken: Collection[str] = ()) -> dict[str, Study]:
    """Return the studies that plugins add, by name; none may have a name that is `taken`."""
    return _collect("storage_studies", _study_name, taken)


def cases() -> dict[str, Path]:
    """Return the folders of the bundled cases, by name."""
    return _collect("storage_cases", _case_name)


def find_concept(concept: object) -> type[Concept] | None:
    """Return the class that a user's value names, if it names one."""
    return concepts().get(concept) if isinstance(concept, str) else None


def need_concept(concept: object, name: str) -> type[Concept]:
    """Return the class of the asset `name`, or say that its concept is unknown."""
    if (kind := find_concept(concept)) is None:
        raise InputError(f"asset {name!r}: {unknown('concept', concept, concepts())}")
    return kind


def installed_concept(name: str, concept: str, plugin: str) -> type[Concept]:
    """Return the class of the saved asset `name`, or say which plugin is missing."""
    if (kind := find_concept(concept)) is None:
        raise InputError(
            f"asset {name!r} needs the plugin for the concept {concept!r} "
            f"(from {plugin}), which is not installed"
        )
    return kind


def make_asset(concept: object, name: str, parameters: Mapping[str, Any]) -> Concept:
    """Validate the parameters of the asset `name`; tables may be given as DataFrames."""
    return validated(need_concept(concept, name), name, parameters)


def pop_active(concept: object, name: str, parameters: dict[str, Any]) -> bool:
    """Take PyPSA's ``active`` out of an asset's parameters, unless it is the concept's own."""
    kind = find_concept(concept)
    active = True if kind and "active" in kind.model_fields else parameters.pop("active", True)
    if without_arrays(active) not in (True, False):
        raise InputError(f"asset {name!r}: active must be true or false, not {active!r}")
    return bool(active)


def validated(kind: type[_Concept], name: str, parameters: Mapping[str, Any]) -> _Concept:
    """Make the asset `name` from its class, or say which parameters are wrong."""
    try:
        return kind.model_validate(without_arrays(parameters))
    except ValidationError as error:
        raise explain(error, kind, f"asset {name!r}") from None


def without_arrays(value: Any) -> Any:
    """Turn tables, arrays and NumPy's numbers into dicts, lists and Python's."""
    if hasattr(value, "columns"):
        return value.to_dict("list")
    if isinstance(value, Mapping):
        return {key: without_arrays(each) for key, each in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def _concept_name(concept: type[Concept]) -> str:
    if not issubclass(concept, Concept):
        raise TypeError(f"{concept.__name__} does not derive from Plant or Concept")
    if inspect.isabstract(concept):
        missing = ", ".join(sorted(concept.__abstractmethods__))
        raise TypeError(f"{concept.__name__} does not define {missing}")
    if not isinstance(getattr(concept, "concept", None), str):
        raise TypeError(f'{concept.__name__} needs a line concept = "name"')
    return concept.concept


def _study_name(study: Study) -> str:
    if not isinstance(study, Study):
        raise TypeError(f"{study!r} is not a Study")
    return study.name


def _case_name(folder: Path) -> str:
    if not (folder / "case.yaml").is_file():
        raise FileNotFoundError(f"{folder} holds no case.yaml")
    return folder.name


def _precedence(entry: EntryPoint) -> tuple[bool, str]:
    return entry.dist is None or entry.dist.name.replace("-", "_") != PROJECT, entry.name


def _check_hook_names(manager: pluggy.PluginManager, plugin: object) -> None:
    """A misspelt hook would never be called, and nothing would say why."""
    hooks = [name for name in vars(hookspecs) if manager.parse_hookspec_opts(hookspecs, name)]
    for name in dir(plugin):
        options = manager.parse_hookimpl_opts(plugin, name)
        if options and not options["optionalhook"] and (options["specname"] or name) not in hooks:
            raise ValueError(unknown("hook", name, hooks))


def _collect(
    hook: str, name_of: Callable[[Any], str], reserved: Collection[str] = ()
) -> dict[str, Any]:
    """Call each plugin by itself, so that one that fails does not stop the others."""
    manager = plugin_manager()
    plugins = manager.get_plugins()
    found: dict[str, Any] = {}
    for implementation in getattr(manager.hook, hook).get_hookimpls():
        with _guarded(implementation.plugin_name):
            alone = manager.subset_hook_caller(hook, plugins - {implementation.plugin})
            offered = {name_of(each): each for answer in alone() for each in answer}
            if taken := sorted({*found, *reserved} & offered.keys()):
                raise ValueError(f"the name {taken[0]!r} is taken")
            found |= offered
    return dict(sorted(found.items()))


@contextmanager
def _guarded(plugin: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        message = f"plugin {plugin!r} is broken and was skipped: {type(error).__name__}: {error}"
        warnings.warn(message, StorageWarning, stacklevel=2)
