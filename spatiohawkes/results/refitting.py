"""What a fit offers by fitting its model again."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatiohawkes._parallel import replicate, require_converged
from spatiohawkes._types import Floats, Seed
from spatiohawkes.errors import InputError, first_few
from spatiohawkes.inputs.checks import positive_count
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.results.forecast import Forecast
from spatiohawkes.results.replicates import ReplicateTable, by_replicate, spread
from spatiohawkes.results.score import Score
from spatiohawkes.results.table import normal_quantile, tails

if TYPE_CHECKING:
    from spatiohawkes.results.fit import Fit

_NO_BACKTEST = "This model cannot be backtested: that needs events in one window of time."


class Refitting(ABC):
    @property
    @abstractmethod
    def coefs(self) -> pd.DataFrame: ...

    @suggests_options
    def bootstrap(
        self, n_replicates: int = 200, *, level: float = 0.95, seed: Seed = 0, n_jobs: int = 1
    ) -> ReplicateTable:
        """Simulate from the fit, on a new field if it has one, and refit with the same options.

        Parameters
        ----------
        n_replicates, seed
        level : float
            The coverage of the percentile interval.
        n_jobs : int
            Worker processes, or -1 for every core. The result does not depend on it. With 1,
            any `joblib.parallel_config` decides, such as one for a Dask cluster.

        Returns
        -------
        A table like `coefs`, with the bootstrap's `std_error`, `lower`, `upper` and `bias`. Its
        attribute `replicates` has each refit's estimates, and `failures` says why any is absent.
        """
        normal_quantile(level)
        if positive_count(n_replicates, "n_replicates") < 2:
            raise InputError("n_replicates must be at least 2, to give a standard error.")
        estimate = self.coefs["estimate"]
        done = replicate(self._bootstrap_estimates, int(n_replicates), seed, n_jobs, "Bootstrap")
        draws = by_replicate(done.results)
        lower, upper = np.quantile(draws, np.round(tails(level), 12), axis=0, method="inverted_cdf")
        summary = {"estimate": estimate, "std_error": spread(draws), "lower": lower, "upper": upper}
        with np.errstate(invalid="ignore"):
            return ReplicateTable.of(summary | {"bias": (draws - estimate).mean()}, draws, done)

    @suggests_options
    def backtest(
        self, origins: Any, horizon: Any = None, *, seed: Seed = 0, n_jobs: int = 1
    ) -> ReplicateTable:
        """Refit on the events up to each origin, then score and forecast those that follow.

        Parameters
        ----------
        origins : times
            Inside the window, in rising order.
        horizon : a duration such as 10 or "30D", optional
            By default each test runs to the next origin. None runs beyond the window's end.
        seed, n_jobs
            As for `bootstrap`.

        Returns
        -------
        A row an origin: the test's `end`; its score's `loglik`, `per_event`, `information_gain`
        and observed `n_events`; and the forecast count's `mean`, with its 95 % interval `lower`
        to `upper`. The attribute `failures` says, by position, why any row is empty.
        """
        start, end, clock = self._observed_span()
        begins, ends = _test_spans(origins, horizon, start, end, clock)

        def test(number: int, rng: np.random.Generator) -> dict[str, float]:
            score, forecast = self._backtested(float(begins[number]), float(ends[number]), rng)
            scored = ("loglik", "per_event", "information_gain", "n_events")
            row = {name: getattr(score, name) for name in scored}
            return row | {name: getattr(forecast, name) for name in ("mean", "lower", "upper")}

        done = replicate(test, len(begins), seed, n_jobs, "Backtest")
        rows = by_replicate(done.results)
        table = rows.reindex(range(len(begins)))
        table.insert(0, "end", clock.to_times(ends))
        table.index = pd.Index(clock.to_times(begins), name="origin")
        return ReplicateTable.of(table, rows, done)

    def _bootstrap_estimates(self, _: int, rng: np.random.Generator) -> pd.Series:
        refit, names = self._refitted(rng), self.coefs.index
        require_converged(refit)
        estimates = refit.coefs["estimate"].reindex(names)
        if estimates.isna().any():
            raise InputError(f"The refit has no estimate of {first_few(names[estimates.isna()])}.")
        return estimates

    def _refitted(self, rng: np.random.Generator) -> "Fit":
        """The fit, with the same options and mesh, to a simulation from this one on a new field."""
        raise InputError("This model cannot be refitted to its own simulations.")

    def _observed_span(self) -> tuple[float, float, Clock]:
        """The window's start and end, and the clock that they are on."""
        raise InputError(_NO_BACKTEST)

    def _backtested(
        self, origin: float, end: float, rng: np.random.Generator
    ) -> tuple[Score, Forecast]:
        """Refit on the window up to `origin`, then score and forecast (origin, end].

        The refit must pass `require_converged`.
        """
        raise InputError(_NO_BACKTEST)


def _test_spans(
    origins: Any, horizon: Any, start: float, end: float, clock: Clock
) -> tuple[Floats, Floats]:
    begins = clock.to_numbers(origins, "origins")
    if not len(begins) or np.any(np.diff(begins) <= 0):
        raise InputError("origins must be one or more times, each later than the last.")
    if len(outside := begins[(begins <= start) | (begins >= end)]):
        raise InputError(
            f"origins must lie inside the window, {clock.format(start)} to {clock.format(end)}, "
            f"unlike {first_few(map(clock.format, outside))}."
        )
    if horizon is None:
        return begins, np.append(begins[1:], end)
    return begins, np.minimum(begins + clock.duration(horizon, "horizon"), end)
