"""A temporal fit's intensity at chosen times, as a table."""

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inputs.instants import Instants
from spatiohawkes.models.temporal.model import TemporalModel
from spatiohawkes.models.temporal.rate import Rate
from spatiohawkes.results.intensity import interval_columns
from spatiohawkes.results.table import normal_quantile, tails

_BLOCK = 10_000  # Times for which every draw's intensity is held at once.


def intensity_table(
    model: TemporalModel,
    estimate: Estimate,
    times: Floats,
    level: float,
    draws: list[Floats] | None = None,
) -> pd.DataFrame:
    """For a model on one sequence. Rows go stream by stream, and then as `times` do."""
    order = np.argsort(times, kind="stable")
    instants, back = Instants.on_one(times[order]), np.argsort(order)
    labels, tables = model.timeline.streams, []
    for stream in range(len(model.baselines)):
        rate = Rate(model, stream, estimate.theta)
        if draws is None:
            columns = _delta_columns(rate, instants, estimate, level)
        else:
            columns = _posterior_columns(rate, instants, draws, level)
        table = pd.DataFrame({name: values[back] for name, values in columns.items()})
        table.insert(0, "time", model.timeline.clock.to_times(times))
        if labels is not None:
            table.insert(1, "stream", pd.Categorical.from_codes([stream] * len(times), labels))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _delta_columns(
    rate: Rate, instants: Instants, estimate: Estimate, level: float
) -> dict[str, Floats]:
    rows = rate.at(instants)(estimate.theta)
    root = estimate.root[rate.model.slots_of(rate.stream)]
    root = np.asarray(np.linalg.qr(root.T, mode="r")) if root.size else root.T
    error = np.linalg.norm(root @ rows.jacobian, axis=0) * (rows.value > 0)
    columns = interval_columns(np.maximum(rows.value, 0), error, normal_quantile(level))
    # Where the error exceeds the intensity, a limit on the log scale would run to infinity.
    ceiling = columns["intensity"] + np.expm1(normal_quantile(level)) * error
    columns["upper"] = np.fmin(columns["upper"], ceiling)
    columns["background"] = rate.model.baselines[rate.stream].values(estimate.theta, instants)
    return columns


def _posterior_columns(
    rate: Rate, instants: Instants, draws: list[Floats], level: float
) -> dict[str, Floats]:
    normal_quantile(level)
    blocks = []
    for first in range(0, max(len(instants.times), 1), _BLOCK):
        own = instants.take(slice(first, first + _BLOCK))
        baseline = rate.model.baselines[rate.stream].at(own)
        rates = np.array([baseline(theta).value for theta in draws])
        background = rates.mean(axis=0)
        rates = np.maximum(rates + [rate.excitation(theta, own) for theta in draws], 0)
        ends = np.quantile(rates, tails(level), axis=0)
        blocks.append([rates.mean(axis=0), rates.std(axis=0), *ends, background])
    names = ["intensity", "std_error", "lower", "upper", "background"]
    return dict(zip(names, np.hstack(blocks), strict=True))
