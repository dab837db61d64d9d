"""Quadrature over a domain, with or without a mesh."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from spatiohawkes.meshing.arrays import Floats, Ints
from spatiohawkes.meshing.checks import GeometryError, as_number
from spatiohawkes.meshing.clipping import classify_mesh, clipped_triangles, sort_by_parent
from spatiohawkes.meshing.rules import RULE_SIZES, place_rules
from spatiohawkes.meshing.subdivision import clip_finely, divisions_needed, subdivide
from spatiohawkes.meshing.triangulation import Triangulation
from spatiohawkes.messages import Option, naming

MAX_POINTS = 50_000_000
EQUILATERAL_AREA = math.sqrt(3) / 4
# Unit side, centred on the origin.
EQUILATERAL = np.array([[-1.5, -0.5], [1.5, -0.5], [0, 1]]) / [3, math.sqrt(3)]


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
    if max_edge is None:
        limit = math.inf
        pieces, parent = clipped_triangles(mesh, domain)
    else:
        limit = as_number(max_edge, "max_edge")
        pieces, parent = _fine_pieces(mesh, domain, limit)
    return Quadrature(*place_rules(pieces, parent, mesh.corners.take(parent, axis=0), limit))


def _fine_pieces(
    mesh: Triangulation, domain: shapely.MultiPolygon, max_edge: float
) -> tuple[Floats, Ints]:
    whole, crossed = classify_mesh(mesh, domain)
    covered = min(domain.area, mesh.areas[whole].sum() + mesh.areas[crossed].sum())
    _check_size(covered, max_edge)
    corners = mesh.corners.take(whole, axis=0)
    inner, inner_source = subdivide(corners, divisions_needed(corners, max_edge))
    outer, outer_source = clip_finely(mesh.corners[crossed], domain, max_edge)
    return sort_by_parent([inner, outer], [whole[inner_source], crossed[outer_source]])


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
    _check_size(domain.area + domain.length * limit / 4, limit)  # A thin strip is all boundary.
    low, high = np.reshape(domain.bounds, (2, 2))
    diameter = math.dist(low, high)
    limit = min(limit, diameter)
    # A power of two, so that every stage of division ends on edges of the full length.
    side = limit * 2 ** math.ceil(math.log2(1.75 * diameter / limit))
    cover = ((low + high) / 2 + side * EQUILATERAL)[None]
    pieces, parent = clip_finely(cover, domain, limit)
    points, weights, _, _ = place_rules(pieces, parent, cover.take(parent, axis=0), limit)
    return points, weights


def _check_size(area: float, max_edge: float) -> None:
    estimate = RULE_SIZES[-1] * area / EQUILATERAL_AREA / max_edge / max_edge
    if estimate > MAX_POINTS:
        raise GeometryError(
            Option("max_edge", max_edge, written=f"max_edge={max_edge:g}")
            + f" needs about {estimate:,.0f} quadrature points, and the limit is {MAX_POINTS:,}; "
            + naming("use a larger {max_edge}, in the units of the domain")
        )
