"""A fitted temporal process with several streams."""

from typing import Any

import pandas as pd

from spatiohawkes.models.temporal.result import TemporalFit


class MultivariateFit(TemporalFit):
    @property
    def streams(self) -> list[Any]:
        return list(self._timeline.streams or [])

    @property
    def branching_matrix(self) -> pd.DataFrame:
        """The mean number of direct offspring: a row a receiver, and a column a source."""
        labels = self.streams
        rows = [[self._ratio(receiver, source) for source in labels] for receiver in labels]
        return pd.DataFrame(
            rows, pd.Index(labels, name="receiver"), pd.Index(labels, name="source")
        )

    @property
    def spectral_radius(self) -> float:
        """Of the branching matrix's positive part. Below 1, the process is stable."""
        return self._value("spectral_radius") if self._model.kernels else 0.0

    def _ratio(self, receiver: Any, source: Any) -> float:
        return self._value(f"branching_ratio[{receiver},{source}]") if self._model.kernels else 0.0

    @property
    def _title(self) -> str:
        return f"Multivariate {super()._title}"

    def _facts(self) -> dict[str, str]:
        facts = {"Streams": f"{len(self.streams):,}", **super()._facts()}
        decay = self._model.choices.decay
        if self._model.kernels:
            facts["Kernel"] += ", one decay" + ("" if decay == "shared" else f" for each {decay}")
        return facts
