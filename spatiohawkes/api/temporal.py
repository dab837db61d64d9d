"""Fitting Hawkes processes in time, with one stream or many."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import pandas as pd

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Seed
from spatiohawkes.background.user_baseline import UserOptions
from spatiohawkes.covariates.series import TimeCovariates, covariates_or_path
from spatiohawkes.errors import InputError, require_choice
from spatiohawkes.estimation.temporal_recipe import TemporalRecipe
from spatiohawkes.events.sequences import EventColumns
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.excitation.delays import DELAYS, coefficient_names
from spatiohawkes.excitation.productivity import read_productivity, with_traits_of
from spatiohawkes.excitation.user_kernels import Delay, read_max_lag, require_kernel
from spatiohawkes.fields.options import given_values, held_values
from spatiohawkes.formulas.formula import Design
from spatiohawkes.inputs.checks import require_enough_events, require_flags
from spatiohawkes.inputs.limits import MAX_EVENTS_IN_TIME, MAX_PARAMETERS, refuse_size
from spatiohawkes.messages import Option, naming
from spatiohawkes.models.temporal import TemporalChoices
from spatiohawkes.results.temporal import MultivariateFit, TemporalFit
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.window import describe_window


@suggests_options
def fit_hawkes(
    times: Any,
    window: Any = None,
    *,
    counts: Any = None,
    marks: Any = None,
    kernel: str | Delay | None = "exponential",
    n_components: int = 2,
    max_lag: Any = None,
    productivity: str | None = None,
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
    tied: Sequence[Sequence[str]] | None = None,
    max_iterations: int = 200,
    max_events: int = MAX_EVENTS_IN_TIME,
    max_parameters: int = MAX_PARAMETERS,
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
    counts : array, optional
        The number of events in each bin, where `times` are the bins' starts and `resolution` is
        their length. The default window is that of the bins.
    marks : array, optional
        Each event's kernel is multiplied by its mark.
    kernel : str, None or a `Delay`
        "exponential" is ``alpha * exp(-beta * lag)``, and "sum_of_exponentials" has `n_components`
        of those. "power_law" or "omori" is ``alpha * (1 + lag / c) ** -p``, and "tapered_omori" is
        that times ``exp(-lag / tau)``. "lognormal" is `alpha` times the density with a `median` and
        an `sdlog`. "constant" lasts for `max_lag`. None has no excitation.
    max_lag : number or duration, optional
        An event excites nothing after this long.
    productivity : str, optional
        A formula in columns of `data`, for the log of the number of events that each triggers.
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
        A table whose columns `times`, `counts`, `marks` and `sequence` may name.
    resolution : number or duration, optional
        The length of a bin or of the clock's tick, such as "1D" or "month". With the exponential
        kernel the likelihood allows for it, even where delays are shorter. Other models move each
        event to a random time in its tick.
    time_unit, seed, parameters, fixed, tied, max_iterations, max_events
        As for `fit_stelfi`.
    max_parameters : int
        The limit on a histogram's cells.

    Examples
    --------
    >>> import spatiohawkes as sh
    >>> times = sh.sim_hawkes(mu=0.5, alpha=1.0, beta=2.0, window=(0, 5000), seed=1)
    >>> sh.fit_hawkes(times).coefs["estimate"].round(1).to_dict()
    {'mu': 0.5, 'alpha': 1.0, 'beta': 2.0, 'branching_ratio': 0.5}
    """
    choices = TemporalChoices(
        kernel=kernel,
        n_components=n_components,
        waiting=waiting,
        inhibition=inhibition,
        formula=formula,
        histogram=histogram,
        bins=bins,
        fixed=held_values(fixed, tied),
    )
    refuse_size(_cells(choices), "parameters", max_parameters, "max_parameters")
    columns = EventColumns.gather(times, None, marks, sequence, data, counts=counts)
    refuse_size(columns.n_events, "events", max_events, "max_events")
    columns, design = _with_productivity(columns, productivity, times if data is None else data)
    timeline = replace(
        read_timeline(columns, window, time_unit, resolution, seed, binned=True),
        productivity=design,
    )
    choices = replace(choices, max_lag=read_max_lag(max_lag, timeline.clock))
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
    counts: Any = None,
    marks: Any = None,
    kernel: str | Delay | None = "exponential",
    n_components: int = 2,
    max_lag: Any = None,
    productivity: str | None = None,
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
    tied: Sequence[Sequence[str]] | None = None,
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
    choices = TemporalChoices(
        kernel=kernel,
        n_components=n_components,
        waiting=waiting,
        inhibition=inhibition,
        user=UserOptions(background, background_integral, background_parameters, background_bounds),
        fixed=held_values(fixed, tied),
    )
    columns = EventColumns.gather(times, None, marks, sequence, data, counts=counts)
    refuse_size(columns.n_events, "events", max_events, "max_events")
    columns, design = _with_productivity(columns, productivity, times if data is None else data)
    timeline = replace(
        read_timeline(columns, window, time_unit, resolution, seed, binned=True),
        productivity=design,
    )
    choices = replace(choices, max_lag=read_max_lag(max_lag, timeline.clock))
    series = TimeCovariates.read(path, timeline.clock, timeline.names, interpolation)
    return fit_timeline(
        choices, timeline, series, parameters, max_iterations, keep_kernel=keep_kernel
    )


