import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatiohawkes as sh
from tests.repeated import assert_covers, assert_recovered

TRUTH = {"mu": 0.5, "alpha": 1.0, "beta": 2.0}
STARTS = np.arange(1500.0)


def says(texts, phrase):
    return any(phrase in text for text in texts)


def binned(times, size):
    return np.bincount(np.asarray(times, int), minlength=size)


@pytest.fixture(scope="module")
def counts():
    return binned(sh.sim_hawkes(**TRUTH, window=(0, len(STARTS)), seed=3), len(STARTS))


@pytest.fixture(scope="module")
def fit(counts):
    return sh.fit_hawkes(STARTS, counts=counts, resolution=1)


def exact_loglik(counts, mu, ratio, beta, most=50):
    """The offspring that are still to come are a Markov chain. Each arrives at the rate beta, and
    each arrival adds a Poisson number. This follows its whole distribution, by uniformisation."""
    waiting = np.arange(most)
    births = stats.poisson.pmf(waiting - waiting[:, None], ratio)
    arrival = (mu * np.eye(most) + beta * np.diag(waiting[1:], -1)) @ births
    rates, clock = mu + beta * waiting, mu + beta * most
    weights = stats.poisson.pmf(np.arange(int(clock + 8 * np.sqrt(clock))), clock)
    state, total = np.eye(most)[0], 0.0
    for count in counts:
        joint, after = np.outer(np.eye(count + 1)[0], state), 0.0
        for weight in weights:
            after = after + weight * joint[-1]
            arrived = joint[:-1] @ arrival / clock
            joint *= 1 - rates / clock
            joint[1:] += arrived
        state, total = after / after.sum(), total + np.log(after.sum())
    return total


@pytest.mark.parametrize(
    ("mu", "ratio", "beta", "error"),
    [(0.5, 0.5, 2.0, 1e-3), (0.3, 0.8, 6.0, 2e-3), (0.4, 0.6, 0.2, 1e-3), (13, 0.5, 2.0, 1e-2)],
)
def test_the_likelihood_is_that_of_the_exact_chain(mu, ratio, beta, error):
    truth, size = {"mu": mu, "alpha": ratio * beta, "beta": beta}, 30
    series = [binned(sh.sim_hawkes(**truth, window=(0, size), seed=k), size) for k in range(2)]
    # Several sequences of event times start empty, as the chain does.
    times = [np.repeat(np.arange(size), own) for own in series]
    found = sh.fit_hawkes(times, (0, size), resolution=1, fixed=truth).loglik
    evenly = sum(np.log(np.arange(1, count + 1)).sum() for own in series for count in own)
    exact = sum(exact_loglik(own, mu, ratio, beta) for own in series)
    assert found - evenly == pytest.approx(exact, abs=error * 2 * size)


@pytest.mark.parametrize("level", [0.5, 15])
def test_the_gradient_is_exact(level, assert_gradient):
    times = sh.sim_hawkes(level, 1.0, 2.0, window=(0, 60), seed=1)
    options = {"formula": "~ t", "keep_kernel": True, "window": [(5, 30), (40, 60)]}
    own = sh.fit_hawkes(np.arange(60), counts=binned(times, 60), **options)
    assert_gradient(own._model.likelihood(own._theta), own._theta + 0.05)


def test_a_delay_of_half_a_bin_is_recovered():
    draws = (sh.sim_hawkes(**TRUTH, window=(0, len(STARTS)), seed=seed) for seed in range(7))
    fits = (sh.fit_hawkes(STARTS, counts=binned(times, len(STARTS))) for times in draws)
    assert_recovered(fits, TRUTH)


def test_a_fit_says_that_it_used_only_counts(fit, counts):
    assert fit.coefs.loc["beta", "std_error"] < 0.3
    assert fit.n_events == counts.sum()
    assert fit.converged
    assert not fit.check()
    assert says(fit.adjustments, "only the count in each bin of 1")


