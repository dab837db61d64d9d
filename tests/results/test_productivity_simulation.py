"""Simulating a productivity where offspring are not independent: Weibull waits and inhibition."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gamma

import spatiohawkes as sh

BETA = 2.0
EFFECT = 1.0
SHAPE = 2.0
HELD = {"beta": BETA, "loud[productivity]": EFFECT}


@pytest.fixture(scope="module")
def observed():
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 4000, 2000))
    return pd.DataFrame({"time": times, "loud": 1.0 * (rng.random(2000) < 0.3)})


def rescaled_waits(events, mu, alpha):
    """The compensator's growth between events, by a plain recursion."""
    waits = []
    excitation = previous = 0.0
    for time, loud in zip(events["time"], events["loud"], strict=True):
        left = np.exp(-BETA * (time - previous))
        waits.append(mu * (time - previous) + excitation * (1 - left) / BETA)
        excitation = excitation * left + alpha * np.exp(EFFECT * loud)
        previous = time
    return waits


def weibull_fit(events, window):
    fixed = HELD | {"alpha": 0.6, "k": SHAPE}
    return sh.fit_hawkes(events, window, productivity="~ loud", waiting="weibull", fixed=fixed)


def test_simulated_waits_are_weibull(observed):
    fit = weibull_fit(observed, (0, 4000))
    events = fit.simulate(seed=1)
    waits = rescaled_waits(events, fit.coefs.loc["mu", "estimate"], 0.6)
    weibull = stats.weibull_min(SHAPE, scale=1 / gamma(1 + 1 / SHAPE))
    assert len(waits) > 1000
    assert stats.kstest(waits, weibull.cdf).pvalue > 0.001
    assert events["loud"].mean() == pytest.approx(observed["loud"].mean(), abs=0.05)


def test_a_forecast_starts_from_the_last_events_productivity(observed):
    """The chance of no event is the Weibull's survival at the compensator's growth."""
    events = observed[:200].copy()
    events.loc[199, "loud"] = 1.0
    end = events["time"].iloc[-1]
    fit = weibull_fit(events, (0, end))
    forecast = fit.forecast(end + 0.5, n_simulations=2000, uncertainty=False)
    ahead = pd.concat([events, pd.DataFrame({"time": [end + 0.5], "loud": [0.0]})])
    growth = rescaled_waits(ahead, fit.coefs.loc["mu", "estimate"], 0.6)[-1]
    quiet = np.exp(-((growth * gamma(1 + 1 / SHAPE)) ** SHAPE))
    assert np.mean(forecast.counts == 0) == pytest.approx(quiet, abs=0.04)
    assert set(forecast.events["loud"]) == {0, 1}


def test_inhibition_simulates_too(observed):
    options = {"productivity": "~ loud", "inhibition": True}
    fit = sh.fit_hawkes(observed, (0, 4000), fixed=HELD | {"alpha": -0.1}, **options)
    again = sh.fit_hawkes(fit.simulate(seed=1), (0, 4000), fixed=HELD, **options)
    alpha = again.coefs.loc["alpha"]
    assert abs(alpha["estimate"] + 0.1) < 3.5 * alpha["std_error"] < 0.1


def test_an_offset_alone_scales_the_simulated_kernels(observed):
    fixed = {"alpha": 0.6, "beta": BETA}
    fit = sh.fit_hawkes(observed, (0, 4000), productivity="~ offset(loud)", fixed=fixed)
    waits = rescaled_waits(fit.simulate(seed=1), fit.coefs.loc["mu", "estimate"], 0.6)
    assert stats.kstest(waits, "expon").pvalue > 0.001
