"""The sampler against posteriors that are known, and its priors against their own densities."""

import numpy as np
import pytest
from scipy import stats
from scipy.sparse.linalg import aslinearoperator

import spatiohawkes as sh
from benchmarks.calibration import calibrate
from spatiohawkes.inference.chart import Chart
from spatiohawkes.inference.freedom import Freedom
from spatiohawkes.inference.priors import choose_priors
from spatiohawkes.inference.target import MarginalTarget
from spatiohawkes.inference.whitening import Whitened

pytest.importorskip("nutpie")
pytestmark = pytest.mark.filterwarnings("ignore:R-hat|The effective sample size")

WINDOW = (0, 100)
TIMES = sh.sim_hawkes(0.5, 1.0, 2.0, window=WINDOW, seed=1)


def hawkes(**options):
    return sh.fit_hawkes(TIMES, window=WINDOW, **options)


def whitened(fit, given):
    parameters, estimate, target = fit._parameters, fit._estimate, fit._target()
    freedom = Freedom(parameters, estimate)
    priors = choose_priors(parameters, freedom, estimate.theta, given, target.default_priors)
    return Whitened(target, Chart(freedom, priors), parameters, estimate)


def differences(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([(function(point + e) - function(point - e)) / (2 * step) for e in moves])


def assert_follows(draws, distribution):
    assert stats.kstest(draws.values.ravel()[::3], distribution.cdf).pvalue > 0.001


def test_a_poisson_rate_has_its_conjugate_posterior():
    times = [1.0, 2.5, 3.0, 7.0, 9.0]
    fit = sh.fit_hawkes(times, window=(0, 10), kernel=None)
    posterior = fit.sample(3000, tune=200, chains=1, priors={"mu": stats.gamma(3, scale=0.5)})
    mu = posterior.posterior["mu"]
    assert_follows(mu, stats.gamma(3 + 5, scale=1 / (2 + 10)))
    np.testing.assert_allclose(posterior.sample_stats["loglik"], 5 * np.log(mu) - 10 * mu)
    mean, at_mean = -2 * (5 * np.log(mu) - 10 * mu).mean(), 20 * mu.mean() - 10 * np.log(mu.mean())
    np.testing.assert_allclose(fit.dic(posterior), [2 * mean - at_mean, mean, mean - at_mean])


def test_without_data_the_draws_follow_the_priors():
    fit = hawkes()
    fit._target = lambda: MarginalTarget(lambda theta: (0.0, np.zeros(3)), 3, {})
    priors = {"mu": stats.uniform(0.2, 3), "alpha": stats.gamma(2), "beta": stats.invgamma(4)}
    posterior = fit.sample(2000, tune=300, chains=1, priors=priors)
    for name, prior in priors.items():
        assert_follows(posterior.posterior[name], prior)
    assert not posterior.sample_stats["diverging"].any()


GAMMA, SHARE = stats.gamma(2, scale=1.5), stats.beta(2, 3)
FAMILIES = [
    stats.uniform(0.5, 4),
    stats.loguniform(0.5, 9),
    stats.norm(2, 3),
    stats.halfnorm(scale=2),
    stats.truncnorm(-1, 2, loc=2),
    stats.lognorm(0.7, scale=2),
    stats.expon(0.2, 3),
    stats.invgamma(3, scale=4),
    stats.beta(2, 3, scale=6),
    stats.t(4, 1, 2),
    stats.cauchy(2),
    stats.halfcauchy(scale=2),
    stats.weibull_min(1.5, scale=3),
]
CASES = [
    *(({"fixed": {"mu": 0.6, "branching_ratio": 0.4}}, {"beta": own}) for own in FAMILIES),
    ({}, {"mu": GAMMA, "alpha": GAMMA, "beta": GAMMA}),
    ({}, {"mu": GAMMA, "alpha": GAMMA, "branching_ratio": SHARE}),
    ({"fixed": {"alpha": 1.0}}, {"mu": GAMMA, "branching_ratio": SHARE}),
    ({"inhibition": True}, {"mu": GAMMA, "alpha": stats.norm(1, 2), "beta": GAMMA}),
    ({"inhibition": True}, {"mu": GAMMA, "alpha": stats.uniform(-1, 4), "beta": GAMMA}),
    ({"kernel": "power_law"}, {"mu": GAMMA, "alpha": GAMMA, "c": GAMMA, "p": GAMMA}),
    ({"kernel": None, "formula": "~ t"}, {"intercept": stats.t(3), "t": stats.norm(0, 0.01)}),
    (
        {"kernel": None, "waiting": "weibull_mixture"},
        {"mu": GAMMA, "k1": GAMMA, "k2": GAMMA, "p": SHARE, "m1": SHARE},
    ),
]


@pytest.mark.parametrize(("options", "priors"), CASES)
def test_the_density_is_the_priors_times_the_whole_jacobian(options, priors):
    fit = hawkes(**options)
    density, rng, gaps = whitened(fit, priors), np.random.default_rng(0), []

    def values(point):
        theta = density.unpack(point)[0].theta
        return np.array([fit._parameters.value(name, theta) for name in priors])

    for point in [density.start(rng) for _ in range(3)]:
        expected = sum(p.logpdf(x) for p, x in zip(priors.values(), values(point), strict=True))
        expected += np.linalg.slogdet(differences(values, point))[1]
        expected -= density.target(density.unpack(point)[0].theta, np.empty(0))[0]
        gaps.append(density(point)[0] - expected)
        slopes = differences(lambda own: density(own)[0], point)
        np.testing.assert_allclose(density(point)[1], slopes, rtol=1e-5, atol=1e-6)
    assert np.ptp(gaps) < 1e-6


class Hierarchy:
    """x ~ N(intercept, 1) and y ~ N(x, 1), preconditioned a little wrongly."""

    y = np.array([0.5, 2.0, -1.0, 1.5])
    latent, sensitivity, latent_root = (
        y / 2,
        np.full((4, 1), 0.3),
        aslinearoperator(0.6 * np.tri(4)),
    )

    @property
    def default_priors(self):
        return {"intercept": stats.norm(1, 2)}

    def __call__(self, theta, latent):
        apart, error = latent - theta[0], latent - self.y
        return (apart @ apart + error @ error) / 2, -apart.sum(keepdims=True), apart + error

    def loglik(self, theta, latent):
        return stats.norm.logpdf(self.y, latent).sum()

    def extras(self, theta, latent):
        return {"x": latent}


def test_a_latent_vector_is_sampled_with_the_parameters():
    fit = hawkes(kernel=None, formula="~ 1")
    fit._target = Hierarchy
    posterior = fit.sample(1500, tune=200, chains=1)
    variance = 1 / (4 / 2 + 1 / 4)
    mean = variance * (Hierarchy.y.sum() / 2 + 1 / 4)
    assert_follows(posterior.posterior["intercept"], stats.norm(mean, variance**0.5))
    second = stats.norm((mean + 2.0) / 2, (0.5 + variance / 4) ** 0.5)
    assert_follows(posterior.posterior["x"][..., 1], second)
    latents = [latent for _, latent in fit._draws(posterior, 2)]
    np.testing.assert_array_equal(latents, posterior.posterior["x"][0, [0, -1]])


def test_an_error_in_the_model_reaches_the_caller():
    fit, values = hawkes(kernel=None), [0.0] * 20
    fit._target = lambda: MarginalTarget(lambda theta: (values.pop(), np.zeros(1)), 1, {})
    with pytest.raises(IndexError, match="empty list"):
        fit.sample(50, chains=1)


def test_ranks_of_the_truth_are_uniform():
    table, _ = calibrate(30)
    assert table["ks_p_value"].min() > 0.01 / len(table)
    assert table["covered_90"].min() >= 0.7
