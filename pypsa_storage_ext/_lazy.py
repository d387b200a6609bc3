"""Names that a package shows, but imports only when they are first used."""

from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Any


def lazy_attributes(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a ``__getattr__`` for `package`; `homes` gives each name's ``module:attribute``."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return resolve_name(f"pypsa_storage_ext.{homes[name]}")

    return find
