"""Fitting a spatiotemporal self-exciting process."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Covariates, Domain, Held, Places, Seed
from spatiohawkes.api.temporal import fit_timeline
from spatiohawkes.background.slicing import read_slices
from spatiohawkes.covariates.covariates import covariates_by_name
from spatiohawkes.covariates.series import TimeCovariates
from spatiohawkes.covariates.sources import TypeCovariate
from spatiohawkes.errors import InputError
from spatiohawkes.estimation.search import read_approximation, searching
from spatiohawkes.estimation.self_exciting import fit_in_stages
from spatiohawkes.events.catalogue import Catalogue, Listing, Reading
from spatiohawkes.events.repeats import crowded_addresses
from spatiohawkes.events.rounding import rounding_steps
from spatiohawkes.events.sequences import coded
from spatiohawkes.events.timeline import Record, Timeline
from spatiohawkes.excitation.productivity import read_productivity, with_traits_of
from spatiohawkes.excitation.space_time_parameters import KernelChoices, read_transmission
from spatiohawkes.excitation.sums.choice import GROUP_TOLERANCE
from spatiohawkes.excitation.user_kernels import Delay, Spread, read_max_lag
from spatiohawkes.fields.options import (
    given_values,
    held_values,
    read_field_options,
    require_field_for,
)
from spatiohawkes.formulas.formula import Design, special_terms
from spatiohawkes.inputs.checks import (
    finite_numbers,
    positive_number,
    refuse_above,
    require_enough_events,
    require_flags,
)
from spatiohawkes.inputs.limits import (
    MAX_EVENTS,
    MAX_HEAVY_EVENTS,
    MAX_PAIRS,
    MAX_UNKNOWNS_IN_TIME,
    refuse_size,
)
from spatiohawkes.integration.mesh import Mesh, edges_for
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.messages import Option, fitting_call, naming
from spatiohawkes.models.self_exciting import Specification
from spatiohawkes.models.temporal import TemporalChoices
from spatiohawkes.observations.completeness import read_completeness, with_blind_time
from spatiohawkes.results.self_exciting import SelfExcitingFit
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.slices import Slices

_Value = TypeVar("_Value")
# The least and the most nodes over the domain in all slices together, and the fewest in one.
_NODES_IN_ALL_SLICES = 2400, 6000
_FEWEST_NODES = 150


@suggests_options
def fit_stelfi(
    times: Any,
    locs: Places,
    domain: Domain,
    mesh: Mesh | None = None,
    *,
    window: Any = None,
    marks: Any = None,
    kernel: str | Delay | None = "exponential",
    spatial_kernel: str | Spread = "gaussian",
    isotropic: bool = False,
    max_lag: Any = None,
    max_distance: float | None = None,
    same_place: str | None = None,
    types: Any = None,
    transmission: Any = None,
    productivity: str | None = None,
    formula: str | None = None,
    covariates: Covariates | None = None,
    gmrf: bool = False,
    time_knots: Any = None,
    time_independent: bool = True,
    stationary: bool = False,
    anisotropic: bool = False,
    barrier: Any = None,
    range_prior: tuple[float, float] | None = None,
    stdev_prior: tuple[float, float] | None = None,
    approximation: str | None = None,
    keep_kernel: bool = False,
    keep_crowded: bool = False,
    outside: str = "drop",
    time_unit: str | None = None,
    resolution: Any = None,
    seed: Seed = 0,
    parameters: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    tied: Sequence[Sequence[str]] | None = None,
    max_iterations: int = 200,
    tolerance: float = GROUP_TOLERANCE,
    max_events: int | None = None,
    max_pairs: int = MAX_PAIRS,
) -> SelfExcitingFit:
    """Fit a spatiotemporal self-exciting process.

    The intensity is a background plus, for each strictly earlier event, by default
    ``alpha * exp(-beta * lag)`` times a Gaussian density round that event.

    A free kernel finds some clustering in any pattern. Where a test of size 5 % finds no
    excitation, the fit has a branching ratio of zero, warns, and says so in `adjustments`.

    Parameters
    ----------
    times : numbers or datetimes, or the name of a column of `locs`
        In any order, and ties are allowed.
    locs, domain, formula, covariates
        As for `fit_lgcp`. The formula is that of the background. It may use the time `t`, the
        column of types, and covariates that change in time.
    mesh : Mesh, optional
        Only a field or covariates at nodes need one.
    window : (start, end) or a list of them, optional
        When events could have been observed. Earlier events excite but are not scored. The default
        ends at the last event, and starts at 0 for numbers that start near it, else at the first.
    marks : array, or the name of a column, optional
        Magnitudes. An event's kernel is multiplied by ``exp(a * (mark - the smallest mark))``.
    kernel : {"exponential", "omori", "tapered_omori", "lognormal", "constant", None} or a `Delay`
        In time. Omori's is ``alpha * (1 + lag / c) ** -p``, and its taper is ``exp(-lag / tau)``.
        "constant" lasts for `max_lag`, and None leaves out the excitation.
    spatial_kernel : {"gaussian", "power_law", "adaptive"} or a `Spread`
        The power law is proportional to ``(r**2 + d * exp(gamma * (mark - the smallest))) ** -q``.
        "adaptive" also scales `d` by the parent's distance from earlier events, to the `kappa`.
    isotropic : bool
        Give the Gaussian one `sigma`, the same in every direction.
    max_lag, max_distance : optional
        An event excites nothing beyond this duration, and this distance in the plane's unit.
    same_place : {"excite", "ignore"}, optional
        Whether events at the very same place excite each other. By default they do not in a model
        with types, a productivity, a limit or `isotropic`, nor where they collapse the kernel.
    types : labels, or the name of a column, optional
        Each type has the background, and is triggered as `transmission` says.
    transmission : {"within", "all"} or a matrix
        Which types trigger which: a row for the source, and a column for the offspring. The default
        is "within".
    productivity : str, optional
        A formula in columns of `locs`, for the log of the number of events that each triggers.
    gmrf : bool
        Add a Matérn field to the log of the background.
    time_knots : times or int, optional
        The slices of a field that changes in time: their knots, or a number of equal ones. A
        formula with ``field(time='ar1')`` has 8 by default. With `gmrf` alone, the field is AR(1).
    time_independent : bool
        False makes the kernel's covariance proportional to the lag.
    stationary : bool
        Hold the branching ratio to at most 1.
    anisotropic, barrier, range_prior, stdev_prior, approximation
        For the field, as in `fit_lgcp`.
    keep_kernel : bool
        Return the maximum with the kernel, even where the test finds no excitation.
    keep_crowded : bool
        Keep the events at a crowded address: one with ten times those of the places round it.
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
    tied : list of groups of names, optional
        Coefficients that share one value, such as ``[("xsigma", "ysigma")]``. AIC counts it once.
    tolerance : float
        With heavy tails or marks and over 4,000 events, groups of distant events stand in for
        their members, each with an error under this share of the intensity. 0 sums every pair.
    max_events, max_pairs : int
        More events (by default 10 million, or 1 million with heavy tails or marks), or more pairs
        of them to sum, are refused.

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
    require_flags(time_independent=time_independent)
    listing = Listing.read(times, locs, marks, types=types)
    clock = _clock_of(listing, time_unit)
    if types is None and transmission is not None:
        raise InputError(
            naming("{transmission=} says which types trigger which, so it needs {types=}.")
        )
    labels = None if listing.types is None else coded(listing.types, None, "type")[1]
    matrix = (
        None
        if labels is None
        else read_transmission("within" if transmission is None else transmission, labels)
    )
    choices = KernelChoices(
        kernel,
        spatial_kernel,
        marked=marks is not None,
        diffusing=not time_independent,
        stationary=stationary,
        tolerance=tolerance,
        isotropic=isotropic,
        max_lag=read_max_lag(max_lag, clock),
        max_distance=np.inf
        if max_distance is None
        else positive_number(max_distance, "max_distance"),
        same_place=same_place,
        productivity=read_productivity(productivity, locs),
        transmission=matrix,
    )
    field = _Field(gmrf, anisotropic, barrier, range_prior, stdev_prior, approximation, time_knots)
    reading = Reading(window, outside, resolution, seed, None, labels)
    space = (domain, mesh, formula, covariates)
    specification = _specified(
        listing, space, clock, choices, field, reading, keep_crowded, max_events
    )
    return _fitted(
        specification, parameters, held_values(fixed, tied), max_iterations, max_pairs, keep_kernel
    )


