"""The terms of a formula that are no plain columns: offset(x), s(x) and re(group)."""

import ast
import re
from functools import lru_cache
from typing import Any, NamedTuple

from spatiohawkes.errors import InputError

SPECIAL = ("offset", "s", "re")
_USAGE = {
    "offset": "offset() takes one expression, as in offset(log(pop)).",
    "s": "s() takes one covariate and a basis size from 4 to 100, as in s(elev) or s(elev, k=20). "
    "The field is the smooth over two coordinates.",
    "re": "re() takes the name of one covariate, as in re(observer).",
}
_USUAL_SIZE, _SIZES = 10, range(4, 101)


class Special(NamedTuple):
    kind: str
    expression: str
    size: int  # Of a smooth's basis.

    @property
    def label(self) -> str:
        return f"{self.kind}({self.expression})"


class Split(NamedTuple):
    plain: Any  # What formulaic evaluates. It has the straight line of each smooth.
    special: tuple[Special, ...]


@lru_cache(maxsize=64)
def split_formula(formula: str) -> Split:
    import formulaic

    parsed: Any = formulaic.Formula(formula)
    plain, special = [], []
    for term in parsed:
        if (own := _special(term)) is None:
            plain.append(term)
            continue
        special.append(own)
        if own.kind == "s":
            whole = isinstance(_tree(own.expression), ast.Name | ast.Call)
            line: Any = formulaic.Formula([own.expression if whole else f"I({own.expression})"])
            plain.extend(line)
    if len({own.label for own in special}) < len(special):
        raise InputError(f"The formula {formula!r} smooths one covariate twice.")
    return Split(formulaic.Formula(list(dict.fromkeys(plain))) if special else formula, (*special,))


def _special(term: Any) -> Special | None:
    for factor in term.factors:
        if factor.eval_method.value != "python":
            continue
        root = _tree(factor.expr)
        for node in ast.walk(root):
            if not isinstance(node, ast.Call) or getattr(node.func, "id", "") not in SPECIAL:
                continue
            if node is not root or len(term.factors) > 1:
                raise InputError(
                    f"offset(), s() and re() must be terms of their own, unlike in {str(term)!r}."
                )
        if isinstance(root, ast.Call) and getattr(root.func, "id", "") in SPECIAL:
            return _read(factor.expr, root)
    return None


def _read(text: str, call: ast.Call) -> Special:
    kind, _, inner = (part.strip() for part in text.strip()[:-1].partition("("))
    size, keywords = _USUAL_SIZE, len(call.keywords)
    if kind == "s" and (sized := re.fullmatch(r"(.*),\s*k\s*=\s*(\d+)", inner)):
        inner, size, keywords = sized[1].strip(), int(sized[2]), keywords - 1
    usable = len(call.args) == 1 and not keywords and size in _SIZES
    if not usable or (kind == "re" and not isinstance(call.args[0], ast.Name)):
        raise InputError(f"Cannot use the term {text!r}: {_USAGE[kind]}")
    return Special(kind, inner, size)


def _tree(expression: str) -> ast.expr:
    from formulaic.utils.code import sanitize_variable_names

    return ast.parse(sanitize_variable_names(expression, {}, {}).strip(), mode="eval").body
