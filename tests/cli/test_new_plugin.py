"""What is written, and what is refused. tests/test_install.py installs and runs the result."""

import tomllib
from pathlib import Path

import pytest

from pypsa_storage_ext import InputError
from pypsa_storage_ext.cli.new_plugin import new_plugin
from pypsa_storage_ext.data.yaml_file import read_yaml


@pytest.mark.parametrize(
    ("name", "concept"),
    [
        ("liquid-air", "liquid_air"),
        ("pypsa-storage-sand", "sand"),
        ("Mode", "mode"),
        ("class", "class"),
        ("null", "null"),
    ],
)
def test_any_allowed_name_gives_a_working_concept(tmp_path, name, concept):
    new_plugin(tmp_path / name)
    package = tmp_path / name / f"pypsa_storage_{concept}"
    project = tomllib.loads((tmp_path / name / "pyproject.toml").read_text())["project"]
    assert project["entry-points"] == {"pypsa_storage_ext": {concept: package.name}}
    (case,) = package.glob("*/case.yaml")
    assert read_yaml(case)["assets"]["plant"]["concept"] == concept

    source, names = (package / "plant.py").read_text(), {}
    assert len(source.splitlines()) < 100
    exec(source, names)
    (plant,) = (each() for each in names.values() if getattr(each, "concept", None) == concept)
    half, full = (plant.step({"level": 0}, "charge", load, 1).state["level"] for load in (0.5, 1))
    assert (half, full) == pytest.approx((0.47, 0.9))
    assert [each.name for each in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["1st", "a b", "x;y", "é", "a" * 41, "gravity", "ext", "no/where"])
def test_a_bad_name_writes_nothing(tmp_path, name):
    with pytest.raises(InputError):
        new_plugin(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_an_empty_folder_is_filled_and_any_other_is_left(tmp_path):
    (folder := tmp_path / "sand").mkdir()
    new_plugin(folder)
    (folder / "README.md").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        new_plugin(folder)
    assert (folder / "README.md").read_text() == "mine"


def test_a_full_disk_leaves_nothing(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError("full")

    monkeypatch.setattr(Path, "write_text", refuse)
    with pytest.raises(OSError, match="full"):
        new_plugin(tmp_path / "sand")
    assert not list(tmp_path.iterdir())