@suggests_options
def fit_etas(
    times: Any,
    locs: Places,
    magnitudes: Any,
    domain: Domain,
    mesh: Mesh | None = None,
    *,
    window: Any = None,
    kernel: str | Delay = "omori",
    spatial_kernel: str | Spread = "power_law",
    productivity: str | None = None,
    completeness: Any = None,
    max_magnitude: float | None = None,
    formula: str | None = None,
    covariates: Covariates | None = None,
    gmrf: bool = False,
    time_knots: Any = None,
    anisotropic: bool = False,
    barrier: Any = None,
    range_prior: tuple[float, float] | None = None,
    stdev_prior: tuple[float, float] | None = None,
    approximation: str | None = None,
    keep_kernel: bool = False,
    keep_crowded: bool = False,
    outside: str = "drop",
    time_unit: str | None = None,
    resolution: Any = None,
    seed: Seed = 0,
    parameters: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    tied: Sequence[Sequence[str]] | None = None,
    max_iterations: int = 200,
    tolerance: float = GROUP_TOLERANCE,
    max_events: int | None = None,
    max_pairs: int = MAX_PAIRS,
) -> Any:
    """Fit the epidemic-type aftershock sequence model, with the Gutenberg-Richter `b`.

    It is `fit_stelfi` with magnitudes, Omori's kernel in time and the power law in space. `loglik`
    is that of the times and places, so it compares with those of other kernels.

    Parameters
    ----------
    magnitudes : array, or the name of a column of `locs`
    locs, domain
        With None for both, the model is in time alone and the result is a `TemporalFit`. `times`
        may then be a table with a column `time`.
    completeness : float, one value an event, a function of time, or "auto"
        The magnitude from which every event is recorded. Smaller events are left out. By default
        it is the smallest magnitude. Where it changes, the fit allows for the events that went
        unrecorded. "auto" estimates it, with the blind time after large events.
    max_magnitude : float, optional
        The largest that simulations draw. By default it is 0.5 above the largest observed.
    times, mesh, kernel, spatial_kernel and the rest
        As for `fit_stelfi`.

    Examples
    --------
    >>> import shapely
    >>> import spatiohawkes as sh
    >>> square = shapely.box(0, 0, 100, 100)
    >>> truth = {"mu": 1e-4, "alpha": 8, "c": 0.01, "p": 1.3, "a": 1.2, "d": 1, "q": 1.8, "b": 1}
    >>> quakes = sh.sim_stelfi(truth, square, window=(0, 500), completeness=3, seed=1)
    >>> fit = sh.fit_etas("time", quakes, "magnitude", square, window=(0, 500))
    >>> list(fit.coefs.index)
    ['mu', 'alpha', 'c', 'p', 'a', 'branching_ratio', 'd', 'q', 'gamma', 'b']
    """
    if magnitudes is None:
        raise InputError(
            naming(
                "ETAS needs magnitudes. Without them, use {} with {kernel='omori'}.",
                fitting_call("stelfi"),
            )
        )
    if locs is None and domain is not None:
        raise InputError(
            "A domain needs the events' places in locs. For time alone, leave out both."
        )
    listing = (
        Listing.in_time(times, magnitudes)
        if locs is None
        else Listing.read(times, locs, magnitudes, "magnitudes")
    )
    clock = _clock_of(listing, time_unit)
    design = read_productivity(productivity, listing.locs)
    reference, threshold = read_completeness(completeness, listing, clock)
    reading = Reading(window, outside, resolution, seed, reference)
    automatic = _is_auto(completeness)

    def completed(catalogue: Catalogue) -> Catalogue:
        least = catalogue.reference or 0
        if (
            max_magnitude is not None
            and not finite_numbers(max_magnitude, Option.bare("max_magnitude")) > least
        ):
            raise InputError(naming("{max_magnitude} must be above the completeness."))
        return with_blind_time(catalogue) if automatic else catalogue.recorded_under(threshold)

    field = _Field(gmrf, anisotropic, barrier, range_prior, stdev_prior, approximation, time_knots)
    if locs is None:
        if (
            mesh is not None
            or time_knots is not None
            or field != _Field()
            or spatial_kernel != "power_law"
        ):
            raise InputError(
                naming(
                    "A mesh, a field and {spatial_kernel=} need the events' places and a domain."
                )
            )
        refuse_size(len(listing), "events", max_events or MAX_HEAVY_EVENTS, "max_events")
        catalogue = completed(_catalogue(listing, None, clock, reading, design))
        record = Record(**catalogue.events.columns, window=catalogue.window)
        timeline = Timeline(
            [record],
            clock,
            notes=catalogue.notes,
            reference=catalogue.reference,
            completeness=catalogue.completeness,
            productivity=design,
            stamps=catalogue.stamps,
        )
        held = _without_derived(held_values(fixed, tied))
        in_time = TemporalChoices(kernel, formula=formula, fixed=held, max_magnitude=max_magnitude)
        series = TimeCovariates.read(covariates, clock, None, "previous")
        return fit_timeline(
            in_time, timeline, series, parameters, max_iterations, keep_kernel=keep_kernel
        )
    choices = KernelChoices(
        kernel, spatial_kernel, marked=True, tolerance=tolerance, productivity=design
    )
    space = domain, mesh, formula, covariates
    plain = _specified(listing, space, clock, choices, field, reading, keep_crowded, max_events)
    specification = replace(
        plain,
        catalogue=completed(plain.catalogue),
        gutenberg_richter=True,
        max_magnitude=max_magnitude,
    )
    return _fitted(
        specification, parameters, held_values(fixed, tied), max_iterations, max_pairs, keep_kernel
    )