@suggests_options
def fit_mhawkes(
    times: Any,
    stream: Any = None,
    window: Any = None,
    *,
    streams: Any = None,
    decay: str = "receiver",
    kernel: str | Delay | None = "exponential",
    max_lag: Any = None,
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
    tied: Sequence[Sequence[str]] | None = None,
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
        Which links share the delay's coefficients, such as `beta`, or `c` and `p`.
    kernel : str, None or a `Delay`
        The delay of every link: any that `fit_hawkes` takes, but for a sum of exponentials.
    penalty : {None, "l1"}
        "l1" removes weak links by an adaptive lasso chosen by BIC, and refits the rest.
    formula, covariates, histogram, bins
        As for `fit_hawkes`. Each stream has coefficients of its own. `formula` may map streams to
        formulas, and the streams that it leaves out have a constant baseline.
    background, background_parameters, background_bounds, path
        As for `fit_hawkes_cbf`, for each stream. Where `background` maps streams to functions,
        the other two map streams too.
    tied : list of groups of names, optional
        Coefficients that share one value, such as ``[("beta[a]", "beta[b]")]``.
    max_parameters : int
        A larger model is refused. Memory grows with the square of this.
    window, max_lag, inhibition, marks and the rest
        As for `fit_hawkes`.

    Examples
    --------
    >>> import spatiohawkes as sh
    >>> alpha = [[0.8, 0.0], [0.6, 0.4]]
    >>> calls = sh.sim_mhawkes({"a": 0.5, "b": 0.2}, alpha, 2.0, window=(0, 20_000), seed=1)
    >>> sh.fit_mhawkes(calls["time"], calls["stream"]).branching_matrix.round(1).values.tolist()
    [[0.4, 0.0], [0.3, 0.2]]
    """
    require_kernel("kernel", kernel, [*DELAYS, None])
    require_choice("penalty", penalty, [None, "l1"])
    choices = TemporalChoices(
        kernel=kernel,
        decay=decay,
        inhibition=inhibition,
        formula=formula,
        histogram=histogram,
        bins=bins,
        user=_user_options(background, background_parameters, background_bounds),
        fixed=held_values(fixed, tied),
    )
    columns = EventColumns.gather(times, stream, marks, sequence, data, multivariate=True)
    refuse_size(len(columns.times), "events", max_events, "max_events")
    timeline = read_timeline(columns, window, time_unit, resolution, seed, streams)
    choices = replace(choices, max_lag=read_max_lag(max_lag, timeline.clock))
    of_delay = len(coefficient_names(kernel)) if isinstance(kernel, str) else 1
    links = timeline.n_streams**2 * (kernel is not None) * (1 + of_delay * (decay == "pair"))
    refuse_size(
        links + timeline.n_streams * _cells(choices), "parameters", max_parameters, "max_parameters"
    )
    given = covariates_or_path(covariates, path)
    series = TimeCovariates.read(given, timeline.clock, timeline.names, interpolation)
    return fit_timeline(choices, timeline, series, parameters, max_iterations, penalty)


def _cells(choices: TemporalChoices) -> int:
    """Return the most levels that a stream's histogram may have, where the user chose its bins."""
    bins = choices.bins
    each = (
        bins
        if isinstance(bins, Integral)
        else len(bins) - 1
        if pd.api.types.is_list_like(bins)
        else 1
    )
    return int(each) ** (
        len(choices.histogram) if pd.api.types.is_list_like(choices.histogram) else 1
    )


def _user_options(background: Any, start: Any, bounds: Any) -> Any:
    if background is None:
        if start is not None or bounds is not None:
            option = "background_bounds" if start is None else "background_parameters"
            raise InputError(naming("{} needs a function in {background=}.", Option(option)))
        return None
    if not isinstance(background, Mapping):
        return UserOptions(background, None, start, bounds)
    if not isinstance(start, Mapping) or set(start) != set(background):
        raise InputError(
            naming("{background_parameters} must map the same streams as background does.")
        )
    if bounds is not None and not (isinstance(bounds, Mapping) and set(bounds) <= set(background)):
        raise InputError(naming("{background_bounds} must map streams that background maps."))
    return {
        label: UserOptions(function, None, start[label], (bounds or {}).get(label))
        for label, function in background.items()
    }


def read_timeline(
    columns: EventColumns,
    window: Any,
    time_unit: str | None,
    resolution: Any,
    seed: Seed,
    streams: Any = None,
    *,
    binned: bool = False,
) -> Timeline:
    require_enough_events(columns.n_events, 1)
    clock = Clock.suiting(columns.times, time_unit)
    timeline = columns.timeline(window, clock, streams, resolution, seed, binned=binned)
    if not timeline.n_events:
        first = next(record.window for record in timeline.records if len(record.window))
        raise InputError(f"No event falls in the window, {describe_window(first, clock)}.")
    return timeline


def _with_productivity(
    columns: EventColumns, formula: str | None, table: object
) -> tuple[EventColumns, Design | None]:
    if formula is not None and columns.counts is not None:
        raise InputError(
            naming("{productivity=} needs a row for each event, so it does not go with {counts=}.")
        )
    design = read_productivity(formula, table)
    return replace(columns, extended=with_traits_of(design, table)), design


def _refuse_idle_options(choices: TemporalChoices) -> None:
    if (
        choices.n_components != TemporalChoices.n_components
        and choices.kernel != "sum_of_exponentials"
    ):
        raise InputError(naming("{n_components=} goes with {kernel='sum_of_exponentials'}."))
    if choices.histogram is None and not isinstance(choices.bins, str):
        raise InputError(naming("{bins=} goes with {histogram=}, which names a covariate or 't'."))


def fit_timeline(
    choices: TemporalChoices,
    timeline: Timeline,
    covariates: TimeCovariates,
    parameters: Any,
    max_iterations: int,
    penalty: str | None = None,
    *,
    keep_kernel: bool = False,
) -> Any:
    require_flags(keep_kernel=keep_kernel)
    _refuse_idle_options(choices)
    covariates.require_beyond_events(timeline.records)
    recipe = TemporalRecipe(choices, covariates, given_values(parameters), max_iterations, penalty)
    kind = TemporalFit if timeline.streams is None else MultivariateFit
    return kind(recipe, *recipe.fitted(timeline, keep_kernel))
