"""Whatever a case gives is used as it was meant, or is refused by name."""

from dataclasses import replace

import pandas as pd
import pytest

import pypsa_storage_ext as pse
from pypsa_storage_ext.studies import runner
from pypsa_storage_ext.studies.merchant import MERCHANT
from tests.data import mock_entsoe
from tests.support import hourly, market, random_prices, write_series

CELLS = {"concept": "battery", "p_nom": 1, "e_nom": 1}
DAY = {"start": "2021-03-01", "end": "2021-03-02"}
CASE = DAY | {"data": {"price": 50}, "assets": {"b": CELLS}}
SEA = {
    "study": "system",
    "network": "north-sea",
    "start": "2019-04-01",
    "end": "2019-04-02",
    "assets": {"b": CELLS | {"bus": "BE"}},
}


def prepared(case, **how):
    return runner.prepare(pse.load_case(case, **how))


@pytest.fixture
def prices(tmp_path):
    return write_series(tmp_path / "p.csv", [30] * 12 + [70] * 12)["file"]


@pytest.fixture
def service(monkeypatch, tmp_path):
    with mock_entsoe.serving(monkeypatch, tmp_path / "cache") as running:
        yield running


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        (CASE, {"network": "north-sea"}, "network: the merchant study .* set study: system"),
        (CASE, {"convert": True}, "convert: .* set study: system"),
        ("norway-tonstad", {"assets.tonstad.bus": "NO"}, "assets.tonstad.bus: .* study: system"),
        ("norway-tonstad", {"data.pv.constant": 1}, "data.pv: .* does not use .*solar"),
        ("netherlands-dual", {"data.wind.constant": 1}, "data.wind: the thresholds study does not"),
        (SEA, {"data.solar.constant": 1}, "data.solar: the system study does not use"),
        (CASE, {"variants.v": {"data.x.constant": 1}}, "variant 'v': data.x: .* does not use"),
        (CASE, {"scenarios": {"kind": "years", "count": 3}}, "count is for the kind forecast"),
    ],
)
def test_what_the_study_would_ignore_is_refused_before_the_run(case, changes, message):
    with pytest.raises(pse.InputError, match=message):
        prepared(case, changes=changes)


@pytest.mark.parametrize(
    ("case", "name", "changes"),
    [
        ("belgium-quarry", "spot", {}),
        ("belgium-quarry", "activation", {"variants": {}}),
        ("netherlands-dual", "gas_price", {}),  # Its variants set their own.
    ],
)
def test_a_file_that_nothing_reads_is_refused(prices, case, name, changes):
    with pytest.raises(pse.InputError, match=f"data.{name}: .* does not use this series"):
        prepared(case, data={name: prices}, changes=changes)


@pytest.mark.parametrize(
    "changes",
    [{}, {"variants": {}}, {"variants": {"off": {"assets.quarry.depth": 100}}}],
)
def test_a_series_may_serve_only_a_variant_or_one_that_is_skipped(prices, changes):
    changes = changes | {"assets.quarry": {"concept": "gravity"}}
    result = pse.run(pse.load_case("belgium-quarry", data={"price": prices}, changes=changes))
    assert result.inputs.used == ["price"] and not result.summary["synthetic_data"]


def test_a_study_that_declares_no_series_is_judged_by_what_it_read(monkeypatch):
    def with_extra(inputs):
        assert inputs.series["extra"].values.iloc[0] == 2
        return MERCHANT.run(inputs)

    own = replace(MERCHANT, run=with_extra, series=None)
    monkeypatch.setattr(runner, "studies", lambda: {"merchant": own})
    assert pse.run(CASE | {"data": {"price": 1, "extra": 2}}).inputs.used == ["price", "extra"]
    with pytest.raises(pse.InputError, match=r"data.other: .* does not use"):
        pse.run(CASE | {"data": {"price": 1, "extra": 2, "other": 3}})


def test_real_prices_are_stretched_only_on_request(prices):
    def extremes(case):
        values = runner.prepare(case).series["price"].values
        return values.min(), values.max()

    subsea = pse.load_case("netherlands-subsea")
    assert extremes(pse.load_case(subsea, data={"price": prices})) == (30, 70)
    assert extremes(subsea.updated({"data.price.file": prices})) == (30, 70)
    asked = {"data.price.volatility": 4}
    assert extremes(pse.load_case(subsea, data={"price": prices}, changes=asked)) == (-30, 130)
    assert extremes(subsea.updated(asked).updated({"data.price.file": prices})) == (-30, 130)
    assert runner.prepare(subsea).series["price"].values.mean() == pytest.approx(60)


