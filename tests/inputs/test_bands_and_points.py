"""Rasters with several bands, scattered points, and the pooling of many pixels."""

import geopandas
import numpy as np
import pytest
import shapely
import xarray

import spatiohawkes as sh
from spatiohawkes.observations import pixels

SQUARE, CENTRES = shapely.box(0, 0, 10, 10), np.arange(0.025, 10, 0.05)
X, Y = np.meshgrid(CENTRES, CENTRES)
BANDS = xarray.Dataset(
    {"rough": (("y", "x"), np.sin(40 * X * Y)), "north": (("y", "x"), Y)},
    {"y": CENTRES, "x": CENTRES},
)
EVENTS = 10 * np.random.default_rng(0).beta(2, 1.5, (150, 2))


def coefs(covariates, formula=None):
    return sh.fit_lgcp(EVENTS, SQUARE, formula=formula, covariates=covariates, gmrf=False).coefs


def test_bands_by_name_and_by_number(tmp_path):
    path = sh.write_geotiff(BANDS, tmp_path / "bands.tif")
    expected = coefs({"north": BANDS.north})
    for given in (path, {"north": path}, {"north": (path, 2)}, BANDS.to_dataarray("band")):
        assert np.allclose(coefs(given, "~ north"), expected)
    with pytest.raises(sh.InputError, match="the bands are: rough, north"):
        coefs({"east": path})


def test_scattered_points_are_interpolated(tmp_path):
    xy = np.vstack([np.random.default_rng(1).uniform(0, 10, (30, 2)), SQUARE.exterior.coords])
    stations = geopandas.GeoDataFrame({"z": xy @ [1, 2]}, geometry=shapely.points(xy))
    fit = sh.fit_lgcp(EVENTS, SQUARE, covariates={"z": stations}, gmrf=False)
    assert np.allclose(fit.coefs, coefs({"z": lambda x, y: x + 2 * y}))
    fit.save(tmp_path / "fit.shfit")
    assert sh.load(tmp_path / "fit.shfit").score(EVENTS) == pytest.approx(fit.loglik)
    with pytest.warns(sh.InputWarning, match="no points round .* % of the domain"):
        coefs(stations[:10])
    with pytest.raises(sh.InputError, match="known only at the events"):
        sh.fit_lgcp(stations, SQUARE, covariates={"z": stations}, gmrf=False)


def test_pooled_pixels_give_the_same_fit(monkeypatch):
    mesh = sh.build_mesh(SQUARE, max_edge=(2, 5))
    exact = sh.fit_lgcp(EVENTS, SQUARE, mesh, covariates={"rough": BANDS.rough})
    monkeypatch.setattr(pixels, "POOLED_FROM", 0)
    pooled = sh.fit_lgcp(EVENTS, SQUARE, mesh, covariates={"rough": BANDS.rough})
    assert pooled.loglik != exact.loglik
    assert (abs(pooled.coefs.estimate - exact.coefs.estimate) < 0.05 * exact.coefs.std_error).all()
    assert np.allclose(pooled.coefs.std_error, exact.coefs.std_error, rtol=0.03)


def test_dual_cells_are_never_pooled(monkeypatch):
    mesh = sh.build_mesh(SQUARE, max_edge=(2, 5))
    options = {"covariates": {"rough": BANDS.rough}, "method": "dual"}
    exact = sh.fit_lgcp(EVENTS, SQUARE, mesh, **options)
    monkeypatch.setattr(pixels, "POOLED_FROM", 0)
    assert sh.fit_lgcp(EVENTS, SQUARE, mesh, **options).loglik == exact.loglik
