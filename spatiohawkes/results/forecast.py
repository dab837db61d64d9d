"""Simulated futures, and the counts that they imply."""

import os
import re
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely
from numpy.typing import ArrayLike

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats, Ints, Places
from spatiohawkes.errors import InputError, first_few
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.inputs.checks import normal_quantile, positive_count, tails
from spatiohawkes.inputs.limits import MAX_CELLS
from spatiohawkes.messages import Advice, Option, naming
from spatiohawkes.spaces.plane.grid import Grid
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.plane.where import Where
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.window import in_window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_CURVES = 5
_CELLS_AT_ONCE = 2000


class Forecast:
    """Futures simulated from a fit, given the observed history.

    Attributes
    ----------
    events : DataFrame
        Every simulated event, with its `simulation` and `time`.
    counts : array
        The number of events in each simulation.
    mean, lower, upper : float
        The expected count, and the interval that holds the count with probability `level`.
    """

    def __init__(
        self,
        events: pd.DataFrame,
        times: Floats,
        span: tuple[float, float],
        clock: Clock,
        n_simulations: int,
        level: float,
        type_column: str | None = None,
    ) -> None:
        normal_quantile(level)
        self._type_column = type_column
        self.events = events
        self.level = level
        self._times = times
        self._span = span
        self._clock = clock
        self._simulation = events["simulation"].to_numpy()
        self.counts = np.bincount(self._simulation, minlength=n_simulations)
        totals = self._summarised(self.counts)
        self.mean, self.lower, self.upper = (float(totals[k]) for k in ("mean", "lower", "upper"))

    def table(self, periods: int = 1, *, cumulative: bool = False) -> pd.DataFrame:
        """Tabulate the `mean`, `lower` and `upper` count in equal periods, by any streams.

        With `cumulative`, each period's count runs from the forecast's start.
        """
        return self._table(positive_count(periods, "periods", 100_000), cumulative, self._streams())

    def _table(self, periods: int, cumulative: bool, streams: list[Any]) -> pd.DataFrame:
        edges = np.linspace(*self._span, periods + 1)
        period = np.clip(np.searchsorted(edges, self._times) - 1, 0, periods - 1)
        starts = np.full(periods, edges[0]) if cumulative else edges[:-1]
        bounds = {"start": self._clock.to_times(starts), "end": self._clock.to_times(edges[1:])}
        tables = []
        for labels, rows in streams:
            counts = self._counts_in(period[rows], periods, rows)
            counts = counts.cumsum(axis=1) if cumulative else counts
            tables.append(pd.DataFrame(labels | bounds | self._summarised(counts)))
        return pd.concat(tables, ignore_index=True)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot each stream's cumulative count with its interval, or the total of many streams."""
        from spatiohawkes.plots.timelines import draw_forecast

        streams = self._streams()
        shown = streams if len(streams) <= _MAX_CURVES else [({}, slice(None))]
        return draw_forecast(self._table(100, True, shown), self.level, ax, self._clock.unit)

    def _streams(self) -> list[tuple[dict[str, Any], Any]]:
        """Return each stream's label and its rows of `events`, or one entry for all the rows."""
        for column in [self._type_column] if self._type_column else ["stream", "recorder"]:
            if column in self.events:
                labels = self.events[column].cat
                codes = labels.codes.to_numpy()
                return [({column: label}, codes == k) for k, label in enumerate(labels.categories)]
        return [({}, slice(None))]

    def _counts_in(self, cells: Ints, n_cells: int, rows: Any) -> Ints:
        """Count the events in `rows` by cell, in an array of shape (simulations, cells)."""
        flat = self._simulation[rows] * n_cells + cells
        return np.bincount(flat, minlength=len(self.counts) * n_cells).reshape(-1, n_cells)

    def _summarised(self, counts: Ints) -> dict[str, Any]:
        lower, upper = np.quantile(counts, tails(self.level), axis=0, method="inverted_cdf")
        return {"mean": counts.mean(axis=0), "lower": lower, "upper": upper}

    def __repr__(self) -> str:
        start, end = map(self._clock.format, self._span)
        return (
            f"<Forecast from {start} to {end}: {self.mean:,.4g} events expected, "
            f"{100 * self.level:g} % interval {self.lower:,.0f} to {self.upper:,.0f}>"
        )


