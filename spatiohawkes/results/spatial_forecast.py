"""Simulated futures over space."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import positive_count
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.inputs.region import Region
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.results.forecast import Forecast
from spatiohawkes.results.grid import Grid
from spatiohawkes.results.where import Where

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS_AT_ONCE = 2000


class SpatialForecast(Forecast):
    """`events` also has the coordinates `x` and `y`, in the CRS of the fitted events."""

    def __init__(
        self,
        futures: list[dict[str, Any]],
        region: Region,
        span: tuple[float, float],
        clock: Clock,
        level: float,
    ) -> None:
        """Each future has its events' `time` and `xy` in the plane, and any other columns."""
        columns = {name: np.concatenate([own[name] for own in futures]) for name in futures[0]}
        self._region, self._xy, times = region, columns.pop("xy"), columns.pop("time")
        simulation = np.repeat(np.arange(len(futures)), [len(own["time"]) for own in futures])
        x, y = region.plane.as_given(self._xy).T
        events = {"simulation": simulation, "time": clock.to_times(times), "x": x, "y": y}
        super().__init__(pd.DataFrame(events | columns), times, span, clock, len(futures), level)

    @suggests_options
    def predict(
        self, where: Any = None, *, threshold: int = 1, shape: int | tuple[int, int] = 50
    ) -> Any:
        """The expected `count` with `lower` and `upper`, in polygons or in the cells of a grid.

        `exceedance` is the probability of at least `threshold` events.
        """
        threshold = positive_count(threshold, "threshold")
        if where is None:
            grid = Grid.over(self._region, shape)
            return grid.dataset(self._columns(*self._cells_of(grid), len(grid.places), threshold))
        target = Where.read(where, self._region)
        if target.polygons is None:
            raise InputError("Counts need polygons. Buffer the points, or leave `where` out.")
        tree = shapely.STRtree(shapely.points(self._xy))
        cells, rows = tree.query(target.polygons, predicate="intersects")
        return target.frame(self._columns(rows, cells, len(target.polygons), threshold))

    def plot(self, *, threshold: int | None = None, shape: int = 60, **style: Any) -> "Axes":
        """Map the expected count in each cell, or the probability of at least `threshold` events.

        Other keywords are `ax`, `title`, `label` and those of matplotlib's `imshow`.
        """
        from spatiohawkes.plots.maps import draw_map

        grid = Grid.over(self._region, shape)
        found = self._columns(*self._cells_of(grid), len(grid.places), threshold or 1)
        start, end = map(self._clock.format, self._span)
        label = f"Probability of {threshold} or more events" if threshold else "Expected events"
        # Half an event in all the simulations stands for none, on a logarithmic scale.
        values = (
            found["exceedance"] if threshold else np.maximum(found["count"], 0.5 / len(self.counts))
        )
        style = {"title": f"Forecast, {start} to {end}", "label": f"{label} in a cell"} | style
        scale = "linear" if threshold else "intensity"
        return draw_map(grid, values, self._region.outline, self._xy[:0], scale=scale, **style)

    def _cells_of(self, grid: Grid) -> tuple[Ints, Ints]:
        """Events in a cell whose centre is outside the domain count in the nearest cell inside."""
        column, row = (
            np.searchsorted((axis[1:] + axis[:-1]) / 2, values)
            for axis, values in zip(
                (grid.x, grid.y), self._region.plane.for_maps(self._xy).T, strict=True
            )
        )
        return np.arange(len(row)), grid.nearest_inside()[row, column]

    def _columns(self, rows: Ints, cells: Ints, n_cells: int, threshold: int) -> dict[str, Floats]:
        entries = np.ones(len(rows), int), (self._simulation[rows], cells)
        counts, parts = sp.csc_array(entries, shape=(len(self.counts), n_cells)), []
        for first in range(0, n_cells, _CELLS_AT_ONCE):
            own = counts[:, first : first + _CELLS_AT_ONCE].toarray()
            parts.append(self._summarised(own) | {"exceedance": np.mean(own >= threshold, axis=0)})
        return {
            "count" if name == "mean" else name: np.concatenate([part[name] for part in parts])
            for name in parts[0]
        }
