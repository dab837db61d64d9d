"""Excitation that decays exponentially in time and is Gaussian in space."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.data.events import Events
from spatiohawkes.excitation.delays import Delay, exponential_share
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.gaussian_mass import gaussian_mass, spreading_mass
from spatiohawkes.excitation.sums.grid import Kernel, pair_sums

# Excitation may leave out this share of the intensity at any event.
PRUNING_TOLERANCE = 1e-7


@dataclass(frozen=True)
class GaussianKernel:
    """ratio * decay * exp(-decay * lag) * N(offset; covariance).

    `spread` holds the standard deviations. Where the kernel is `spreading`, its covariance is
    proportional to the lag, and `spread` is that at the mean delay. Derivatives are in log ratio,
    log decay, the two log spreads and atanh rho.
    """

    ratio: float
    decay: float
    spread: tuple[float, float]
    rho: float
    spreading: bool = False
    skip_coincident: bool = False

    @classmethod
    def from_theta(cls, theta: Floats, **options: bool) -> "GaussianKernel":
        ratio, decay, x_spread, y_spread = np.exp(theta[:4])
        return cls(ratio, decay, (x_spread, y_spread), np.tanh(theta[4]), **options)

    @property
    def whitening(self) -> Floats:
        """W such that W'W is the inverse covariance, at unit lag where the kernel spreads."""
        secant = 1 / np.sqrt(1 - self.rho**2)
        unit = np.array([[1.0, 0.0], [-self.rho * secant, secant]]) / self.spread
        return unit / np.sqrt(self.decay) if self.spreading else unit

    def at_events(
        self, sources: Events, targets: Events, tolerance: float
    ) -> tuple[Floats, Floats]:
        """The excitation at the targets, less at most `tolerance`, and its five derivatives."""
        whitening = self.whitening
        peak = self.ratio * self.decay * whitening[0, 0] * whitening[1, 1] / (2 * np.pi)
        whitened = _whiten(sources, whitening)
        moments = pair_sums(
            whitened,
            np.ones(len(whitened)),
            whitened if targets is sources else _whiten(targets, whitening),
            Kernel(self.decay, self.spreading, self.skip_coincident),
            tolerance / peak,
        )
        strains = self.strains()
        mixing = np.zeros((5, 5))
        mixing[:, 0] = np.array([1, 1, 0, 0, 0]) + strains[:, 0] + strains[:, 2]
        mixing[1, 1] = -self.decay
        mixing[:, 2:] = -strains
        jacobian = (peak * mixing) @ moments
        return jacobian[0], jacobian

    def expected_offspring(
        self, sources: Events, window: Floats, boundary: Boundary
    ) -> tuple[float, Floats]:
        """The integral over the domain and the window, and its five derivatives."""
        if self.spreading:
            masses = spreading_mass(*sources[:2], window, self.decay, self.whitening, boundary)
            totals = masses.sum(axis=1)
        else:
            share, slope = exponential_share(sources.times, window, self.decay)
            masses = gaussian_mass(sources.places, np.ones(len(share)), self.whitening, boundary)
            totals = np.append(masses @ share, masses[0] @ slope)
        gradient = self.strains() @ totals[1:4]
        gradient[:2] += totals[0], totals[4]
        return self.ratio * totals[0], self.ratio * gradient

    def within_at(self, sources: Events, time: float, boundary: Boundary) -> float:
        """The integral over the domain at one instant."""
        earlier = sources.times < time
        lags = time - sources.times[earlier]
        scales = np.sqrt(lags) if self.spreading else np.ones(len(lags))
        masses = gaussian_mass(sources.places[earlier], scales, self.whitening, boundary)[0]
        return self.ratio * self.decay * float(masses @ np.exp(-self.decay * lags))

    def over_window(
        self, sources: Events, window: Floats, places: Floats, tolerance: float
    ) -> Floats:
        """The integral over the window at each place."""
        total = np.zeros(len(places))
        for scale, shares in self._delay_classes(sources.times, window):
            whitening = self.whitening / scale
            peak = self.ratio * whitening[0, 0] * whitening[1, 1] / (2 * np.pi)
            before = _whiten(Events.at(np.zeros(len(shares)), sources.places), whitening)
            after = _whiten(Events.at(np.ones(len(places)), places), whitening)
            timeless = Kernel(0.0, False, False)
            total += peak * pair_sums(before, shares, after, timeless, tolerance / peak)[0]
        return total

    @property
    def delay(self) -> Delay:
        return Delay(self.decay)

    def productivity(self, events: Events) -> Floats:
        return np.full(len(events.times), self.ratio)

    def masses(self, events: Events, boundary: Boundary) -> Floats:
        """Inside the boundary. Where the kernel spreads, that is its mean over all delays."""
        if not self.spreading:
            return gaussian_mass(
                events.places, np.ones(len(events.times)), self.whitening, boundary
            )[0]
        always = np.array([[events.times[0], np.inf]])
        return spreading_mass(*events[:2], always, self.decay, self.whitening, boundary)[0]

    def offsets(self, magnitudes: Floats, lags: Floats, rng: np.random.Generator) -> Floats:
        offsets = rng.standard_normal((len(lags), 2)) @ np.linalg.inv(self.whitening).T
        return offsets * np.sqrt(lags)[:, None] if self.spreading else offsets

    def strains(self) -> Floats:
        """How each parameter deforms the whitened plane: dW W^-1 as (uu, uv + vu, vv)."""
        slant = self.rho / np.sqrt(1 - self.rho**2)
        by_decay = -0.5 if self.spreading else 0.0
        return np.array(
            [
                [0.0, 0.0, 0.0],
                [by_decay, 0.0, by_decay],
                [-1.0, slant, 0.0],
                [0.0, -slant, -1.0],
                [0.0, -np.sqrt(1 - self.rho**2), self.rho],
            ]
        )

    def _delay_classes(self, times: Floats, window: Floats) -> Iterator[tuple[float, Floats]]:
        """Kernel widths, each with every source's share of offspring at that width."""
        if not self.spreading:
            yield 1.0, exponential_share(times, window, self.decay)[0]
            return
        # The trapezoid rule in log delay, with each node scaled by the share that was observed.
        step = 0.5
        for delay in np.exp(np.arange(-12, 3, step)):
            low, high = delay * np.exp(-step / 2), delay * np.exp(step / 2)
            observed = exponential_share(times, window, self.decay, low, high)[0]
            weight = step * delay * np.exp(-delay) / (np.exp(-low) - np.exp(-high))
            yield np.sqrt(delay / self.decay), weight * observed


def _whiten(events: Events, whitening: Floats) -> Floats:
    # Written out, so that equal places stay exactly equal wherever they stand in the array.
    x, y = events.places.T
    return np.column_stack(
        [events.times, whitening[0, 0] * x, whitening[1, 0] * x + whitening[1, 1] * y]
    )
