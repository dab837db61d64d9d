"""Kernels that the package has never seen, through every call."""

import numpy as np
import pytest
import shapely
from scipy import special, stats

import spatiohawkes as sh
from tests.repeated import assert_covers, assert_recovered

SQUARE = shapely.box(0, 0, 10, 10)
SERIAL = {"branching_ratio": 0.5, "shape": 4.0, "mean": 0.6}


class Gamma:
    def declare(self, scale):
        return {"shape": (2.0, 0.3, 50.0), "mean": scale}

    def log_density(self, lags, shape, mean):
        rate = shape / mean
        return shape * np.log(rate * lags) - np.log(lags) - rate * lags - special.gammaln(shape)

    def mass(self, lags, shape, mean):
        return special.gammainc(shape, lags * shape / mean)

    def draw(self, count, rng, shape, mean):
        return rng.gamma(shape, mean / shape, count)


class Dispersal:
    """Exponential in the plane. It leaves its draws to the package."""

    def declare(self, scale):
        return {"reach": scale}

    def log_density(self, distances, reach):
        return -distances / reach - np.log(2 * np.pi * reach**2)

    def mass(self, distances, reach):
        return special.gammainc(2, distances / reach)


class OwnExponential:
    def declare(self, scale):
        return {"beta": 1 / scale}

    def log_density(self, lags, beta):
        return np.log(beta) - beta * lags

    def mass(self, lags, beta):
        return -np.expm1(-beta * lags)

    def log_density_gradient(self, lags, beta):
        return {"beta": 1 / beta - lags}

    def mass_gradient(self, lags, beta):
        return {"beta": lags * np.exp(-beta * lags)}


def assert_reloads(fit, path, **kernels):
    fit.save(path)
    with pytest.raises(sh.InputError, match="kernel="):
        sh.load(path)
    loaded = sh.load(path, **kernels)
    assert loaded.summary() == fit.summary()
    assert str(loaded.simulate(seed=1)) == str(fit.simulate(seed=1))


@pytest.mark.slow
def test_a_gamma_delay_is_recovered_in_time():
    options = {"kernel": Gamma(), "window": (0, 600)}
    draws = (sh.sim_hawkes(0.5, parameters=SERIAL, seed=seed, **options) for seed in range(7))
    assert_recovered((sh.fit_hawkes(times, **options) for times in draws), SERIAL | {"mu": 0.5})


def test_a_gamma_delay_in_time(tmp_path):
    times = sh.sim_hawkes(0.5, parameters=SERIAL, kernel=Gamma(), window=(0, 800), seed=1)
    fit = sh.fit_hawkes(times[times < 600], (0, 600), kernel=Gamma())
    mu, ratio, shape, mean = fit.coefs.loc[["mu", "alpha", "shape", "mean"], "estimate"]
    delay = stats.gamma(shape, scale=mean / shape)
    terms = ratio * delay.pdf(times[:, None] - times)
    rates, later = mu + terms.sum(axis=1), times > 600
    expected = 200 * mu + ratio * np.sum(delay.cdf(800 - times) - delay.cdf(600 - times))
    score = fit.score(times[later], window=(600, 800))
    assert score == pytest.approx(np.log(rates[later]).sum() - expected, rel=1e-8)
    assert fit.forecast(800, n_simulations=100).mean == pytest.approx(
        200 * mu / (1 - ratio), rel=0.06
    )
    origins = fit.decluster()
    np.testing.assert_allclose(origins["background_probability"], (mu / rates)[~later])
    np.testing.assert_allclose(
        origins["parent_probability"], (terms.max(axis=1) / rates)[~later], atol=1e-8
    )
    assert fit.goodness_of_fit()["ks_p_value"].item() > 0.01
    assert_reloads(fit, tmp_path / "fit", kernel=Gamma())


each_spread = pytest.mark.parametrize(
    ("spread", "widths"),
    [("gaussian", {"xsigma": 0.3, "ysigma": 0.2}), (Dispersal(), {"reach": 0.2})],
)


