"""Heads from a table in the form of the JRC's database."""

import pandas as pd
import pytest

import pypsa_storage_ext as pse

ASSUMED = "a head of 300 m"
COLUMNS = ["dam_height_m", "volume_Mm3", "storage_capacity_MWh"]


def converted(table, places):
    n = pse.Network()
    for country, (x, y) in places.items():
        n.add("Bus", country, x=x, y=y, country=country)
        n.add("StorageUnit", f"{country} PHS", bus=country, carrier="PHS", p_nom=500, max_hours=6)
    n.storage.convert(table=table)
    heads = n.storage["pumped_hydro"]["head"]
    return {
        country: (heads[f"{country} PHS"], ASSUMED in n.storage.assumptions[f"{country} PHS"])
        for country in places
    }


def plants(*rows):
    same = {"installed_capacity_MW": 500, "type": "HPHS", "country_code": "AA", "lat": 50, "lon": 9}
    return pd.DataFrame(list(rows), columns=COLUMNS).assign(**same)


@pytest.mark.parametrize(
    ("row", "head"),
    [
        pytest.param((200, 4, 2000), 200, id="all agree"),
        pytest.param((200, None, 2000), 200, id="nothing to check by"),
        pytest.param((40, 4, 4360), 400, id="a dam, far above its plant"),
        pytest.param((900, 100, 3000), 900, id="higher than any dam, with water to spare"),
        pytest.param((None, 4, 2000), None, id="no height"),
        pytest.param((90, 100, 2000), None, id="a dam, with water to spare"),
        pytest.param((50, 2, None), None, id="empty within the hour"),
        pytest.param((400, 4, 15000), None, id="too little water for a true head"),
        pytest.param((40, 1, 50000), None, id="no plant has the implied head"),
    ],
)
def test_a_head_is_credible_or_else_assumed_and_stated(row, head):
    assert converted(plants(row), {"AA": (9, 50)})["AA"] == (head or 300, head is None)


def test_a_plant_that_is_left_out_or_a_country_without_any_does_not_affect_the_rest():
    found = converted(plants((200, 4, 2000), (50, 2, None)), {"AA": (9, 50), "BB": (10, 50)})
    assert found == {"AA": (200, False), "BB": (300, True)}


def test_every_country_of_the_real_table(reference):
    file = reference / "plants" / "jrc-pumped-hydro.csv"
    middles = pd.read_csv(file).groupby("country_code")[["lon", "lat"]].mean()
    places = middles.rename({"EL": "GR", "UK": "GB"}).T.to_dict("list") | {"LU": (6.1, 49.8)}
    found = converted(file, places)
    assumed = [country for country, (_, stated) in found.items() if stated]
    assert sorted(assumed) == ["BA", "CZ", "IE", "LU", "SI"]
    assert all(100 < head < 1000 for head, _ in found.values())
