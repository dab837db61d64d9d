"""Whatever is too large is refused before it is allocated, and the message says what lifts that."""

import re

import numpy as np
import pytest
import shapely

import spatiohawkes as sh
from spatiohawkes.inputs.checks import positive_count
from tests.environment.capped import outcomes

SQUARE, HUGE, FACTOR = shapely.box(0, 0, 1, 1), 10**9, "SPATIOHAWKES_LIMIT_FACTOR"
XY, TIMES = np.random.default_rng(0).random((200, 2)), np.random.default_rng(1).random(200)
FIELD = {"intercept": 1, "range": 1, "stdev": 1, "time_rho": 0.5}
KERNEL = {"alpha": 1, "beta": 5, "xsigma": 0.1, "ysigma": 0.1}


def too_large():
    """Each call is named by its limit's option and its own text."""
    cox, hawkes = sh.fit_lgcp(XY, SQUARE, gmrf=False), sh.fit_hawkes(TIMES, kernel=None)
    sliced = sh.fit_lgcp(XY, SQUARE, times=TIMES, time_knots=2, gmrf=False)
    excited = sh.fit_stelfi(TIMES, XY, SQUARE, fixed=KERNEL)
    future = excited.forecast(1.1, n_simulations=2)
    names = {**globals(), **locals()}
    texts = {
        "max_unknowns": [
            "sh.fit_lgcp(XY, SQUARE, times=TIMES, time_knots=HUGE)",
            "sh.fit_mlgcp(XY, SQUARE, TIMES, times=TIMES, time_knots=HUGE)",
            "sh.sim_lgcp(FIELD, SQUARE, window=(0, 1), time_knots=HUGE)",
            "sh.sim_lgcp(FIELD, SQUARE, window=(0, 1), time_knots=100_000)",
        ],
        "max_parameters": [
            "sh.fit_hawkes(TIMES, histogram='t', bins=HUGE)",
            "sh.fit_mhawkes(TIMES, XY[:, 0] > 0.5, histogram='t', bins=HUGE)",
        ],
        "max_cells": [
            "cox.predict(shape=10**5)",
            "cox.predict(shape=(2**40, 2**40))",
            "cox.draw_intensity(n_draws=10**6)",
            "cox.residuals(shape=10**5)",
            "excited.predict(shape=10**5)",
            "excited.animate(10**5, shape=1000)",
            "future.predict(shape=10**5)",
            "future.plot(shape=10**5)",
        ],
        "max_nodes": ["sh.build_mesh(SQUARE, 1e-6)"],
        "max_knots": ["sh.fit_array_hawkes(TIMES, knot_spacing=1e-9, gp_range=1, harmonics=None)"],
        "max_events": [
            "sh.sim_hawkes(1, 1, 2, n=HUGE)",
            "hawkes.forecast(HUGE)",
            "excited.forecast(HUGE)",
        ],
        FACTOR: [
            "hawkes.bootstrap(HUGE)",
            "hawkes.sample(HUGE)",
            "hawkes.forecast(2, n_simulations=HUGE)",
            "future.table(HUGE)",
            "cox.k_function(n_simulations=HUGE)",
            "sliced.forecast(HUGE)",
            "sh.fit_hawkes(TIMES, kernel='sum_of_exponentials', n_components=10**5)",
            "sh.fit_hawkes(TIMES, formula='~ harmonic(t, 1, 10**6)')",
            "sh.fit_lgcp(XY, SQUARE, formula='~ poly(x, 10**9)')",
            "sh.fit_lgcp(XY, SQUARE, formula='~ bs(x, df=900):bs(y, df=900)')",
            "sh.fit_lgcp(XY, SQUARE, formula='~ C(x * y)')",
            "sh.fit_lgcp(XY, SQUARE, formula='~ (x + y)**99')",
        ],
    }
    for option, calls in texts.items():
        for text in calls:
            yield f"{option} {text}", lambda text=text: eval(text, names)


def test_a_size_is_refused_before_it_is_allocated():
    def is_refusal(name, outcome):
        return re.match(rf"InputError: .*limit.*\d.*{name.split()[0]}", outcome)

    found = outcomes(too_large)
    assert {name: own for name, own in found.items() if not is_refusal(name, own)} == {}


def test_what_a_refusal_names_lifts_the_limit(monkeypatch):
    fit = sh.fit_lgcp(XY, SQUARE, gmrf=False)
    with pytest.raises(sh.InputError, match="100 cells, above the limit of 99"):
        fit.predict(shape=10, max_cells=99)
    assert fit.predict(shape=10, max_cells=100)["intensity"].shape == (10, 10)
    with pytest.raises(sh.InputError, match="is 101, above the limit of 100"):
        positive_count(101, "n_components", 100)
    monkeypatch.setenv(FACTOR, "2")
    assert positive_count(101, "n_components", 100) == 101
