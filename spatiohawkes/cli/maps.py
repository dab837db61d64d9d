"""The GeoTIFF of an intensity, and the number of events that it adds up to."""

from pathlib import Path
from typing import TYPE_CHECKING

import spatiohawkes as sh
from spatiohawkes.results.spatial import SpatialFit, is_count_per_area

if TYPE_CHECKING:
    from xarray import Dataset


def write_map(grid: "Dataset", path: Path) -> None:
    """Write a grid with a last band `area`, without which cut cells could not be added up."""
    area = grid["area"].variable
    sh.write_geotiff(grid.drop_vars("area").assign(area=area), path)


def describe_total(fit: SpatialFit, grid: "Dataset") -> dict[str, str]:
    """Return the summary's line on the map's total. Several time slices, or a share, have none."""
    if "time" in grid.dims or "intensity" not in grid:
        return {}
    total = float((grid["intensity"] * grid["area"]).sum())
    recipe = "the sum of intensity times area in intensity.tif"
    if isinstance(fit, sh.SelfExcitingFit):
        total *= fit.duration
        unit = fit.time_unit or "time unit"
        recipe += f", times {fit.duration:,.6g} {unit}s"
    elif not is_count_per_area(fit):
        return {}
    return {"Map total": f"{total:,.1f}, {recipe}" if total >= 10 else f"{total:.3g}, {recipe}"}
