"""Figures of a replayed schedule."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.errors import InputError, unknown
from pypsa_storage_ext.physics.curves import Curves
from pypsa_storage_ext.report import money
from pypsa_storage_ext.report.style import BLUE, COLORS, GREEN, GREY, PALE, RED, panels, text

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

MOST_PANELS = 6
"""Devices drawn when none are named: those that move the most energy."""

_WEEK = pd.Timedelta(days=7)
_MOST_TICKS = 6
_LOADS = np.linspace(0.002, 1, 80)
_INSTANT = 1e-3
_PROMISED = {"color": PALE, "width": 5}


class Plots:
    """Interactive figures of schedules; each method returns a plotly ``Figure``.

    The methods take ``assets``, one name or several, and ``scenario``. By default they draw
    the six busiest devices, in the first scenario.

    Parameters
    ----------
    schedule
        Rows as in ``schedule.csv``.
    plants
        The plants that were built, by their names in the schedule.
    flows
        EUR earned (positive) and spent over the period, by source, for `cash_flows`.
    cash
        A study's table of cash by year, for `payback`.
    """

    def __init__(
        self,
        schedule: pd.DataFrame,
        plants: Mapping[str, Plant],
        flows: Mapping[str, float] | None = None,
        cash: pd.DataFrame | None = None,
    ) -> None:
        self._schedule, self._plants, self._flows = schedule, plants, flows or {}
        self._cash = cash

    def delivery(self, assets: str | Sequence[str] | None = None, scenario: Any = None) -> Figure:
        """Draw what was promised beside what was delivered, summed over time and all devices."""
        rows = pd.concat(self._select(assets, scenario, most=None).values())
        asked = rows["p"] + _column(rows, "p_activated")
        delivered = rows.get("p_delivered", asked)
        pairs = {"Energy fed in (MWh)": (asked.clip(lower=0), delivered.clip(lower=0))}
        if _column(rows, "price").any():
            pairs["Sales less purchases (EUR)"] = (asked * rows["price"], delivered * rows["price"])
        figure = panels(list(pairs), height=200)
        styles = {"Promised": _PROMISED, "Delivered": {"color": BLUE, "width": 1.5}}
        for row, pair in enumerate(pairs.values(), 1):
            for (name, line), power in zip(styles.items(), pair, strict=True):
                total = (power * rows["hours"]).groupby(rows["time"]).sum().cumsum()
                _add_line(figure, row, total.iloc[:: -(len(total) // 1000 + 1)][::-1], name, line)
        return _with_time(figure, len(pairs), rows["time"]).update_yaxes(rangemode="tozero")

    def dispatch(self, assets: str | Sequence[str] | None = None, scenario: Any = None) -> Figure:
        """Draw each device's power, positive into the grid, below the prices."""
        tables = self._select(assets, scenario)
        prices: dict[str, pd.Series] = {}
        for name, table in tables.items():
            price = _column(table.set_index("time"), "price")
            if price.any() and not any(price.equals(each) for each in prices.values()):
                prices[name] = price
        top = int(bool(prices))
        figure = panels(
            ["EUR/MWh"] * top + ["MW"] * len(tables), ["Price"] * top + list(tables), height=160
        )
        for position, (name, price) in enumerate(prices.items()):
            line = {"color": COLORS[-1 - position], "width": 1.2, "shape": "hv"}
            title = f"Price for {text(name)}" if len(prices) > 1 else "Price"
            _add_line(figure, 1, price, title, line)
        for row, table in enumerate(tables.values(), top + 1):
            table = table.set_index("time")
            line = {"color": BLUE, "width": 1, "shape": "hv"}
            _add_line(figure, row, table["p"], "Scheduled", line, fill="tozeroy")
            if _differ(table["p"], table.get("p_delivered")):
                called = _column(table, "p_activated").any()
                name = "Delivered, with activation" if called else "Delivered"
                _add_line(figure, row, table["p_delivered"], name, line | {"color": RED})
            held = table.filter(regex="^reserve_")
            held = held.loc[:, held.max() > 1e-6]
            for position, (column, values) in enumerate(held.items()):
                style = line | {"color": COLORS[2 + position % 4], "dash": "dot"}
                product = text(str(column).removeprefix("reserve_"))
                _add_line(figure, row, values, f"Held for {product}", style)
        rows = pd.concat(tables.values())
        return _open_on_busiest_week(_with_time(figure, top + len(tables), rows["time"]), rows)

    def levels(self, assets: str | Sequence[str] | None = None, scenario: Any = None) -> Figure:
        """Draw what each store holds at the end of each step."""
        tables = self._select(assets, scenario)
        figure = panels(["MWh"] * len(tables), list(tables), height=160)
        for row, table in enumerate(tables.values(), 1):
            if pd.api.types.is_datetime64_any_dtype(table["time"]):
                table = table.assign(time=table["time"] + pd.to_timedelta(table["hours"], "h"))
            table, line = table.set_index("time"), {"color": BLUE, "width": 1}
            # Filling down to zero would flatten the line of a lake that barely moves.
            fill = "tozeroy" if table["level"].min() <= 0.5 * table["level"].max() else None
            _add_line(figure, row, table["level"], "Scheduled", line, fill=fill)
            if _differ(table["level"], table.get("level_delivered")):
                _add_line(figure, row, table["level_delivered"], "Delivered", line | {"color": RED})
        rows = pd.concat(tables.values())
        figure = _with_time(figure, len(tables), rows["time"])
        # A seasonal store shows nothing in a week.
        cycles = (
            each["level"].diff().abs().sum() / (each["level"].max() or 1) / 2
            for each in tables.values()
        )
        return _open_on_busiest_week(figure, rows) if max(cycles) > 40 else figure

    def efficiency(self, assets: str | Sequence[str] | None = None, scenario: Any = None) -> Figure:
        """Draw each plant's one-way efficiency over its power, with the points where it ran."""
        tables = {
            name: table
            for name, table in self._select(assets, scenario).items()
            if name in self._plants
        }
        if not tables:
            raise InputError("no plant was built, so there is no efficiency to draw")
        figure = panels(["Efficiency (%)"] * len(tables), list(tables), shared=False, height=250)
        for row, (name, table) in enumerate(tables.items(), 1):
            curves = Curves(self._plants[name])
            _add_curves(figure, row, curves)
            if "efficiency" in table:
                _add_points(figure, row, table, curves.rating)
        return figure.update_xaxes(title_text="MW (negative: charging)")

    def cash_flows(self) -> Figure:
        """Draw what is earned and spent over the period, as expected over the scenarios."""
        return money.waterfall(self._flows)

    def payback(self) -> Figure:
        """Draw the cash position over the plants' life, with and without discounting."""
        if self._cash is None:
            raise InputError("payback needs the result of a study with a verdict on an investment")
        return money.payback(self._cash["net_cash_eur"], self._cash["discounted_eur"])

    def _select(
        self, assets: str | Sequence[str] | None, scenario: Any, most: int | None = MOST_PANELS
    ) -> dict[str, pd.DataFrame]:
        """Return one scenario's rows by device; of several investment periods, the last."""
        rows = self._schedule
        if rows.empty:
            raise InputError("there is no schedule to draw")
        known = {str(each): each for each in rows["scenario"].unique()}
        wanted = next(iter(known)) if scenario is None else str(scenario)
        if wanted not in known:
            raise InputError(unknown("scenario", scenario, known))
        rows = rows[rows["scenario"] == known[wanted]]
        if "period" in rows and rows.duplicated(["asset", "time"]).any():
            rows = rows[rows["period"] == rows["period"].max()]
        if "hours" not in rows:
            rows = rows.assign(hours=_step_hours(rows["time"]))
        tables = {str(name): table for name, table in rows.groupby("asset", sort=False)}
        if assets is None:
            built = [name for name in tables if name in self._plants] or list(tables)
            busiest = sorted(built, key=lambda name: -tables[name]["p"].abs().sum())[:most]
            return {name: tables[name] for name in built if name in busiest}
        names = [assets] if isinstance(assets, str) else list(assets)
        for name in names or [""]:
            if name not in tables:
                raise InputError(unknown("asset", name, tables))
        return {name: tables[name] for name in names}

    def __repr__(self) -> str:
        return "<Plots: call delivery, dispatch, levels, efficiency, cash_flows or payback>"


