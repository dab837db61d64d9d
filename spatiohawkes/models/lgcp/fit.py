"""Fitting a log-Gaussian Cox process."""

from collections.abc import Mapping
from typing import Any

from spatiohawkes.errors import InputError, require_choice
from spatiohawkes.inputs.checks import require_enough_events, require_flags
from spatiohawkes.inputs.places import read_points
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.mesh import Mesh
from spatiohawkes.models.given import given_values
from spatiohawkes.models.lgcp.likelihood import CoxModel
from spatiohawkes.models.lgcp.result import CoxFit
from spatiohawkes.models.search import searching, solve
from spatiohawkes.models.survey import Survey


@suggests_options
def fit_lgcp(
    locs: Any,
    domain: Any,
    mesh: Mesh | None = None,
    *,
    formula: str | None = None,
    covariates: Any = None,
    method: str = "exact",
    gmrf: bool = True,
    outside: str = "drop",
    parameters: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    max_iterations: int = 200,
) -> CoxFit:
    """Fit a log-Gaussian Cox process: log intensity = covariates' effects + a Matérn field.

    Parameters
    ----------
    locs : GeoDataFrame, GeoSeries, DataFrame with x and y, or (n, 2) array
        The events. Longitude and latitude with a CRS are fitted in an equal-area plane in km.
    domain : shapely polygon, GeoSeries or GeoDataFrame
        Where events could have been observed.
    mesh : Mesh, optional
        By default one is built to suit the data.
    formula : str, optional
        Such as ``"~ elev + poly(slope, 2)"``. The coordinates are there as `x` and `y`. By default
        every covariate enters linearly.
    covariates : mapping, optional
        By name: a function of (x, y) in the events' CRS, or one value a mesh node.
    method : {"exact", "dual"}
        "exact" scores each event where it lies. "dual" scores the counts in the mesh's dual
        cells, as stelfi does.
    gmrf : bool
        False leaves the field out, which gives a Poisson process.
    outside : {"drop", "snap", "raise"}
        What becomes of events outside the domain.
    parameters, fixed : mapping, optional
        Starting values, and values to hold, by the names in `coefs`.
    max_iterations : int
        The optimiser's limit.

    Examples
    --------
    >>> import shapely
    >>> import spatiohawkes as sh
    >>> square = shapely.box(0, 0, 10, 10)
    >>> events = sh.sim_lgcp({"intercept": 1.5, "range": 3, "stdev": 1}, square, seed=1)
    >>> list(sh.fit_lgcp(events, square).coefs.index)
    ['intercept', 'range', 'stdev', 'log_tau', 'log_kappa']
    """
    require_choice("method", method, ["exact", "dual"])
    require_flags(gmrf=gmrf)
    if outside == "excite":
        raise InputError("outside='excite' needs excitation. Use 'drop', 'snap' or 'raise'.")
    require_choice("outside", outside, ["drop", "snap", "raise"])
    parameters, fixed = given_values(parameters), given_values(fixed, "fixed")
    places = read_points(locs)
    require_enough_events(len(places.xy), 1)
    survey = Survey.read(domain, mesh, formula, covariates, places, locs)
    admitted = survey.region.admit(places, outside, locs)
    events = admitted.xy[admitted.kept]
    with searching("Fitting a Cox process", parameters, fixed, max_iterations) as search:
        if gmrf or method == "dual":
            survey = survey.meshed(len(events))
        model = CoxModel.build(survey, events, method, gmrf=gmrf)
        require_enough_events(len(events), len(model.parameters) + 2 * gmrf - len(fixed))
        solution = poisson = solve(model.parameters, [], model.terms, search, rough=gmrf)
        if gmrf:
            starts = [poisson.estimate.theta]
            solution = solve(model.parameters, model.priors, model.terms, search, starts)
    gain = solution.estimate.loglik - poisson.estimate.loglik
    return CoxFit(model.background, solution, events, admitted.notes, method, gain)
