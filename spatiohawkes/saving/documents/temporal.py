"""Processes in time alone, with one stream or several."""

from collections.abc import Mapping
from dataclasses import replace

from spatiohawkes.background.baselines import Cells, Histogram, LogLinear
from spatiohawkes.background.user_baseline import UserOptions
from spatiohawkes.estimation.temporal import TemporalOutcome
from spatiohawkes.estimation.temporal_recipe import TemporalRecipe
from spatiohawkes.formulas.formula import Design
from spatiohawkes.models.temporal import TemporalChoices, TemporalModel
from spatiohawkes.results.temporal import MultivariateFit, TemporalFit
from spatiohawkes.saving import document as saved
from spatiohawkes.saving.documents import time
from spatiohawkes.saving.documents.common import matching, save_search
from spatiohawkes.saving.documents.estimates import load_estimate
from spatiohawkes.saving.documents.kernels import load_kernel, save_kernel
from spatiohawkes.saving.functions import Supplied


def save(fit: TemporalFit) -> saved.Temporal:
    recipe = fit._recipe
    baselines = fit._model.baselines
    user = fit._recipe.choices.user
    by_stream = None
    if isinstance(user, Mapping):
        by_stream = {
            label: _save_background(options, str(label)) for label, options in user.items()
        }
    return matching(
        saved.Temporal,
        recipe.choices,
        recipe,
        fit._outcome,
        kernel=save_kernel(recipe.choices.kernel, "kernel"),
        events=time.save_timeline(fit._timeline),
        covariates=time.save_series(recipe.covariates),
        background=_save_background(user, None) if isinstance(user, UserOptions) else None,
        backgrounds=by_stream,
        search=save_search(recipe.start, recipe.choices.fixed, recipe.max_iterations),
        chosen_bins=fit._model.choices.bins,
        terms=[
            matching(saved.Terms, baseline.design) if isinstance(baseline, LogLinear) else None
            for baseline in baselines
        ],
        cells=[
            matching(saved.Cells, baseline) if isinstance(baseline, Histogram) else None
            for baseline in baselines
        ],
        selection=fit.selection,
        excited_loglik=fit._outcome.maximum,
    )


def load(process: saved.Temporal, document: saved.Document) -> TemporalFit:
    timeline = time.load_timeline(process.events, document.adjustments)
    search = process.search
    covariates = time.load_series(process.covariates, timeline.clock)
    choices = matching(
        TemporalChoices,
        process,
        search,
        user=_load_backgrounds(process),
        kernel=load_kernel(process.kernel),
    )
    trained = [
        matching(Design, terms) if terms else matching(Cells, cells) if cells else None
        for terms, cells in zip(process.terms, process.cells, strict=True)
    ]
    model = TemporalModel.build(
        replace(choices, bins=process.chosen_bins), timeline, covariates, trained
    )
    outcome = matching(
        TemporalOutcome,
        process,
        estimate=load_estimate(document.estimates, model.parameters, model.penalised),
        unexcited=model.parameters.start,  # Only the search reads it.
        maximum=process.excited_loglik,
    )
    recipe = matching(
        TemporalRecipe,
        process,
        search,
        choices=choices,
        covariates=covariates,
        start=search.parameters,
    )
    kind = TemporalFit if timeline.streams is None else MultivariateFit
    return kind(recipe, model, outcome, process.selection)


def _save_background(user: UserOptions, stream: str | None) -> saved.Background:
    integral = user.integral
    return saved.Background(
        function=Supplied("background", stream, user.function),
        integral=None if integral is None else Supplied("background_integral", None, integral),
        parameters=user.start,
        bounds=user.bounds,
    )


def _load_backgrounds(process: saved.Temporal) -> UserOptions | dict[object, UserOptions] | None:
    def load(background: saved.Background) -> UserOptions:
        integral = None if background.integral is None else background.integral.given
        return UserOptions(
            background.function.given, integral, background.parameters, background.bounds
        )

    if process.backgrounds is not None:
        return {label: load(background) for label, background in process.backgrounds.items()}
    return None if process.background is None else load(process.background)
