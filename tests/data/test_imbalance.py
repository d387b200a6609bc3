import io
import json

import numpy as np
import pandas as pd
import pytest

from pypsa_storage_ext.data import Source, load
from pypsa_storage_ext.errors import InputError
from tests.data.saved_ways import AUTUMN, SPRING, local, made_up_prices, numbered, save, table

COLUMNS = ["state", "price_up", "price_down", "price_shortage", "price_surplus"]


def settlement(day):
    price = made_up_prices(day, freq="15min")
    state = np.resize([2, 1, -1, 0], len(price))
    up, down = price.where(state > 0), (price - 9).round(2).where(np.isin(state, (-1, 2)))
    columns = [state, up, down, up.fillna(down).fillna(price), down.fillna(price)]
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))


def renamed(frame, names):
    return dict(zip(names.split(","), (frame[each] for each in COLUMNS), strict=True))


def current(frame, **options):
    names = "Regulation State,Price Dispatch Up,Price Dispatch Down,Price Shortage,Price Surplus"
    head = {
        "Timeinterval Start Loc": local(frame, "%Y-%m-%dT%H:%M:%S"),
        "Timeinterval End Loc": local(frame, "%Y-%m-%dT%H:%M:%S", 1),
        "Isp": numbered(frame),
        "Currency Unit Name": "EUR",
        "Price Measurement Unit Name": "MWh",
        "Incident Reserve Up": "NO",
    }
    rows = pd.read_csv(io.StringIO(table(head | renamed(frame, names))))
    rows["Regulating Condition"] = np.where(frame["state"] == 1, "UP", "OTHER")
    return rows.sample(frac=1, random_state=0).to_csv(index=False, **options)


def old(frame):
    names = "REGULATION_STATE,UPWARD_DISPATCH,DOWNWARD_DISPATCH,TAKE_FROM_SYSTEM,FEED_INTO_SYSTEM"
    head = {
        "DATE": local(frame, "%m/%d/%Y"),
        "PTU": numbered(frame),
        "PERIOD_FROM": local(frame, "%H:%M"),
        "PERIOD_UNTIL": local(frame, "%H:%M", 1),
    }
    return table(head | renamed(frame, names))


def api(frame):
    head = {"timeInterval_start": local(frame, "%Y-%m-%dT%H:%M"), "isp": numbered(frame)}
    columns = renamed(frame, "regulation_state,dispatch_up,dispatch_down,shortage,surplus")
    points = json.loads(pd.read_csv(io.StringIO(table(head | columns))).to_json(orient="records"))
    return json.dumps({"Response": {"TimeSeries": [{"Period": {"Points": points}}]}})


def plain(frame):
    return frame.to_csv(date_format="%Y-%m-%dT%H:%MZ")


LAYOUTS = {
    "plain": plain,
    "api": current,
    "download": lambda frame: current(frame, sep=";", decimal=","),
    "json": api,
    "old": old,
    "old xml": lambda frame: pd.read_csv(io.StringIO(old(frame))).to_xml(
        index=False, parser="etree"
    ),
}


@pytest.mark.parametrize("day", [AUTUMN, SPRING])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_tennet_layout_gives_the_same_table(tmp_path, layout, day):
    frame = settlement(day)
    got = load("imbalance", Source(file=save(tmp_path, LAYOUTS[layout](frame))))
    pd.testing.assert_frame_equal(got.values, frame, check_freq=False, check_index_type=False)


def test_a_real_year(reference):
    path = reference / "data/nl_imbalance_2019.csv"
    got = load("imbalance", Source(file=path)).values
    np.testing.assert_array_equal(got, pd.read_csv(path, index_col=0))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("state", 3, "unknown regulation state 3 at 2024-10-25 23:00"),
        ("state", np.nan, "no regulation state at 2024-10-25 23:00"),
        ("price_down", np.nan, "no price_down at 2024-10-25 23:00 UTC, which regulation state 2"),
        ("price_surplus", np.nan, "no price_surplus at 2024-10-25 23:00"),
    ],
)
def test_a_fault_is_reported_at_its_first_time(tmp_path, column, value, message):
    frame = settlement(AUTUMN).astype(float)
    frame.loc[frame.index[[4, 8]], column] = value
    with pytest.raises(InputError, match=message):
        load("imbalance", Source(file=save(tmp_path, plain(frame))))


def test_prices_without_a_state_point_to_tennet(tmp_path):
    path = save(tmp_path, plain(settlement(AUTUMN).drop(columns="state")))
    with pytest.raises(InputError, match=r"no column with the regulation state.*TenneT"):
        load("imbalance", Source(file=path))


def test_states_are_neither_scaled_nor_averaged(tmp_path):
    frame = settlement(AUTUMN)
    got = load("imbalance", Source(file=save(tmp_path, plain(frame)), scale=2))
    np.testing.assert_array_equal(got.on(frame.index), frame * [1, 2, 2, 2, 2])
    with pytest.raises(InputError, match="cannot be averaged"):
        got.on(frame.index[::4])
