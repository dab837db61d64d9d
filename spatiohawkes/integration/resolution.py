"""Checks of whether a mesh resolves a range, and of what a projection distorts."""

from collections.abc import Iterator

import numpy as np
import shapely

from spatiohawkes._types import Floats
from spatiohawkes.errors import Finding
from spatiohawkes.events.repeats import MOSTLY_REPEATS
from spatiohawkes.events.rounding import repeated_share, typical_spacing
from spatiohawkes.meshing import Triangulation
from spatiohawkes.messages import naming
from spatiohawkes.spaces.plane.region import Region

EDGES_PER_RANGE = 3.0
EXTENSION_PER_RANGE = 0.5


def edge_near(mesh: Triangulation, events: Floats) -> float:
    """Return the typical edge length where the events are."""
    corners = mesh.corners[mesh.locate(events[:: len(events) // 5000 + 1])[0]]
    return float(np.median(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)))


def finest_edge(events: Floats) -> float:
    """Return the shortest edge at which a mesh still learns from these events."""
    return typical_spacing(events) * (1.0 if repeated_share(events) > MOSTLY_REPEATS else 0.5)


def extension_of(mesh: Triangulation, region: Region) -> float:
    """Return the gap between the domain and the mesh's outer edge."""
    shores = shapely.multilinestrings(shapely.get_exterior_ring(shapely.get_parts(mesh.outline)))
    return float(shapely.distance(shores, region.domain.simplify(region.diameter / 1000)))


def mesh_findings(
    mesh: Triangulation,
    region: Region,
    events: Floats,
    field_range: float,
    uses_extension: bool,
    *,
    has_budget: bool,
    tag: str = "",
) -> Iterator[Finding]:
    """Check a mesh against a field's range. `has_budget` says if the model refines its mesh.

    `tag` ends the names of that field's coefficients.
    """
    edge = edge_near(mesh, events)
    unresolved = field_range < EDGES_PER_RANGE * edge
    if unresolved and finest_edge(events) > 0.7 * edge:
        yield Finding(
            f"The range{tag} ({field_range:.3g}) is near the finest scale that these events can "
            f"show: it spans {field_range / edge:.1f} mesh edges, and they are too far apart for "
            "more.",
            f"The map and the counts are sound, but range{tag} and stdev{tag} mean little.",
            naming("Do not report those, or state what you know of the range with {range_prior=}."),
        )
    elif unresolved:
        refined = naming(", or let an automatic mesh refine itself further with {mesh_budget=}")
        yield Finding(
            f"The mesh is too coarse: the range{tag} ({field_range:.3g}) spans only "
            f"{field_range / edge:.1f} mesh edges ({edge:.3g}).",
            f"The map is sound at the mesh's scale, but range{tag} and stdev{tag} depend on the "
            "mesh, by a factor of two or more, and mean little.",
            naming(
                "Refit on a mesh with an inner {max_edge} of {:.2g} or less{}.",
                field_range / 5,
                refined if has_budget else "",
            ),
        )
    extension = extension_of(mesh, region)
    if uses_extension and extension < EXTENSION_PER_RANGE * field_range:
        yield Finding(
            f"The mesh's extension ({extension:.3g}) is short for the range ({field_range:.3g}).",
            "The field's variance is inflated near the domain's edge, by up to a factor of two.",
            f"Refit on a mesh with an extension of {field_range:.2g} or more.",
        )


def projection_findings(region: Region) -> Iterator[Finding]:
    corners = shapely.get_coordinates(region.domain.convex_hull)
    scales = region.plane.area_scale(corners)
    if np.isfinite(scales).all() and np.abs(scales - 1).max() > 0.1:
        yield Finding(
            f"The CRS ({region.plane.crs.name}) scales areas here by {scales.min():.2f} to "
            f"{scales.max():.2f}.",
            "Intensities and distances are on the map, and differ from those on the ground.",
            "Convert the events with to_crs(4326), to fit in a local equal-area plane.",
        )
