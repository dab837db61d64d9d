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
