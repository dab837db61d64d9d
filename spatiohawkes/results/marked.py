"""A fitted marked log-Gaussian Cox process."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Covariates, Floats, Places, Times
from spatiohawkes.background.findings import regression_findings
from spatiohawkes.background.surface import scattered
from spatiohawkes.errors import Finding, InputError, first_few, unknown_name
from spatiohawkes.estimation.search import solve
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.uncertainty import Linearised
from spatiohawkes.inputs.checks import normal_quantile
from spatiohawkes.inputs.limits import MAX_CELLS
from spatiohawkes.integration.resolution import EDGES_PER_RANGE, edge_near
from spatiohawkes.messages import naming
from spatiohawkes.models.cox import MarkPart, mark_sites
from spatiohawkes.observations.marks import Mark
from spatiohawkes.plots.labels import plain_text
from spatiohawkes.predictor import Predictor
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.results.query import Part, Query
from spatiohawkes.results.response_means import mean_columns


class MarkedFit(CoxFit):
    """A fitted marked Cox process, from `fit_mlgcp`."""

    @property
    def marks(self) -> list[str]:
        """The marks' names."""
        return [mark.name for mark in self._model.pattern.marks]

    @suggests_options
    def predict(
        self,
        where: Places | None = None,
        *,
        mark: str | None = None,
        covariates: Covariates | None = None,
        time: Times | None = None,
        threshold: float | None = None,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """Predict the intensity as for `fit_lgcp`, or a `mark`'s `mean` at points or on a grid.

        The mean is for one trial or one unit of effort. Where the mark's formula uses columns of
        the events, `where` may have them too; else they take their median or commonest value.
        A categorical mark gives each level's probability, in columns such as `mean[oak]`.
        """
        query = Query(self, where, shape, covariates, max_cells)
        if mark is None:
            return self._over_times(time, lambda k: self._answer(query, k, level, threshold))
        name = self._mark(mark).name
        options = (normal_quantile(level), threshold)
        if query.areal:
            raise InputError("A mark is predicted at points or on a grid, not over polygons.")

        def columns(part: Part, index: int) -> dict[str, Floats]:
            table = where[part.rows] if isinstance(where, pd.DataFrame) else None
            return part.fit._mark_columns(name, index, part.places, table, *options)

        return self._over_times(time, lambda k: query.answer(k, lambda part: columns(part, k)))

    def plot(self, *, mark: str | None = None, **options: Any) -> Any:
        """Map the intensity, or a mark's mean. The options are as for `fit_lgcp`."""
        if mark is None:
            return super().plot(**options)
        chosen = self._mark(mark)
        shown = options.pop("events", True)
        pattern = self._model.pattern
        panels = []
        for k, text, _ in self._field_panels(options.pop("time", None)):
            rows = (pattern.slice == k) & shown
            if chosen.levels is None:
                panels.append(((k, "mean"), text, pattern.xy[rows]))
            for code, level in enumerate(chosen.levels or []):
                heading = f"{level}, {text}" if text else str(level)
                panels.append(
                    (
                        (k, f"mean[{level}]"),
                        heading,
                        pattern.xy[rows & (chosen.response.values == code)],
                    )
                )
        label = f"{chosen.response.distribution.mean_name} of {plain_text(mark)}"
        return self._draw_panels(
            panels,
            lambda key, xy: self._mark_columns(mark, key[0], xy, None, 0.0, None)[key[1]],
            **{"label": label, "title": f"Fitted {plain_text(mark)}", "scale": "linear"} | options,
        )

    def _mark(self, name: Any) -> Mark:
        if name not in self.marks:
            raise unknown_name("mark", name, self.marks)
        return self._model.pattern.marks[self.marks.index(name)]

    @property
    def _predictors(self) -> list[Predictor]:
        return self._model.predictors

    def _mark_columns(
        self, name: str, index: int, xy: Floats, table: Any, half_width: float, threshold: Any
    ) -> dict[str, Floats]:
        """Predict a mark's mean, with its error and interval, at places in slice `index`."""
        parts = self._model.steps_of(mark := self._mark(name))
        surfaces = [self._surface_of(part.predictor, index) for part in parts]
        (sites, known) = surfaces[0].sites_at(xy)
        uncertainty = surfaces[0].uncertainty
        mark_columns = {
            name: np.asarray(table[name])[known]
            if name in getattr(table, "columns", [])
            else _typical(column)
            for name, column in mark.columns.items()
        }
        sites = replace(sites, table=sites.table.assign(**mark_columns))
        etas = [surface.predictor(sites) for surface in surfaces]
        options = (half_width, threshold)
        response = parts[0].mark.response
        if mark.levels is None:
            return scattered(mean_columns(response, etas[0], uncertainty, *options), known)
        found = [mean_columns(response, odds, uncertainty, *options) for odds in _log_odds(etas)]
        total = sum(summary["mean"] for summary in found)  # One, but for the linearisation.
        columns = {
            f"{column}[{level}]": values / total if column == "mean" else values
            for level, summary in zip(mark.levels, found, strict=True)
            for column, values in summary.items()
        }
        return scattered(columns, known)

    def _field_owner(self, mark: Any, type: Any, survey: Any) -> str:
        """Return the name of the chosen mark, which must have a field to itself, or "".

        Each step of a categorical mark has a field, under a name such as "species=oak".
        """
        super()._field_owner(None, type, survey)
        if mark is None:
            return ""
        steps = [part.mark.name for part in self._model.marks]
        if mark not in steps:
            raise unknown_name("mark", mark, steps)
        if not any(field.owner == mark for field in self._fields):
            raise InputError(
                naming("The mark {} has no field of its own. List it in {fields=}.", mark)
            )
        return str(mark)

    @property
    def _title(self) -> str:
        return f"Marked {super()._title.replace('Log', 'log')}"

    def _facts(self) -> dict[str, str]:
        marks = self._model.pattern.marks
        listed = (f"{m.name} ({m.response.family}{', own field' * m.own_field})" for m in marks)
        return {"Marks": first_few(listed, 8), **super()._facts()}

    def _findings(self) -> Iterator[Finding]:
        yield from self._overdispersion
        yield from super()._findings()
        for part in self._model.marks:
            design = part.predictor.design
            sources = part.mark.covariates.sources
            yield from regression_findings(design, sources, self._coefs, tag=f"[{part.mark.name}]")
            for field in part.predictor.fields:
                if field.owner and not field.name and field.is_faint(self._estimate):
                    yield Finding(
                        f"The mark's own field is not needed: stdev{field.tag} is within its error "
                        "of zero.",
                        "Its range then means little.",
                        naming("Leave that mark out of {fields=}."),
                    )

    @property
    def _field_matters(self) -> bool:
        return super()._field_matters and not self._overdispersion

    @cached_property
    def _overdispersion(self) -> list[Finding]:
        return [
            finding
            for part in self._model.marks
            if (next_step := part.mark.response.distribution.if_overdispersed) is not None
            for finding in self._dispersion_findings(part, next_step)
        ]

    def _dispersion_findings(self, part: MarkPart, next_step: str) -> Iterator[Finding]:
        """Report a mark whose Pearson residuals vary more than its family allows.

        A shared field as rough as the mesh may have absorbed the excess, so the mark is then
        refitted without it.
        """
        model = self._model
        theta = self._estimate.theta
        mark = part.mark
        sites = mark_sites(self._background.study, mark, model.pattern, model.choices)
        term = part.predictor.term(mark.response.loss, sites)
        mesh = self._background.mesh
        assert mesh is not None
        assert self._latent is not None
        eta = term.fixed_part(theta) + term.latent_part(theta, self._latent)
        rough = self._leading_field.range(theta) < EDGES_PER_RANGE * edge_near(mesh, self._events)
        if rough and not mark.own_field:
            alone = solve(model.parameters, [], [term], Search(), rough=True)
            eta = term.fixed_part(alone.estimate.theta)
        if (squares := mark.response.excess_variance(theta, eta)) is not None:
            yield Finding(
                f"The mark {mark.name} is overdispersed: it varies {squares.mean():.3g} times as "
                f"much as a {mark.response.family} mark can.",
                "The field may chase that noise, which spoils range, stdev, sharing and the map.",
                next_step,
            )


def _log_odds(steps: list[Linearised]) -> list[Linearised]:
    """Return each level's log odds, from the linear predictors of the steps.

    A level needs its step to succeed and all the later ones to fail.
    """

    def log_chance(eta: Linearised, sign: int) -> Linearised:
        return replace(
            eta.scaled(sign * expit(-sign * eta.value)), value=log_expit(sign * eta.value)
        )

    found = []
    for k in range(len(steps) + 1):
        parts = [log_chance(eta, 1 if j == k else -1) for j, eta in enumerate(steps, 1) if j >= k]
        chance = reduce(add, parts)
        rest = -np.expm1(np.minimum(chance.value, -1e-15))
        found.append(replace(chance.scaled(1 / rest), value=chance.value - np.log(rest)))
    return found


def _typical(column: pd.Series) -> Any:
    """Return the median of a column of floats, or the commonest value of any other."""
    numeric = pd.api.types.is_float_dtype(column)
    return column.median() if numeric else column.mode().iloc[0]
