"""The nodes that a mesh starts from: its boundary, the user's points and a lattice."""

import math

import numpy as np
import scipy  # Its submodules load on first use.
import shapely

from spatiohawkes.meshing.arrays import Floats, Ints, expand, norm
from spatiohawkes.meshing.domain import boundary_rings, ring_segments

ROW_HEIGHT = math.sqrt(3) / 2


def thin(points: Floats, cutoff: float) -> Ints:
    """Return the points to keep: each one that is not within ``cutoff`` of an earlier one kept."""
    distinct = np.sort(np.unique(points.view(np.complex128).ravel(), return_index=True)[1])
    points = points[distinct]
    tree = scipy.spatial.KDTree(points)
    # The allowance keeps a grid whose spacing is the cutoff, however it rounds.
    radius = cutoff * (1 - 1e-9)
    keep = np.ones(len(points), dtype=np.bool_)
    nearest, _ = tree.query(points, k=[2], distance_upper_bound=radius)
    for index in np.flatnonzero(np.isfinite(nearest)).tolist():
        if keep[index]:
            keep[tree.query_ball_point(points[index], radius)] = False
            keep[index] = True
    return distinct[keep]


def project(
    points: Floats, starts: Floats, ends: Floats, reach: float
) -> tuple[Ints, Ints, Floats]:
    """Return the points within reach of a segment, that segment, and the nearest place on it."""
    tree = shapely.STRtree(shapely.linestrings(np.stack([starts, ends], axis=1)))
    point, segment = tree.query_nearest(shapely.points(points), reach, all_matches=False)
    direction = (ends - starts)[segment]
    along = ((points[point] - starts[segment]) * direction).sum(axis=1) / norm(direction) ** 2
    return point, segment, starts[segment] + np.clip(along, 0, 1)[:, None] * direction


def break_segments(
    starts: Floats, ends: Floats, segment: Ints, places: Floats
) -> tuple[Floats, Floats]:
    """Break segments at places on them."""
    owner = np.concatenate([np.arange(len(starts)), segment])
    vertices = np.concatenate([starts, places])
    order = np.lexsort((norm(vertices - starts[owner]), owner))
    owner, vertices = owner[order], vertices[order]
    continues = owner == np.append(owner[1:], -1)
    return vertices, np.where(continues[:, None], np.roll(vertices, -1, axis=0), ends[owner])


def divide_segments(starts: Floats, ends: Floats, spacing: Floats) -> tuple[Floats, Floats]:
    """Divide each segment evenly into parts no longer than its spacing."""
    counts = np.ceil(norm(ends - starts) / spacing).astype(np.int64)
    segment, position = expand(counts - 1)
    along = (position + 1) / counts[segment]
    places = starts[segment] + along[:, None] * (ends - starts)[segment]
    return break_segments(starts, ends, segment, places)


def hexagonal_lattice(region: shapely.Geometry, spacing: float) -> Floats:
    """Return the lattice points in a region, row by row, at no cost for the space round it."""
    starts, ends, _ = ring_segments(boundary_rings(region))
    cell = np.array([spacing, spacing * ROW_HEIGHT])
    starts, ends = starts / cell, ends / cell
    lowest = np.ceil(np.minimum(starts[:, 1], ends[:, 1])).astype(np.int64)
    beyond = np.ceil(np.maximum(starts[:, 1], ends[:, 1])).astype(np.int64)
    segment, step = expand(beyond - lowest)
    row, start, direction = lowest[segment] + step, starts[segment], (ends - starts)[segment]
    crossing = start[:, 0] + (row - start[:, 1]) / direction[:, 1] * direction[:, 0] - row % 2 / 2
    # Along a row, the boundary's crossings alternately enter and leave the region.
    order = np.lexsort((crossing, row))
    enter, leave = np.ceil(crossing[order]).astype(np.int64).reshape(-1, 2).T
    span, step = expand(leave - enter)
    row = row[order][::2][span]
    return np.column_stack([enter[span] + step + row % 2 / 2, row]) * cell
