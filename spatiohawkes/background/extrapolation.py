"""This module limits a covariate's effect where its map goes beyond the surveyed values.

Nothing says what a curve does out there, and on the log scale a small error makes an absurd total.
So a curve is held at its value at the end of the data, and a straight line a little further out.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.covariates.sources import Varying, called
from spatiohawkes.errors import Finding, InputError
from spatiohawkes.formulas.formula import Design, is_label, special_terms, used_by
from spatiohawkes.integration.quadrature import Sites

_FURTHER = 0.5  # A straight line is followed this share of the surveyed span further.
_LARGE_SHARE = 0.1  # A few sites leave less than this beyond their range by chance.
_PROBED_ROWS = 200


def limited(design: Design, covariates: Covariates) -> Design:
    """Return the design with limits on the covariates that it was trained on."""
    if design.sample is None:
        return design
    limits = {}
    for name in used_by(design.formula, design.sample, offsets=False):
        column = design.sample[name]
        numeric = column.dtype.kind in "iuf" and not is_label(name, design.formula or "")
        if numeric and not isinstance(covariates.sources[name], Varying):
            low, high = float(column.min()), float(column.max())
            margin = _FURTHER * (high - low) if _is_straight(design, name) else 0.0
            limits[name] = (low - margin, high + margin)
    return design.with_limits(limits)


def extrapolation_findings(design: Design, domain: Sites, rates: Floats) -> Iterator[Finding]:
    """Report the share of the total that lies beyond each covariate's surveyed values."""
    for name, (lowest, highest) in design.limits.items():
        assert design.sample is not None
        values = domain.table[name]
        surveyed = design.sample[name]
        beyond = ~values.between(surveyed.min(), surveyed.max()).to_numpy()
        share = (domain.areas * rates) @ beyond / (domain.areas @ rates)
        if share > _LARGE_SHARE or (beyond.any() and _goes_far(design, name, values)):
            area = domain.areas @ beyond / domain.areas.sum()
            yield Finding(
                f"{_percent(share)} of the total is extrapolated, on {_percent(area)} of the area. "
                f"{called(name)} runs from {values.min():.4g} to {values.max():.4g}, but was "
                f"surveyed only from {surveyed.min():.4g} to {surveyed.max():.4g}.",
                f"Its effect is held level below {lowest:.4g} and above {highest:.4g}, which is a "
                "guess that the interval does not allow for.",
                "Leave that ground out of the domain, or report its part of the total apart.",
            )


def _is_straight(design: Design, name: str) -> bool:
    if any(used_by(f"~ {term.label}", [name]) for term in special_terms(design.formula, "s")):
        return False
    assert design.sample is not None
    rows = design.sample.iloc[:: 1 + len(design.sample) // _PROBED_ROWS]
    low, high = design.sample[name].min(), design.sample[name].max()
    at_low, at_high = (design.matrix(rows.assign(**{name: end})) for end in (low, high))
    along = ((rows[name].to_numpy(float) - low) / ((high - low) or 1))[:, None]
    return np.allclose(design.matrix(rows), at_low + along * (at_high - at_low), atol=1e-7)


def _goes_far(design: Design, name: str, values: pd.Series) -> bool:
    """Say whether a term goes far beyond its surveyed span on its own scale, such as a log."""
    assert design.sample is not None
    ends = design.sample.iloc[[0, 0]].assign(**{name: [values.min(), values.max()]})
    try:
        reached = design.plain_columns(ends)
    except InputError:  # Such as the logarithm of zero.
        return True
    surveyed = design.plain_columns(design.sample)
    margin = _FURTHER * np.ptp(surveyed, axis=0)
    return bool(np.any((reached < surveyed.min(0) - margin) | (reached > surveyed.max(0) + margin)))


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"
