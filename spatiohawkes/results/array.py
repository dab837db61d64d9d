"""A fitted recorder-array model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats, Seed
from spatiohawkes.errors import Finding, InputError, first_few, require_choice
from spatiohawkes.estimation.array import ArrayRecipe
from spatiohawkes.estimation.array_sampling import ArrayTarget
from spatiohawkes.estimation.chance import array_chance_gain
from spatiohawkes.estimation.search import Solution, likelihood_of
from spatiohawkes.events.sequences import EventColumns, is_several
from spatiohawkes.events.timeline import Record, Timeline
from spatiohawkes.inference.target import Target
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.inputs.checks import (
    column_or_values,
    positive_count,
    random_generator,
    require_flags,
)
from spatiohawkes.inputs.limits import MAX_EVENTS, MAX_FORECAST_EVENTS, refuse_beyond
from spatiohawkes.messages import naming
from spatiohawkes.models.array import ArrayModel
from spatiohawkes.models.array_likelihood import array_terms
from spatiohawkes.results import array_curves as curves
from spatiohawkes.results.curves import plotting_times, stream_panels
from spatiohawkes.results.declustering import lineage_on_array
from spatiohawkes.results.excited import BAND_DRAWS, ExcitedFit
from spatiohawkes.results.findings import (
    explosive,
    not_needed,
    runaway_findings,
    tick_findings,
    tie_findings,
)
from spatiohawkes.results.forecast import Forecast, forecast_span
from spatiohawkes.results.held_out import as_forecast, read_new, uniform_loglik
from spatiohawkes.results.residuals import Residuals
from spatiohawkes.results.score import Score, make_score
from spatiohawkes.results.summary import describe_ties
from spatiohawkes.results.temporal_findings import misfit_findings, size_findings
from spatiohawkes.simulation.parameters import parameter_draws
from spatiohawkes.simulation.thinning import call_table, draw_calls
from spatiohawkes.spaces.time.window import describe_window, spread_tick


class ArrayFit(ExcitedFit):
    """A fitted model of calls on a recorder array, from `fit_array_hawkes`."""

    def __init__(
        self,
        recipe: ArrayRecipe,
        model: ArrayModel,
        solution: Solution,
        excitation_gain: float,
        flattened: list[Any],
        adjustments: Sequence[str] = (),
    ) -> None:
        self._recipe = recipe
        self._flattened = flattened
        self._model = model
        self._timeline = model.timeline
        self._gain = excitation_gain
        self._posterior = solution.posterior
        self._theta = solution.estimate.theta
        self._uncertainty = Uncertainty(solution.estimate, solution.posterior)
        notes = [*model.timeline.notes, *adjustments]
        super().__init__(model.parameters, solution.estimate, model.timeline.n_events, notes)

    @property
    def recorders(self) -> list[Any]:
        """The recorders' labels."""
        return list(self._model.recorders.labels)

    @property
    def branching_matrix(self) -> pd.DataFrame:
        """The mean number of direct counter-calls: by receiver (rows) and source (columns)."""
        kernel = self._model.kernel
        labels = self.recorders
        ratios = 0.0 if kernel is None else kernel.jumps(self._theta) / kernel.decay(self._theta)
        return pd.DataFrame(
            ratios, pd.Index(labels, name="receiver"), pd.Index(labels, name="source")
        )

    @property
    def spectral_radius(self) -> float:
        """The branching matrix's largest eigenvalue in size. Below 1, the process is stable."""
        return float(np.abs(np.linalg.eigvals(self.branching_matrix)).max())

    @suggests_options
    def predict(
        self, where: Any = None, *, level: float = 0.95, posterior: Any = None
    ) -> pd.DataFrame:
        """Predict the intensity given the earlier calls, with one row per recorder and time.

        The default is 1,000 times. With a `posterior` from `sample`, the band is from its draws.
        """
        times = plotting_times(self._timeline.records[0].window, 1000)
        if where is not None:
            times = self._timeline.clock.to_numbers(where, "the times to predict at")
        return self._table(times, level, posterior)

    @suggests_options
    def simulate(
        self, seed: Seed = None, *, field: str = "fitted", max_events: int = MAX_EVENTS
    ) -> pd.DataFrame:
        """Draw new calls in the same window, on the "fitted" latent process or on a "new" one."""
        require_choice("field", field, ["fitted", "new"])
        rng = random_generator(seed)
        model = self._model
        latent = self._uncertainty.latent_mean
        if field == "new" and model.choices.gp:
            latent = model.process.draw(rng)
        return call_table(draw_calls(model, self._theta, latent, rng, max_events), self._timeline)

    @suggests_options
    def forecast(
        self,
        until: Any,
        *,
        n_simulations: int = 1000,
        level: float = 0.95,
        covariates: Any = None,
        uncertainty: bool = True,
        seed: Seed = 0,
        max_events: int = MAX_FORECAST_EVENTS,
    ) -> Forecast:
        """Simulate futures from the window's end, as for `fit_hawkes`."""
        timeline = self._timeline
        rng = random_generator(seed)
        posterior = self._posterior
        span = forecast_span(timeline.window.ends[-1], until, timeline.clock)
        ahead = np.array([[np.nextafter(span[0], np.inf), span[1]]])
        model = self._model.on(
            timeline.with_records([timeline.records[0].during(ahead)]), covariates
        )
        require_flags(uncertainty=uncertainty)
        futures = list[Record]()
        count = positive_count(n_simulations, "n_simulations")
        thetas = [self._theta] * count
        if uncertainty:
            draws = parameter_draws(
                self._parameters, Uncertainty(self._estimate, None), count, count, rng
            )
            thetas = [theta for theta, _, _ in draws]
        for theta in thetas:
            latent = None
            if posterior is not None:
                mean = posterior.mode[-1] - posterior.skew[-1]
                variance = posterior.covariance[-1]
                latent = model.process.draw(rng, rng.normal(mean, variance**0.5))
            futures.append(draw_calls(model, theta, latent, rng, max_events))
            refuse_beyond(len(futures) * len(futures[-1]), max_events)
        return as_forecast(futures, timeline, span, level, call_table)

    @suggests_options
    def score(
        self,
        times: Any,
        recorder: Any = None,
        *,
        window: Any = None,
        covariates: Any = None,
        data: Any = None,
        resolution: Any = None,
        seed: Seed = 0,
    ) -> Score:
        """Score held-out calls by their log-likelihood, as for `fit_hawkes`, over a new latent
        process.
        """
        columns = call_columns(times, recorder, data, self.recorders[0])
        new = read_new(self._timeline, columns, window, resolution=resolution, seed=seed)
        return self._score(self._model.on(new, covariates))

    @suggests_options
    def decluster(self, *, seed: Seed = 0) -> pd.DataFrame:
        """Say where each scored call came from. The index numbers all calls in order of time.

        The columns are as for `fit_hawkes`. `background_probability` is that of a contact call:
        the share of the intensity, as `predict` gives it, that is background.
        """
        model = self._model
        timeline = self._timeline
        fitted = self._theta, self._uncertainty.latent_mean
        backgrounds = [
            curves.background(model, recorder, fitted, self._uncertainty).value
            for recorder in range(len(model.recorders))
        ]
        lineage = lineage_on_array(model, self._theta, np.array(backgrounds))
        columns = lineage.columns(pd.RangeIndex(len(timeline.table)), random_generator(seed))
        return call_table(timeline.records[0], timeline)[lineage.scored].assign(**columns)

    def plot(self, *, window: Any = None, posterior: Any = None, ax: Any = None) -> Any:
        """Plot each recorder's intensity with its band, the background and the calls."""
        return stream_panels(
            self._timeline, lambda times: self._table(times, 0.95, posterior), window, ax
        )

    def _score(self, model: ArrayModel) -> Score:
        priors = [model.process] if model.choices.gp else []
        objective = likelihood_of(priors, array_terms(model), model.choices.approximation)
        poisson = uniform_loglik(self._timeline, model.timeline)
        return make_score(-objective(self._theta)[0], model.timeline.n_events, poisson)

    def _table(self, times: Floats, level: float, posterior: Any) -> pd.DataFrame:
        draws: Any = None if posterior is None else list(self._draws(posterior, BAND_DRAWS))
        return curves.intensity_table(self._model, self._uncertainty, times, level, draws)

    def _refitted(self, rng: np.random.Generator) -> "ArrayFit":
        model = self._model
        (record,) = self._timeline.records
        latent = model.process.draw(rng) if model.choices.gp else None
        calls = draw_calls(model, self._theta, latent, rng, MAX_EVENTS)
        timeline = self._timeline.with_records([calls.merged(record.take(~record.is_scored))])
        return self._fitted_to(timeline)

    def _fitted_to(self, timeline: Timeline) -> "ArrayFit":
        return ArrayFit(self._recipe, *self._recipe.fitted(timeline))

    def _score_on(self, timeline: Timeline) -> Score:
        return self._score(self._model.on(timeline))

    def _target(self) -> Target:
        return ArrayTarget(self._model, self._posterior)

    def _residuals_at(self, draw: tuple[Floats, Floats] | None) -> list[Residuals]:
        fitted = self._theta, None if self._posterior is None else self._posterior.mode
        return curves.residuals(self._model, draw or fitted)

    @property
    def _count_uncertainty(self) -> Uncertainty:
        return self._uncertainty

    def _expected_parts(self, draw: tuple[Floats, Floats] | None) -> Linearised:
        if draw is not None:
            return curves.expected_parts(self._model, draw, None)
        spread = self._uncertainty
        return curves.expected_parts(self._model, (self._theta, spread.latent_mean), spread)

    @property
    def _title(self) -> str:
        choices = self._model.choices
        kind = "Hawkes" if choices.excitation else "Cox" if choices.gp else "Poisson"
        latent = ", with a latent process" * (choices.gp and choices.excitation)
        return f"{kind} process on a recorder array{latent}"

    def _facts(self) -> dict[str, str]:
        model = self._model
        timeline = self._timeline
        unit = f", distances in {model.recorders.unit}" if model.recorders.unit else ""
        pooled = "; pooled across recorders (posterior mode)" if model.pooling else ""
        return {
            "Recorders": f"{len(self.recorders):,}{unit}",
            "Window": describe_window(timeline.records[0].window, timeline.clock),
            "Intensity": f"calls per {timeline.clock.unit}",
            "Background": f"knots every {model.choices.spacing:.4g} {timeline.clock.unit}s{pooled}",
            **describe_ties(self._recipe.fixed),
        }

    def _findings(self) -> Iterator[Finding]:
        model = self._model
        yield from dict.fromkeys(model.covariate_findings())  # Recorders may repeat.
        if self._flattened:
            yield Finding(
                f"Recorder {first_few(self._flattened)} has too few contact calls for its terms.",
                "Its background would shrink to spikes at single calls, so it is held constant.",
                naming("Pool the recorders with {pooled=True}, or use fewer harmonics."),
            )
        if model.pooling is None:  # Pooled coefficients count for less than their number.
            yield from size_findings(
                self.n_parameters, self.n_events, "fewer harmonics, or pooling"
            )
        sources = self._recipe.n_sources(model)
        if model.kernel is not None and sources and self._gain < self._chance_gain:
            yield not_needed("excitation", self._gain, naming("Refit with {excitation=False}."))
        elif model.kernel is not None and sources:
            delay = 1 / model.kernel.decay(self._theta)
            yield from tie_findings(self._timeline.events.times, delay)
            yield from tick_findings(spread_tick(self._notes), delay)
            if self.spectral_radius > 1:
                yield explosive(self.spectral_radius, naming("Try {gp=True}."))
            if model.choices.gp and 3 * delay > 1.001 * model.choices.spacing:
                yield Finding(
                    f"Excitation lasts {3 * delay:.3g}, longer than the knots are apart.",
                    "It can then stand in for the latent process, and take calls from it.",
                    naming(
                        "Compare with {bounds=}{{'eta': ({:.3g}, None)}}.",
                        3 / model.choices.spacing,
                    ),
                )
        if model.choices.gp and model.choices.approximation == "laplace":
            latent = self._uncertainty.latent_mean
            etas = (model.log_background(k, self._theta, latent) for k in range(len(model.design)))
            yield from runaway_findings(max(map(self._uncertainty.overshoot, etas)))
        if not model.choices.gp:  # A fitted latent process distorts the waits.
            yield from misfit_findings(
                self._residuals, self.recorders, naming("{gp=True} or covariates")
            )

    @property
    def _chance_gain(self) -> float:
        searched = {"eta", "phi"} & {*self._parameters.names} - {*self._recipe.fixed}
        return array_chance_gain(self._recipe.n_sources(self._model), len(searched))

    def _idle_slots(self) -> list[int]:
        kernel = self._model.kernel
        if kernel is None:
            return []
        silent = kernel.slots[: kernel.size][self._theta[kernel.slots[: kernel.size]] == 0]
        return list(kernel.slots if len(silent) == kernel.size else silent)


def call_columns(times: Any, recorder: Any, data: Any, only: Any = 0) -> EventColumns:
    """Read the calls' times and recorders. With no labels, all are at the recorder `only`."""
    if is_several(times):
        raise InputError("Give one list of calls. Several deployments are a window with gaps.")
    if isinstance(times, pd.DataFrame):
        times, data = "time", times
    if recorder is None and "recorder" in getattr(data, "columns", []):
        recorder = "recorder"
    times = column_or_values(times, data, "times")
    labels = column_or_values(recorder, data, "recorder")
    return EventColumns.gather(
        times, [only] * np.size(times) if labels is None else labels, multivariate=True
    )
