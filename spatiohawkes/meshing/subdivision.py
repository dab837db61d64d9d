"""Cut triangles into pieces that lie inside a domain and have no long edge."""

import numpy as np
import shapely

from spatiohawkes.meshing.arrays import Floats, Ints, longest_edges, rounding_distance
from spatiohawkes.meshing.clipping import classify, clip

# Triangles on the boundary are divided in stages, so little is spent on their outer parts.
MAX_DIVISIONS_A_STAGE = 8


def divisions_needed(corners: Floats, max_edge: float) -> Ints:
    """Return the number of parts into which each triangle's edges must be cut."""
    # The allowance stops rounding from adding a division at an exact multiple.
    lengths = longest_edges(corners) * (1 - 1e-9) - 2 * rounding_distance(corners)
    return np.maximum(np.ceil(lengths / max_edge), 1).astype(np.int64)


def subdivide(corners: Floats, divisions: Ints) -> tuple[Floats, Ints]:
    """Cut each triangle into ``divisions ** 2`` similar ones; also return the source of each."""
    blocks, sources = [corners[:0]], [np.empty(0, dtype=np.int64)]
    for count in np.unique(divisions).tolist():
        chosen = np.flatnonzero(divisions == count)
        origin = corners[chosen, :1]
        pieces = origin + _pattern(count) @ (corners[chosen, 1:] - origin)
        blocks.append(pieces.reshape(-1, 3, 2))
        sources.append(np.repeat(chosen, count**2))
    return np.concatenate(blocks), np.concatenate(sources)


def clip_finely(corners: Floats, domain: shapely.Geometry, max_edge: float) -> tuple[Floats, Ints]:
    """Tile triangles inside the domain with short-edged pieces; also return their sources.

    Dividing comes before clipping, so the slivers along a coast are never divided.
    """
    source = np.arange(len(corners))
    blocks, sources = [], []
    while (divisions := divisions_needed(corners, max_edge)).max(initial=1) > 1:
        corners, coarse = subdivide(
            corners, np.where(divisions > MAX_DIVISIONS_A_STAGE, 4, divisions)
        )
        source = source[coarse]
        inside, crossed = classify(corners, domain)
        pieces, whole = subdivide(corners[inside], divisions_needed(corners[inside], max_edge))
        blocks.append(pieces)
        sources.append(source[inside][whole])
        corners, source = corners[crossed], source[crossed]
    pieces, clipped = clip(corners, domain)
    return np.concatenate([*blocks, pieces]), np.concatenate([*sources, source[clipped]])


def _pattern(divisions: int) -> Floats:
    """Return the corners, a row each, of the pieces of the triangle (0, 0), (1, 0), (0, 1)."""
    cells = np.indices((divisions, divisions)).reshape(2, -1).T
    diagonal = cells.sum(axis=1)
    upright = cells[diagonal < divisions, None] + np.array([[0, 0], [1, 0], [0, 1]])
    inverted = cells[diagonal < divisions - 1, None] + np.array([[1, 1], [0, 1], [1, 0]])
    return np.concatenate([upright, inverted]).reshape(-1, 2) / divisions
