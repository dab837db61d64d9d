"""Cut triangles along the edges of polygons and pixels, and put a quadrature on the pieces."""

import numba
import numpy as np
import shapely

from spatiohawkes._types import Floats, Ints
from spatiohawkes.meshing.arrays import signed_areas
from spatiohawkes.meshing.domain import Shapes
from spatiohawkes.meshing.overlay import intersect, split_into_triangles
from spatiohawkes.meshing.rules import RULES

# A piece thinner than this share of a pixel is not cut off.
_THINNEST = 1e-7


def cut_by_faces(corners: Floats, faces: Shapes) -> tuple[Floats, Ints]:
    """Return triangles that tile these and cross no face's edge, and the source of each."""
    triangles = shapely.polygons(corners)
    tree = shapely.STRtree(triangles)
    whole = np.unique(tree.query(faces, "contains")[1])
    face, crossed = tree.query(faces, "intersects")
    face, crossed = (index[~np.isin(crossed, whole)] for index in (face, crossed))
    if not len(face):
        return corners[whole], whole
    polygons = []
    sources = []
    used, starts = np.unique(face, return_index=True)
    for number, group in zip(used, np.split(crossed, starts[1:]), strict=True):
        parts, source = intersect(triangles[group], faces[number])
        polygons.append(parts)
        sources.append(group[source])
    pieces, polygon = split_into_triangles(np.concatenate(polygons))
    source = np.concatenate(sources)[polygon]
    solid = signed_areas(pieces) > 1e-10 * signed_areas(corners)[source]
    return np.concatenate([corners[whole], pieces[solid]]), np.r_[whole, source[solid]]


def count_sites(lines: Floats, sizes: Floats, smallest: float) -> int:
    """Return the number of points that `pixel_rule` would give."""
    return int(_walk(lines, sizes, smallest, RULES, np.empty((0, 3)), np.empty(0, np.int64)))


def pixel_rule(lines: Floats, sizes: Floats, smallest: float) -> tuple[Floats, Ints]:
    """Return points that share no weight between two pixels, and their triangles.

    A point is two coordinates in its triangle, and its share of that one's area.
    `lines` has shape (triangles, families, 3): the corners' values of linear functions that are
    whole numbers on pixels' edges. `sizes` is each triangle's area over that on which a smooth
    integrand needs a rule of degree 5. A piece below `smallest` on that scale gets one point.
    """
    count = count_sites(lines, sizes, smallest)
    local, source = np.empty((count, 3)), np.empty(count, np.int64)
    _walk(lines, sizes, smallest, RULES, local, source)
    return local, source


@numba.njit(cache=True, nogil=True)
def interpolated(at_corners: Floats, local: Floats, source: Ints) -> Floats:
    """Interpolate values, given by triangle, corner and column, at the points of `pixel_rule`."""
    found = np.empty((len(source), at_corners.shape[2]))
    for row, i in enumerate(source):
        for k in range(at_corners.shape[2]):
            first, second, third = at_corners[i, 0, k], at_corners[i, 1, k], at_corners[i, 2, k]
            found[row, k] = (
                first + local[row, 0] * (second - first) + local[row, 1] * (third - first)
            )
    return found


@numba.njit(cache=True, nogil=True)
def _walk(
    lines: Floats, sizes: Floats, smallest: float, rules: Floats, out: Floats, source: Ints
) -> int:
    """Slice each triangle depth first. With an empty `out`, only count the points."""
    families = lines.shape[1]
    # Level k holds what is left of a convex piece that the first k families do not cross.
    stack = np.empty((families + 1, 4 * families + 8, 2))
    counts = np.zeros(families + 1, np.int64)
    spare = np.empty((4 * families + 8, 2))
    row = 0
    for i in range(len(lines)):
        stack[0, :3] = 0.0
        stack[0, 1, 0] = stack[0, 2, 1] = 1.0
        counts[0] = 3
        level = 0
        first = row
        while level >= 0:
            if counts[level] == 0:
                level -= 1
            elif level == families:
                row = _emit(stack[level], counts[level], sizes[i], smallest, rules, out, row)
                counts[level] = 0
            else:
                counts[level + 1], counts[level] = _slice(
                    stack[level], counts[level], lines[i, level], stack[level + 1], spare
                )
                level += 1
        if len(source):
            source[first:row] = i
    return row


@numba.njit(cache=True, nogil=True, inline="always")
def _slice(
    piece: Floats, count: int, line: Floats, below: Floats, above: Floats
) -> tuple[int, int]:
    """Move the part under the lowest line across `piece` to `below`, and leave it the rest."""
    base, along, across = line[0], line[1] - line[0], line[2] - line[0]
    low, high = np.inf, -np.inf
    for k in range(count):
        value = base + along * piece[k, 0] + across * piece[k, 1]
        low, high = min(low, value), max(high, value)
    cut = np.floor(low + _THINNEST) + 1
    base -= cut if cut < high - _THINNEST else high + 1
    n_below = n_above = 0
    u0, v0 = piece[count - 1, 0], piece[count - 1, 1]
    for k in range(count):
        u, v = piece[k, 0], piece[k, 1]
        before, here = base + along * u0 + across * v0, base + along * u + across * v
        if (before < 0) != (here < 0):
            share = before / (before - here)
            below[n_below, 0] = above[n_above, 0] = u0 + share * (u - u0)
            below[n_below, 1] = above[n_above, 1] = v0 + share * (v - v0)
            n_below, n_above = n_below + 1, n_above + 1
        if here < 0:
            below[n_below, 0], below[n_below, 1] = u, v
            n_below += 1
        else:
            above[n_above, 0], above[n_above, 1] = u, v
            n_above += 1
        u0, v0 = u, v
    for k in range(n_above):
        piece[k, 0], piece[k, 1] = above[k, 0], above[k, 1]
    return n_below, n_above


@numba.njit(cache=True, nogil=True, inline="always")
def _emit(
    piece: Floats, count: int, size: float, smallest: float, rules: Floats, out: Floats, row: int
) -> int:
    """Write rows of two local coordinates and a share of the triangle; return the next row."""
    u0, v0 = piece[0, 0], piece[0, 1]
    total = 0.0
    mean_u, mean_v = 0.0, 0.0
    for k in range(2, count):
        u1, v1 = piece[k - 1, 0] - u0, piece[k - 1, 1] - v0
        u2, v2 = piece[k, 0] - u0, piece[k, 1] - v0
        share = u1 * v2 - v1 * u2
        total += share
        mean_u, mean_v = mean_u + share * (u1 + u2) / 3, mean_v + share * (v1 + v2) / 3
    if total <= 1e-14:
        return row
    if total * size < smallest:
        if len(out):
            out[row, 0], out[row, 1], out[row, 2] = u0 + mean_u / total, v0 + mean_v / total, total
        return row + 1
    for k in range(2, count):
        u1, v1 = piece[k - 1, 0] - u0, piece[k - 1, 1] - v0
        u2, v2 = piece[k, 0] - u0, piece[k, 1] - v0
        share = u1 * v2 - v1 * u2
        if share <= 1e-14:
            continue
        first, last = (4, 11) if share * size > 0.3 else (1, 4)
        for node in range(first, last):
            if len(out):
                out[row, 0] = u0 + rules[node, 1] * u1 + rules[node, 2] * u2
                out[row, 1] = v0 + rules[node, 1] * v1 + rules[node, 2] * v2
                out[row, 2] = share * rules[node, 3]
            row += 1
    return row
