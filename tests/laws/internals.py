"""All that the laws use of the package's private parts. Every other module makes public calls."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from spatiohawkes import InputError
from spatiohawkes.events.events import Events
from spatiohawkes.excitation.delays import DELAYS
from spatiohawkes.excitation.spreads import SPREADS
from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.inference.optimiser import Optimiser
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.observations.families import FAMILIES
from spatiohawkes.observations.response import Response

__all__ = [
    "DELAYS",
    "FAMILIES",
    "SPREADS",
    "Delay",
    "Family",
    "Spread",
    "searches",
]

# True values lie this far from the declared starts, so that a parameter that is stuck shows.
_FROM_THE_START = 0.3
_FAMILY_SHIFT = np.log(3.75)


class _Declared:
    """A kernel's law with true values for its parameters, as `theta` and by their public names."""

    def _choose_truth(self, parameters):
        self.theta = np.clip(parameters.start + _FROM_THE_START, parameters.lower, parameters.upper)
        self.truth = {name: parameters.value(name, self.theta) for name in parameters.coefficients}


class Delay(_Declared):
    """A registered delay with this typical lag. It is cut off only if it has to be."""

    def __init__(self, name, scale=1.0):
        parameters = Parameters()
        self.max_lag = None
        try:
            self._law = DELAYS[name].declare(parameters, scale, np.inf)
        except InputError:
            parameters = Parameters()
            self.max_lag = 2 * scale
            self._law = DELAYS[name].declare(parameters, scale, self.max_lag)
        self._choose_truth(parameters)

    def density(self, lags, theta=None):
        return np.exp(self._law.log_density(self.theta if theta is None else theta, lags))

    def mass(self, lags, theta=None):
        return self._law.mass(self.theta if theta is None else theta, lags)

    def total(self):
        return self._law.total(self.theta)[0]

    def density_and_gradient(self, lags):
        return self._law.density_rows(self.theta, lags)

    def mass_and_gradient(self, lags):
        return self._law.mass_rows(self.theta, lags)

    def draw(self, count, longest, rng):
        return self._law.draw(self.theta, np.zeros(count), np.full(count, longest), rng)


class Spread(_Declared):
    """A registered spread with this typical distance, round a parent with no traits."""

    def __init__(self, name, scale=1.0):
        parameters = Parameters()
        self._law = SPREADS[name].declare(parameters, scale, np.inf, _parents(1), False)
        self._choose_truth(parameters)

    def density(self, offsets, theta=None):
        theta = self.theta if theta is None else theta
        return np.exp(self._law.log_density(theta, offsets, self._given(len(offsets))))

    def mass(self, offsets, theta=None):
        """Give the mass within each offset's length, if every direction were like that offset's."""
        theta = self.theta if theta is None else theta
        return self._law.mass(theta, offsets, self._given(len(offsets)))

    def density_and_gradient(self, offsets):
        return self._law.density_rows(self.theta, offsets, self._given(len(offsets)))

    def mass_and_gradient(self, offsets):
        return self._law.mass_rows(self.theta, offsets, self._given(len(offsets)))

    def draw(self, count, rng):
        return self._law.draw(self.theta, self._given(count), rng)

    def _given(self, count):
        return self._law.given(_parents(count))


class Family:
    """A registered family, with one trial or one unit of effort for each value.

    Its parameters have true values, as `theta` and by their public names in `truth`.
    """

    def __init__(self, name):
        self._name = name
        self._law = FAMILIES[name]()
        self.has_log_link = self._law.link is LOG
        self.has_levels = self._law.has_levels
        self.counts_events = self._law.size_option == "effort"
        declared = self._law.parameters
        self.theta = np.array([part.link.forward(part.start) + _FAMILY_SHIFT for part in declared])
        self.truth = {
            part.name: float(part.link.inverse(value))
            for part, value in zip(declared, self.theta, strict=True)
        }

    def mean(self, predictor):
        return self._law.link.inverse(predictor)

    def draw(self, predictor, rng):
        return np.asarray(self._law.draw(rng, self.mean(predictor), *self.truth.values()), float)

    def possible(self, values):
        return self._law.possible(values)

    def log_density(self, values, predictor):
        return self._law.log_density(values, self.mean(predictor), *self.truth.values())

    def tails(self, values, predictor):
        return self._law.tails(values, self.mean(predictor), *self.truth.values())

    def moments(self, predictor):
        mean = self.mean(predictor)
        return self._law.expected(mean), self._law.variance(mean, *self.truth.values())

    def loss(self, values, predictor, theta):
        """Give minus the log-likelihood, and its first three derivatives in each predictor."""
        return self._loss_of(values).in_predictor(theta, predictor)

    def slopes_in_parameters(self, values, predictor, theta):
        """Give, for each parameter, the derivatives of the first three things in `loss`."""
        found = self._loss_of(values).in_parameters(theta, predictor)
        return [] if found is None else list(zip(*found[1:4], strict=True))

    def _loss_of(self, values):
        slots = tuple(range(len(self.theta)))
        return Response(self._name, values, np.ones(len(values)), slots).loss


@contextmanager
def searches():
    """Collect each search that is finished inside the block: objective, end and bounds."""
    found = []
    polish = Optimiser.polish

    def recording(optimiser, *arguments):
        end = polish(optimiser, *arguments)
        found.append((optimiser.objective, end.theta, optimiser.lower, optimiser.upper))
        return end

    with mock.patch.object(Optimiser, "polish", recording):
        yield found


def _parents(count):
    return Events.of(np.zeros(count))
