"""Quadrature over a domain, with or without a mesh."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from meshing.arrays import Floats, Ints, barycentric, expand, longest_edges, signed_areas
from meshing.checks import GeometryError, as_number
from meshing.clipping import classify_mesh, clip
from meshing.subdivision import clip_finely, divisions_needed, subdivide
from meshing.triangulation import Triangulation

MAX_POINTS = 50_000_000
EQUILATERAL_AREA = math.sqrt(3) / 4
# A piece takes a lower rule when that rule's error, relative to a full triangle, is under this.
NEGLIGIBLE_ERROR = 1e-4


def _orbit(repeated: float, weight: float) -> list[list[float]]:
    odd = 1 - 2 * repeated
    return [[*np.roll([odd, repeated, repeated], shift), weight] for shift in range(3)]


# Rows of three barycentric coordinates and a weight, for the rules of degree 1, 2 and 5.
_ROOT = math.sqrt(15)
RULES = np.array(
    [
        [1 / 3, 1 / 3, 1 / 3, 1.0],
        *_orbit(1 / 6, 1 / 3),
        [1 / 3, 1 / 3, 1 / 3, 9 / 40],
        *_orbit((6 - _ROOT) / 21, (155 - _ROOT) / 1200),
        *_orbit((6 + _ROOT) / 21, (155 + _ROOT) / 1200),
    ]
)
RULE_SIZES = np.array([1, 3, 7])
RULE_STARTS = np.array([0, 1, 4])
FULL_RULE = RULES[4:]


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Points and weights that integrate over a meshed domain.

    Attributes
    ----------
    points : ndarray, shape (q, 2)
    weights : ndarray, shape (q,)
        Positive, and summing to the area of the part of the domain that the mesh covers.
    triangle : ndarray, shape (q,)
        The mesh triangle that holds each point, in ascending order.
    barycentric : ndarray, shape (q, 3)
        Each point's coordinates in that triangle.
    """

    points: Floats
    weights: Floats
    triangle: Ints
    barycentric: Floats


def quadrature(
    mesh: Triangulation, domain: shapely.MultiPolygon, max_edge: float | None = None
) -> Quadrature:
    """Build a quadrature on the mesh's triangles, clipped to the domain.

    Each piece gets a 7-point rule of degree 5. Tiny pieces along the boundary get 3 points or 1.

    Parameters
    ----------
    mesh : Triangulation
    domain : shapely.MultiPolygon
        As `clean_domain` returns it. Only the part that the mesh covers is integrated.
    max_edge : float, optional
        Divide the pieces until no edge is longer, for integrands finer than the mesh.

    Returns
    -------
    Quadrature
    """
    whole, crossed = classify_mesh(mesh, domain)
    if max_edge is None:
        pieces, source = clip(mesh.corners[crossed], domain)
        parent, limit = crossed[source], math.inf
    else:
        limit = as_number(max_edge, "max_edge")
        _check_size(min(domain.area, mesh.areas[whole].sum() + mesh.areas[crossed].sum()), limit)
        divisions = divisions_needed(mesh.corners.take(whole, axis=0), limit)
        whole, large = whole[divisions == 1], whole[divisions > 1]
        inner, inner_source = subdivide(mesh.corners[large], divisions[divisions > 1])
        outer, outer_source = clip_finely(mesh.corners[crossed], domain, limit)
        pieces = np.concatenate([inner, outer])
        parent = np.concatenate([large[inner_source], crossed[outer_source]])
    return _merge(_on_whole_triangles(mesh, whole), _on_pieces(mesh, pieces, parent, limit))


