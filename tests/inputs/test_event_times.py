import datetime

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

import spatiohawkes as sh
from spatiohawkes.spaces.time.clock import Clock

SQUARE = shapely.box(0, 0, 10, 10)
TRUTH = {"mu": 0.03, "alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.3}


START = pd.Timestamp("2020-03-01")
SPELLINGS = {
    "index": lambda d: d,
    "series": pd.Series,
    "numpy seconds": lambda d: d.to_numpy().astype("datetime64[s]"),
    "nanoseconds": lambda d: d.as_unit("ns"),
    "python": lambda d: list(d.to_pydatetime()),
    "text": lambda d: list(d.strftime("%Y-%m-%dT%H:%M:%S")),
    "categories": lambda d: pd.Series(d.astype(str), dtype="category"),
    "periods": lambda d: d.to_period("s"),
    "summer time": lambda d: d.tz_localize("UTC").tz_convert("Europe/London"),
    "mixed offsets": lambda d: list(d.tz_localize("UTC").tz_convert("Europe/London").astype(str)),
    "durations": lambda d: d - START,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_kind_of_datetime_gives_the_fit_in_days(times, xy, spelling):
    seconds = np.round(times * 86400)
    spell = SPELLINGS[spelling]
    window = spell(START + pd.to_timedelta([0, 60], "D"))
    fit = sh.fit_stelfi(spell(START + pd.to_timedelta(seconds, "s")), xy, SQUARE, window=window)
    base = sh.fit_stelfi(seconds / 86400, xy, SQUARE, window=(0, 60))
    assert_allclose(fit.coefs, base.coefs, rtol=1e-6)


def test_time_unit_scales_the_rates_and_simulation_keeps_the_zone(times, xy):
    moments = (START + pd.to_timedelta(times, "D")).tz_localize("Asia/Tokyo")
    days, hours = (sh.fit_stelfi(moments, xy, SQUARE, time_unit=u) for u in (None, "hours"))
    assert_allclose(days.coefs.loc["beta"], 24 * hours.coefs.loc["beta"], rtol=1e-4)
    simulated = hours.simulate(1)["time"]
    assert str(simulated.dt.tz) == "Asia/Tokyo"
    assert simulated.between(moments.min(), moments.max()).all()


def test_centuries_and_nanoseconds_share_a_clock():
    clock = Clock.suiting(pd.DatetimeIndex(["2020-01-01 10:00"]).as_unit("ns"), None)
    expected = (datetime.date(1500, 1, 1) - datetime.date(2020, 1, 1)).days
    assert clock.to_number("1500-01-01", "time") == expected
    assert_allclose(clock.to_number("2020-01-01 00:00:00.000001005", "time") * 86400e9, 1005)


def test_a_first_day_with_no_midnight():
    moments = pd.DatetimeIndex(["2018-11-04 09:00", "2018-11-05 09:00"], tz="America/Sao_Paulo")
    assert_allclose(np.diff(Clock.suiting(moments, None).to_numbers(moments)), 1)


@pytest.mark.parametrize(
    "tick", [1, "D", "1D", "24h", pd.offsets.Day(), datetime.timedelta(1), np.timedelta64(1, "D")]
)
def test_durations(tick):
    assert Clock.suiting([START], None).duration(tick, "resolution") == 1


@pytest.mark.parametrize("tick", ["1", "1M", "often"])
def test_unclear_durations_are_refused(tick):
    with pytest.raises(sh.InputError, match="not a fixed duration"):
        Clock.suiting([START], None).duration(tick, "resolution")


def test_history_and_gaps_match_a_direct_likelihood(times, xy):
    window = np.array([(10, 25), (35, 60)])
    fit = sh.fit_stelfi(times, xy, SQUARE, window=window, fixed={**TRUTH, "rho": 0})
    scored = ((times[:, None] >= window[:, 0]) & (times[:, None] <= window[:, 1])).any(axis=1)
    lag, sigma = times[scored, None] - times, np.array([0.2, 0.3])
    density = stats.norm.pdf(xy[scored, None] - xy, scale=sigma).prod(axis=2)
    rates = 0.03 + ((lag > 0) * np.exp(-2 * np.abs(lag)) * density).sum(axis=1)
    inside = (stats.norm.cdf(10, xy, sigma) - stats.norm.cdf(0, xy, sigma)).prod(axis=1)
    remaining = np.exp(-2 * np.maximum(window[:, :, None] - times, 0))
    offspring = 0.5 * inside @ (remaining[:, 0] - remaining[:, 1]).sum(axis=0)
    assert fit.n_events == scored.sum()
    assert_allclose(fit.loglik, np.log(rates).sum() - 0.03 * 100 * 40 - offspring, atol=1e-4)
    assert "kept as history" in fit.summary()


def test_late_events_are_left_out_with_a_warning(times, xy):
    early = times <= 40
    with pytest.warns(sh.InputWarning, match=f"{np.sum(~early)} events after"):
        fit = sh.fit_stelfi(times, xy, SQUARE, window=(0, 40))
    assert fit.loglik == sh.fit_stelfi(times[early], xy[early], SQUARE, window=(0, 40)).loglik


def test_order_of_tied_rows_does_not_matter(times, xy):
    order, coarse = np.random.default_rng(0).permutation(len(xy)), np.floor(times * 4) / 4
    fit = sh.fit_stelfi(coarse[order], xy[order], SQUARE)
    assert_allclose(fit.coefs, sh.fit_stelfi(coarse, xy, SQUARE).coefs, rtol=1e-3)


def test_resolution_undoes_most_of_a_coarse_clock(times, xy):
    def fit(values, **options):
        return sh.fit_stelfi(values, xy, SQUARE, window=(0, 60), **options)

    coarse = np.floor(times * 4) / 4
    tied, spread = fit(coarse), fit(coarse, resolution=0.25)
    assert any("resolution=" in finding for finding in tied.check())
    assert spread.check() == []
    exact, low, mended = (
        f.coefs.loc["branching_ratio", "estimate"] for f in (fit(times), tied, spread)
    )
    assert abs(mended - exact) < abs(low - exact) / 2
    assert spread.loglik == fit(coarse, resolution=0.25).loglik
    assert spread.loglik != fit(coarse, resolution=0.25, seed=1).loglik


@pytest.mark.parametrize(
    ("window", "message"),
    [
        (60, r"\(start, end\)"),
        ((60, 0), "must end after it starts"),
        ((0, np.inf), "infinite window's bounds"),
        ((100, 200), "No event in the domain falls in the window"),
        (("2020-01-01", "2021-01-01"), "must be numbers too"),
    ],
)
def test_bad_windows(times, xy, window, message):
    with pytest.raises(sh.InputError, match=message):
        sh.fit_stelfi(times, xy, SQUARE, window=window)


def test_bad_times(events, times):
    dates = pd.Series(START + pd.to_timedelta(times, "D"))
    for given, message in [
        (None, "one value an event"),
        (times[1:], f"{len(times)} events, but {len(times) - 1} times"),
        ("Time", "Did you mean 'time'"),
        (dates.dt.strftime("%d/%m/%Y"), "Cannot read times such as '01/03/2020'"),
        (dates.mask(dates.index == 7), "Missing times in 1 row: 7"),
        (np.where(dates.index == 7, np.inf, times), "infinite times in 1 row: 7"),
        (events["time"][::-1], "same row labels in different orders"),
    ]:
        with pytest.raises(sh.InputError, match=message):
            sh.fit_stelfi(given, events, SQUARE)
