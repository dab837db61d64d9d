import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose, assert_array_equal

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)


@pytest.fixture(scope="module")
def cox(events):
    return sh.fit_lgcp(events, SQUARE, sh.build_mesh(SQUARE, 2))


def test_the_map_shows_the_prediction_on_the_given_axes(cox):
    figure, (other, ax) = plt.subplots(1, 2)
    assert sh.show_lambda(cox, ax=ax, title="Nests", cmap="magma", vmax=9) is ax
    (image,) = ax.images
    assert_allclose(image.get_array(), cox.predict(shape=400)["intensity"])
    assert_allclose(image.get_extent(), (0, 10, 0, 10), atol=1e-9)
    assert (image.origin, image.get_cmap().name, image.norm.vmax) == ("lower", "magma", 9)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title(), ax.get_aspect()) == (
        "x",
        "y",
        "Nests",
        1,
    )
    assert image.colorbar.ax.get_ylabel() == "Intensity (events per unit area)"
    assert not other.has_data()
    assert plt.get_fignums() == [figure.number]


def test_the_field_is_centred_on_zero(cox):
    ax = sh.show_field(cox, events=False)
    assert ax.images[0].norm(0) == 0.5
    assert not ax.collections
    assert sh.show_field(cox, std_error=True).images[0].get_array().min() > 0


def test_a_geographic_map_across_the_antimeridian(times, xy):
    places = gpd.GeoSeries(shapely.points(xy + np.array([175, 55])), crs=4326)
    instant = round(times[200] + 0.01, 2)  # Just after an event, when the contrast is high.
    ax = sh.fit_stelfi(times, places, shapely.box(175, 55, 185, 65), time_unit="day").plot(
        time=instant
    )
    assert_allclose(ax.get_aspect(), 2)
    assert (ax.get_xlabel(), ax.get_title()) == ("Longitude (°)", f"Intensity at {instant}")
    assert ax.xaxis.get_major_formatter()(184, 0) == "\N{MINUS SIGN}176"
    assert isinstance(ax.images[0].norm, LogNorm)
    assert "per km² per day" in ax.images[0].colorbar.ax.get_ylabel()
    ax.figure.draw_without_rendering()
    drawn = ax.get_tightbbox()
    assert all(ax.figure.bbox.contains(*corner) for corner in drawn.corners())


def test_crowded_markers_leave_the_surface_visible():
    pile = np.random.default_rng(0).normal(5, 0.2, (5000, 2))
    fit = sh.fit_lgcp(np.vstack([(1, 1), pile]), SQUARE, gmrf=False)

    def brightness(ax):
        ax.figure.canvas.draw()
        column, row = ax.transData.transform((5, 5)).astype(int)
        pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
        return pixels[row - 8 : row + 8, column - 8 : column + 8, :3].mean() / 255

    ax = fit.plot(cmap="gray", vmin=1e3, vmax=2e3)
    assert 0.01 < brightness(ax) < 0.25
    assert_array_equal(ax.collections[0].get_offsets()[0], (1, 1))
    assert ax.collections[0].get_alpha()[0] == 0.8


def test_mistakes_open_no_figure(cox, xy):
    with pytest.raises(sh.InputError, match="Did you mean 'std_error'"):
        sh.show_field(cox, stderr=True)
    with pytest.raises(sh.InputError, match="needs a fit in time"):
        cox.plot(time=3)
    with pytest.raises(sh.InputError, match="gmrf=True"):
        sh.show_field(sh.fit_lgcp(xy, SQUARE, gmrf=False))
    assert plt.get_fignums() == []


def test_a_mesh_is_drawn_whole():
    mesh = sh.build_mesh(gpd.GeoSeries([SQUARE], crs=2193), 2)
    ax = mesh.plot()
    assert ax.get_xlabel() == "x (metre)"
    assert ax.get_xlim()[0] < mesh.nodes[:, 0].min() < mesh.nodes[:, 0].max() < ax.get_xlim()[1]


def trend(domain, crs=None):
    """A Poisson fit whose intensity rises to the east."""
    points = gpd.GeoSeries([domain], crs=crs).sample_points(200, rng=0).explode()
    west, _, east, _ = domain.bounds
    kept = np.random.default_rng(0).uniform(west, east, 200) < points.x + 0.1 * (east - west)
    return sh.fit_lgcp(points[kept], gpd.GeoSeries([domain], crs=crs), formula="~ x", gmrf=False)


def colour_at(ax, xy):
    ax.figure.canvas.draw()
    column, row = ax.transData.transform(xy).astype(int).T
    return np.asarray(ax.figure.canvas.buffer_rgba())[::-1][row, column, :3] / 255


@pytest.mark.parametrize("slope", [0, 0.37])
def test_a_river_narrower_than_a_pixel_shows_its_intensity(slope):
    fit = trend(shapely.LineString([(0, 0), (1000, 1000 * slope)]).buffer(0.2))
    ax, xy = fit.plot(events=False), np.outer([100, 500, 900], [1, slope])
    expected = ax.images[0].to_rgba(fit.predict(xy)["intensity"].to_numpy())
    assert_allclose(colour_at(ax, xy), expected[:, :3], atol=0.03)


def test_an_outline_leaves_narrow_inlets_and_headlands_in_view():
    inlets = [shapely.box(k, 50, k + 1, 100) for k in range(1, 99, 2)]
    ax = trend(shapely.box(0, 0, 100, 100) - shapely.union_all(inlets)).plot(
        events=False, cmap="autumn", vmin=10, vmax=20
    )
    assert_allclose(colour_at(ax, [(50.5, 75), (51.5, 75)]), [(1, 0, 0), (1, 1, 1)], atol=0.1)


def test_distant_islands_go_in_insets_on_the_same_colour_scale():
    near, far = shapely.box(11, 0, 12, 1), shapely.box(200, 0, 204, 4)
    fit = trend(shapely.MultiPolygon([SQUARE, near, far]))
    ax = fit.plot()
    (inset,) = (own for own in ax.child_axes if own.images)
    assert 12 < ax.get_xlim()[1] < 13
    assert inset.get_title() == "200 E\n4 across"
    assert inset.images[0].norm is ax.images[0].norm
    middle = fit.predict([(202, 2)])["intensity"].item()
    assert_allclose(inset.images[0].get_array().mean(), middle, rtol=1e-3)
    assert len(ax.collections[0].get_offsets()) + len(inset.collections[0].get_offsets()) == (
        fit.n_events
    )
    assert fit.plot(insets=False).get_xlim()[1] > 204
    assert sh.show_residuals(fit).get_xlim()[1] < 13


def test_islands_that_are_alike_stay_in_their_places():
    islands = shapely.MultiPolygon([shapely.box(k, 0, k + 1, 1) for k in (0, 20, 40)])
    assert trend(islands).plot().get_xlim()[1] > 41


def test_markers_contrast_with_the_surface(cox):
    for limits, shade in (((-2, -1), 0), ((1e3, 2e3), 1)):
        ax = cox.plot(cmap="gray", vmin=limits[0], vmax=limits[1])
        assert_array_equal(ax.collections[0].get_facecolors()[:, :3], shade)
