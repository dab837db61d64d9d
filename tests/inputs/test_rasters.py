"""Rasters and polygon layers as covariates, against sums over their pixels and polygons."""

import pickle
import sys

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import spatiohawkes as sh
from spatiohawkes.covariates import rasters
from spatiohawkes.integration.quadrature import quadrature_sites
from spatiohawkes.integration.study_area import StudyArea

SQUARE = shapely.box(0, 0, 10, 10)
ISLAND = shapely.Point(5, 5).buffer(4.7).difference(shapely.box(4.03, 4.1, 5.2, 6.01))
PLACES = np.random.default_rng(0).uniform(0, 10, (50, 2))


def grid(values, low=0.0, high=10.0):
    y, x = (low + (high - low) * (np.arange(n) + 0.5) / n for n in np.shape(values))
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"))


def noise(n, seed=0, **extent):
    return grid(np.random.default_rng(seed).normal(size=(n, n)), **extent)


def lookup(array, xy):
    x, y = (xr.DataArray(values) for values in np.transpose(xy))
    return array.sel(x=x, y=y, method="nearest").to_numpy()


def survey_of(covariates, domain=SQUARE, mesh=None, formula=None):
    return StudyArea.read(domain, mesh, formula, covariates)


def values_at(study, xy):
    return study.covariates.table(study.region.plane.project(xy)).iloc[:, 0].to_numpy()


def cells_of(arrays, domain):
    """The centres and areas of the rectangles that the grids' lines cut the domain into."""
    halves = [(a.x.to_numpy(), float(a.x[1] - a.x[0]) / 2) for a in arrays]
    lines = np.unique(np.concatenate([x + s * h for x, h in halves for s in (-1, 1)]).round(12))
    boxes = shapely.box(lines[:-1], lines[:-1, None], lines[1:], lines[1:, None]).ravel()
    areas = shapely.area(shapely.intersection(boxes, domain))
    return shapely.get_coordinates(shapely.centroid(boxes))[areas > 0], areas[areas > 0]


def poisson_glm(design, counts, areas):
    beta = np.r_[np.log(counts.sum() / areas.sum()), np.zeros(design.shape[1] - 1)]
    for _ in range(30):
        mean = areas * np.exp(design @ beta)
        information = design.T @ (mean[:, None] * design)
        beta += np.linalg.solve(information, design.T @ (counts - mean))
    return beta, np.sqrt(np.diag(np.linalg.inv(information)))


def write(path, values, transform, crs, scale=1.0, offset=0.0, **profile):
    rasterio = pytest.importorskip("rasterio")
    count, height, width = values.shape
    transform = rasterio.Affine(*transform)
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform, values.dtype, **profile
    ) as file:
        file.write(values)
        file.scales, file.offsets = [scale] * count, [offset] * count
    return path


@pytest.mark.parametrize("max_edge", [None, 6, 0.5])
@pytest.mark.parametrize("sizes", [(60,), (4,), (31, 47)])
def test_a_poisson_fit_is_the_glm_on_the_pixels(sizes, max_edge):
    arrays = {f"z{n}": noise(n, n, low=-0.1 * k, high=10 + 0.3 * k) for k, n in enumerate(sizes)}
    centres, areas = cells_of(arrays.values(), ISLAND)
    rng = np.random.default_rng(1)
    xy = rng.uniform(0, 10, (20_000, 2))
    kept = rng.random(len(xy)) < 0.03 * np.exp(0.7 * sum(lookup(a, xy) for a in arrays.values()))
    xy = xy[kept & shapely.contains_xy(ISLAND, *xy.T)]
    places = np.concatenate([centres, xy])
    design = np.column_stack([np.ones(len(places)), *(lookup(a, places) for a in arrays.values())])
    counts = np.repeat([0.0, 1.0], [len(centres), len(xy)])
    beta, errors = poisson_glm(design, counts, np.r_[areas, np.zeros(len(xy))])
    mesh = max_edge and sh.build_mesh(ISLAND, max_edge)
    coefs = sh.fit_lgcp(xy, ISLAND, mesh, covariates=arrays, gmrf=False).coefs
    assert_allclose(coefs["estimate"], beta, rtol=1e-4)
    assert_allclose(coefs["std_error"], errors, rtol=1e-3)


