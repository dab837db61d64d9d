"""The families of marks, counts, presences and measurements. Each is one class."""

# Each family names the parameters that `Family` takes as *parameters.
# mypy: disable-error-code="override"

from typing import ClassVar

import numpy as np
import scipy
from scipy import special
from scipy.special import betainc, betaln, digamma, expit, gammaln

from spatiohawkes._types import Bools, Floats
from spatiohawkes.inference.coefficients import IDENTITY, LOGIT
from spatiohawkes.inference.terms import RowDerivatives
from spatiohawkes.observations.events import PoissonLoss
from spatiohawkes.observations.family import Family, Parameter, Slopes
from spatiohawkes.observations.tweedie import Tweedie


class Gaussian(Family):
    """Any number, with the standard deviation sigma."""

    link = IDENTITY
    parameters = (Parameter("sigma", has_unit=True),)

    def possible(self, values: Floats) -> Bools:
        return np.isfinite(values)

    def log_density(self, values: Floats, mean: Floats, sigma: float) -> Floats:
        return -0.5 * ((values - mean) / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi))

    def draw(self, rng: np.random.Generator, mean: Floats, sigma: float) -> Floats:
        return rng.normal(mean, sigma)

    def tails(self, values: Floats, mean: Floats, sigma: float) -> tuple[Floats, Floats]:
        return special.ndtr((values - mean) / sigma), special.ndtr((mean - values) / sigma)

    def in_predictor(self, values: Floats, eta: Floats, sigma: float) -> RowDerivatives:
        errors = eta - values
        first = errors / sigma**2
        loss = 0.5 * first @ errors + len(eta) * np.log(sigma * np.sqrt(2 * np.pi))
        return RowDerivatives(float(loss), first, np.full(len(eta), sigma**-2), 0 * eta)

    def in_parameters(self, values: Floats, eta: Floats, sigma: float) -> Slopes:
        rows = self.in_predictor(values, eta, sigma)
        squares = float(rows.first @ (eta - values))
        curvature = 2 * max(squares, len(eta) / 2)
        return _in_one_parameter(len(eta) - squares, -2 * rows.first, -2 * rows.second, curvature)


class Gamma(Family):
    """A positive amount, with the variance mean^2 / shape."""

    parameters = (Parameter("shape"),)
    requirement = "positive"

    def possible(self, values: Floats) -> Bools:
        return values > 0

    def log_density(self, values: Floats, mean: Floats, shape: float) -> Floats:
        return scipy.stats.gamma.logpdf(values, shape, scale=mean / shape)

    def draw(self, rng: np.random.Generator, mean: Floats, shape: float) -> Floats:
        return rng.gamma(shape, mean / shape)

    def starts(self, values: Floats) -> list[float]:
        return [float(values.mean() ** 2 / values.var())]

    def tails(self, values: Floats, mean: Floats, shape: float) -> tuple[Floats, Floats]:
        scaled = shape * values / mean
        return special.gammainc(shape, scaled), special.gammaincc(shape, scaled)

    def in_predictor(self, values: Floats, eta: Floats, shape: float) -> RowDerivatives:
        scaled = shape * values * np.exp(-eta)
        losses = scaled - shape * np.log(scaled) + gammaln(shape) + np.log(values)
        return RowDerivatives(float(losses.sum()), shape - scaled, scaled, -scaled)

    def in_parameters(self, values: Floats, eta: Floats, shape: float) -> Slopes:
        rows = self.in_predictor(values, eta, shape)
        slope = np.sum(rows.second + shape * (digamma(shape) - np.log(rows.second) - 1))
        information = len(eta) * shape * (shape * special.polygamma(1, shape) - 1)
        return _in_one_parameter(slope, rows.first, rows.second, information + max(slope, 0))


