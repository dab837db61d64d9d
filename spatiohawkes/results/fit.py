"""What every fit offers."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatiohawkes._parallel import replicate, require_converged, require_jobs
from spatiohawkes._signatures import suggests_options
from spatiohawkes._threads import serial_blas
from spatiohawkes._types import Duration, Floats, Places, Priors, Seed, Times
from spatiohawkes.errors import (
    AdjustmentWarning,
    ConvergenceWarning,
    Finding,
    InputError,
    ModelChange,
    first_few,
    warn,
)
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.target import Target
from spatiohawkes.inputs.checks import (
    normal_quantile,
    positive_count,
    positive_number,
    random_generator,
    tails,
)
from spatiohawkes.inputs.edges import rounding_slack
from spatiohawkes.messages import Message, naming
from spatiohawkes.results.findings import estimation_findings, not_converged
from spatiohawkes.results.forecast import Forecast
from spatiohawkes.results.replicates import ReplicateTable, by_replicate, spread
from spatiohawkes.results.score import Score
from spatiohawkes.results.summary import Summary
from spatiohawkes.results.table import coefficient_table
from spatiohawkes.results.wald import (
    Hypothesis,
    HypothesisTest,
    Replicates,
    on_boundary,
    read_hypothesis,
    wald_test,
)
from spatiohawkes.spaces.time.clock import Clock

if TYPE_CHECKING:
    from spatiohawkes.results.posterior import Sampled

_FEWEST_DRAWS = 10
_NO_BACKTEST = "This model cannot be backtested: that needs events in one window of time."


class Fit(ABC):
    """A fitted model, as every `fit_*` call returns it.

    Attributes
    ----------
    loglik : float
        The log-likelihood in the user's units, with no constant dropped. Where there is a latent
        field, it is the variational lower bound on the marginal likelihood, or Laplace's
        approximation to it.
    n_events : int
        The events that the likelihood scores.
    n_parameters : int
        The parameters that were estimated.
    converged : bool
        Whether the optimiser reached a maximum.
    """

    def __init__(
        self, parameters: Parameters, estimate: Estimate, n_events: int, notes: Sequence[str]
    ) -> None:
        self._parameters = parameters
        self._estimate = estimate
        # Notes are kept as plain messages, so that a fit which inherits them does not warn again.
        self._notes: list[str] = [Message(note) for note in notes]
        self.loglik = float(estimate.loglik)
        self.n_events = int(n_events)
        self.n_parameters = estimate.n_free
        self.converged = estimate.converged
        for note in notes:
            if isinstance(note, ModelChange):
                warn(note, AdjustmentWarning)
        if not self.converged:
            warn(not_converged(estimate), ConvergenceWarning)

    @property
    def title(self) -> str:
        """The model's name, which heads the summary."""
        return self._title

    @property
    def facts(self) -> dict[str, str]:
        """The summary's lines under its title, by label. They are for people to read."""
        outcome = "converged" if self.converged else "NOT CONVERGED"
        return {
            self._counted.capitalize(): f"{self.n_events:,}",
            **self._facts(),
            "Likelihood": f"log-likelihood {self.loglik:,.3f}, AIC {self.aic:,.3f}, {outcome}",
        }

    @property
    def adjustments(self) -> list[str]:
        """What the fit changed by a rule of its own, such as a kernel dropped or a mesh refined."""
        return list(self._notes)

    @property
    def coefs(self) -> pd.DataFrame:
        """A table by coefficient: `estimate`, `std_error`, and the 95 % `lower` and `upper`."""
        return self._coefs.copy()

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 * n_parameters - 2 * loglik."""
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, log(n_events) * n_parameters - 2 * loglik."""
        return float(np.log(self.n_events)) * self.n_parameters - 2 * self.loglik

    def check(self, posterior: Any = None) -> list[Finding]:
        """List the fit's problems, each as a symptom, its consequence and the next step.

        Given a `posterior` from `sample`, that sample's problems follow the fit's.
        """
        if posterior is not None:
            return [*self.check(), *self._posterior_findings(posterior)]
        findings = [] if self.converged else [not_converged(self._estimate)]
        findings += self._findings()
        idle = self._idle_slots()
        return [*findings, *estimation_findings(self._parameters, self._estimate, self.coefs, idle)]

    def summary(self) -> str:
        """Describe the model, its units and window, the coefficients and any warnings."""
        return self._summary()

    @suggests_options
    def wald(
        self,
        coefficients: Any,
        value: Any = 0.0,
        *,
        n_bootstrap: int = 199,
        seed: Seed = 0,
        n_jobs: int = 1,
    ) -> HypothesisTest:
        """Test coefficients against values, or against each other.

        Parameters
        ----------
        coefficients : str, list or mapping
            A name, several to test at once, or a mapping from names to values.
        value : number, str or list
            A string names another coefficient.
        n_bootstrap, seed
            An `alpha` of 0 lies on a boundary and leaves the decay unidentified, so the Wald test
            does not hold there. It gets a likelihood ratio, against this many simulations.
        n_jobs : int
            Workers for those simulations, as for `bootstrap`.

        Returns
        -------
        An object with `statistic`, `df`, `p_value` and `method`.
        """
        hypothesis = read_hypothesis(coefficients, value, self._parameters)
        count = positive_count(n_bootstrap, "n_bootstrap")
        rng = random_generator(seed)
        require_jobs(n_jobs)

        def replicates(gain: Callable[[np.random.Generator], float]) -> list[float]:
            done = replicate(
                lambda _, generator: gain(generator), count, rng, n_jobs, "Bootstrap test"
            )
            return list(done.results.values())

        with serial_blas():
            special = self._test_without_excitation(hypothesis, replicates)
        if special is not None:
            return special
        if names := on_boundary(hypothesis, self._parameters):
            raise InputError(
                f"Zero is the edge of the range of {first_few(names)}, where a Wald test is not "
                "valid. Fit the simpler model, and use compare()."
            )
        return wald_test(hypothesis, self._parameters, self._estimate)

    @suggests_options
    def sample(
        self,
        draws: int = 1000,
        *,
        tune: int = 400,
        chains: int = 4,
        priors: Priors | None = None,
        seed: Seed = 0,
        target_accept: float = 0.9,
        max_depth: int = 10,
    ) -> Any:
        """Sample the posterior by NUTS. This needs the extra `bayes`.

        Poor mixing, divergences and draws piled against a prior's bound raise a
        `ConvergenceWarning`.

        Parameters
        ----------
        draws, tune : int
            The draws that each chain keeps, and those that it adapts on first.
        chains, seed
        priors : mapping, optional
            Frozen SciPy distributions by the names in `coefs`, to replace the weak defaults. A
            name without its brackets stands for all its entries.
        target_accept : float
            Nearer to 1, steps are smaller and divergences fewer.
        max_depth : int
            A draw takes at most 2 ** max_depth gradients.

        Returns
        -------
        ArviZ data. `posterior` has every coefficient, `sample_stats` has each draw's `loglik`, and
        `priors` states the priors that were used.
        """
        # These modules load scipy.stats, which is slow to import.
        from spatiohawkes.inference.sampler import Settings
        from spatiohawkes.results.posterior import sample_posterior

        if positive_count(draws, "draws") < _FEWEST_DRAWS:
            raise InputError(
                naming("{draws} must be at least {}, but is {}.", _FEWEST_DRAWS, draws)
            )
        if positive_number(target_accept, "target_accept") >= 1:
            raise InputError(naming("{target_accept} must be below 1, but is {}.", target_accept))
        settings = Settings(
            int(draws),
            positive_count(tune, "tune"),
            positive_count(chains, "chains"),
            float(target_accept),
            positive_count(max_depth, "max_depth"),
        )
        posterior = sample_posterior(self._sampled(), settings, priors, random_generator(seed))
        for finding in self._posterior_findings(posterior):
            warn(finding, ConvergenceWarning)
        return posterior

    def dic(self, posterior: Any) -> pd.Series:
        """Return the deviance information criterion `dic`, the sum of `mean_deviance` and `p_d`.

        `p_d`, the effective number of parameters, is the mean deviance less that at the
        posterior mean.
        """
        from spatiohawkes.results.posterior import deviance_criterion

        return deviance_criterion(self._sampled(), posterior)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit, with its events, to one file that `load` opens.

        A file already there is replaced, and only once the new one is complete.
        """
        # The converters import every kind of fit, so this one import points up and must be lazy.
        from spatiohawkes.saving.documents import save_fit

        save_fit(self, path)

    @abstractmethod
    def predict(self, where: Places | None = None) -> Any:
        """Return the intensity at `where`, with its standard error and an interval."""

    @abstractmethod
    def simulate(self) -> Any:
        """Draw new events from the fitted model."""

    @abstractmethod
    def plot(self) -> Any:
        """Draw the figure that suits the model, and return its axes."""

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
            raise InputError(naming("{n_replicates} must be at least 2, to give a standard error."))
        estimate = self.coefs["estimate"]
        done = replicate(self._bootstrap_estimates, int(n_replicates), seed, n_jobs, "Bootstrap")
        draws = by_replicate(done.results)
        lower, upper = np.quantile(draws, np.round(tails(level), 12), axis=0, method="inverted_cdf")
        summary = {"estimate": estimate, "std_error": spread(draws), "lower": lower, "upper": upper}
        with np.errstate(invalid="ignore"):
            return ReplicateTable.of(summary | {"bias": (draws - estimate).mean()}, draws, done)

    @suggests_options
    def backtest(
        self, origins: Times, horizon: Duration | None = None, *, seed: Seed = 0, n_jobs: int = 1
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
        One row per origin: the test's `end`; its score's `loglik`, `per_event`, `information_gain`
        and observed `n_events`; and the forecast count's `mean`, with its 95 % interval `lower`
        to `upper`. The attribute `failures` says, by position, why any row is empty.
        """
        start, end, clock = self._observed_span()
        begins, ends = _test_spans(origins, horizon, start, end, clock)

        def test(number: int, rng: np.random.Generator) -> dict[str, float]:
            origin = float(begins[number])
            until = float(ends[number])
            if horizon is not None:  # The sum may round to just short of events on the last day.
                until = min(until + rounding_slack(0.0, np.array([origin, until])), end)
            score, forecast = self._backtested(origin, until, rng)
            scored = ("loglik", "per_event", "information_gain", "n_events")
            row = {name: getattr(score, name) for name in scored}
            return row | {name: getattr(forecast, name) for name in ("mean", "lower", "upper")}

        done = replicate(test, len(begins), seed, n_jobs, "Backtest")
        rows = by_replicate(done.results)
        table = rows.reindex(range(len(begins)))
        table.insert(0, "end", clock.to_times(ends))
        table.index = pd.Index(clock.to_times(begins), name="origin")
        return ReplicateTable.of(table, rows, done)

    @property
    @abstractmethod
    def _title(self) -> str:
        """The model's name, which heads the summary."""

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """Return the lines at the head of the summary, each under its label."""

    @abstractmethod
    def _findings(self) -> Iterator[Finding]:
        """Yield the problems that only this kind of model can have."""

    @abstractmethod
    def _target(self) -> Target:
        """Build the log-likelihood of theta and the latent vector that the sampler explores."""

    def _sampled(self) -> "Sampled":
        from spatiohawkes.results.posterior import Sampled

        return Sampled(self._parameters, self._estimate, self.loglik, self._target)

    def _draws(self, posterior: Any, count: int | None = None) -> Iterator[tuple[Floats, Floats]]:
        """Return draws of theta and the latent vector, evenly thinned to at most `count`."""
        from spatiohawkes.results.posterior import thinned

        return thinned(self._sampled(), posterior, count)

    def _posterior_findings(self, posterior: Any) -> list[Finding]:
        """List the problems of a sample, after checking that it came from this fit."""
        from spatiohawkes.results.chain_checks import posterior_findings
        from spatiohawkes.results.posterior import stored_draws

        stored_draws(self._sampled(), posterior)
        return list(posterior_findings(posterior))

    def _test_without_excitation(
        self, hypothesis: Hypothesis, replicates: Replicates
    ) -> HypothesisTest | None:
        """Test a hypothesis that removes excitation. Return None for any other."""
        return None

    def _idle_slots(self) -> list[int]:
        """Return the slots whose bound or flatness the model's findings already explain."""
        return []

    def _scored_data(self) -> dict[str, Any]:
        """Describe the data, by facts that must be equal for two likelihoods to compare."""
        return {"events": self.n_events}

    @cached_property
    def _coefs(self) -> pd.DataFrame:
        return get_coefs(self)

    def _value(self, name: str) -> float:
        return self._parameters.value(name, self._estimate.theta)

    @property
    def _counted(self) -> str:
        """What `n_events` counts."""
        return "events"

    def _summary(self) -> Summary:
        return Summary.of(self.title, self.facts, self.coefs, [*self._notes, *self.check()])

    def __repr__(self) -> str:
        size = f"{self.n_events:,} {self._counted}"
        return f"<{self._title}: {size}, log-likelihood {self.loglik:,.3f}>"

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()

    def _bootstrap_estimates(self, _: int, rng: np.random.Generator) -> pd.Series:
        refit = self._refitted(rng)
        names = self.coefs.index
        require_converged(refit)
        estimates = refit.coefs["estimate"].reindex(names)
        if estimates.isna().any():
            raise InputError(f"The refit has no estimate of {first_few(names[estimates.isna()])}.")
        return estimates

    def _refitted(self, rng: np.random.Generator) -> "Fit":
        """Simulate from this fit on a new field, and refit with the same options and mesh."""
        raise InputError("This model cannot be refitted to its own simulations.")

    def _observed_span(self) -> tuple[float, float, Clock]:
        """Return the window's start and end, and the clock that they are on."""
        raise InputError(_NO_BACKTEST)

    def _backtested(
        self, origin: float, end: float, rng: np.random.Generator
    ) -> tuple[Score, Forecast]:
        """Refit on the window up to `origin`, then score and forecast (origin, end].

        The refit must pass `require_converged`.
        """
        raise InputError(_NO_BACKTEST)


def get_coefs(fit: Fit, *, level: float = 0.95) -> pd.DataFrame:
    """Return a fit's table of coefficients, with intervals at any `level`."""
    if not isinstance(fit, Fit):
        raise InputError(f"Expected the result of a fit_* call, got {type(fit).__name__}.")
    return coefficient_table(fit._parameters, fit._estimate, level)


def _test_spans(
    origins: Times, horizon: Duration | None, start: float, end: float, clock: Clock
) -> tuple[Floats, Floats]:
    """Return the start and the end of each backtest, as numbers on the clock."""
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
