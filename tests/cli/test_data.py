import json
import subprocess
import sys

import pytest

from pypsa_storage_ext.cli import main
from pypsa_storage_ext.data import read_series
from tests.data import mock_entsoe as mock
from tests.data import saved_layouts
from tests.data.saved_ways import AUTUMN, WAYS, made_up_prices, save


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


@pytest.mark.parametrize("target", ["prices.csv", "case.yaml"])
def test_out_replaces_a_file_only_with_overwrite(command, service, tmp_path, target):
    path = save(tmp_path, "utc,BE,NL\n2025-05-06 00:00,30,40\n")
    (tmp_path / "case.yaml").write_text("study: merchant\n")
    out, day = tmp_path / target, ["--start", "2025-05-06", "--end", "2025-05-07"]
    before = out.read_bytes()
    for words in (["data", f"{path}#BE"], ["fetch", "BE", *day]):
        status, _, err = command(*words, "--out", out)
        assert (status, out.read_bytes(), service.queries) == (1, before, [])
        assert "--overwrite" in err
    assert command("data", f"{path}#BE", "--out", out, "--overwrite")[0] == 0
    assert read_series(out).tolist() == [30]
    assert "needs --out" in command("data", path, "--overwrite")[2]


def test_a_doubt_about_the_unit_names_the_flag(command, tmp_path):
    path = save(tmp_path, "utc,prijs\n2025-05-06 00:00,0.08\n2025-05-06 01:00,0.09\n")
    status, _, err = command("data", path)
    assert status == 1
    assert "set the option --unit" in err
    assert command("data", path, "--unit", "EUR/kWh")[1].endswith(",90.0\n")


def test_fetch_writes_a_file_that_reads_back(command, service, tmp_path):
    out = tmp_path / "new/prices.csv"
    period = ["--start", "2025-09-30", "--end", "2025-10-02", "--out", out]
    assert command("fetch", "BE", *period) == (0, "", "")
    got = read_series(out)
    assert len(got) == 24 + 96
    assert (got == mock.true_value(got.index)).all()

    service.answer = 401, mock.TOKEN.encode()
    status, _, err = command("fetch", "BE", "load", *period, "--overwrite")
    assert status == 1
    assert "refused the token" in err
    assert mock.TOKEN not in err
    assert read_series(out).equals(got)


CASE = """\
title: Carrière €
timezone: Europe/Brussels
start: 2024-10-26
end: 2024-10-28
data:
  price: {file: prices.csv}
assets:
  quarry:
    concept: gravity
    depth: 200
    blocks: 50
    machines: 1
"""


@pytest.fixture
def profit(command):
    def run(*arguments):
        status, out, err = command("run", *arguments, "--json")
        assert status == 0, err
        return json.loads(out)["profit"]

    return run


@pytest.mark.slow
def test_a_case_earns_the_same_however_its_prices_were_saved(profit, tmp_path):
    def earned(content):
        fixed = "assets.quarry={concept: gravity, depth: 200, blocks: 50, machines: 1}"
        changes = ["--set", fixed, "--set", "variants={}"]
        return profit("belgium-quarry", "--data", f"price={save(tmp_path, content)}", *changes)

    prices = made_up_prices(AUTUMN)
    expected = earned(WAYS["clean"](prices))
    assert {way: earned(write(prices)) for way, write in WAYS.items()} == dict.fromkeys(
        WAYS, expected
    )
    assert earned(WAYS["clean"](2 * prices)) > 1.9 * expected > 0


def test_a_case_earns_the_same_however_it_was_saved(profit, tmp_path):
    save(tmp_path, WAYS["clean"](made_up_prices(AUTUMN)))
    expected = profit(save(tmp_path, CASE, "case.yaml"))
    assert expected > 0
    for content in [
        CASE.encode("utf-8-sig"),
        CASE.replace("\n", "\r\n").encode("utf-16"),
        CASE.replace("\n", " \r\n\r\n").encode("cp1252"),
        CASE.replace("\n", "\r"),
        CASE.replace(" ", "\xa0"),
        "---\n" + CASE.replace("depth: 200", "depth: 2e2  # metres").rstrip(),
    ]:
        assert profit(save(tmp_path, content, "case.yaml")) == expected


def test_one_flag_runs_a_bundled_case_on_entsoe_as_on_the_fetched_file(
    command, profit, service, tmp_path
):
    service.answer = WAYS["entso-e xml"](made_up_prices(AUTUMN))
    file, start, end = tmp_path / "be.csv", "2024-10-26", "2024-10-28"
    changes = ["--set", f"start={start}", "--set", f"end={end}", "--set", "variants={}"]
    direct = profit("belgium-quarry", "--entsoe", *changes)
    assert {query["in_Domain"] for query in service.queries} == {"10YBE----------2"}
    command("fetch", "BE", "--start", start, "--end", end, "--out", file)
    assert direct == profit("belgium-quarry", "--data", f"price={file}", *changes) > 0


RESERVE_CASE = """\
timezone: Europe/Brussels
start: 2024-10-26
end: 2024-10-28
data:
  price: {file: prices.csv}
  fcr_price: %s
assets:
  cells: {concept: battery, preset: li_ion_2017, p_nom: 1, e_nom: 2}
options:
  reserves:
    FCR: {direction: symmetric, capacity_price: fcr_price}
"""


def test_fcr_earns_the_same_from_blocks_from_entsoe_and_from_a_clean_file(
    command, profit, service, tmp_path
):
    def earned(entry):
        return profit(save(tmp_path, RESERVE_CASE % entry, "case.yaml"))

    save(tmp_path, WAYS["clean"](made_up_prices(AUTUMN)))
    hourly = saved_layouts.held_for_blocks(made_up_prices(AUTUMN).abs().round())
    save(tmp_path, WAYS["clean"](hourly), "clean.csv")
    blocks = save(tmp_path, saved_layouts.auction(hourly), "blocks.csv")
    command("data", f"{blocks}#BELGIUM,price", "--out", tmp_path / "printed.csv")
    quarters = mock.reserve(hourly.index[0], 15, hourly.to_numpy().repeat(4) / 4)
    service.answer = mock.zipped(mock.balancing("A52", quarters))

    expected = earned("clean.csv")
    assert expected > earned("0") + 100
    for entry in ("{file: blocks.csv, column: Belgium}", "printed.csv", "{entsoe: BE}"):
        assert earned(entry) == pytest.approx(expected, rel=1e-9)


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
