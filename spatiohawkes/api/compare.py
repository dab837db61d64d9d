"""Information criteria for several fits of the same data."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spatiohawkes.errors import InputError
from spatiohawkes.results.comparable import warn_of_other_data, warn_of_overdispersion
from spatiohawkes.results.fit import Fit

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
    warn_of_other_data(named)
    warn_of_overdispersion(named.values())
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
    facts = fit.facts
    traits = [f"{key.lower()}: {facts[key]}" for key in ("Kernel", "Baseline") if key in facts]
    return "; ".join([fit.title, *(trait for trait in traits if not trait.endswith(_PLAIN))])
