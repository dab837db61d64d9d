"""Fitting log-Gaussian Cox processes."""

from collections.abc import Mapping, Sequence
from typing import Any

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Covariates, Domain, Places
from spatiohawkes.api.cox_inputs import CoxInputs
from spatiohawkes.estimation.cox import Budget, fit_pattern
from spatiohawkes.estimation.search import searching
from spatiohawkes.fields.options import given_values, held_values
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inputs.limits import MAX_EVENTS, refuse_slices
from spatiohawkes.integration.mesh import Mesh
from spatiohawkes.observations.marks import MarkOptions
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.results.marked import MarkedFit
from spatiohawkes.results.multitype import MultitypeFit

MESH_BUDGET = 20_000


@suggests_options
def fit_lgcp(
    locs: Places,
    domain: Domain,
    mesh: Mesh | None = None,
    *,
    types: Any = None,
    formula: str | Mapping[Any, str] | None = None,
    covariates: Covariates | None = None,
    effort: Any = None,
    method: str = "exact",
    gmrf: bool = True,
    times: Any = None,
    time_knots: Any = None,
    window: Any = None,
    time_unit: str | None = None,
    anisotropic: bool = False,
    barrier: Any = None,
    range_prior: tuple[float, float] | None = None,
    stdev_prior: tuple[float, float] | None = None,
    approximation: str | None = None,
    outside: str = "drop",
    parameters: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    tied: Sequence[Sequence[str]] | None = None,
    max_iterations: int = 200,
    mesh_budget: int = MESH_BUDGET,
    max_unknowns: int | None = None,
    max_events: int = MAX_EVENTS,
) -> CoxFit:
    """Fit a log-Gaussian Cox process: log intensity = covariates' effects + a Matérn field.

    Parameters
    ----------
    locs : GeoDataFrame, GeoSeries, DataFrame with x and y, or (n, 2) array
        The events. Longitude and latitude with a CRS are fitted in an equal-area plane in km.
    domain : shapely polygon, GeoSeries or GeoDataFrame
        Where events could have been observed.
    mesh : Mesh, optional
        By default one is built, and refined until it suits the fitted range.
    types : labels, or the name of a column, optional
        Each type then has its own coefficients and its own field, beside a field that all share.
        The result is a `MultitypeFit`.
    formula : str, or mapping by type, optional
        Such as ``"~ s(elev) + slope + re(soil) + offset(log(pop))"``. The coordinates are there
        as `x` and `y`, and with `times` a slice's knot as `t`. By default every covariate enters
        linearly.
    covariates : mapping, or a raster with named bands, optional
        By name: a raster's path, an xarray grid, a layer of polygons or of scattered points, a
        function of (x, y) in the events' CRS, or one value a mesh node. With `times` they may
        vary in time.
    effort : polygons, or a surface given as a covariate is, optional
        What was surveyed, or how intensely. The fitted intensity is that at unit effort.
    method : {"exact", "dual"}
        "exact" scores each event where it lies. "dual" scores the counts in the mesh's dual
        cells, as stelfi does.
    gmrf : bool
        False leaves the field out, which gives a Poisson process.
    times : numbers or datetimes, or the name of a column, optional
        With these the field evolves between time slices as an AR(1) process.
    time_knots : times or int, optional
        Each event belongs to the nearest knot. A number makes that many equal slices. By default
        up to 30 distinct times are separate surveys, and more are cut into 8 slices.
    window, time_unit
        As for `fit_stelfi`. The default window spans the knots and the events. Events outside a
        given one are left out, with a warning.
    anisotropic : bool
        Let the range depend on the direction.
    barrier : True or polygons, optional
        What the field's correlation must go round. True means all that is outside the domain.
    range_prior, stdev_prior : (value, probability), optional
        Penalised-complexity priors: P(range < value), and P(stdev > value).
    approximation : {"variational", "laplace"}, optional
        How the field is integrated out. The default is "variational", which holds at any sample
        size, but "laplace" with ``method="dual"``, as in stelfi.
    outside : {"drop", "snap", "raise"}
        What becomes of events outside the domain or the surveyed polygons.
    parameters, fixed : mapping, optional
        Starting values, and values to hold, by the names in `coefs`.
    tied : list of groups of names, optional
        Each group shares one value, as in ``[("range[oak]", "range[ash]")]``.
    max_iterations : int
        The optimiser's limit.
    mesh_budget : int
        The nodes, times slices and fields, up to which an automatic mesh may refine itself.
    max_unknowns : int, optional
        A model with more of those is refused: by default 1,500,000, or 200,000 with `times`.
    max_events : int
        More events are refused.

    Examples
    --------
    >>> import shapely
    >>> import spatiohawkes as sh
    >>> square = shapely.box(0, 0, 10, 10)
    >>> events = sh.sim_lgcp({"intercept": 1.5, "range": 3, "stdev": 1}, square, seed=1)
    >>> list(sh.fit_lgcp(events, square).coefs.index)
    ['intercept', 'range', 'stdev', 'log_tau', 'log_kappa']
    """
    refuse_slices(time_knots, max_unknowns)
    timing = (times, time_knots, window, time_unit)
    field = (anisotropic, barrier, range_prior, stdev_prior)
    inputs = CoxInputs(
        locs,
        domain,
        mesh,
        formula,
        covariates,
        effort,
        method,
        gmrf,
        outside,
        timing,
        field,
        approximation,
    )
    start = given_values(parameters)
    held = held_values(fixed, tied)
    study, pattern, choices, notes = inputs.read(max_events, types=types)
    with searching("Fitting a Cox process", start, held, max_iterations) as search:
        outcome = fit_pattern(study, pattern, choices, search, Budget(mesh_budget, max_unknowns))
    return (CoxFit if types is None else MultitypeFit)(
        outcome, notes, Search(start, held, search.max_iterations)
    )


