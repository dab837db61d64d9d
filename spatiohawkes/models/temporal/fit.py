"""Fitting a Hawkes process with one stream."""

from collections.abc import Callable, Mapping
from typing import Any

from spatiohawkes._types import Seed
from spatiohawkes.inputs.sequences import EventColumns
from spatiohawkes.inputs.series import TimeCovariates
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.models.given import given_values
from spatiohawkes.models.limits import MAX_EVENTS_IN_TIME, refuse_size
from spatiohawkes.models.temporal.fitting import fit_timeline, read_timeline
from spatiohawkes.models.temporal.model import Choices
from spatiohawkes.models.temporal.result import TemporalFit
from spatiohawkes.models.temporal.user_baseline import UserOptions


@suggests_options
def fit_hawkes(
    times: Any,
    window: Any = None,
    *,
    marks: Any = None,
    kernel: str | None = "exponential",
    n_components: int = 2,
    waiting: str = "exponential",
    inhibition: bool = False,
    keep_kernel: bool = False,
    formula: str | None = None,
    covariates: Any = None,
    interpolation: str = "previous",
    histogram: Any = None,
    bins: Any = "auto",
    sequence: Any = None,
    data: Any = None,
    time_unit: str | None = None,
    resolution: Any = None,
    seed: Seed = 0,
    parameters: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    max_iterations: int = 200,
    max_events: int = MAX_EVENTS_IN_TIME,
) -> TemporalFit:
    """Fit a Hawkes process in time: a baseline plus a kernel for each strictly earlier event.

    Parameters
    ----------
    times : numbers or datetimes
        In any order, and ties are allowed. A list of arrays is several independent sequences.
    window : (start, end) or a list of them, optional
        When events could have been observed; for several sequences, one for all or one for each.
        Events before it or in its gaps excite but are not scored. The default ends at the last
        event, and starts at 0 for numbers that start near it, else at the first event.
    marks : array, optional
        Each event's kernel is multiplied by its mark.
    kernel : {"exponential", "sum_of_exponentials", "power_law", None}
        ``alpha * exp(-beta * lag)``, a sum of `n_components` of those,
        ``alpha * (1 + lag / c) ** -p`` (also called "omori"), or no excitation.
    waiting : {"exponential", "weibull", "weibull_mixture"}
        The distribution of the compensator's growth between events.
    inhibition : bool
        Let `alpha` be negative. The intensity is then the positive part.
    keep_kernel : bool
        Return the maximum with the kernel, even where a 5 % test finds no excitation. By default
        such a fit has an `alpha` of 0, warns, and says so in `adjustments`.
    formula : str, optional
        For the log of the baseline, such as ``"~ depth + harmonic(t, 24)"``. Time is there as `t`.
    covariates : table or mapping, optional
        A table indexed by time; or by name a Series, a pair (times, values), a function of time
        or a constant. Several sequences may have a list of those. By default each enters linearly.
    interpolation : {"previous", "linear"}
        What a covariate does between its observations.
    histogram : str or list, optional
        The covariates, or "t", on whose bins the baseline is constant.
    bins : "auto", int or edges
        "auto" chooses their number from the data.
    sequence : labels, optional
        Splits one long list of events into independent sequences.
    data : DataFrame, optional
        A table whose columns `times`, `marks` and `sequence` may name.
    time_unit, resolution, seed, parameters, fixed, max_iterations, max_events
        As for `fit_stelfi`.

    Examples
    --------
    >>> import spatiohawkes as sh
    >>> times = sh.sim_hawkes(mu=0.5, alpha=1.0, beta=2.0, window=(0, 5000), seed=1)
    >>> sh.fit_hawkes(times).coefs["estimate"].round(1).to_dict()
    {'mu': 0.5, 'alpha': 1.0, 'beta': 2.0, 'branching_ratio': 0.5}
    """
    choices = Choices(
        kernel=kernel,
        n_components=n_components,
        waiting=waiting,
        inhibition=inhibition,
        formula=formula,
        histogram=histogram,
        bins=bins,
        fixed=given_values(fixed, "fixed"),
    )
    columns = EventColumns.gather(times, None, marks, sequence, data)
    refuse_size(len(columns.times), "events", max_events, "max_events")
    timeline = read_timeline(columns, window, time_unit, resolution, seed)
    series = TimeCovariates.read(covariates, timeline.clock, timeline.names, interpolation)
    return fit_timeline(
        choices, timeline, series, parameters, max_iterations, keep_kernel=keep_kernel
    )


@suggests_options
def fit_hawkes_cbf(
    times: Any,
    background: Callable[..., Any],
    background_integral: Callable[..., Any] | None = None,
    background_parameters: Any = None,
    *,
    background_bounds: Any = None,
    path: Any = None,
    interpolation: str = "previous",
    window: Any = None,
    marks: Any = None,
    kernel: str | None = "exponential",
    n_components: int = 2,
    waiting: str = "exponential",
    inhibition: bool = False,
    keep_kernel: bool = False,
    sequence: Any = None,
    data: Any = None,
    time_unit: str | None = None,
    resolution: Any = None,
    seed: Seed = 0,
    parameters: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    max_iterations: int = 200,
    max_events: int = MAX_EVENTS_IN_TIME,
) -> TemporalFit:
    """Fit a Hawkes process whose baseline is a function of your own.

    Parameters
    ----------
    background : function of (parameters, times)
        It gets an array of numbers; datetimes count in `time_unit` from the midnight before the
        first event. Written with `autograd.numpy` it is differentiated exactly, and otherwise by
        finite differences. Where it is negative, the baseline is zero.
    background_integral : function of (parameters, times), optional
        An antiderivative, which is checked. The default is adaptive quadrature.
    background_parameters : list or mapping
        Starting values. A list reaches the function as an array, and its coefficients are called
        `background[0]` and so on. A mapping reaches it as a dict, and names them.
    background_bounds : list or mapping of (lower, upper), optional
    path : Series, table indexed by time, (times, values) or function of time, optional
        An observed path X. The function then gets X(t) in place of t, with a column for each
        dimension where there are several.
    times, window, marks, kernel and the rest
        As for `fit_hawkes`.

    Examples
    --------
    >>> import autograd.numpy as np
    >>> import spatiohawkes as sh
    >>> times = sh.sim_hawkes(lambda t: 2 + np.sin(t), 1.0, 2.0, window=(0, 5000), seed=1)
    >>> def wave(p, t):
    ...     return p["level"] + p["swing"] * np.sin(t)
    >>> fit = sh.fit_hawkes_cbf(times, wave, background_parameters={"level": 1, "swing": 0})
    >>> fit.coefs.loc[["level", "swing"], "estimate"].round().tolist()
    [2.0, 1.0]
    """
    choices = Choices(
        kernel=kernel,
        n_components=n_components,
        waiting=waiting,
        inhibition=inhibition,
        user=UserOptions(background, background_integral, background_parameters, background_bounds),
        fixed=given_values(fixed, "fixed"),
    )
    columns = EventColumns.gather(times, None, marks, sequence, data)
    refuse_size(len(columns.times), "events", max_events, "max_events")
    timeline = read_timeline(columns, window, time_unit, resolution, seed)
    series = TimeCovariates.read(path, timeline.clock, timeline.names, interpolation)
    return fit_timeline(
        choices, timeline, series, parameters, max_iterations, keep_kernel=keep_kernel
    )
