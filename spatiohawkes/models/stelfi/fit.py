"""Fitting a spatiotemporal self-exciting process."""

from collections.abc import Mapping
from typing import Any

from spatiohawkes._types import Seed
from spatiohawkes.errors import require_choice
from spatiohawkes.inputs.checks import (
    column_or_values,
    require_enough_events,
    require_flags,
    require_same_length,
    require_same_order,
)
from spatiohawkes.inputs.field_options import read_field_options
from spatiohawkes.inputs.places import read_points
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.mesh import Mesh
from spatiohawkes.models.given import given_values, require_field_for
from spatiohawkes.models.search import searching
from spatiohawkes.models.stelfi.catalogue import Catalogue
from spatiohawkes.models.stelfi.likelihood import SelfExcitingModel
from spatiohawkes.models.stelfi.result import SelfExcitingFit
from spatiohawkes.models.stelfi.stages import fit_in_stages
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
    anisotropic: bool = False,
    barrier: Any = None,
    range_prior: tuple[float, float] | None = None,
    stdev_prior: tuple[float, float] | None = None,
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

    A free kernel finds some clustering in any pattern. Where it finds no more than chance would,
    the fit has a branching ratio of zero and says so; a start for the kernel in `parameters`
    gives the maximum regardless.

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
    anisotropic, barrier, range_prior, stdev_prior
        For the field, as in `fit_lgcp`.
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
    field = anisotropic, barrier, range_prior, stdev_prior
    require_field_for(gmrf, *field)
    parameters, fixed = given_values(parameters), given_values(fixed, "fixed")
    places, times = read_points(locs), column_or_values(times, locs, "times")
    require_enough_events(len(places.xy), 1)
    require_same_length(len(places.xy), times, "times")
    require_same_order(locs, times, "times")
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
            options=read_field_options(survey.region, *field),
        )
        require_enough_events(count, len(model.parameters) + 2 - len(fixed))
        return fit_in_stages(model, search, stationary)
