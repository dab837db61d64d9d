"""This module reports parts of a formula that look like arithmetic but have no effect."""

from collections.abc import Iterator
from typing import Any

from spatiohawkes.errors import Finding


def lost_terms(formula: str) -> Iterator[Finding]:
    """Report each part of a formula that has no effect on the model."""
    yield from lost_powers(formula)
    yield from lost_subtractions(formula)


def lost_powers(formula: str) -> Iterator[Finding]:
    """Report terms such as z**2 and z*z, which in a formula cross z with itself and so leave z."""
    from formulaic.parser.algos.tokenize import tokenize

    tokens = list(tokenize(formula))
    factors = {t.token for t in tokens if t.kind and t.kind.value in ("name", "python")}
    words: list[str] = []
    for token in tokens:
        words.append(token.token)
        if words[-3::2] == ["(", ")"] and words[-2] in factors:
            words[-3:] = [words[-2]]
    for left, operator, right in zip(words, words[1:], words[2:], strict=False):
        raised = operator in ("**", "^") and right != "1"
        if left in factors and (raised or (operator in ("*", ":") and right == left)):
            name = left if left.isidentifier() or left.endswith(")") else f"`{left}`"
            yield Finding(
                f"In a formula, {name}{operator}{right} crosses {name} with itself.",
                f"That gives {name} alone, so the model has no such power.",
                f"Write I({name}**{right if raised else 2}).",
            )


def lost_subtractions(formula: str) -> Iterator[Finding]:
    """Report terms after a minus sign that were never added, so that nothing is taken out."""
    from formulaic.parser import DefaultFormulaParser

    for term in _never_added(DefaultFormulaParser().get_ast(formula)):
        if term.startswith("offset("):
            advice = f"Write + offset(-({term.removeprefix('offset(')})."
        else:
            advice = "Add it with +, as its coefficient may be negative, or subtract inside I()."
        yield Finding(
            f"In a formula, - {term} takes that term out, and does not subtract its values.",
            "It was not there to take out, so the model has no such term.",
            advice,
        )


def _never_added(node: Any) -> Iterator[str]:
    if not hasattr(node, "operator"):
        return
    for argument in node.args:
        yield from _never_added(argument)
    if node.operator.symbol == "-":
        *left, right = node.args
        added = set(left[0].to_terms()) if left else set()
        yield from (str(term) for term in right.to_terms() if term not in added and term != "1")
