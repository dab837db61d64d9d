"""This module deals with terms of a formula whose value at one row depends on the other rows.

A formula is evaluated on many batches of rows: the events, the quadrature and each prediction.
So a summary such as `z.mean()` is replaced by its value on the training rows, and any other term
that looks across rows is refused.
"""

import ast
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes.errors import InputError
from spatiohawkes.formulas.special_terms import split_formula

# These describe a distribution. A sum or a first value would depend on how it was sampled.
_SUMMARIES = {"mean", "average", "std", "var", "median", "quantile", "percentile"}
_SUMMARIES |= {"min", "max", "amin", "amax", "ptp"}

Context = Mapping[str, Any]


def evaluate(expression: str, table: pd.DataFrame, context: Context, learnt: dict[str, Any]) -> Any:
    """Evaluate one factor. Transforms such as scale() keep what they learn in `learnt`."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    names = {**TRANSFORMS, **context, **dict(table.items())}
    return stateful_eval(expression, names, None, learnt, None)


def fixed_summaries(formula: str, rows: pd.DataFrame, context: Context) -> dict[str, str]:
    """Map each plain factor that holds a summary to the same factor with the summary's value."""
    fixed = {}
    for expression in _plain_factors(formula):
        if (with_numbers := _with_numbers(expression, rows, context)) is not None:
            fixed[expression] = with_numbers
    return fixed


def plain_terms(formula: str, fixed: Mapping[str, str]) -> Any:
    """Return what formulaic should evaluate: the plain terms, with their summaries `fixed`."""
    from formulaic import Formula
    from formulaic.parser.types import Factor, Term

    plain = split_formula(formula).plain
    if not fixed:
        return plain

    def replaced(factor: Factor) -> Factor:
        return Factor(fixed[factor.expr], eval_method="python") if factor.expr in fixed else factor

    terms: Any = Formula(plain)
    return Formula([Term(map(replaced, term.factors)) for term in terms])


def require_row_by_row(
    formula: str, fixed: Mapping[str, str], rows: pd.DataFrame, context: Context
) -> None:
    """Refuse a term that gives some row another value in other company."""
    for term in split_formula(formula).special:
        if term.expression and _looks_across_rows(term.expression, rows, context):
            with_numbers = _with_numbers(term.expression, rows, context)
            advice = "Work it out beforehand, and give it as a covariate."
            if with_numbers is not None:
                advice = f"Write the numbers in, as in {term.kind}({with_numbers})."
            raise _refusal(term.label, advice)
    for expression in _plain_factors(formula):
        if _looks_across_rows(fixed.get(expression, expression), rows, context):
            raise _refusal(
                expression,
                "Use scale() or center(), which remember what they learn, or work it out "
                "beforehand and give it as a covariate.",
            )


def _refusal(term: str, advice: str) -> InputError:
    return InputError(
        f"The value of the formula's term {term!r} at one row depends on the other rows, so a "
        f"prediction would depend on what else is asked for. {advice}"
    )


def _plain_factors(formula: str) -> list[str]:
    """List the factors that are Python expressions, apart from offsets and random effects."""
    from formulaic import Formula

    terms: Any = Formula(split_formula(formula).plain)
    factors = (factor for term in terms for factor in term.factors)
    return list(dict.fromkeys(f.expr for f in factors if f.eval_method.value == "python"))


def _with_numbers(expression: str, rows: pd.DataFrame, context: Context) -> str | None:
    """Rewrite an expression with the value of each summary. Return None if it has none."""
    from formulaic.utils.code import sanitize_variable_names

    class Rewriter(ast.NodeTransformer):
        def visit_Call(self, call: ast.Call) -> ast.AST:
            name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
            if name.removeprefix("nan") in _SUMMARIES:
                value = np.asarray(evaluate(ast.unparse(call), rows, context, {}))
                if value.ndim == 0 and value.dtype.kind in "iuf" and np.isfinite(value):
                    # Parsed, so that a negative number is bracketed where it must be.
                    return ast.parse(repr(value.item()), mode="eval").body
            return self.generic_visit(call)

    aliases: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(expression, {}, aliases), mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in aliases:
            node.id = f"`{aliases[node.id]}`"
    before = ast.unparse(tree)
    after = ast.unparse(Rewriter().visit(tree))
    return None if after == before else after


def _looks_across_rows(expression: str, rows: pd.DataFrame, context: Context) -> bool:
    learnt: dict[str, Any] = {}
    together = _as_matrix(evaluate(expression, rows, context, learnt), len(rows))
    for batch in _batches(expression, rows):
        try:
            values = evaluate(expression, rows.iloc[batch].reset_index(drop=True), context, learnt)
        except (LookupError, ValueError):  # It needs a row that is not there.
            return True
        if not _agree(_as_matrix(values, len(batch)), together[batch], together):
            return True
    return False


def _batches(expression: str, rows: pd.DataFrame) -> Iterator[list[int]]:
    """Yield rows alone, the extreme ones among them, and then some rows in reverse order."""
    alone = {0, len(rows) - 1}
    for name, column in rows.items():
        if str(name) in expression and pd.api.types.is_numeric_dtype(column):
            alone |= {int(column.argmin()), int(column.argmax())}
    yield from ([row] for row in sorted(alone))
    yield list(range(len(rows) - 1, -1, -1 - len(rows) // 100))


def _as_matrix(values: Any, count: int) -> np.ndarray:
    """Arrange a factor's values with a line for each of `count` rows."""
    if isinstance(values, dict):
        columns = [column for key, column in values.items() if not str(key).startswith("__")]
        return np.hstack([_as_matrix(column, count) for column in columns])
    array = np.asarray(getattr(values, "__wrapped__", values))
    return np.full((count, 1), array) if array.ndim == 0 else array.reshape(len(array), -1)


def _agree(found: np.ndarray, expected: np.ndarray, all_values: np.ndarray) -> bool:
    if found.shape != expected.shape:
        return False
    if found.dtype.kind not in "iuf" or expected.dtype.kind not in "iuf":
        return bool((found.astype(str) == expected.astype(str)).all())
    rounding = 1e-9 * np.abs(all_values[np.isfinite(all_values)]).max(initial=0)
    return np.allclose(found, expected, rtol=0, atol=rounding, equal_nan=True)