def gaps(times: pd.Series) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """Return the stretches, of more than a week, that lie between sampled periods."""
    if not pd.api.types.is_datetime64_any_dtype(times) or times.nunique() < 3:
        return []
    starts = pd.DatetimeIndex(times.unique()).sort_values()
    steps = starts[1:] - starts[:-1]
    usual = steps.median()
    return [(starts[i] + usual, starts[i + 1]) for i in np.flatnonzero(steps > _WEEK + 2 * usual)]


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    return table[name].fillna(0.0) if name in table else pd.Series(0.0, table.index)


def _step_hours(times: pd.Series) -> float:
    step = times.drop_duplicates().diff().median()
    return step / pd.Timedelta(hours=1) if isinstance(step, pd.Timedelta) else 1.0


def _differ(planned: pd.Series, delivered: pd.Series | None) -> bool:
    """Tell whether a second line would be seen beside the first."""
    if delivered is None:
        return False
    return bool((planned - delivered).abs().max() > 0.01 * planned.abs().max())


def _first_of(figure: Figure, name: str) -> dict[str, Any]:
    """Give traces of one name one entry in the legend."""
    first = all(trace.name != name for trace in figure.data)
    return {"name": name, "legendgroup": name, "showlegend": first}


def _add_line(
    figure: Figure, row: int, values: pd.Series, name: str, line: dict[str, Any], **more: Any
) -> None:
    x, y = values.index.to_numpy(), values.to_numpy(float)
    figure.add_scatter(
        x=x, y=y, mode="lines", line=line, row=row, col=1, **_first_of(figure, name), **more
    )


