"""Version 1 of the format, read into a version-2 document. This file is frozen.

Version 1 was a list of the objects that a fit held in release 0.1.0. They are read here as bare
records with that release's names and conventions, whatever has become of its classes.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
import shapely
from scipy.special import expit

from spatiohawkes.saving.functions import GivenFunctions
from spatiohawkes.saving.values import BUILDERS, Arrays, Json, array_in

Part = dict[str, Any]

# By the values that a link accepts: its inverse, and that one's slope at a natural value.
_LINKS: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "finite": (float, lambda x: 1.0),
    "positive": (np.exp, float),
    "between 0 and 1": (expit, lambda p: p * (1 - p)),
    "between -1 and 1": (np.tanh, lambda r: 1 - r * r),
    "above 1": (lambda y: 1 + np.exp(y), lambda x: x - 1),
}
_BUILDERS: dict[str, Callable[..., Any]] = BUILDERS | {
    "list": lambda *items: list(items),
    "link": _LINKS.__getitem__,
}


def document_of(manifest: Json, arrays: Arrays, functions: GivenFunctions) -> Part:
    entries = manifest["objects"]

    class Record:
        """Its fields are read when they are asked for: most of a file is not needed."""

        def __init__(self, entry: Json) -> None:
            self.tag, self.written = entry["record"], entry["fields"]

        def __getattr__(self, name: str) -> Any:
            return value(self.written[name])

    def value(written: Json) -> Any:
        return built(written[0]) if isinstance(written, list) else written

    @cache
    def built(number: int) -> Any:
        entry = entries[number]
        match entry["type"]:
            case "record":
                return Record(entry)
            case "float":
                return float(entry["value"])
            case "array":
                return array_in(entry, arrays)
            case "scalar":
                return array_in(entry, arrays)[()]
            case "dict":
                return {value(key): value(own) for key, own in entry["items"]}
            case "function":
                return functions.find(*entry["place"])
        return _BUILDERS[entry["type"]](*map(value, entry["parts"]))

    fit = built(len(entries) - 1)
    return {
        "model": _FAMILIES[fit.tag](fit),
        "estimates": _estimates(fit._parameters, fit._estimate),
        "latent": _latent(fit._posterior) if "_posterior" in fit.written else None,
        "adjustments": fit._notes,
    }


def _copied(record: Any, names: str) -> Part:
    return {name: getattr(record, name) for name in names.split()}


def _estimates(parameters: Any, estimate: Any) -> Part:
    """Each slot of theta had a coefficient's name, unless the model had no kernel to report."""
    theta, coefficients = estimate.theta, parameters.coefficients
    slots = {name: k for k, name in enumerate(parameters.names) if name in coefficients}
    values, jacobian = np.zeros(len(slots)), sp.lil_array((len(slots), len(theta)))
    at_lower, at_upper = [], []
    for row, (name, slot) in enumerate(slots.items()):
        values[row], gradient = _coefficient(coefficients[name], theta)
        jacobian[row] = gradient
        ends = estimate.at_lower[slot], estimate.at_upper[slot]
        low, high = ends if gradient[slot] > 0 else ends[::-1]
        at_lower += [name] * bool(low)
        at_upper += [name] * bool(high)
    return _copied(estimate, "root flat loglik converged iterations") | {
        "names": list(slots),
        "values": values,
        "jacobian": sp.csr_array(jacobian),
        "working": theta,
        "at_lower": at_lower,
        "at_upper": at_upper,
        "n_parameters": estimate.n_free,
    }


def _coefficient(coefficient: Any, theta: np.ndarray) -> tuple[float, np.ndarray]:
    """Its value, inverse link(linear) * exp(factor), and its gradient."""
    (inverse, slope), linear, factor = coefficient.link, coefficient.linear, coefficient.factor
    value = float(inverse(linear.offset + float(linear.weights @ theta[linear.slots])))
    gradient = np.zeros(len(theta))
    gradient[linear.slots] = slope(value) * linear.weights
    if factor is None:
        return value, gradient
    gradient[factor.slots] += value * factor.weights
    scale = np.exp(factor.offset + float(factor.weights @ theta[factor.slots]))
    return value * scale, scale * gradient