class Lognormal(Family):
    """A positive amount whose logarithm is normal, round log(mean) - sigma^2 / 2."""

    parameters = (Parameter("sigma", start=0.15, highest=30.0),)
    requirement = "positive"

    def possible(self, values: Floats) -> Bools:
        return values > 0

    def log_density(self, values: Floats, mean: Floats, sigma: float) -> Floats:
        scores = np.log(values / mean) / sigma + sigma / 2
        return -0.5 * scores**2 - np.log(values * sigma * np.sqrt(2 * np.pi))

    def draw(self, rng: np.random.Generator, mean: Floats, sigma: float) -> Floats:
        return mean * rng.lognormal(-(sigma**2) / 2, sigma, len(mean))

    def starts(self, values: Floats) -> list[float]:
        return [float(np.log(values).std())]

    def variance(self, mean: Floats, sigma: float) -> Floats:
        return mean**2 * np.expm1(sigma**2)

    def tails(self, values: Floats, mean: Floats, sigma: float) -> tuple[Floats, Floats]:
        scores = np.log(values / mean) / sigma + sigma / 2
        return special.ndtr(scores), special.ndtr(-scores)

    def in_predictor(self, values: Floats, eta: Floats, sigma: float) -> RowDerivatives:
        logs = np.log(values)
        rows = Gaussian().in_predictor(logs + sigma**2 / 2, eta, sigma)
        return rows._replace(value=rows.value + float(logs.sum()))

    def in_parameters(self, values: Floats, eta: Floats, sigma: float) -> Slopes:
        errors = np.log(values) + sigma**2 / 2 - eta
        squares = float(errors @ errors) / sigma**2
        slope = len(eta) + errors.sum() - squares
        curvature = 2 * max(squares, len(eta) / 2) + len(eta) * sigma**2
        of_second = np.full(len(eta), -2 / sigma**2)
        return _in_one_parameter(slope, 2 * errors / sigma**2 - 1, of_second, curvature)


class _Count(Family):
    """A whole number from zero, whose mean is in proportion to the effort."""

    requirement = "a count"
    is_discrete = True
    size_option: ClassVar[str | None] = "effort"

    def possible(self, values: Floats) -> Bools:
        return (values >= 0) & (values % 1 == 0)

    def typical_mean(self, values: Floats, sizes: Floats) -> float:
        return float((values.sum() + 0.5) / sizes.sum())


class Poisson(_Count):
    """A count whose variance is its mean."""

    if_overdispersed = "Give it the family 'negative_binomial'."

    def log_density(self, values: Floats, mean: Floats) -> Floats:
        return special.xlogy(values, mean) - mean - gammaln(values + 1)

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        return np.asarray(rng.poisson(mean))

    def variance(self, mean: Floats) -> Floats:
        return mean

    def tails(self, values: Floats, mean: Floats) -> tuple[Floats, Floats]:
        half = np.exp(self.log_density(values, mean)) / 2
        return special.pdtr(values, mean) - half, special.pdtrc(values, mean) + half

    def exact_loss(self, values: Floats, effort: Floats, slots: tuple[int, ...]) -> PoissonLoss:
        constant = gammaln(values + 1).sum() - values @ np.log(effort)
        return PoissonLoss(values, effort, float(constant))


class NegativeBinomial(_Count):
    """A Poisson count whose mean has gamma noise, so the variance is mean + mean^2 / shape."""

    parameters = (Parameter("shape", start=2.0, highest=1e5),)

    def log_density(self, values: Floats, mean: Floats, shape: float | Floats) -> Floats:
        return scipy.stats.nbinom.logpmf(values, shape, shape / (shape + mean))

    def draw(self, rng: np.random.Generator, mean: Floats, shape: float) -> Floats:
        return np.asarray(rng.poisson(rng.gamma(shape, mean / shape)))

    def variance(self, mean: Floats, shape: float) -> Floats:
        return mean + mean**2 / shape

    def tails(self, values: Floats, mean: Floats, shape: float) -> tuple[Floats, Floats]:
        chance = mean / (mean + shape)
        half = np.exp(self.log_density(values, mean, shape)) / 2
        at_most = betainc(shape, values + 1, 1 - chance)
        return at_most - half, betainc(values + 1, shape, chance) + half

    def in_predictor(self, values: Floats, eta: Floats, shape: float) -> RowDerivatives:
        log_odds = eta - np.log(shape)
        chance = expit(log_odds)
        total = values + shape
        log_ways = -betaln(values + 1, shape) - np.log(total)
        loss = total @ np.logaddexp(0, log_odds) - values @ log_odds - log_ways.sum()
        second = total * chance * (1 - chance)
        return RowDerivatives(
            float(loss), total * chance - values, second, second * (1 - 2 * chance)
        )

    def in_parameters(self, values: Floats, eta: Floats, shape: float) -> Slopes:
        rows = self.in_predictor(values, eta, shape)
        log_odds = eta - np.log(shape)
        chance = expit(log_odds)
        by_shape = np.logaddexp(0, log_odds) + digamma(shape) - digamma(values + shape)
        scores = shape * by_shape - rows.first
        of_first = shape * chance - rows.second
        of_second = shape * chance * (1 - chance) - rows.second * (1 - 2 * chance)
        slope = scores.sum()
        return _in_one_parameter(slope, of_first, of_second, scores @ scores + abs(slope))


