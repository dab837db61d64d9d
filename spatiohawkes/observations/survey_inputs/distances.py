"""This module reads the options of a detection function, for surveys with or without a map."""

from typing import Any

import numpy as np

from spatiohawkes._types import Bools, Floats
from spatiohawkes.errors import InputError, counted, require_choice
from spatiohawkes.formulas.formula import has_intercept, special_terms
from spatiohawkes.formulas.special_terms import SPECIAL
from spatiohawkes.inputs.checks import finite_numbers, positive_number
from spatiohawkes.messages import naming
from spatiohawkes.observations.detection import CURVES, ROUNDING, Detection


def read_detection(
    curve: str, distances: Floats, truncation: Any, bins: Any, *, radial: bool, unit: str | None
) -> Detection:
    require_choice("detection", curve, list(CURVES))
    ends = _ends(truncation)
    if bins is not None:
        return Detection(curve, _bin_edges(bins, ends), True, radial, unit)
    if ends is None and not distances.max(initial=0) > 0:
        raise InputError("There are no distances above zero, to fit detection to.")
    edges = np.array([0, distances.max()]) if ends is None else ends
    return Detection(curve, edges, False, radial, unit)


def describe_truncated(detection: Detection, within: Bools) -> str:
    near, far = detection.edges[[0, -1]]
    beyond = counted(int(np.sum(~within)), "sighting")
    return f"{beyond} beyond the truncation, {near:g} to {far:g}: left out."


def require_plain_scale(formula: str | None) -> None:
    if formula is not None and (special_terms(formula, *SPECIAL) or not has_intercept(formula)):
        raise InputError(
            naming("{detection_formula} needs an intercept, and no offset(), s(), re() or field().")
        )


def _ends(truncation: Any) -> Floats | None:
    if truncation is None:
        return None
    pair = (0, truncation) if np.ndim(truncation) == 0 else truncation
    ends = finite_numbers(pair, "truncation")
    if ends.shape != (2,) or not 0 <= ends[0] < positive_number(ends[1], "truncation"):
        raise InputError(naming("{truncation} must be a distance, or (near, far), not {!r}.", pair))
    return ends


def _bin_edges(bins: Any, ends: Floats | None) -> Floats:
    edges = finite_numbers(bins, "bins")
    if edges.ndim != 1 or len(edges) < 3 or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise InputError(naming("{bins} must be three or more rising distances, not {!r}.", bins))
    if ends is None:
        return edges
    slack = ROUNDING * ends[1]
    edges = edges[(edges >= ends[0] - slack) & (edges <= ends[1] + slack)]
    if len(edges) < 3 or edges[-1] < ends[1] - slack:
        raise InputError("The truncation must be an edge of the bins, and leave two bins.")
    return edges
