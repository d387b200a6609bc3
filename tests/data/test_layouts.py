"""Times of day across the columns, times that end their interval, and blocks of reserves."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from pypsa_storage_ext.data import Source, load, read_series, read_table
from pypsa_storage_ext.errors import InputError
from tests.data import saved_layouts as layouts
from tests.data.saved_layouts import ACROSS, LAYOUTS, auction, held_for_blocks, text
from tests.data.saved_ways import AUTUMN, SPRING, local, made_up_prices, save, table, written

pytestmark = pytest.mark.filterwarnings("error")

HOURS = list(range(1, 25))
RANGES = [f"{hour:02}-{hour + 1:02}" for hour in range(24)]


@pytest.mark.parametrize(
    ("file", "options", "count", "first", "total"),
    [
        ("tennet_kwh.json#aFRR_up", {}, 8, "2025-05-05 22:00", 360),
        ("entsoe_contracted_reserve.xml", {}, 4, "2025-05-05 22:00", 21.5),
        ("eur_per_kwh_no_unit.csv", {"unit": "EUR/kWh"}, 24, "2025-05-05 22:00", 2472),
        ("day_per_row.csv", {"timezone": "Europe/Amsterdam"}, 288, "2025-11-02 23:00", 18348),
        ("regelleistung_blocks.csv#POS,marginal", {}, 12, "2020-09-13 22:00", 300 / 4),
        (
            "regelleistung_blocks.csv#POS,marginal",
            {"unit": "EUR/MW/h"},
            12,
            "2020-09-13 22:00",
            300,
        ),
    ],
)
def test_small_downloads(reference, file, options, count, first, total):
    got = read_series(f"{reference}/formats/small/{file}", **options)
    assert (len(got), got.index[0]) == (count, pd.Timestamp(first))
    assert got.sum() == pytest.approx(total)


@pytest.mark.parametrize("freq", ["h", "15min"])
@pytest.mark.parametrize("day", [AUTUMN, SPRING])
@pytest.mark.parametrize("way", ACROSS)
def test_a_row_for_each_day_on_both_daylight_saving_days(tmp_path, way, day, freq):
    prices = made_up_prices(day, 3, freq)
    got = read_series(save(tmp_path, ACROSS[way](prices)))
    assert got.index.equals(prices.index)
    assert got.tolist() == prices.tolist()


@pytest.mark.parametrize("day", ["2024-10-27", "2024-03-31", "2024-06-13"])
@pytest.mark.parametrize(
    "title", ["Prices for %d %B %Y, CET\n", "Date:;%d.%m.%Y;CET\n\nZone", "%Y-%m-%d"]
)
def test_a_row_for_each_zone_with_the_date_in_the_title(tmp_path, day, title):
    prices = made_up_prices(day, 1)
    rows = [[pd.Timestamp(day).strftime(title), *range(1, len(prices) + 1)]]
    path = save(tmp_path, text([*rows, ["NO1", *prices], ["NO2", *-prices]], ";", ","))
    options = {} if "CET" in title else {"timezone": "Europe/Oslo"}
    with pytest.raises(InputError, match="'NO1', 'NO2'; name one"):
        read_series(path, **options)
    got = read_series(path, column="no_2", **options)
    assert got.to_dict() == (-prices).to_dict()
    assert read_table(path, **options)["NO1"].to_dict() == prices.to_dict()


def test_zones_and_days_in_rows_and_a_hole_for_the_skipped_hour(tmp_path):
    spring = [1, 2, "", *HOURS[3:]]
    rows = [["Day", "Area", "Unit", *HOURS]]
    for area, unit in (("BE", "kWh"), ("NL", "MW")):
        rows += [["2024-03-31", area, unit, *spring], ["2024-04-01", area, unit, *HOURS]]
    got = read_table(save(tmp_path, text(rows)), timezone="Europe/Brussels")
    assert got.index.equals(pd.date_range("2024-03-30 23:00", periods=47, freq="h"))
    assert got["NL MW"].tolist() == [1, 2, *HOURS[3:], *HOURS]
    np.testing.assert_allclose(got["BE kWh"] * 1000, got["NL MW"])


def test_blocks_and_directions_across_the_columns(tmp_path):
    names = [f"{way}_{hour:02}_{hour + 4:02}" for way in ("POS", "NEG") for hour in range(0, 24, 4)]
    rows = [["EUR/MW/block"], ["Date (CET)", *names], ["2024-10-27", *[20] * 6, *[40] * 6]]
    got = read_series(save(tmp_path, text(rows)), column="NEG")
    assert got.tolist() == [8, 10, 10, 10, 10, 10]
    assert got.index.hour.tolist() == [22, 3, 7, 11, 15, 19]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["CET", *HOURS], ["2024-03-31", *HOURS]], "line 2.*a time that this day does not have"),
        ([["CET", *RANGES], ["2024-03-31", *HOURS]], "line 2.*does not have"),
        ([["CET", *HOURS], ["2024-06-01", *HOURS, 300]], "line 2.*stray cell"),
        ([["CET", *HOURS], ["2024-10-27", *HOURS]], "no value from 2024-10-27 01:00"),
        ([["CET", *HOURS, "Sum"], ["2024-10-27", *HOURS, 25, 9]], "line 2: has more cells"),
        ([["CET", *HOURS], ["2024-06-01", "x", *HOURS[1:]]], "line 2.*'x' is not a number"),
        ([["CET", *HOURS], ["2024-06-01", *HOURS], ["soon", *HOURS]], "line 3: 'soon' is not"),
        ([["CET", *RANGES[6:], *RANGES[:6]], ["2024-06-01", *HOURS]], "midnight to midnight"),
        ([["CET", 1, 2, 3, 25, *HOURS[3:]], ["2024-10-27", 0, *HOURS]], "midnight to midnight"),
        ([["CET", *sorted(HOURS * 2)], ["2024-06-01", *HOURS * 2]], "repeat more than"),
        ([["CET", *(f"#{n} x" for n in HOURS)], ["2024-06-01", *HOURS]], "seem to be times"),
        ([["Zone", *HOURS], ["BE", *HOURS]], "line 2.*has no date"),
        ([["2024-06-01 or 2024-06-02"], ["Zone", *HOURS], ["BE", *HOURS]], "names several"),
        ([["Exported 2024-06-01"], ["Zone", *HOURS], ["BE", *HOURS]], "has no date"),
        ([["Date", *HOURS], ["2024-06-01", *HOURS]], "names no time zone"),
        ([["Date", *HOURS], ["2024-10-27T00:00+02:00", *HOURS]], "names no time zone"),
        ([["CET", *HOURS[:6]], ["2024-06-01", *HOURS[:6]]], "seem to be times"),
        ([["Date", *RANGES], ["2024-06-01T22:00Z", *HOURS]], "seem to be times"),
        ([["utc", "Q1", "Q2", "Q3", "Q4"], ["2024-06-01 01:00", 1, 2, 3, 4]], "seem to be times"),
    ],
)
def test_a_doubtful_table_of_days_is_refused_without_advice_to_name_a_column(
    tmp_path, rows, message
):
    with pytest.raises(InputError, match=rf"^prices\.csv.*{message}") as caught:
        read_series(save(tmp_path, text(rows)))
    assert "name one" not in str(caught.value)


def test_hours_that_stand_before_their_dates_are_rows(tmp_path):
    rows = [[hour, f"2024-06-{day:02}", 50] for day in range(1, 8) for hour in HOURS]
    assert len(read_series(save(tmp_path, text([["Hour", "utc", "price"], *rows])))) == 7 * 24


def test_numbered_scenarios_beside_hourly_times_stay_columns(tmp_path):
    rows = [["utc", *HOURS], *([f"2024-06-01 0{hour}:00", *HOURS] for hour in range(3))]
    path = save(tmp_path, text(rows))
    assert read_table(path).shape == (3, 24)
    assert read_series(path, column="7").tolist() == [7, 7, 7]
    rows = [["utc", "When", *HOURS], *(["2024-06-01", hours, *HOURS] for hours in RANGES)]
    assert read_table(save(tmp_path, text(rows))).shape == (24, 24)


@pytest.mark.parametrize("day", [AUTUMN, SPRING, "2024-06-13"])
@pytest.mark.parametrize("freq", ["5min", "h"])
@pytest.mark.parametrize("way", ["old clock", "new clock", "same date", "newest first"])
def test_times_that_end_their_interval_are_asked_about(tmp_path, way, freq, day):
    prices = made_up_prices(day, 2, freq)
    times = local(prices, "%Y-%m-%d %H:%M", 1)
    if way == "new clock":
        times = local(prices.shift(freq=freq), "%Y-%m-%d %H:%M")
    elif way != "old clock":
        times = local(prices, "%Y-%m-%d ") + local(prices, "%H:%M", 1)
    order = slice(None, None, -1 if way == "newest first" else 1)
    path = save(tmp_path, table({"CET": times[order], "price": prices[order]}))
    with pytest.raises(InputError, match=r"line \d+.*set the option stamp"):
        read_series(path)
    assert read_series(path, stamp="end").to_dict() == prices.to_dict()


def test_a_heading_settles_which_end_a_time_marks(tmp_path):
    prices = made_up_prices(AUTUMN)
    got = read_series(save(tmp_path, LAYOUTS["days that close at 00:00"](prices)))
    assert got.to_dict() == prices.to_dict()
    times = pd.date_range("2024-06-01 00:15", periods=96, freq="15min")
    assert read_series(save(tmp_path, table({"Start (UTC)": times, "x": 1}))).index.equals(times)
    with pytest.raises(InputError, match="option stamp"):
        read_series(save(tmp_path, table({"UTC": times[:90], "x": 1})))


def in_excel(content):
    frame = pd.read_csv(io.StringIO(content), parse_dates=["DATE_FROM", "DATE_TO"])
    return written(lambda buffer: frame.to_excel(buffer, index=False))


BLOCKS = {
    "for the block": auction,
    "for an hour": lambda p: auction(p, unit="[(EUR/MW)/h]"),
    "german": lambda p: auction(p, form="%d.%m.%Y", sep=";", decimal=",").encode("utf-16"),
    "excel": lambda p: in_excel(auction(p)),
    "json": lambda p: pd.read_csv(io.StringIO(auction(p))).to_json(orient="records"),
    "with an empty second tender": lambda p: (
        auction(p) + re.sub(r"FCR,1,(\w+),.*", r"FCR,2,\1,-,-,-", auction(p, header=False))
    ),
}


@pytest.mark.parametrize("day", [AUTUMN, SPRING])
@pytest.mark.parametrize("way", BLOCKS)
def test_blocks_become_prices_for_an_hour_on_both_daylight_saving_days(tmp_path, way, day):
    hourly = held_for_blocks(made_up_prices(day).round())
    source = Source(file=save(tmp_path, BLOCKS[way](hourly)), column="Belgium")
    assert load("fcr_price", source).on(hourly.index).tolist() == hourly.tolist()


def test_the_direction_is_named_or_follows_from_the_entry(tmp_path):
    hourly = held_for_blocks(made_up_prices(AUTUMN).round())
    content = auction(hourly, "POS") + auction(2 * hourly, "NEG", header=False)
    path = save(tmp_path, content.replace("FCR", "aFRR"))
    with pytest.raises(InputError, match="several products: 'NEG', 'POS'; name one, as FILE#POS"):
        read_series(path)
    for name, column, factor in [
        ("afrr_up_price", "Belgium", 1),
        ("afrr_down_price", "Belgium", 2),
        ("reserve_price", "down,Belgium", 2),
    ]:
        got = load(name, Source(file=path, column=column)).on(hourly.index)
        assert got.tolist() == (factor * hourly).tolist()
    with pytest.raises(InputError, match="holds only 'aFRR'"):
        load("fcr_price", Source(file=path, column="POS,Belgium"))


def test_a_direction_that_tells_a_state_does_not_choose_rows(tmp_path):
    content = "utc,state,price\n2024-01-01 00:00,Up,10\n2024-01-01 01:00,Down,20"
    assert read_series(save(tmp_path, content)).tolist() == [10, 20]


@pytest.mark.parametrize("day", ["2024-10-27", "2024-03-31"])
def test_blocks_given_by_their_starts_last_until_the_next(tmp_path, day):
    starts = [f"{day} {hour:02}:00" for hour in range(0, 24, 4)]
    path = save(tmp_path, table({"CET": starts, "Price [EUR/MW/block]": 60}))
    assert read_series(path).tolist() == [12 if "-10-" in day else 20, *[15] * 5]


def test_products_of_a_quarter_hour_count_through_the_day(tmp_path):
    prices = made_up_prices("2024-10-27", 1, "15min")
    products = [f"POS_{n:03}" for n in range(1, 101)]
    content = table({"Day (CET)": "2024-10-27", "Product": products, "EUR/MW": prices / 4})
    assert read_series(save(tmp_path, content)).to_dict() == prices.to_dict()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2019-07-01,2019-07-07,NEGPOS_00_24,1", "line 2.*several days"),
        ("2019-07-01,2019-07-01,POS_HT,1", "peak and off-peak"),
        (
            "2019-07-01,2019-07-01,POS_00_04,1|2019-07-01,2019-07-01,POS_4,1",
            "line 3.*not a product",
        ),
        ("2019-07-01,2019-07-01,POS_00_04,1|2019-07-01,2019-07-01,POS_08_12,1", "no value from"),
    ],
)
def test_products_that_cannot_be_placed_are_refused(tmp_path, rows, message):
    content = f"From (CET),To,Product,Price [EUR/MW]|{rows}".replace("|", "\n")
    with pytest.raises(InputError, match=message):
        read_series(save(tmp_path, content))


def test_a_clock_time_from_midnight_may_be_declared_an_end(tmp_path):
    rows = [["utc", *map(layouts.clock, range(0, 1440, 60))], ["2024-06-01", *HOURS]]
    got = read_series(save(tmp_path, text(rows)), stamp="end")
    assert (got.index[0], got.tolist()) == (pd.Timestamp("2024-05-31 23:00"), HOURS)
