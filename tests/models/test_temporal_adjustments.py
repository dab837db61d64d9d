"""What fits in time change by a rule of their own, and the test that decides on a kernel."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import optimize, stats

import spatiohawkes as sh
from spatiohawkes.estimation.chance import critical_gain

pytestmark = pytest.mark.filterwarnings("ignore::spatiohawkes.AdjustmentWarning")

WINDOW = (0, 650)
BUOYS = {"a": (0, 0), "b": (4, 0), "c": (0, 3)}


def uniform(seed, count=650):
    return np.random.default_rng(seed).uniform(*WINDOW, count)


def says(texts, words):
    return any(words in text for text in texts)


def ratio(fit):
    return fit.coefs.loc["branching_ratio", "estimate"]


@pytest.fixture(scope="module")
def pair():
    return sh.sim_mhawkes({"a": 0.3, "b": 0.3}, [[0, 1.0], [1.0, 0]], 2.0, window=WINDOW, seed=1)


@pytest.fixture(scope="module")
def calls():
    truth = {"intercept": -3, "alpha": 0.15, "eta": 0.5, "phi": 0.4}
    return sh.sim_array_hawkes(truth, BUOYS, window=(0, 2000), seed=1)


def test_known_decays_give_the_textbook_thresholds():
    assert critical_gain(((1, 0.0),)) == pytest.approx(stats.chi2.isf(0.1, 1) / 2, abs=0.005)
    assert critical_gain(((3, 0.0),) * 3, True) == pytest.approx(stats.chi2.isf(0.05, 9) / 2, 1e-3)
    shares = stats.binom.pmf(range(1, 5), 4, 0.5)
    exact = optimize.brentq(lambda g: shares @ stats.chi2.sf(2 * g, range(1, 5)) - 0.05, 1, 20)
    assert critical_gain(((2, 0.0),) * 2) == pytest.approx(exact, abs=0.01)


def test_the_threshold_holds_for_thousands_of_links():
    exact = stats.chi2.isf(0.05, 2500) / 2
    assert critical_gain(((2500, 0.0),), True) == pytest.approx(exact, 1e-3)
    assert critical_gain(((50, 0.0),) * 50, True) == pytest.approx(exact, 1e-3)


def test_an_unknown_decay_gives_the_threshold_of_a_simulated_score():
    log_decays = np.linspace(0, 12, 121)
    values, axes = np.linalg.eigh(1 / np.cosh((log_decays - log_decays[:, None]) / 2))
    scores = (axes * np.sqrt(values.clip(0))) @ np.random.default_rng(0).normal(size=(121, 20_000))
    gains = scores.max(axis=0).clip(0) ** 2 / 2
    assert np.mean(gains > critical_gain(((1, 6.0),))) == pytest.approx(0.05, abs=0.005)


def test_a_faint_kernel_is_found_and_an_absent_one_seldom():
    faint = [sh.sim_hawkes(0.93, 1.4, 20, window=WINDOW, seed=seed) for seed in range(20)]
    assert sum(ratio(sh.fit_hawkes(times, WINDOW)) > 0 for times in faint) >= 17
    assert sum(ratio(sh.fit_hawkes(uniform(seed, 100), WINDOW)) > 0 for seed in range(60)) <= 7


def test_streams_without_excitation_are_seldom_found_to_have_some():
    fits = [sh.fit_mhawkes(uniform(seed, 180), np.arange(180) % 3, WINDOW) for seed in range(30)]
    assert sum(says(fit.check(), "not needed") for fit in fits) >= 25


def test_a_dropped_kernel_is_announced_and_not_counted():
    with pytest.warns(sh.AdjustmentWarning, match="kernel was dropped.*keep_kernel=True"):
        fit = sh.fit_hawkes(uniform(1), WINDOW)
    assert says(fit.adjustments, "5 % test")
    assert "kernel was dropped" in fit.summary()
    assert says(fit.check(), "not needed")
    assert fit.aic == pytest.approx(sh.fit_hawkes(uniform(1), WINDOW, kernel=None).aic)


def test_a_kernel_is_kept_on_request_and_in_its_refits():
    kept = sh.fit_hawkes(uniform(3), WINDOW, keep_kernel=True)
    assert ratio(kept) > 0
    assert not kept.adjustments
    assert says(kept.check(), "not needed")
    assert f"by {kept.loglik + 650:.2f}," in sh.fit_hawkes(uniform(3), WINDOW).adjustments[0]
    assert kept._refitted(np.random.default_rng(0)).n_parameters == 3
    held = sh.fit_hawkes(uniform(3), WINDOW, fixed={"beta": kept.coefs.loc["beta", "estimate"]})
    assert held.loglik == pytest.approx(kept.loglik)


@pytest.mark.parametrize("seed", range(6))
def test_a_start_does_not_choose_the_model(seed):
    times = sh.sim_hawkes(0.96, 0.2, 5, window=WINDOW, seed=seed)
    plain = sh.fit_hawkes(times, WINDOW)
    for start in ({"beta": 5}, {"branching_ratio": 0.5, "beta": 1e4}):
        started = sh.fit_hawkes(times, WINDOW, parameters=start)
        assert started.adjustments == plain.adjustments
        assert started.aic == pytest.approx(plain.aic, abs=0.01)


@pytest.mark.parametrize("count", [3000, 30_000])
def test_a_few_close_echoes_are_found_without_a_start(count):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, count, count))
    times = np.sort(np.append(times, times[:6] + rng.exponential(1e-7, 6)))
    close = np.sum(np.diff(times) < 1e-6)
    assert ratio(sh.fit_hawkes(times, (0, count))) == pytest.approx(close / count, rel=0.05)


def test_a_poor_start_does_not_hide_an_arrays_excitation(calls):
    plain = sh.fit_array_hawkes(calls, positions=BUOYS)
    started = sh.fit_array_hawkes(calls, positions=BUOYS, parameters={"eta": 1e4, "alpha": 0})
    assert started.loglik == pytest.approx(plain.loglik, abs=0.01)


def test_decays_of_links_held_at_zero_are_not_counted(pair):
    for name in ("alpha", "branching_ratio"):
        fixed = {f"{name}[a,a]": 0, f"{name}[b,b]": 0}
        fits = [sh.fit_mhawkes(pair, fixed=fixed, decay=d) for d in ("pair", "receiver", "source")]
        assert [fit.n_parameters for fit in fits] == [6, 6, 6]
        assert [fit.aic for fit in fits] == pytest.approx([fits[0].aic] * 3)


@pytest.mark.parametrize(
    ("kernel", "held", "same"),
    [
        ("exponential", "alpha", None),
        ("power_law", "alpha", None),
        ("sum_of_exponentials", "alpha[2]", "exponential"),
    ],
)
def test_a_kernel_held_at_zero_is_not_counted(pair, kernel, held, same):
    fit = sh.fit_hawkes(pair["time"], kernel=kernel, fixed={held: 0})
    simpler = sh.fit_hawkes(pair["time"], kernel=same)
    assert fit.aic == pytest.approx(simpler.aic)
    assert fit.check() == simpler.check()


def test_an_arrays_kernel_held_at_zero_is_not_counted(calls):
    fit = sh.fit_array_hawkes(calls, positions=BUOYS, fixed={"alpha": 0})
    simpler = sh.fit_array_hawkes(calls, positions=BUOYS, excitation=False)
    assert fit.aic == pytest.approx(simpler.aic, abs=0.01)


def test_an_empty_stream_is_announced(pair):
    with pytest.warns(sh.AdjustmentWarning) as caught:
        fit = sh.fit_mhawkes(pair, streams=["a", "b", "c"], formula="~ t")
    assert [str(warning.message) for warning in caught] == fit.adjustments
    assert says(fit.adjustments, "c has no events, so its links")
    assert says(fit.adjustments, "replaces its formula")
    assert fit.n_parameters == 5 + 6 + 3  # Baselines, links from a and b, and decays.


def test_choices_from_the_data_are_announced(pair):
    with pytest.warns(sh.AdjustmentWarning, match=r"2 of 4 links.*alpha\[a,a\], alpha\[b,b\]"):
        assert sh.fit_mhawkes(pair, penalty="l1", decay="pair").n_parameters == 6
    fit = sh.fit_hawkes(uniform(0, 100), WINDOW, histogram="t", kernel=None)
    assert says(fit.adjustments, "size, 1 bin, was chosen")


def test_an_arrays_rules_are_announced(calls):
    early = calls[(calls["time"] < 900) & (calls["recorder"] == "a")]
    lone = pd.DataFrame({"time": [400.0], "recorder": ["b"]})
    with pytest.warns(sh.AdjustmentWarning) as caught:
        fit = sh.fit_array_hawkes(
            pd.concat([early, lone]), positions=BUOYS, window=(0, 900), pooled=False
        )
    assert [str(warning.message) for warning in caught] == fit.adjustments
    for words in ("harmonic 24h: left out", "c has no calls", "is held constant"):
        assert says(fit.adjustments, words)


def test_more_parameters_than_the_events_can_bear(pair):
    assert says(sh.fit_mhawkes(pair[:20]).check(), "8 parameters for 20 events")
    assert not sh.fit_mhawkes(pair).check()


@pytest.mark.parametrize(("tick", "coarse"), [(2.0, True), (0.02, False)])
def test_a_tick_too_coarse_for_the_delay(pair, calls, tick, coarse, tmp_path):
    def floored(events, step):
        return events.assign(time=events["time"] // step * step)

    fits = [
        sh.fit_hawkes(floored(pair, tick)["time"], WINDOW, resolution=tick, max_lag=20),
        sh.fit_mhawkes(floored(pair, tick), window=WINDOW, resolution=tick),
        sh.fit_array_hawkes(floored(calls, 4 * tick), positions=BUOYS, resolution=4 * tick),
    ]
    fits[0].save(tmp_path / "fit")
    for fit in [*fits, sh.load(tmp_path / "fit")]:
        assert says(fit.adjustments, "spread at random")
        assert says(fit.check(), "ticks of") == coarse


@pytest.mark.parametrize(("tick", "coarse"), [(1.0, True), (0.01, False)])
def test_a_tick_too_coarse_for_the_delay_in_space_and_time(tick, coarse):
    square, truth = shapely.box(0, 0, 10, 10), {"mu": 0.02, "alpha": 1, "beta": 2}
    truth |= {"xsigma": 0.3, "ysigma": 0.3}
    events = sh.sim_stelfi(truth, square, window=(0, 100), seed=0)
    fit = sh.fit_stelfi(events["time"] // tick * tick, events, square, resolution=tick)
    assert says(fit.check(), "ticks of") == coarse


def test_a_mixture_of_waits_is_not_taken_for_excitation():
    shape, options = {"k1": 2.0, "k2": 0.5, "p": 0.65, "m1": 0.65}, {"waiting": "weibull_mixture"}
    draws = (sh.sim_hawkes(1, 0, 1, 300, parameters=shape, seed=k, **options) for k in range(10))
    with pytest.warns(sh.AdjustmentWarning, match="dropped"):
        alphas = [sh.fit_hawkes(times, **options).coefs.loc["alpha", "estimate"] for times in draws]
    assert np.count_nonzero(alphas) <= 2
