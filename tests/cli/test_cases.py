import json
import subprocess
import sys

import pandas as pd
import pytest

from pypsa_storage_ext import cli
from tests.support import write_series

pytestmark = pytest.mark.slow

SHORT = ["--set", "start=2021-03-01", "--set", "end=2021-03-03", "--set", "variants={}"]


@pytest.fixture
def call(monkeypatch, capfd, tmp_path):
    def call(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["pypsa-storage", *arguments])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capfd.readouterr()

    return call


def test_json_stands_alone_on_standard_output_even_with_a_solver(tmp_path):
    arguments = [
        "run",
        "belgium-quarry",
        *SHORT,
        "--set",
        "engine=linopy",
        "--json",
        "--out",
        "out",
    ]
    command = [sys.executable, "-c", "from pypsa_storage_ext.cli import main; main()", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=True)
    summary = json.loads(done.stdout)
    assert summary == json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["format"], summary["synthetic_data"]) == (1, True)
    assert summary["net_profit"] == pytest.approx(
        summary["replayed_profit"] - summary["investment"]
    )
    schedule = pd.read_csv(tmp_path / "out" / "schedule.csv")
    assert list(schedule)[:5] == ["time", "scenario", "asset", "p", "level"]
    assert done.stderr == ""


def test_init_writes_a_case_that_runs_and_never_overwrites(call, tmp_path):
    assert call("init", "belgium-quarry")[0] == 0
    code, shown, _ = call("run", "belgium-quarry.yaml", *SHORT)
    assert code == 0
    assert "synthetic data" in shown
    (tmp_path / "belgium-quarry.yaml").write_text("mine")
    code, _, error = call("init")
    assert (code, (tmp_path / "belgium-quarry.yaml").read_text()) == (1, "mine")
    assert "exists already" in error


def test_list_shows_concepts_studies_and_cases(call):
    code, shown, _ = call("list")
    assert code == 0
    assert {"gravity", "merchant", "belgium-quarry"} <= set(shown.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["belgium-quary"], "did you mean 'belgium-quarry'"),
        (["nowhere.yaml"], "no case file"),
        (["broken.yaml"], "line 2"),
        (["belgium-quarry", "--set", "depth"], "NAME=VALUE"),
        (["belgium-quarry", "--set", "assets.quarry.depth=-1"], "depth: input should be greater"),
        (["belgium-quarry", "--data", "price=gap.csv"], "2021-03-01 01:00"),
        (["belgium-quarry", "--data", "price=absent.csv"], "absent.csv"),
        (["belgium-quarry", "--data", "prise=gap.csv"], "did you mean 'price'"),
    ],
)
def test_bad_input_ends_in_one_message_and_keeps_earlier_output(call, tmp_path, arguments, message):
    (tmp_path / "broken.yaml").write_text("study: merchant\nassets: [: x: y\n")
    write_series(tmp_path / "gap.csv", [1, None, 3])
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "summary.json").write_text("earlier")
    code, shown, error = call("run", *arguments, "--out", "out")
    assert (code, shown) == (1, "")
    assert error.startswith("error: ")
    assert message in error
    assert [each.read_text() for each in (tmp_path / "out").iterdir()] == ["earlier"]
