"""What fits with excitation share: the parts of the count, and checks by time rescaling."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import betaincinv

from spatiohawkes._parallel import require_converged
from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats, Seed
from spatiohawkes.errors import InputError
from spatiohawkes.events.events import Completeness
from spatiohawkes.events.timeline import Timeline, observed_span, split_at
from spatiohawkes.excitation.delays import DelayLaw, TaperedOmori
from spatiohawkes.formulas.formula import Design
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.inputs.checks import normal_quantile, positive_count, tails
from spatiohawkes.inputs.limits import TooManyEvents
from spatiohawkes.observations.magnitudes import Magnitudes
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.forecast import Forecast, while_observed
from spatiohawkes.results.residuals import Residuals
from spatiohawkes.results.score import Score
from spatiohawkes.simulation.branching import explosion
from spatiohawkes.spaces.time.clock import Clock

_DRAWS = 400
BAND_DRAWS = 400


def describe_productivity(
    design: Design | None, magnitudes: Magnitudes | None, completeness: Completeness | None
) -> dict[str, str]:
    """Return the summary's lines on productivity, magnitudes and completeness."""
    facts = {} if design is None else {"Productivity": str(design.formula)}
    if magnitudes is not None:
        facts["Magnitudes"] = magnitudes.describe()
    return facts if completeness is None else facts | {"Completeness": completeness.describe()}


def idle_taper(delay: DelayLaw, estimate: Estimate) -> list[int]:
    """Return the taper's slot if it is at its upper bound, which is an ordinary result."""
    tapered = isinstance(delay, TaperedOmori) and estimate.at_upper[delay.slots[2]]
    return [delay.slots[2]] if tapered else []


def one_name_for_marks(marks: object, magnitudes: object, wanted: bool) -> object:
    if marks is not None and magnitudes is not None:
        raise InputError("marks and magnitudes are two names for one thing. Give one of them.")
    given = magnitudes if marks is None else marks
    if wanted != (given is not None):
        raise InputError(f"The fit had {'' if wanted else 'no '}magnitudes, so these must too.")
    return given