def test_another_file_is_read_with_the_entrys_options(tmp_path):
    entry = write_series(tmp_path / "a.csv", [3, 7]) | {"unit": "ct/kWh"}
    other = write_series(tmp_path / "b.csv", [4, 9])["file"]
    inputs = prepared({"data": {"price": entry}, "assets": {"b": CELLS}}, data={"price": other})
    assert inputs.series["price"].values.tolist() == [40, 90]


def test_mixing_real_series_with_stand_ins_must_be_asked_for(prices):
    real = pse.load_case("netherlands-dual", data={"price": prices})
    with pytest.raises(pse.InputError, match=r"\(price\).*\(imbalance\).*mix_synthetic: true"):
        runner.prepare(real)
    assert runner.prepare(real.updated({"mix_synthetic": True})).synthetic
    data = {"price": {"synthetic": "be-price"}, "rate": {"synthetic": "be-afrr-up"}}
    own = CASE | {"data": data, "options": {"reserves": {"r": {"activation": "rate"}}}}
    with pytest.raises(pse.InputError, match="mix_synthetic"):
        prepared(own, data={"price": prices})
    assert prepared(own | {"data": data | {"price": prices}}).synthetic


def test_entsoe_follows_a_zone_that_is_set(service):
    changes = DAY | {"data.price.zone": "NL", "variants": {}}
    case = pse.load_case("belgium-quarry", entsoe=True, changes=changes)
    assert runner.prepare(case).series["price"].origin == "ENTSO-E price of NL"
    assert {query["in_Domain"] for query in service.queries} == {"10YNL----------L"}
    assert case.updated({"data.price.zone": "NO2"}).data["price"].entsoe == "NO2"
    with pytest.raises(pse.InputError, match="nothing to download"):
        pse.load_case(CASE, entsoe=True)


def test_entsoe_and_files_reach_the_series_of_a_bundled_network(prices):
    case = pse.load_case(SEA, entsoe=True, data={"nl_load": prices})
    assert case.data.keys() == pse.load_case("north-sea").data.keys()
    assert [name for name, each in case.data.items() if not each.entsoe] == ["nl_load"]
    assert (case.data["be_load"].entsoe, case.data["nl_load"].file) == ("BE", prices)


def test_tomorrow_runs_on_prices_that_end_today(tmp_path):
    known = hourly(random_prices(6, 24 * 11))
    scenarios = {"kind": "forecast", "count": 3, "history": 10}
    case = {"start": "2021-03-11", "end": "2021-03-12", "scenarios": scenarios}
    until_today, until_tomorrow = (
        pse.run(CASE | case | {"data": {"price": write_series(tmp_path / "p.csv", each)}})
        for each in (known[:"2021-03-10"], known)
    )
    assert len(until_today.schedule) == 3 * 24 and until_today.summary["profit"] > 0
    pd.testing.assert_frame_equal(until_today.schedule, until_tomorrow.schedule)


def test_quantiles_need_no_prices_but_a_zone(tmp_path):
    day = hourly([10, 100])
    pd.DataFrame({"q10": day, "q90": day}).to_csv(tmp_path / "q.csv", index_label="time")
    scenarios = {"kind": "forecast", "quantiles": str(tmp_path / "q.csv")}
    case = pse.load_case({"scenarios": scenarios, "assets": {"b": CELLS}})
    with pytest.raises(pse.InputError, match=r"set the option scenarios.timezone"):
        pse.run(case)
    result = pse.run(case.updated({"scenarios.timezone": "UTC"}))
    assert result.summary["profit"] == pytest.approx(90)


def test_the_cases_discount_rate_is_for_every_device_without_its_own():
    assets = {
        "quarry": {"concept": "gravity"},
        "seabed": {"concept": "subsea", "discount_rate": 0.12},
        "pair": {"concept": "dual", "fast": {"discount_rate": 0.02}},
    }
    inputs = prepared(CASE | {"assets": assets, "discount_rate": 0.04})
    plants = [plant for each in inputs.assets.values() for plant in each.devices().values()]
    assert [plant.discount_rate for plant in plants] == [0.04, 0.12, 0.04, 0.02]
    assert plants[2].e_nom == 500
    assert prepared("netherlands-subsea").assets["subsea"].discount_rate == 0.1


def test_the_cases_discount_rate_reaches_a_systems_plants(tmp_path):
    n = market([10, 100])
    n.add("StorageUnit", "lake", bus="grid", carrier="PHS", p_nom=10, max_hours=4)
    n.export_to_netcdf(tmp_path / "grid.nc")
    changes = {"discount_rate": 0.04, "assets.b": CELLS | {"bus": "grid"}}
    changes |= {"options": {"constant_efficiency": False, "asset_values": False}}
    plants = pse.run(pse.load_case(tmp_path / "grid.nc", changes=changes)).plants
    assert {name: each.discount_rate for name, each in plants.items()} == {"lake": 0.04, "b": 0.04}
