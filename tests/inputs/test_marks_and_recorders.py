import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
MESH = sh.build_mesh(SQUARE, 2.5)
BUOYS = pd.DataFrame([(0, 0), (4, 0), (0, 3.0)], columns=["x", "y"])


@pytest.fixture(scope="module")
def trees():
    truth = {"intercept": -1, "range": 5, "stdev": 0.8, "time_rho": 0.7}
    truth |= {"intercept[size]": 1, "sharing[size]": 0.5, "sigma[size]": 0.5}
    options = {"families": {"size": "gaussian"}, "time_knots": 3, "window": (0, 6), "seed": 1}
    return sh.sim_mlgcp(truth, SQUARE, MESH, **options)


@pytest.mark.parametrize("marks", [["mass", "size"], ["size", "mass"]])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_mark_is_simulated_from_the_simulated_mark_that_it_depends_on(trees, marks, family):
    size = (trees["size"] * 2).round().astype(int) if family == "gaussian" else trees["size"] > 1
    noise = np.random.default_rng(0).normal(0, 0.1, len(trees))
    table = trees.assign(size=size, mass=3 * size + noise)
    options = {"families": {"size": family}, "mark_formulas": {"mass": "~ size"}}
    fit = sh.fit_mlgcp(table, SQUARE, marks, MESH, **options)
    new = fit.simulate(1)
    assert np.std(new["mass"] - 3 * new["size"]) == pytest.approx(0.1, abs=0.02)
    assert np.corrcoef(new["size"], fit.predict(new, mark="size")["mean"])[0, 1] > 0.3
    assert abs(fit.bootstrap(3).loc["sigma[mass]", "bias"]) < 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mark_formulas": "~ size"}, "cannot explain itself"),
        ({"mark_formulas": {"size": "~ field", "field": "~ size"}}, "cannot explain itself"),
        ({"mark_formulas": "~ time", "times": "time"}, "write t in the formula"),
        ({"trials": 3}, "Only a binomial mark has trials"),
        ({"families": ["gamma"]}, "a family for each of size, field"),
        ({"fields": 1}, "Unknown mark in fields"),
    ],
)
def test_options_that_make_no_model(trees, options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.fit_mlgcp(trees, SQUARE, ["size", "field"], MESH, **options)


def test_families_may_be_listed_in_the_marks_order(trees):
    marks = {"size": trees["size"], "tall": trees["size"] > 1}
    fit = sh.fit_mlgcp(trees, SQUARE, marks, MESH, families=["gaussian", "binomial"])
    assert "size (gaussian), tall (binomial)" in fit.summary()


def test_scoring_a_quiet_time_and_impossible_events(trees):
    seen = trees[trees.geometry.x < 5]
    options = {"times": "time", "time_knots": 3, "window": (0, 6), "gmrf": False}
    fit = sh.fit_lgcp(seen, SQUARE, MESH, effort=1.0 * (MESH.nodes[:, 0] < 5), **options)
    assert fit.score(seen.iloc[:0], times="time", window=(6, 9)) == pytest.approx(-len(seen) / 2)
    with pytest.raises(sh.InputError, match="from the fit's end, 6"):
        fit.score(seen.iloc[:0], times="time", window=(7, 9))
    with pytest.raises(sh.InputError, match="window="):
        fit.score(seen.iloc[:0], times="time")
    with pytest.raises(sh.InputError, match="effort is zero"):
        fit.score(trees, times=trees["time"] + 6)
    with pytest.raises(sh.InputError, match="order"):
        fit.score(seen, times=(seen["time"] + 6)[::-1])


def test_positions_are_matched_to_the_calls_labels():
    truth = {"intercept": -3.5, "alpha": 0.15, "eta": 0.5, "phi": 0.4}
    calls = sh.sim_array_hawkes(truth, BUOYS, window=(0, 2000), seed=1)

    def loglik(positions):
        return sh.fit_array_hawkes(calls, positions=positions, harmonics=()).loglik

    as_text = BUOYS.assign(recorder=["0", "1", "2"])[::-1]
    points, pairs = (dict(enumerate(own)) for own in (shapely.points(BUOYS), BUOYS.to_numpy()))
    for positions in (as_text, points, pairs):
        assert loglik(positions) == pytest.approx(loglik(BUOYS))
    with pytest.raises(sh.InputError, match="Recorder 2 has calls but no position"):
        loglik(BUOYS.assign(recorder=[0, 1, 7]))
    with pytest.raises(sh.InputError, match="Recorder 1 has two positions"):
        loglik(BUOYS.assign(recorder=[0, 1, 1]))
