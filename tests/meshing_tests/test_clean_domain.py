import subprocess
import sys

import numpy as np
import pytest
import shapely
from shapely import LineString, MultiPolygon, Polygon, box

from spatiohawkes.meshing import GeometryError, clean_domain

SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]
REPAIRS = {
    "bow tie": (Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), 2),
    "overlapping parts": (MultiPolygon([box(0, 0, 2, 2), box(1, 1, 3, 3)]), 7),
    "repeated part": (MultiPolygon([box(0, 0, 2, 2)] * 2), 4),
    "self-touching": (Polygon([(0, 0), (2, 0), (1, 2), (3, 2), (2, 0), *SQUARE[1:]]), 14),
    "spike": (Polygon([(0, 0), (4, 0), (9, 0), *SQUARE[1:]]), 16),
    "wrong way round": (Polygon(SQUARE[::-1], [[(1, 1), (2, 1), (2, 2), (1, 2)]]), 15),
    "heights and repeats": (Polygon([(0, 0, 1), (2, 0, 1), (2, 0, 5), (0, 2, 1)]), 2),
    "collection": (
        shapely.GeometryCollection(
            [MultiPolygon([box(0, 0, 1, 1)]), box(1, 0, 2, 1), LineString([(5, 5), (6, 6)])]
        ),
        2,
    ),
}


@pytest.mark.parametrize("name", REPAIRS)
def test_repair_keeps_the_area(name):
    geometry, area = REPAIRS[name]
    domain = clean_domain(geometry)
    assert isinstance(domain, MultiPolygon)
    assert domain.is_valid
    assert not domain.has_z
    assert domain.area == pytest.approx(area)
    for part in domain.geoms:
        assert part.exterior.is_ccw
        assert not any(hole.is_ccw for hole in part.interiors)
        assert np.diff(part.exterior.coords, axis=0).any(axis=1).all()


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (Polygon(), "enclose an area"),
        (LineString([(0, 0), (1, 1)]), "LineString"),
        (Polygon([(0, 0), (1, 1), (2, 2)]), "enclose an area"),
        (Polygon([(0, 0), (1, np.inf), (2, 0)]), "finite.*row 1"),
        (SQUARE, "received list"),
    ],
)
def test_unusable_domains_are_refused(geometry, message):
    with pytest.raises(GeometryError, match=message):
        clean_domain(geometry)


def test_meshing_stands_alone():
    heavy = "{'spatiohawkes.spaces', 'pandas', 'matplotlib'}"
    script = f"import sys, meshing; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
