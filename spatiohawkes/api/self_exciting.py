"""Fitting a spatiotemporal self-exciting process."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Seed
from spatiohawkes.data.catalogue import Catalogue, Listing
from spatiohawkes.data.checks import finite_numbers, require_enough_events, require_flags
from spatiohawkes.data.clock import Clock
from spatiohawkes.data.limits import MAX_EVENTS, MAX_HEAVY_EVENTS, MAX_PAIRS, refuse_size
from spatiohawkes.data.repeats import crowded_addresses
from spatiohawkes.data.rounding import rounding_steps
from spatiohawkes.errors import InputError
from spatiohawkes.estimation.search import read_approximation, searching
from spatiohawkes.estimation.self_exciting import fit_in_stages
from spatiohawkes.excitation.heavy import GROUP_TOLERANCE
from spatiohawkes.excitation.layout import KernelChoices
from spatiohawkes.fields.options import given_values, read_field_options, require_field_for
from spatiohawkes.models.self_exciting import Specification
from spatiohawkes.results.self_exciting import SelfExcitingFit
from spatiohawkes.support.mesh import Mesh
from spatiohawkes.support.study_area import StudyArea


@suggests_options
def fit_stelfi(
    times: Any,
    locs: Any,
    domain: Any,
    mesh: Mesh | None = None,
    *,
    window: Any = None,
    marks: Any = None,
    kernel: str | None = "exponential",
    spatial_kernel: str = "gaussian",
    formula: str | None = None,
    covariates: Any = None,
    gmrf: bool = False,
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
        As for `fit_lgcp`. The formula is that of the background.
    mesh : Mesh, optional
        Only a field or covariates at nodes need one.
    window : (start, end) or a list of them, optional
        When events could have been observed. Earlier events excite but are not scored. The default
        ends at the last event, and starts at 0 for numbers that start near it, else at the first.
    marks : array, or the name of a column, optional
        Magnitudes. An event's kernel is multiplied by ``exp(a * (mark - the smallest mark))``.
    kernel : {"exponential", "omori", None}
        In time. Omori's is ``alpha * (1 + lag / c) ** -p``, and None leaves out the excitation.
    spatial_kernel : {"gaussian", "power_law"}
        The power law is proportional to ``(r**2 + d * exp(gamma * (mark - the smallest))) ** -q``.
    gmrf : bool
        Add a Matérn field to the log of the background.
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
    choices = KernelChoices(
        kernel, spatial_kernel, marks is not None, not time_independent, stationary, tolerance
    )
    listing, field = (
        Listing.read(times, locs, marks),
        (gmrf, anisotropic, barrier, range_prior, stdev_prior),
    )
    _refuse_too_many(listing, choices, max_events)
    reading = {
        "window": window,
        "outside": outside,
        "reference": None,
        "resolution": resolution,
        "seed": seed,
    }
    specification = _specified(
        listing,
        (domain, mesh, formula, covariates),
        choices,
        field,
        approximation,
        time_unit,
        reading,
        keep_crowded,
    )
    return _fitted(specification, parameters, fixed, max_iterations, max_pairs, keep_kernel)


@suggests_options
def fit_etas(
    times: Any,
    locs: Any,
    magnitudes: Any,
    domain: Any,
    mesh: Mesh | None = None,
    *,
    window: Any = None,
    completeness: float | None = None,
    max_magnitude: float | None = None,
    formula: str | None = None,
    covariates: Any = None,
    gmrf: bool = False,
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
    max_iterations: int = 200,
    tolerance: float = GROUP_TOLERANCE,
    max_events: int | None = None,
    max_pairs: int = MAX_PAIRS,
) -> SelfExcitingFit:
    """Fit the epidemic-type aftershock sequence model, with the Gutenberg-Richter `b`.

    It is `fit_stelfi` with magnitudes, Omori's kernel in time and the power law in space. `loglik`
    is that of the times and places, so it compares with those of other kernels.

    Parameters
    ----------
    magnitudes : array, or the name of a column of `locs`
    completeness : float, optional
        Smaller events are left out. By default it is the smallest magnitude.
    max_magnitude : float, optional
        The largest that simulations draw. By default it is 0.5 above the largest observed.
    times, locs, domain, mesh and the rest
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
        raise InputError("ETAS needs magnitudes. Without them, use fit_stelfi with kernel='omori'.")
    reference = (
        None if completeness is None else float(finite_numbers(completeness, "completeness"))
    )
    listing = Listing.read(times, locs, magnitudes, "magnitudes")
    field, choices = (
        (gmrf, anisotropic, barrier, range_prior, stdev_prior),
        KernelChoices("omori", "power_law", True, tolerance=tolerance),
    )
    _refuse_too_many(listing, choices, max_events)
    reading = {
        "window": window,
        "outside": outside,
        "reference": reference,
        "resolution": resolution,
        "seed": seed,
    }
    specification = _specified(
        listing,
        (domain, mesh, formula, covariates),
        choices,
        field,
        approximation,
        time_unit,
        reading,
        keep_crowded,
    )
    if max_magnitude is not None and not finite_numbers(max_magnitude, "max_magnitude") > (
        specification.catalogue.reference or 0
    ):
        raise InputError("max_magnitude must be above the completeness.")
    specification = replace(specification, gutenberg_richter=True, max_magnitude=max_magnitude)
    return _fitted(specification, parameters, fixed, max_iterations, max_pairs, keep_kernel)


