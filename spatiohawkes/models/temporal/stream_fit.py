"""What fits in time alone share, whether of one stream, several, or an array of recorders."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import positive_count
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.inputs.timeline import Timeline
from spatiohawkes.models.temporal.residuals import Residuals
from spatiohawkes.models.temporal.rolling import observed_span
from spatiohawkes.results.decomposition import ExcitedFit
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.rescaling import RescalingFit


class StreamFit(RescalingFit, ExcitedFit):
    _timeline: Timeline

    def goodness_of_fit(self, *, lags: int = 10) -> pd.DataFrame:
        """Tests of the rescaled waits, a row a stream.

        Kolmogorov-Smirnov tests their distribution, and Ljung-Box their independence up to `lags`.
        The parameters were fitted to the same events, so the p-values are on the high side.
        """
        rows = [own.tests(positive_count(lags, "lags")) for own in self._residuals]
        return pd.DataFrame(rows, index=self._timeline.streams or ["all"])

    @abstractmethod
    def _residuals_at(self, draw: tuple[Floats, Floats] | None) -> list[Residuals]:
        """Each stream's, at the estimate or at a posterior's draw."""

    @cached_property
    def _residuals(self) -> list[Residuals]:
        return self._residuals_at(None)

    def _rescaled(self, theta: Floats, latent: Floats) -> Floats:
        return np.concatenate([own.exponentials for own in self._residuals_at((theta, latent))])

    @property
    def _receivers(self) -> list[Any] | None:
        return self._timeline.streams

    def _observed_span(self) -> tuple[float, float, Clock]:
        return observed_span(self._timeline)

    def _scored_data(self) -> dict[str, Any]:
        timeline = self._timeline
        # This tells equal numbers of events apart, whatever the unit or the origin.
        times = np.concatenate([events.times for events in timeline.scored])
        centre = (times.mean() - times.min()) / (np.ptp(times) or 1)
        return {
            "events": (sorted(timeline.counts.tolist()), round(centre, 6)),
            "window or unit of time": f"{timeline.duration:.9g}",
        }


def temporal_fit(fit: Any) -> StreamFit:
    if not isinstance(fit, StreamFit):
        raise InputError(f"Expected a fit in time, such as fit_hawkes gives, got {fit!r:.80}.")
    return fit


def compensator_differences(fit: Fit) -> Floats | dict[Any, Floats]:
    """The compensator's growth from each event to the next, and to the first from the start.

    Under the model they are independent, with mean one and the model's waiting distribution. A
    multivariate fit gives a mapping from each stream to its own.
    """
    fit = temporal_fit(fit)
    differences, labels = [own.differences.copy() for own in fit._residuals], fit._timeline.streams
    return differences[0] if labels is None else dict(zip(labels, differences, strict=True))