def test_event_times_on_a_coarse_clock_give_the_same_estimate(fit, counts):
    ticked = sh.fit_hawkes(np.repeat(STARTS, counts), (0, len(STARTS)), resolution=1, seed=5)
    np.testing.assert_allclose(ticked.coefs, fit.coefs, rtol=1e-4)
    assert ticked.loglik - fit.loglik == pytest.approx(
        sum(np.log(np.arange(1, count + 1)).sum() for count in counts)
    )


def test_without_a_kernel_it_is_a_poisson_regression(counts):
    wet = np.arange(200) % 3 == 0
    own = sh.fit_hawkes(
        STARTS[:200], counts=counts[:200], kernel=None, covariates={"wet": (STARTS[:200], 1 * wet)}
    )
    means = np.where(wet, counts[:200][wet].mean(), counts[:200][~wet].mean())
    assert own.loglik == pytest.approx(stats.poisson.logpmf(counts[:200], means).sum())
    errors = np.sqrt(np.cumsum([1 / counts[:200][~wet].sum(), 1 / counts[:200][wet].sum()]))
    np.testing.assert_allclose(own.coefs["std_error"], errors, rtol=1e-4)


def weekly_counts(seed):
    """Draw the weeks of a season that was already running, a generation of events at a time."""
    rng = np.random.default_rng(seed)
    times = rng.uniform(-10, 52, rng.poisson(750 * 62))
    times = times[750 * rng.random(len(times)) < 500 * np.exp(0.4 * np.sin(2 * np.pi * times / 26))]
    counts = np.zeros(52, int)
    while len(times):
        counts += binned(times[times >= 0], 52)
        parents = np.repeat(times, rng.poisson(0.6, len(times)))
        times = parents + rng.exponential(1 / 2, len(parents))
        times = times[times < 52]
    return counts


def seasonal_fit(counts):
    return sh.fit_hawkes(np.arange(52), counts=counts, formula="~ harmonic(t, 26)")


def test_a_year_of_thousands_a_week_is_forecast_and_called_short(assert_gradient):
    counts = weekly_counts(2)
    fit = seasonal_fit(counts)
    assert fit.converged
    assert says(fit.check(), "only 52 bins")
    assert fit.forecast(53, n_simulations=50).mean == pytest.approx(counts[26], rel=0.2)
    assert_gradient(fit._model.likelihood(fit._theta), fit._theta + 0.01)


def test_a_full_first_bin_does_not_count_against_a_long_memory():
    counts = np.full(3, 1000)
    shortfalls = []
    for ratio, beta in (0.6, 2.0), (0.6, 40.0):
        truth = {"mu": 400, "alpha": ratio * beta, "beta": beta}
        fit = sh.fit_hawkes(np.arange(3), counts=counts, fixed=truth)
        logs = fit._model.binned_likelihood(fit._theta).filtered(fit._theta).logs.real
        shortfalls.append(logs[2] - logs[0])
    # Allowing only for any start at all, the first would lose 2 more than the second.
    assert shortfalls[0] - shortfalls[1] < 1


@pytest.mark.slow
def test_the_kernels_intervals_cover_in_a_year_of_thousands_a_week():
    """The baseline's do not, which is why `check()` calls the record short."""
    tables = [seasonal_fit(weekly_counts(seed)).coefs for seed in range(40)]
    truth = pd.Series({"branching_ratio": 0.6, "beta": 2.0})
    lower, upper = ([table.loc[truth.index, end] for table in tables] for end in ("lower", "upper"))
    assert_covers(lower, upper, truth.to_numpy())


def test_drawn_times_keep_the_counts_and_pass_the_tests_of_the_waits(fit, counts):
    events = fit.decluster()
    np.testing.assert_array_equal(binned(events["time"], len(STARTS)), counts)
    ratio = fit.coefs.loc["branching_ratio", "estimate"]
    assert events["background_probability"].mean() == pytest.approx(1 - ratio, abs=0.02)
    assert fit.goodness_of_fit()["ks_p_value"].item() > 0.01