def _latent(posterior: Any) -> Part | None:
    """The curvature is kept: later releases may integrate, or weigh a barrier, differently."""
    if posterior is None:
        return None
    curvature = _copied(posterior, "precision sensitivity")
    curvature |= _copied(posterior.pattern, "rows columns")
    return _copied(posterior, "mode skew") | {"curvature": curvature}


def _terms(design: Any) -> Part:
    return _copied(design, "formula names sample repeats transform unit_level")


def _clock(clock: Any) -> Part:
    return _copied(clock, "unit origin")


def _search(start: Any, fixed: Any, max_iterations: float) -> Part:
    return {"parameters": start or {}, "fixed": fixed or {}, "max_iterations": max_iterations}


def _surface(source: Any) -> Part:
    varies = source.tag.startswith("Varying")
    match source.tag:
        case "FunctionCovariate" | "VaryingFunction":
            return {"kind": "function", "function": source.function, "takes_time": varies}
        case "CoordinateCovariate":
            return {"kind": "coordinate", "axis": "xy"[source.axis]}
        case "TimeCovariate":
            return {"kind": "coordinate", "axis": "t"}
        case "Layer":
            faces = shapely.GeometryCollection(list(source.faces))
            return {"kind": "layer", "faces": faces, **_copied(source, "values levels reach")}
    slices = source.slices if varies else [source]
    values = [own.values for own in slices]
    if slices[0].tag == "NodeCovariate":
        labels = [own.labels for own in slices]
        return {"kind": "nodes", "columns": values, "labels": labels, "by_slice": varies}
    return _copied(slices[0].lattice, "affine crs meridian") | {
        "kind": "raster",
        "images": values,
        "times": source.times if varies else None,
        "levels": slices[0].levels,
    }


def _regression(predictor: Any) -> Part:
    covariates = predictor.survey.covariates
    return {
        "formula": covariates.formula,
        "covariates": {name: _surface(own) for name, own in covariates.sources.items()},
        "terms": _terms(predictor.design),
    }


def _space(background: Any) -> Part:
    survey = background.survey
    mesh, effort = survey.mesh, survey.effort
    return _copied(survey.region.plane, "crs centre west") | {
        "domain": survey.region.domain,
        "surveyed": effort.surveyed,
        "effort": effort.surface and _surface(effort.surface),
        "background": _regression(background),
        "mesh": mesh and {"nodes": mesh._nodes, "triangles": mesh._triangles},
        "max_pixels": survey.max_pixels,
    }


def _field(options: Any) -> Part:
    barrier = options.barrier
    return _copied(options, "anisotropic range_prior stdev_prior") | {
        "barrier": barrier is not None and (barrier.land or True),
        "approximation": "laplace",
    }


def _cox(fit: Any) -> Part:
    model, search = fit._model, fit._search
    slices = model.choices.slices
    return _copied(model.choices, "method gmrf") | {
        "kind": "cox",
        "space": _space(model.background),
        "places": model.pattern.xy,
        "slice": model.pattern.slice,
        "slices": slices and {"clock": _clock(slices.clock), **_copied(slices, "knots window")},
        "marks": [
            _copied(part.mark, "name values sizes columns family own_field")
            | {"regression": _regression(part.predictor)}
            for part in model.marks
        ],
        "field": _field(model.choices.options),
        "search": _search(search.start, search.fixed, search.max_iterations),
        "field_gain": fit._outcome.field_gain,
    }


