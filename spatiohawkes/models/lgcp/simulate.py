"""Simulating a log-Gaussian Cox process from given parameters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from spatiohawkes._types import Seed
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inputs.checks import random_generator
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.mesh import Mesh
from spatiohawkes.models.given import background_for, given_values
from spatiohawkes.models.limits import MAX_EVENTS
from spatiohawkes.models.survey import Survey

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@suggests_options
def sim_lgcp(
    parameters: Mapping[str, float],
    domain: Any,
    mesh: Mesh | None = None,
    *,
    formula: str | None = None,
    covariates: Any = None,
    seed: Seed = None,
    max_events: int = MAX_EVENTS,
) -> "GeoDataFrame":
    """Simulate a log-Gaussian Cox process.

    Parameters
    ----------
    parameters : mapping
        By the names in a fit's `coefs`: `intercept`, the formula's terms, and `range` and `stdev`
        (or `log_kappa` and `log_tau`). Without those two the process is Poisson.
    domain, mesh, formula, covariates
        As for `fit_lgcp`. The default mesh has eight edges to the range.
    seed : int or numpy.random.Generator, optional
    max_events : int
        A larger simulation is refused.

    Returns
    -------
    GeoDataFrame
        A row an event. Where there is a field, `field` holds its value at the event.
    """
    rng, values = random_generator(seed), given_values(parameters)
    layout = Parameters()
    background = background_for(values, layout, Survey.read(domain, mesh, formula, covariates))
    prior = background.field(layout) if background.has_field else None
    theta = layout.resolve(values)
    latent = None if prior is None else prior.draw(theta, rng)
    xy = background.simulate(theta, latent, 1.0, rng, max_events)
    columns = {} if background.mesh is None else {"field": background.mesh.projector(xy) @ latent}
    return background.survey.region.points_frame(xy, **columns)
