"""Partial effects: what one covariate does to the log intensity, with the others held."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._signatures import suggests_options
from spatiohawkes.data.checks import finite_numbers, normal_quantile
from spatiohawkes.data.formula import NOTHING, interacting, is_label
from spatiohawkes.errors import InputError, unknown_name

_STEPS = 101
_COLUMNS = ("estimate", "std_error", "lower", "upper")


@suggests_options
def get_effects(
    fit: Any,
    covariate: str,
    *,
    level: float = 0.95,
    by: str | None = None,
    at: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The effect of a covariate on the log intensity, over its range or its levels.

    The other covariates are held at their median or their commonest level. The effect is centred
    to average zero over what was surveyed, so the intercept's uncertainty is not in its interval.

    Parameters
    ----------
    fit : a fit over space
    covariate : str
        A name in the formula, such as "elev" for ``"~ bs(elev, df=4)"``.
    level : float
        The coverage of the pointwise intervals.
    by : str, optional
        Repeat for each level of another covariate, or for its 10th, 50th and 90th percentiles.
        The curves share one centre.
    at : mapping, optional
        Values at which to hold other covariates.

    Returns
    -------
    DataFrame
        The covariate, `by` if given, `estimate`, `std_error`, `lower` and `upper`.
    """
    half_width, sample = normal_quantile(level), _sample(fit)
    background, estimate = fit._background, fit._estimate
    formula, varied = background.design.formula, [covariate] if by is None else [covariate, by]
    _require_names(sample, varied, at)
    held = {name: _typical(column, formula) for name, column in sample.items()}
    held |= _given(at or {}, sample, formula)
    table = pd.DataFrame({covariate: _range(sample[covariate], formula)})
    if by is not None:
        table = pd.DataFrame({by: _few(sample[by], formula)}).merge(table, "cross")[varied]
    centre = background.design.matrix(_completed(sample[[covariate]], held)).mean(axis=0)
    jacobian = np.zeros((len(table), len(estimate.theta)))
    jacobian[:, background.slots] = background.design.matrix(_completed(table, held)) - centre
    offset = background.design.offset(_completed(sample[[covariate]], held))
    shift = background.design.offset(_completed(table, held)) - offset[offset > NOTHING].mean()
    effect, error = jacobian @ estimate.theta + shift, np.sqrt(estimate.variance(jacobian))
    flat = np.linalg.norm(jacobian @ estimate.flat, axis=1)
    error[flat > 0.03 * np.linalg.norm(jacobian, axis=1)] = np.inf
    columns = effect, error, effect - half_width * error, effect + half_width * error
    table = table.rename(columns={name: f"{name}_value" for name in _COLUMNS})
    return table.assign(**dict(zip(_COLUMNS, columns, strict=True)))


@suggests_options
def show_effects(
    fit: Any, covariates: str | Sequence[str] | None = None, *, ax: Any = None, level: float = 0.95
) -> Any:
    """Plot the partial effects of `get_effects`, a panel a covariate, and return the axes.

    A covariate that interacts with another gets a curve for each of a few values of that one.
    `ax` holds one Axes for each panel.
    """
    from spatiohawkes.plots.effects import draw_effects

    sample = _sample(fit)
    formula, known = fit._background.design.formula, list(sample.columns)
    covariates = known if covariates is None else covariates
    names = [covariates] if isinstance(covariates, str) else list(covariates)
    if not names:
        raise InputError("covariates must name at least one covariate, or be None for all.")
    panels = []
    for name in names:
        by = next(iter(interacting(formula, name, known)), None)
        panels.append(
            (get_effects(fit, name, level=level, by=by), _is_categorical(sample[name], formula))
        )
    return draw_effects(panels, ax)


def _sample(fit: Any) -> pd.DataFrame:
    if not hasattr(fit, "_covariate_sample"):
        raise InputError(f"Expected a fit over space, got {fit!r:.80}.")
    if fit._covariate_sample.columns.empty:
        raise InputError("This fit has no covariates, so it has no partial effects.")
    return fit._covariate_sample


def _require_names(sample: pd.DataFrame, varied: list[str], at: Any) -> None:
    if not isinstance(at, Mapping | None):
        raise InputError(f"at must map covariates to values, but is {at!r:.60}.")
    names = [*varied, *(at or {})]
    for name in names:
        if name not in list(sample.columns):
            raise unknown_name("covariate", name, sample.columns)
        if names.count(name) > 1:
            raise InputError(f"{name!r} can be only one of covariate, by and at.")


def _given(at: Mapping[str, Any], sample: pd.DataFrame, formula: str) -> dict[str, Any]:
    for name, value in at.items():
        if np.ndim(value):
            raise InputError(f"at[{name!r}] must be one value, but is {value!r:.60}.")
    return {
        name: value
        if _is_categorical(sample[name], formula)
        else float(finite_numbers([value], f"values of at[{name!r}]")[0])
        for name, value in at.items()
    }


def _is_categorical(column: pd.Series, formula: str) -> bool:
    numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
    return not numeric or is_label(str(column.name), formula)


def _typical(column: pd.Series, formula: str) -> Any:
    if _is_categorical(column, formula):
        return column.mode().iloc[0]
    return column.quantile(0.5, interpolation="lower")


def _levels(column: pd.Series) -> pd.Series:
    return column.drop_duplicates().sort_values(ignore_index=True)


def _range(column: pd.Series, formula: str) -> Any:
    if _is_categorical(column, formula):
        return _levels(column)
    return np.linspace(column.min(), column.max(), _STEPS)


def _few(column: pd.Series, formula: str) -> Any:
    if _is_categorical(column, formula) or column.nunique() <= 3:
        return _levels(column)
    return column.quantile([0.1, 0.5, 0.9], interpolation="lower").unique()


def _completed(table: pd.DataFrame, held: dict[Any, Any]) -> pd.DataFrame:
    table = table.copy()
    for name in held.keys() - set(table.columns):
        table[name] = held[name]
    return table
