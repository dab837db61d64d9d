"""This module reads the terms that are not plain columns: offset(), s(), re() and field()."""

import ast
import re
from functools import lru_cache
from typing import Any, NamedTuple

from spatiohawkes.errors import InputError

SPECIAL = ("offset", "s", "re", "field")
_USAGE = {
    "offset": "offset() takes one expression, as in offset(log(pop)).",
    "s": "s() takes one covariate and a basis size from 4 to 100, as in s(elev) or s(elev, k=20). "
    "The field is the smooth over two coordinates.",
    "re": "re() takes the name of one covariate, as in re(observer).",
    "field": "a field is written as field(), field(name='fine'), field(by=depth), or "
    "field(time='ar1') with 'iid' or 'rw' as the other choices.",
}
_USUAL_SIZE = 10
_SIZES = range(4, 101)


class Special(NamedTuple):
    """A special term. Its values come from `expression`, which may be empty in a field."""

    kind: str
    expression: str
    size: int = _USUAL_SIZE  # The size of a smooth's basis.
    name: str = ""  # A field's name.
    time: str | None = None  # How a field changes.

    @property
    def label(self) -> str:
        if self.kind != "field":
            return f"{self.kind}({self.expression})"
        if self.expression:
            return f"field(by={self.expression})"
        return f"field(time={self.time!r})" if self.time else f"field({self.name})"

    @property
    def line(self) -> str:
        """The plain term for the straight line in its covariate."""
        return str(_line(self.expression))


class Split(NamedTuple):
    plain: (
        Any  # What formulaic evaluates. It has the straight line of each smooth and varying slope.
    )
    special: tuple[Special, ...]


@lru_cache(maxsize=64)
def split_formula(formula: str) -> Split:
    import formulaic

    parsed: Any = formulaic.Formula(formula)
    plain = []
    special = []
    for term in parsed:
        if (found := _special(term)) is None:
            plain.append(term)
            continue
        special.append(found)
        if found.kind in ("s", "field") and found.expression:
            plain.append(_line(found.expression))
    names = [term.name for term in special if term.kind == "field"]
    if len(set(names)) < len(names):
        raise InputError(f"Two fields in {formula!r} have one name. Write field(name='other').")
    others = [term.label for term in special if term.kind != "field"]
    if len(set(others)) < len(others):
        raise InputError(f"The formula {formula!r} smooths one covariate twice.")
    return Split(formulaic.Formula(list(dict.fromkeys(plain))) if special else formula, (*special,))


def _line(expression: str) -> Any:
    import formulaic

    whole = isinstance(_tree(expression), ast.Name | ast.Call)
    parsed: Any = formulaic.Formula([expression if whole else f"I({expression})"])
    return parsed[0]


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
                    f"offset(), s(), re() and field() must be terms of their own, unlike in "
                    f"{str(term)!r}."
                )
        if isinstance(root, ast.Call) and getattr(root.func, "id", "") in SPECIAL:
            read = _read_field if getattr(root.func, "id", "") == "field" else _read
            return read(factor.expr, root)
    return None


def _read(text: str, call: ast.Call) -> Special:
    kind, _, inner = (part.strip() for part in text.strip()[:-1].partition("("))
    size = _USUAL_SIZE
    keywords = len(call.keywords)
    if kind == "s" and (sized := re.fullmatch(r"(.*),\s*k\s*=\s*(\d+)", inner)):
        inner = sized[1].strip()
        size = int(sized[2])
        keywords = keywords - 1
    usable = len(call.args) == 1 and not keywords and size in _SIZES
    if not usable or (kind == "re" and not isinstance(call.args[0], ast.Name)):
        raise InputError(f"Cannot use the term {text!r}: {_USAGE[kind]}")
    return Special(kind, inner, size)


def _read_field(text: str, call: ast.Call) -> Special:
    from formulaic.utils.code import sanitize_variable_names

    given = {keyword.arg: keyword.value for keyword in call.keywords}
    words = {key: getattr(given[key], "value", None) for key in given.keys() & {"name", "time"}}
    usable = not call.args and given.keys() <= {"by", "name", "time"}
    usable &= all(isinstance(word, str) and word for word in words.values())
    if (
        not usable
        or words.get("time") not in (None, "iid", "ar1", "rw")
        or given.keys() >= {"by", "time"}
    ):
        raise InputError(f"Cannot use the term {text!r}: {_USAGE['field']}")
    expression = ""
    if "by" in given:
        by = given["by"]
        quoted = isinstance(by, ast.Constant) and isinstance(by.value, str)
        if quoted:
            raise InputError(
                f"Write the covariate in {text!r} without quotes, as in field(by=depth)."
            )
        aliases: dict[str, str] = {}
        sanitize_variable_names(text, {}, aliases)
        expression = re.sub(
            r"\w+", lambda w: f"`{aliases[w[0]]}`" if w[0] in aliases else w[0], ast.unparse(by)
        )
    name = words.get("name") or expression.strip("`") or ("time" if "time" in words else "")
    return Special("field", expression, name=name, time=words.get("time"))


def _tree(expression: str) -> ast.expr:
    from formulaic.utils.code import sanitize_variable_names

    return ast.parse(sanitize_variable_names(expression, {}, {}).strip(), mode="eval").body
