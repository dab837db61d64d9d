"""This module refuses a formula that would take too much memory or time, before the work."""

import ast
import math
from collections.abc import Callable, Container
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes.errors import InputError
from spatiohawkes.formulas.special_terms import split_formula
from spatiohawkes.inputs.checks import refuse_above

MAX_COLUMNS, MAX_DEGREE, _MAX_PRODUCTS = 2_000, 50, 20_000
# The arguments that set how many columns a transform makes, by their place after the covariate.
_SIZES = {
    "poly": ["degree"],
    "bs": ["df", "knots", "degree"],
    **{spline: ["df"] for spline in ("cr", "cs", "cc")},
}


def require_affordable(formula: str, texts: Container[str] = ()) -> None:
    """Refuse a formula that expands to too many terms, or that has a huge constant.

    Call it before parsing, which expands crossings, and before Python works out any constant.

    `texts` names the covariates that are text, which a product would repeat.
    """
    from formulaic.parser import DefaultFormulaParser

    products = _products(DefaultFormulaParser().get_ast(formula), texts)
    refuse_above(products, "The number of terms that the formula expands to", _MAX_PRODUCTS)


def _products(node: Any, texts: Container[str]) -> float:
    """Return a bound on the number of terms made in expanding this part of a formula."""
    if not hasattr(node, "operator"):
        if node is not None and node.kind.value == "python":
            _require_small_constants(node.token, texts)
        return 1.0
    sizes = [_products(operand, texts) for operand in node.args]
    symbol = node.operator.symbol
    if symbol in ("**", "^") and getattr(node.args[1], "token", "").isdigit():
        power = float(node.args[1].token)
        return max(math.exp(min(power * math.log(sizes[0]), 700)), power)
    return {":": math.prod(sizes), "*": math.prod(sizes) + sum(sizes)}.get(symbol, sum(sizes))


def _require_small_constants(term: str, texts: Container[str]) -> None:
    """Refuse a term whose constants are too large to work out.

    Python's integers and repeated lists have no bound: 9**9**9 would never finish.
    """
    from formulaic.utils.code import sanitize_variable_names

    def largest(node: ast.AST) -> float:
        """Return a bound on the size of any Python integer that `node` gives."""
        parts = [
            largest(child) for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)
        ]
        if isinstance(node, ast.Constant) and isinstance(node.value, int):
            return float(node.value)
        if isinstance(node, ast.Call):
            parts += [largest(child.value) for child in node.keywords]
        if not isinstance(node, ast.BinOp):
            return max(parts, default=1.0)
        if isinstance(node.op, ast.Mult | ast.Mod) and _is_sequence(node, texts):
            raise InputError(f"The formula's term {term!r} does arithmetic on text or a list.")
        if any(isinstance(child, ast.Name) for child in ast.walk(node.left)) and not any(
            isinstance(child, ast.Call) for child in ast.walk(node.left)
        ):
            return 1.0  # A column, whose numbers have a fixed width.
        if isinstance(node.op, ast.Pow):
            return parts[0] ** parts[1]
        if isinstance(node.op, ast.LShift):
            return parts[0] * 2 ** parts[1]
        return math.prod(parts) if isinstance(node.op, ast.Mult) else sum(parts)

    try:
        largest(ast.parse(sanitize_variable_names(term, {}, {}).strip(), mode="eval").body)
    except OverflowError:
        raise InputError(f"The formula's term {term!r} has a number that is too large.") from None


def _is_sequence(node: ast.expr, texts: Container[str]) -> bool:
    match node:
        case ast.BinOp(left, _, right):
            return _is_sequence(left, texts) or _is_sequence(right, texts)
        case ast.Call(ast.Name("I"), [inner]):
            return _is_sequence(inner, texts)
        case ast.Name(name):
            return name in texts
        case ast.Constant(value):
            return isinstance(value, str | bytes)
    return isinstance(node, ast.List | ast.Tuple)


def limited_transforms(transforms: dict[str, Any]) -> dict[str, Any]:
    return {name: _limited(name, transforms[name]) for name in _SIZES if name in transforms}


def _limited(name: str, transform: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(transform)
    def checked(values: Any, *args: Any, **options: Any) -> Any:
        given = dict(zip(_SIZES[name], args, strict=False)) | options
        for option, limit in (("df", MAX_COLUMNS), ("degree", MAX_DEGREE)):
            if isinstance(size := given.get(option), int | float | np.number):
                refuse_above(float(size), f"The {option} of {name}()", limit)
        return transform(values, *args, **options)

    return checked


def require_few_columns(formula: str, sample: pd.DataFrame, context: dict[str, Any]) -> None:
    """Refuse a formula whose design would have too many columns.

    Each factor is tried alone and kept sparse, as C() of a measurement has a level per row.
    """
    import formulaic

    def width(factor: Any) -> int:
        if factor.eval_method.value == "literal":
            return 1
        if factor.expr in sample:
            column = sample[factor.expr]
            return 1 if pd.api.types.is_numeric_dtype(column) else column.nunique()
        alone = formulaic.Formula([formulaic.parser.types.Term([factor])])
        options = {"context": context, "na_action": "ignore", "output": "sparse"}
        return formulaic.model_matrix(alone, sample, **options).shape[1]

    texts = [name for name in sample if pd.api.types.is_string_dtype(sample[name])]
    require_affordable(formula, texts)
    terms: Any = formulaic.Formula(split_formula(formula).plain)
    widths = {factor: width(factor) for factor in {part for term in terms for part in term.factors}}
    columns = sum(math.prod(widths[factor] for factor in term.factors) for term in terms)
    refuse_above(columns, f"The number of columns of {formula!r}", MAX_COLUMNS)
