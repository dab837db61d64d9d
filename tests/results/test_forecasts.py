"""Predictions, scores and forecasts in time, against closed forms and plain sums."""

import pickle

import numpy as np
import pandas as pd
import pytest

import spatiohawkes as sh

TRUE = {"mu": 0.5, "alpha": 1.0, "beta": 2.0}
TIMES = sh.sim_hawkes(**TRUE, window=(0, 300), seed=1)
EARLY, LATE = TIMES[TIMES <= 200], TIMES[TIMES > 200]


def intensity(at, times):
    return np.array([0.5 + np.exp(-2 * (t - times[times < t])).sum() for t in at])


def loglik(times, start, end):
    times = times[times <= end]
    mass = np.exp(-2 * np.maximum(start - times, 0)) - np.exp(-2 * (end - times))
    events = np.log(intensity(times[times > start], times)).sum()
    return events - 0.5 * (end - start) - mass.sum() / 2


@pytest.fixture(scope="module")
def fit():
    return sh.fit_hawkes(EARLY, (0, 200), fixed=TRUE)


def test_predictions_keep_their_order_and_count_only_earlier_events(fit):
    at = [150.0, EARLY[9], 3.0, 200.5]
    np.testing.assert_allclose(fit.predict(at)["intensity"], intensity(at, EARLY))


def test_the_band_stays_finite_where_the_intensity_nears_zero():
    calls = sh.sim_mhawkes({"a": 0.2, "b": 0.0}, [[0, 0], [1.5, 0]], 2.0, window=(0, 900), seed=1)
    table = sh.fit_mhawkes(calls).predict()
    assert (table["upper"] <= table["intensity"] + 6.2 * table["std_error"]).all()


@pytest.mark.parametrize("given", [LATE, TIMES, TIMES[len(EARLY) - 1 :]])
def test_a_score_carries_on_from_the_fitted_events(fit, given):
    score = fit.score(given, window=(200, 300))
    assert score == pytest.approx(loglik(TIMES, 200, 300))
    assert score.n_events == len(LATE)


def test_the_fitted_history_fills_in_before_a_partial_one():
    burst = np.array([1, 5, 9.7, 9.8, 9.9, 10])
    fit = sh.fit_hawkes(burst, fixed=TRUE)
    assert fit.score([10, 11], window=(10, 12)) == pytest.approx(
        loglik(np.append(burst, 11), 10, 12)
    )


def test_scores_of_other_windows(fit):
    assert fit.score(LATE) == pytest.approx(loglik(TIMES, 200, LATE[-1]))
    assert fit.score([], window=(200, 210)) == pytest.approx(loglik(EARLY, 200, 210))
    assert fit.score([EARLY, EARLY], window=(0, 200)) == pytest.approx(2 * fit.loglik)
    with pytest.raises(sh.InputError, match="no events to score"):
        fit.score([])
    with pytest.raises(sh.InputError, match="uses no covariates"):
        fit.score(LATE, covariates={"x": np.sin})


@pytest.mark.parametrize("split", [200, EARLY[-1]])
def test_weibull_scores_add_up_across_the_join(split):
    options = {"waiting": "weibull", "fixed": TRUE | {"k": 0.7}}
    first = sh.fit_hawkes(EARLY, (0, split), **options)
    whole = sh.fit_hawkes(TIMES, (0, 300), **options)
    assert first.loglik + first.score(LATE, window=(split, 300)) == pytest.approx(whole.loglik)


def test_scores_add_up_with_streams_marks_and_datetimes():
    window = pd.to_datetime(["2021-03-01", "2021-09-01"]).tz_localize("Europe/Paris")
    calls = sh.sim_mhawkes([0.5, 0.4], [[0.8, 0.2], [0.6, 0.4]], 2.0, window=window, seed=1)
    calls["size"] = np.random.default_rng(1).uniform(0.5, 1.5, len(calls))
    first = sh.fit_mhawkes(calls[:200], marks="size")
    held = first.coefs["estimate"].filter(regex="^(mu|alpha|beta)").to_dict()
    whole = sh.fit_mhawkes(calls, marks="size", fixed=held)
    assert first.loglik + first.score(calls[200:], marks="size") == pytest.approx(whole.loglik)


def test_a_forecast_starts_from_the_history():
    burst = np.append(EARLY, np.linspace(200.5, 201, 20))
    forecast = sh.fit_hawkes(burst, (0, 201), fixed=TRUE).forecast(203, n_simulations=4000)
    # The mean intensity relaxes to 1, at the rate beta - alpha = 1.
    expected = 2 + (intensity([201 + 1e-12], burst)[0] - 1) * (1 - np.exp(-2))
    assert abs(forecast.mean - expected) < 3 * forecast.counts.std() / 4000**0.5
    assert forecast.table(4)["mean"].sum() == pytest.approx(forecast.mean)


def test_a_poisson_forecast_has_poisson_limits():
    forecast = sh.fit_hawkes(np.arange(1, 101), kernel=None).forecast(104, n_simulations=4000)
    assert (forecast.lower, forecast.upper) == (1, 8)


@pytest.mark.parametrize("waited", [0.0, 0.6])
def test_a_weibull_forecast_remembers_the_wait_so_far(waited):
    options = {"kernel": None, "waiting": "weibull", "fixed": {"mu": 1, "k": 2}}
    fit = sh.fit_hawkes([1, 2.2, 3], (0, 3 + waited), **options)
    quiet = np.mean(fit.forecast(3.5 + waited, n_simulations=4000).counts == 0)
    expected = np.exp(-np.pi / 4 * ((waited + 0.5) ** 2 - waited**2))
    assert abs(quiet - expected) < 3 * np.sqrt(expected * (1 - expected) / 4000)


@pytest.mark.parametrize(
    "until", ["2D", pd.Timedelta(days=2), "2020-01-13", "2020-01-13T00:00Z", "2020-01-13 00:00 UTC"]
)
def test_a_forecast_runs_for_a_duration_or_to_a_date(until):
    fit = sh.fit_hawkes(pd.date_range("2020-01-01", "2020-01-11", tz="UTC"), kernel=None)
    end = fit.forecast(until, n_simulations=2).table()["end"][0]
    assert end == pd.Timestamp("2020-01-13", tz="UTC")


def test_a_pickled_fit_gives_the_same_results(fit):
    drawn = fit.simulate(1)
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(copy.simulate(1), drawn)
    assert copy.score(LATE) == fit.score(LATE)
