"""Models whose parameters are given, not estimated, as simulators need them."""

import difflib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.fields.options import FieldOptions, field_values
from spatiohawkes.inputs.checks import finite_numbers, positive_number
from spatiohawkes.inputs.field_options import read_field_options
from spatiohawkes.mesh import edges_for
from spatiohawkes.models.survey import Survey

_FIELD_NAMES = {"range", "stdev", "log_tau", "log_kappa"}
_EDGES_PER_RANGE = 8
_MAX_NODES = 200_000


def given_values(parameters: Any, option: str = "parameters") -> dict[str, float]:
    """From a mapping, or from a fit's table of coefficients."""
    if parameters is None:
        return {}
    if isinstance(parameters, pd.DataFrame) and "estimate" in parameters:
        parameters = parameters["estimate"]
    if not isinstance(parameters, Mapping | pd.Series):
        raise InputError(
            f"{option} must map names to numbers, but is of type {type(parameters).__name__}."
        )
    return field_values(parameters)


def field_for(
    values: Mapping[str, float], survey: Survey, barrier: Any
) -> tuple[Survey, bool, FieldOptions]:
    """Whether `values` has a field, its options, and a mesh that resolves its range."""
    gmrf = not _FIELD_NAMES.isdisjoint(values)
    if gmrf and survey.mesh is None:
        reach = _range_in(values)
        edge = np.clip(
            reach / _EDGES_PER_RANGE,
            edges_for(survey.region, _MAX_NODES)[0],
            edges_for(survey.region, 500)[0],
        )
        survey = survey.remeshed((edge, max(2 * edge, reach / 4)), extension=reach)
    anisotropic = any(str(name).startswith("anisotropy") for name in values)
    require_field_for(gmrf, anisotropic, barrier)
    return survey, gmrf, read_field_options(survey.region, anisotropic, barrier, None, None)


def require_field_for(gmrf: bool, anisotropic: Any, *others: Any) -> None:
    if not gmrf and (anisotropic or any(o is not None and o is not False for o in others)):
        raise InputError("Anisotropy, a barrier and priors belong to a field, and there is none.")


def _range_in(values: Mapping[str, float]) -> float:
    if "range" in values:
        return positive_number(values["range"], "parameters['range']")
    if "log_kappa" in values:
        return float(np.sqrt(8) * np.exp(-finite_numbers(values["log_kappa"], "log_kappa")))
    for name in difflib.get_close_matches("range", map(str, values), n=1):
        raise unknown_name("name in parameters=", name, sorted(_FIELD_NAMES))
    raise InputError("parameters= lacks a value for range.")
