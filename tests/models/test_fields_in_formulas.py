"""field(), field(name=) and field(by=) in the formula of every model over space."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh
from benchmarks import varying_slope
from benchmarks.varying_slope import COVARIATES, SQUARE
from spatiohawkes.inference.laplace import Laplace
from spatiohawkes.inference.variational import Variational
from spatiohawkes.models.cox import CoxModel

MESH = sh.build_mesh(SQUARE, max_edge=(1.2, 4), extension=3)
SLOPED = {"formula": "~ z + field() + field(by=z)", "covariates": COVARIATES}
PLACES = np.array([(1.0, 2.0), (5.0, 5.5), (8.0, 3.0)])


@pytest.fixture(scope="module")
def root():
    return varying_slope.field_root()


@pytest.fixture(scope="module")
def events(root):
    rng = np.random.default_rng(0)
    xy = varying_slope.simulate(root, rng, 900)[0]
    xy = xy[rng.random(len(xy)) < np.exp(np.sin(xy[:, 0] / 2) - 1)]
    columns = {"time": rng.uniform(0, 90, len(xy)), "kind": rng.choice(["a", "b"], len(xy))}
    columns["height"] = np.sin(xy[:, 0] / 2) + rng.normal(0, 0.5, len(xy))
    return geopandas.GeoDataFrame(columns, geometry=shapely.points(xy))


@pytest.fixture(scope="module")
def sloped(events):
    return sh.fit_lgcp(events, SQUARE, MESH, **SLOPED)


def test_a_plain_field_in_the_formula_is_the_usual_one(events):
    usual = sh.fit_lgcp(events, SQUARE, MESH)
    pd.testing.assert_frame_equal(
        sh.fit_lgcp(events, SQUARE, MESH, formula="~ field()").coefs, usual.coefs, rtol=1e-5
    )
    options = {"kernel": None, "window": (0, 90)}
    usual = sh.fit_stelfi("time", events, SQUARE, MESH, gmrf=True, **options)
    named = sh.fit_stelfi("time", events, SQUARE, MESH, formula="~ field()", **options)
    assert named.loglik == pytest.approx(usual.loglik)


def test_the_predictor_is_the_regression_plus_each_field(sloped):
    nodes, slopes = sh.get_fields(sloped), sh.get_fields(sloped, name="z")
    inside = nodes.within(SQUARE.buffer(-0.1)).to_numpy()
    xy = nodes.get_coordinates()[inside]
    z = varying_slope.Z[tuple((xy[["y", "x"]].to_numpy().T / varying_slope.SIDE).astype(int))]
    coefs = sloped.coefs.estimate
    eta = coefs["intercept"] + coefs["z"] * z + nodes.field[inside]
    eta += slopes.field[inside] * (z - varying_slope.Z.mean())
    predicted = sloped.predict(xy)
    assert np.allclose(slopes.slope, coefs["z"] + slopes.field)
    assert np.allclose(np.log(predicted.lower * predicted.upper) / 2, eta, atol=2e-3)
    assert sloped.predict([SQUARE])["count"].iloc[0] == pytest.approx(sloped.n_events, rel=0.01)


def test_a_slope_does_not_depend_on_the_covariates_unit_or_origin(events, sloped):
    other = {"z": 30 + 100 * COVARIATES["z"]}
    fit = sh.fit_lgcp(events, SQUARE, MESH, **SLOPED | {"covariates": other})
    assert np.allclose(fit.predict(PLACES).intensity, sloped.predict(PLACES).intensity, rtol=1e-3)
    assert 100 * fit.coefs.estimate["stdev[z]"] == pytest.approx(
        sloped.coefs.estimate["stdev[z]"], 1e-2
    )


@pytest.mark.parametrize("approximation", [Variational, Laplace])
def test_the_gradient_with_three_fields(events, approximation):
    formula = "~ field() + field(name='fine') + field(by=z)"
    held = {"range": 6, "stdev": 0.5, "range[fine]": 1.5, "stdev[fine]": 0.4, "range[z]": 4}
    fit = sh.fit_lgcp(events, SQUARE, MESH, formula=formula, covariates=COVARIATES, fixed=held)
    model, theta = fit._model, fit._estimate.theta + 0.1
    objective = approximation(
        *CoxModel.build(model.background.study, model.pattern, model.choices)[1:]
    )
    gradient = objective(theta)[1]
    for step in 1e-4 * np.random.default_rng(0).standard_normal((2, len(theta))):
        change = (objective(theta + step)[0] - objective(theta - step)[0]) / 2
        assert gradient @ step == pytest.approx(change, rel=1e-3)


@pytest.mark.slow
def test_a_varying_slope_is_recovered(root):
    rngs = np.random.default_rng(1).spawn(12)
    rows = [varying_slope.replicate(root, rng, "~ z + field(by=z)", MESH) for rng in rngs]
    table = pd.DataFrame(rows)
    assert table["slope covered"].mean() > 0.85
    assert table["correlation"].median() > 0.7
    assert table["stdev[z] ratio"].median() == pytest.approx(1, abs=0.35)


@pytest.mark.slow
def test_two_scales_are_kept_apart_and_recovered():
    truth = {"intercept": 3.0, "range": 8, "stdev": 0.8, "range[fine]": 1.2, "stdev[fine]": 0.6}
    formula, mesh = "~ field() + field(name='fine')", sh.build_mesh(SQUARE, (0.4, 3), extension=6)
    # One estimate of the fine range has an error of about 0.5, so its median needs many draws.
    draws = (sh.sim_lgcp(truth, SQUARE, mesh, formula=formula, seed=seed) for seed in range(24))
    fits = [sh.fit_lgcp(drawn, SQUARE, mesh, formula=formula) for drawn in draws]
    estimates = pd.DataFrame([fit.coefs.estimate for fit in fits])
    assert (estimates["range"] > 2 * estimates["range[fine]"]).all()
    assert estimates[["range[fine]", "stdev[fine]"]].median().tolist() == pytest.approx(
        [1.2, 0.6], rel=0.4
    )
    assert any("weakly identified" in note for note in fits[0].adjustments)


def test_a_simulation_follows_its_own_slopes():
    truth = {"intercept": 4.0, "z": 0.0, "range[z]": 8, "stdev[z]": 0.5}
    options = {"formula": "~ field(by=z)", "covariates": COVARIATES}
    drawn = sh.sim_lgcp(truth, SQUARE, seed=0, **options)
    nodes = sh.get_fields(sh.fit_lgcp(drawn, SQUARE, MESH, **options))
    nearest = drawn.sjoin_nearest(nodes)
    assert nearest["field[z]"].corr(nearest.slope) > 0.8


def fits_with_a_slope(events):
    rng = np.random.default_rng(1)
    sites = rng.uniform(0, 10, (150, 2))
    counts = sh.Counts(sites, rng.poisson(np.exp(np.sin(sites[:, 0] / 2) + 1)), area=1)
    biased = {"sites": counts, "seen": sh.Points(events, formula="~ field()")}
    window = {"window": (0, 90)}
    return {
        "lgcp": lambda: sh.fit_lgcp(events, SQUARE, MESH, **SLOPED),
        "marks": lambda: sh.fit_mlgcp(events, SQUARE, "height", MESH, **SLOPED),
        "surveys": lambda: sh.fit_surveys(biased, SQUARE, MESH, **SLOPED),
        "types": lambda: sh.fit_lgcp(events, SQUARE, MESH, types="kind", **SLOPED),
        "stelfi": lambda: sh.fit_stelfi(
            "time", events, SQUARE, MESH, kernel=None, **window, **SLOPED
        ),
        "slices": lambda: sh.fit_lgcp(
            events,
            SQUARE,
            MESH,
            times="time",
            time_knots=3,
            formula="~ field(time='ar1') + field(by=z)",
            covariates=COVARIATES,
            **window,
        ),
    }


@pytest.mark.parametrize(
    "name",
    [
        "lgcp",
        "stelfi",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("marks", "surveys", "types", "slices")),
    ],
)
def test_every_model_saves_simulates_and_maps_a_slope(events, name, tmp_path):
    fit = fits_with_a_slope(events)[name]()
    owner = {"type": "a"} if name == "types" else {}
    fit.save(tmp_path / "fit")
    loaded = sh.load(tmp_path / "fit")
    assert loaded.summary() == fit.summary()
    ours, theirs = (sh.get_fields(each, name="z", **owner) for each in (fit, loaded))
    assert np.allclose(ours.slope_std_error, theirs.slope_std_error, rtol=1e-4)
    drawn = fit.simulate(0)
    count = len(drawn["seen"] if name == "surveys" else drawn)
    assert count == pytest.approx(len(events), rel=0.25)
    fit.simulate(0, field="new")
    assert np.ravel(sh.show_field(fit, name="z", **owner))[0].images
    if name == "slices":
        assert np.isfinite(fit.predict(PLACES, time=130).intensity).all()
        assert fit.forecast(150, n_simulations=20).mean == pytest.approx(
            len(events) * 2 / 3, rel=0.4
        )
    if name == "surveys":
        assert len(sh.get_fields(fit, survey="seen")) == len(ours)


def test_a_new_region_has_an_unknown_slope(sloped):
    far = [(100.0, 100.0)]
    errors = [
        sloped.predict(far, covariates={"z": z}).eval("upper / lower").iloc[0] for z in (0.0, 1.5)
    ]
    assert errors[1] > errors[0] > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "~ field()", "gmrf": False}, "Leave one of them out"),
        ({"formula": "~ field(z)"}, "a field is written as"),
        ({"formula": "~ field(by='z')"}, "without quotes"),
        ({"formula": "~ field(by=depth)"}, "Unknown covariate"),
        ({"formula": "~ z:field()"}, "terms of their own"),
        ({"formula": "~ field(name='z') + field(by=z)"}, "have one name"),
        ({"formula": "~ field(time='ar1')"}, "needs a Cox process in time slices"),
    ],
)
def test_a_field_that_cannot_be_used_is_named(events, options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.fit_lgcp(events, SQUARE, MESH, covariates=COVARIATES, **options)


def test_a_model_with_no_map_refuses_a_field(events, sloped):
    with pytest.raises(sh.InputError, match="belongs in the formula of a map"):
        sh.fit_hawkes(events.time, formula="~ field()")
    with pytest.raises(sh.InputError, match="Unknown field 'fine'"):
        sh.get_fields(sloped, name="fine")