@pytest.mark.slow
@each_spread
def test_a_gamma_delay_is_recovered_and_forecast_in_space(spread, widths):
    kernels = {"kernel": Gamma(), "spatial_kernel": spread}
    truth = SERIAL | widths | {"mu": 0.02}
    draws = [sh.sim_stelfi(truth, SQUARE, window=(0, 120), seed=k, **kernels) for k in range(5)]
    fits = [
        sh.fit_stelfi("time", events[events["time"] < 100], SQUARE, window=(0, 100), **kernels)
        for events in draws
    ]
    assert_recovered(fits, truth)
    futures = [fit.forecast(120, n_simulations=100) for fit in fits]
    later = [np.sum(events["time"] >= 100) for events in draws]
    assert_covers([future.lower for future in futures], [future.upper for future in futures], later)


@each_spread
def test_a_gamma_delay_in_space_and_time(spread, widths, tmp_path):
    kernels, truth = {"kernel": Gamma(), "spatial_kernel": spread}, SERIAL | widths | {"mu": 0.02}
    events = sh.sim_stelfi(truth, SQUARE, window=(0, 120), seed=1, **kernels)
    seen = events[events["time"] < 100]
    fit = sh.fit_stelfi("time", seen, SQUARE, window=(0, 100), **kernels)
    usual = sh.fit_stelfi("time", seen, SQUARE, window=(0, 100))
    ours, theirs = (own.score("time", events, n_simulations=20) for own in (fit, usual))
    assert ours > theirs
    parents = fit.decluster()["parent"][seen["parent"] >= 0]
    assert (parents == seen["parent"][seen["parent"] >= 0]).mean() > 0.8
    assert fit.predict(SQUARE)["count"].item() == pytest.approx(len(seen), rel=1e-4)
    assert_reloads(fit, tmp_path / "fit", **kernels)


def test_a_kernel_with_its_own_gradients_gives_the_built_in_fit(events):
    fits = {
        "in time": lambda **kernel: sh.fit_hawkes(events["time"], **kernel),
        "in space": lambda **kernel: sh.fit_stelfi("time", events, SQUARE, **kernel),
    }
    for fit in fits.values():
        own, usual = (
            fit(kernel=kernel, keep_kernel=True).coefs.loc[["mu", "beta", "branching_ratio"]]
            for kernel in (OwnExponential(), "exponential")
        )
        np.testing.assert_allclose(own.iloc[:, :2], usual.iloc[:, :2], rtol=2e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mass": lambda self, lags, shape, mean: 1 - np.exp(-lags)}, "density integrates to"),
        ({"declare": lambda self, scale: {"shape": -1, "mean": 1}}, "'shape' a positive start"),
        ({"log_density": lambda self, lags, shape, mean: 0.0}, "one number for each"),
    ],
)
def test_a_faulty_kernel_is_named(change, message, times):
    with pytest.raises(sh.InputError, match=message):
        sh.fit_hawkes(times, kernel=type("Faulty", (Gamma,), change)())


def test_other_things_are_no_kernels(times):
    with pytest.raises(sh.InputError, match=r"write Gamma\(\)"):
        sh.fit_hawkes(times, kernel=Gamma)
    with pytest.raises(sh.InputError, match="no method declare"):
        sh.fit_hawkes(times, kernel=stats.gamma(2))


@pytest.fixture(scope="module")
def unclustered():
    rng = np.random.default_rng(3)
    return np.sort(rng.uniform(0, 50, 80)), rng.uniform(0, 10, (80, 2))


@pytest.mark.filterwarnings("ignore::spatiohawkes.AdjustmentWarning")
@pytest.mark.parametrize(
    ("kernels", "fixed", "kept"),
    [
        ({"kernel": Gamma()}, {"mean": 1.0}, True),
        ({"kernel": Gamma()}, {"shape": 2.0}, False),
        ({"spatial_kernel": Dispersal()}, {"reach": 0.5}, True),
    ],
)
def test_holding_a_scale_keeps_the_kernel(kernels, fixed, kept, unclustered):
    times, places = unclustered
    fits = [sh.fit_stelfi(times, places, shapely.box(0, 0, 10, 10), fixed=fixed, **kernels)]
    if "kernel" in kernels:
        fits.append(sh.fit_hawkes(times, fixed=fixed, **kernels))
    for fit in fits:
        assert any("kernel was dropped" in note for note in fit.adjustments) != kept
        assert any("not needed" in finding for finding in fit.check())
