"""A fitted process in time, with one stream or several."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats, Seed
from spatiohawkes.background.baselines import Histogram
from spatiohawkes.components.penalised import stdev_slots, with_new_groups
from spatiohawkes.errors import Finding, InputError, counted, unknown_name
from spatiohawkes.estimation.chance import chance_gain
from spatiohawkes.estimation.sampling import temporal_target
from spatiohawkes.estimation.temporal import TemporalOutcome
from spatiohawkes.estimation.temporal_recipe import TemporalRecipe
from spatiohawkes.events.catalogue import MAGNITUDE_SLACK, Listing
from spatiohawkes.events.events import Events
from spatiohawkes.events.placeholders import placeholder_notes
from spatiohawkes.events.sequences import EventColumns
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.excitation.productivity import with_traits_of
from spatiohawkes.inference.target import Target
from spatiohawkes.inference.uncertainty import Linearised
from spatiohawkes.inputs.checks import (
    normal_quantile,
    positive_count,
    random_generator,
    refuse_above,
    require_flags,
)
from spatiohawkes.inputs.limits import MAX_EVENTS, MAX_EVENTS_IN_TIME, MAX_FORECAST_EVENTS
from spatiohawkes.messages import naming
from spatiohawkes.models.temporal import TemporalModel, expected_parts
from spatiohawkes.observations.waiting import WAITING
from spatiohawkes.results.curves import intensity_table, plotting_times, stream_panels
from spatiohawkes.results.declustering import lineage_in_time
from spatiohawkes.results.excited import (
    BAND_DRAWS,
    ExcitedFit,
    describe_productivity,
    idle_taper,
    one_name_for_marks,
)
from spatiohawkes.results.forecast import Forecast, forecast_span
from spatiohawkes.results.held_out import (
    as_forecast,
    counts_constant,
    futures,
    like_the_fit,
    read_new,
    score_in_time,
)
from spatiohawkes.results.magnitude_findings import magnitude_findings
from spatiohawkes.results.no_excitation import boundary_test
from spatiohawkes.results.residuals import Residuals
from spatiohawkes.results.score import Score
from spatiohawkes.results.summary import describe_ties
from spatiohawkes.results.temporal_findings import (
    baseline_findings,
    bin_findings,
    excitation_findings,
    size_findings,
    stream_findings,
)
from spatiohawkes.results.wald import Hypothesis, HypothesisTest, Replicates
from spatiohawkes.simulation.thinning import (
    AnySimulator,
    as_given,
    event_table,
    history_simulators,
    resimulated,
)
from spatiohawkes.spaces.time.window import describe_window, spread_tick


class TemporalFit(ExcitedFit):
    """A fit in time alone.

    Attributes
    ----------
    selection : DataFrame or None
        The candidates that were compared for a histogram's size or for an L1 penalty.
    """

    def __init__(
        self,
        recipe: TemporalRecipe,
        model: TemporalModel,
        outcome: TemporalOutcome,
        selection: pd.DataFrame | None,
        adjustments: Sequence[str] = (),
    ) -> None:
        self._recipe = recipe
        self._model = model
        self._outcome = outcome
        self.selection = selection
        self._timeline = model.timeline
        self._theta = outcome.estimate.theta
        notes = [*model.timeline.notes, *adjustments]
        super().__init__(model.parameters, outcome.estimate, model.timeline.n_events, notes)
        self.loglik -= counts_constant(model.timeline)

    @suggests_options
    def predict(
        self,
        where: Any = None,
        *,
        sequence: Any = None,
        covariates: Any = None,
        level: float = 0.95,
        posterior: Any = None,
    ) -> pd.DataFrame:
        """Predict the intensity given the strictly earlier events, one row per time and stream.

        Parameters
        ----------
        where : times, optional
            In any order. The default is 1,000 times across the window. After the window's end the
            result assumes that no further event came; `forecast` averages over those.
        sequence : optional
            Which one, where several were fitted.
        covariates : optional
            Other covariates or another path, as for times that the fitted ones do not cover.
        level : float
            The coverage of `lower` to `upper`.
        posterior : optional
            From `sample`. The result is then the posterior mean, with its credible interval.
        """
        model = self._sequence(sequence)
        if covariates is not None:
            model = model.reading(model.timeline, covariates)
        if where is None:
            times = plotting_times(model.timeline.records[0].window, 1000)
        else:
            times = self._timeline.clock.to_numbers(where, "the times to predict at")
        return intensity_table(model, self._estimate, times, level, self._thetas(posterior))

    @suggests_options
    def simulate(self, seed: Seed = None, *, max_events: int = MAX_EVENTS) -> Any:
        """Draw new events in the same window and after the same history.

        They are times, or a table where there are streams or marks. Several sequences give a list
        of those, or a mapping if they have names. Marks are drawn from the observed ones.
        """
        rng = random_generator(seed)
        timeline = self._timeline
        drawn = [
            as_given(
                record.take(slice(0)) if simulator is None else simulator.draw(rng, max_events),
                timeline,
            )
            for record, simulator in zip(timeline.records, self._simulators, strict=True)
        ]
        if timeline.names is None:
            return drawn[0]
        numbered = timeline.names == list(range(len(drawn)))
        return drawn if numbered else dict(zip(timeline.names, drawn, strict=True))

    @suggests_options
    def forecast(
        self,
        until: Any,
        *,
        n_simulations: int = 1000,
        level: float = 0.95,
        sequence: Any = None,
        covariates: Any = None,
        uncertainty: bool = True,
        seed: Seed = 0,
        max_events: int = MAX_FORECAST_EVENTS,
    ) -> Forecast:
        """Simulate futures from the window's end, given the observed events.

        Parameters
        ----------
        until : time, or a duration such as "30D"
        n_simulations, seed
        level : float
            The coverage of the count intervals.
        sequence, covariates
            As for `predict`. Covariates must cover the forecast.
        uncertainty : bool
            Let the simulations draw their parameters. False holds them at the estimates.
        max_events : int
            The limit on all simulations together.
        """
        model = self._sequence(sequence)
        span = forecast_span(model.timeline.window.ends[-1], until, model.timeline.clock)
        require_flags(uncertainty=uncertainty)
        normal_quantile(level)  # A bad level is refused before the simulations, not after.
        count = positive_count(n_simulations, "n_simulations")
        rng = random_generator(seed)
        with self._naming_an_explosion():
            drawn = futures(
                model, self._estimate, span, covariates, count, uncertainty, rng, max_events
            )
        return as_forecast(drawn, model.timeline, span, level, event_table)

    @suggests_options
    def score(
        self,
        times: Any,
        stream: Any = None,
        *,
        window: Any = None,
        counts: Any = None,
        marks: Any = None,
        magnitudes: Any = None,
        covariates: Any = None,
        sequence: Any = None,
        data: Any = None,
        resolution: Any = None,
        seed: Seed = 0,
    ) -> Score:
        """Score held-out events by their log-likelihood. Give them as you would to the fit.

        Events or a `window` after the fitted window continue the fitted sequence, whose events
        excite them. Any others are independent sequences. A fit from `fit_etas` needs `magnitudes`.
        `resolution`, which is also the length of the bins of `counts`, is by default the fit's.
        """
        multivariate = self._timeline.streams is not None
        if stream is not None and not multivariate:
            raise InputError(
                naming("This fit has no streams. Give a window by name, as {window=}.")
            )
        fitted = self._timeline
        table = times if data is None else data
        extended = with_traits_of(fitted.productivity, table)
        if fitted.reference is not None or magnitudes is not None:
            given = one_name_for_marks(marks, magnitudes, fitted.reference is not None)
            listing = Listing.in_time(table, given)
            times = listing.times
            marks = data = None  # The listing has taken all that they held.
            with_traits = extended

            sizes = np.asarray(listing.magnitudes) - (fitted.reference or 0)
            placeholder_notes(np.asarray(listing.magnitudes), sizes >= -MAGNITUDE_SLACK, table)

            def extended(events: Events) -> Events:
                return replace(with_traits(events), magnitudes=sizes)

        columns = EventColumns.gather(
            times, stream, marks, sequence, data, multivariate=multivariate, counts=counts
        )
        if counts is not None:
            if multivariate or fitted.reference is not None or fitted.productivity is not None:
                raise InputError(
                    naming("This fit needs more of each event than {counts=} can say.")
                )
            refuse_above(columns.n_events, "The sum of the counts", MAX_EVENTS_IN_TIME)
        options = {"resolution": resolution, "seed": seed, "binned": fitted.ticks is not None}
        new = read_new(fitted, replace(columns, extended=extended), window, **options)
        return score_in_time(
            self._model, self._model.reading(like_the_fit(new, fitted), covariates), self._theta
        )

    @suggests_options
    def decluster(self, *, seed: Seed = 0) -> pd.DataFrame:
        """Say where each scored event came from. The index numbers all events in order of time.

        `is_background` is a random draw by `background_probability`. `parent` is the likeliest
        trigger. Events that are more likely triggered than not join that parent's `family`, which
        has the number of its first event.
        """
        timeline = self._timeline
        lineage = lineage_in_time(self._model, self._theta)
        labels = pd.RangeIndex(len(timeline.table))
        table = event_table(timeline.table, timeline)
        if timeline.names is not None:
            table.insert(0, "sequence", pd.Index(timeline.names)[timeline.events.sequence])
        return table[lineage.scored].assign(**lineage.columns(labels, random_generator(seed)))

    def plot(
        self, *, sequence: Any = None, window: Any = None, posterior: Any = None, ax: Any = None
    ) -> Any:
        """Plot each stream's intensity with its band, the baseline and the events."""
        model = self._sequence(sequence)
        thetas = self._thetas(posterior)
        table_at = partial(intensity_table, model, self._estimate, level=0.95, draws=thetas)
        return stream_panels(model.timeline, table_at, window, ax)

    @property
    def histogram(self) -> pd.DataFrame | None:
        """A histogram baseline's cells, with their bounds and rates."""
        cells = [b for b in self._model.baselines if isinstance(b, Histogram)]
        if not cells:
            return None
        names = [self._parameters.names[slot] for baseline in cells for slot in baseline.slots]
        table = pd.concat([baseline.bounds() for baseline in cells]).set_axis(names)
        for column in table.filter(regex="^(t|time)_(from|to)$"):
            table[column] = self._timeline.clock.to_times(table[column].to_numpy())
        return table.join(self.coefs)

    def _residuals_at(self, draw: tuple[Floats, Floats] | None) -> list[Residuals]:
        theta = self._theta if draw is None else draw[0]
        return [Residuals.of(self._model, k, theta) for k in range(self._timeline.n_streams)]

    def _expected_parts(self, draw: tuple[Floats, Floats] | None) -> Linearised:
        return expected_parts(self._model, self._theta if draw is None else draw[0])

    @cached_property
    def _simulators(self) -> list[AnySimulator | None]:
        return history_simulators(self._model, self._theta)

    def _refitted(self, rng: np.random.Generator) -> "TemporalFit":
        simulators = self._simulators
        if any(term.is_random_effect for term in self._model.penalised):
            theta = with_new_groups(self._model.penalised, self._theta, rng)
            simulators = history_simulators(self._model, theta)
        model = self._model.on(resimulated(self._timeline, simulators, rng))
        return type(self)(self._recipe, *self._recipe.refitted(model, self._is_kept_by_request))

    def _fitted_to(self, timeline: Timeline) -> "TemporalFit":
        return type(self)(self._recipe, *self._recipe.fitted(timeline, self._is_kept_by_request))

    def _score_on(self, timeline: Timeline) -> Score:
        return score_in_time(self._model, self._model.on(timeline), self._theta)

    @property
    def _is_kept_by_request(self) -> bool:
        """Whether it has a kernel that the test would drop. Its refits must then keep theirs."""
        model = self._model
        linked = self._theta[model.weight_slots].any()
        return bool(linked and self._outcome.excitation_gain < chance_gain(model))

    def _target(self) -> Target:
        return temporal_target(self._model, self._theta)

    def _thetas(self, posterior: Any) -> list[Floats] | None:
        if posterior is None:
            return None
        return [theta for theta, _ in self._draws(posterior, BAND_DRAWS)]

    def _sequence(self, name: Any) -> TemporalModel:
        names = self._timeline.names or [0]
        if name is None and len(names) > 1:
            raise InputError(
                naming("There are {:,} sequences. Choose one with {sequence=}.", len(names))
            )
        if name is not None and name not in names:
            raise unknown_name("sequence", name, names)
        model = self._model.only(0 if name is None else names.index(name))
        if not len(model.timeline.window.begins):
            raise InputError(f"The sequence {name!r} has no window.")
        return model

    @property
    def _title(self) -> str:
        choices = self._model.choices
        if self._timeline.reference is not None:
            return "ETAS process in time"
        if choices.waiting != "exponential":
            process = "Hawkes" if self._model.kernels else "renewal"
            return f"{WAITING[choices.waiting]} {process} process"
        return "Hawkes process" if self._model.kernels else "Poisson process"

    def _facts(self) -> dict[str, str]:
        timeline = self._timeline
        choices = self._model.choices
        unit = timeline.clock.unit or "time unit"
        ticks = timeline.ticks
        window = f"{counted(len(timeline.records), 'sequence')}, {timeline.duration:,.6g} {unit}s"
        if len(timeline.records) == 1:
            window = describe_window(timeline.records[0].window, timeline.clock)
        kernel = next(iter(self._model.kernels), None)
        name = choices.kernel or "none"
        traits = [name.replace("_", " ") if isinstance(name, str) else type(name).__name__]
        traits += (
            [f"up to {choices.max_lag:.4g}"] if kernel and np.isfinite(choices.max_lag) else []
        )
        magnitudes = None if timeline.reference is None else self._model.magnitudes
        traits += ["scaled by marks"] * timeline.marked + ["with inhibition"] * choices.inhibition
        if self._model.kernels and not self._theta[self._model.weight_slots].any():
            traits.append("with alpha at 0")
        return {
            "Window": window,
            **(
                {"Bins": f"of {ticks.length:.4g} {unit}" + "s" * (ticks.length != 1)}
                if ticks and self._model.is_binned
                else {}
            ),
            "Intensity": f"events per {timeline.clock.unit or 'unit time'}",
            "Baseline": "; ".join(dict.fromkeys(b.describe() for b in self._model.baselines)),
            "Kernel": ", ".join(traits),
            **describe_productivity(timeline.productivity, magnitudes, timeline.completeness),
            **describe_ties(choices.fixed),
        }

    def _findings(self) -> Iterator[Finding]:
        fewer = (
            naming("fewer streams, {decay='shared'} or {penalty='l1'}")
            if self._timeline.streams
            else None
        )
        yield from size_findings(self.n_parameters, self.n_events, fewer or "a simpler model")
        tick = spread_tick(self._notes)
        selected = self._recipe.penalty is not None
        yield from excitation_findings(self._model, self._outcome, tick, selected=selected)
        yield from dict.fromkeys(baseline_findings(self._model, self._coefs))  # Streams may repeat.
        yield from bin_findings(self._model, self._theta)
        if self._timeline.reference is not None:
            scored = self._timeline.table.take(self._timeline.records[0].is_scored)
            yield from magnitude_findings(self._model.magnitudes, scored, self._notes)
        yield from stream_findings(self._model, self._theta, self._residuals)

    def _idle_slots(self) -> list[int]:
        """Return the slots of absent links, of silent streams and of an idle taper.

        List the smooths' stdevs and the absent links, whose bounds are ordinary results.
        """
        return [*stdev_slots(self._model.penalised), *self._idle_without_links()]

    def _idle_without_links(self) -> list[int]:
        model = self._model
        absent = self._theta[model.weight_slots] == 0
        tapers = [slot for link in model.links for slot in idle_taper(link.delay, self._estimate)]
        if self._timeline.streams is None and not absent.all():
            return [*model.slots_without(~model.open_links), *tapers]
        silent = [model.baselines[k].slots for k in np.flatnonzero(self._timeline.counts == 0)]
        return [
            *model.slots_without(absent),
            *tapers,
            *(slot for slots in silent for slot in slots),
        ]

    def _test_without_excitation(
        self, hypothesis: Hypothesis, replicates: Replicates
    ) -> HypothesisTest | None:
        return boundary_test(self._model, self._estimate, hypothesis, replicates)

    def __getstate__(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if name != "_simulators"}


class MultivariateFit(TemporalFit):
    @property
    def branching_matrix(self) -> pd.DataFrame:
        """The mean number of direct offspring: by receiver (rows) and source (columns)."""
        labels = self.streams
        rows = [[self._ratio(receiver, source) for source in labels] for receiver in labels]
        return pd.DataFrame(
            rows, pd.Index(labels, name="receiver"), pd.Index(labels, name="source")
        )

    @property
    def spectral_radius(self) -> float:
        """The spectral radius of the branching matrix's positive part. Below 1 is stable."""
        return self._value("spectral_radius") if self._model.kernels else 0.0

    def _ratio(self, receiver: Any, source: Any) -> float:
        return self._value(f"branching_ratio[{receiver},{source}]") if self._model.kernels else 0.0

    @property
    def _title(self) -> str:
        return f"Multivariate {super()._title}"

    def _facts(self) -> dict[str, str]:
        facts = {"Streams": f"{len(self.streams):,}", **super()._facts()}
        decay = self._model.choices.decay
        if len(self._model.decay_slots):
            shared = "decay" if self._model.choices.kernel == "exponential" else "delay"
            facts["Kernel"] += f", one {shared}" + (
                "" if decay == "shared" else f" for each {decay}"
            )
        return facts
