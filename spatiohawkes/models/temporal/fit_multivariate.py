"""Fitting a Hawkes process with many streams."""

from collections.abc import Mapping
from typing import Any

from spatiohawkes._types import Seed
from spatiohawkes.errors import InputError, require_choice
from spatiohawkes.inputs.sequences import EventColumns
from spatiohawkes.inputs.series import TimeCovariates, covariates_or_path
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.models.given import given_values
from spatiohawkes.models.limits import MAX_EVENTS_IN_TIME, MAX_PARAMETERS, refuse_size
from spatiohawkes.models.temporal.fitting import fit_timeline, read_timeline
from spatiohawkes.models.temporal.model import Choices
from spatiohawkes.models.temporal.multivariate_result import MultivariateFit
from spatiohawkes.models.temporal.user_baseline import UserOptions


@suggests_options
def fit_mhawkes(
    times: Any,
    stream: Any = None,
    window: Any = None,
    *,
    streams: Any = None,
    decay: str = "receiver",
    kernel: str | None = "exponential",
    inhibition: bool = False,
    penalty: str | None = None,
    marks: Any = None,
    formula: Any = None,
    covariates: Any = None,
    histogram: Any = None,
    bins: Any = "auto",
    background: Any = None,
    background_parameters: Any = None,
    background_bounds: Any = None,
    path: Any = None,
    interpolation: str = "previous",
    sequence: Any = None,
    data: Any = None,
    time_unit: str | None = None,
    resolution: Any = None,
    seed: Seed = 0,
    parameters: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    max_iterations: int = 200,
    max_events: int = MAX_EVENTS_IN_TIME,
    max_parameters: int = MAX_PARAMETERS,
) -> MultivariateFit:
    """Fit a multivariate Hawkes process, in which each stream's events excite every stream.

    Parameters
    ----------
    times, stream
        Each event's time and the label of its stream; or one table with columns `time` and
        `stream`. Lists of those are several independent sequences. With no `stream`, `times` may
        be a list or a mapping with an array for each stream.
    streams : list, optional
        All the labels, in order, including any with no events.
    decay : {"receiver", "source", "pair", "shared"}
        Which links have the same `beta`.
    kernel : {"exponential", None}
    penalty : {None, "l1"}
        "l1" removes weak links by an adaptive lasso chosen by BIC, and refits the rest.
    formula, covariates, histogram, bins
        As for `fit_hawkes`. Each stream has coefficients of its own. `formula` may map streams to
        formulas, and the streams that it leaves out have a constant baseline.
    background, background_parameters, background_bounds, path
        As for `fit_hawkes_cbf`, for each stream. Where `background` maps streams to functions,
        the other two map streams too.
    max_parameters : int
        A larger model is refused. Memory grows with the square of this.
    window, inhibition, marks and the rest
        As for `fit_hawkes`.

    Examples
    --------
    >>> import spatiohawkes as sh
    >>> alpha = [[0.8, 0.0], [0.6, 0.4]]
    >>> calls = sh.sim_mhawkes({"a": 0.5, "b": 0.2}, alpha, 2.0, window=(0, 20_000), seed=1)
    >>> sh.fit_mhawkes(calls["time"], calls["stream"]).branching_matrix.round(1).values.tolist()
    [[0.4, 0.0], [0.3, 0.2]]
    """
    require_choice("kernel", kernel, ["exponential", None])
    require_choice("penalty", penalty, [None, "l1"])
    choices = Choices(
        kernel=kernel,
        decay=decay,
        inhibition=inhibition,
        formula=formula,
        histogram=histogram,
        bins=bins,
        user=_user_options(background, background_parameters, background_bounds),
        fixed=given_values(fixed, "fixed"),
    )
    columns = EventColumns.gather(times, stream, marks, sequence, data, multivariate=True)
    refuse_size(len(columns.times), "events", max_events, "max_events")
    timeline = read_timeline(columns, window, time_unit, resolution, seed, streams)
    links = timeline.n_streams**2 * (kernel is not None) * (2 if decay == "pair" else 1)
    refuse_size(links + timeline.n_streams, "parameters", max_parameters, "max_parameters")
    given = covariates_or_path(covariates, path)
    series = TimeCovariates.read(given, timeline.clock, timeline.names, interpolation)
    return fit_timeline(choices, timeline, series, parameters, max_iterations, penalty)


def _user_options(background: Any, start: Any, bounds: Any) -> Any:
    if background is None:
        if start is not None or bounds is not None:
            option = "background_bounds" if start is None else "background_parameters"
            raise InputError(f"{option}= needs a function in background=.")
        return None
    if not isinstance(background, Mapping):
        return UserOptions(background, None, start, bounds)
    if not isinstance(start, Mapping) or set(start) != set(background):
        raise InputError("background_parameters must map the same streams as background does.")
    if bounds is not None and not (isinstance(bounds, Mapping) and set(bounds) <= set(background)):
        raise InputError("background_bounds must map streams that background maps.")
    return {
        label: UserOptions(function, None, start[label], (bounds or {}).get(label))
        for label, function in background.items()
    }
