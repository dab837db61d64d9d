import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import spatiohawkes as sh
from spatiohawkes.results import explore

folium = pytest.importorskip("folium")
SQUARE = shapely.box(0, 0, 10, 10)


@pytest.fixture(autouse=True)
def _coarse(monkeypatch):
    monkeypatch.setattr(explore, "_CELLS", 60)


def layers(chart):
    """The features of each named layer."""
    found = {}
    for child in chart._children.values():
        if isinstance(child, folium.FeatureGroup | folium.GeoJson):
            own = (
                child if isinstance(child, folium.GeoJson) else next(iter(child._children.values()))
            )
            found[child.layer_name] = gpd.GeoDataFrame.from_features(own.data)
    return found


def assert_bands_hold(bands, points, values):
    for point, value in zip(points, values, strict=True):
        (text,) = bands["text"][bands.contains(point)]
        low, _, high = text.split()[:3]
        assert 0.97 * float(low) <= value <= 1.03 * float(high)


@pytest.mark.parametrize(
    ("crs", "corner"), [(None, (5e5, 4e6)), (32632, (5e5, 4e6)), (4326, (175, 55))]
)
def test_the_bands_say_the_predictions_at_their_places(xy, crs, corner):
    scale = 1 if crs == 4326 else 1000
    events = gpd.GeoSeries(shapely.points(scale * xy + corner), crs=crs)
    domain = gpd.GeoSeries([SQUARE], crs=crs).affine_transform([scale, 0, 0, scale, *corner])
    fit = sh.fit_lgcp(events, domain, formula="~ poly(x, 2) + poly(y, 2)", gmrf=False)
    chart, expected = fit.explore(), fit.predict(events[:20])
    intensity, error, shown = layers(chart).values()
    places = events.to_crs(4326) if crs == 32632 else events
    assert chart.crs == ("EPSG3857" if crs else "Simple")
    assert ("openstreetmap" in chart.get_root().render()) == bool(crs)
    exact = places.get_coordinates().to_numpy()
    assert_allclose(shown.get_coordinates(), exact, rtol=0, atol=1e-5 * np.ptp(exact[:, 0]))
    assert_bands_hold(intensity, places[:20], expected["intensity"])
    assert_bands_hold(error, places[:20], 100 * expected["std_error"] / expected["intensity"])


def test_each_slice_is_a_layer(xy, times):
    fit = sh.fit_lgcp(xy, SQUARE, times=times, time_knots=2, window=(0, 60), gmrf=False)
    assert list(layers(fit.explore()))[:2] == ["Intensity, t = 15", "Intensity, t = 45"]
    chosen = layers(fit.explore(time=50))
    assert list(chosen)[-1] == f"Events ({np.sum(times > 30)})"
    assert_allclose(chosen["Intensity, t = 45"].area.sum(), 100)


def test_an_instant_shows_the_events_before_it(xy, times):
    chart = sh.fit_stelfi(times, xy, SQUARE).explore(time=20)
    assert list(layers(chart))[-1] == f"Events ({np.sum(times < 20)})"


def test_a_type_shows_its_own_events(xy):
    fit = sh.fit_lgcp(xy, SQUARE, types=np.where(xy[:, 0] > 3, "a", "b"), gmrf=False)
    assert list(layers(fit.explore(type="b")))[-1] == f"Events ({np.sum(xy[:, 0] <= 3)})"


def test_a_mark_has_its_name_as_plain_text(events):
    name = "<i>{{ size }}"
    marked = events.assign(**{name: np.where(events["time"] > 30, "old", "new")})
    fit = sh.fit_mlgcp(
        marked, SQUARE, [name], sh.build_mesh(SQUARE, 4), families={name: "categorical"}
    )
    page = fit.explore(mark=name).get_root().render()
    assert "size }}[old]" in page
    assert "\\u003ci\\u003e" not in page


def test_the_switches_follow_a_layer_added_later(xy):
    chart = sh.fit_lgcp(xy, SQUARE, gmrf=False).explore(events=False)
    added = folium.GeoJson(SQUARE).add_to(chart)
    page = chart.get_root().render()
    assert page.index(f"var {added.get_name()} =") < page.index("L.control.layers")


def test_a_misspelt_option_gets_the_nearest(xy):
    with pytest.raises(sh.InputError, match="Did you mean 'tiles'"):
        sh.fit_lgcp(xy, SQUARE, gmrf=False).explore(tile=None)
