"""The members that say what a fit is of."""

import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh


def test_a_fit_in_time_describes_itself():
    days = sh.sim_hawkes(1.0, 1.0, 2.0, window=(0, 60), seed=1)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, unit="D")
    fit = sh.fit_hawkes(times, window=("2024-01-01", "2024-03-01"))
    assert (fit.duration, fit.time_unit) == (60, "day")
    assert fit.streams == fit.sequences == []
    assert fit.summary().splitlines()[0] == fit.title
    assert fit.facts["Events"] == str(len(days))


def test_a_fit_names_its_sequences():
    times = np.random.default_rng(1).uniform(0, 10, 40)
    fit = sh.fit_hawkes(times, sequence=["a", "b"] * 20, window=(0, 10), kernel=None)
    assert fit.sequences == ["a", "b"]
    assert (fit.duration, fit.time_unit) == (20, None)


def test_a_fit_over_space_names_its_covariates():
    xy = np.random.default_rng(1).uniform(0, 1, (50, 2))
    covariates = {"east": lambda x, y: x}
    fit = sh.fit_lgcp(xy, shapely.box(0, 0, 1, 1), covariates=covariates, gmrf=False)
    assert fit.covariates == ["east"]
    assert not fit.has_field