@pytest.mark.parametrize("n", [3, 20, 120])
def test_a_field_is_integrated_together_with_the_pixels(n):
    array = noise(n)
    study = survey_of({"z": array}, mesh=sh.build_mesh(SQUARE, 1))
    sites = study.integral_sites()
    field = sites.basis @ study.mesh.nodes @ [0.5, -0.3]
    lines = np.linspace(0, 10, n + 1)
    across, up = (np.diff(np.exp(slope * lines)) / slope for slope in (0.5, -0.3))
    exact = up @ np.exp(array.to_numpy()) @ across
    assert_allclose(sites.areas @ np.exp(sites.table["z"] + field), exact, rtol=3e-4)


def test_a_function_is_resolved_beside_a_coarse_raster():
    array = noise(2)
    sites = survey_of({"z": array, "wave": lambda x, y: np.sin(2 * np.pi * x)}).integral_sites()
    exact = 25 * np.exp(array).sum() * np.i0(1)
    assert_allclose(sites.areas @ np.exp(sites.table.sum(axis=1)), exact, rtol=5e-4)


def test_beyond_the_limits_pixels_are_sampled(monkeypatch):
    array = noise(600)
    study = survey_of({"z": array})
    sites = quadrature_sites(study.region.domain, study.covariates, None, 100_000)
    assert len(sites) < 130_000
    assert_allclose(
        sites.areas @ np.exp(sites.table["z"] / 2), 100 * np.exp(array / 2).mean(), 5e-3
    )
    monkeypatch.setattr(rasters, "MAX_VALUES", 50_000)
    with pytest.warns(sh.InputWarning, match="block of 3 by 3"):
        study = survey_of({"z": array * 0 + array.x})
    assert len(study.notes) == 1
    assert_allclose(values_at(study, PLACES), PLACES[:, 0], atol=0.025)


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.T,
        lambda a: a[::-1, ::-1],
        lambda a: a.rename(x="Lon", y="Lat"),
        lambda a: a.expand_dims(band=[1]),
        lambda a: ((a - 3) * 4).assign_attrs(scale_factor=0.25, add_offset=3),
    ],
)
def test_the_layout_of_an_array_does_not_matter(change):
    array = noise(7)
    for given in ({"z": change(array)}, change(array).to_dataset(name="z")):
        assert_allclose(values_at(survey_of(given), PLACES), lookup(array, PLACES))


def test_a_packed_geotiff_in_another_crs(tmp_path):
    packed = np.random.default_rng(0).integers(-200, 200, (1, 300, 400)).astype("int16")
    packed[0, :5] = -9999
    transform = (0.01, 0, 7, 0, -0.01, 48)
    path = write(tmp_path / "z.tif", packed, transform, 4326, 0.01, 2, nodata=-9999)
    domain = gpd.GeoSeries([shapely.Point(5e5, 5.15e6).buffer(3e4)], crs=32632)
    study = pickle.loads(pickle.dumps(survey_of({"z": str(path)}, domain)))
    assert study.covariates.sources["z"].values.size < packed.size / 10
    row, column = np.mgrid[115:185, 150:250].reshape(2, -1)
    west, north = 7 + 0.01 * column, 48 - 0.01 * row
    pixels = gpd.GeoSeries(shapely.box(west, north - 0.01, west + 0.01, north), crs=4326)
    areas = pixels.to_crs(32632).intersection(domain[0]).area
    sites = study.integral_sites()
    exact = areas @ np.exp(0.01 * packed[0, row, column] + 2)
    assert_allclose(sites.areas @ np.exp(sites.table["z"]), exact, rtol=1e-4)


