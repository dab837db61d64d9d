"""The CF attributes of xarray grids: times, packing and units."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import spatiohawkes as sh
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.moments import Moment

pytestmark = pytest.mark.filterwarnings("error::spatiohawkes.InputWarning")

SQUARE = shapely.box(0, 0, 10, 10)
CENTRES = np.arange(10) + 0.5
ALONG = np.column_stack([CENTRES, np.full(10, 4.5)])
RAMP = np.tile(25 * np.arange(10) + 3, (10, 1))


def grid(values, **attributes):
    return xr.DataArray(values, {"y": CENTRES, "x": CENTRES}, ("y", "x"), "z", attributes)


def numbered(times):
    """Layers whose values are their positions."""
    layers = xr.DataArray(np.arange(len(times), dtype=float), {"time": times})
    return (layers * grid(np.ones((10, 10)))).rename("z")


def bounded(starts, ends, stamps):
    dataset = numbered(stamps).to_dataset()
    dataset["time"].attrs["bounds"] = "edges"
    return dataset.assign(edges=(("time", "side"), np.column_stack([starts, ends])))


def through_netcdf(given, folder, encoding=None, **options):
    given.to_netcdf(folder / "z.nc", engine="scipy", encoding=encoding)
    return xr.load_dataset(folder / "z.nc", **options)


def values(covariate, domain=SQUARE, places=ALONG):
    study = StudyArea.read(domain, None, None, {"z": covariate})
    return study.covariates.table(study.region.plane.project(places))["z"].to_numpy()


def layers_at(covariates, times):
    clock = Clock.suiting(times, None)
    covariates = {"z": covariates} if isinstance(covariates, xr.DataArray) else covariates
    source = StudyArea.read(SQUARE, None, None, covariates, n_slices=2).covariates.sources["z"]
    moments = (Moment(None, number, clock) for number in clock.to_numbers(times))
    return [source.at_time(moment)(ALONG)[0] for moment in moments]


@pytest.mark.parametrize("zone", ["UTC", "Pacific/Auckland"])
def test_the_times_of_a_file_are_utc(zone, tmp_path):
    hours = pd.date_range("2020-01-01", periods=48, freq="h")
    instants = hours[[15, 30]].tz_localize("UTC").tz_convert(zone)
    assert layers_at(2 * through_netcdf(numbered(hours), tmp_path)["z"], instants) == [30, 60]


def test_other_times_with_no_zone_are_local_with_a_warning():
    hours = pd.date_range("2020-01-01", periods=48, freq="h")
    array, local = numbered(hours), hours[[20]].tz_localize("Pacific/Auckland")
    with pytest.warns(sh.InputWarning, match="read in the events' zone"):
        assert layers_at(array, local) == [20]
    advised = array.assign_coords(time=array.indexes["time"].tz_localize("UTC"))
    assert layers_at(advised, local) == [7]


@pytest.mark.parametrize(
    ("frequency", "times", "expected"),
    [
        ("D", ["2020-01-01T23:00", "2020-01-02T00:00", "2020-01-04T23:00"], [0, 1, 3]),
        ("MS", ["2020-01-31", "2020-02-01", "2020-04-30"], [0, 1, 3]),
        ("ME", ["2020-01-01", "2020-02-01", "2020-04-30T23:00"], [0, 1, 3]),
        ("QS", ["2020-03-31", "2020-12-31"], [0, 3]),
        ("YS", ["2020-12-31", "2023-12-31"], [0, 3]),
        ("YE", ["2020-01-01", "2021-01-01"], [0, 1]),
        ("YS-JUL", ["2020-12-01", "2021-02-01"], [0, 1]),
        ("7D", ["2020-01-04", "2020-01-05"], [0, 1]),
    ],
)
def test_a_calendar_date_stands_for_its_period_and_others_for_the_nearest(
    frequency, times, expected
):
    array = numbered(pd.date_range("2020-01-01", periods=4, freq=frequency))
    assert layers_at(array, times) == expected
    assert layers_at(array[::-1], times) == expected


def test_snapshots_are_read_by_the_nearest_time():
    array = numbered(pd.date_range("2020-01-01", periods=4, freq="MS"))
    assert layers_at(array.assign_attrs(cell_methods="time: point"), ["2020-01-31"]) == [1]


@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_time_bounds_give_the_periods(decode_coords, tmp_path):
    edges = pd.date_range("2020-01-01", periods=5, freq="MS")
    stamped_at_the_end = bounded(edges[:-1], edges[1:], edges[1:])
    encoding = {"time": {"units": "days since 2020-01-01"}}
    dataset = through_netcdf(stamped_at_the_end, tmp_path, encoding, decode_coords=decode_coords)
    assert layers_at(dataset, ["2020-01-01", "2020-02-29", "2020-05-01"]) == [0, 1, 3]
    with pytest.warns(sh.InputWarning, match="names the time bounds 'edges'"):
        layers_at(dataset["z"], ["2020-03-01"])
    with pytest.raises(sh.InputError, match="does not cover the time 2020-06-01"):
        layers_at(dataset, ["2020-06-01"])


def test_bounds_with_a_gap_an_overlap_or_other_times():
    with pytest.warns(sh.InputWarning, match="beyond its period"):
        assert layers_at(bounded([0, 20], [10, 30], [0, 20]), [9.0, 14.0]) == [0, 0]
    assert layers_at(bounded([0, 1, 2], [4, 5, 6], [4, 5, 6]), [2.1, 3.9]) == [0, 2]
    stale = bounded([0, 1], [1, 2], [10, 20])
    assert layers_at(stale, [14.0, 16.0]) == [0, 1]
    assert stale["time"].attrs == {"bounds": "edges"}


@pytest.mark.parametrize("model", ["slices", "self-exciting", "zoned"])
def test_monthly_layers_give_the_ratio_of_the_rates(model, tmp_path):
    months = pd.date_range("2021-05-01", periods=5, freq="MS")
    rng = np.random.default_rng(0)
    days = np.sort(rng.uniform(0, 123, 300))
    # Slices are of one length, so the events keep clear of the months' edges.
    times = months[0] + pd.to_timedelta(days, "D")
    times = times[(times.day > 2) & (times.day < 29)]
    odd = (times.month % 2 == 0).sum()
    places = rng.uniform(0, 10, (len(times), 2))
    layers = through_netcdf(numbered(months[:-1]) % 2, tmp_path)["z"]
    window = months[[0, -1]].tz_localize("UTC")
    if model == "zoned":
        layers = layers.assign_coords(time=months[:-1].tz_localize("UTC"))
    options = {"covariates": {"z": layers}, "window": tuple(window)}
    times = times.tz_localize("UTC").tz_convert("Pacific/Auckland")
    if model == "slices":
        fit = sh.fit_lgcp(places, SQUARE, times=times, time_knots=4, gmrf=False, **options)
        exposures = 1.0
    else:
        fit = sh.fit_stelfi(times, places, SQUARE, kernel=None, **options)
        exposures = 61 / 62
    expected = np.log(odd / (len(times) - odd) / exposures)
    assert_allclose(fit.coefs.loc["z", "estimate"], expected, atol=1e-4)
    fit.save(tmp_path / "fit.shfit")
    loaded = sh.load(tmp_path / "fit.shfit")
    for time in ("2021-05-25T00:00Z", "2021-05-31T20:00Z"):
        before, after = (each.predict(ALONG, time=time)["intensity"] for each in (fit, loaded))
        assert_allclose(after, before)


@pytest.mark.parametrize(
    "limits", [{"valid_range": [0, 228]}, {"valid_max": 228}, {"valid_range": "0, 228"}]
)
def test_values_outside_the_valid_range_are_missing(limits):
    assert_allclose(values(grid(RAMP, **limits)), RAMP[0])
    flagged = RAMP.copy()
    flagged[5, 5] = 229
    with pytest.raises(sh.InputError, match=r"missing .* \(5.5, 5.5\)"):
        values(grid(flagged, **limits))


@pytest.mark.parametrize("decoded", [True, False])
@pytest.mark.parametrize("limits", [np.int16([3, 228]), np.float32([5.3, 27.8])])
def test_the_valid_range_of_a_packed_file(decoded, limits, tmp_path):
    packed = grid(RAMP.astype("int16"), scale_factor=0.1, add_offset=5.0, valid_range=limits)
    array = through_netcdf(packed, tmp_path, mask_and_scale=decoded)["z"]
    assert_allclose(values(array), 0.1 * RAMP[0] + 5)
    if decoded:
        assert_allclose(values(array + 1000), 0.1 * RAMP[0] + 1005)
    packed[5, 5] = 229
    with pytest.raises(sh.InputError, match="invalid value"):
        values(through_netcdf(packed, tmp_path, mask_and_scale=decoded)["z"])


@pytest.mark.parametrize("decoded", [True, False])
def test_unsigned_bytes(decoded, tmp_path):
    attributes = {"_Unsigned": "true", "scale_factor": 0.5, "valid_range": np.int8([0, -6])}
    array = grid(RAMP.astype("uint8").astype("int8"), **attributes)
    assert_allclose(values(array), RAMP[0] / 2)
    assert_allclose(
        values(through_netcdf(array, tmp_path, mask_and_scale=decoded)["z"]), RAMP[0] / 2
    )


@pytest.mark.parametrize("form", ["parameters", "wkt", "converted by hand"])
def test_coordinates_in_kilometres(form):
    crs = pyproj.CRS("+proj=laea +lat_0=52 +lon_0=10 +x_0=500000 +y_0=100000 +ellps=GRS80")
    mapping = crs.to_cf()
    if form != "wkt":
        del mapping["crs_wkt"]
        mapping |= {"false_easting": 500.0, "false_northing": 100.0}
    axis = CENTRES * (1e5 if form == "converted by hand" else 100)
    axes = {name: (name, axis, {"units": "km"}) for name in "xy"}
    array = grid(RAMP).assign_coords(crs=((), 0, mapping), **axes)
    domain = gpd.GeoSeries([shapely.box(0, 0, 1e6, 1e6)], crs=crs)
    assert_allclose(values(array, domain, 1e5 * ALONG), RAMP[0])


def opened(folder, bands, scales, nodata=None, **options):
    rioxarray = pytest.importorskip("rioxarray")
    corner = rasterio.Affine(1, 0, 0, 0, -1, 10)
    layout = "GTiff", 10, 10, len(bands), None, corner, "int16", nodata
    with rasterio.open(folder / "z.tif", "w", *layout) as file:
        file.write(np.array(bands, "int16"))
        file.scales = scales
    with warnings.catch_warnings(action="ignore"):
        return rioxarray.open_rasterio(folder / "z.tif", **options).load()


def test_a_scale_is_applied_once(tmp_path):
    packed = opened(tmp_path, [RAMP], [0.01], -9999, masked=True)
    assert_allclose(values(packed), RAMP[0] / 100)
    with pytest.warns(sh.InputWarning, match="not applied again"):
        by_hand = values((packed * 0.01).assign_attrs(packed.attrs))
    with pytest.warns(sh.InputWarning, match="computed from a packed raster"):
        masked = values(packed.where(packed > 0))
    advised = values(1 * opened(tmp_path, [RAMP], [0.01], -9999, mask_and_scale=True))
    assert_allclose([by_hand, masked, advised], [RAMP[0] / 100] * 3, rtol=1e-6)


def test_an_indicator_keeps_its_zeros(tmp_path):
    cover = opened(tmp_path, [1 + (RAMP > 100)], [0.5], nodata=0)
    assert_allclose(values(((cover == 2) * 1).assign_attrs(cover.attrs)), RAMP[0] > 100)


def test_each_band_has_its_scale(tmp_path):
    bands = opened(tmp_path, [RAMP, RAMP], [0.01, 0.1])
    assert_allclose(values((bands, 1)), RAMP[0] / 100)
    assert_allclose(values(bands.sel(band=[2])), RAMP[0] / 10)
    with pytest.warns(sh.InputWarning, match="no band number"):
        values(bands.sel(band=2, drop=True))
