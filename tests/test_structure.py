"""The rules that keep the host and the plugins apart."""

import ast
import importlib
import re

import pytest

from pypsa_storage_ext.api import registry
from tests.conftest import ROOT

PUBLIC = [
    "pypsa_storage_ext",
    *(f"pypsa_storage_ext.{name}" for name in ("data", "plot", "studies", "testing")),
]


def host_imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module or "", alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)


@pytest.mark.parametrize("folder", ["plugins", "networks", "examples"])
def test_plugins_use_only_the_public_api(folder):
    private = [
        (path.name, module, name)
        for path in (ROOT / folder).rglob("*.py")
        for module, name in host_imports(path)
        if module.startswith("pypsa_storage_ext")
        and f"{module}.{name}" not in PUBLIC
        and not (module in PUBLIC and name in [None, *importlib.import_module(module).__all__])
    ]
    assert private == []


def test_the_host_names_no_concept():
    # A dual is also a solver's price, and the host has many a table.
    names = "|".join(set(registry.concepts()) - {"dual", "table"})
    pattern = re.compile(
        rf"pypsa_storage_plugins|\b({names})\b|[\"']dual[\"'] *[,:)\]]", re.IGNORECASE
    )
    files = (ROOT / "pypsa_storage_ext").rglob("*.py")
    assert [path.name for path in files if pattern.search(path.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize("module", PUBLIC)
def test_every_public_name_is_documented(module):
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = importlib.import_module(module).__all__
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []
