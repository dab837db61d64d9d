"""The time-rescaling Q-Q plot and its table, for any fit that can rescale its waits."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.table import normal_quantile, tails

BAND_DRAWS = 400


class RescalingFit(Fit):
    @suggests_options
    def rescaling_quantiles(self, posterior: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """The sorted rescaled waits, `observed`, beside a unit exponential's, `expected`.

        Streams are pooled. `attrs["msd"]` is the mean squared difference of the two. A true model
        puts each wait from `null_lower` to `null_upper` with probability `level`. With a
        `posterior`, the waits are posterior means, and `lower` to `upper` is the credible interval
        of the wait at each rank.
        """
        normal_quantile(level)
        if posterior is None:
            pairs = [(self._estimate.theta, self._target().latent)]
        else:
            pairs = list(self._draws(posterior, BAND_DRAWS))
        waits = np.array([self._rescaled(theta, latent) for theta, latent in pairs])
        count = waits.shape[1]
        if not count:
            raise InputError("There is no wait between events to rescale.")
        ranks = np.arange(count)
        table = pd.DataFrame(
            {"expected": -np.log1p(-(ranks + 0.5) / count), "observed": np.sort(waits.mean(axis=0))}
        )
        if posterior is not None:
            waits.sort(axis=1)
            table["lower"], table["upper"] = np.quantile(waits, tails(level), axis=0)
        # An order statistic of uniforms has a beta distribution.
        for name, tail in zip(("null_lower", "null_upper"), tails(level), strict=True):
            table[name] = -np.log1p(-betaincinv(ranks + 1, count - ranks, tail))
        table.attrs["msd"] = float(np.mean(np.square(table["observed"] - table["expected"])))
        return table

    @abstractmethod
    def _rescaled(self, theta: Floats, latent: Floats) -> Floats:
        """The waits as unit exponentials, pooled over streams, always in the same order."""


@suggests_options
def show_hawkes_qq(fit: Fit, posterior: Any = None, *, ax: Any = None, level: float = 0.95) -> Any:
    """The Q-Q plot of `fit.rescaling_quantiles(posterior)`, with its mean squared deviation."""
    from spatiohawkes.plots.quantiles import draw_quantiles

    if not isinstance(fit, RescalingFit):
        raise InputError(f"Expected a fit in time, such as fit_hawkes gives, got {fit!r:.80}.")
    return draw_quantiles(fit.rescaling_quantiles(posterior, level=level), level, ax)
