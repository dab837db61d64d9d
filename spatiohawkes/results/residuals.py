"""Time rescaling: under the model, the compensator's growth between events is independent."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from spatiohawkes._types import Bools, Floats
from spatiohawkes.models.temporal import TemporalModel
from spatiohawkes.observations.streams import gaps_between
from spatiohawkes.observations.waiting import Weibulls

_UNIT_EXPONENTIAL = Weibulls(*np.ones((3, 1, 1)))


@dataclass(frozen=True)
class Residuals:
    """One stream's, with an entry for each event that ends a wait."""

    times: Floats
    differences: Floats  # They follow `distribution`.
    exponentials: Floats  # Their hazard sums, which are unit exponentials.
    distribution: Weibulls
    unfinished: float  # The compensator's growth after the last event.

    @classmethod
    def of(cls, model: TemporalModel, stream: int, theta: Floats) -> "Residuals":
        """Rescale one stream's waits by the model's compensator at theta."""
        gaps, ended = gaps_between(model.timeline.window, model.timeline.scored[stream])
        growth = model.rate(stream, theta).growth(theta, gaps)
        return cls.from_growth(gaps.ends, growth, ended, model.waiting.distribution(theta))

    @classmethod
    def from_growth(
        cls, ends: Floats, growth: Floats, ended: Bools, distribution: Weibulls = _UNIT_EXPONENTIAL
    ) -> "Residuals":
        """Build the residuals from the compensator's growth over each wait.

        A wait cut off by a window's end runs on into the next window.

        Leaving it out would drop the long waits more often than the short ones.
        """
        memoryless = np.array_equal(distribution.shapes, [[1]])
        hazard = growth if memoryless else distribution.hazard_sum(growth)
        exponentials = np.bincount(np.cumsum(ended) - ended, hazard)[: ended.sum()]
        differences = exponentials if memoryless else growth[ended]
        unfinished = float(growth[-1]) if len(ended) and not ended[-1] else 0.0
        return cls(ends[ended], differences, exponentials, distribution, unfinished)

    @property
    def uniforms(self) -> Floats:
        """The rescaled waits, on the scale on which a true model makes them uniform on (0, 1)."""
        return -np.expm1(-self.exponentials)

    def tests(self, lags: int) -> dict[str, float]:
        """Test the residuals' distribution by Kolmogorov-Smirnov, and independence by Ljung-Box."""
        from scipy.stats import kstest

        count = len(self.exponentials)
        box, box_p_value = ljung_box(self.uniforms, lags)
        distance = p_value = np.nan
        if count:
            distance, p_value = kstest(self.uniforms, "uniform")
        return {
            "n": count,
            "ks_statistic": distance,
            "ks_p_value": p_value,
            "ljung_box_statistic": box,
            "ljung_box_p_value": box_p_value,
        }


def ljung_box(values: Floats, lags: int) -> tuple[float, float]:
    """Return the Ljung-Box statistic for autocorrelation, and its p-value."""
    count = len(values)
    lags = min(lags, len(values) // 4)
    if not lags:
        return np.nan, np.nan
    weights = count * (count + 2) / (count - np.arange(1, lags + 1))
    statistic = float(weights @ autocorrelations(values, lags) ** 2)
    return statistic, float(chdtrc(lags, statistic))


def autocorrelations(values: Floats, lags: int) -> Floats:
    """Return the sample autocorrelations at the lags from 1 to `lags`."""
    centred = values - values.mean()
    products = [centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]
    return np.array(products) / max(centred @ centred, 1e-300)
