"""This module gives the sampler each model's priors and likelihood, with fields integrated out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.components.field import Field
from spatiohawkes.estimation.search import likelihood_of
from spatiohawkes.estimation.smoothness import SmoothedTarget
from spatiohawkes.excitation.delays import Exponential
from spatiohawkes.excitation.streams import Exponentials
from spatiohawkes.inference.joint import Prior
from spatiohawkes.inference.marginal import Marginal
from spatiohawkes.inference.target import MarginalTarget
from spatiohawkes.inference.terms import Term
from spatiohawkes.models.self_exciting import SelfExcitingModel
from spatiohawkes.models.temporal import TemporalModel

# By default the range is under a fiftieth of the domain's side with this probability.
_SHORT_RANGE, _RARELY = 0.02, 0.05
_LOG_DECAY_SPREAD = 3.0


def field_target(
    priors: Sequence[Prior],
    terms: Sequence[Term],
    theta: Floats,
    defaults: Mapping[str, Any],
    approximation: str,
) -> MarginalTarget:
    likelihood = likelihood_of(priors, terms, approximation)
    if isinstance(likelihood, Marginal):
        likelihood.curvature(theta)  # Every search for a mode then starts from a prediction.
    return MarginalTarget(likelihood, len(theta), defaults)


def field_priors(fields: Sequence[Field], area: float) -> dict[str, Any]:
    """Return penalised-complexity priors, under which 1 / range and stdev are exponential."""
    from scipy import stats

    priors = {}
    for field in fields:
        short, chance = field.options.range_prior or (_SHORT_RANGE * np.sqrt(area), _RARELY)
        scale = field.unit
        if (tail := field.options.stdev_prior) is not None:
            scale = -tail[0] / np.log(tail[1])
        priors[f"range{field.tag}"] = stats.invgamma(1, scale=-short * np.log(chance))
        priors[f"stdev{field.tag}"] = stats.expon(scale=scale)
    return priors


def self_exciting_target(model: SelfExcitingModel, theta: Floats) -> MarginalTarget:
    from scipy import stats

    parameters = model.parameters
    background = model.background.spatial
    excited = model.choices.delay is not None
    defaults = field_priors(background.fields, background.study.region.area)
    if excited and isinstance(model.kernel.delay, Exponential):
        slot = model.kernel.delay.slots[0]
        defaults["beta"] = stats.loguniform(
            *np.exp([parameters.lower[slot], parameters.upper[slot]])
        )
    if excited and model.choices.has_plain_ratio:
        defaults["branching_ratio"] = stats.expon(scale=1.0)
    terms = model.terms(excited=excited)
    approximation = background.options.approximation
    plain = field_target(model.priors, terms, theta, defaults, approximation)
    return SmoothedTarget(plain, model.penalised, parameters)


def temporal_target(model: TemporalModel, theta: Floats) -> MarginalTarget:
    likelihood = model.likelihood(theta, second=False)
    plain = MarginalTarget(likelihood, len(theta), _kernel_priors(model))
    return SmoothedTarget(plain, model.penalised, model.parameters)


def _kernel_priors(model: TemporalModel) -> dict[str, Any]:
    """Return the default priors of an exponential kernel's decays and branching ratios.

    The decays come first, so that a user's prior on alpha displaces the branching ratio's.
    """
    from scipy import stats

    if not model.kernels or not isinstance(model.kernels[0], Exponentials):
        return {}
    timeline = model.timeline
    ratio = stats.norm if model.choices.inhibition else stats.expon
    priors = {"beta": stats.lognorm(_LOG_DECAY_SPREAD, scale=timeline.n_events / timeline.duration)}
    if timeline.streams is None:
        return priors | {"branching_ratio": ratio(scale=1.0)}
    counts = dict(zip(timeline.streams, np.maximum(timeline.counts, 1), strict=True))
    return priors | {
        f"branching_ratio[{receiver},{source}]": ratio(scale=counts[receiver] / counts[source])
        for receiver in counts
        for source in counts
    }
