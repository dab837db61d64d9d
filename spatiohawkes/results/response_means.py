"""From a response's linear predictor to its mean, with the uncertainty of that mean."""

import numpy as np
from scipy.special import ndtr

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inference.averaging import gauss_hermite
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.messages import Option, naming
from spatiohawkes.observations.response import Response

_NODES, _WEIGHTS = gauss_hermite(15)


def averaged_mean(response: Response, eta: Floats, variance: Floats) -> Floats:
    """Return the response's mean, averaged over a Gaussian predictor of this variance."""
    return _WEIGHTS @ response.mean_at(eta + np.outer(_NODES, np.sqrt(variance)))


def mean_columns(
    response: Response,
    eta: Linearised,
    uncertainty: Uncertainty,
    half_width: float,
    threshold: float | None,
    *,
    local: bool = True,
) -> dict[str, Floats]:
    """Return the `mean`, `std_error`, `lower` and `upper`, and with a threshold `exceedance`."""
    latent_variance = uncertainty.latent_variance(eta, local=local)
    error = np.sqrt(latent_variance + uncertainty.parameter_variance(eta))
    means = response.mean_at(eta.value + np.outer(_NODES, error))
    columns = {
        "mean": averaged_mean(response, eta.value, latent_variance),
        "std_error": np.sqrt(_WEIGHTS @ (means - _WEIGHTS @ means) ** 2),
        "lower": response.mean_at(eta.value - half_width * error),
        "upper": response.mean_at(eta.value + half_width * error),
    }
    if threshold is not None:
        with np.errstate(all="ignore"):
            limit = response.predictor_at(float(threshold))
        if not np.isfinite(limit):
            option = Option("threshold", threshold, written=f"threshold={threshold}")
            raise InputError(naming("A {} mean cannot pass {}.", response.family, option))
        columns["exceedance"] = ndtr((eta.value - limit) / error)
    return columns
