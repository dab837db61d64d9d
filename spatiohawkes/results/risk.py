"""Fits to counts with expected counts, which map a relative risk."""

from collections.abc import Collection
from copy import copy
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Covariates, Places
from spatiohawkes.errors import InputError
from spatiohawkes.formulas.formula import special_terms
from spatiohawkes.inputs.checks import finite_numbers
from spatiohawkes.inputs.limits import MAX_CELLS
from spatiohawkes.observations.counts import CountSurvey
from spatiohawkes.results.design_based import ENDINGS
from spatiohawkes.results.query import Query
from spatiohawkes.results.surveys import SurveyFit

_LIMITS = ("relative_risk", "std_error", "lower", "upper")


class RiskFit(SurveyFit):
    """A disease map, from `Counts` with `expected`. Its `intensity` is the relative risk."""

    @suggests_options
    def predict(
        self,
        where: Places | None = None,
        *,
        covariates: Covariates | None = None,
        time: Any = None,
        threshold: float | None = 1.0,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """Predict the `relative_risk`, with `std_error`, `lower`, `upper` and `exceedance`.

        A polygon gets its mean risk, under its own columns and its own random effect. The
        `exceedance` is the probability that the risk is above the `threshold`. Where the table has
        the column of expected counts, the fitted `count` is added. The other arguments are as for
        any fit to surveys.
        """
        return SurveyFit.predict(
            self._with_terms_in(where.columns if isinstance(where, pd.DataFrame) else ()),
            where,
            covariates=covariates,
            time=time,
            threshold=threshold,
            shape=shape,
            level=level,
            max_cells=max_cells,
        )

    def abundance(self, **options: Any) -> NoReturn:
        """Refuse, since a relative risk does not add up to a total."""
        raise InputError(
            "A fit with expected counts maps a relative risk, which has no total. predict() gives "
            "each district's risk and its fitted count."
        )

    def plot(self, *, events: bool = False, **options: Any) -> Any:
        """Map the relative risk: red above 1, and blue below. `events` adds the districts' edges.

        The other options are as for any fit to surveys.
        """
        wording = {"title": "Fitted relative risk", "label": "Relative risk"}
        return super().plot(events=events, **wording | options)

    def _draw_cells(self, panels: Any, values: Any, **style: Any) -> Any:
        from spatiohawkes.plots.risk import number_bar

        if style["scale"] != "intensity":
            return super()._draw_cells(panels, values, **style)
        axes = super()._draw_cells(panels, values, **style | {"scale": "ratio"})
        for ax in np.ravel(axes):
            if ax.images and ax.images[-1].colorbar is not None:
                number_bar(ax)
        return axes

    @property
    def _districts(self) -> CountSurvey:
        anchor = self._anchor
        assert isinstance(anchor, CountSurvey)
        return anchor

    def _with_terms_in(self, columns: Collection[str]) -> "RiskFit":
        """Return a copy that includes the survey's own terms, if a table has their columns."""
        survey = self._districts
        in_table = [name for name in survey.columns if name not in self._table_covariates]
        if not in_table or special_terms(survey.formula, "offset"):
            return self
        if not all(name in columns for name in in_table):
            return self
        fit = copy(self)
        fit._background = self._part(survey.name).predictor
        fit._surveyed = None
        return fit

    def _answer(self, query: Query, when: Any, level: float, threshold: Any) -> Any:
        found = super()._answer(query, when, level, threshold)
        found = found.assign(relative_risk=found["intensity"])
        if not isinstance(found, pd.DataFrame):
            return found
        found = found[["relative_risk", *found.columns[:-1]]]
        heading = self._districts.expected_heading
        if query.table is not None and heading in query.table:
            expected = finite_numbers(query.table[heading], "expected counts")
            for ending, column in zip(ENDINGS, _LIMITS, strict=True):
                found.insert(found.shape[1] - 1, f"count{ending}", expected * found[column])
        return found

    def _exposure(self, when: Any) -> None:  # type: ignore[override]
        """Return None, since a risk times an area is no count."""

    @property
    def _title(self) -> str:
        return "Relative risk from counts" + ", with a field" * self._background.has_field

    @property
    def _intensity_unit(self) -> str:
        return "relative risk, which is 1 where cases are as expected"

    def _facts(self) -> dict[str, str]:
        names = {"Intensity": "Map", "Abundance at": "Map at"}
        return {names.get(name, name): text for name, text in super()._facts().items()}
