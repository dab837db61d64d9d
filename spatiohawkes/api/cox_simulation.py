"""Simulating a log-Gaussian Cox process from given parameters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Covariates, Domain, Seed
from spatiohawkes.errors import InputError
from spatiohawkes.fields.options import given_values
from spatiohawkes.inputs.checks import random_generator
from spatiohawkes.inputs.limits import MAX_EVENTS, MAX_UNKNOWNS, refuse_size, refuse_slices
from spatiohawkes.integration.mesh import Mesh
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.messages import naming
from spatiohawkes.models.cox import CoxModel, Pattern
from spatiohawkes.observations.marks import MarkOptions
from spatiohawkes.observations.surveys import CoxChoices
from spatiohawkes.simulation.cox import as_frame, draw_pattern
from spatiohawkes.simulation.given_field import field_for
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.slices import Slices
from spatiohawkes.spaces.time.window import window_bounds

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@suggests_options
def sim_lgcp(
    parameters: Mapping[str, float],
    domain: Domain,
    mesh: Mesh | None = None,
    *,
    formula: str | None = None,
    covariates: Covariates | None = None,
    effort: Any = None,
    barrier: Any = None,
    time_knots: Any = None,
    window: Any = None,
    time_unit: str | None = None,
    seed: Seed = None,
    max_events: int = MAX_EVENTS,
    max_unknowns: int | None = None,
) -> "GeoDataFrame":
    """Simulate a log-Gaussian Cox process.

    Parameters
    ----------
    parameters : mapping
        By the names in a fit's `coefs`: `intercept`, the formula's terms, and `range` and `stdev`
        (or `log_kappa` and `log_tau`). Without those two the process is Poisson.
        `anisotropy_ratio` and `anisotropy_angle` stretch the field, and `time_rho` goes with
        `time_knots`.
    domain, mesh, formula, covariates, effort, barrier, time_knots, window, time_unit
        As for `fit_lgcp`. The default mesh has eight edges to the range. One that is too coarse
        for the field raises a warning.
    seed : int or numpy.random.Generator, optional
    max_events : int
        A larger simulation is refused.
    max_unknowns : int, optional
        The limit on nodes times slices times fields.

    Returns
    -------
    GeoDataFrame
        A row an event, with its `time` if there are knots, and the `field` there if there is one.
    """
    slices = _slices(time_knots, window, time_unit, max_unknowns)
    study = StudyArea.read(
        domain, mesh, formula, covariates, effort=effort, n_slices=_count(slices)
    )
    return _simulate(
        given_values(parameters), study, barrier, slices, [], seed, max_events, max_unknowns
    )


@suggests_options
def sim_mlgcp(
    parameters: Mapping[str, float],
    domain: Domain,
    mesh: Mesh | None = None,
    *,
    families: Mapping[str, str],
    mark_formulas: Any = None,
    trials: Any = None,
    mark_effort: Any = None,
    formula: str | None = None,
    covariates: Covariates | None = None,
    effort: Any = None,
    barrier: Any = None,
    time_knots: Any = None,
    window: Any = None,
    time_unit: str | None = None,
    seed: Seed = None,
    max_events: int = MAX_EVENTS,
    max_unknowns: int | None = None,
) -> "GeoDataFrame":
    """Simulate a marked log-Gaussian Cox process, with a column for each mark in `families`.

    `parameters` has the names of `fit_mlgcp`'s `coefs`. A mark has a field of its own if it has a
    `range[mark]`. `trials` and `mark_effort` are numbers. All else is as for `sim_lgcp`.
    """
    values = given_values(parameters)
    slices = _slices(time_knots, window, time_unit, max_unknowns)
    if not isinstance(families, Mapping) or not families:
        raise InputError(naming("{families} must map each mark's name to its family."))
    if "categorical" in families.values():
        raise InputError("A categorical mark takes its levels from data. Use a fit's simulate().")
    if not any(str(name).startswith(("range", "log_kappa")) for name in values):
        raise InputError(
            naming("Marks share the events' field, so {parameters=} needs range and stdev.")
        )
    study = StudyArea.read(
        domain, mesh, formula, covariates, effort=effort, n_slices=_count(slices)
    )
    fields = [name for name in families if {f"range[{name}]", f"log_kappa[{name}]"} & set(values)]
    options = MarkOptions(families, fields, mark_formulas, trials, mark_effort)
    marks = options.read(dict.fromkeys(families, ()), None, study, covariates, _count(slices))
    return _simulate(values, study, barrier, slices, marks, seed, max_events, max_unknowns)


def _simulate(
    values: dict[str, float],
    study: StudyArea,
    barrier: Any,
    slices: Slices | None,
    marks: list[Any],
    seed: Seed,
    max_events: int,
    max_unknowns: int | None,
) -> "GeoDataFrame":
    rng = random_generator(seed)
    study, gmrf, options = field_for(values, study, barrier)
    empty = Pattern(np.empty((0, 2)), np.empty(0, int), marks)
    choices = CoxChoices("exact", gmrf, options, slices)
    if gmrf and study.mesh is not None:
        size = len(study.mesh.nodes) * choices.n_slices * empty.count_fields(study, choices)
        refuse_size(size, "latent unknowns", max_unknowns or MAX_UNKNOWNS, "max_unknowns")
    model, priors, _ = CoxModel.build(study, empty, choices)
    theta = model.parameters.resolve(values)
    latent = np.concatenate([prior.draw(theta, rng) for prior in priors]) if priors else None
    columns = draw_pattern(model, theta, latent, rng, max_events)
    if gmrf and latent is not None and study.mesh is not None:
        count = len(columns["xy"])
        moments = None if slices is None else slices.moments(slices.index_of(columns["time"]))
        sites = Sites(pd.DataFrame(), np.zeros(count), study.mesh.projector(columns["xy"]), moments)
        for field in model.background.fields:
            drawn = field.value_rows(sites) @ latent[field.span]
            columns[f"field{field.tag}"] = field.unit * drawn
    return as_frame(model, columns)


def _slices(knots: Any, window: Any, unit: str | None, max_unknowns: int | None) -> Slices | None:
    if knots is None and window is None:
        return None
    refuse_slices(knots, max_unknowns)
    clock = Clock.suiting(knots if window is None else window_bounds(window), unit)
    return Slices.read(np.empty(0), knots, window, clock)


def _count(slices: Slices | None) -> int | None:
    return None if slices is None else len(slices)
