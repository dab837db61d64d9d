"""Fitting a spatiotemporal self-exciting process."""

from collections.abc import Mapping
from typing import Any

from spatiohawkes._types import Seed
from spatiohawkes.errors import InputError, require_choice
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inputs.checks import (
    column_or_values,
    require_enough_events,
    require_flags,
    require_same_length,
)
from spatiohawkes.inputs.places import read_points
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.mesh import Mesh
from spatiohawkes.models.search import Solution, searching, solve
from spatiohawkes.models.spatial_checks import repeated_places
from spatiohawkes.models.stelfi.catalogue import Catalogue
from spatiohawkes.models.stelfi.likelihood import SelfExcitingModel
from spatiohawkes.models.stelfi.result import SelfExcitingFit
from spatiohawkes.models.stelfi.starts import starting_points
from spatiohawkes.models.survey import Survey


@suggests_options
def fit_stelfi(
    times: Any,
    locs: Any,
    domain: Any,
    mesh: Mesh | None = None,
    *,
    window: Any = None,
    formula: str | None = None,
    covariates: Any = None,
    gmrf: bool = False,
    time_independent: bool = True,
    stationary: bool = False,
    outside: str = "drop",
    time_unit: str | None = None,
    resolution: Any = None,
    seed: Seed = 0,
    parameters: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    max_iterations: int = 200,
) -> SelfExcitingFit:
    """Fit a spatiotemporal self-exciting process.

    The intensity is a background plus, for each strictly earlier event,
    ``alpha * exp(-beta * lag)`` times a Gaussian density round that event.

    Parameters
    ----------
    times : numbers or datetimes, or the name of a column of `locs`
        In any order, and ties are allowed.
    locs, domain, formula, covariates
        As for `fit_lgcp`. The formula is that of the background.
    mesh : Mesh, optional
        Only a field or covariates at nodes need one.
    window : (start, end) or a list of them, optional
        When events could have been observed. Earlier events excite but are not scored. The default
        ends at the last event, and starts at 0 for numbers that start near it, else at the first.
    gmrf : bool
        Add a Matérn field to the log of the background.
    time_independent : bool
        False makes the kernel's covariance proportional to the lag.
    stationary : bool
        Hold the branching ratio to at most 1.
    outside : {"drop", "snap", "raise", "excite"}
        What becomes of events outside the domain. "excite" keeps them as triggers only.
    time_unit : str, optional
        The unit of rates for datetimes: "second", "minute", "hour", "day" (the default), "week"
        or "year".
    resolution : number or duration, optional
        The clock's tick, such as "1D". Each event moves to a random time in its tick.
    seed : int
        For `resolution`.
    parameters, fixed, max_iterations
        As for `fit_lgcp`.

    Examples
    --------
    >>> import shapely
    >>> import spatiohawkes as sh
    >>> square = shapely.box(0, 0, 10, 10)
    >>> truth = {"mu": 0.1, "alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.3}
    >>> events = sh.sim_stelfi(truth, square, window=(0, 100), seed=1)
    >>> fit = sh.fit_stelfi("time", events, square, window=(0, 100))
    >>> round(float(fit.coefs.loc["branching_ratio", "estimate"]), 1)
    0.5
    """
    require_flags(gmrf=gmrf, time_independent=time_independent, stationary=stationary)
    require_choice("outside", outside, ["drop", "snap", "raise", "excite"])
    places, times = read_points(locs), column_or_values(times, locs, "times")
    require_enough_events(len(places.xy), 1)
    require_same_length(len(places.xy), times, "times")
    survey = Survey.read(domain, mesh, formula, covariates, places, locs)
    admitted = survey.region.admit(places, outside, locs)
    catalogue = Catalogue.read(times, admitted, window, time_unit, resolution, seed)
    count = len(catalogue.scored.times)
    with searching("Fitting a self-exciting process", parameters, fixed, max_iterations) as search:
        model = SelfExcitingModel.build(
            survey.meshed(count) if gmrf else survey,
            catalogue,
            gmrf=gmrf,
            spreading=not time_independent,
            stationary=stationary,
        )
        require_enough_events(count, len(model.parameters) + 2 - len(fixed or ()))
        return _fit(model, search, stationary)


def _fit(model: SelfExcitingModel, search: Search, stationary: bool) -> SelfExcitingFit:
    parameters, plain = model.parameters, [model.integral, model.events]
    unexcited = solve(parameters, [], plain, search, rough=True)
    if model.priors:
        starts = [unexcited.estimate.theta]
        unexcited = solve(parameters, model.priors, plain, search, starts, rough=True)
    starts = starting_points(model, unexcited)
    solution = solve(parameters, model.priors, model.terms(), search, starts)
    if _collapsed(model, solution):
        model = model.without_coincident_pairs()
        solution = solve(parameters, model.priors, model.terms(), search, starts)
    if stationary and parameters.value("branching_ratio", solution.estimate.theta) > 1 + 1e-9:
        raise InputError(
            "The values in fixed= give a branching ratio above 1, but stationary=True."
        )
    field_gain = 0.0
    if model.priors:
        fieldless = solve(parameters, [], model.terms(), search, starts, rough=True)
        field_gain = solution.estimate.loglik - fieldless.estimate.loglik
    excitation_gain = solution.estimate.loglik - unexcited.estimate.loglik
    return SelfExcitingFit(model, solution, excitation_gain, field_gain)


def _collapsed(model: SelfExcitingModel, solution: Solution) -> bool:
    """Whether the kernel has shrunk onto events at one place, where its density is unbounded."""
    on_floor = solution.estimate.at_lower[model.layout.slots[2:4]].any()
    return bool(on_floor) and len(repeated_places(model.catalogue.events.places)[1]) > 0
