"""What a temporal model gives the sampler."""

from typing import Any

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.inference.target import MarginalTarget
from spatiohawkes.models.temporal.likelihood import TemporalLikelihood
from spatiohawkes.models.temporal.model import TemporalModel

_LOG_DECAY_SPREAD = 3.0


def temporal_target(model: TemporalModel, theta: Floats) -> MarginalTarget:
    likelihood = TemporalLikelihood(model, theta, second=False)
    return MarginalTarget(likelihood, len(theta), _kernel_priors(model))


def _kernel_priors(model: TemporalModel) -> dict[str, Any]:
    """The decays come first, so that a user's prior on alpha displaces the branching ratio's."""
    from scipy import stats

    if not model.kernels or model.choices.kernel == "power_law":
        return {}
    timeline, ratio = model.timeline, stats.norm if model.choices.inhibition else stats.expon
    priors = {"beta": stats.lognorm(_LOG_DECAY_SPREAD, scale=timeline.n_events / timeline.duration)}
    if timeline.streams is None:
        return priors | {"branching_ratio": ratio(scale=1.0)}
    counts = dict(zip(timeline.streams, np.maximum(timeline.counts, 1), strict=True))
    return priors | {
        f"branching_ratio[{receiver},{source}]": ratio(scale=counts[receiver] / counts[source])
        for receiver in counts
        for source in counts
    }