class _Field(NamedTuple):
    gmrf: bool = False
    anisotropic: bool = False
    barrier: object = None
    range_prior: tuple[float, float] | None = None
    stdev_prior: tuple[float, float] | None = None
    approximation: str | None = None
    time_knots: object = None


def _clock_of(listing: Listing, time_unit: str | None) -> Clock:
    require_enough_events(len(listing), 1)
    return Clock.suiting(listing.times, time_unit)


def _is_auto(completeness: object) -> bool:
    return isinstance(completeness, str) and completeness == "auto"


def _catalogue(
    listing: Listing, region: Region | None, clock: Clock, reading: Reading, design: Design | None
) -> Catalogue:
    catalogue = Catalogue.read(
        listing, region, clock, reading, with_traits_of(design, listing.locs)
    )
    catalogue.require_scored()
    if listing.magnitudes is not None and not catalogue.events.magnitudes.std() > 0:
        raise InputError("All the magnitudes are equal, so their effect cannot be fitted.")
    return catalogue


def _specified(
    listing: Listing,
    space: tuple[Any, Mesh | None, str | None, Any],
    clock: Clock,
    choices: KernelChoices,
    field: _Field,
    reading: Reading,
    keep_crowded: bool,
    max_events: int | None,
) -> Specification:
    usual = MAX_HEAVY_EVENTS if choices.heavy else MAX_EVENTS
    refuse_size(len(listing), "events", usual if max_events is None else max_events, "max_events")
    require_flags(gmrf=field.gmrf, keep_crowded=keep_crowded)
    if isinstance(space[2], str) and special_terms(space[2], "field"):
        field = field._replace(gmrf=True)
    require_field_for(*field[:-2])
    approximation = read_approximation(field.approximation)
    domain, mesh, formula, covariates = space
    column = str(getattr(listing.types, "name", None) or "type")
    if reading.types is not None and formula is not None:
        covariates = {
            column: TypeCovariate(list(map(str, reading.types))),
            **covariates_by_name(covariates),
        }
    study = StudyArea.read(
        domain, mesh, formula, covariates, listing.places, listing.locs, n_slices=1
    )
    catalogue = _catalogue(listing, study.region, clock, reading, choices.productivity)
    if not (keep_crowded or choices.is_epidemic or choices.same_place):
        on_a_grid = bool(rounding_steps(catalogue.events.places, study.region.plane).any())
        catalogue = catalogue.away_from(crowded_addresses(catalogue.events, on_a_grid=on_a_grid))
    slices = read_slices(
        study.covariates.formula, field.time_knots, catalogue.window, clock, has_field=field.gmrf
    )
    if not field.gmrf:
        return Specification(study, catalogue, choices, type_column=column)
    options = read_field_options(study.region, *field[1:-2], approximation)
    study = _meshed(study, len(catalogue.scored), slices)
    return Specification(study, catalogue, choices, options, type_column=column, slices=slices)