def forecast_span(end: float, until: Any, clock: Clock) -> tuple[float, float]:
    """Return a forecast's start and end. `until` is a time, or a duration such as "30D"."""
    lasting = isinstance(until, pd.Timedelta | np.timedelta64 | pd.offsets.BaseOffset)
    lasting |= hasattr(until, "total_seconds")
    if isinstance(until, str):
        lasting = until[-1:].isalpha() and not re.match(r"\d{4}-\d|\d{8}T", until)
    name = Option.bare("until")
    if clock.origin is not None and not lasting and isinstance(until, Real):
        wanted = Advice("datetimes too", command="a date, or a duration such as 30D")
        raise InputError(naming("The event times are datetimes, so {until} must be {}.", wanted))
    later = end + clock.duration(until, name) if lasting else clock.to_number(until, name)
    if later <= end:
        raise InputError(
            naming(
                "{until} must be a time after the window's end, {}, but is {}.",
                clock.format(end),
                clock.format(later),
            )
        )
    return end, later


class SpatialForecast(Forecast):
    """A forecast whose `events` also have `x` and `y`, in the CRS of the fitted events."""

    def __init__(
        self,
        futures: list[dict[str, Any]],
        region: Region,
        span: tuple[float, float],
        clock: Clock,
        level: float,
        others: Mapping[str, ArrayLike] | None = None,
        type_column: str | None = None,
    ) -> None:
        """Join the futures, each with its events' `time`, `xy` in the plane and other columns.

        `others` are columns for all futures together.
        """
        columns = {
            name: np.concatenate([future[name] for future in futures]) for name in futures[0]
        }
        self._region = region
        self._xy = columns.pop("xy")
        times = columns.pop("time")
        simulation = np.repeat(np.arange(len(futures)), [len(future["time"]) for future in futures])
        x, y = region.plane.as_given(self._xy).T
        events = {"simulation": simulation, "time": clock.to_times(times), "x": x, "y": y}
        table = pd.DataFrame(events | columns | dict(others or {}))
        super().__init__(table, times, span, clock, len(futures), level, type_column)

    @suggests_options
    def predict(
        self,
        where: Places | None = None,
        *,
        threshold: int = 1,
        shape: int | tuple[int, int] = 50,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """Return the expected `count`, with `lower` and `upper`, in polygons or grid cells.

        `exceedance` is the probability of at least `threshold` events.
        """
        threshold = positive_count(threshold, "threshold", np.inf)
        if where is None:
            grid = Grid.over(self._region, shape, max_cells)
            return grid.dataset(self._columns(*self._cells_of(grid), len(grid.places), threshold))
        target = Where.read(where, self._region)
        if target.polygons is None:
            raise InputError(
                naming(
                    "Counts need polygons. Buffer the points, or leave {} out.",
                    Option("where", written="`where`"),
                )
            )
        tree = shapely.STRtree(shapely.points(self._xy))
        cells, rows = tree.query(target.polygons, predicate="intersects")
        return target.frame(self._columns(rows, cells, len(target.polygons), threshold))

    def plot(
        self,
        *,
        threshold: int | None = None,
        shape: int = 60,
        max_cells: int = MAX_CELLS,
        **style: Any,
    ) -> "Axes":
        """Map the expected count in each cell, or the probability of at least `threshold` events.

        Other keywords are `ax`, `title`, `label` and those of matplotlib's `imshow`.
        """
        from spatiohawkes.plots.layout import MapLayout
        from spatiohawkes.plots.maps import draw_map

        layout = MapLayout.in_equal_cells(self._region, shape, max_cells, style.pop("insets", True))
        grid = layout.views[0].grid
        found = self._columns(*self._cells_of(grid), len(grid.places), threshold or 1)
        start, end = map(self._clock.format, self._span)
        label = f"Probability of {threshold} or more events" if threshold else "Expected events"
        # Half an event in all the simulations stands for none, on a logarithmic scale.
        values = (
            found["exceedance"] if threshold else np.maximum(found["count"], 0.5 / len(self.counts))
        )
        style = {"title": f"Forecast, {start} to {end}", "label": f"{label} in a cell"} | style
        scale = "linear" if threshold else "intensity"
        return draw_map(layout, values, self._xy[:0], scale=scale, **style)

    def to_csep(self, path: str | os.PathLike[str]) -> None:
        """Write the simulated earthquakes in the catalogue format that pyCSEP reads.

        Load it with ``csep.load_catalog_forecast(path, n_cat=len(forecast.counts), ...)``. Depths
        are not modelled, and are written as 0.
        """
        plane = self._region.plane
        events = self.events
        lacking = {
            "magnitudes": "magnitude" not in events,
            "places with a CRS": plane.crs is None,
            "times that are dates": self._clock.origin is None,
        }
        if any(lacking.values()):
            needs = first_few(name for name, absent in lacking.items() if absent)
            raise InputError(f"A forecast for pyCSEP needs {needs}, which this fit did not have.")
        places = self._region.points_frame(self._xy).geometry.to_crs(4326)
        times = pd.DatetimeIndex(events["time"])
        times = times if times.tz is None else times.tz_convert(None)
        columns = {
            "lon": places.x,
            "lat": places.y,
            "mag": events["magnitude"].round(6),
            "time_string": np.datetime_as_string(times.to_numpy(), "us"),
            "depth": 0.0,
            "catalog_id": self._simulation,
            "event_id": pd.array(np.arange(len(events))),
        }
        # A simulation with no event is a row with its number alone.
        empty = pd.DataFrame({"catalog_id": np.flatnonzero(self.counts == 0)})
        table = pd.concat([pd.DataFrame(columns), empty]).sort_values("catalog_id", kind="stable")
        table.to_csv(path, index=False)

    def _cells_of(self, grid: Grid) -> tuple[Ints, Ints]:
        """Return each event's row and its cell in the grid.

        An event in a cell whose centre is outside the domain counts in the nearest cell inside.
        """
        column, row = (
            np.searchsorted((axis[1:] + axis[:-1]) / 2, values)
            for axis, values in zip(
                (grid.x, grid.y), self._region.plane.for_maps(self._xy).T, strict=True
            )
        )
        return np.arange(len(row)), grid.nearest_inside()[row, column]

    def _columns(self, rows: Ints, cells: Ints, n_cells: int, threshold: int) -> dict[str, Floats]:
        entries = np.ones(len(rows), int), (self._simulation[rows], cells)
        counts = sp.csc_array(entries, shape=(len(self.counts), n_cells))
        parts = []
        for first in range(0, n_cells, _CELLS_AT_ONCE):
            block = counts[:, first : first + _CELLS_AT_ONCE].toarray()
            parts.append(
                self._summarised(block) | {"exceedance": np.mean(block >= threshold, axis=0)}
            )
        return {
            "count" if name == "mean" else name: np.concatenate([part[name] for part in parts])
            for name in parts[0]
        }


def while_observed(forecast: Forecast, later: Timeline) -> Forecast:
    """Drop the forecast's events in the window's gaps, where none could have been counted."""
    window = later.records[0].window
    clock = later.clock
    times = clock.to_numbers(forecast.events["time"])
    seen = in_window(times, window)
    span = (window[0, 0], window[-1, 1])
    events = forecast.events[seen].reset_index(drop=True)
    return Forecast(events, times[seen], span, clock, len(forecast.counts), forecast.level)
