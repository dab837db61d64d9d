"""Survey effort, and surfaces that vary in time."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import spatiohawkes as sh
from spatiohawkes import meshing
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.moments import Moment, Moments

SQUARE = shapely.box(0, 0, 10, 10)
STRIPS = [shapely.box(1, -5, 3, 15), shapely.box(0, 4, 10, 5)]
PLACES = np.array([[2, 1], [7, 4.5], [2, 4.5], [8, 8.0]])
QUARTERS = xr.DataArray([[1, 2], [3, 0]], {"y": [2.5, 7.5], "x": [2.5, 7.5]}, ("y", "x"))
DAYS = Clock("day", pd.Timestamp("2024-01-01"))


@pytest.fixture(scope="module")
def mesh():
    return sh.build_mesh(SQUARE, 1.5)


def survey_of(effort=None, mesh=None, formula=None, covariates=None, n_slices=None):
    return StudyArea.read(SQUARE, mesh, formula, covariates, effort=effort, n_slices=n_slices)


@pytest.mark.parametrize(
    ("effort", "total", "observed", "values"),
    [
        (shapely.union_all(STRIPS), 28, 28, [1, 1, 1, 0]),
        (STRIPS, 30, 28, [1, 1, 2, 0]),
        (gpd.GeoDataFrame({"effort": [2, 0.5]}, geometry=STRIPS), 45, 28, [2, 0.5, 2.5, 0]),
        (gpd.GeoDataFrame({"effort": [2, 0]}, geometry=STRIPS), 40, 20, [2, 0, 2, 0]),
        (QUARTERS, 150, 100, [1, 2, 1, 0]),
        (lambda x, y: x, 500, 100, [2, 7, 2, 8]),
    ],
)
def test_effort_weighs_the_integral(mesh, effort, total, observed, values):
    for study in (survey_of(effort), survey_of(effort, mesh, "~ y")):
        assert study.has_effort
        assert_allclose([study.region.area, study.observed.area], [100, observed])
        assert_allclose(study.integral_sites().areas.sum(), total)
        assert_allclose(np.exp(study.log_effort(PLACES)), values)
    assert list(study.integral_sites().table) == ["y"]
    assert_allclose(study.dual_sites().areas.sum(), total)


def test_each_dual_cell_gets_its_own_effort(mesh):
    study = survey_of(gpd.GeoDataFrame({"effort": [2, 0.5]}, geometry=STRIPS), mesh)
    cells = meshing.dual_cells(study.mesh, study.region.domain)
    exact = shapely.area(shapely.intersection(cells[:, None], STRIPS)) @ [2, 0.5]
    sites = study.dual_sites()
    nodes = sites.basis.indices
    assert_allclose(np.bincount(nodes, sites.areas, len(cells)), exact, atol=1e-9)


@pytest.mark.parametrize(("effort", "total"), [(None, 20), (STRIPS, 12), (QUARTERS, 40)])
def test_a_block_keeps_its_effort(mesh, effort, total):
    study = survey_of(effort, mesh, "~ x")
    block = study.within(shapely.box(-1, -1, 2, 11))
    assert_allclose(block.integral_sites().areas.sum(), total)
    assert_allclose(block.dual_sites().areas.sum(), total)
    assert block.region.area == 100
    assert block.log_effort(PLACES)[1] == -np.inf
    nowhere = study.within(shapely.box(20, 20, 30, 30))
    assert len(nowhere.integral_sites()) == len(nowhere.dual_sites()) == 0


@pytest.mark.parametrize(
    ("effort", "message"),
    [
        (lambda x, y: x - 1, "must not be negative"),
        (lambda x, y: np.where(x < 9, x, np.nan), "The effort is missing"),
        (QUARTERS.where(QUARTERS > 0), "The effort is missing"),
        (gpd.GeoDataFrame({"effort": [1, -1]}, geometry=STRIPS), "Negative effort in 1 row: 1"),
        (gpd.GeoDataFrame({"effort": [np.nan, 1]}, geometry=STRIPS), "effort in 1 row: 0"),
        (gpd.GeoDataFrame({"effort": [0, 0]}, geometry=STRIPS), "zero over the whole"),
        (shapely.box(20, 20, 30, 30), "does not overlap"),
        (shapely.LineString([(0, 0), (5, 5)]), "must be polygons"),
        (lambda x, y, t: x, "no time slices"),
    ],
)
def test_bad_effort(effort, message):
    with pytest.raises(sh.InputError, match=message):
        survey_of(effort).integral_sites()


def test_surfaces_that_vary_in_time(mesh):
    months = pd.date_range("2024-01-01", periods=3, freq="MS")
    covariates = {
        "cube": QUARTERS * xr.DataArray([1, 10, 100], {"time": months}),
        "function": lambda x, y, t: x * t.month,
        "nodes": mesh.nodes[:, :1] * [1, 5],
    }
    formula = "~ cube + function + nodes + t"
    study = survey_of(covariates["nodes"] + 100, mesh, formula, covariates, 2)
    assert study.varies_in_time
    february = study.at_time(Moment(1, 35.0, DAYS))
    assert not february.varies_in_time
    row = february.covariates.table(PLACES).iloc[1].to_dict()
    assert row == pytest.approx({"cube": 20, "function": 14, "nodes": 35, "t": 35})
    assert_allclose(february.integral_sites().areas.sum(), 12_500)
    # One place, in February, January and February again.
    places = PLACES[[1, 1, 1]]
    moments = Moments(np.array([35.0, 4.0, 35.0]), DAYS, slices=np.array([1, 0, 1]))
    in_january = [2, 7, 7, 4]
    in_february = [20, 14, 35, 35]
    table = study.covariates.table(places, moments)[["cube", "function", "nodes", "t"]]
    assert_allclose(table, [in_february, in_january, in_february])
    assert_allclose(np.exp(study.log_effort(places, moments)), [135, 107, 135])
    with pytest.raises(sh.InputError, match="'cube' does not cover the time 2024-04-10"):
        study.at_time(Moment(None, 100.0, DAYS))
    with pytest.raises(sh.InputError, match="'nodes' has values for the fitted time slices only"):
        study.at_time(Moment(None, 60.0, DAYS))
    with pytest.raises(sh.InputError, match="2 columns, but needs one for each of 3"):
        survey_of(None, mesh, formula, covariates, 3)
    for name in [*covariates, "t"]:
        with pytest.raises(sh.InputError, match=f"'{name}' varies in time"):
            survey_of(None, mesh, f"~ {name}", covariates)
