"""Partial effects: what one covariate does to the log intensity, with the others held."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from spatiohawkes._signatures import suggests_options
from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.formulas.formula import NOTHING, interacting, is_label, used_by
from spatiohawkes.inference.uncertainty import Linearised
from spatiohawkes.inputs.checks import finite_numbers, normal_quantile
from spatiohawkes.messages import naming
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.marked import MarkedFit
from spatiohawkes.results.measured import predictor_name
from spatiohawkes.results.multitype import MultitypeFit
from spatiohawkes.results.regressions import formula_of_all_types, regression_of, types_using
from spatiohawkes.results.temporal import TemporalFit

_STEPS = 101
_COLUMNS = ("estimate", "std_error", "lower", "upper")


@suggests_options
def get_effects(
    fit: Fit,
    covariate: str,
    *,
    level: float = 0.95,
    by: str | None = None,
    at: Mapping[str, Any] | None = None,
    of: str | None = None,
) -> pd.DataFrame:
    """Tabulate a covariate's effect on the log intensity, over its range or its levels.

    The other covariates are held at their median or their commonest level. The effect is centred
    to average zero over what was surveyed, so the intercept's uncertainty is not in its interval.

    Parameters
    ----------
    fit : a fit with a formula
    covariate : str
        A name in the formula, such as "elev" for ``"~ s(elev)"``.
    level : float
        The coverage of the pointwise intervals.
    by : str, optional
        Repeat for each level of another covariate, or for its 10th, 50th and 90th percentiles.
        The curves share one centre.
    at : mapping, optional
        Values at which to hold other covariates.
    of : str, optional
        A survey, a type, a mark or a stream, for the terms of its own formula. Without it, a fit
        with types gives a curve for each.

    Returns
    -------
    DataFrame
        The covariate, `by` if given, `estimate`, `std_error`, `lower` and `upper`.
    """
    half_width = normal_quantile(level)
    if of is None and isinstance(fit, MultitypeFit):
        return _by_type(fit, covariate, level, by, at)
    regression = regression_of(fit, of)
    formula, sample, *_ = regression
    estimate = regression.uncertainty.estimate
    varied = [covariate] if by is None else [covariate, by]
    _require_names(sample, varied, at)
    held = {name: _typical(column, formula) for name, column in sample.items()}
    held |= _given(at or {}, sample, formula)
    table = pd.DataFrame({covariate: _range(sample[covariate], formula)})
    if by is not None:
        table = pd.DataFrame({by: _few(sample[by], formula)}).merge(table, "cross")[varied]

    def predictor(rows: pd.DataFrame) -> Linearised:
        return regression.at(_completed(rows, held))

    usual = predictor(sample[[covariate]])
    counted = usual.value > NOTHING / 2
    centre = usual.combined(sp.csr_array(counted[None] / counted.sum()))
    curve = predictor(table) - centre.combined(sp.csr_array(np.ones((len(table), 1))))
    effect = curve.value
    error = regression.uncertainty.std_error(curve, local=False)
    flat = np.linalg.norm(curve.by_theta @ estimate.flat, axis=1)
    error[flat > 0.03 * np.linalg.norm(curve.by_theta, axis=1) + 1e-12] = np.inf
    effect = regression.unit * np.where(effect > NOTHING / 2, effect, -np.inf)
    error = regression.unit * error
    columns = effect, error, effect - half_width * error, effect + half_width * error
    table = table.rename(columns={name: f"{name}_value" for name in _COLUMNS})
    return table.assign(**dict(zip(_COLUMNS, columns, strict=True)))


def _by_type(fit: MultitypeFit, covariate: str, level: float, by: Any, at: Any) -> pd.DataFrame:
    if by is not None:
        raise InputError(naming("{by=} needs one type. Choose it with {of=}."))
    owners = types_using(fit, covariate)
    if not owners:
        raise unknown_name("covariate", covariate, fit.covariates)
    tables = [get_effects(fit, covariate, level=level, at=at, of=owner) for owner in owners]
    for owner, table in zip(owners, tables, strict=True):
        table.insert(1, "type_name" if covariate == "type" else "type", owner)
    return pd.concat(tables, ignore_index=True)


@suggests_options
def show_effects(
    fit: Fit,
    covariates: str | Sequence[str] | None = None,
    *,
    ax: Any = None,
    level: float = 0.95,
    of: str | None = None,
) -> Any:
    """Plot the partial effects of `get_effects`, one panel per covariate, and return the axes.

    A covariate that interacts with another gets a curve for each of a few values of that one.
    `ax` holds one Axes for each panel.
    """
    from spatiohawkes.plots.effects import draw_effects

    formula, sample, *_ = regression_of(fit, of)
    known = list(sample.columns)
    typed = False
    if of is None and isinstance(fit, MultitypeFit):
        typed = True
        formula = formula_of_all_types(fit)
    if covariates is None:
        covariates = used_by(formula, known, offsets=False) or known
    names = [covariates] if isinstance(covariates, str) else list(covariates)
    if not names:
        raise InputError(
            naming("{covariates} must name at least one covariate, or be None for all.")
        )
    panels = []
    for name in names:
        by = None if typed else next(iter(interacting(formula, name, known)), None)
        table = get_effects(fit, name, level=level, by=by, of=of)
        panels.append((table, _is_categorical(sample[name], formula)))
    if isinstance(fit, TemporalFit):
        return draw_effects(panels, ax, "log baseline")
    marked = of is not None and isinstance(fit, MarkedFit)
    return draw_effects(panels, ax, f"the predictor of {of}" if marked else predictor_name(fit))


def _require_names(sample: pd.DataFrame, varied: list[str], at: Any) -> None:
    if not isinstance(at, Mapping | None):
        raise InputError(naming("{at} must map covariates to values, but is {!r:.60}.", at))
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
