"""Calls on a recorder array."""

from dataclasses import replace

from spatiohawkes.estimation.array import ArrayRecipe, set_bounds
from spatiohawkes.events.recorders import Recorders
from spatiohawkes.models.array import ArrayChoices, ArrayModel
from spatiohawkes.models.array_likelihood import array_terms
from spatiohawkes.results.array import ArrayFit
from spatiohawkes.saving import document as saved
from spatiohawkes.saving.documents import time
from spatiohawkes.saving.documents.common import matching, save_search
from spatiohawkes.saving.documents.estimates import load_solution


def save(fit: ArrayFit) -> saved.Array:
    recipe, recorders = fit._recipe, fit._recipe.recorders
    return matching(
        saved.Array,
        recipe.choices,
        recipe,
        events=time.save_timeline(fit._timeline),
        covariates=time.save_series(recipe.covariates),
        recorders=recorders.labels,
        distances=recorders.distances,
        distance_unit=recorders.unit,
        harmonics=recipe.choices.periods,
        knot_spacing=recipe.choices.spacing,
        search=save_search(recipe.start, recipe.fixed, recipe.max_iterations),
        fitted_harmonics=fit._model.choices.periods,
        constant_recorders=fit._flattened,
        excitation_gain=fit._gain,
    )


def load(array: saved.Array, document: saved.Document) -> ArrayFit:
    timeline = time.load_timeline(array.events, document.adjustments)
    recipe = matching(
        ArrayRecipe,
        array,
        array.search,
        choices=matching(ArrayChoices, array, periods=array.harmonics, spacing=array.knot_spacing),
        recorders=matching(Recorders, array, labels=array.recorders, unit=array.distance_unit),
        covariates=time.load_series(array.covariates, timeline.clock),
        start=array.search.parameters,
    )
    fitted = replace(recipe.choices, periods=array.fitted_harmonics)
    model = ArrayModel.build(fitted, timeline, recipe.recorders, recipe.covariates)
    set_bounds(model, array.bounds)
    priors = [model.process] if array.gp else []
    solution = load_solution(
        document, model.parameters, priors, lambda: array_terms(model), array.approximation
    )
    return ArrayFit(recipe, model, solution, array.excitation_gain, array.constant_recorders)
