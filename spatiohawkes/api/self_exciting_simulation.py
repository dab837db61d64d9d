"""Simulating a spatiotemporal self-exciting process from given parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Seed
from spatiohawkes.background.spatial import Background
from spatiohawkes.data.checks import finite_numbers, random_generator, require_flags
from spatiohawkes.data.clock import Clock
from spatiohawkes.data.events import Events
from spatiohawkes.data.limits import MAX_EVENTS
from spatiohawkes.data.window import read_window, window_bounds
from spatiohawkes.errors import InputError
from spatiohawkes.excitation.layout import KernelChoices, KernelLayout
from spatiohawkes.fields.options import given_values
from spatiohawkes.inference.coefficients import LOG
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.observations.magnitudes import Magnitudes
from spatiohawkes.simulation.branching import Branching
from spatiohawkes.simulation.given_field import field_for
from spatiohawkes.support.mesh import Mesh
from spatiohawkes.support.study_area import StudyArea

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_MAGNITUDE_RANGE = 5.0


@suggests_options
def sim_stelfi(
    parameters: Mapping[str, float],
    domain: Any,
    mesh: Mesh | None = None,
    *,
    window: Any,
    formula: str | None = None,
    covariates: Any = None,
    barrier: Any = None,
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
        `beta` and `branching_ratio`, or `alpha`, `c` and `p`. In space: `xsigma`, `ysigma` and
        `rho` (0 by default), or `d` and `q`. `a` and `b` add magnitudes, with `gamma` (0 by
        default) for a power law. The background has `mu`, the formula's terms, and for a field
        `range` and `stdev`.
    window : (start, end) or a list of them
        Numbers or datetimes.
    completeness, max_magnitude : float
        The range of the magnitudes, by default 5 wide.
    domain, mesh, formula, covariates, barrier, time_independent, time_unit
        As for `fit_stelfi`.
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
    choices = _choices_in(values, spreading=not time_independent)
    clock, layout = Clock.suiting(window_bounds(window), time_unit), Parameters()
    study, gmrf, options = field_for(
        values, StudyArea.read(domain, mesh, formula, covariates), barrier
    )
    sites = replace(study, mesh=None).integral_sites()
    background = Background.add_to(layout, study, sites, 1.0, gmrf=gmrf, options=options)
    kernel, magnitudes = (
        KernelLayout.add_to(layout, choices, np.zeros(1)),
        Magnitudes(0.0, np.zeros(1)),
    )
    if choices.marked:
        top = completeness + _MAGNITUDE_RANGE if max_magnitude is None else max_magnitude
        low, high = finite_numbers([completeness, top], "completeness and max_magnitude")
        if high <= low:
            raise InputError("max_magnitude must be above the completeness.")
        magnitudes = Magnitudes(low, np.zeros(1), layout.add("b", LOG, 1.0), high - low)
    prior = background.field(layout) if gmrf else None
    theta = layout.resolve(_completed(values, layout))
    latent = None if prior is None else prior.draw(theta, rng)
    process = Branching(background, kernel.kernel(theta), magnitudes, theta, latent)
    drawn = process.draw(
        read_window(window, clock), Events.at(np.empty(0), np.empty((0, 2))), rng, max_events
    )
    return process.frame(drawn, clock, marked=choices.marked)


def _choices_in(values: Mapping[str, float], *, spreading: bool) -> KernelChoices:
    time = "omori" if {"c", "p"} & set(values) and "beta" not in values else "exponential"
    space = "power_law" if {"d", "q"} & set(values) and "xsigma" not in values else "gaussian"
    return KernelChoices(time, space, {"a", "b"} <= set(values), spreading)


def _completed(values: Mapping[str, float], layout: Parameters) -> dict[str, float]:
    known, given = layout.coefficients, layout.without_derived(values)
    for name in ("alpha", "branching_ratio"):
        if given.get(name) == 0:
            given[name] = 1e-100  # No offspring, on a scale that has a logarithm.
    return {name: 0.0 for name in ("rho", "gamma") if name in known} | given
