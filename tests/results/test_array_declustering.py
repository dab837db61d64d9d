"""Declustering on a recorder array, against a sum over every pair of calls."""

import numpy as np
import pytest

import spatiohawkes as sh

BUOYS = np.array([(0, 0), (4, 0), (0, 3)])
TRUTH = {"intercept": -3, "alpha": 0.15, "eta": 0.5, "phi": 0.4, "delta": 0.7}


@pytest.fixture(scope="module")
def calls():
    return sh.sim_array_hawkes(TRUTH, BUOYS, window=(0, 1500), harmonics=None, seed=1)


def fit_to(calls, **options):
    return sh.fit_array_hawkes(
        calls["time"], calls["recorder"], BUOYS, window=(100, 1500), harmonics=None, **options
    )


@pytest.mark.parametrize("gp", [False, True])
def test_origins_match_every_pair(calls, gp):
    fit = fit_to(calls, gp=gp)
    origins = fit.decluster()
    estimate = fit.coefs["estimate"]
    times = calls["time"].to_numpy()
    at = calls["recorder"].cat.codes.to_numpy()
    alpha = estimate[[f"alpha[{label}]" for label in fit.recorders]].to_numpy()
    lags = times[:, None] - times
    distances = np.linalg.norm(BUOYS[at][:, None] - BUOYS[at], axis=2)
    fading = np.exp(-estimate["eta"] * np.abs(lags) - estimate["phi"] * distances)
    scored = times >= 100
    terms = (alpha[at] * fading * (lags > 0))[scored]
    by_recorder = fit.predict(times[scored])["background"].to_numpy().reshape(3, -1)
    background = by_recorder[at[scored], np.arange(scored.sum())]
    total = background + terms.sum(axis=1)

    np.testing.assert_array_equal(origins.index, np.flatnonzero(scored))
    np.testing.assert_array_equal(origins["recorder"], calls["recorder"][scored])
    np.testing.assert_allclose(origins["background_probability"], background / total)
    np.testing.assert_allclose(origins["parent_probability"], terms.max(axis=1) / total, atol=1e-9)
    np.testing.assert_array_equal(origins["parent"], terms.argmax(axis=1))
    joined = origins[
        (origins["background_probability"] < 0.5) & origins["parent"].isin(origins.index)
    ]
    assert len(joined) > 10
    np.testing.assert_array_equal(joined["family"], origins["family"][joined["parent"]])


def test_without_excitation_every_call_is_a_contact_call(calls):
    origins = fit_to(calls, gp=False, excitation=False).decluster()
    assert origins["is_background"].all()
    assert origins["parent"].isna().all()
    np.testing.assert_array_equal(origins["family"], origins.index)
