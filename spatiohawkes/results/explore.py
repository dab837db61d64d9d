"""What the interactive map of a fit shows."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from spatiohawkes._signatures import UnknownOptionError
from spatiohawkes._types import Floats
from spatiohawkes.errors import unknown_name
from spatiohawkes.spaces.plane.grid import Grid
from spatiohawkes.spaces.plane.region import Region

if TYPE_CHECKING:
    import folium


_CELLS = 300
_CHOICES = ["time", "type", "mark"]


class Explored(Protocol):
    """What the map needs of a fit over space. `SpatialFit` describes each member."""

    _region: Region

    @property
    def _intensity_unit(self) -> str: ...

    def _events_shown(self, time: Any, type: Any) -> list[tuple[str, Floats]]: ...

    def predict(self, where: Any = None) -> Any: ...


def explore(
    fit: Explored,
    choices: dict[str, Any],
    events: bool,
    cmap: str,
    tiles: str | None,
    attr: str | None,
) -> "folium.Map":
    """Build the interactive map of the surface that `fit.predict(**choices)` gives."""
    from spatiohawkes.plots.interactive import Quantity, draw_interactive
    from spatiohawkes.plots.layout import MapLayout

    for name in choices.keys() - _CHOICES:
        known = [*_CHOICES, "events", "cmap", "tiles", "attr"]
        raise UnknownOptionError(*unknown_name("option of explore()", name, known).args)
    region = fit._region
    mark = choices.get("mark")
    panels = fit._events_shown(choices.get("time"), choices.get("type"))
    cells = _CELLS if len(panels) == 1 else _CELLS // 2
    layout = MapLayout.over(region, lambda part: Grid.for_map(part, cells), insets=True)
    table = _by_cell(fit, [view.grid for view in layout.views], choices)
    has_intensity = "intensity" in table
    quantities = []
    # A categorical mark has a mean for each level.
    for column in table.filter(regex="^intensity$" if has_intensity else r"^mean($|\[)"):
        level = "" if has_intensity else column.removeprefix("mean")
        means = table[column]
        errors = table.get(f"std_error{level}", np.nan * table[column])
        if has_intensity:
            name = "Intensity"
            unit = fit._intensity_unit
            error_unit = "% of the intensity"
            errors = 100 * errors / means
        else:
            name = "Mean" if mark is None else f"Mean of {mark}{level}"
            unit = ""
            error_unit = ""
        surfaces = [(name, unit, means, cmap)]
        surfaces += [(f"Standard error{level}", error_unit, errors, "Oranges")]
        quantities += [
            Quantity(name, unit, np.split(values.to_numpy(), len(panels)), colours)
            for name, unit, values, colours in surfaces
            if np.isfinite(values).any()
        ]
    shown = [(heading, xy if events else xy[:0]) for heading, xy in panels]
    return draw_interactive(layout, region.plane, quantities, shown, tiles, attr)


def _by_cell(fit: Explored, grids: list[Grid], choices: dict[str, Any]) -> pd.DataFrame:
    """Predict on the grids, with a row for each of their cells at each time in turn."""
    maps = [(fit.predict(grid, **choices), grid.inside) for grid in grids]
    columns = {
        name: np.hstack([found[name].to_numpy()[..., inside] for found, inside in maps]).ravel()
        for name in maps[0][0].data_vars
    }
    return pd.DataFrame(columns)
