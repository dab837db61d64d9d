"""The `show_*` calls for fits with excitation in time."""

from typing import Any

import numpy as np

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.inputs.checks import positive_count
from spatiohawkes.messages import fitting_call, naming
from spatiohawkes.results.excited import ExcitedFit
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.residuals import autocorrelations
from spatiohawkes.results.self_exciting import SelfExcitingFit


def show_hawkes(fit: Fit, **options: Any) -> Any:
    """Plot a temporal fit's intensity over its events. The options are those of its `plot`."""
    return temporal_fit(fit).plot(**options)


def show_multivariate_hawkes(fit: Fit, **options: Any) -> Any:
    """Plot each stream's intensity in a panel, or for over twelve streams their events."""
    if temporal_fit(fit)._timeline.streams is None:
        raise InputError("This fit has one stream. Use show_hawkes.")
    return show_hawkes(fit, **options)


def show_hawkes_gof(fit: Fit, *, stream: Any = None, level: float = 0.95, ax: Any = None) -> Any:
    """Draw four panels of time-rescaling checks, against the model's waiting distribution.

    They are the count against the compensator, a Q-Q plot, a histogram and the autocorrelation.
    Streams are pooled unless `stream` names one. `ax` is four axes.
    """
    from spatiohawkes.plots.rescaling import draw_rescaling

    fit = temporal_fit(fit)
    labels = fit._timeline.streams or []
    chosen = fit._residuals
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
    differences = [residuals.differences.copy() for residuals in fit._residuals]
    labels = fit._timeline.streams
    return differences[0] if labels is None else dict(zip(labels, differences, strict=True))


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
    labels = fit._timeline.streams or []
    return draw_links(counts.to_numpy().reshape(len(labels), -1), labels, ax)


def show_families(fit: Fit, *, n_families: int = 8, ax: Any = None) -> Any:
    """Plot the largest families of `fit.decluster()` on a map and in time. `ax` is two axes."""
    from spatiohawkes.plots.families import draw_families

    if not isinstance(fit, SelfExcitingFit):
        raise InputError(
            naming(
                "Expected a fit in space from {} or {}, got {!r:.80}.",
                fitting_call("stelfi"),
                fitting_call("etas"),
                fit,
            )
        )
    process = fit._process
    lineage = fit._process.lineage()
    events = process.catalogue.events
    region = process.region
    roots = lineage.roots
    sizes = np.bincount(roots, minlength=len(roots))
    columns = process.columns(events)
    largest = np.argsort(-sizes, kind="stable")[: min(positive_count(n_families, "n_families"), 10)]
    families = [np.flatnonzero(roots == first) for first in sorted(largest) if sizes[first] > 1]
    xy = region.plane.for_maps(events.places)
    marks = columns.get("magnitude")
    return draw_families(
        columns["time"], xy, marks, lineage.parents, families, region.outline, region.plane.crs, ax
    )
