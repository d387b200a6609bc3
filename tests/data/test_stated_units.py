"""Units wherever a file states them, and prices told from quantities."""

import json

import pytest

from pypsa_storage_ext.data import Source, load, read_series, read_table
from pypsa_storage_ext.errors import InputError
from tests.data import mock_entsoe as mock
from tests.data.saved_layouts import DISTANT_UNITS
from tests.data.saved_ways import AUTUMN, made_up_prices, save

pytestmark = pytest.mark.filterwarnings("error")

TIMES = ["2024-01-01T00:00Z", "2024-01-01T00:15Z"]


def quarters(header, value=2, title=""):
    return f"{title}\ntime,{header}\n" + "".join(f"{time},{value}\n" for time in TIMES)


def records(around, **fields):
    return json.dumps({"series": [around | {"points": [{"time": t} | fields for t in TIMES]}]})


def document(unit):
    header = f"<quantity_Measure_Unit.name>{unit}</quantity_Measure_Unit.name>"
    return mock.document("GL", header, mock.series(mock.period(TIMES[0][:-1], 15, [2, 2])))


@pytest.mark.parametrize("way", DISTANT_UNITS)
def test_a_price_s_unit_is_found_away_from_its_column(tmp_path, way):
    prices = made_up_prices(AUTUMN)
    assert read_series(save(tmp_path, DISTANT_UNITS[way](prices))).to_dict() == prices.to_dict()


@pytest.mark.parametrize(
    ("content", "value"),
    [
        (quarters("x", title="Metered values in kWh"), 0.008),
        (quarters("load", title="Unit,GW"), 2000),
        (quarters("load", title="Prices in EUR/MWh and volumes in MWh"), 8),
        (quarters("price", title="Prices in ct/kWh, volumes in MWh"), 20),
        (quarters("price", title="Per kWh"), 2000),
        (quarters("wind", title="A 500 kW turbine\nYield (kWh): 1200"), 2),
        (quarters("Load [MW]", title="Originally in kW"), 2),
        (quarters("Load [MWh/h]"), 2),
        (quarters("x", 2000, title="Energy in Wh"), 0.008),
        (quarters("x", title="Currency: EUR\nUnit: kWh"), 2000),
        (records({"measure": "kilowatt-hours"}, up=2), 0.008),
        (quarters("Price [EUR/MW/ISP]"), 8),
        (quarters("Price [Currency / MW / ISP]"), 8),
        (quarters("Price [EUR/MW/4h]"), 0.5),
        (quarters("Price (EUR/MW per day)", 48), 2),
        (quarters("Price (EUR/kW/year)", 8.76), 1),
        (records({"quantity_Measurement_Unit_name": "kWh", "mRID": 1}, up="2"), 0.008),
        (records({"uom": "KWT"}, up=2), 0.002),
        (records({"currency": "EUR", "quantityUnit": "kW"}, up=2), 0.002),
        (document("KWH"), 0.008),
        (document("MAW"), 2),
    ],
)
def test_stated_units_become_mw_and_prices_for_an_hour(tmp_path, content, value):
    assert read_series(save(tmp_path, content)).tolist() == pytest.approx([value, value])


def test_each_column_takes_its_own_unit(tmp_path):
    units = {"units": {"wind": "kW", "solar": "GW"}, "currency": "EUR", "price unit": "kWh"}
    got = read_table(save(tmp_path, records(units, wind=2, solar=2, price=2)))
    assert got.iloc[0].to_dict() == {"wind": 0.002, "solar": 2000, "price": 2000}


def test_series_in_one_document_keep_their_own_label_and_unit(tmp_path):
    content = [
        {"area": area, "unit": unit, "points": [{"time": t, "value": 2} for t in TIMES]}
        for area, unit in (("BE", "kW"), ("NL", "GW"))
    ]
    assert read_series(save(tmp_path, json.dumps(content)), column="NL").tolist() == [2000, 2000]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("price", quarters("Volume"), "but a price is needed"),
        ("price", quarters("Spot (MWh)"), "holds an energy, but a price"),
        ("price", quarters("x", title="Consumption in kWh"), "holds an energy, but a price"),
        ("price", quarters("Volume at that price [MW]"), "holds a power, but a price"),
        ("fcr_price", records({"quantity_unit": "kWh"}, up=2), "holds an energy, but a price"),
        ("afrr_up_price", quarters("aFRR down price"), "has no price that 'afrr_up_price' names"),
        ("load", quarters("Belgium", title="In EUR/MWh"), "holds a price, but 'load'"),
        ("x", quarters("x", title="EUR/MWh; MWh"), "both prices and quantities"),
        ("load", quarters("x", title="In kW, or in MW"), "more than one unit"),
        ("load", document("MTQ"), "'MTQ' is not one of power or energy"),
        (
            "afrr_price",
            mock.balancing("A51", mock.series(mock.period("2024-01-01", 15, [2]))),
            "holds a power, but a price",
        ),
    ],
)
def test_a_value_is_taken_only_for_what_it_is(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        load(name, Source(file=save(tmp_path, content)))


def test_a_contracted_reserve_has_a_price_and_a_volume(tmp_path):
    path = save(tmp_path, mock.balancing("A52", mock.reserve("2024-01-01", 60, [3.5], volume=120)))
    assert read_table(path).iloc[0].to_dict() == {"fcr_capacity_price": 3.5, "fcr_volume": 120}
    assert load("reserve_price", Source(file=path)).values.tolist() == [3.5]
    with pytest.raises(InputError, match="several columns"):
        load("fcr", Source(file=path))


@pytest.mark.parametrize(
    ("name", "content", "unit", "value"),
    [
        ("price", quarters("x", 0.08), "EUR/kWh", 80),
        ("price", quarters("Price (EUR)", 0.08), "EUR/MWh", 0.08),
        ("load", records({"unit": "thousand watts"}, x=2), "kW", 0.002),
        ("flow", records({"unit": "furlongs"}, x=2), "none", 2),
        ("load", quarters("x", 9_000_000), "kW", 9000),
        ("afrr_up", quarters("x", 20_000), "kWh", 80),
        ("fcr_price", quarters("Price [EUR/MW]", 3), "EUR/MW/interval", 12),
    ],
)
def test_a_doubtful_unit_is_asked_for(tmp_path, name, content, unit, value):
    path = save(tmp_path, content)
    with pytest.raises(InputError, match=f"set the option data.{name}.unit"):
        load(name, Source(file=path))
    assert load(name, Source(file=path, unit=unit)).values.tolist() == [value, value]
