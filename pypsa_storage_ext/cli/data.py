"""The commands `data` and `fetch`, which write series as CSV in UTC."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from pypsa_storage_ext.cli import common
from pypsa_storage_ext.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_Fill = Annotated[Any, Option(parser=str, metavar="hold|linear", help="Fill gaps in this way.")]
_Rate = Annotated[float | None, Option(help="EUR for one unit of another currency.")]
_Out = Annotated[Path | None, Option(help="Write to this file instead of standard output.")]


def data(
    file: Annotated[str, Argument(metavar="FILE[#COLUMN]", help="A file as it was downloaded.")],
    column: Annotated[str | None, Option(help="The column, or the zone, to read.")] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The zone of times that name none.")
    ] = None,
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    time_column: Annotated[str | None, Option(help="The column of times.")] = None,
    stamp: Annotated[
        str | None, Option(metavar="start|end", help="Which end of its interval a time marks.")
    ] = None,
    unit: Annotated[
        str | None, Option(help="The file's unit, such as ct/kWh, kW or EUR/MW/block.")
    ] = None,
    exchange_rate: _Rate = None,
    fill: _Fill = None,
    out: _Out = None,
    overwrite: common.OverwriteOption = False,
) -> None:
    """Print a file's series as it is read: time (UTC), value (EUR/MWh, EUR/MW/h or MW)."""
    from pypsa_storage_ext.data import read_series

    _check_out(out, overwrite)
    with _advising_flags():
        series = read_series(
            file,
            column=column,
            timezone=timezone,
            dayfirst=dayfirst,
            decimal=decimal,
            sheet=sheet,
            time_column=time_column,
            stamp=stamp,
            unit=unit,
            exchange_rate=exchange_rate,
            fill=fill,
        )
    _write(series.rename("value"), out)
    if sys.stderr.isatty():
        print(f"{len(series)} values from {series.name!r}", file=sys.stderr)


def fetch(
    zone: Annotated[str, Argument(help="Such as BE, NL or NO2.")],
    start: Annotated[str, Option(help="The first day or time, such as 2024-01-01.")],
    end: Annotated[str, Option(help="The end, which is not included.")],
    series: Annotated[
        str,
        Argument(
            help="price, load, wind, solar, exchange, net_export, imbalance, activation, "
            "fcr_capacity_price, afrr_up_capacity_price, afrr_up_activation_price, ..."
        ),
    ] = "price",
    to: Annotated[str | None, Option(help="The zone that an exchange flows to.")] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="Of start and end; by default the zone's own.")
    ] = None,
    refresh: Annotated[bool, Option("--refresh", help="Download again what is cached.")] = False,
    exchange_rate: _Rate = None,
    fill: _Fill = None,
    timeout: Annotated[float, Option(help="Seconds to wait for one answer.")] = 60.0,
    out: _Out = None,
    overwrite: common.OverwriteOption = False,
) -> None:
    """Download a series from ENTSO-E, with the token in ENTSOE_API_KEY."""
    from pypsa_storage_ext.data import fetch as download

    _check_out(out, overwrite)
    with _advising_flags():
        values = download(
            zone,
            series,
            start=start,
            end=end,
            to=to,
            timezone=timezone,
            fill=fill,
            refresh=refresh,
            exchange_rate=exchange_rate,
            timeout=timeout,
        )
    _write(values, out)


@contextmanager
def _advising_flags() -> Iterator[None]:
    from pypsa_storage_ext.data.options import name_options

    def flag(key: str) -> str:
        return "--" + key.replace("_", "-")

    try:
        yield
    except InputError as error:
        message = name_options(str(error), flag)
        message = message.replace("--dayfirst to true or false", "--dayfirst or --monthfirst")
        raise InputError(message) from None


def _check_out(out: Path | None, overwrite: bool) -> None:
    common.check_overwrite(out, overwrite)
    if out is not None and out.is_file() and not overwrite:
        raise InputError(f"{out} exists already; choose another name, or pass --overwrite")


def _write(values: "pd.Series | pd.DataFrame", out: Path | None) -> None:
    from pypsa_storage_ext.data.text import write_atomically

    text = values.to_csv(date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")
    if out is None:
        sys.stdout.write(text)
    else:
        write_atomically(out, text)
