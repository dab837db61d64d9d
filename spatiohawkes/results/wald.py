"""Tests of hypotheses on coefficients."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, first_few, unknown_name
from spatiohawkes.inference.coefficients import LOG, Local
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.results.table import standard_error

Hypothesis = dict[str, float | str]
# Calls a function once for each replicate, with a generator of its own. Failures are left out.
Replicates = Callable[[Callable[[np.random.Generator], float]], list[float]]


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of `fit.wald`. `statistic` is on the chi-squared scale."""

    hypothesis: str
    statistic: float
    df: int
    p_value: float
    method: str

    def __str__(self) -> str:
        return (
            f"{self.hypothesis}: statistic {self.statistic:.4g} on {self.df} df, "
            f"p = {self.p_value:.3g} ({self.method})"
        )


def read_hypothesis(names: Any, value: Any, parameters: Parameters) -> Hypothesis:
    """Map each coefficient to the number, or the other coefficient, that it should equal."""
    if isinstance(names, Mapping):
        pairs = list(names.items())
    else:
        names = [names] if np.ndim(names) == 0 else list(names)
        values = [value] * len(names) if np.ndim(value) == 0 else list(value)
        if len(values) != len(names):
            raise InputError(f"There are {len(names)} coefficients, but {len(values)} values.")
        pairs = list(zip(names, values, strict=True))
    if not pairs or len(dict(pairs)) < len(pairs):
        raise InputError("Name at least one coefficient, and each only once on the left.")
    for name, other in pairs:
        for label in (name, other) if isinstance(other, str) else (name,):
            if label not in parameters.coefficients:
                raise unknown_name("coefficient", label, parameters.coefficients)
        if not isinstance(other, str) and not (
            np.isreal(other) and np.isfinite(other or 0) and other is not None
        ):
            raise InputError(f"{name} must be tested against a number or a name, not {other!r}.")
    return dict(pairs)


def describe(hypothesis: Hypothesis) -> str:
    return first_few((f"{name} = {other}" for name, other in hypothesis.items()), 8)


def on_boundary(hypothesis: Hypothesis, parameters: Parameters) -> list[str]:
    """List the coefficients that cannot be negative and are tested against zero."""
    return [
        name
        for name, other in hypothesis.items()
        if other == 0 and parameters.coefficients[name].interval is LOG
    ]


def wald_test(hypothesis: Hypothesis, parameters: Parameters, estimate: Estimate) -> HypothesisTest:
    """Test the hypothesis by Wald's chi-squared statistic, on the coefficients' natural scale."""
    contrasts = [_contrast(*pair, parameters, estimate.theta) for pair in hypothesis.items()]
    errors = np.array([standard_error(contrast, estimate) for contrast in contrasts])
    for name, error in zip(hypothesis, errors, strict=True):
        if not 0 < error < np.inf:
            cause = "is held fixed" if error == 0 else "is not identified by the data"
            raise InputError(
                f"{name} = {hypothesis[name]} cannot be tested: the difference {cause}."
            )
    roots = np.array([c.gradient @ estimate.root[c.slots] for c in contrasts]) / errors[:, None]
    if np.linalg.matrix_rank(roots, tol=1e-7) < len(roots):
        raise InputError(f"In {describe(hypothesis)}, one part follows from the others.")
    scores = np.array([contrast.value for contrast in contrasts]) / errors
    statistic = float(scores @ np.linalg.solve(roots @ roots.T, scores))
    p_value = float(chdtrc(len(scores), statistic))
    return HypothesisTest(describe(hypothesis), statistic, len(scores), p_value, "Wald")


def bootstrap_test(hypothesis: Hypothesis, observed: float, simulated: Floats) -> HypothesisTest:
    """Rank the observed gain in log-likelihood among gains simulated under the hypothesis."""
    # Gains of zero tie, up to the optimiser's tolerance.
    p_value = (1 + np.sum(simulated >= observed - 1e-4)) / (1 + len(simulated))
    method = f"likelihood ratio, parametric bootstrap with {len(simulated)} replicates"
    statistic = 2 * max(observed, 0.0)
    return HypothesisTest(describe(hypothesis), statistic, len(hypothesis), float(p_value), method)


def _contrast(name: str, other: float | str, parameters: Parameters, theta: Floats) -> Local:
    left = parameters.coefficients[name].at(theta)
    if not isinstance(other, str):
        return left._replace(value=left.value - other)
    right = parameters.coefficients[other].at(theta)
    slots = np.append(left.slots, right.slots)
    gradient = np.append(left.gradient, -right.gradient)
    return Local(left.value - right.value, slots, gradient)
