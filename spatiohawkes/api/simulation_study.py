"""Simulation studies: how well a fit recovers a known truth."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._parallel import replicate, require_converged
from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Seed
from spatiohawkes.errors import InputError, unknown_name, warn
from spatiohawkes.inputs.checks import finite_numbers, normal_quantile, positive_count
from spatiohawkes.results.fit import Fit, get_coefs
from spatiohawkes.results.replicates import ReplicateTable, spread


@suggests_options
def simulation_study(
    simulate: Callable[[np.random.Generator], Any],
    fit: Callable[[Any], Fit],
    truth: Mapping[str, float] | pd.Series,
    n_replicates: int,
    *,
    level: float = 0.95,
    seed: Seed = 0,
    n_jobs: int = 1,
) -> ReplicateTable:
    """Fit many simulated data sets, and compare the estimates with the truth.

    Parameters
    ----------
    simulate : function
        Makes one data set from a NumPy generator, which must be its only source of chance.
    fit : function
        Takes that data set, and returns the result of a `fit_*` call.
    truth : mapping
        True values, by the names in `coefs`.
    level : float
        That of the intervals whose coverage is measured.
    n_replicates, seed, n_jobs
        As for `fit.bootstrap`.

    Returns
    -------
    A row a coefficient: `truth`, `bias`, `rmse`, the estimates' `std_dev`, the median reported
    `std_error`, the intervals' `coverage`, and the `n_fits` behind them. The attribute
    `replicates` has every fit's `coefs`, and `failures` says why any is absent.

    Examples
    --------
    >>> import spatiohawkes as sh
    >>> study = sh.simulation_study(
    ...     lambda rng: rng.uniform(0, 100, rng.poisson(200)),
    ...     lambda times: sh.fit_hawkes(times, window=(0, 100), kernel=None),
    ...     {"mu": 2.0},
    ...     20,
    ... )
    >>> bool(abs(study.loc["mu", "bias"]) < 0.1)
    True
    """
    for name, function in (("simulate", simulate), ("fit", fit)):
        if not callable(function):
            raise InputError(f"{name} must be a function, but is {type(function).__name__}.")
    known = _read_truth(truth)
    count = positive_count(n_replicates, "n_replicates")
    normal_quantile(level)

    def one(_: int, rng: np.random.Generator) -> pd.DataFrame:
        fitted = fit(simulate(rng))
        table = get_coefs(fitted, level=level)
        require_converged(fitted)
        return table

    done = replicate(one, count, seed, n_jobs, "Simulation study")
    tables = pd.concat(done.results, names=["replicate", "coefficient"])
    return ReplicateTable.of(_recovery(tables, _estimated(known, tables)), tables, done)


def _read_truth(truth: Any) -> pd.Series:
    if not isinstance(truth, Mapping | pd.Series) or not len(truth):
        raise InputError("truth must map names in coefs to their true values, as {'mu': 0.5} does.")
    values = dict(truth)
    return pd.Series(finite_numbers(list(values.values()), "truth"), list(values))


def _estimated(truth: pd.Series, tables: pd.DataFrame) -> pd.Series:
    """Keep the true values that have estimates. Warn of the rest, or raise if none is left."""
    names = tables.index.unique("coefficient")
    found = truth.index.isin(names)
    for name in truth.index[~found]:
        error = unknown_name("name in truth", name, names)
        if not found.any():
            raise error
        warn(f"{error} It is left out.")
    return truth[found]


def _recovery(tables: pd.DataFrame, truth: pd.Series) -> dict[str, pd.Series]:
    estimate, std_error, lower, upper = (
        tables[column].unstack()[truth.index].rename_axis(columns=None)
        for column in ("estimate", "std_error", "lower", "upper")
    )
    # A held coefficient's interval is its value, to rounding.
    errors = estimate - truth
    slack = 1e-12 * truth.abs()
    covered = lower.le(truth + slack) & upper.ge(truth - slack)
    return {
        "truth": truth,
        "bias": errors.mean(),
        "rmse": (errors**2).mean() ** 0.5,
        "std_dev": spread(estimate),
        "std_error": std_error.median(),
        "coverage": covered.sum() / estimate.count(),
        "n_fits": estimate.count(),
    }
