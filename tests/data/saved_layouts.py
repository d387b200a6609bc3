"""One price series with the time of day across the columns, in blocks, and with distant units."""

import json
import re

import openpyxl
import pandas as pd

from tests.data import mock_entsoe as mock
from tests.data.saved_ways import html, local, table, written


def by_day(p):
    """The values of each local day, each under its start on the clock, such as 02:00."""
    days = {}
    for day, clock, value in zip(local(p, "%Y-%m-%d"), local(p, "%H:%M"), p, strict=True):
        cells = days.setdefault(day, {})
        cells[clock + "B" * (clock in cells)] = value
    return days


def minutes(p):
    return int((p.index[1] - p.index[0]).total_seconds() // 60)


def clock(minute):
    return f"{minute // 60:02}:{minute % 60:02}"


def by_clock(p, heading):
    """A column for each time on the clock; `heading` takes its start, end, and A, B or nothing."""
    step = minutes(p)
    slots = [(at, "") for at in range(0, 120, step)]
    slots += [(at, mark) for mark in "AB" for at in range(120, 180, step)]
    slots += [(at, "") for at in range(180, 1440, step)]
    rows = [["Date (CET/CEST)", *(heading(at, at + step, mark) for at, mark in slots)]]
    for day, cells in by_day(p).items():
        rows.append([day, *(cells.get(clock(at) + mark.strip("A"), "") for at, mark in slots)])
    return rows


def running_on(p, headings):
    return [["Date (CET/CEST)", *headings], *([day, *x.values()] for day, x in by_day(p).items())]


def numbered(p, form="{}", first=1):
    return running_on(p, [form.format(first + n) for n in range(1500 // minutes(p))])


def span(start, end, mark=""):
    return f"{clock(start)}-{clock(end % 1440)}"


def text(rows, sep=",", decimal="."):
    def cell(value):
        return value if isinstance(value, str) else str(value).replace(".", decimal)

    return "".join(sep.join(map(cell, row)) + "\n" for row in rows)


def dated(rows, form):
    return [rows[0], *([pd.Timestamp(day).strftime(form), *rest] for day, *rest in rows[1:])]


def sheet(rows):
    book = openpyxl.Workbook()
    for row in [rows[0], *([pd.Timestamp(day), *rest] for day, *rest in rows[1:])]:
        book.active.append(row)
    return written(book.save)


def as_records(rows):
    return [dict(zip(["date_cet", *rows[0][1:]], row, strict=False)) for row in rows[1:]]


def xml(records):
    rows = ("".join(f"<{k}>{v}</{k}>" for k, v in each.items()) for each in records)
    return f"<Days><Day>{'</Day><Day>'.join(rows)}</Day></Days>"


def epex(start, end, mark):
    quarter = f" Q{start % 60 // 15 + 1}" if end - start == 15 else ""
    return f"Hour {start // 60 + 1}{mark}{quarter}"


def with_summaries(p):
    head, *rows = by_clock(p, epex)
    rows = [[row[0], pd.Timestamp(row[0]).day_name(), *row[1:], 1.5, 99] for row in rows[::-1]]
    head = [head[0], "Weekday", *head[1:], "Minimum", "Maximum"]
    return "# Prices - EUR/MWh\n" + text([head, *rows, ["Average", "", *[7] * (len(head) - 2)]])


def titled_days(p):
    """A table for each day, with the date in its title and a row for each series."""
    head, *rows = numbered(p)
    lines = []
    for day, *values in rows:
        lines.append(["Created 2025-01-09 13:22", "", f"Delivery on {day} (Europe/Brussels)"])
        lines += [["", *head[1:]], ["Volume (MWh)", *[900.5] * len(values)]]
        lines += [["Price (EUR/MWh)", *values], []]
    return text(lines, ";", ",")


ACROSS = {
    "ranges": lambda p: text(by_clock(p, span)),
    "marked ranges": lambda p: text(
        dated(by_clock(p, lambda a, b, mark: f"{clock(a)} \u2013 {clock(b)} {mark}"), "%d.%m.%Y"),
        ";",
        ",",
    ).encode("cp1252"),
    "starts": lambda p: text(
        dated(by_clock(p, lambda a, b, mark: clock(a) + ":00"), "%m/%d/%Y"), "\t"
    ).encode("utf-16"),
    "ends": lambda p: text(dated(by_clock(p, lambda a, b, mark: clock(b % 1440)), "%d %b %Y"), "|"),
    "hours 3A and 3B": with_summaries,
    "numbered": lambda p: text(dated(numbered(p), "%Y%m%d")),
    "numbered from zero": lambda p: text(numbered(p, first=0), ";", ","),
    "with spaces": lambda p: text(numbered(p, "P{}"), " ").replace("Date (CET/CEST)", "Date_CET"),
    "outgrowing the header": lambda p: text(
        running_on(p, [span(at, at + minutes(p)) for at in range(0, 1440, minutes(p))])
    ),
    "units in the headings": lambda p: text(
        by_clock((p / 10).round(3), lambda a, b, mark: f"{span(a, b)} [ct/kWh]")
    ),
    "a column for each day": lambda p: text(zip(*by_clock(p, span), strict=True), ";", ","),
    "dates in titles": titled_days,
    "days in excel": lambda p: sheet(numbered(p)),
    "days in html": lambda p: html(text(by_clock(p, span), ";", ",")),
    "days in json": lambda p: json.dumps(as_records(numbered(p)), sort_keys=True),
    "days in xml": lambda p: xml(as_records(numbered(p, "Period{}"))),
}


def in_blocks(p):
    return p.groupby([local(p, "%Y-%m-%d"), local(p, "%H").astype(int) // 4 * 4])


def held_for_blocks(p):
    return in_blocks(p).transform("first")


def auction(p, way="NEGPOS", unit="[EUR/MW]", form="%m/%d/%Y", **options):
    """Results as regelleistung.net lists them; `p` is the price of each hour."""
    paid = in_blocks(p).sum() if unit == "[EUR/MW]" else in_blocks(p).mean()
    days = pd.to_datetime(paid.index.get_level_values(0)).strftime(form)
    columns = {"DATE_FROM": days, "DATE_TO": days, "PRODUCT_TYPE": "FCR", "TENDER_NUMBER": 1}
    columns["PRODUCTNAME"] = [f"{way}_{hour:02}_{hour + 4:02}" for _, hour in paid.index]
    columns["BELGIUM_DEMAND_[MW]"] = 93
    columns[f"BELGIUM_SETTLEMENTCAPACITY_PRICE_{unit}"] = paid
    columns[f"FRANCE_SETTLEMENTCAPACITY_PRICE_{unit}"] = 1.5
    return table(columns, **options)


def points(p):
    return [{"start": f"{at:%Y-%m-%dT%H:%MZ}", "value": round(v / 1000, 5)} for at, v in p.items()]


def columns_in_json(p):
    seconds = p.index.as_unit("s").astype("int64").tolist()
    return json.dumps({"unix_seconds": seconds, "price": list(p / 1000), "unit": "EUR / kWh"})


DISTANT_UNITS = {
    "sibling keys": lambda p: json.dumps(
        {"currencyUnit": "EUR", "price_unit_name": "kWh", "period": {"points": points(p)}}
    ),
    "an object of units": lambda p: json.dumps({"data": points(p), "units": {"value": "€/kWh"}}),
    "a title in json": lambda p: json.dumps({"title": "Spot in EUR/kWh", "data": points(p)}),
    "columns in json": columns_in_json,
    "an xml header": lambda p: xml(points(p)).replace(
        "<Days>", "<Days><Head><Unit>EUR/kWh</Unit></Head>"
    ),
    "an xml attribute": lambda p: xml(points(p)).replace("<value>", '<value unit="EUR/kWh">'),
    "a footnote": lambda p: pd.DataFrame(points(p)).to_csv(index=False) + "All in EUR/kWh\n",
    "a caption": lambda p: html(pd.DataFrame(points(p)).to_csv(index=False, sep=";")).replace(
        "<table>", "<table><caption>Prices (EUR/kWh)</caption>"
    ),
    "contracted reserve": lambda p: mock.balancing("A52", mock.reserve(p.index[0], 60, p)),
}

LAYOUTS = ACROSS | DISTANT_UNITS
LAYOUTS["blocks"] = lambda p: re.sub(r"(?m),[^,\n]*(,[^,\n]*),[^,\n]*$", r"\1", auction(p))
LAYOUTS["days that close at 00:00"] = lambda p: table(
    {"Date": local(p, "%Y-%m-%d"), "End (CET)": local(p, "%H:%M", 1), "price": p}
)
