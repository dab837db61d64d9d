"""Surveys against likelihoods that share no code with them, and what their fits offer."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray
from scipy import integrate, optimize, stats

import spatiohawkes as sh
from spatiohawkes.inference.laplace import Laplace
from spatiohawkes.inference.variational import Variational
from spatiohawkes.models.cox import CoxModel

SQUARE = shapely.box(0, 0, 10, 10)
CENTRES = np.arange(0.125, 10, 0.25)
X, Y = np.meshgrid(CENTRES, CENTRES)
Z = np.sin(X) + np.cos(0.7 * Y) + np.random.default_rng(0).normal(0, 0.3, X.shape)
POP = 1 + X


def raster(values):
    return xarray.DataArray(values, {"y": CENTRES, "x": CENTRES}, ("y", "x"))


COVARIATES = {"z": raster(Z), "pop": raster(POP), "road": raster(Y / 10)}
CELLS = [shapely.box(x, y, x + 2, y + 2) for y in range(0, 10, 2) for x in range(0, 10, 2)]
LINES = geopandas.GeoDataFrame(
    {"sea": [0, 1, 2, 0, 1], "leg": list("abcde")},
    geometry=[shapely.LineString([(x, 0), (x, 10)]) for x in (1.1, 3.1, 5.1, 7.1, 9.1)],
)


def by_cell(values):
    return values.reshape(5, 8, 5, 8).sum(axis=(1, 3)).ravel() / 16


def at(values, xy):
    return values[(xy[:, 1] * 4).astype(int), (xy[:, 0] * 4).astype(int)]


def assert_maximum(fit, nll, names, logged=(), constant=0.0):
    """The estimates, their errors and the log-likelihood are those of `nll`."""
    table = fit.coefs.loc[names]
    logs = np.isin(names, logged)
    ours = np.where(logs, np.log(table.estimate.abs()), table.estimate)
    near = np.column_stack([ours - 0.3, ours + 0.3])
    best = optimize.minimize(nll, ours + 0.01, method="L-BFGS-B", bounds=near, tol=1e-13)
    assert ours == pytest.approx(best.x, abs=1e-3)
    assert fit.loglik == pytest.approx(-best.fun + constant, abs=2e-3)
    steps = 1e-3 * np.eye(len(ours))
    hessian = [
        [
            (nll(ours + a + b) - nll(ours + a - b) - nll(ours - a + b) + nll(ours - a - b))
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-6)))
    assert np.allclose(table.std_error / np.where(logs, table.estimate, 1), errors, rtol=5e-3)


@pytest.fixture(scope="module")
def sightings():
    rng = np.random.default_rng(1)
    line, y = rng.integers(5, size=150), rng.uniform(0, 10, 150)
    columns = {"distance": np.abs(rng.normal(0, 0.15, 150)), "size": rng.integers(1, 9, 150)}
    columns |= {"leg": LINES.leg[line].to_numpy(), "glare": rng.integers(2, size=150)}
    table = geopandas.GeoDataFrame(columns, geometry=shapely.points(1.1 + 2 * line, y))
    return table[table["distance"] < 0.4]


@pytest.fixture(scope="module")
def sites():
    rng = np.random.default_rng(2)
    xy = rng.uniform(0, 10, (200, 2))
    counts = rng.poisson(0.4 * np.exp(0.5 + 0.6 * at(Z, xy)))
    columns = {"n": counts, "seen": counts > 0, "who": rng.choice(list("abcd"), 200)}
    return geopandas.GeoDataFrame(columns, geometry=shapely.points(xy))


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_counts_in_polygons_keep_the_integral_inside(family):
    rng = np.random.default_rng(3)
    y = rng.poisson(by_cell(POP * np.exp(0.8 * Z)) * rng.gamma(8, 1 / 8, 25))
    fit = sh.fit_surveys(
        {"a": sh.Counts(CELLS, y, family=family)},
        SQUARE,
        formula="~ z + offset(log(pop))",
        covariates=COVARIATES,
        gmrf=False,
    )

    def nll(v):
        mean = by_cell(POP * np.exp(v[0] + v[1] * Z))
        if family == "poisson":
            return -stats.poisson.logpmf(y, mean).sum()
        return -stats.nbinom.logpmf(y, np.exp(v[2]), 1 / (1 + mean / np.exp(v[2]))).sum()

    assert_maximum(fit, nll, list(fit.coefs.index), ["shape[a]"])
    assert any("overdispersed" in own for own in fit.check()) == (family == "poisson")


def test_polygons_may_repeat_with_terms_of_their_own():
    years = geopandas.GeoDataFrame({"late": np.repeat([0, 1], 25)}, geometry=CELLS * 2)
    years["n"] = np.random.default_rng(4).poisson(5 + 5 * years.late)
    fit = sh.fit_surveys({"a": sh.Counts(years, "n", formula="~ late")}, SQUARE, gmrf=False)
    totals = years.groupby("late").n.sum()
    expected = np.log([totals[0] / 100, totals[1] / totals[0]])
    assert fit.coefs.estimate[["intercept", "late[a]"]].tolist() == pytest.approx(
        expected, abs=1e-4
    )


def test_biased_points_joined_with_presences(sites):
    xy = np.random.default_rng(5).uniform(0, 10, (120, 2))
    surveys = {"seen": sh.Points(xy, formula="~ road"), "sites": sh.Presences(sites, "seen", 0.4)}
    covariates = {name: COVARIATES[name] for name in ("z", "road")}
    fit = sh.fit_surveys(surveys, SQUARE, covariates=covariates, gmrf=False)

    def nll(v):
        eta = v[0] + v[1] * Z
        biased = eta + v[2] + v[3] * Y / 10
        p = 1 - np.exp(-0.4 * np.exp(at(eta, sites.get_coordinates().to_numpy())))
        visits = stats.bernoulli.logpmf(sites.seen, p).sum()
        return np.exp(biased).sum() / 16 - at(biased, xy).sum() - visits

    assert_maximum(fit, nll, ["intercept", "z", "intercept[seen]", "road[seen]"])


@pytest.mark.parametrize(
    ("detection", "bins"), [("half_normal", None), ("hazard_rate", [0, 0.1, 0.15, 0.25, 0.4])]
)
def test_lines_with_a_formula_for_detection(sightings, detection, bins):
    options = {"detection": detection, "bins": bins, "detection_formula": "~ sea"}
    ship = sh.Transects(sightings, LINES, truncation=0.4, transect="leg", **options)
    fit = sh.fit_surveys({"s": ship}, SQUARE, formula="~ y", gmrf=False)
    sea, d = LINES.set_index("leg").sea[sightings.leg].to_numpy(), sightings["distance"].to_numpy()

    def nll(v):
        def g(d, sea):
            z = d / np.exp(v[2] + v[3] * sea)
            return np.exp(-z * z / 2) if bins is None else -np.expm1(-(z ** -np.exp(v[4])))

        edges = bins or [0, 0.4]
        pairs = np.column_stack([edges[:-1], edges[1:]])
        bands = np.array([[2 * integrate.quad(g, *ab, (k,))[0] for ab in pairs] for k in range(3)])
        own = 2 * g(d, sea) if bins is None else bands[sea, np.digitize(d, bins) - 1]
        total = np.exp(v[0]) * np.expm1(10 * v[1]) / v[1] * bands.sum(axis=1)[LINES.sea].sum()
        return total - np.sum(v[0] + v[1] * sightings.geometry.y.to_numpy() + np.log(own))

    logged = ["detection_sigma[s]", "detection_shape[s]"]
    names = ["intercept", "y", logged[0], "detection_sea[s]", *(logged[1:] if bins else [])]
    assert_maximum(fit, nll, names, logged)


def test_point_transects_have_the_closed_form():
    rng = np.random.default_rng(6)
    posts = rng.uniform(1, 9, (30, 2))
    xy = posts[rng.integers(30, size=80)] + rng.normal(0, 0.01, (80, 2))
    birds = sh.Transects(xy, posts, distance=None, truncation=0.2, effort=2)
    fit = sh.fit_surveys({"b": birds}, SQUARE, gmrf=False)
    variance = np.square(xy[:, None] - posts).sum(axis=2).min(axis=1).mean() / 2
    assert fit.coefs.estimate["detection_sigma[b]"] == pytest.approx(variance**0.5, rel=1e-4)
    density = 80 / (60 * 2 * np.pi * variance)
    assert fit.abundance().estimate["count"] == pytest.approx(100 * density, rel=1e-4)
    assert fit.coefs.std_error["intercept"] == pytest.approx(np.sqrt(2 / 80), rel=1e-3)


def test_covariates_of_sightings_give_horvitz_and_thompson(sightings):
    ship = sh.Transects(sightings, LINES, truncation=0.4, size="size", detection_formula="~ size")
    fit = sh.fit_surveys({"s": ship}, SQUARE, gmrf=False)
    v = fit.coefs.estimate
    sigma = v["detection_sigma[s]"] * np.exp(v["detection_size[s]"] * sightings["size"])
    widths = sigma * np.sqrt(2 * np.pi) * (2 * stats.norm.cdf(0.4 / sigma) - 1)
    expected = [2 * np.sum(1 / widths), 2 * np.sum(sightings["size"] / widths)]
    table = fit.abundance()
    assert table.estimate.tolist() == pytest.approx(expected, rel=1e-4)
    assert np.diff(table.std_error / table.estimate) > 0
    curve = sh.get_detection(fit)
    assert 2 * np.trapezoid(curve.probability, curve.distance) == pytest.approx(
        stats.hmean(widths), rel=1e-3
    )


@pytest.fixture(scope="module")
def everything(sightings, sites):
    rng = np.random.default_rng(7)
    rates = np.exp(0.5 + 0.6 * Z + 1.2 * np.sin(X / 2) * np.cos(Y / 2))
    cells = geopandas.GeoDataFrame({"n": rng.poisson(3 * by_cell(rates))}, geometry=CELLS)
    surveys = {
        "dots": sh.Points(rng.uniform(0, 5, (30, 2)), shapely.box(0, 0, 5, 5), "~ road"),
        "ship": sh.Transects(
            sightings[::4], LINES, "distance", 0.4, "hazard_rate", "size", formula="~ 1"
        ),
        "cells": sh.Counts(cells, "n", "negative_binomial", effort=3),
        "sites": sh.Presences(sites, "seen", area=0.4, formula="~ re(who)"),
    }
    options = {"formula": "~ s(z, k=5)", "covariates": COVARIATES}
    mesh = sh.build_mesh(SQUARE, max_edge=(2, 5))
    return sh.fit_surveys(surveys, SQUARE, mesh, **options), surveys


@pytest.mark.parametrize("kind", [Variational, Laplace])
def test_the_gradient_of_every_kind_of_survey(everything, kind):
    model, theta = everything[0]._model, everything[0]._estimate.theta.copy()
    _, priors, terms = CoxModel.build(model.background.study, model.pattern, model.choices)
    theta[[slot for prior in priors for slot in prior.slots]] = 0.1
    objective, rng = kind(priors, terms), np.random.default_rng(0)
    gradient = objective(theta := theta + 0.1)[1]
    for step in 1e-4 * rng.standard_normal((3, len(theta))):
        change = (objective(theta + step)[0] - objective(theta - step)[0]) / 2
        assert gradient @ step == pytest.approx(change, rel=1e-3)


def test_a_fit_of_surveys_is_saved_whole(everything, tmp_path):
    fit, surveys = everything
    fit.save(tmp_path / "fit.shfit")
    for other in (sh.load(tmp_path / "fit.shfit"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(other.coefs, fit.coefs)
        assert np.allclose(other.abundance(), fit.abundance())
        assert other.score(surveys) == pytest.approx(fit.score(surveys))


def test_simulations_have_the_counts_that_residuals_expect(everything):
    fit, rng = everything[0], np.random.default_rng(0)
    drawn = [fit.simulate(rng) for _ in range(6)]
    counts = [
        [len(d["dots"]), len(d["ship"]), d["cells"].n.sum(), d["sites"].seen.sum()] for d in drawn
    ]
    table = fit.residuals().groupby("survey", sort=False)
    assert np.mean(counts, axis=0) == pytest.approx(table.expected.sum(), rel=0.25)
    assert table["observed"].sum().sum() == fit.n_events
    assert list(drawn[0]["ship"]) == ["distance", "size", "geometry"]


def test_refits_and_plots(sightings, sites):
    surveys = {
        "ship": sh.Transects(sightings, LINES, truncation=0.4, formula="~ 1"),
        "sites": sh.Counts(sites, "n", area=0.4),
        "cells": sh.Counts(CELLS, np.random.default_rng(0).poisson(by_cell(np.exp(0.5 + 0.6 * Z)))),
    }
    fit = sh.fit_surveys(surveys, SQUARE, formula="~ z", covariates=COVARIATES, gmrf=False)
    folds = fit.cross_validate(3)
    assert folds.n_events.sum() == fit.n_events
    assert folds.expected.sum() == pytest.approx(fit.n_events, rel=0.1)
    assert (folds.information_gain * folds.n_events).sum() > 0
    assert (fit.bootstrap(8).std_error / fit.coefs.std_error).between(0.3, 2.5).all()
    assert fit.score(surveys) == pytest.approx(fit.loglik)
    assert len(fit.plot().collections) == 4
    assert sh.show_detection(fit).get_xlim() == (0, 0.4)
    assert len(sh.show_residuals(fit, survey="sites").collections[0].get_paths()) == 200


def test_large_counts_in_polygons_are_reproduced_by_the_field():
    rates = 200 * np.exp(np.sin(X / 1.5) + np.cos(Y / 2))
    y = np.random.default_rng(8).poisson(by_cell(rates))
    mesh = sh.build_mesh(SQUARE, max_edge=(1, 4))
    fit = sh.fit_surveys({"a": sh.Counts(CELLS, y)}, SQUARE, mesh)
    found = fit.predict(CELLS)
    assert found["count"].sum() == pytest.approx(y.sum(), rel=1e-3)
    assert (found.count_std_error / np.sqrt(y)).between(0.8, 1.1).all()
    # The map is finer than the counts, and knows how little they say of a point.
    fine = fit.predict(np.column_stack([X.ravel(), Y.ravel()]))
    assert np.mean((fine.lower < rates.ravel()) & (rates.ravel() < fine.upper)) > 0.9
    assert np.std(np.log(fine.intensity / rates.ravel())) < 0.15


def changed(table, column, value):
    table = table.astype({column: object if column != "geometry" else "geometry"})
    table.loc[table.index[3], column] = value
    return table


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda s, t: sh.Transects(changed(s, "distance", -1), LINES), "Negative distances"),
        (lambda s, t: sh.Transects(changed(s, "distance", None), LINES), "Missing .* distances"),
        (lambda s, t: sh.Transects(changed(s, "size", 0), LINES, size="size"), "size must be"),
        (lambda s, t: sh.Transects(changed(s, "geometry", shapely.Point(2.1, 5)), LINES), "far"),
        (lambda s, t: sh.Transects(changed(s, "leg", "z"), LINES, transect="leg"), "No line has"),
        (lambda s, t: sh.Counts(changed(t, "n", 1.5), "n", area=1), "whole numbers"),
        (lambda s, t: sh.Presences(changed(t, "seen", 2), "seen", area=1), "0 or 1"),
        (lambda s, t: sh.Counts([*CELLS[:3], shapely.box(20, 0, 21, 1)], [1] * 4), "outside"),
        (
            lambda s, t: sh.Counts(CELLS[1:4] + CELLS[:1], [1] * 4, formula="~ offset(log(x > 2))"),
            r"offset is log\(0\)",
        ),
    ],
)
def test_a_bad_row_is_named_with_its_survey(sightings, sites, make, message):
    with pytest.raises(sh.InputError, match=rf"^In 'ours': .*{message}.* in 1 row: 3\."):
        sh.fit_surveys({"ours": make(sightings, sites)}, SQUARE, gmrf=False)


def test_a_term_that_cannot_be_identified_is_named(sites):
    surveys, options = {"a": sh.Points(sites, formula="~ z + road")}, {"covariates": COVARIATES}
    with pytest.raises(sh.InputError, match=r"cannot identify z, z\[a\]:"):
        sh.fit_surveys(surveys, SQUARE, formula="~ z", gmrf=False, **options)
    fit = sh.fit_surveys(surveys, SQUARE, formula="~ z", gmrf=False, fixed={"z[a]": 0}, **options)
    twin = sh.fit_lgcp(sites, SQUARE, formula="~ z + road", gmrf=False, **options)
    assert fit.loglik == pytest.approx(twin.loglik)


def test_distant_sightings_are_left_out_with_a_count(sightings):
    beyond = (sightings["distance"] > 0.2).sum()
    with pytest.warns(sh.InputWarning, match=f"'s': {beyond} sightings beyond the truncation"):
        fit = sh.fit_surveys(
            {"s": sh.Transects(sightings, LINES, truncation=0.2)}, SQUARE, gmrf=False
        )
    assert fit.n_events == len(sightings) - beyond
    assert len(fit.adjustments) == 1


def test_surveys_that_disagree_on_the_level_are_reported(sites):
    surveys = {"a": sh.Points(sites[:40]), "b": sh.Counts(sites, "n", area=0.4)}
    assert any(
        "'a' has 40 events" in own for own in sh.fit_surveys(surveys, SQUARE, gmrf=False).check()
    )


def test_presence_everywhere_sets_no_upper_limit(sites):
    fit = sh.fit_surveys({"a": sh.Presences(sites, np.ones(200), area=1)}, SQUARE, gmrf=False)
    assert fit.abundance().upper["count"] == np.inf


def test_surveys_in_degrees(sightings):
    def placed(table):
        moved = table.set_geometry(table.scale(1000, 1000, origin=(0, 0)).translate(5e5, 5e6))
        return moved.set_crs(32632).to_crs(4326)

    domain = placed(geopandas.GeoDataFrame(geometry=[SQUARE.buffer(1e-3)]))
    cells = geopandas.GeoDataFrame({"n": np.arange(25)}, geometry=CELLS)
    found = [
        sh.fit_surveys(
            {"s": sh.Transects(to(sightings), to(LINES)), "c": sh.Counts(to(cells), "n")},
            region,
            gmrf=False,
        ).abundance()
        for to, region in ((placed, domain), (lambda table: table, SQUARE))
    ]
    assert np.allclose(*found, rtol=5e-3)