def domain_quadrature(domain: shapely.MultiPolygon, max_edge: float) -> tuple[Floats, Floats]:
    """Build a quadrature over a domain that has no mesh.

    Parameters
    ----------
    domain : shapely.MultiPolygon
        As `clean_domain` returns it.
    max_edge : float
        The longest edge of the triangles that carry the rules of `quadrature`.

    Returns
    -------
    points : ndarray, shape (q, 2)
        About ``16 * area / max_edge**2`` points, and a few for each vertex of the boundary.
    weights : ndarray, shape (q,)
        Positive, and summing to the domain's area.
    """
    limit = as_number(max_edge, "max_edge")
    _check_size(domain.area, limit)
    low, high = np.reshape(domain.bounds, (2, 2))
    diameter = math.dist(low, high)
    limit = min(limit, diameter)
    # A power of two, so that every stage of division ends on edges of the full length.
    side = limit * 2 ** math.ceil(math.log2(1.75 * diameter / limit))
    equilateral = np.array([[-1.5, -0.5], [1.5, -0.5], [0, 1]]) / [3, math.sqrt(3)]
    pieces, _ = clip_finely(((low + high) / 2 + side * equilateral)[None], domain, limit)
    points, weights, _ = _place_points(pieces, limit, limit**2 * EQUILATERAL_AREA)
    return points, weights


def _check_size(area: float, max_edge: float) -> None:
    estimate = len(FULL_RULE) * area / EQUILATERAL_AREA / max_edge / max_edge
    if estimate > MAX_POINTS:
        raise GeometryError(
            f"max_edge={max_edge:g} needs about {estimate:,.0f} quadrature points, and the limit "
            f"is {MAX_POINTS:,}; use a larger max_edge, in the units of the domain"
        )


def _on_whole_triangles(mesh: Triangulation, triangles: Ints) -> Quadrature:
    return Quadrature(
        points=(FULL_RULE[:, :3] @ mesh.corners.take(triangles, axis=0)).reshape(-1, 2),
        weights=np.outer(mesh.areas[triangles], FULL_RULE[:, 3]).ravel(),
        triangle=np.repeat(triangles, len(FULL_RULE)),
        barycentric=np.tile(FULL_RULE[:, :3], (len(triangles), 1)),
    )


def _on_pieces(mesh: Triangulation, pieces: Floats, parent: Ints, max_edge: float) -> Quadrature:
    order = np.argsort(parent, kind="stable")
    pieces, parent = pieces.take(order, axis=0), parent[order]
    parent_edge = longest_edges(mesh.corners.take(parent, axis=0))
    full_edge = np.minimum(parent_edge, max_edge)
    full_area = mesh.areas[parent] * (full_edge / parent_edge) ** 2
    points, weights, piece = _place_points(pieces, full_edge, full_area)
    triangle = parent[piece]
    coordinates = barycentric(points, mesh.corners.take(triangle, axis=0))
    return Quadrature(points, weights, triangle, coordinates)


def _place_points(
    pieces: Floats, full_edge: Floats | float, full_area: Floats | float
) -> tuple[Floats, Floats, Ints]:
    """Return points, weights and each point's piece, with rules that suit the pieces' sizes."""
    areas = signed_areas(pieces)
    share, size = areas / full_area, longest_edges(pieces) / full_edge
    # A rule of degree d errs in proportion to the piece's area and its size to the power d + 1.
    rule = np.where(share * size**3 > NEGLIGIBLE_ERROR, 2, share * size**2 > NEGLIGIBLE_ERROR / 10)
    piece, position = expand(RULE_SIZES[rule])
    rows = RULES.take(RULE_STARTS[rule][piece] + position, axis=0)
    points = pieces[:, 0].take(piece, axis=0)
    first, second = ((pieces[:, i] - pieces[:, 0]).take(piece, axis=0) for i in (1, 2))
    points += rows[:, 1:2] * first + rows[:, 2:3] * second
    return points, areas[piece] * rows[:, 3], piece


def _merge(first: Quadrature, second: Quadrature) -> Quadrature:
    order = np.argsort(np.concatenate([first.triangle, second.triangle]), kind="stable")
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return Quadrature(*(np.concatenate(pair).take(order, axis=0) for pair in pairs))
