"""The score of a fit on events that it has not seen."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.spaces.time.instants import Instants, Spans


class Score(float):
    """The held-out log-likelihood. It is a number, with these attributes beside it.

    Attributes
    ----------
    loglik : float
        The same number.
    n_events : int
        The events that were scored.
    per_event : float
        The log-likelihood over the number of events.
    information_gain : float
        The gain for each event, in nats, over a uniform Poisson process at the fitted data's rate.
    temporal, spatial : float
        The parts of `per_event` that score when the events came, and where and of what type.
    by_event : Series
        Each event's part of `loglik`, by its time. An event is charged for the wait before it, and
        the last also for the wait after it.
    """

    # Tables of scores are made from the other attributes.
    __slots__ = ("__dict__", "by_event", "spatial", "temporal")

    loglik: float
    n_events: int
    per_event: float
    information_gain: float
    temporal: float
    spatial: float
    by_event: pd.Series

    def __repr__(self) -> str:
        parts = {"temporal": self.temporal, "spatial": self.spatial} if self.spatial else {}
        shown = ", ".join(f"{name}={value:.6g}" for name, value in (vars(self) | parts).items())
        return f"Score({shown})"

    def __str__(self) -> str:
        return repr(float(self))


def make_score(
    loglik: float,
    n_events: int,
    poisson: float,
    by_event: pd.Series | None = None,
    in_space: float = 0.0,
    **details: float,
) -> Score:
    """Build the score of `n_events` new events from their log-likelihood.

    `poisson` is the log-likelihood of the same events under the uniform model.

    `in_space` is the places' part of `loglik`. What `by_event` leaves of it goes to the last event.
    """
    score = Score(loglik)
    count = n_events or np.nan
    score.loglik, score.n_events = float(loglik), int(n_events)
    score.per_event = score.loglik / count
    score.information_gain = float(loglik - poisson) / count
    score.spatial = float(in_space) / count
    score.temporal = score.per_event - score.spatial
    parts = pd.Series(np.full(n_events, score.per_event)) if by_event is None else by_event.copy()
    if n_events and np.isfinite(loglik):
        parts.iloc[-1] += loglik - parts.sum()
    score.by_event = parts.rename("loglik")
    vars(score).update(details)
    return score


def charged_waits(window: Spans, events: Instants, growth: Callable[[Spans], Floats]) -> Floats:
    """Return, for each event, the compensator's `growth` since the event before."""
    waits, parent = window.cut_at(events, keep_empty=True)
    ended = np.append(parent[1:] == parent[:-1], False)
    totals = np.bincount(np.cumsum(ended) - ended, growth(waits), len(events.times))
    return totals[: len(events.times)]