def test_scores_of_later_counts_add_up(fit, counts):
    held = fit.coefs["estimate"][list(TRUTH)].to_dict()
    first = sh.fit_hawkes(STARTS[:1000], counts=counts[:1000], fixed=held)
    score = first.score(STARTS[1000:], counts=counts[1000:])
    assert first.loglik + score == pytest.approx(fit.loglik)
    assert len(score.by_event) == score.n_events == counts[1000:].sum()
    assert score.information_gain > 0.05
    later = np.repeat(STARTS[1000:], counts[1000:])
    ticked = first.score(later, resolution=1, window=(1000, 1500))
    assert ticked.information_gain == pytest.approx(score.information_gain)


def test_saved_and_refitted_as_counts(counts, tmp_path):
    own = sh.fit_hawkes(STARTS[:300], counts=counts[:300])
    own.save(tmp_path / "fit")
    loaded = sh.load(tmp_path / "fit")
    assert loaded.summary() == own.summary()
    pd.testing.assert_frame_equal(loaded.predict([10.5, 299]), own.predict([10.5, 299]))
    refit = loaded._refitted(np.random.default_rng(0))
    assert refit._model.is_binned
    assert loaded.backtest([250])["n_events"].item() == counts[250:300].sum()


@pytest.mark.parametrize(("step", "resolution"), [("MS", "month"), ("D", "1D")])
def test_bins_follow_the_calendar(counts, step, resolution):
    starts = pd.date_range("2021-01-01", periods=120, freq=step, tz="Europe/Paris")
    table = pd.DataFrame({"time": starts, "cases": counts[:120]})
    own = sh.fit_hawkes(table, counts="cases", resolution=resolution, kernel=None)
    days = np.diff(pd.date_range(starts[0], periods=121, freq=step)) / pd.Timedelta("1D")
    means = days.astype(float) * counts[:120].sum() / days.sum()
    assert own.loglik == pytest.approx(stats.poisson.logpmf(counts[:120], means).sum())


def test_bins_with_no_row_are_empty(counts):
    listed = np.flatnonzero(counts[:200])
    whole = sh.fit_hawkes(STARTS[:200], counts=counts[:200])
    sparse = sh.fit_hawkes(listed, (0, 200), counts=counts[listed], resolution=1)
    assert sparse.loglik == pytest.approx(whole.loglik)
    assert says(sparse.adjustments, f"{200 - len(listed)} bins in the window with no row")
    with pytest.warns(sh.InputWarning, match="10 bins .* leave them out of window="):
        sh.fit_hawkes(np.r_[:50, 60:110], counts=counts[:100], resolution=1)


def test_other_kernels_spread_the_counts_and_say_so(counts):
    options = {"counts": counts[:400], "resolution": 1}
    limited = sh.fit_hawkes(STARTS[:400], max_lag=20, **options)
    assert says(limited.check(), "ticks of")
    assert abs(limited.loglik - sh.fit_hawkes(STARTS[:400], **options).loglik) < 15


def test_a_weekly_rhythm_is_named():
    days = np.arange(210)
    reports = np.random.default_rng(0).poisson(np.where(days % 7 > 4, 15, 40))
    assert says(sh.fit_hawkes(days, counts=reports).check(), "weekly rhythm")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": [1, -2, 3, -1]}, "Negative counts in 2 rows: 1, 3"),
        ({"counts": [1, 2.5, 3, 1]}, "not whole numbers in 1 row: 1"),
        ({"counts": [1, 2, np.nan, 1]}, "Missing or infinite counts in 1 row: 2"),
        ({"counts": [1, 2, 3]}, "3 values in counts="),
        ({"counts": [0, 0, 0, 0]}, "no events"),
        ({"counts": [1, 2, 3, 1e9]}, "max_events"),
        ({"resolution": 2}, "start at 0 and at 1 are not a whole number of bins apart"),
        ({"marks": [1, 1, 1, 1]}, "do not go with counts="),
        ({"formula": "~ t + I(t**2)"}, "Too few bins"),
    ],
)
def test_bad_counts_are_refused(options, message):
    with pytest.raises(sh.InputError, match=message):
        sh.fit_hawkes([0, 1, 2, 3], **{"counts": [4, 2, 3, 5]} | options)
