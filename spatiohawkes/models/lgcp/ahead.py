"""A Cox process beyond its last slice."""

from dataclasses import replace
from typing import Any

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.inference.posterior import LatentPosterior
from spatiohawkes.inputs.slices import Slices
from spatiohawkes.models.background import Background
from spatiohawkes.models.lgcp.drawing import Columns, draw_slice, joined
from spatiohawkes.models.lgcp.likelihood import CoxModel
from spatiohawkes.models.limits import refuse_beyond
from spatiohawkes.results.intensity import Uncertainty


def later_slice(
    model: CoxModel, predictor: Background, theta: Floats, posterior: LatentPosterior, index: int
) -> tuple[Background, LatentPosterior]:
    """The posterior with each field's value in a later slice appended, and the predictor there."""
    last, steps = model.at(predictor, index), np.array([index - model.choices.n_slices + 1.0])
    offsets = []
    for prior, offset in zip(model.priors(), last.offsets, strict=True):
        ((rho,), (slope,)), space = prior.correlation(theta, steps), prior.space
        innovation = space.pattern.matrix(space.precision(theta).values) / (1 - rho**2)
        by_theta = slope * (np.arange(len(theta)) == prior.slots[-1])
        offsets.append(posterior.pattern.size)
        block = slice(offset, offset + space.pattern.size)
        posterior = posterior.followed(block, innovation, rho, by_theta)
    return replace(last, offsets=tuple(offsets), width=posterior.pattern.size), posterior


def futures(
    model: CoxModel, uncertainty: Uncertainty, until: float, count: int, rng: Any, max_events: int
) -> list[Columns]:
    """Each has its own draw of the regression and the last slice, from which its field evolves."""
    slices, priors, estimate = model.choices.slices, model.priors(), uncertainty.estimate
    assert slices is not None
    stages, drawn, mean = stages_until(slices, until), [], uncertainty.latent_mean
    blocks = model.at(model.background, len(slices) - 1).offsets
    for _ in range(count):
        of_theta, of_latent = uncertainty.deviations(1, rng)
        theta, parts = estimate.theta + of_theta[:, 0], []
        latent = None if mean is None or of_latent is None else mean + of_latent[:, 0]
        for index, window in stages:
            for prior, offset in zip(priors, blocks, strict=False):
                if index >= len(slices) and latent is not None:
                    block = slice(offset, offset + prior.space.pattern.size)
                    latent[block] = prior.draw_next(latent[block], 1.0, estimate.theta, rng)
            parts.append(draw_slice(model, index, window, theta, latent, rng, max_events))
        drawn.append(joined(parts))
        refuse_beyond(sum(len(future["xy"]) for future in drawn), max_events)
    return drawn


def stages_until(slices: Slices, until: float) -> list[tuple[int, Floats | None]]:
    """The slices after the window, each with its part of the time to `until`, or None."""
    last = int(slices.index_of(np.array([until]))[0])
    if slices.window is None:
        return [(index, None) for index in range(len(slices), max(last, len(slices)) + 1)]
    stages: list[tuple[int, Floats | None]] = []
    for index in range(len(slices) - 1, last + 1):
        ends = slices.moment(index).number + slices.spacing * np.array([[-0.5, 0.5]])
        stages.append((index, np.clip(ends, slices.end, until)))
    return stages