class Presence(_Count):
    """Whether a Poisson count is above zero. The mean is that of the count."""

    requirement = "0 or 1"
    saturates = True

    def possible(self, values: Floats) -> Bools:
        return np.isin(values, [0, 1])

    def log_density(self, values: Floats, mean: Floats) -> Floats:
        return special.xlogy(values, self.expected(mean)) - (1 - values) * mean

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        return 1.0 * (rng.random(len(mean)) < self.expected(mean))

    def typical_mean(self, values: Floats, sizes: Floats) -> float:
        share = (values.sum() + 0.5) / (len(values) + 1)
        return float(-np.log1p(-share) * len(values) / sizes.sum())

    def expected(self, mean: Floats) -> Floats:
        return -np.expm1(-mean)

    def variance(self, mean: Floats) -> Floats:
        return self.expected(mean) * np.exp(-mean)

    def tails(self, values: Floats, mean: Floats) -> tuple[Floats, Floats]:
        return (values + np.exp(-mean)) / 2, (1 - values + self.expected(mean)) / 2

    def in_predictor(self, values: Floats, eta: Floats) -> RowDerivatives:
        rows = np.array([np.exp(eta)] * 4)  # An absence's loss is its mean.
        present = values > 0
        mean = rows[0, present].clip(1e-300, 600)
        ratio = mean / np.expm1(mean)
        rest = mean + ratio - 1
        second = ratio * rest
        third = ratio * (mean - second - rest**2)
        rows[:, present] = -np.log(self.expected(mean)), -ratio, second, third
        return RowDerivatives(float(rows[0].sum()), *rows[1:])


class Binomial(Family):
    """The successes in a number of trials. The mean is the chance in one trial."""

    link = LOGIT
    requirement = "a count within its trials (1 by default)"
    size_option: ClassVar[str | None] = "trials"
    mean_name = "Probability"
    is_discrete = True
    if_overdispersed: ClassVar[str | None] = (
        "Add the covariates that explain it, or model its proportion as 'gaussian'."
    )

    def possible(self, values: Floats) -> Bools:
        return (values >= 0) & (values % 1 == 0) & (values <= self.trials)

    def log_density(self, values: Floats, mean: Floats) -> Floats:
        return scipy.stats.binom.logpmf(values, self.trials, mean)

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        return np.asarray(rng.binomial(np.asarray(self.trials, int), mean))

    def typical_mean(self, values: Floats, sizes: Floats) -> float:
        return float((values.sum() + 0.5) / (sizes.sum() + 1))

    def expected(self, mean: Floats) -> Floats:
        return self.trials * mean

    def tails(self, values: Floats, mean: Floats) -> tuple[Floats, Floats]:
        counts = scipy.stats.binom(self.trials, mean)
        half = counts.pmf(values) / 2
        return counts.cdf(values) - half, counts.sf(values) + half

    def in_predictor(self, values: Floats, eta: Floats) -> RowDerivatives:
        trials = self.trials
        chance = expit(eta)
        log_ways = gammaln(trials + 1) - gammaln(values + 1) - gammaln(trials - values + 1)
        loss = np.sum(trials * np.logaddexp(0, eta) - log_ways) - values @ eta
        second = trials * chance * (1 - chance)
        return RowDerivatives(
            float(loss), trials * chance - values, second, second * (1 - 2 * chance)
        )


class Categorical(Binomial):
    """One of several labels. Each level is a binomial against the levels before it."""

    has_levels = True
    size_option = None
    if_overdispersed = None


class Beta(Family):
    """A share between 0 and 1, with the variance mean (1 - mean) / (1 + precision)."""

    link = LOGIT
    parameters = (Parameter("precision", start=3.0),)
    requirement = "strictly between 0 and 1"

    def possible(self, values: Floats) -> Bools:
        return (values > 0) & (values < 1)

    def log_density(self, values: Floats, mean: Floats, precision: float) -> Floats:
        a, b = mean * precision, (1 - mean) * precision
        return (a - 1) * np.log(values) + (b - 1) * np.log1p(-values) - betaln(a, b)

    def draw(self, rng: np.random.Generator, mean: Floats, precision: float) -> Floats:
        # Rounding could give exactly 0 or 1.
        return rng.beta(mean * precision, (1 - mean) * precision).clip(1e-300, 1 - 1e-16)

    def tails(self, values: Floats, mean: Floats, precision: float) -> tuple[Floats, Floats]:
        a, b = mean * precision, (1 - mean) * precision
        return betainc(a, b, values), betainc(b, a, 1 - values)


def _in_one_parameter(slope: float, first: Floats, second: Floats, curvature: float) -> Slopes:
    return Slopes(np.array([slope]), first[None], second[None], np.array([[curvature]]))


FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "presence": Presence,
    "binomial": Binomial,
    "gamma": Gamma,
    "lognormal": Lognormal,
    "tweedie": Tweedie,
    "beta": Beta,
    "categorical": Categorical,
}