def _meshed(study: StudyArea, n_events: int, slices: Slices | None) -> StudyArea:
    """Return the study with a mesh. The slices of a changing field share a budget of nodes."""
    if slices is None:
        return study.meshed(n_events)
    if study.mesh is None:
        budget = np.clip(2 * n_events, *_NODES_IN_ALL_SLICES)
        study = study.remeshed(edges_for(study.region, max(budget / len(slices), _FEWEST_NODES)))
    assert study.mesh is not None
    unknowns = len(study.mesh.nodes) * len(slices)
    refuse_above(unknowns, "The mesh's nodes times the time slices", MAX_UNKNOWNS_IN_TIME)
    return study


def _without_derived(values: Mapping[str, _Value]) -> dict[str, _Value]:
    """Drop the branching ratio from values that have `alpha`, from which it follows."""
    return {n: v for n, v in values.items() if n != "branching_ratio" or "alpha" not in values}


def _fitted(
    specification: Specification,
    parameters: Mapping[str, float] | None,
    held: Held,
    max_iterations: int,
    max_pairs: int,
    keep_kernel: bool,
) -> SelfExcitingFit:
    require_flags(keep_kernel=keep_kernel)
    start = given_values(parameters)
    if not specification.kernel.has_plain_ratio:
        start, held = _without_derived(start), _without_derived(held)
    with searching("Fitting a self-exciting process", start, held, max_iterations) as search:
        outcome = fit_in_stages(specification, search, max_pairs, keep_kernel=keep_kernel)
        return SelfExcitingFit(outcome, held)