@pytest.mark.parametrize("longitudes", [(-179.5, 180), (0.5, 360), None])
def test_across_the_antimeridian(longitudes):
    lon = np.arange(*longitudes) if longitudes else np.r_[170.5:180, -179.5:-170]
    lat = np.arange(-30.5, 0)
    array = xr.DataArray(lon % 360 + 0 * lat[:, None], {"lat": lat, "lon": lon}, ("lat", "lon"))
    study = survey_of({"z": array}, gpd.GeoSeries([shapely.box(177, -20, -176, -15)], crs=4326))
    assert not study.notes
    assert_allclose(values_at(study, np.array([[179.9, -17], [-179.9, -17]])), [179.5, 180.5])
    sites = study.integral_sites()
    assert_allclose(np.average(sites.table["z"], weights=sites.areas), 180.5, atol=1e-3)


def test_round_a_pole():
    lon, lat = np.arange(-175, 180, 10), np.arange(62.5, 90, 5)
    array = xr.DataArray((lon > 90) + 0.0 * lat[:, None], {"lat": lat, "lon": lon}, ("lat", "lon"))
    cap = gpd.GeoSeries([shapely.Point(0, 0).buffer(8e5)], crs=3413)
    sites = survey_of({"z": array}, cap).integral_sites()
    assert_allclose(np.average(sites.table["z"], weights=sites.areas), 0.25, rtol=1e-3)


def test_the_crs_comes_from_the_grid_mapping_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rioxarray", None)
    mapping = pyproj.CRS(3857).to_cf()
    array = noise(9, low=0, high=1e5).assign_attrs(grid_mapping="projection")
    dataset = xr.Dataset({"z": array, "projection": ((), 0, mapping)})
    study = survey_of(dataset, gpd.GeoSeries([shapely.box(0.1, 0.1, 0.8, 0.8)], crs=4326))
    degrees = 0.1 + 0.07 * PLACES
    metres = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(*degrees.T)
    assert_allclose(values_at(study, degrees), lookup(array, np.column_stack(metres)))


def test_pixels_masked_along_a_coast_take_the_nearest_value():
    array = noise(40)
    x, y = np.meshgrid(array.x, array.y)
    masked = (array * 0 + array.x).where(shapely.contains_xy(ISLAND, x, y))
    with pytest.warns(sh.InputWarning, match="nearest valid value"):
        study = survey_of({"z": masked}, ISLAND)
    assert "domain's edge" in study.notes[0]
    coast = shapely.get_coordinates(ISLAND)
    assert_allclose(values_at(study, coast), coast[:, 0], atol=0.4)
    assert_allclose(study.integral_sites().areas.sum(), ISLAND.area)


@pytest.mark.parametrize(
    ("classes", "formula"), [([1.0, 2.0, 5.0], "~ C(z)"), (["bog", "fen", "wood"], None)]
)
def test_classes_get_their_own_rates(classes, formula):
    array = grid(np.array(classes)[np.random.default_rng(0).integers(3, size=(8, 8))])
    xy = np.random.default_rng(1).uniform(0, 10, (300, 2))
    fit = sh.fit_lgcp(xy, SQUARE, formula=formula, covariates={"z": array}, gmrf=False)
    assert fit.coefs.index[1] == ("C(z)[T.2]" if formula else "z[T.fen]")
    found = lookup(array, xy)
    rates = [np.sum(found == own) / (100 * np.mean(array.values == own)) for own in found[:3]]
    assert_allclose(fit.predict(xy[:3])["intensity"], rates, rtol=1e-5)


def test_dual_cells_take_the_value_at_the_node_or_else_inside():
    array = noise(7)
    study = survey_of({"z": array}, mesh=sh.build_mesh(SQUARE.buffer(2), 1))
    sites = study.dual_sites()
    nodes = sites.basis.indices
    places = study.mesh.nodes[nodes]
    inside = shapely.contains_xy(SQUARE, *places.T)
    assert not inside.all()
    assert_allclose(sites.table["z"][inside], lookup(array, places[inside]))
    assert np.isin(sites.table["z"], array).all()


@pytest.fixture
def layer():
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(PLACES), extend_to=SQUARE)
    )
    rng = np.random.default_rng(2)
    columns = {"soil": rng.choice(["clay", "sand"], len(cells)), "ph": rng.normal(size=len(cells))}
    return gpd.GeoDataFrame(columns, geometry=cells)


