"""The hooks that a plugin may implement."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    from pypsa_storage_ext.api.concept import Concept
    from pypsa_storage_ext.api.parameters import Parameters

PROJECT = "pypsa_storage_ext"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@dataclass(frozen=True)
class Study:
    """A question that a case can ask.

    Attributes
    ----------
    name
        The value of ``study`` in a case file.
    description
        One line, for ``pypsa-storage list``.
    options
        The model that validates the case's ``options``.
    run
        Takes the case's `Inputs` and returns its `Result`.
    series
        The series that it reads by their names, beside those that the case names elsewhere. Any
        other is then refused before the run, and not only after it.
    has_network
        Whether it takes ``network``, ``convert`` and each asset's ``bus``.
    """

    name: str
    description: str
    options: type[Parameters]
    run: Callable[[Any], Any]
    series: tuple[str, ...] | None = None
    has_network: bool = False


@hookspec
def storage_concepts() -> Iterable[type[Concept]]:  # type: ignore[empty-body]
    """Return the concepts that this plugin adds."""


@hookspec
def storage_studies() -> Iterable[Study]:  # type: ignore[empty-body]
    """Return the studies that this plugin adds."""


@hookspec
def storage_cases() -> Iterable[Path]:  # type: ignore[empty-body]
    """Return the folders, each with a ``case.yaml``, that this plugin offers by their names."""
