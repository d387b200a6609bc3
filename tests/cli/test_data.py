import subprocess
import sys

import pytest

from pypsa_storage_ext.cli import main
from pypsa_storage_ext.data import read_series
from tests.data import mock_entsoe as mock
from tests.data.saved_ways import save


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pypsa-storage", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def service(monkeypatch, tmp_path):
    with mock.serving(monkeypatch, tmp_path / "cache") as running:
        yield running


def test_data_names_each_flag_that_it_needs_then_prints_utc(command, tmp_path):
    path = save(tmp_path, "Time;BE;NL\n01/02/2024 00:00;1,5;2\n01/02/2024 01:00;-3;4\n")
    flags = []
    for advice, more in [
        ("--column", ["--column", "be"]),
        ("--dayfirst or --monthfirst", ["--dayfirst"]),
        ("--timezone", ["--timezone", "Europe/Brussels"]),
    ]:
        status, out, err = command("data", path, *flags)
        assert (status, out) == (1, "")
        assert advice in err
        flags += more
    expected = "time,value\n2024-01-31T23:00:00Z,1.5\n2024-02-01T00:00:00Z,-3.0\n"
    assert command("data", f"{path}#BE", *flags[2:]) == (0, expected, "")


def test_fetch_writes_a_file_that_reads_back(command, service, tmp_path):
    out = tmp_path / "new/prices.csv"
    period = ["--start", "2025-09-30", "--end", "2025-10-02", "--out", out]
    assert command("fetch", "BE", *period) == (0, "", "")
    got = read_series(out)
    assert len(got) == 24 + 96
    assert (got == mock.true_value(got.index)).all()

    service.answer = 401, mock.TOKEN.encode()
    status, _, err = command("fetch", "BE", "load", *period)
    assert status == 1
    assert "refused the token" in err
    assert mock.TOKEN not in err
    assert read_series(out).equals(got)


@pytest.mark.parametrize("name", ["data", "fetch"])
def test_help_imports_nothing_heavy(name):
    script = (
        "import sys; from pypsa_storage_ext.cli import app;"
        f"app(['{name}', '--help'], standalone_mode=False);"
        "sys.exit(bool({'pandas', 'pypsa'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0
    assert "--fill" in done.stdout
