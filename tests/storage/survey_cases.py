"""Small fits of surveys and of types, which between them hold all that such a file can."""

import geopandas
import numpy as np
import shapely
import xarray

import spatiohawkes as sh
from tests.storage.stored import stored

SQUARE = shapely.box(0, 0, 10, 10)
AXIS = np.linspace(-1, 11, 13)
DEPTH = xarray.DataArray(np.add.outer(AXIS / 4, AXIS), {"y": AXIS, "x": AXIS})
ROAD = xarray.DataArray(np.add.outer(np.sin(AXIS), 0 * AXIS), {"y": AXIS, "x": AXIS})


def _mesh():
    return sh.build_mesh(SQUARE, (3, 6))


def _animals():
    def draw():
        return sh.sim_lgcp({"intercept": 2, "range": 5, "stdev": 0.8}, SQUARE, seed=3)

    return stored("animals", draw).geometry


def _sightings(searched, scales):
    """Return the animals seen from the nearest line or point, each of which has its own scale."""
    animals = _animals()
    rng = np.random.default_rng(0)
    gaps = shapely.distance(animals.to_numpy()[:, None], searched)
    nearest = gaps.argmin(axis=1)
    table = {"distance": gaps.min(axis=1), "leg": nearest, "size": 1 + rng.poisson(2, len(gaps))}
    chance = np.exp(-0.5 * (table["distance"] / scales[nearest]) ** 2)
    return geopandas.GeoDataFrame(table, geometry=animals)[rng.random(len(gaps)) < chance]


def _count_in(shapes):
    return shapely.contains(shapes[:, None], _animals().to_numpy()).sum(axis=1)


def _lattice(side):
    """Return the centres of the cells that cut the square `side` times each way."""
    axis = (np.arange(side) + 0.5) * 10 / side
    return shapely.points(*(values.ravel() for values in np.meshgrid(axis, axis)))


def line_transects():
    tracks = np.array([shapely.LineString([(x, 0), (x, 10)]) for x in (1, 3, 5, 7, 9)])
    table = {"leg": range(5), "sea": [0, 2, 1, 2, 0], "passes": [1, 1, 1, 1, 1.2]}
    lines = geopandas.GeoDataFrame(table, geometry=tracks)
    seen = _sightings(tracks, 0.5 - 0.1 * lines["sea"].to_numpy())
    # A peak at middling values of the road gives the smooth something to bend to.
    peak = np.exp(-3 * np.sin(seen.geometry.y) ** 2)
    ship = sh.Transects(
        seen[np.random.default_rng(1).random(len(seen)) < peak],
        lines,
        truncation=(0.02, 0.9),
        size="size",
        detection_formula="~ sea",
        effort="passes",
        transect="leg",
    )
    options = {"formula": "~ s(road, k=5)", "covariates": {"road": ROAD}}
    return sh.fit_surveys({"ship": ship}, SQUARE, _mesh(), **options), {}


def binned_point_transects():
    posts = _lattice(5)
    seen = _sightings(posts, np.full(len(posts), 0.45))
    options = {"size": "size", "bins": [0, 0.25, 0.5, 0.75, 1], "detection_formula": "~ size"}
    walk = sh.Transects(seen, geopandas.GeoSeries(posts), detection="hazard_rate", **options)
    return sh.fit_surveys({"walk": walk}, SQUARE, formula="~ x", gmrf=False), {}


def counts_in_polygons():
    wards = shapely.buffer(_lattice(5), 1, cap_style="square")
    observer = np.resize(np.arange(4), len(wards))
    cases = np.round(_count_in(wards) * np.array([0.4, 1, 2, 1])[observer])
    table = {"cases": cases, "observer": np.array(list("abcd"))[observer], "years": 2}
    units = geopandas.GeoDataFrame(table, geometry=wards)
    counts = sh.Counts(
        units, "cases", "negative_binomial", effort="years", formula="~ re(observer)"
    )
    options = {
        "formula": "~ depth + offset(road)",
        "covariates": {"depth": DEPTH, "road": ROAD / 9},
    }
    return sh.fit_surveys({"wards": counts}, SQUARE, gmrf=False, **options), {}


def joined_surveys():
    sites = _lattice(6)
    blocks = shapely.buffer(_lattice(4), 0.2, cap_style="square")
    plots = shapely.buffer(sites, 0.25, cap_style="square")
    west = shapely.box(0, 0, 6, 10)
    casual = _animals()[::5]
    surveys = {
        "casual": sh.Points(casual[casual.within(west)], effort=west, formula="~ road"),
        "plots": sh.Counts(geopandas.GeoSeries(sites), _count_in(plots), area=0.25),
        "visits": sh.Presences(
            geopandas.GeoSeries(sites), _count_in(plots) > 1, 0.25, formula="~ 1"
        ),
        "blocks": sh.Presences(geopandas.GeoSeries(blocks), _count_in(blocks) > 0),
    }
    options = {"formula": "~ depth", "covariates": {"depth": DEPTH, "road": ROAD}}
    return sh.fit_surveys(surveys, SQUARE, _mesh(), **options), {}


def types():
    animals = _animals()[::4].reset_index(drop=True)
    kinds = np.where(np.random.default_rng(0).random(len(animals)) < animals.x / 10, "ash", "oak")
    trees = geopandas.GeoDataFrame({"kind": kinds}, geometry=animals)
    options = {"types": "kind", "formula": {"ash": "~ depth"}, "covariates": {"depth": DEPTH}}
    return sh.fit_lgcp(trees, SQUARE, _mesh(), **options), {}


SURVEY_CASES = {
    case.__name__: case
    for case in (line_transects, binned_point_transects, counts_in_polygons, joined_surveys, types)
}
FIRST_VERSION = 2


def survey_fingerprint(fit):
    """Return numbers that depend on the intensity, and on all that each survey holds."""
    points = fit.predict(shapely.get_coordinates(_lattice(3)))
    tables = [fit.coefs[["estimate"]], points[["intensity", "std_error"]]]
    if isinstance(fit, sh.SurveyFit):
        tables.append(fit.abundance()[["estimate", "std_error"]])
        tables.append(fit.residuals(shape=2).groupby("survey")[["observed", "expected"]].sum())
    return [fit.loglik, *np.concatenate([table.to_numpy(float).ravel() for table in tables])]
