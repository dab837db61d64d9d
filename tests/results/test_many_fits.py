"""Bootstraps, backtests and simulation studies, against closed forms and fits made by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
BUOYS = [(0, 0), (4, 0), (0, 3)]
CALLS = {"intercept": -3, "alpha": 0.15, "eta": 0.5, "phi": 0.4}
FIELD = {"intercept": 0.5, "range": 5.0, "stdev": 0.7}


@pytest.fixture(scope="module")
def times():
    return sh.sim_hawkes({"mu": 0.5, "alpha": 1.0, "beta": 2.0}, window=(0, 600), seed=1)


@pytest.fixture(scope="module")
def mesh():
    return sh.build_mesh(SQUARE, max_edge=2.5)


def assert_scores(row, score):
    expected = [score.loglik, score.information_gain, score.n_events]
    assert row[["loglik", "information_gain", "n_events"]].tolist() == pytest.approx(expected, 1e-5)


def test_a_poisson_bootstrap_has_the_poisson_distribution(times):
    table = sh.fit_hawkes(times, window=(0, 600), kernel=None).bootstrap(400, level=0.8)
    count, row = len(times), table.loc["mu"]
    assert row["std_error"] == pytest.approx(count**0.5 / 600, rel=0.12)
    assert abs(row["bias"]) < 3 * row["std_error"] / 20
    quantiles = stats.poisson(count).ppf([0.1, 0.9])
    assert 600 * row[["lower", "upper"]].to_numpy() == pytest.approx(quantiles, abs=6)
    assert pickle.loads(pickle.dumps(table)).replicates.shape == (400, 1)


def test_a_hawkes_bootstrap_holds_what_was_fixed_and_agrees_with_the_curvature(times):
    fit = sh.fit_hawkes(times, window=(0, 600), fixed={"beta": 2.0})
    errors = fit.bootstrap(80)["std_error"]
    assert errors["beta"] == 0
    free = ["mu", "alpha"]
    np.testing.assert_allclose(errors[free], fit.coefs["std_error"][free], rtol=0.25)


def test_a_bootstrap_selects_the_links_again():
    rng = np.random.default_rng(0)
    events, stream = rng.uniform(0, 300, 400), rng.choice(["a", "b"], 400)
    fit = sh.fit_mhawkes(events, stream, window=(0, 300), penalty="l1")
    links = fit.bootstrap(5).replicates.filter(regex="^alpha")
    assert (links == 0).to_numpy().mean() > 0.8


def test_a_cox_bootstrap_draws_a_new_field(mesh):
    events = sh.sim_lgcp(FIELD, SQUARE, seed=1)
    fit = sh.fit_lgcp(events, SQUARE, mesh, fixed={"range": 5.0, "stdev": 0.7})
    error = fit.bootstrap(30).loc["intercept", "std_error"]
    assert error == pytest.approx(fit.coefs.loc["intercept", "std_error"], rel=0.35)
    assert error > 2 / len(events) ** 0.5  # Twice what the same field would give.


def test_a_marked_bootstrap_in_time_redraws_marks_with_their_trials_and_columns(mesh):
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.uniform(0, 10, (300, 3)), columns=["x", "y", "t"])
    table["kind"] = pd.Categorical(rng.choice(["a", "b"], 300), ["b", "a"])
    table["hits"] = rng.binomial(8, np.where(table["kind"] == "a", 0.7, 0.3))
    held = {"range": 5.0, "stdev": 0.3, "time_rho": 0.5, "sharing[hits]": 0.0}
    marks = {"families": "binomial", "trials": 8, "mark_formulas": "~ kind"}
    timing = {"times": "t", "time_knots": 2, "window": (0, 10)}
    fit = sh.fit_mlgcp(table, SQUARE, "hits", mesh, fixed=held, **marks, **timing)
    row = fit.bootstrap(20).filter(like="kind", axis=0).iloc[0]
    assert row["std_error"] == pytest.approx((2 / (150 * 8 * 0.21)) ** 0.5, rel=0.4)
    assert abs(row["bias"]) < 0.7 * row["std_error"]


def test_an_array_bootstrap_keeps_its_bounds():
    calls = sh.sim_array_hawkes(CALLS, BUOYS, window=(0, 3000), seed=1)
    options = {"window": (0, 3000), "harmonics": None, "bounds": {"eta": (0.8, None)}}
    fit = sh.fit_array_hawkes(calls, positions=BUOYS, **options)
    draws = fit.bootstrap(20).replicates
    assert draws["eta"].min() == pytest.approx(0.8)
    name = "intercept[0]"
    assert draws[name].std() == pytest.approx(fit.coefs.loc[name, "std_error"], rel=0.4)


def test_a_poisson_backtest_over_a_gap_has_its_closed_form(times):
    seen = times[(times < 350) | (times > 400)]
    fit = sh.fit_hawkes(seen, window=[(0, 350), (400, 600)], kernel=None)
    table = fit.backtest([300, 380, 500])
    assert table["end"].tolist() == [380, 500, 600]
    for (origin, row), before, after in zip(
        table.iterrows(), [300, 350, 450], [50, 100, 100], strict=True
    ):
        rate, count = (
            np.sum(seen <= origin) / before,
            np.sum((seen > origin) & (seen <= row["end"])),
        )
        assert row["n_events"] == count
        assert row["loglik"] == pytest.approx(count * np.log(rate) - rate * after)
        assert row["mean"] == pytest.approx(rate * after, rel=0.02)
        # The rate is uncertain too, which makes the count negative binomial.
        limits = stats.nbinom(rate * before, before / (before + after)).ppf([0.025, 0.975])
        assert row[["lower", "upper"]].tolist() == pytest.approx(limits, abs=3)


@pytest.mark.parametrize("options", [{}, {"waiting": "weibull"}, {"histogram": "t"}])
def test_a_backtest_on_dates_sees_nothing_after_its_origin(times, options):
    start = pd.Timestamp("2020-01-01")
    dates = start + pd.to_timedelta(times, "D")
    origin, end, last = (start + pd.Timedelta(days=days) for days in (400, 430, 600))
    table = sh.fit_hawkes(dates, window=(start, last), **options).backtest([origin], "30D")
    early = sh.fit_hawkes(dates[dates <= origin], window=(start, origin), **options)
    later = dates[(dates > origin) & (dates <= end)]
    assert_scores(table.loc[origin], early.score(later, window=(origin, end)))
    assert table.loc[origin, "mean"] == pytest.approx(early.forecast(end).mean, rel=0.06)


def test_an_array_backtest_is_a_fit_and_a_score():
    calls = sh.sim_array_hawkes(CALLS, BUOYS, window=(0, 3000), seed=1)
    options = {"positions": BUOYS, "harmonics": "24h"}
    table = sh.fit_array_hawkes(calls, window=(0, 3000), **options).backtest([2500])
    early = sh.fit_array_hawkes(calls[calls["time"] <= 2500], window=(0, 2500), **options)
    assert_scores(table.loc[2500], early.score(calls[calls["time"] > 2500], window=(2500, 3000)))


@pytest.mark.parametrize("surveys", [False, True])
def test_a_cox_backtest_is_a_fit_and_a_score(mesh, surveys):
    rng = np.random.default_rng(3)
    xy, when = 10 * rng.beta(2, 3, (400, 2)), rng.uniform(0, 4, 400)
    when = np.ceil(when) if surveys else when

    def until(end):
        timing = {} if surveys else {"time_knots": end, "window": (0, end)}
        held = {"range": 5.0, "stdev": 0.7, "time_rho": 0.8}
        rows = when <= end
        return sh.fit_lgcp(xy[rows], SQUARE, mesh, times=when[rows], fixed=held, **timing)

    with pytest.warns(sh.InputWarning, match="two slices before"):
        table = until(4).backtest([1.5 if surveys else 1, 2, 3])
    assert list(table.failures) == [0]
    assert np.isnan(table["loglik"].iloc[0])
    rows = (when > 2) & (when <= 3)
    score = until(2).score(xy[rows], times=when[rows], window=(2, 3))
    assert_scores(table.loc[2], score)
    assert table.loc[2, "mean"] == pytest.approx(score.expected, rel=0.1)
    if not surveys:
        with pytest.raises(sh.InputError, match="nearest end is 2"):
            until(4).backtest([2.2])


def test_a_study_of_a_poisson_rate_has_its_closed_form():
    counts = []

    def simulate(rng):
        counts.append(rng.poisson(100))
        return rng.uniform(0, 50, counts[-1])

    def fit(events):
        return sh.fit_hawkes(events, window=(0, 50), kernel=None)

    with pytest.warns(sh.InputWarning, match="Did you mean 'mu'"):
        study = sh.simulation_study(simulate, fit, {"mu": 2, "nu": 1}, 60, level=0.5)
    errors = np.array(counts) / 50 - 2
    covered = np.abs(np.log(np.array(counts) / 100)) < stats.norm.ppf(0.75) / np.sqrt(counts)
    expected = [errors.mean(), np.mean(errors**2) ** 0.5, covered.mean(), 60]
    assert study.loc["mu", ["bias", "rmse", "coverage", "n_fits"]].tolist() == pytest.approx(
        expected
    )


def test_failed_and_unconverged_replicates_are_reported_and_left_out(times):
    limits = iter([200, 1, -1, 200])

    def fit(limit):
        return sh.fit_hawkes(times, kernel="power_law", max_iterations=limit)

    with pytest.warns(sh.InputWarning, match="2 of 4 replicates failed"):
        study = sh.simulation_study(lambda _: next(limits), fit, {"mu": 0.5}, 4)
    assert "did not converge" in study.failures[1]
    assert "max_iterations" in study.failures[2]
    assert study.replicates.index.unique("replicate").tolist() == [0, 3]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.bootstrap(1), "at least 2"),
        (lambda fit: fit.bootstrap(level=95), "level"),
        (lambda fit: fit.bootstrap(n_jobs=0), "n_jobs"),
        (lambda fit: fit.wald("mu", 1, n_jobs=1.5), "n_jobs"),
        (lambda fit: fit.backtest([]), "one or more"),
        (lambda fit: fit.backtest([300, 200]), "later than the last"),
        (lambda fit: fit.backtest([600]), "inside the window"),
        (lambda fit: fit.backtest([300], -1), "horizon"),
        (lambda fit: sh.simulation_study(len, fit, {"mu": 1}, 2), "fit must be a function"),
        (lambda fit: sh.simulation_study(len, len, [1], 2), "truth must map"),
        (lambda fit: sh.simulation_study(str, len, {"mu": 1}, 2), "result of a fit_"),
        (lambda fit: sh.fit_hawkes([fit.simulate(0), fit.simulate(1)]).backtest(9), "one sequence"),
    ],
)
def test_bad_input_is_refused(times, call, message):
    with pytest.raises(sh.InputError, match=message):
        call(sh.fit_hawkes(times, window=(0, 600), kernel=None))
