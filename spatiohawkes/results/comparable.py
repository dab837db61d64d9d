"""Warnings that the likelihoods of several fits do not compare."""

from collections.abc import Iterable, Mapping
from typing import Any

from spatiohawkes.errors import warn
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.surveys import SurveyFit

_NOTABLE_DISPERSION = 1.5


def warn_of_other_data(fits: Mapping[Any, Fit]) -> None:
    """Warn if any fit scored other data than the first."""
    (first, reference), *others = ((name, fit._scored_data()) for name, fit in fits.items())
    for name, data in others:
        if differing := [key for key in reference | data if reference.get(key) != data.get(key)]:
            warn(
                f"Fits {first!r} and {name!r} differ in their {' and '.join(differing)}, so their "
                "likelihoods do not compare."
            )
            return


def warn_of_overdispersion(fits: Iterable[Fit]) -> None:
    """Warn if the sightings of every fit vary more than its likelihood assumes."""
    least = min(fit._overdispersion if isinstance(fit, SurveyFit) else 1.0 for fit in fits)
    if least > _NOTABLE_DISPERSION:
        warn(
            f"The sightings vary {least:.3g} times as much as independent ones. The likelihoods "
            "compare detection functions, fields and smooths, but overstate the evidence for a "
            "plain covariate of the map that many times. Test one with wald()."
        )
