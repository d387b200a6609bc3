"""Using a concept that is not installed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from pypsa_storage_ext.api import registry
from pypsa_storage_ext.api.concept import Concept
from pypsa_storage_ext.api.hookspecs import hookimpl
from pypsa_storage_ext.errors import InputError


class _Offer:
    def __init__(self, concepts: list[type[Concept]]) -> None:
        self._concepts = concepts

    @hookimpl
    def storage_concepts(self) -> list[type[Concept]]:
        return self._concepts


@contextmanager
def registered(*concepts: type[Concept]) -> Iterator[None]:
    """Make concepts known within a ``with`` block, as if their plugin were installed.

    Raises
    ------
    InputError
        If a concept has no name, or another has the same.
    """
    known, new = registry.concepts(), []
    for each in concepts:
        if not isinstance(name := getattr(each, "concept", None), str):
            raise InputError(f'{each!r} needs a name: give the class a line concept = "name"')
        if name not in known:
            new.append(each)
        if known.setdefault(name, each) is not each:
            raise InputError(
                f"the name {name!r} is taken by {known[name].__name__} in {known[name].__module__};"
                " use that concept without registering it, or give this one another name"
            )
    manager, plugin = registry.plugin_manager(), _Offer(new)
    manager.register(plugin)
    try:
        yield
    finally:
        manager.unregister(plugin)
