"""Information criteria for several fits of the same data."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes.errors import InputError, warn
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.surveys import SurveyFit

_NOTABLE_DISPERSION = 1.5
_PLAIN = (": none", ": constant", ": exponential")


def compare(fits: Sequence[Fit] | Mapping[str, Fit]) -> pd.DataFrame:
    """Tabulate the AIC and BIC of several fits, with the best AIC first.

    Rows carry the keys of a mapping, or the positions in a list. `weight` is the Akaike weight.
    Fits that differ in their events, window or units get a warning, since their likelihoods do not
    compare.
    """
    if not isinstance(fits, Mapping | Sequence) or not len(fits):
        raise InputError("compare() takes a list of fits, or a mapping from names to fits.")
    named = dict(fits if isinstance(fits, Mapping) else enumerate(fits))
    for name, fit in named.items():
        if not isinstance(fit, Fit):
            raise InputError(f"Entry {name!r} is a {type(fit).__name__}, not a fit.")
    _warn_of_other_data(named)
    _warn_of_overdispersion(named.values())
    columns = ["n_events", "n_parameters", "loglik", "aic", "bic", "converged"]
    rows = [
        [_describe(fit), *(getattr(fit, column) for column in columns)] for fit in named.values()
    ]
    table = pd.DataFrame(rows, index=list(named), columns=["model", *columns])
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["delta_bic"] = table["bic"] - table["bic"].min()
    support = np.exp(-table["delta_aic"] / 2)
    return table.assign(weight=support / support.sum()).sort_values("aic", kind="stable")


def _describe(fit: Fit) -> str:
    """Return the fit's title, with the choices that tell fits of one family apart."""
    title, facts = fit._head()
    traits = [f"{key.lower()}: {facts[key]}" for key in ("Kernel", "Baseline") if key in facts]
    return "; ".join([title, *(trait for trait in traits if not trait.endswith(_PLAIN))])


def _warn_of_other_data(fits: Mapping[Any, Fit]) -> None:
    (first, reference), *others = ((name, fit._scored_data()) for name, fit in fits.items())
    for name, data in others:
        if differing := [key for key in reference | data if reference.get(key) != data.get(key)]:
            warn(
                f"Fits {first!r} and {name!r} differ in their {' and '.join(differing)}, so their "
                "likelihoods do not compare."
            )
            return


def _warn_of_overdispersion(fits: Iterable[Fit]) -> None:
    least = min(fit._overdispersion if isinstance(fit, SurveyFit) else 1.0 for fit in fits)
    if least > _NOTABLE_DISPERSION:
        warn(
            f"The sightings vary {least:.3g} times as much as independent ones. The likelihoods "
            "compare detection functions, fields and smooths, but overstate the evidence for a "
            "plain covariate of the map that many times. Test one with wald()."
        )
