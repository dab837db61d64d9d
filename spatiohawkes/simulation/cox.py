"""This module draws events and their marks from a Cox model, in its slices and beyond them."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.components.base import Component
from spatiohawkes.inference.posterior import LatentPosterior
from spatiohawkes.inference.uncertainty import Uncertainty
from spatiohawkes.inputs.checks import refuse_above
from spatiohawkes.inputs.limits import refuse_beyond
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.models.cox import CoxModel, MarkPart
from spatiohawkes.observations.marks import Mark, drawing_order
from spatiohawkes.predictor import Predictor
from spatiohawkes.spaces.time.slices import Slices
from spatiohawkes.spaces.time.window import uniform_times

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

Columns = dict[str, Any]


def draw_pattern(
    model: CoxModel, theta: Floats, latent: Floats | None, rng: np.random.Generator, max_events: int
) -> Columns:
    """Draw the columns `xy`, `time` where there are slices, and the marks."""
    slices = model.choices.slices
    parts = []
    for index in range(model.choices.n_slices):
        window = None if slices is None or slices.window is None else slices.observed(index)
        parts.append(draw_slice(model, index, window, theta, latent, rng, max_events))
        refuse_beyond(sum(len(part["xy"]) for part in parts), max_events)
    return joined(parts)


def draw_slice(
    model: CoxModel,
    index: int,
    window: Floats | None,
    theta: Floats,
    latent: Floats | None,
    rng: np.random.Generator,
    max_events: int,
) -> Columns:
    """Draw one slice's events. One beyond the fitted slices takes the last one's field."""
    exposure = 1.0 if window is None else float(np.diff(window).sum())
    each = [
        model.at(predictor, index).simulate(theta, latent, exposure, rng, max_events)
        for _, predictor in model.maps
    ]
    columns: Columns = {"xy": (xy := np.concatenate(each))}
    if (types := model.pattern.types) is not None:
        columns[types.column] = np.repeat(_array_of(types.labels), list(map(len, each)))
    if window is not None:
        columns["time"] = uniform_times(window, len(xy), rng)
    elif model.choices.slices is not None:
        columns["time"] = np.full(len(xy), model.choices.slices.moment(index).number)
    # What marks depend on beyond the place is that of an observed event, picked at random.
    like = rng.integers(max(len(model.pattern.xy), 1), size=len(xy))
    drawn: Columns = {}
    for k in drawing_order(model.pattern.marks):
        mark = model.pattern.marks[k]
        given = {
            str(n): drawn.get(n, column.to_numpy()[like]) for n, column in mark.columns.items()
        }
        sizes = mark.response.sizes[like]
        steps = [
            _mark_values(
                model.at(part.predictor, index), part, xy, sizes, given, theta, latent, rng
            )
            for part in model.steps_of(mark)
        ]
        drawn |= given | {mark.name: steps[0]}
        if mark.levels is not None:  # The last level whose step succeeded.
            codes = (np.transpose(steps) * np.arange(1, len(mark.levels))).max(axis=1)
            drawn[mark.name] = _array_of(mark.levels)[codes]
        if np.any(mark.response.sizes != 1):
            drawn[sizes_column(mark)] = sizes
    return columns | drawn


def joined(parts: list[Columns]) -> Columns:
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.argsort(columns["time"], kind="stable") if "time" in columns else slice(None)
    return {name: values[order] for name, values in columns.items()}


def as_frame(model: CoxModel, columns: Columns) -> "GeoDataFrame":
    columns = dict(columns)
    slices = model.choices.slices
    if slices is not None:
        columns["time"] = slices.clock.to_times(columns["time"])
    return model.background.study.region.points_frame(columns.pop("xy"), **columns)


def sizes_column(mark: Mark) -> str:
    return f"{mark.name}_{mark.response.distribution.size_option or 'effort'}"


def as_observed(mark: Mark, drawn: Columns, count: int) -> pd.DataFrame:
    """Return the drawn columns of a mark's formula, in the types that it was fitted with."""
    table = pd.DataFrame({name: drawn[name] for name in mark.columns}, range(count))
    # A continuous mark may have been recorded in whole numbers; its draws must not be cut to them.
    types = {
        name: dtype
        for name, dtype in mark.columns.dtypes.items()
        if not (pd.api.types.is_integer_dtype(dtype) and (table[name] % 1).any())
    }
    return table.astype(types)


def _array_of(labels: list[Any]) -> np.ndarray:
    return pd.Series(labels).to_numpy()


def _mark_values(
    predictor: Predictor,
    part: MarkPart,
    xy: Floats,
    sizes: Floats,
    given: Columns,
    theta: Floats,
    latent: Floats | None,
    rng: np.random.Generator,
) -> Floats:
    eta = np.empty(0)
    if len(xy):
        sites = Sites.of_events(xy, predictor.covariates, predictor.mesh)
        table = as_observed(part.mark, given, len(xy))
        sites = replace(sites, table=pd.concat([sites.table, table], axis=1))
        eta = predictor.at(sites, theta, latent).value
    response = replace(part.mark.response, sizes=sizes)
    return response.draw(response.effort * response.mean_at(eta), theta, rng)


def later_slice(
    model: CoxModel, predictor: Predictor, theta: Floats, posterior: LatentPosterior, index: int
) -> tuple[Predictor, LatentPosterior]:
    """Return the predictor in a later slice, and the posterior with its fields there added."""
    later: dict[Component, Component] = {}
    for field in model.fields:
        later[field], posterior = field.ahead(posterior, theta, index - model.choices.n_slices + 1)
    return model.at(predictor, index).moved(later, posterior.pattern.size), posterior


def futures(
    model: CoxModel,
    uncertainty: Uncertainty,
    until: float,
    count: int,
    rng: np.random.Generator,
    max_events: int,
) -> list[Columns]:
    """Simulate futures, each from its own draw of the regression and of the last slice."""
    slices = model.choices.slices
    priors = model.priors()
    estimate = uncertainty.estimate
    assert slices is not None
    stages = stages_until(slices, until)
    drawn = []
    mean = uncertainty.latent_mean
    for _ in range(count):
        of_theta, of_latent = uncertainty.deviations(1, rng)
        theta = estimate.theta + of_theta[:, 0]
        parts = []
        latent = None if mean is None or of_latent is None else mean + of_latent[:, 0]
        for index, window in stages:
            if index >= len(slices) and latent is not None:
                for field, prior in zip(model.fields, priors, strict=False):
                    field.evolve(prior, estimate.theta, latent, rng)
            parts.append(draw_slice(model, index, window, theta, latent, rng, max_events))
        drawn.append(joined(parts))
        refuse_beyond(sum(len(future["xy"]) for future in drawn), max_events)
    return drawn


def stages_until(slices: Slices, until: float) -> list[tuple[int, Floats | None]]:
    """Return the slices from the window's end to `until`, each with its span of time or None."""
    last = int(slices.index_of(np.array([until]))[0])
    refuse_above(last - len(slices), "The number of slices to forecast", 10_000)
    if slices.window is None:
        return [(index, None) for index in range(len(slices), max(last, len(slices)) + 1)]
    stages: list[tuple[int, Floats | None]] = []
    for index in range(len(slices) - 1, last + 1):
        ends = slices.moment(index).number + slices.spacing * np.array([[-0.5, 0.5]])
        stages.append((index, np.clip(ends, slices.end, until)))
    return stages
