"""This module draws a fit's parameters, so that its forecasts carry their uncertainty."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.uncertainty import Uncertainty

_ATTEMPTS = 20
_WIDEST = 1.0  # On the optimiser's scales. The normal approximation fails beyond this.


def parameter_draws(
    parameters: Parameters,
    uncertainty: Uncertainty,
    count: int,
    most: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Floats, Floats | None, int]]:
    """Yield up to `most` draws of theta and the latent vector, sharing out `count` simulations.

    They are normal about the estimate, within the bounds. A draw that would explode, where the
    estimate does not, is drawn again.
    """
    estimate = uncertainty.estimate
    mean = uncertainty.latent_mean
    held = estimate.at_lower | estimate.at_upper
    root = np.where(held[:, None], 0.0, estimate.root)
    root /= np.maximum(np.abs(root).max(axis=0, initial=0) / _WIDEST, 1)
    tamed = Uncertainty(replace(estimate, root=root), uncertainty.posterior)
    names = [
        name for name in ("spectral_radius", "branching_ratio") if name in parameters.coefficients
    ]
    limit = max(1.0, 1.02 * parameters.value(names[0], estimate.theta)) if names else np.inf
    for size in np.bincount(np.arange(count) % most):
        for _ in range(_ATTEMPTS):
            of_theta, of_latent = tamed.deviations(1, rng)
            moved = np.clip(estimate.theta + of_theta[:, 0], parameters.lower, parameters.upper)
            theta = np.where(of_theta[:, 0] == 0, estimate.theta, moved)
            if not names or parameters.value(names[0], theta) <= limit:
                break
        else:
            theta = estimate.theta
        yield (
            theta,
            None if mean is None or of_latent is None else mean + of_latent[:, 0],
            int(size),
        )
