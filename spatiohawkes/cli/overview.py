"""What the terminal and the report both say about a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from spatiohawkes.cli.wording import in_options, one_line
from spatiohawkes.errors import Finding
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.summary import Summary


@dataclass(frozen=True)
class Overview:
    """A fit's summary, with advice that names the command's options."""

    title: str
    facts: dict[str, str]
    coefs: pd.DataFrame
    notes: list[str]
    findings: list[Finding]

    @classmethod
    def of(cls, fit: Fit, notes: Sequence[str]) -> "Overview":
        outcome = "converged" if fit.converged else "NOT CONVERGED"
        facts = {
            "Events": f"{fit.n_events:,}",
            **fit._facts(),
            "Likelihood": f"log-likelihood {fit.loglik:,.3f}, AIC {fit.aic:,.3f}, {outcome}",
        }
        findings = [
            Finding(*map(in_options, (own.symptom, own.consequence, own.next_step)))
            for own in fit.check()
        ]
        remarks = [in_options(note) for note in (*notes, *fit.adjustments)]
        return cls(fit._title, facts, fit.coefs, remarks, findings)

    def text(self) -> str:
        facts = {label: one_line(fact) for label, fact in self.facts.items()}
        remarks = [one_line(text) for text in (*self.notes, *self.findings)]
        return Summary.of(self.title, facts, self.coefs.rename(index=one_line), remarks)


def observed_sequences(fit: Any) -> list[Any]:
    """The names of those that have a window. A fit of one sequence has the name None."""
    timeline = fit._timeline
    named = zip(timeline.names or [None], timeline.records, strict=True)
    return [name for name, record in named if len(record.window)]
