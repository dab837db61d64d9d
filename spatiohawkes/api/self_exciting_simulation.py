"""Simulating a spatiotemporal self-exciting process from given parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Covariates, Domain, Seed
from spatiohawkes.background.slicing import read_slices
from spatiohawkes.background.space_time import SpaceTimeBackground, Variation
from spatiohawkes.components.base import priors_of
from spatiohawkes.components.penalised import theta_to_simulate
from spatiohawkes.errors import InputError
from spatiohawkes.events.events import Events
from spatiohawkes.excitation.delays import delay_implied_by
from spatiohawkes.excitation.space_time_parameters import KernelChoices
from spatiohawkes.excitation.user_kernels import Delay, Spread, read_max_lag
from spatiohawkes.fields.options import given_values
from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inputs.checks import (
    finite_numbers,
    positive_number,
    random_generator,
    require_flags,
)
from spatiohawkes.inputs.limits import MAX_EVENTS
from spatiohawkes.integration.mesh import Mesh
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.messages import naming
from spatiohawkes.models.self_exciting import name_the_level
from spatiohawkes.observations.magnitudes import Magnitudes
from spatiohawkes.simulation.branching import Branching, user_columns
from spatiohawkes.simulation.given_field import field_for
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.window import Exposure, duration_of, read_window, window_bounds

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_MAGNITUDE_RANGE = 5.0


@suggests_options
def sim_stelfi(
    parameters: Mapping[str, float],
    domain: Domain,
    mesh: Mesh | None = None,
    *,
    window: Any,
    kernel: str | Delay | None = None,
    spatial_kernel: str | Spread | None = None,
    max_lag: Any = None,
    max_distance: float | None = None,
    formula: str | None = None,
    covariates: Covariates | None = None,
    barrier: Any = None,
    time_knots: Any = None,
    time_independent: bool = True,
    completeness: float = 0.0,
    max_magnitude: float | None = None,
    time_unit: str | None = None,
    seed: Seed = None,
    max_events: int = MAX_EVENTS,
) -> "GeoDataFrame":
    """Simulate a spatiotemporal self-exciting process, such as ETAS.

    Parameters
    ----------
    parameters : mapping
        By the names in a fit's `coefs`, which also choose the kernels. In time: two of `alpha`,
        `beta` and `branching_ratio`; or `alpha`, `c`, `p` and any `tau`. In space: `sigma`; or
        `xsigma`, `ysigma` and `rho` (0 by default); or `d` and `q`. `a` and `b` add magnitudes,
        with `gamma` (0 by default) for a power law. The background has `mu`, the formula's terms,
        and for a field `range` and `stdev`.
    window : (start, end) or a list of them
        Numbers or datetimes.
    completeness, max_magnitude : float
        The range of the magnitudes, by default 5 wide.
    kernel, spatial_kernel : optional
        For those that the names do not imply: "constant", or one of your own.
    domain, mesh, formula, covariates, barrier, max_lag, max_distance, time_independent, time_unit
        As for `fit_stelfi`.
    time_knots : times or int, optional
        As for `fit_stelfi`, for a field that changes in time.
    seed : int or numpy.random.Generator, optional
    max_events : int
        A larger simulation is refused.

    Returns
    -------
    GeoDataFrame
        In order of `time`, with any `magnitude`. `parent` is the row of the event that triggered
        each: -1 for the background and, in a fit's `simulate`, -2 for its history.
    """
    require_flags(time_independent=time_independent)
    rng, values = random_generator(seed), given_values(parameters)
    clock = Clock.suiting(window_bounds(window), time_unit)
    layout = Parameters()
    choices = KernelChoices(
        kernel or delay_implied_by(values) or "exponential",
        spatial_kernel or _spread_in(values),
        marked={"a", "b"} <= set(values),
        diffusing=not time_independent,
        isotropic="sigma" in values,
        max_lag=read_max_lag(max_lag, clock),
        max_distance=np.inf
        if max_distance is None
        else positive_number(max_distance, "max_distance"),
    )
    intervals = read_window(window, clock)
    study = StudyArea.read(domain, mesh, formula, covariates, n_slices=1)
    study, gmrf, options = field_for(values, study, barrier)
    slices = read_slices(study.covariates.formula, time_knots, intervals, clock, has_field=gmrf)
    variation = Variation(study, clock, float(intervals[0].mean()), slices=slices)
    sites = replace(variation.at_reference, mesh=None).integral_sites()
    sites = variation.training_sites(Exposure.of(intervals)) if variation.varying else sites
    background = SpaceTimeBackground.add_to(
        layout, variation, sites, 1.0, options if gmrf else None
    )
    name_the_level(layout)
    scales = duration_of(intervals) / 100, study.region.diameter / 100
    triggering = choices.declare(layout, Events.of(np.zeros(1)), scales)
    magnitudes = Magnitudes(0.0, np.zeros(1))
    if choices.marked:
        top = completeness + _MAGNITUDE_RANGE if max_magnitude is None else max_magnitude
        low, high = finite_numbers([completeness, top], naming("completeness and {max_magnitude}"))
        if high <= low:
            raise InputError(naming("{max_magnitude} must be above the completeness."))
        magnitudes = Magnitudes(low, np.zeros(1), layout.add("b", LOG, 1.0), high - low)
    background = background.with_fields(layout, usual=gmrf)
    priors = priors_of(background.spatial.components)
    theta = theta_to_simulate(layout, _completed(values, layout), background.spatial.penalised, rng)
    latent = np.concatenate([prior.draw(theta, rng) for prior in priors]) if priors else None
    first = background.simulator(intervals)(theta, latent, 1, rng, max_events)
    process = Branching(triggering, theta, intervals, magnitudes, region=study.region)
    events, parent, _ = process.draw(first, first.take(slice(0)), rng, max_events)
    columns = user_columns(events, clock, magnitudes.reference if choices.marked else None, None)
    return study.region.points_frame(
        events.places, time=columns.pop("time"), parent=parent, **columns
    )


def _spread_in(values: Mapping[str, float]) -> str:
    if {"sigma", "xsigma"} & set(values) or not {"d", "q"} & set(values):
        return "gaussian"
    return "adaptive" if "kappa" in values else "power_law"


def _completed(values: Mapping[str, float], layout: Parameters) -> dict[str, float]:
    known = layout.coefficients
    given = layout.without_derived(values)
    for name in ("alpha", "branching_ratio"):
        if given.get(name) == 0:
            given[name] = 1e-100  # No offspring, on a scale that has a logarithm.
    return {name: 0.0 for name in ("rho", "gamma") if name in known} | given
