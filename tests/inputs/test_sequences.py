"""Event times, as users hold them, in the temporal models."""

import numpy as np
import pandas as pd
import pytest

import spatiohawkes as sh

TRUE = {"mu": 0.5, "alpha": 1.0, "beta": 2.0}
TIMES = sh.sim_hawkes(**TRUE, window=(0, 400), seed=1)
CALLS = sh.sim_mhawkes({"a": 0.5, "b": 0.2}, [[0.8, 0], [0.6, 0.4]], 2.0, window=(0, 300), seed=1)


def loglik(*arguments, **options):
    return sh.fit_hawkes(*arguments, fixed=TRUE, **options).loglik


def test_epoch_seconds_and_datetimes_give_the_fit_in_days():
    days = sh.fit_hawkes(TIMES, (TIMES[0], TIMES[-1])).coefs["estimate"]
    seconds = 1.7e9 + 86400 * TIMES[::-1]
    moments = pd.to_datetime(seconds, unit="s", utc=True).tz_convert("Pacific/Auckland")
    np.testing.assert_allclose(sh.fit_hawkes(moments).coefs["estimate"], days, rtol=1e-5)
    rescaled = sh.fit_hawkes(seconds).coefs["estimate"] * [86400, 86400, 86400, 1]
    np.testing.assert_allclose(rescaled, days, rtol=1e-5)


def test_events_before_the_window_and_in_its_gaps_are_history():
    early = TIMES[TIMES < 200]
    parts = loglik(early, (0, 200)) + loglik(TIMES, (200, 400))
    assert parts == pytest.approx(loglik(TIMES, (0, 400)))
    gapped = loglik(TIMES, [(0, 100), (200, 400)]) + loglik(early, (100, 200))
    assert gapped == pytest.approx(parts)


def test_tied_events_do_not_excite_each_other():
    expected = 2 * np.log(0.5) + np.log(0.5 + 2 * np.exp(-2)) - 1 - (1 - np.exp(-2))
    assert loglik([1, 2, 1], (0, 2)) == pytest.approx(expected)


def test_a_clock_that_hides_the_clustering_is_named():
    coarse = np.floor(TIMES)
    assert any("resolution=" in finding for finding in sh.fit_hawkes(coarse).check())
    spread = sh.fit_hawkes(coarse, resolution=1)
    assert spread.coefs.loc["branching_ratio", "estimate"] == pytest.approx(0.5, abs=0.1)
    with pytest.raises(sh.InputError, match="resolution="):
        sh.fit_hawkes(coarse, waiting="weibull")


def test_sequences_have_their_own_windows_and_may_be_empty():
    windows = {"a": (0, 400), "b": (0, 10), "c": (1000, 1400)}
    fit = sh.fit_hawkes({"a": TIMES, "b": [], "c": TIMES + 1000}, windows, fixed=TRUE)
    assert fit.loglik == pytest.approx(2 * loglik(TIMES, (0, 400)) - 5)
    assert sh.fit_hawkes(fit.simulate(1), windows).converged


def test_a_table_of_sequences_equals_their_list():
    listed = [rows["time"] for _, rows in CALLS.groupby("stream")]
    assert loglik("time", sequence="stream", data=CALLS) == pytest.approx(loglik(listed))


def test_streams_may_come_as_an_array_each():
    expected = sh.fit_mhawkes(CALLS).loglik
    arrays = {label: rows["time"].to_numpy() for label, rows in CALLS.groupby("stream")}
    assert sh.fit_mhawkes(list(arrays.values())).loglik == pytest.approx(expected)
    assert sh.fit_mhawkes(dict(CALLS.items())).loglik == pytest.approx(expected)
    padded = sh.fit_mhawkes(arrays | {"quiet": []})
    assert padded.streams == ["a", "b", "quiet"]
    assert padded.loglik == pytest.approx(expected)


def test_columns_that_go_unused_get_a_warning():
    with pytest.warns(UserWarning, match="marks='mark'"):
        sh.fit_hawkes(pd.DataFrame({"time": TIMES, "mark": 2.0}))
    with pytest.warns(UserWarning, match="fit_mhawkes"):
        sh.fit_hawkes(CALLS)


def test_no_clustering_gives_the_plain_rate():
    times = np.random.default_rng(1).uniform(0, 100, 300)
    fit = sh.fit_hawkes(times, (0, 100))
    assert fit.coefs.loc["mu", "estimate"] == pytest.approx(3)
    assert "not needed" in fit.check()[0]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([], {}, "no events"),
        ([1.0, 2.0], {}, "Too few events"),
        ([1, np.nan, 3, 4], {}, "times in 1 row: 1"),
        ([1, 2, 3, 4], {"marks": [1, 1, np.inf, 1]}, "marks in 1 row: 2"),
        (TIMES, {"kernal": None}, "Did you mean 'kernel'"),
        (TIMES, {"fixed": {"bta": 1}}, "Did you mean 'beta'"),
        (TIMES, {"n_components": 3}, "sum_of_exponentials"),
        (TIMES, {"bins": 3}, "histogram="),
    ],
)
def test_bad_input_is_named(times, options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.fit_hawkes(times, **options)


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"kernel": None},
        {"kernel": "power_law"},
        {"kernel": "sum_of_exponentials"},
        {"waiting": "weibull"},
        {"waiting": "weibull_mixture"},
    ],
)
def test_coefficients_alone_simulate_the_fitted_model(model):
    fit = sh.fit_hawkes(TIMES, (0, 400), **model)
    drawn = sh.sim_hawkes(fit.coefs, window=(0, 400), seed=2)
    np.testing.assert_allclose(drawn, fit.simulate(2), rtol=1e-6)


def test_a_history_has_its_own_marks():
    history = pd.DataFrame({"time": [0.0], "mark": [4000.0]})
    drawn = sh.sim_hawkes(0, 1, 2, window=(0, 50), marks=[1e-9], history=history, seed=1)
    assert abs(len(drawn) - 2000) < 3 * 2000**0.5


def test_streams_set_the_order_of_a_simulation():
    mu, alpha = {"a": 1.0, "b": 0.0}, [[0, 0], [1, 0]]
    drawn = sh.sim_mhawkes(mu, alpha, 2.0, n=50, streams=["b", "a"], seed=1)
    assert list(drawn["stream"].value_counts(sort=False).items()) == [("b", 0), ("a", 50)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, -1, 2), "inhibition=True"),
        ((0, 1, 2), "died out"),
        ((1, [1, 0.1], [2]), "as many values"),
        ((lambda p, t: 1, 1, 2), "one argument"),
    ],
)
def test_bad_simulations_are_named(arguments, message):
    with pytest.raises(sh.InputError, match=message):
        sh.sim_hawkes(*arguments, n=10)
