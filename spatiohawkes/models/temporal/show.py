"""The `show_*` calls for temporal fits."""

from typing import Any

import numpy as np

from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.models.temporal.residuals import autocorrelations
from spatiohawkes.models.temporal.stream_fit import temporal_fit
from spatiohawkes.results.fit import Fit


def show_hawkes(fit: Fit, **options: Any) -> Any:
    """Plot a temporal fit's intensity over its events. The options are those of its `plot`."""
    return temporal_fit(fit).plot(**options)


def show_multivariate_hawkes(fit: Fit, **options: Any) -> Any:
    """Plot each stream's intensity in a panel, or for over twelve streams their events."""
    if temporal_fit(fit)._timeline.streams is None:
        raise InputError("This fit has one stream. Use show_hawkes.")
    return show_hawkes(fit, **options)


def show_hawkes_gof(fit: Fit, *, stream: Any = None, level: float = 0.95, ax: Any = None) -> Any:
    """Four panels of time-rescaling checks, against the model's own waiting distribution.

    They are the count against the compensator, a Q-Q plot, a histogram and the autocorrelation.
    Streams are pooled unless `stream` names one. `ax` is four axes.
    """
    from spatiohawkes.plots.rescaling import draw_rescaling

    fit = temporal_fit(fit)
    labels, chosen = fit._timeline.streams or [], fit._residuals
    if stream is not None:
        if stream not in labels:
            raise unknown_name("stream", stream, labels)
        chosen = [chosen[labels.index(stream)]]
    waits = np.concatenate([own.differences for own in chosen])
    exponentials = np.concatenate([own.exponentials for own in chosen])
    if len(waits) < 4:
        raise InputError(f"There are only {len(waits)} waits between events, too few to plot.")
    correlations = autocorrelations(-np.expm1(-exponentials), min(20, len(waits) // 4))
    law = chosen[0].distribution
    return draw_rescaling(waits, exponentials, correlations, law.quantile, law.density, level, ax)
