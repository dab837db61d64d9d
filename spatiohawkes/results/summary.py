"""A fit's summary, as text and as HTML."""

import html
import textwrap
from collections.abc import Mapping, Sequence

import pandas as pd

from spatiohawkes._types import Held
from spatiohawkes.inference.parameters import ties_in


class Summary(str):
    """Text that shows as itself at a prompt, and as a table in a notebook."""

    _html: str

    @classmethod
    def of(
        cls, title: str, facts: Mapping[str, str], coefs: pd.DataFrame, remarks: Sequence[str]
    ) -> "Summary":
        summary = cls(_text(title, facts, coefs, remarks))
        summary._html = _html(title, facts, coefs, remarks)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def _number(value: float) -> str:
    return f"{value:.5g}"


def _text(title: str, facts: Mapping[str, str], coefs: pd.DataFrame, remarks: Sequence[str]) -> str:
    width = max(map(len, facts))
    lines = [title, *(f"  {label:<{width}}  {fact}" for label, fact in facts.items())]
    lines += ["", coefs.to_string(float_format=_number, col_space=11, max_rows=120)]
    if remarks:
        lines.append("")
        lines += [textwrap.fill(f"- {text}", 96, subsequent_indent="  ") for text in remarks]
    return "\n".join(lines)


def _html(title: str, facts: Mapping[str, str], coefs: pd.DataFrame, remarks: Sequence[str]) -> str:
    left = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(fact)}</td></tr>"
        for label, fact in facts.items()
    )
    items = "".join(f"<li>{html.escape(text)}</li>" for text in remarks)
    table = coefs.to_html(float_format=_number, border=0, max_rows=120)
    return f"<div><h4>{html.escape(title)}</h4><table>{rows}</table>{table}<ul>{items}</ul></div>"


def describe_ties(held: Held | None) -> dict[str, str]:
    """Return the summary's line on the coefficients that share a value, if any do."""
    groups: dict[str, list[str]] = {}
    for name, leader in ties_in(held).items():
        groups.setdefault(leader, [leader]).append(name)
    return {"Tied": "; ".join(map(" = ".join, groups.values()))} if groups else {}
