"""Domains that cross the antimeridian, come near a pole, hold one or circle one."""

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely

import spatiohawkes as sh
from spatiohawkes.spaces.plane.region import Region

COAST = [(lon, -72 + 6 * np.sin(np.radians(3 * lon))) for lon in range(-180, 181, 10)]
# As an atlas has them: cut at the antimeridian, and closed along the pole.
SHAPES = {
    "near the pole": shapely.Polygon([(-141, 60), (-95, 49), (-55, 47), (-62, 83), (-141, 70)]),
    "wide and cut": shapely.box(30, 45, 180, 77) | shapely.box(-180, 64, -170, 69),
    "small and cut": shapely.box(178, -17, 180, -16) | shapely.box(-180, -16.7, -179, -16.2),
    "over the pole": shapely.Polygon([*COAST, (180, -90), (-180, -90)]),
    "up to the pole": shapely.box(45, -90, 160, -60),
    "round the pole": shapely.box(-180, 60, 180, 75),
}


def km2(shapes):
    """On an equal-area cylinder, which needs no plane of ours."""
    project = pyproj.Proj(proj="cea", ellps="WGS84", units="km", over=True)
    dense = shapely.segmentize(shapes, 0.2)
    return shapely.area(shapely.transform(dense, project, interleaved=False))


@pytest.mark.parametrize("name", SHAPES)
def test_a_domain_is_one_piece_and_has_its_outline_and_its_mesh(name):
    domain, area = gpd.GeoSeries([SHAPES[name]], crs=4326), km2(SHAPES[name])
    region = Region.read(domain)
    (piece,) = region.domain.geoms
    assert len(piece.interiors) == (name == "round the pole")
    assert piece.length == pytest.approx(piece.buffer(1e-3).length, rel=1e-4)  # No slit.
    assert region.outline.is_valid
    assert km2(region.outline) == pytest.approx(area, rel=1e-4)

    mesh = sh.build_mesh(domain, max_edge=area**0.5 / 5, extension=area**0.5 / 3)
    assert mesh.crs.is_geographic == (name == "small and cut")
    cells = sh.get_weights(mesh, domain)
    assert cells["weight"].sum() == pytest.approx(area, rel=1e-4)
    assert km2(np.array(cells.geometry)).sum() == pytest.approx(area, rel=1e-2)
    assert sh.meshmetrics(mesh)["min_angle"].min() > 20


def test_a_polar_fit_maps_land_as_land_and_lends_its_mesh():
    domain = gpd.GeoSeries([SHAPES["over the pole"]], crs=4326)
    mesh = sh.build_mesh(domain, max_edge=700, extension=1500)
    events = domain.sample_points(60, rng=1).explode()
    fit = sh.fit_lgcp(events, domain, mesh, fixed={"range": 3000, "stdev": 0.5})
    np.testing.assert_allclose(fit.mesh.nodes, mesh.nodes, atol=1e-3)
    assert fit.predict(domain)["count"].item() == pytest.approx(60, rel=0.01)

    grid = fit.predict(shape=(12, 60))["intensity"]
    on_land = shapely.contains_xy(SHAPES["over the pole"], *np.meshgrid(grid.x, grid.y))
    np.testing.assert_array_equal(grid.notnull(), on_land)
    (outline,) = fit.plot().patches
    places = np.random.default_rng(0).uniform((-180, -90), (180, -60), (200, 2))
    drawn = outline.get_path().contains_points(places)
    np.testing.assert_array_equal(drawn, shapely.contains_xy(SHAPES["over the pole"], *places.T))