def _refuse_too_many(listing: Listing, choices: KernelChoices, limit: int | None) -> None:
    usual = MAX_HEAVY_EVENTS if choices.heavy else MAX_EVENTS
    refuse_size(len(listing.places.xy), "events", usual if limit is None else limit, "max_events")


def _specified(
    listing: Listing,
    space: tuple[Any, Any, Any, Any],
    choices: KernelChoices,
    field: tuple[Any, Any, Any, Any, Any],
    approximation: str | None,
    time_unit: str | None,
    reading: dict[str, Any],
    keep_crowded: bool,
) -> Specification:
    require_flags(gmrf=field[0], keep_crowded=keep_crowded)
    require_field_for(*field)
    approximation = read_approximation(approximation)
    require_enough_events(len(listing.places.xy), 1)
    study = StudyArea.read(*space, listing.places, listing.locs)
    catalogue = Catalogue.read(
        listing, study.region, Clock.suiting(listing.times, time_unit), **reading
    )
    catalogue.require_scored()
    if not keep_crowded:
        on_a_grid = bool(rounding_steps(catalogue.events.places, study.region.plane).any())
        catalogue = catalogue.away_from(crowded_addresses(catalogue.events, on_a_grid=on_a_grid))
    if choices.marked and not catalogue.events.magnitudes.std() > 0:
        raise InputError("All the magnitudes are equal, so their effect cannot be fitted.")
    if not field[0]:
        return Specification(study, catalogue, choices)
    options = read_field_options(study.region, *field[1:], approximation)
    return Specification(study.meshed(len(catalogue.scored.times)), catalogue, choices, options)


def _fitted(
    specification: Specification,
    parameters: Any,
    fixed: Any,
    max_iterations: int,
    max_pairs: int,
    keep_kernel: bool,
) -> SelfExcitingFit:
    require_flags(keep_kernel=keep_kernel)
    start, held = given_values(parameters), given_values(fixed, "fixed")
    kernel = specification.kernel
    if kernel.omori or kernel.marked:  # A whole table of coefficients has this derived row too.
        for values in (start, held):
            if "alpha" in values:
                values.pop("branching_ratio", None)
    with searching("Fitting a self-exciting process", start, held, max_iterations) as search:
        outcome = fit_in_stages(specification, search, max_pairs, keep_kernel=keep_kernel)
        return SelfExcitingFit(outcome, held)