def _with_time(figure: Figure, last_row: int, times: pd.Series) -> Figure:
    dated = pd.api.types.is_datetime64_any_dtype(times)
    figure.update_xaxes(title_text="Time (UTC)" if dated else "Snapshot", row=last_row)
    if skipped := gaps(times):
        breaks = [{"bounds": list(map(str, each))} for each in skipped]
        # Plotly would heap the ticks of each skipped stretch on its end.
        starts = [times.min(), *(end for _, end in skipped)]
        ticks = [str(each) for each in starts[:: math.ceil(len(starts) / _MOST_TICKS)]]
        figure.update_xaxes(
            rangebreaks=breaks, tickvals=ticks, tickformat="%d %b", hoverformat="%d %b %Y %H:%M"
        )
    return figure.update_yaxes(hoverformat=",.4~r").update_layout(hovermode="x unified")


def _open_on_busiest_week(figure: Figure, rows: pd.DataFrame) -> Figure:
    """Zoom in, since a year of hours is a solid band, and add buttons to zoom out."""
    times = rows["time"]
    if not pd.api.types.is_datetime64_any_dtype(times) or times.max() - times.min() < 2 * _WEEK:
        return figure
    moved = rows["p"].abs().groupby(times).sum().rolling(_WEEK).sum()
    end = max(pd.Timestamp(moved.idxmax()), times.min() + _WEEK)
    views = {"Busiest week": (end - _WEEK, end), "Whole period": (times.min(), times.max())}
    changes = {name: _zoomed(figure, *view) for name, view in views.items()}
    if figure.layout.xaxis.tickvals:
        for change, mode in zip(changes.values(), ("auto", "array"), strict=True):
            change |= {f"{axis.plotly_name}.tickmode": mode for axis in figure.select_xaxes()}
    buttons = [
        {"label": name, "method": "relayout", "args": [change]} for name, change in changes.items()
    ]
    menu = {"type": "buttons", "direction": "right", "buttons": buttons, "pad": {"t": 68}}
    place = {"x": 0, "xanchor": "left", "y": 0, "yanchor": "top"}
    figure.plotly_relayout(changes["Busiest week"])
    return figure.update_layout(updatemenus=[menu | place], height=figure.layout.height + 40)


def _zoomed(figure: Figure, first: pd.Timestamp, last: pd.Timestamp) -> dict[str, Any]:
    """Return ranges for all axes, since plotly fits the vertical ones to unseen data too."""
    seen: dict[str, list[float]] = {}
    for trace in figure.data:
        values = trace.y[(trace.x >= first.to_datetime64()) & (trace.x <= last.to_datetime64())]
        ends = [np.nanmin(values, initial=0), np.nanmax(values, initial=0)]
        seen.setdefault(trace.yaxis[1:], []).extend(map(float, ends))
    ranges: dict[str, Any] = {}
    for number, ends in seen.items():
        margin = 0.05 * (max(ends) - min(ends)) or 1.0
        ranges[f"xaxis{number}.range"] = [str(first), str(last)]
        ranges[f"yaxis{number}.range"] = [min(ends) - margin, max(ends) + margin]
    return ranges


def _add_curves(figure: Figure, row: int, curves: Curves) -> None:
    fills = {"Curve": (0.5, BLUE)}
    if curves.traits.level_matters:
        fills = {
            "Nearly empty": (0.05, GREEN),
            "Half full": (0.5, BLUE),
            "Nearly full": (0.95, GREY),
        }
    for name, (fill, color) in fills.items():
        state = curves.state(np.full(len(_LOADS), curves.low + fill * (curves.high - curves.low)))
        for mode in range(len(curves.names)):
            power, rate, _ = curves.at(state, _INSTANT, mode, _LOADS)
            flows = curves.flows(state, _INSTANT, mode, _LOADS)
            percent = 100 * curves.efficiency(state, power, rate, flows)
            figure.add_scatter(
                x=power,
                y=np.where(np.isfinite(percent), percent.round(3), np.nan),
                mode="lines",
                line={"color": color, "width": 1.5},
                hovertemplate="%{x:,.4~r} MW: %{y:.1f} %",
                row=row,
                col=1,
                **_first_of(figure, name),
            )


def _add_points(figure: Figure, row: int, table: pd.DataFrame, rating: float) -> None:
    """Gather the steps into cells, so that ten years weigh no more than a day."""
    points = pd.DataFrame(
        {
            "power": table.get("p_delivered", table["p"]),
            "percent": 100 * table["efficiency"],
            "hours": table["hours"],
        }
    )
    points = points[np.isfinite(points["percent"])]
    if points.empty:
        return
    cells = [(points["power"] / rating * 40).round(), points["percent"].round()]
    points = points.groupby(cells).agg({"power": "mean", "percent": "mean", "hours": "sum"})
    sizes = 4 + 20 * np.sqrt(points["hours"] / points["hours"].max())
    figure.add_scatter(
        x=points["power"].to_numpy(),
        y=points["percent"].round(3).to_numpy(),
        customdata=points["hours"].to_numpy(),
        mode="markers",
        marker={"color": RED, "opacity": 0.55, "size": sizes.to_numpy(), "line_width": 0},
        hovertemplate="%{x:,.4~r} MW: %{y:.1f} % for %{customdata:,.4~r} h",
        row=row,
        col=1,
        **_first_of(figure, "Where it ran"),
    )
