"""This module keeps formulas from files and the command line from running arbitrary code.

formulaic evaluates a term as Python. A plain term has only arithmetic, comparisons, constants,
covariates, and calls of the functions listed here.
"""

import ast
from typing import Any

from spatiohawkes.errors import InputError
from spatiohawkes.formulas.formula import BACKTICKS, formula_errors
from spatiohawkes.formulas.formula_size import require_affordable

_MATHS = "abs sqrt exp exp2 log log2 log10 log1p expm1 sin cos tan tanh square floor ceil"
_NUMPY = {*_MATHS.split(), "pi", "minimum", "maximum", "clip", "where", "power", "round", "sign"}
_TRANSFORMS = "I C Q poly bs cr cs cc scale center standardize harmonic exp10 offset s re field"
_CONTRASTS = {"treatment", "sum", "helmert", "diff", "poly"}
_FUNCTIONS = {*_MATHS.split(), *_TRANSFORMS.split(), "Treatment", "Sum", "Helmert", "Diff", "Poly"}
_PLAIN_NODES = (
    *(ast.Expression, ast.Name, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


def require_plain(formula: str | None) -> None:
    if formula is None:
        return
    import formulaic
    from formulaic.utils.code import sanitize_variable_names

    if not isinstance(formula, str):
        raise InputError(f"A formula must be text such as '~ elevation', but is {formula!r}.")
    with formula_errors(formula):
        require_affordable(formula)
        parsed: Any = formulaic.Formula(formula)  # Parsing runs nothing.
        if not isinstance(parsed, formulaic.formula.SimpleFormula):
            raise InputError(f"The formula {formula!r} must be one sum of terms after '~'.")
        for factor in (factor for term in parsed for factor in term.factors):
            if factor.eval_method.value != "python":
                continue
            tree = ast.parse(sanitize_variable_names(factor.expr, {}, {}).strip(), mode="eval")
            for node in ast.walk(tree):
                if not _is_plain(node):
                    raise InputError(
                        f"The formula's term {factor.expr!r} is not plain: outside Python a term "
                        f"may use arithmetic, comparisons and {', '.join(sorted(_FUNCTIONS))}. "
                        + BACKTICKS
                    )


def _is_plain(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        named = isinstance(node.func, ast.Name) and node.func.id in _FUNCTIONS
        return named or isinstance(node.func, ast.Attribute)
    if isinstance(node, ast.Attribute):
        owner = node.value.id if isinstance(node.value, ast.Name) else ""
        return node.attr in {"np": _NUMPY, "contr": _CONTRASTS}.get(owner, ())
    if isinstance(node, ast.Name):
        return not node.id.startswith("__")
    return isinstance(node, _PLAIN_NODES)
