"""Covariates, paths and users' baselines in the temporal models."""

import math

import numpy as np
import pandas as pd
import pytest

import spatiohawkes as sh

START = pd.Timestamp("2021-03-01", tz="Pacific/Auckland")
HOURS = START + pd.to_timedelta(np.arange(300), unit="h")
WEATHER = pd.DataFrame(
    {"temp": np.sin(np.arange(300) / 9), "tide": ["high", "low", "low"] * 100}, index=HOURS
)
NUMBERS = sh.sim_hawkes(lambda t: 2 + np.sin(t / 9), window=(0, 240), seed=1)
TIMES = START + pd.to_timedelta(NUMBERS, unit="h")


def fitted(covariates, formula="~ temp", times=TIMES):
    options = {"formula": formula, "kernel": None, "time_unit": "hour"}
    return sh.fit_hawkes(times, (START, HOURS[240]), covariates=covariates, **options)


def without(row):
    return WEATHER.mask(pd.Series(np.arange(300) == row, HOURS), axis=0)


def test_labels_get_their_own_rates_and_an_unseen_one_is_named():
    fit, high = fitted(WEATHER, "~ tide"), np.sum(NUMBERS % 3 < 1)
    rates = fit.predict(HOURS[:2])["intensity"]
    np.testing.assert_allclose(rates, [high / 80, (len(NUMBERS) - high) / 160], rtol=1e-6)
    assert fit.predict(HOURS[1], covariates={"tide": "high"})["intensity"][0] == rates[0]
    with pytest.raises(sh.InputError, match="'ebb'"):
        fit.predict(HOURS[1], covariates={"tide": "ebb"})
    with pytest.raises(sh.InputError, match="lacks 'tide'"):
        fit.predict(HOURS[1], covariates={"temp": 0})


def test_transforms_are_those_of_the_fit():
    fit = fitted(WEATHER, "~ poly(temp, 2)")
    pd.testing.assert_frame_equal(fit.predict(HOURS[:3]), fit.predict(HOURS)[:3])


@pytest.mark.parametrize(
    "covariates",
    [
        WEATHER.tz_convert("UTC")[::-1],
        WEATHER.reset_index(names="date"),
        WEATHER["temp"],
        {"temp": (HOURS, WEATHER["temp"].to_numpy())},
        WEATHER.assign(unused=np.nan),
        without(280),
    ],
)
def test_every_form_gives_the_same_fit(covariates):
    assert fitted(covariates).loglik == pytest.approx(fitted(WEATHER).loglik)


@pytest.mark.parametrize(
    ("covariates", "formula", "message"),
    [
        (without(30), "~ temp", "'temp' in 1 row: 2021-03-02 06:00"),
        (without(30), "~ tide", "'tide' in 1 row: 2021-03-02 06:00"),
        (WEATHER[5:], "~ temp", "must cover the whole window"),
        (WEATHER, "~ tmp", "Did you mean 'temp'"),
        ({"temp": NUMBERS}, "~ temp", "over the whole window"),
        (pd.Series(NUMBERS, TIMES), "~ x", "one value an event"),
    ],
)
def test_bad_covariates_are_named(covariates, formula, message):
    with pytest.raises(sh.InputError, match=message):
        fitted(covariates, formula)


def test_row_numbers_are_not_quietly_taken_for_times():
    with pytest.raises(sh.InputError, match="one value an event"):
        sh.fit_hawkes(NUMBERS, covariates=pd.DataFrame({"depth": NUMBERS}))
    with pytest.warns(UserWarning, match="numbered 0, 1, 2"):
        sh.fit_hawkes(NUMBERS, covariates=WEATHER.reset_index(drop=True), kernel=None)


def test_each_sequence_may_have_a_constant():
    sites = [{"wooded": 0}, {"wooded": 1}]
    fit = fitted(sites, "~ wooded", [TIMES[:100], TIMES[:300]])
    np.testing.assert_allclose(np.exp(fit.coefs["estimate"]), [100 / 240, 3], rtol=1e-6)


def test_a_histogram_over_time_has_dates_for_bounds():
    fit = sh.fit_hawkes(TIMES, (START, HOURS[240]), kernel=None, histogram="t", bins=[0, 5, 10])
    assert list(fit.histogram["t_to"]) == [HOURS[120], HOURS[240]]
    counts = np.histogram(NUMBERS, [0, 120, 240])[0]
    np.testing.assert_array_equal((5 * fit.histogram["estimate"]).round(2), counts)


@pytest.mark.parametrize(
    ("background", "path"),
    [
        (lambda p, t: np.exp(p[0] + p[1] * np.sin(t / 9)), None),
        (lambda p, t: math.exp(p[0] + p[1] * math.sin(t / 9)), None),
        (lambda p, x: np.exp(p[0] + p[1] * x), lambda t: np.sin(t / 9)),
    ],
)
def test_plain_functions_agree_with_the_formula(background, path):
    expected = sh.fit_hawkes(NUMBERS, kernel=None, covariates={"x": lambda t: np.sin(t / 9)})
    fit = sh.fit_hawkes_cbf(NUMBERS, background, None, [0, 0], path=path, kernel=None)
    np.testing.assert_allclose(fit.coefs, expected.coefs, rtol=1e-4)
