import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def dutch(tmp_path_factory):
    """Make a case from hourly prices, and a (state, price) for each quarter-hour."""

    def case(assets, price=None, quarters=None, *, start="2023-01-02", step="h", **keys):
        folder, data = tmp_path_factory.mktemp("dutch"), {}
        tables = {}
        if price is not None:
            tables["price"] = step, {"price": np.array(price, float)}
        if quarters is not None:
            state, value = np.array(quarters, float).T
            columns = {
                "state": state.astype(int),
                "price_up": np.where(state > 0, value, np.nan),
                "price_down": np.select([state == -1, state == 2], [value, value - 1000], np.nan),
                "price_shortage": value,
                "price_surplus": value,
            }
            tables["imbalance"] = "15min", columns
        for name, (freq, columns) in tables.items():
            table = pd.DataFrame(columns)
            table.index = pd.date_range(start, periods=len(table), freq=freq, tz="UTC", name="time")
            table.to_csv(folder / f"{name}.csv")
            data[name] = {"file": str(folder / f"{name}.csv")}
        return {"data": data, "assets": assets, **keys}

    return case
