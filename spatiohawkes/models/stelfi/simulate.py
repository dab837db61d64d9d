"""Simulating a spatiotemporal self-exciting process, generation by generation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from spatiohawkes._types import Floats, Seed
from spatiohawkes.excitation.gaussian import Events, GaussianKernel
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inputs.checks import random_generator, require_flags
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.inputs.window import (
    duration_of,
    in_window,
    read_window,
    uniform_times,
    window_bounds,
)
from spatiohawkes.mesh import Mesh
from spatiohawkes.models.background import Background
from spatiohawkes.models.given import field_for, given_values
from spatiohawkes.models.limits import MAX_EVENTS, refuse_beyond
from spatiohawkes.models.stelfi.likelihood import KernelLayout
from spatiohawkes.models.survey import Survey

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclass(frozen=True)
class Branching:
    """Offspring outside the domain or the window are never seen, and so excite nothing.

    That is the process whose likelihood `fit_stelfi` maximises.
    """

    background: Background
    kernel: GaussianKernel
    window: Floats
    clock: Clock

    def simulate(
        self,
        theta: Floats,
        latent: Floats | None,
        history: Events,
        rng: np.random.Generator,
        max_events: int,
    ) -> "GeoDataFrame":
        region = self.background.survey.region
        xy = self.background.simulate(theta, latent, duration_of(self.window), rng, max_events)
        times, places = [uniform_times(self.window, len(xy), rng)], [xy]
        parents = [np.full(len(xy), -1)]
        latest = Events(np.append(times[0], history.times), np.vstack([xy, history.places]))
        labels, count = np.append(np.arange(len(xy)), np.full(len(history.times), -2)), len(xy)
        while len(labels):
            refuse_beyond(count + self.kernel.ratio * len(labels), max_events)
            parent, when, where = self.kernel.offspring(latest, rng)
            seen = in_window(when, self.window) & region.contains(where)
            latest = Events(when[seen], where[seen])
            times.append(latest.times)
            places.append(latest.places)
            parents.append(labels[parent[seen]])
            labels = count + np.arange(seen.sum())
            count += len(labels)
        order = np.argsort(np.concatenate(times))
        # The two negative labels index the end of this array, and so keep their values.
        row = np.append(np.argsort(order), [-2, -1])
        return region.points_frame(
            np.concatenate(places)[order],
            time=self.clock.to_times(np.concatenate(times)[order]),
            parent=row[np.concatenate(parents)[order]],
        )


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
    time_unit: str | None = None,
    seed: Seed = None,
    max_events: int = MAX_EVENTS,
) -> "GeoDataFrame":
    """Simulate a spatiotemporal self-exciting process.

    Parameters
    ----------
    parameters : mapping
        By the names in a fit's `coefs`: `mu`, the formula's terms, two of `alpha`, `beta` and
        `branching_ratio`, `xsigma`, `ysigma`, and `rho` (0 by default). `range` and `stdev` add a
        field to the background.
    window : (start, end) or a list of them
        Numbers or datetimes.
    domain, mesh, formula, covariates, barrier, time_independent, time_unit
        As for `fit_stelfi`.
    seed : int or numpy.random.Generator, optional
    max_events : int
        A larger simulation is refused.

    Returns
    -------
    GeoDataFrame
        In order of `time`. `parent` is the row of the event that triggered each: -1 for the
        background and, in a fit's `simulate`, -2 for its history.
    """
    require_flags(time_independent=time_independent)
    rng, values = random_generator(seed), {"rho": 0.0, **given_values(parameters)}
    for name in ("alpha", "branching_ratio"):
        if values.get(name) == 0:
            values[name] = 1e-100  # No offspring, on a scale that has a logarithm.
    clock = Clock.suiting(window_bounds(window), time_unit)
    layout = Parameters()
    survey, gmrf, options = field_for(
        values, Survey.read(domain, mesh, formula, covariates), barrier
    )
    sites = replace(survey, mesh=None).integral_sites()
    background = Background.add_to(layout, survey, sites, 1.0, gmrf=gmrf, options=options)
    kernel_layout = KernelLayout.add_to(layout, spreading=not time_independent)
    prior = background.field(layout) if background.has_field else None
    theta = layout.resolve(values)
    latent = None if prior is None else prior.draw(theta, rng)
    process = Branching(background, kernel_layout.kernel(theta), read_window(window, clock), clock)
    return process.simulate(theta, latent, Events(np.empty(0), np.empty((0, 2))), rng, max_events)
