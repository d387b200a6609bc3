"""One price series, saved in the ways that publishers, spreadsheets and people save it."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd

from tests.data import mock_entsoe as mock

ZONE = "Europe/Brussels"
AUTUMN, SPRING = "2024-10-26", "2024-03-30"


def made_up_prices(first_day, days=2, freq="h"):
    end = pd.Timestamp(first_day) + pd.Timedelta(days=days)
    times = pd.date_range(first_day, end, freq=freq, tz=ZONE, inclusive="left").tz_convert(None)
    values = np.random.default_rng(4).normal(60, 50, len(times)).round(2)
    values[5] = 1234.56
    return pd.Series(values, times.rename("time"), name="price")


def local(prices, form, later=0):
    times = prices.index.tz_localize("UTC").tz_convert(ZONE)
    if later:  # by the old clock, as exports do
        times = times.tz_localize(None) + later * (prices.index[1] - prices.index[0])
    return times.strftime(form)


def table(columns, **options):
    return pd.DataFrame({k: np.asarray(v) if np.ndim(v) else v for k, v in columns.items()}).to_csv(
        index=False, **options
    )


def clean(prices, **options):
    return table({"time": prices.index.strftime("%Y-%m-%dT%H:%MZ"), "price": prices}, **options)


def spelled(form):
    return lambda p: table({"Time (CET/CEST)": local(p, form), "Price": p})


def ranges(p, form="%d.%m.%Y %H:%M"):
    return local(p, form) + " - " + local(p, form, 1)


def numbered(p):
    days = pd.Series(local(p, "%Y-%m-%d"))
    return days.groupby(days).cumcount() + 1


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(p, as_text=False):
    times = pd.to_datetime(local(p, "%Y-%m-%d %H:%M"))
    frame = pd.DataFrame({"Date": times.normalize(), "Time (CET)": times.time, "€/MWh": p.values})
    if as_text:
        frame["€/MWh"] = [f"{value}".replace(".", ",") for value in p]

    def write(buffer):
        with pd.ExcelWriter(buffer, engine="openpyxl") as book:
            pd.DataFrame({"Notes": ["made up"]}).to_excel(book, sheet_name="About")
            frame.to_excel(book, sheet_name="Prices", startrow=2, startcol=1, index=False)

    return written(write)


def zipped(p):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("export/prices.csv", clean(p))

    return written(write)


def nord_pool(p):
    hours = local(p, "%H") + "\xa0-\xa0" + local(p, "%H", 1)
    columns = {"": local(p, "%d-%m-%Y"), "Hours": hours, "Kr.sand": p}
    return "Elspot Prices in EUR/MWh\n" + table(columns, sep=";", decimal=",")


def html(text):
    rows = ("<tr><td>" + "</td><td>".join(x.split(";")) + "</td></tr>" for x in text.splitlines())
    return f"<html><body><table>{''.join(rows)}</table></body></html>"


def with_units(p):
    head, *rows = clean(p, sep=";", decimal=",").splitlines()
    return "\n".join([head, *(row.replace(";-", ";\u2212") + " €" for row in rows)])


WAYS = {
    "clean": clean,
    "byte-order mark": lambda p: clean(p).encode("utf-8-sig"),
    "utf-16": lambda p: clean(p, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda p: clean(p).encode("utf-16-be"),
    "windows code page": lambda p: clean(p).replace("price", "Prix (€/MWh) é").encode("cp1252"),
    "old mac": lambda p: clean(p, lineterminator="\r"),
    "decimal commas": lambda p: "sep=;\n" + clean(p, sep=";", decimal=","),
    "quoted commas": lambda p: clean(p, decimal=",", quoting=1),
    "thousands": lambda p: clean(p, sep=";", decimal=",").replace("1234,", "1.234,"),
    "pipes": lambda p: clean(p, sep="|").replace("|", " | "),
    "spaces": lambda p: clean(p, sep=" "),
    "spaces after a date and time": lambda p: (
        spelled("%Y-%m-%d %H:%M")(p).replace(" (CET/CEST)", "_CET").replace(",", "  ")
    ),
    "titles and totals": lambda p: f"Prices\nExported,2024-11-01\n\n{clean(p)}\n,\nTotal,99\nEnd\n",
    "blank rows": lambda p: clean(p, lineterminator="\n\n"),
    "capitals": lambda p: clean(p).upper(),
    "no header": lambda p: clean(p, header=False),
    "units row": lambda p: clean(p).replace("price\n", "Spot\n[UTC],[EUR/MWh]\n"),
    "units in cells": with_units,
    "more columns": lambda p: table({"volume": 3, "price": p, "utc": p.index, "note": "ok"}),
    "utc beside local": lambda p: table(
        {"Local": local(p, "%Y-%m-%d %H:%M"), "HourUTC": p.index, "hour": local(p, "%H"), "x": p}
    ),
    "smard in english": lambda p: table(
        {
            "Start date": local(p, "%b %d, %Y %I:%M %p"),
            "End date": local(p, "%b %d, %Y %I:%M %p", 1),
            "Belgium [€/MWh] Original resolutions": [f"{value:,}" for value in p],
        },
        sep=";",
    ),
    "tight ranges": lambda p: table(
        {"CET": local(p, "%d.%m.%Y %H:%M-") + local(p, "%H:%M", 1), "price": p}
    ),
    "western offsets": lambda p: table(
        {"time": (p.index - pd.Timedelta("1h")).strftime("%Y-%m-%dT%H:%M-01:00"), "price": p}
    ),
    "zone column": lambda p: table({"time": local(p, "%Y-%m-%d %H:%M"), "tz": ZONE, "price": p}),
    "zone in the title": lambda p: "Prices (UTC)\n" + clean(p).replace("Z", ""),
    "pandas index": lambda p: pd.DataFrame({"utc": p.index, "x": p.values}).to_csv(),
    "shuffled": lambda p: clean(p.sample(frac=1, random_state=1)),
    "newest first": lambda p: spelled("%Y-%m-%d %H:%M")(p[::-1]),
    "two downloads joined": lambda p: clean(p[:30]) + clean(p[20:]),
    "offsets": spelled("%Y-%m-%d %H:%M:%S%z"),
    "zone marks": lambda p: table({"time": local(p, "%Y-%m-%d %H:%M (%Z)"), "price": p}),
    "day first": spelled("%d/%m/%Y %H:%M"),
    "month first": spelled("%m/%d/%Y %I:%M %p"),
    "month names": spelled("%a %d %b %Y %H:%M"),
    "american": spelled("%B %d, %Y %H:%M"),
    "short years": spelled("%d.%m.%y %H:%M"),
    "digits only": spelled("%Y%m%d%H%M"),
    "unix time": lambda p: table({"timestamp": p.index.as_unit("s").astype("int64"), "price": p}),
    "day counts": lambda p: table(
        {"UTC": (p.index - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"), "price": p}
    ),
    "hour numbers": lambda p: table(
        {"Date (CET)": local(p, "%Y-%m-%d"), "Hour": numbered(p), "Price": p}
    ),
    "interval ends": lambda p: table({"End (UTC)": p.index + pd.Timedelta("1h"), "price": p}),
    "per kwh": lambda p: table({"UTC": p.index, "Price (EUR/kWh)": (p / 1000).round(5)}),
    "cents": lambda p: table({"UTC": p.index, "Preis ct/kWh": (p / 10).round(3)}),
    "entso-e": lambda p: table(
        {"MTU (CET/CEST)": ranges(p), "Day-ahead Price [EUR/MWh]": p, "Currency": "EUR"}, quoting=1
    ),
    "entso-e xml": lambda p: mock.document("Publication", mock.prices(p.index[0], 60, p)),
    "smard": lambda p: table(
        {
            "Datum von": local(p, "%d.%m.%Y %H:%M"),
            "Datum bis": local(p, "%d.%m.%Y %H:%M", 1),
            "Belgien [€/MWh] Originalauflösungen": p,
        },
        sep=";",
        decimal=",",
    ),
    "nord pool": nord_pool,
    "nord pool xls": lambda p: html(nord_pool(p)),
    "excel": workbook,
    "excel text": lambda p: workbook(p, as_text=True),
    "parquet": lambda p: written(p.tz_localize("UTC").tz_convert(ZONE).to_frame().to_parquet),
    "json": lambda p: (
        p.tz_localize("UTC").reset_index().to_json(orient="records", date_format="iso")
    ),
    "gzip": lambda p: gzip.compress(clean(p).encode(), mtime=0),
    "zip": zipped,
}


def save(folder, content, name="prices.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
