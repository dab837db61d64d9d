"""A fit as a document, and a document as a fit. Loading builds the model but does not fit it."""

from spatiohawkes.errors import InputError
from spatiohawkes.results.array import ArrayFit
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.results.documents import array, cox, self_exciting, surveys, temporal
from spatiohawkes.results.documents.estimates import save_estimates, save_latent
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.self_exciting import SelfExcitingFit
from spatiohawkes.results.strata import StratifiedFit
from spatiohawkes.results.temporal import TemporalFit
from spatiohawkes.storage import document as saved


def document_of(fit: Fit) -> saved.Document:
    return saved.Document(
        model=_save_model(fit),
        estimates=save_estimates(fit._parameters, fit._estimate),
        latent=save_latent(getattr(fit, "_posterior", None)),
        adjustments=fit.adjustments,
    )


def fit_of(document: saved.Document) -> Fit:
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
