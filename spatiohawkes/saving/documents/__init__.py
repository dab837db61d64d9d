"""A fit as a document, and a document as a fit. Loading builds the model but does not fit it."""

import os

from spatiohawkes.errors import InputError
from spatiohawkes.results.array import ArrayFit
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.self_exciting import SelfExcitingFit
from spatiohawkes.results.spatial import SpatialFit
from spatiohawkes.results.strata import StratifiedFit
from spatiohawkes.results.temporal import TemporalFit
from spatiohawkes.saving import document as saved
from spatiohawkes.saving.archive import write_document
from spatiohawkes.saving.documents import array, cox, self_exciting, surveys, temporal
from spatiohawkes.saving.documents.common import matching
from spatiohawkes.saving.documents.estimates import save_estimates, save_latent
from spatiohawkes.saving.validation import require


def save_fit(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write the fit's document to a file, with its title and its coefficients."""
    write_document(document_of(fit), fit._title, fit.coefs, path)


def document_of(fit: Fit) -> saved.Document:
    return saved.Document(
        model=_save_model(fit),
        estimates=save_estimates(fit._parameters, fit._estimate),
        components=_components_of(fit),
        latent=save_latent(getattr(fit, "_posterior", None)),
        adjustments=fit.adjustments,
    )


def fit_of(document: saved.Document) -> Fit:
    fit = _load_model(document)
    built = _components_of(fit)
    same = len(built) == len(document.components) and all(
        (ours.form, ours.tag) == (theirs.form, theirs.tag) and theirs.size in (None, ours.size)
        for ours, theirs in zip(built, document.components, strict=True)
    )
    require(same, "its components are not its model's")
    return fit


def _components_of(fit: Fit) -> list[saved.Component]:
    components = fit._components if isinstance(fit, SpatialFit) else []
    return [matching(saved.Component, component) for component in components]


def _load_model(document: saved.Document) -> Fit:
    match model := document.model:
        case saved.Cox():
            return cox.load(model, document)
        case saved.SelfExciting():
            return self_exciting.load(model, document)
        case saved.Temporal():
            return temporal.load(model, document)
        case saved.Strata():
            return surveys.load_strata(model, document)
        case saved.Array():
            return array.load(model, document)


def _save_model(fit: Fit) -> saved.Model:
    match fit:
        case CoxFit():
            return cox.save(fit)
        case SelfExcitingFit():
            return self_exciting.save(fit)
        case TemporalFit():
            return temporal.save(fit)
        case StratifiedFit():
            return surveys.save_strata(fit)
        case ArrayFit():
            return array.save(fit)
    raise InputError(f"A {type(fit).__name__} cannot be saved.")
