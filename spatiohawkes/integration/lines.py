"""A quadrature along lines. Points stand for lines of length one that go nowhere."""

from dataclasses import replace

import numpy as np
import shapely

from spatiohawkes._types import Floats, Ints
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.integration.quadrature import Sites, disagreement
from spatiohawkes.integration.resolution import edge_near
from spatiohawkes.meshing import Triangulation
from spatiohawkes.meshing.domain import Shapes

_STEPS_PER_EDGE = 4
_FEWEST_STEPS, _MOST_STEPS = 1000, 100_000
_TOLERANCE = 1e-3
_MOST_PIECES = 20_000


def line_sites(
    lines: Shapes, covariates: Covariates, mesh: Triangulation | None
) -> tuple[Sites, Ints, Floats]:
    """Return sites at the middles of short steps, each one's line, and how far along it lies.

    A site's area is its step's length. Steps are halved until they resolve the covariates.
    """
    lengths = shapely.length(lines)

    def stepped(step: float) -> tuple[Sites, Ints, Floats]:
        counts = np.ceil(lengths / step).astype(int).clip(1)
        row = np.repeat(np.arange(len(lines)), counts)
        widths = (np.where(lengths > 0, lengths, 1) / counts)[row]
        along = (np.arange(len(row)) - (np.cumsum(counts) - counts)[row] + 0.5) * widths
        sites = Sites.of_events(places_along(lines[row], along), covariates, mesh)
        return replace(sites, areas=widths), row, along

    if not lengths.any():
        return stepped(1.0)
    step = lengths.sum() / _FEWEST_STEPS
    if mesh is not None:
        step = min(step, edge_near(mesh, places_along(lines, lengths / 2)) / _STEPS_PER_EDGE)
    found = stepped(step)
    while covariates.sources and 2 * len(found[0]) < _MOST_STEPS:
        step = min(step, found[0].areas.max()) / 2
        if disagreement(found[0], (finer := stepped(step))[0]) < _TOLERANCE:
            break
        found = finer
    return found


def places_along(lines: Shapes, along: Floats) -> Floats:
    linear = shapely.get_dimensions(lines) == 1
    places = lines.copy()
    places[linear] = shapely.line_interpolate_point(lines[linear], along[linear])
    return shapely.get_coordinates(places)


def clipped_lines(lines: Shapes, shape: shapely.Geometry) -> Shapes:
    """Return each line's part in the shape. A stretch that was covered twice is kept twice."""
    shapely.prepare(shape)
    clipped = lines.copy()
    for k in np.flatnonzero(~shapely.covers(shape, lines)):
        # An intersection would merge the stretches of one line that lie on each other.
        corners = [shapely.get_coordinates(part) for part in shapely.get_parts(lines[k])]
        steps = np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in corners])
        parts = shapely.get_parts(shapely.intersection(shapely.linestrings(steps), shape))
        clipped[k] = shapely.MultiLineString(list(parts[shapely.length(parts) > 0]))
    return clipped


class Pieces:
    """Each line is cut into equal pieces of about one length. A point is one piece."""

    def __init__(self, lines: Shapes, length: float) -> None:
        lengths = shapely.length(lines)
        length = max(length, lengths.sum() / _MOST_PIECES)
        self._lines = lines
        self._counts = np.round(lengths / length).astype(int).clip(1)
        self._firsts = np.cumsum(self._counts) - self._counts
        self._widths = np.where(lengths > 0, lengths, 1) / self._counts
        self.line = np.repeat(np.arange(len(lines)), self._counts)

    def __len__(self) -> int:
        return len(self.line)

    @property
    def middles(self) -> Floats:
        number = np.arange(len(self)) - self._firsts[self.line]
        return places_along(self._lines[self.line], (number + 0.5) * self._widths[self.line])

    def holding(self, xy: Floats, line: Ints) -> Ints:
        """Return the piece that holds each place, which lies on its `line`."""
        if not self._lines[0].length:
            return line
        along = shapely.line_locate_point(self._lines[line], shapely.points(xy))
        number = np.minimum(along // self._widths[line], self._counts[line] - 1)
        return self._firsts[line] + number.astype(int)

    def shares_of(self, amounts: Floats, widths: Floats) -> Floats:
        """Return each piece's part of amounts on other steps, which also run along all lines."""
        ends = np.cumsum(np.append(0, self._widths[self.line]))
        totals = np.interp(ends, np.cumsum(np.append(0, widths)), np.cumsum(np.append(0, amounts)))
        return np.diff(totals)
