"""Predicted grids, written and read back by GDAL."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy.ndimage import binary_erosion

import spatiohawkes as sh

pytest.importorskip("rioxarray")


@pytest.fixture(scope="module", params=[(4326, 170, -40, 1), (32632, 5e5, 5e6, 1e4)])
def fit(request):
    crs, x, y, radius = request.param
    domain = gpd.GeoSeries([shapely.Point(x, y).buffer(radius)], crs=crs)
    events = domain.sample_points(100, rng=1).explode()
    return sh.fit_lgcp(events, domain, formula="~ x + y", gmrf=False)


def test_each_pixel_is_where_its_prediction_was_made(fit, tmp_path):
    grid = fit.predict(shape=(12, 20))
    grid.rio.to_raster(tmp_path / "rio.tif")
    for path in (tmp_path / "rio.tif", sh.write_geotiff(grid, tmp_path / "own.tif")):
        with rasterio.open(path) as file:
            assert file.crs.to_epsg() == fit._region.plane.crs.to_epsg()
            assert file.descriptions == tuple(grid.data_vars)
            assert np.isnan(file.nodata)
            image, north_up = file.read(1, masked=True), file.transform.e < 0
            # Away from the boundary, the mean of so gentle a slope is its value at the centre.
            inner = binary_erosion(~image.mask, np.ones((3, 3)))
            centres = np.column_stack(file.xy(*np.nonzero(inner)))
        assert image.mask[0, 0]
        assert_allclose(image.data[inner], fit.predict(centres)["intensity"], rtol=1e-4)
    assert north_up


def test_gdal_puts_a_netcdf_file_in_the_same_place(fit, tmp_path):
    grid = fit.predict(shape=(12, 20))
    grid.to_netcdf(tmp_path / "a.nc", engine="scipy")
    with (
        rasterio.open(f"netcdf:{tmp_path / 'a.nc'}:intensity") as file,
        rasterio.open(sh.write_geotiff(grid, tmp_path / "a.tif")) as expected,
    ):
        assert file.crs.to_epsg() == expected.crs.to_epsg()
        assert_allclose(file.transform, expected.transform)
        assert_allclose(file.read(1), expected.read(1))


def test_a_band_a_time(fit, tmp_path):
    image = fit.predict(shape=8)["intensity"]
    times = pd.date_range("2024-05-01", periods=2, name="time")
    with rasterio.open(
        sh.write_geotiff(xr.concat([image, 2 * image], times), tmp_path / "t.tif")
    ) as file:
        assert file.descriptions == ("intensity time=2024-05-01", "intensity time=2024-05-02")
        assert_allclose(file.read(2), 2 * image[::-1])


@pytest.mark.parametrize("crs", ["ESRI:54009", "+proj=laea +lat_0=-43 +lon_0=172 +units=km", None])
def test_a_system_with_no_epsg_code(crs, tmp_path):
    domain = gpd.GeoSeries([shapely.box(10, 20, 110, 70)], crs=crs)
    fit = sh.fit_lgcp(domain.sample_points(30, rng=1).explode(), domain, gmrf=False)
    with rasterio.open(sh.write_geotiff(fit.predict(shape=10), tmp_path / "a.tif")) as file:
        assert_allclose(file.bounds, domain.total_bounds)
        assert (file.crs and pyproj.CRS(file.crs.to_wkt())) == domain.crs
    fit.predict(shape=10).to_netcdf(tmp_path / "a.nc", engine="scipy")
    with rasterio.open(f"netcdf:{tmp_path / 'a.nc'}:intensity") as file:
        assert_allclose(file.bounds, domain.total_bounds)
        assert (file.crs and file.crs.linear_units_factor[1]) == (
            domain.crs and domain.crs.axis_info[0].unit_conversion_factor
        )


def test_what_is_not_a_grid_is_refused(fit, tmp_path):
    with pytest.raises(sh.InputError, match="must be an xarray grid"):
        sh.write_geotiff(fit.coefs, tmp_path / "a.tif")
    with pytest.raises(sh.InputError, match="evenly spaced"):
        sh.write_geotiff(fit.predict(shape=8).isel(x=[0, 1, 5]), tmp_path / "a.tif")
