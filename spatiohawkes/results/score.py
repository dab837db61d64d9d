"""The score of a fit on events that it has not seen."""

from typing import Any

import numpy as np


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
    """

    loglik: float
    n_events: int
    per_event: float
    information_gain: float

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value:.6g}" for name, value in vars(self).items())
        return f"Score({shown})"

    def __str__(self) -> str:
        return repr(float(self))


def make_score(loglik: float, n_events: int, poisson: float, **details: Any) -> Score:
    """`poisson` is the log-likelihood of the same events under the uniform model."""
    score = Score(loglik)
    score.loglik, score.n_events = float(loglik), int(n_events)
    score.per_event = score.loglik / n_events if n_events else np.nan
    score.information_gain = float(loglik - poisson) / n_events if n_events else np.nan
    vars(score).update(details)
    return score