class ExcitedFit(Fit):
    """A fit in which events may trigger events."""

    _timeline: Timeline

    @property
    def streams(self) -> list[Any]:
        """The labels of the streams, types or recorders. It is empty if the events have none."""
        return list(self._timeline.streams or [])

    @property
    def sequences(self) -> list[Any]:
        """The names of the sequences that were observed. It is empty for a lone, unnamed one."""
        timeline = self._timeline
        if timeline.names is None:
            return []
        named = zip(timeline.names, timeline.records, strict=True)
        return [name for name, record in named if len(record.window)]

    @property
    def duration(self) -> float:
        """The time that was observed, over all windows and sequences, in `time_unit`."""
        return float(self._timeline.duration)

    @property
    def time_unit(self) -> str | None:
        """The unit of the fit's times, such as "day", or None if none is known."""
        return self._timeline.clock.unit

    @abstractmethod
    def forecast(self, until: Any, *, seed: Seed = 0) -> Forecast:
        """Simulate futures from the window's end."""

    def decompose(self, posterior: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate the numbers of `background` and `triggered` events, and their `total`.

        Streams and recorders each get their own rows too. Intervals come from the delta method, or
        from the draws of a `posterior`.
        """
        labels = self._timeline.streams
        size = 1 if labels is None else len(labels)
        background = np.eye(size, size + size**2)
        triggered = np.zeros((size, size + size**2))
        triggered[:, size:] = np.kron(np.eye(size), np.ones(size))
        each = np.stack([background, triggered, background + triggered], axis=1)
        index: Any = pd.Index(["background", "triggered", "total"], name="part")
        if labels is not None:
            each = np.concatenate([each.sum(axis=0, keepdims=True), each])
            index = pd.MultiIndex.from_product(
                [["all", *labels], index], names=["receiver", "part"]
            )
        return self._counts(sp.csr_array(each.reshape(len(index), -1)), posterior, level).set_axis(
            index
        )

    def who_excites_whom(self, posterior: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate the number of events that each `source` triggered at each `receiver`."""
        if (labels := self._timeline.streams) is None:
            raise InputError("This fit has one stream. Use decompose().")
        pairs = sp.eye_array(len(labels) ** 2, len(labels) ** 2 + len(labels), k=len(labels))
        index = pd.MultiIndex.from_product([labels, labels], names=["receiver", "source"])
        return self._counts(sp.csr_array(pairs), posterior, level).set_axis(index)

    @suggests_options
    def rescaling_quantiles(self, posterior: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the sorted rescaled waits, `observed`, and a unit exponential's, `expected`.

        Streams are pooled. `attrs["msd"]` is the mean squared difference of the two. A true model
        puts each wait from `null_lower` to `null_upper` with probability `level`. With a
        `posterior`, the waits are posterior means, and `lower` to `upper` is the credible interval
        of the wait at each rank.
        """
        normal_quantile(level)
        if posterior is None:
            pairs = [(self._estimate.theta, self._target().latent)]
        else:
            pairs = list(self._draws(posterior, BAND_DRAWS))
        waits = np.array([self._rescaled(theta, latent) for theta, latent in pairs])
        count = waits.shape[1]
        if not count:
            raise InputError("There is no wait between events to rescale.")
        ranks = np.arange(count)
        table = pd.DataFrame(
            {"expected": -np.log1p(-(ranks + 0.5) / count), "observed": np.sort(waits.mean(axis=0))}
        )
        if posterior is not None:
            waits.sort(axis=1)
            table["lower"], table["upper"] = np.quantile(waits, tails(level), axis=0)
        # An order statistic of uniforms has a beta distribution.
        for name, tail in zip(("null_lower", "null_upper"), tails(level), strict=True):
            table[name] = -np.log1p(-betaincinv(ranks + 1, count - ranks, tail))
        table.attrs["msd"] = float(np.mean(np.square(table["observed"] - table["expected"])))
        return table

    def goodness_of_fit(self, *, lags: int = 10) -> pd.DataFrame:
        """Test the rescaled waits, with one row per stream.

        Kolmogorov-Smirnov tests their distribution, and Ljung-Box their independence up to `lags`.
        The parameters were fitted to the same events, so the p-values are on the high side.
        """
        rows = [residuals.tests(positive_count(lags, "lags")) for residuals in self._residuals]
        return pd.DataFrame(rows, index=self._timeline.streams or ["all"])

    @property
    def _count_uncertainty(self) -> Uncertainty:
        return Uncertainty(self._estimate, None)

    @abstractmethod
    def _expected_parts(self, draw: tuple[Floats, Floats] | None) -> Linearised:
        """Return each receiver's background count, and then its triggered count from each source.

        With n streams there are n + n² values, the pairs in order of receiver and then source.

        They are at the estimate, or at a posterior's draw, where only their values are used.
        """

    def _counts(self, weights: sp.csr_array, posterior: Any, level: float) -> pd.DataFrame:
        half_width = normal_quantile(level)
        if posterior is not None:
            parts = [self._expected_parts(draw).value for draw in self._draws(posterior, _DRAWS)]
            draws = weights @ np.transpose(parts)
            lower, upper = np.quantile(draws, tails(level), axis=1)
            value, error = draws.mean(axis=1), draws.std(axis=1)
        else:
            counts = self._expected_parts(None).combined(weights)
            value = counts.value
            error = self._count_uncertainty.std_error(counts, local=False)
            # Symmetric in the root, which suits counts and still works at zero.
            reach = half_width * error / (np.sqrt(value) + np.sqrt(value + error) + 1e-300)
            lower = np.maximum(np.sqrt(value) - reach, 0) ** 2
            upper = (np.sqrt(value) + reach) ** 2
        return pd.DataFrame({"estimate": value, "std_error": error, "lower": lower, "upper": upper})

    @abstractmethod
    def _residuals_at(self, draw: tuple[Floats, Floats] | None) -> list[Residuals]:
        """Return each stream's rescaled waits, at the estimate or at a posterior's draw."""

    @cached_property
    def _residuals(self) -> list[Residuals]:
        return self._residuals_at(None)

    def _rescaled(self, theta: Floats, latent: Floats) -> Floats:
        return np.concatenate(
            [residuals.exponentials for residuals in self._residuals_at((theta, latent))]
        )

    def _fitted_to(self, timeline: Timeline) -> "ExcitedFit":
        """Fit another timeline with the same options. Only a fit in time alone can."""
        raise NotImplementedError

    def _score_on(self, timeline: Timeline) -> Score:
        raise NotImplementedError

    def _backtested(
        self, origin: float, end: float, rng: np.random.Generator
    ) -> tuple[Score, Forecast]:
        earlier, later = split_at(self._timeline, origin, end)
        fit = self._fitted_to(earlier)
        require_converged(fit)
        forecast = fit.forecast(later.clock.to_times(later.window.ends)[-1], seed=rng)
        return fit._score_on(later), while_observed(forecast, later)

    @contextmanager
    def _naming_an_explosion(self) -> Iterator[None]:
        """Blame an unstable process, if it is one, when a forecast passes its limit of events."""
        try:
            yield
        except TooManyEvents:
            ratios = (
                self._coefs["estimate"].reindex(["spectral_radius", "branching_ratio"]).dropna()
            )
            if len(ratios) and ratios.iloc[0] > 1:
                raise explosion(ratios.iloc[0], "c" in self._coefs.index) from None
            raise

    def _observed_span(self) -> tuple[float, float, Clock]:
        return observed_span(self._timeline)

    def _scored_data(self) -> dict[str, Any]:
        timeline = self._timeline
        # This tells equal numbers of events apart, whatever the unit or the origin.
        times = np.concatenate([events.times for events in timeline.scored])
        if timeline.ticks is not None:
            times = np.floor(timeline.ticks.number_at(times))
        centre = (times.mean() - times.min()) / (np.ptp(times) or 1)
        return {
            "events": (sorted(timeline.counts.tolist()), round(centre, 6), timeline.is_counted),
            "window or unit of time": f"{timeline.duration:.9g}",
        }


def residuals_by_stream(fit: ExcitedFit) -> list[Residuals]:
    """Return each stream's rescaled waits at the estimate."""
    return fit._residuals


def has_dates(fit: ExcitedFit) -> bool:
    """Say whether the events' times were given as datetimes."""
    return fit._timeline.clock.origin is not None
