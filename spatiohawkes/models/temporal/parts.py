"""A temporal model's expected count, by where its events come from."""

from dataclasses import replace

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.excitation.time_kernels import Exponentials, PowerLaw
from spatiohawkes.models.temporal.model import TemporalModel
from spatiohawkes.results.intensity import Linearised


def expected_parts(model: TemporalModel, theta: Floats) -> Linearised:
    """Each stream's background count, and then its triggered count from each source."""
    if np.any(theta[model.weight_slots] < 0):
        raise InputError("With inhibition, events are not either background or triggered.")
    timeline, size = model.timeline, model.timeline.n_streams
    value, by_theta = np.zeros(size + size**2), np.zeros((size + size**2, len(theta)))
    for stream, baseline in enumerate(model.baselines):
        rows = baseline.over(timeline.window, baseline.panels(timeline, theta))(theta)
        value[stream], by_theta[stream, baseline.slots] = (
            rows.value.sum(),
            rows.jacobian.sum(axis=1),
        )
    for stream, kernel in enumerate(model.kernels):
        for source in range(size):
            own, row = _from(kernel, source), size * (1 + stream) + source
            rows = own.rows(theta, timeline.sources, timeline.window)
            value[row], by_theta[row, own.slots] = rows.value.sum(), rows.jacobian.sum(axis=1)
    return Linearised(value, by_theta, None)


def _from(kernel: Exponentials | PowerLaw, source: int) -> Exponentials | PowerLaw:
    if isinstance(kernel, PowerLaw):
        return kernel
    names, kept = ("sources", "weights", "log_decays", "scales"), kernel.sources == source
    return replace(kernel, **{name: getattr(kernel, name)[kept] for name in names})