@suggests_options
def fit_mlgcp(
    locs: Places,
    domain: Domain,
    marks: Any,
    mesh: Mesh | None = None,
    *,
    families: Any = None,
    fields: Any = None,
    mark_formulas: Any = None,
    trials: Any = None,
    mark_effort: Any = None,
    formula: str | None = None,
    covariates: Covariates | None = None,
    effort: Any = None,
    method: str = "exact",
    times: Any = None,
    time_knots: Any = None,
    window: Any = None,
    time_unit: str | None = None,
    anisotropic: bool = False,
    barrier: Any = None,
    range_prior: tuple[float, float] | None = None,
    stdev_prior: tuple[float, float] | None = None,
    approximation: str | None = None,
    outside: str = "drop",
    parameters: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    tied: Sequence[Sequence[str]] | None = None,
    max_iterations: int = 200,
    mesh_budget: int = MESH_BUDGET,
    max_unknowns: int | None = None,
    max_events: int = MAX_EVENTS,
) -> MarkedFit:
    """Fit a marked log-Gaussian Cox process, whose marks share the events' field.

    A mark's predictor is its own regression, plus `sharing[mark]` times the events' field, plus
    optionally a field of its own.

    Parameters
    ----------
    marks : names of columns of `locs`, a table, a mapping or an array
        The values that the events carry.
    families : str, list, or mapping by mark
        "gaussian" (the default); "poisson", "negative_binomial" or "gamma" with a log link;
        "binomial" with a logit; or "categorical", with a logit of each level against those before
        it. `fixed` can hold the dispersions `sigma[mark]` and `shape[mark]`.
    fields : list or True, optional
        The marks that have a field of their own. True gives each one.
    mark_formulas : str or mapping by mark, optional
        They may use the `covariates`, the events' own columns and other marks. The default is an
        intercept.
    trials, mark_effort : mapping by mark, optional
        A binomial's trials and a Poisson's effort: a number, a column's name or values.
    locs, domain, mesh
        As for `fit_lgcp`, as are the other options.

    Examples
    --------
    >>> import shapely
    >>> import spatiohawkes as sh
    >>> square = shapely.box(0, 0, 10, 10)
    >>> truth = {"intercept": 1.5, "range": 3, "stdev": 1}
    >>> truth |= {"intercept[size]": 2, "sharing[size]": -0.5, "shape[size]": 10}
    >>> trees = sh.sim_mlgcp(truth, square, families={"size": "gamma"}, seed=1)
    >>> fit = sh.fit_mlgcp(trees, square, "size", families={"size": "gamma"})
    >>> bool(fit.coefs.loc["sharing[size]", "upper"] < 0)
    True
    """
    refuse_slices(time_knots, max_unknowns)
    timing = (times, time_knots, window, time_unit)
    field = (anisotropic, barrier, range_prior, stdev_prior)
    inputs = CoxInputs(
        locs,
        domain,
        mesh,
        formula,
        covariates,
        effort,
        method,
        True,
        outside,
        timing,
        field,
        approximation,
    )
    start = given_values(parameters)
    held = held_values(fixed, tied)
    study, pattern, choices, notes = inputs.read(
        max_events, marks, MarkOptions(families, fields, mark_formulas, trials, mark_effort)
    )
    with searching("Fitting a marked Cox process", start, held, max_iterations) as search:
        outcome = fit_pattern(study, pattern, choices, search, Budget(mesh_budget, max_unknowns))
    return MarkedFit(outcome, notes, Search(start, held, search.max_iterations))
