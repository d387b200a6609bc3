"""Third-party plugins, found through real entry points."""

import re
import sys
import warnings
from pathlib import Path
from textwrap import dedent
from types import FunctionType

import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.api import hookspecs, registry
from pypsa_storage_ext.cli.cases import list_all
from pypsa_storage_ext.testing import Conformance

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "plugins.md").read_text()
HOOKS = [name for name in vars(hookspecs) if name.startswith("storage_")]
HEAD = """
from pathlib import Path
import pandas as pd
import pypsa_storage_ext as pse
from pypsa_storage_ext import hookimpl
from pypsa_storage_plugins.battery import Battery
"""
SAND = """
class Sand(Battery):
    concept = "sand"

@hookimpl
def storage_concepts():
    return [Sand]
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(name, source):
        (tmp_path / f"plugin_{name}.py").write_text(HEAD + dedent(source))
        (info := tmp_path / f"plugin_{name}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: plugin_{name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[pypsa_storage_ext]\n{name} = plugin_{name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        registry.plugin_manager.cache_clear()

    yield install
    registry.plugin_manager.cache_clear()
    for file in tmp_path.glob("plugin_*.py"):
        sys.modules.pop(file.stem, None)


def test_storage_concepts(install):
    install("good", SAND)
    n = pse.Network()
    n.add("Bus", "b")
    n.storage.add("sand", "heap", bus="b", p_nom=1, e_nom=3)
    assert n.storage["sand"].loc["heap", "e_nom"] == 3


def test_storage_studies(install):
    source = """
    class Options(pse.Parameters):
        times: int = 1

    def count(inputs):
        total = len(inputs.assets) * inputs.options.times
        return pse.Result("Counted.", {"total": total}, pd.DataFrame(), {}, pse.Network)

    @hookimpl
    def storage_studies():
        return [pse.Study("count", "Count the assets", Options, count)]
    """
    install("good", source)
    case = {"study": "count", "assets": {"a": {"concept": "gravity"}}, "options": {"times": 3}}
    assert pse.run(case).summary["total"] == 3


def test_storage_cases(install, tmp_path):
    (tmp_path / "dune").mkdir()
    (tmp_path / "dune" / "case.yaml").write_text("title: A dune")
    install("good", "@hookimpl\ndef storage_cases(): return [Path(__file__).parent / 'dune']")
    assert pse.load_case("dune").title == "A dune"


@pytest.mark.parametrize("hook", HOOKS)
def test_each_hook_has_a_test_and_a_heading(hook):
    assert re.search(rf"^#+ `{hook}\(", MANUAL, re.MULTILINE)
    assert f"test_{hook}" in globals()


BROKEN = {
    "missing import": "import a_library_that_is_not_there",
    "syntax error": "def (",
    "exits on import": "raise SystemExit(1)",
    "hook raises": "@hookimpl\ndef storage_concepts(): raise KeyError('x')",
    "not a list": "@hookimpl\ndef storage_concepts(): return Battery",
    "not a concept": "@hookimpl\ndef storage_concepts(): return [dict]",
    "no name": "class A(pse.Concept): pass\n@hookimpl\ndef storage_concepts(): return [A]",
    "no physics": "class A(pse.Plant): concept='a'\n@hookimpl\ndef storage_concepts(): return [A]",
    "name taken": "class A(Battery): pass\n@hookimpl\ndef storage_concepts(): return [A]",
    "unknown argument": "@hookimpl\ndef storage_concepts(what): return []",
    "misspelt hook": "@hookimpl\ndef storage_concept(): return []",
    "not a study": "@hookimpl\ndef storage_studies(): return [Path('x')]",
    "no such case": "@hookimpl\ndef storage_cases(): return [Path('nowhere')]",
}


@pytest.mark.parametrize("source", BROKEN.values(), ids=BROKEN)
def test_a_broken_plugin_is_named_and_the_others_go_on(install, capsys, source):
    install("bad", source)
    install("good", SAND)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        list_all()
        assert registry.concepts()["battery"].__name__ == "Battery"
    messages = [str(each.message) for each in caught if each.category is pse.StorageWarning]
    assert messages and all("plugin 'bad' is broken" in each for each in messages)
    listed = capsys.readouterr().out.split()
    assert {"sand", "gravity", "merchant", "belgium-quarry"} <= set(listed)


def test_a_plugin_with_a_broken_case_file_does_not_stop_the_list(install, tmp_path, capsys):
    (tmp_path / "dune").mkdir()
    (tmp_path / "dune" / "case.yaml").write_text("titel: A dune")
    install("bad", "@hookimpl\ndef storage_cases(): return [Path(__file__).parent / 'dune']")
    with pytest.warns(pse.StorageWarning, match="case 'dune'.*did you mean 'title'"):
        list_all()
    assert "belgium-quarry" in capsys.readouterr().out


def test_a_network_whose_plugin_is_missing_names_it(install, tmp_path):
    install("good", SAND)
    n = pse.Network()
    n.add("Bus", "b")
    n.storage.add("sand", "heap", bus="b", p_nom=1, e_nom=3)
    n.export_to_netcdf(tmp_path / "n.nc")
    registry.plugin_manager().unregister(name="good")
    with pytest.raises(pse.InputError, match="sand"):
        pse.Network(tmp_path / "n.nc")


def test_the_manual_covers_the_plant_and_the_kit():
    inherited = {"devices", "resized"}  # The host's, not for plugins to define.
    public = {
        name
        for part in (pse.Plant, *pse.Plant.__bases__)
        for name, each in vars(part).items()
        if isinstance(each, FunctionType | classmethod)
    }
    methods = {name for name in public - inherited if not name.startswith(("_", "model_"))}
    assert {name for name in methods if f"| `{name}(" not in MANUAL} == set()
    tests = {name for name in dir(Conformance) if name.startswith("test_")}
    assert tests == set(re.findall(r"^\| `(test_\w+)`", MANUAL, re.MULTILINE))


def test_the_tutorial_shows_the_example_as_it_is():
    (plant,) = (ROOT / "examples" / "mine-shaft").glob("*/plant.py")
    assert plant.read_text() in (ROOT / "docs" / "tutorials" / "plugin.md").read_text()
    assert len(plant.read_text().splitlines()) < 100
