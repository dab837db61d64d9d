import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)


PACIFIC = {
    "past 180": shapely.box(175, -20, 185, -10),
    "jumping": shapely.Polygon([(175, -20), (-175, -20), (-175, -10), (175, -10)]),
    "split": shapely.box(175, -20, 180, -10) | shapely.box(-180, -20, -175, -10),
}


def points(xy, crs=4326):
    return gpd.GeoSeries(shapely.points(xy), crs=crs)


def layer(shape, crs=4326):
    return gpd.GeoSeries([shape], crs=crs)


def in_pacific(xy, west=-180):
    return np.column_stack([(xy[:, 0] + 175 - west) % 360 + west, xy[:, 1] - 20])


def ground_area(shape):
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shape.segmentize(0.01))[0]) / 1e6


@pytest.mark.parametrize("west", [-180, 0, -360])
@pytest.mark.parametrize("spelling", PACIFIC)
def test_antimeridian_gives_count_over_ground_area_and_keeps_the_spelling(xy, spelling, west):
    given = in_pacific(xy, west)
    fit = sh.fit_lgcp(points(given), layer(PACIFIC[spelling]), gmrf=False)
    rate = len(xy) / ground_area(PACIFIC["past 180"])
    assert_allclose(np.exp(fit.coefs.loc["intercept", "estimate"]), rate, rtol=1e-5)
    assert "equal-area plane in km" in fit.summary()
    simulated = fit.simulate(1)
    assert simulated.crs == "EPSG:4326"
    assert_allclose(simulated.total_bounds, points(given).total_bounds, atol=0.3)


@pytest.mark.parametrize("spelling", PACIFIC)
def test_excitation_crosses_the_antimeridian(times, xy, spelling):
    home = sh.fit_stelfi(
        times, points(xy + np.array([20, -20])), layer(shapely.box(20, -20, 30, -10))
    )
    away = sh.fit_stelfi(times, in_pacific(xy), layer(PACIFIC[spelling]))
    assert_allclose(away.coefs, home.coefs, rtol=1e-4)


def test_hole_beyond_the_antimeridian(xy):
    hole = shapely.box(-179, -16, -177, -14)
    domain = layer(shapely.Polygon(PACIFIC["jumping"].exterior, [hole.exterior]))
    fit = sh.fit_lgcp(points(in_pacific(xy)), domain, gmrf=False, outside="snap")
    area = ground_area(PACIFIC["past 180"]) - ground_area(hole)
    assert_allclose(np.exp(fit.coefs.loc["intercept", "estimate"]), len(xy) / area, rtol=1e-5)


@pytest.mark.parametrize("crs", [4326, 3832])
def test_polygons_round_the_globe(xy, crs):
    fit = sh.fit_lgcp(points(in_pacific(xy)).to_crs(crs), layer(PACIFIC["split"]), gmrf=False)
    world, antipode = shapely.box(-180, -90, 180, 90), shapely.box(-20, 0, 20, 30)
    shapes = gpd.GeoSeries([world, antipode, shapely.box(0, -60, 180, 0)], crs=4326)
    with pytest.warns(sh.InputWarning, match="1 of 3 polygons, outside"):
        counts = fit.predict(shapes)["count"]
    assert_allclose(counts, [len(xy), np.nan, len(xy) / 2], rtol=1e-4)


def test_metres_and_epoch_seconds_rescale_the_fit(times, xy):
    base = sh.fit_stelfi(times, xy, SQUARE, window=(0, 60))
    domain, start = shapely.box(5e6, 5e6, 5.01e6, 5.01e6), 1.7e9
    fit = sh.fit_stelfi(
        start + 86400 * times, 5e6 + 1000 * xy, domain, window=(start, start + 60 * 86400)
    )
    scales = [1 / 86400e6, 1 / 86400, 1 / 86400, 1, 1000, 1000, 1]
    assert_allclose(fit.coefs, base.coefs.mul(scales, axis=0), rtol=1e-4)
    assert_allclose(fit.loglik, base.loglik - len(xy) * np.log(86400e6), rtol=1e-9)


def test_metres_rescale_a_cox_fit(xy):
    mesh = sh.build_mesh(SQUARE, 1.5)
    base = sh.fit_lgcp(xy, SQUARE, mesh).coefs["estimate"]
    moved = sh.Mesh(5e6 + 1000 * mesh.nodes, mesh.triangles)
    fit = sh.fit_lgcp(5e6 + 1000 * xy, shapely.box(5e6, 5e6, 5.01e6, 5.01e6), moved)
    expected = [base["intercept"] - np.log(1e6), 1000 * base["range"], base["stdev"]]
    assert_allclose(fit.coefs["estimate"].iloc[:3], expected, rtol=1e-3)


def test_domain_mesh_and_targets_in_other_systems_are_reprojected(xy):
    domain = layer(SQUARE.segmentize(0.05))
    base = sh.fit_lgcp(points(xy), domain, formula="~ x", gmrf=False)
    mesh = sh.build_mesh(domain.to_crs(3857), 3e5)
    for other in (domain.to_crs(3857), SQUARE):
        fit = sh.fit_lgcp(points(xy), other, mesh, formula="~ x", gmrf=False)
        assert_allclose(fit.coefs, base.coefs, rtol=1e-3)
    found = base.predict(points(xy[:3]).to_crs(3857))
    assert found.crs == "EPSG:3857"
    assert_allclose(found["intensity"], base.predict(xy[:3])["intensity"])


def test_a_missing_crs_is_refused_without_overlap(xy):
    with pytest.raises(sh.InputError, match="on the domain but none on the events"):
        sh.fit_lgcp(xy * 1e5, layer(SQUARE))
    with pytest.raises(sh.InputError, match="on the events but none on the domain"):
        sh.fit_lgcp(points(xy).to_crs(3857), SQUARE)


def test_swapped_axes_and_wrong_units_are_suggested(xy):
    with pytest.raises(sh.InputError, match="swapped they fall inside"):
        sh.fit_lgcp(points(in_pacific(xy)[:, ::-1]), layer(PACIFIC["jumping"]))
    with pytest.raises(sh.InputError, match="different units"):
        sh.fit_lgcp(xy * 1000, SQUARE)