@pytest.mark.parametrize("max_edge", [None, 3])
def test_a_layer_is_integrated_exactly(layer, max_edge):
    mesh, array = max_edge and sh.build_mesh(ISLAND, max_edge), noise(2)
    exact = sum(
        np.exp(layer["ph"] + array.values[j, i])
        @ layer.intersection(ISLAND & shapely.box(5 * i, 5 * j, 5 * i + 5, 5 * j + 5)).area
        for i, j in np.ndindex(2, 2)
    )
    for given in ({"ph": layer}, {"a": (layer, "ph")}, {"a": layer[["ph", "geometry"]]}):
        sites = survey_of({**given, "z": array}, ISLAND, mesh).integral_sites()
        assert_allclose(sites.areas @ np.exp(sites.table.sum(axis=1)), exact, rtol=1e-9)
    sites = survey_of(layer, ISLAND, mesh).integral_sites()
    clay = layer[layer["soil"] == "clay"].intersection(ISLAND).area.sum()
    assert_allclose(sites.areas[sites.table["soil"] == "clay"].sum(), clay, rtol=1e-9)


def test_a_layer_in_degrees_across_the_antimeridian():
    shapes = [shapely.box(170, -30, 180, 0), shapely.box(-180, -30, -170, 0), SQUARE]
    layer = gpd.GeoDataFrame({"side": ["west", "east", "far"]}, geometry=shapes, crs=4326)
    domain = gpd.GeoSeries([shapely.box(179, -20, 183, -15)], crs=4326)
    for given in (layer, layer.to_crs(3857)):
        sites = survey_of(given, domain).integral_sites()
        assert_allclose(np.average(sites.table["side"] == "east", weights=sites.areas), 0.75, 1e-4)


def test_slivers_in_a_layer_are_mended_and_more_is_refused(layer):
    shapes = [shapely.box(0, 0, 4.99, 10), shapely.box(5.01, 0, 10, 10)]
    with pytest.warns(sh.InputWarning, match=r"missing in 0\.2 %"):
        study = survey_of(gpd.GeoDataFrame({"z": [1, 2]}, geometry=shapes))
    assert_allclose(values_at(study, np.array([[4.995, 3], [5.005, 3]])), [1, 2])
    assert_allclose(study.integral_sites().areas.sum(), 100)
    for given, message in [
        (layer[5:], "is missing in"),
        (layer.set_geometry(layer.buffer(0.5)), "overlapping polygons"),
        (layer.set_geometry(layer.translate(500)), "does not overlap"),
        ({"z": layer}, r"pair \(layer, column\)"),
        ({"z": (layer, "pH")}, "Did you mean 'ph'"),
    ]:
        with pytest.raises(sh.InputError, match=message):
            survey_of(given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (noise(9).where(noise(9) != noise(9)[4, 0]), r"missing in part .* \(0\.55+6, 5\)"),
        (noise(9, high=8), "missing in part"),
        (noise(9, low=500, high=600), "does not overlap"),
        (noise(9).isel(x=[0, 1, 2, 8]), "regular grid"),
        (noise(9).expand_dims(band=[1, 2]), "one band"),
        (noise(9).expand_dims(time=[1, 2]), "no time slices"),
        (noise(9).drop_vars("x"), "coordinates along x"),
        (np.ones((9, 9)), "DataArray with x and y"),
        ("absent.tif", "no file absent.tif"),
    ],
)
def test_bad_rasters(given, message):
    with pytest.raises(sh.InputError, match=message):
        survey_of({"z": given})


def test_bad_files(tmp_path):
    path = write(tmp_path / "rgb.tif", np.ones((3, 5, 5)), (2, 0, 0, 0, -2, 10), None)
    with pytest.raises(sh.InputError, match="one band"):
        survey_of({"z": path})
    path.write_text("not a raster")
    with pytest.raises(sh.InputError, match="cannot be read as a raster"):
        survey_of({"z": path})
