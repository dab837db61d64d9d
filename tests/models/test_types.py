"""Several types on one map, and categorical marks."""

import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh
from tests.repeated import assert_covers

SQUARE = shapely.box(0, 0, 10, 10)
PLACES = [(1.0, 5.0), (9.0, 5.0)]


def drawn_trees(seed):
    """Both are densest in the north. Ash is commoner in the west, and there is some elm."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.uniform(0, 10, 400), "y": 10 * rng.beta(3, 1, 400)})
    ash = rng.random(400) < 1 / (1 + np.exp(0.6 * (table.x - 4)))
    table["species"] = np.where(ash, "ash", "oak")
    table["three"] = table.species.mask(rng.random(400) < 0.2, "elm")
    return table


@pytest.fixture(scope="module")
def trees():
    return drawn_trees(0)


@pytest.fixture(scope="module")
def mesh():
    return sh.build_mesh(SQUARE, max_edge=(2, 5))


@pytest.fixture(scope="module")
def fit(trees, mesh):
    return sh.fit_lgcp(trees, SQUARE, mesh, types="species")


def test_without_fields_the_types_are_separate_fits(trees):
    formulas = {"ash": "~ x", "oak": "~ y"}
    fit = sh.fit_lgcp(trees, SQUARE, types="species", formula=formulas, gmrf=False)
    alone = {
        name: sh.fit_lgcp(own, SQUARE, formula=formulas[name], gmrf=False)
        for name, own in trees.groupby("species")
    }
    assert np.allclose(fit.coefs, pd.concat([own.coefs for own in alone.values()]), rtol=1e-3)
    assert fit.loglik == pytest.approx(sum(own.loglik for own in alone.values()))
    assert fit.score(trees) == pytest.approx(fit.loglik)
    assert fit.cross_validate(2).n_events.sum() == 400
    assert fit.bootstrap(3).std_error.gt(0).all()
    assert set(sh.get_effects(fit, "x")["type"]) == {"ash"}


def test_each_type_keeps_its_count(fit, trees):
    counts = [fit.predict(SQUARE, type=name)["count"].item() for name in fit.types]
    assert counts == pytest.approx(trees.species.value_counts()[fit.types].tolist(), rel=1e-3)
    assert fit.predict(SQUARE)["count"].item() == pytest.approx(400, rel=1e-3)
    assert fit.simulate(0).species.value_counts()[fit.types].tolist() == pytest.approx(
        counts, abs=45
    )


@pytest.mark.slow
def test_shares_follow_the_truth(mesh):
    fits = (sh.fit_lgcp(drawn_trees(seed), SQUARE, mesh, types="species") for seed in range(9))
    shares = [fit.share("ash", PLACES) for fit in fits]
    truth = 1 / (1 + np.exp(0.6 * (np.array([1, 9]) - 4)))
    assert_covers([ash.lower for ash in shares], [ash.upper for ash in shares], truth)


def test_shares_add_up_and_pass_a_threshold(fit):
    ash, oak = (fit.share(name, PLACES, threshold=0.5) for name in fit.types)
    assert np.allclose(ash.share + oak.share, 1)
    assert ash.exceedance.round(1).tolist() == [1, 0]


def test_relative_risk_against_joint_draws(fit):
    risk = fit.relative_risk("ash", "oak", PLACES)
    whole = fit.relative_risk("ash", "oak", SQUARE)
    assert whole[["relative_risk", "lower", "upper"]].iloc[0].tolist() == pytest.approx(
        [1, 1, 1], abs=1e-5
    )
    deviations, logs = fit._uncertainty.deviations(2000, np.random.default_rng(0)), []
    for surface in fit._parts(None):
        area = surface.quadrature(fit._region.domain)
        total = area.areas @ surface.draws(area, deviations)
        logs.append(
            np.log(surface.draws(surface.sites_at(np.array(PLACES))[0], deviations) / total)
        )
    spread = np.log(risk.upper / risk.lower) / (2 * 1.96)
    assert spread.tolist() == pytest.approx(np.std(logs[0] - logs[1], axis=1), rel=0.07)
    assert np.log(risk.relative_risk).tolist() == pytest.approx(
        np.mean(logs[0] - logs[1], axis=1), abs=0.05
    )


def test_saving_maps_and_a_new_region(fit, tmp_path):
    fit.save(tmp_path / "fit.shfit")
    loaded = sh.load(tmp_path / "fit.shfit")
    assert np.allclose(loaded.share("ash", PLACES).lower, fit.share("ash", PLACES).lower)
    assert [ax.get_title() for ax in fit.plot()] == ["ash", "oak"]
    assert sh.show_relative_risk(fit, "ash", "oak").get_title() == "Risk of ash against oak"
    own = sh.get_fields(fit, type="ash")
    assert np.corrcoef(own.field, own.geometry.x)[0, 1] < -0.3
    far = fit.relative_risk("ash", "oak", [(100, 100)], covariates={})
    assert far.lower.item() < 1 < far.upper.item()


def test_types_in_time_slices(trees, mesh):
    fit = sh.fit_lgcp(trees, SQUARE, types="species", times=np.arange(400) % 2, gmrf=False)
    assert fit.share("ash", PLACES).share.tolist() == pytest.approx(
        [np.mean(trees.species == "ash")] * 4, rel=1e-4
    )
    assert set(fit.forecast(2, n_simulations=2).events.species) == {"ash", "oak"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"types": ["a"] * 400}, "from 2 to 30 distinct"),
        ({"types": ["a", "b"] * 199 + ["a", None]}, "Missing types in 1 row: 399"),
        ({"types": "species", "formula": {"ahs": "~ x"}}, "Did you mean 'ash'"),
    ],
)
def test_bad_types(trees, options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.fit_lgcp(trees, SQUARE, gmrf=False, **options)


def test_a_categorical_mark(trees, mesh, tmp_path):
    held = {"sharing[three=elm]": 0, "sharing[three=oak]": 0}
    fit = sh.fit_mlgcp(trees, SQUARE, "three", mesh, families="categorical", fixed=held)
    counts = trees.three.value_counts().sort_index()
    fit.save(tmp_path / "fit.shfit")
    found = sh.load(tmp_path / "fit.shfit").predict(PLACES[:1], mark="three").iloc[0]
    shares = counts.to_numpy() / 400
    assert [found[f"mean[{name}]"] for name in counts.index] == pytest.approx(shares, rel=1e-3)
    errors = np.sqrt(shares * (1 - shares) / 400)
    assert [found[f"std_error[{name}]"] for name in counts.index] == pytest.approx(errors, rel=0.02)
    drawn = fit.simulate(0).three.value_counts(normalize=True).sort_index()
    assert drawn.tolist() == pytest.approx(shares, abs=0.08)