def _self_exciting(fit: Any) -> Part:
    specification, catalogue, kernel = fit._specification, fit._catalogue, fit._layout.choices
    return {
        "kind": "self_exciting",
        "space": _space(fit._background),
        "clock": _clock(catalogue.clock),
        **_copied(catalogue, "window inside labels"),
        **_copied(catalogue.events, "times places magnitudes"),
        "completeness": catalogue.reference,
        "kernel": kernel.time,
        "spatial_kernel": kernel.space,
        "time_independent": not kernel.spreading,
        **_copied(kernel, "marked stationary tolerance"),
        "field": specification.field and _field(specification.field),
        **_copied(specification, "gutenberg_richter max_magnitude"),
        "fixed": fit._fixed,
        "same_place_excites": not fit._layout.skip_coincident,
        "coarse_rounding": fit._coarse_rounding,
        "magnitude_step": fit._magnitudes.step,
        "largest_magnitude": fit._magnitudes.largest,
        **_copied(fit._evidence, "excitation_dropped excitation_gain field_gain"),
    }


def _timeline(timeline: Any) -> Part:
    records, numbers = timeline.records, np.arange(len(timeline.records))
    columns = ("times", "stream", "marks", "window")
    return {
        "clock": _clock(timeline.clock),
        **{name: np.concatenate([getattr(own, name) for own in records]) for name in columns},
        "sequence": np.repeat(numbers, [len(own.times) for own in records]),
        "window_sequence": np.repeat(numbers, [len(own.window) for own in records]),
        "sequences": timeline.names,
        **_copied(timeline, "streams marked typical_mark"),
    }


def _time_covariates(covariates: Any) -> Part:
    def source(own: Any) -> Any:
        if own.tag == "OfTime":
            return own.function
        return {"kind": "series", **_copied(own, "times values linear numbered")}

    sets = [{name: source(own) for name, own in each.items()} for each in covariates.sets]
    return {"sets": sets, **_copied(covariates, "names interpolation")}


def _background(user: Any) -> Part:
    return {"parameters": user.start, **_copied(user, "function integral bounds")}


def _temporal(fit: Any) -> Part:
    recipe, baselines = fit._recipe, fit._model.baselines
    choices, user = recipe.choices, recipe.choices.user
    by_stream = isinstance(user, dict)
    return {
        "kind": "temporal",
        "events": _timeline(fit._timeline),
        "covariates": _time_covariates(recipe.covariates),
        **_copied(choices, "kernel n_components decay waiting inhibition formula histogram bins"),
        "penalty": recipe.penalty,
        "background": None if by_stream or user is None else _background(user),
        "backgrounds": {k: _background(own) for k, own in user.items()} if by_stream else None,
        "search": _search(recipe.start, choices.fixed, recipe.max_iterations),
        "chosen_bins": fit._model.choices.bins,
        "terms": [_terms(own.design) if own.tag == "LogLinear" else None for own in baselines],
        "cells": [
            _copied(own, "edges cells") if own.tag == "Histogram" else None for own in baselines
        ],
        "selection": fit.selection,
        "unexcited_loglik": fit._outcome.unexcited_loglik,
        "excited_loglik": fit._outcome.maximum,
    }


def _array(fit: Any) -> Part:
    recipe = fit._recipe
    choices, recorders = recipe.choices, recipe.recorders
    return {
        "kind": "array",
        "events": _timeline(fit._timeline),
        "covariates": _time_covariates(recipe.covariates),
        "recorders": recorders.labels,
        "distances": recorders.distances,
        "distance_unit": recorders.unit,
        **_copied(choices, "gp excitation pooled gp_range max_knots"),
        "harmonics": choices.periods,
        "knot_spacing": choices.spacing,
        "approximation": "laplace",
        "bounds": recipe.bounds,
        "search": _search(recipe.start, recipe.fixed, recipe.max_iterations),
        "fitted_harmonics": fit._model.choices.periods,
        "constant_recorders": fit._flattened,
        "excitation_gain": fit._gain,
    }


_FAMILIES = {
    "CoxFit": _cox,
    "MarkedFit": _cox,
    "SelfExcitingFit": _self_exciting,
    "TemporalFit": _temporal,
    "MultivariateFit": _temporal,
    "ArrayFit": _array,
}
