"""Simulating temporal processes from given parameters."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Seed
from spatiohawkes.background.user_baseline import UserOptions
from spatiohawkes.components.penalised import theta_to_simulate
from spatiohawkes.covariates.series import TimeCovariates, covariates_or_path
from spatiohawkes.errors import InputError, require_choice
from spatiohawkes.events.events import Events
from spatiohawkes.events.sequences import coded, read_marks
from spatiohawkes.events.timeline import Record, Timeline
from spatiohawkes.excitation.delays import DELAYS
from spatiohawkes.excitation.stream_parameters import DECAYS
from spatiohawkes.excitation.user_kernels import Delay, read_max_lag, require_kernel
from spatiohawkes.inputs.checks import positive_count, random_generator
from spatiohawkes.inputs.limits import MAX_EVENTS
from spatiohawkes.messages import Option, naming
from spatiohawkes.models.temporal import TemporalChoices, TemporalModel
from spatiohawkes.simulation.given_kernel import (
    delay_matrix,
    from_coefs,
    implied_choices,
    named_values,
    square_matrix,
)
from spatiohawkes.simulation.thinning import ENDLESS, as_given, simulator_of
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.window import read_window, window_bounds


@suggests_options
def sim_hawkes(
    mu: Any = None,
    alpha: Any = None,
    beta: Any = None,
    n: int | None = None,
    *,
    window: Any = None,
    parameters: Mapping[str, float] | None = None,
    kernel: str | Delay | None = "exponential",
    max_lag: Any = None,
    waiting: str = "exponential",
    inhibition: bool = False,
    marks: Any = None,
    formula: str | None = None,
    covariates: Any = None,
    path: Any = None,
    interpolation: str = "previous",
    history: Any = None,
    time_unit: str | None = None,
    seed: Seed = None,
    max_events: int = MAX_EVENTS,
) -> Any:
    """Simulate a Hawkes process in time.

    Parameters
    ----------
    mu : number or function
        The baseline. A function gets an array of times, or of the `path`'s values. A fit's `coefs`
        here gives all the parameters; their names imply `kernel` and `waiting`.
    alpha, beta : numbers
        The jump and the decay. Lists of them make a sum of exponentials.
    n : int, optional
        Stop after this many events. With a constant baseline, `window` may then be left out.
    window : (start, end) or a list of them
    parameters : mapping, optional
        Any other coefficient, by its name in a fit's `coefs`: `k`, `c`, `p`, a formula's terms.
    marks : array, optional
        Each event's mark is drawn from these.
    history : times or table, optional
        Earlier events, which excite and are not returned. Without a column `mark` beside `time`,
        they have the mean mark.
    kernel, max_lag, waiting, inhibition, formula, covariates, path, interpolation, time_unit
        As for `fit_hawkes` and `fit_hawkes_cbf`.
    seed : int or numpy.random.Generator, optional
    max_events : int
        A larger simulation is refused.

    Returns
    -------
    The sorted times, or with `marks` a table with columns `time` and `mark`.

    Examples
    --------
    >>> len(sim_hawkes(0.5, 1.0, 2.0, n=100, seed=1))
    100
    """
    values = named_values(mu, alpha, beta, parameters)
    observed = covariates_or_path(covariates, path)
    varying = formula is not None or observed is not None
    if varying and "mu" in values:
        raise InputError(
            naming(
                "A number in mu is a constant baseline. With a path, mu is a function of its "
                "values; with covariates, give 'intercept' and each term's coefficient in "
                "{parameters=}."
            )
        )
    kernel, waiting = implied_choices(set(values), kernel, waiting, varying)
    choices = TemporalChoices(
        kernel=kernel,
        n_components=max(sum(str(name).startswith("beta[") for name in values), 1),
        waiting=waiting,
        inhibition=inhibition,
        formula=formula,
        user=_without_parameters(mu) if callable(mu) else None,
    )
    if window is None and (n is None or callable(mu) or varying):
        raise InputError(
            naming("Give {window=(start, end)}, or with a constant baseline {n=} events.")
        )
    timeline = _empty((0, ENDLESS) if window is None else window, time_unit, None, marks)
    series = TimeCovariates.read(observed, timeline.clock, None, interpolation)
    choices = replace(choices, max_lag=read_max_lag(max_lag, timeline.clock))
    return _simulate(choices, values, timeline, series, marks, history, n, seed, max_events)


@suggests_options
def sim_mhawkes(
    mu: Any,
    alpha: Any = None,
    beta: Any = None,
    n: int | None = None,
    *,
    window: Any = None,
    streams: Any = None,
    decay: str = "receiver",
    kernel: str | Delay = "exponential",
    parameters: Mapping[str, ArrayLike] | None = None,
    max_lag: Any = None,
    inhibition: bool = False,
    path: Any = None,
    interpolation: str = "previous",
    history: Any = None,
    time_unit: str | None = None,
    seed: Seed = None,
    max_events: int = MAX_EVENTS,
) -> pd.DataFrame:
    """Simulate a multivariate Hawkes process.

    Parameters
    ----------
    mu : list or mapping
        For each stream, a number or a function of times or of the `path`'s values. Without
        `alpha` and `beta`, the `coefs` of a fit with constant baselines and exponential kernels.
    alpha : matrix
        A row for each receiver and a column for each source.
    beta : number, list or matrix
        A list goes by receiver, or by source with ``decay="source"``.
    kernel : str or a `Delay`
        The delay of every link, as for `fit_mhawkes`.
    parameters : mapping, optional
        The coefficients of another delay, such as `c` and `p`. Each is given as `beta` is.
    streams : list, optional
        The labels: by default the keys of `mu`, or 0, 1 and so on.
    history : table, optional
        Earlier events, with columns `time` and `stream`.
    n, window, max_lag, inhibition, path, interpolation, time_unit, seed, max_events
        As for `sim_hawkes`.

    Returns
    -------
    DataFrame
        With columns `time` and `stream`, in order of time.
    """
    require_kernel("kernel", kernel, list(DELAYS))
    if not isinstance(parameters, Mapping | None) or "alpha" in (parameters or {}):
        raise InputError(naming("{parameters=} must map only the delay's coefficients to values."))
    if alpha is None and beta is None and kernel == "exponential":
        mu, alpha, beta = from_coefs(mu, streams, decay)
    if not isinstance(mu, Mapping | pd.Series):
        labels = list(range(np.size(mu)) if streams is None else streams)
        if np.shape(mu) != (len(labels),):
            raise InputError(f"mu needs one baseline for each of the streams {labels}.")
        mu = dict(zip(labels, mu, strict=True))
    labels = list(dict(mu) if streams is None else streams)
    if sorted(map(str, labels)) != sorted(map(str, dict(mu))):
        raise InputError(
            naming("mu has the streams {}, but {streams=} has {}.", list(dict(mu)), labels)
        )
    values = {f"mu[{label}]": given for label, given in mu.items() if not callable(given)}
    require_choice("decay", decay, DECAYS)
    of_delay = dict(parameters or {})
    if beta is not None or (kernel == "exponential" and not of_delay):
        of_delay["beta"] = beta
    of_delay = {name: delay_matrix(given, name, decay) for name, given in of_delay.items()}
    for name, given in ({"alpha": alpha} | of_delay).items():
        matrix = square_matrix(given, name, labels)
        values |= {f"{name}[{labels[a]},{labels[b]}]": v for (a, b), v in np.ndenumerate(matrix)}
    functions = {label: _without_parameters(f) for label, f in mu.items() if callable(f)}
    if window is None and (n is None or functions):
        raise InputError(
            naming("Give {window=(start, end)}, or with constant baselines {n=} events.")
        )
    timeline = _empty((0, ENDLESS) if window is None else window, time_unit, labels, None)
    limit = read_max_lag(max_lag, timeline.clock)
    choices = TemporalChoices(
        kernel, decay="pair", inhibition=inhibition, user=functions, max_lag=limit
    )
    series = TimeCovariates.read(path, timeline.clock, None, interpolation)
    if history is not None and not {"time", "stream"} <= set(getattr(history, "columns", [])):
        raise InputError(naming("{history} must be a table with columns 'time' and 'stream'."))
    return _simulate(choices, values, timeline, series, None, history, n, seed, max_events)


def _simulate(
    choices: TemporalChoices,
    values: dict[str, float],
    timeline: Timeline,
    covariates: TimeCovariates,
    marks: Any,
    history: Any,
    n: int | None,
    seed: Seed,
    max_events: int,
) -> Any:
    pool = np.ones(1) if marks is None else read_marks(marks)
    if not len(pool):
        raise InputError(naming("{marks} must hold at least one value to draw from."))
    if not choices.inhibition and any(_inhibits(name, value) for name, value in values.items()):
        raise InputError(naming("A negative alpha needs {inhibition=True}."))
    # The window alone gives the parameters their units, and an endless one would overflow them.
    (record,) = timeline.records
    endless = record.window[-1, 1] == ENDLESS
    units = timeline.with_records([Record.empty(np.array([[0.0, 1.0]]))]) if endless else timeline
    model = TemporalModel.build(choices, replace(units, typical_mark=pool.mean()), covariates)
    rng = random_generator(seed)
    given = model.parameters.without_derived(values)
    theta = theta_to_simulate(model.parameters, given, model.penalised, rng)
    model = model.on(timeline.with_records([_history(history, timeline, pool.mean())]))
    count = None if n is None else positive_count(n, "n", np.inf)
    like = timeline.with_records([Record.of(np.zeros(len(pool)), marks=pool, window=record.window)])
    drawn = simulator_of(model, theta, like).draw(rng, max_events, count)
    if endless and len(drawn.times) < (count or 0):
        raise InputError(
            naming(
                "The process died out after {:,} events, short of {}.",
                len(drawn.times),
                Option("n", n, written=f"n={n}"),
            )
        )
    return as_given(drawn, timeline)


def _inhibits(name: str, value: Any) -> bool:
    return str(name).partition("[")[0] == "alpha" and isinstance(value, Real) and value < 0


def _empty(window: Any, time_unit: str | None, labels: list[Any] | None, marks: Any) -> Timeline:
    clock = Clock.suiting(window_bounds(window), time_unit)
    return Timeline([Record.empty(read_window(window, clock))], clock, labels, marks is not None)


def _history(history: Any, timeline: Timeline, mark: float) -> Record:
    (empty,) = timeline.records
    if history is None:
        return empty
    table = history if isinstance(history, pd.DataFrame) else {"time": history}
    if "time" not in table:
        raise InputError(naming("A table in {history=} needs a column 'time'."))
    numbers = timeline.clock.to_numbers(table["time"], "the history's times")
    if np.any(numbers > empty.window[0, 0]):
        raise InputError("The history must end before the window starts.")
    codes = np.zeros(len(numbers), int)
    if timeline.streams is not None:
        codes, _ = coded(table["stream"], timeline.streams, "stream")
    marks = read_marks(table["mark"]) if "mark" in table else np.full(len(numbers), mark)
    return empty.merged(Events.of(numbers, stream=codes, marks=marks))


def _without_parameters(function: Any) -> UserOptions:
    try:
        inspect.signature(function).bind(0.0)
    except TypeError:
        raise InputError("A function in mu takes one argument: times, or the path.") from None
    except ValueError:
        pass  # Some built-in functions have no signature.
    return UserOptions(lambda _, argument: function(argument), None, [])
