"""The `show_*` calls for fits with excitation in time."""

from typing import Any

import numpy as np

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.messages import fitting_call, naming
from spatiohawkes.results.catalogue_views import plot_families
from spatiohawkes.results.excited import ExcitedFit, residuals_by_stream
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.residuals import autocorrelations
from spatiohawkes.results.self_exciting import SelfExcitingFit


def show_hawkes(fit: Fit, **options: Any) -> Any:
    """Plot a temporal fit's intensity over its events. The options are those of its `plot`."""
    return temporal_fit(fit).plot(**options)


def show_multivariate_hawkes(fit: Fit, **options: Any) -> Any:
    """Plot each stream's intensity in a panel, or for over twelve streams their events."""
    if not temporal_fit(fit).streams:
        raise InputError("This fit has one stream. Use show_hawkes.")
    return show_hawkes(fit, **options)


def show_hawkes_gof(fit: Fit, *, stream: Any = None, level: float = 0.95, ax: Any = None) -> Any:
    """Draw four panels of time-rescaling checks, against the model's waiting distribution.

    They are the count against the compensator, a Q-Q plot, a histogram and the autocorrelation.
    Streams are pooled unless `stream` names one. `ax` is four axes.
    """
    from spatiohawkes.plots.rescaling import draw_rescaling

    fit = temporal_fit(fit)
    labels = fit.streams
    chosen = residuals_by_stream(fit)
    if stream is not None:
        if stream not in labels:
            raise unknown_name("stream", stream, labels)
        chosen = [chosen[labels.index(stream)]]
    waits = np.concatenate([residuals.differences for residuals in chosen])
    exponentials = np.concatenate([residuals.exponentials for residuals in chosen])
    if len(waits) < 4:
        raise InputError(f"There are only {len(waits)} waits between events, too few to plot.")
    correlations = autocorrelations(-np.expm1(-exponentials), min(20, len(waits) // 4))
    law = chosen[0].distribution
    return draw_rescaling(waits, exponentials, correlations, law.quantile, law.density, level, ax)


def temporal_fit(fit: object) -> ExcitedFit:
    if not isinstance(fit, ExcitedFit):
        raise InputError(
            naming(
                "Expected a fit in time, such as {} gives, got {!r:.80}.",
                fitting_call("hawkes"),
                fit,
            )
        )
    return fit


def compensator_differences(fit: Fit) -> Floats | dict[Any, Floats]:
    """Return the compensator's growth up to each event, from the one before or the start.

    Under the model they are independent, with mean one and the model's waiting distribution. A
    multivariate fit gives a mapping from each stream to its own.
    """
    fit = temporal_fit(fit)
    differences = [residuals.differences.copy() for residuals in residuals_by_stream(fit)]
    labels = fit.streams
    return dict(zip(labels, differences, strict=True)) if labels else differences[0]


@suggests_options
def show_hawkes_qq(fit: Fit, posterior: Any = None, *, ax: Any = None, level: float = 0.95) -> Any:
    """Draw the Q-Q plot of `fit.rescaling_quantiles(posterior)`, with its mean squared
    deviation.
    """
    from spatiohawkes.plots.quantiles import draw_quantiles

    if not isinstance(fit, ExcitedFit):
        raise InputError(
            naming(
                "Expected a fit in time, such as {} gives, got {!r:.80}.",
                fitting_call("hawkes"),
                fit,
            )
        )
    return draw_quantiles(fit.rescaling_quantiles(posterior, level=level), level, ax)


def show_excitation(fit: Fit, posterior: Any = None, *, ax: Any = None) -> Any:
    """Plot who excites whom: the events that each source is expected to have triggered."""
    from spatiohawkes.plots.streams import draw_links

    if not isinstance(fit, ExcitedFit):
        raise InputError(f"Expected a fit with streams or recorders, got {fit!r:.80}.")
    counts = fit.who_excites_whom(posterior)["estimate"]
    labels = fit.streams
    return draw_links(counts.to_numpy().reshape(len(labels), -1), labels, ax)


def show_families(fit: Fit, *, n_families: int = 8, ax: Any = None) -> Any:
    """Plot the largest families of `fit.decluster()` on a map and in time. `ax` is two axes."""
    if not isinstance(fit, SelfExcitingFit):
        raise InputError(
            naming(
                "Expected a fit in space from {} or {}, got {!r:.80}.",
                fitting_call("stelfi"),
                fitting_call("etas"),
                fit,
            )
        )
    return plot_families(fit, n_families, ax)
