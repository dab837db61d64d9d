"""This module reads the forms in which users give a temporal process's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.excitation.delays import delay_implied_by
from spatiohawkes.excitation.user_kernels import Delay
from spatiohawkes.fields.options import given_values
from spatiohawkes.inputs.checks import finite_numbers
from spatiohawkes.messages import Option, naming


def from_coefs(coefs: Any, streams: Any, decay: str) -> tuple[dict[Any, float], Any, Any]:
    """Read mu, alpha and beta from a fit's table. `streams` gives the labels back their type."""
    values = given_values(coefs, "Without alpha and beta, mu")
    named = [name[3:-1] for name in map(str, values) if name.startswith("mu[")]
    labels = named if streams is None else list(streams)
    pairs = [(a, b) for a in labels for b in labels]

    def value(*names: str) -> float:
        for name in filter(values.__contains__, names):
            return values[name]
        raise InputError(f"The coefficients lack {names[0]}. For other models, use fit.simulate().")

    if not labels or set(named) != set(map(str, labels)) or any(n[:2] == "k[" for n in values):
        raise InputError(
            "Give alpha and beta, or coefficients with a constant mu[...] for just these streams. "
            "For other models, use fit.simulate()."
        )
    alpha = [value(f"alpha[{a},{b}]") for a, b in pairs]
    beta = [
        value(f"beta[{b if decay == 'source' else a}]", f"beta[{a},{b}]", "beta") for a, b in pairs
    ]
    ratios = [values.get(f"branching_ratio[{a},{b}]", np.nan) for a, b in pairs]
    turned = np.reshape(beta, (len(labels), -1)).T.ravel()
    # `beta[a]` does not say whether a receives or sends, but a fit's branching ratios do.
    if np.allclose(alpha / turned, ratios) and not np.allclose(np.divide(alpha, beta), ratios):
        other = "receiver" if decay == "source" else "source"
        raise InputError(
            naming(
                "These coefficients come from a fit with {}. Pass that too.", Option("decay", other)
            )
        )
    mu = {label: value(f"mu[{label}]") for label in labels}
    shape = (len(labels), -1)
    return mu, np.reshape(alpha, shape), beta[0] if decay == "shared" else np.reshape(beta, shape)


def named_values(mu: Any, alpha: Any, beta: Any, parameters: Any) -> dict[str, float]:
    values = given_values(parameters)
    if hasattr(mu, "coefs"):
        raise InputError("Use fit.simulate(), or pass fit.coefs here for another window.")
    if isinstance(mu, Mapping | pd.Series | pd.DataFrame):
        mu, values = None, given_values(mu) | values
    if alpha is not None and beta is not None and np.size(alpha) != np.size(beta):
        raise InputError("A sum of exponentials needs as many values in alpha as in beta.")
    for name, given in {"mu": None if callable(mu) else mu, "alpha": alpha, "beta": beta}.items():
        if np.ndim(given):
            values |= {f"{name}[{k + 1}]": value for k, value in enumerate(given)}
        elif given is not None:
            values[name] = given
    return values


def implied_choices(
    names: set[str], kernel: str | Delay | None, waiting: str, varying: bool
) -> tuple[str | Delay | None, str]:
    """Replace default choices by those that the coefficients' names imply.

    A `varying` baseline might have a covariate called k, so its waits are left alone.
    """
    if kernel == "exponential" and "beta" not in names:
        if "beta[1]" in names:
            kernel = "sum_of_exponentials"
        elif implied := delay_implied_by(names):
            kernel = implied
        elif names.isdisjoint({"alpha", "branching_ratio"}):
            kernel = None
    if waiting == "exponential" and not varying:
        waiting = "weibull_mixture" if "k1" in names else "weibull" if "k" in names else waiting
    return kernel, waiting


def delay_matrix(given: Any, name: str, decay: str) -> Any:
    """Make a column of a delay's coefficient that is listed by receiver. One by source is a row."""
    numbers = finite_numbers(given, name)
    if decay == "shared" and numbers.ndim:
        raise InputError(naming("With {decay='shared'}, {} is one number.", name))
    if numbers.ndim != 1:
        return given
    return numbers if decay == "source" else numbers[:, None]


def square_matrix(given: Any, name: str, labels: list[Any]) -> Floats:
    size = len(labels)
    if isinstance(given, pd.DataFrame) and set(given.index) == set(given.columns) == set(labels):
        given = given.loc[labels, labels]
    matrix = finite_numbers(given, name)
    shapes = [(size, size)] if name == "alpha" else [(), (size,), (size, 1), (size, size)]
    if matrix.shape not in shapes:
        raise InputError(f"There are {size} streams, but {name} has shape {np.shape(given)}.")
    return np.broadcast_to(matrix, (size, size))
