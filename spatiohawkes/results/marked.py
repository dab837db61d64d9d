"""A fitted marked log-Gaussian Cox process."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import ndtr

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats
from spatiohawkes.background.findings import regression_findings
from spatiohawkes.background.surface import Surface, scattered
from spatiohawkes.data.checks import normal_quantile
from spatiohawkes.data.grid import Grid
from spatiohawkes.data.limits import MAX_CELLS
from spatiohawkes.data.where import Where
from spatiohawkes.errors import Finding, InputError, first_few, unknown_name
from spatiohawkes.estimation.search import solve
from spatiohawkes.inference.averaging import gauss_hermite
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.uncertainty import Uncertainty
from spatiohawkes.models.cox import MarkPart, mark_sites
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.support.resolution import EDGES_PER_RANGE, edge_near

_NODES, _WEIGHTS = gauss_hermite(15)
_OVERDISPERSED = 1.5  # Times the variance of the mark's family.


class MarkedFit(CoxFit):
    """A fitted marked Cox process, from `fit_mlgcp`."""

    @property
    def marks(self) -> list[str]:
        """The marks' names."""
        return [part.mark.name for part in self._model.marks]

    @suggests_options
    def predict(
        self,
        where: Any = None,
        *,
        mark: str | None = None,
        time: Any = None,
        threshold: float | None = None,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """The intensity as for `fit_lgcp`, or with `mark` its `mean` at points or on a grid.

        The mean is for one trial or one unit of effort. Where the mark's formula uses columns of
        the events, `where` may have them too; else they take their median or commonest value.
        """
        if mark is None:
            return super().predict(
                where, time=time, threshold=threshold, shape=shape, level=level, max_cells=max_cells
            )
        part, options = self._part(mark), (normal_quantile(level), threshold)
        target = (
            Grid.over(self._region, shape, max_cells)
            if where is None
            else Where.read(where, self._region)
        )
        xy = target.places if isinstance(target, Grid) else target.xy
        if xy is None:
            raise InputError("A mark is predicted at points or on a grid, not over polygons.")
        wrap = target.dataset if isinstance(target, Grid) else target.frame
        return self._over_times(
            time, lambda k: wrap(self._mark_columns(part, k, xy, where, *options))
        )

    def plot(self, *, mark: str | None = None, **options: Any) -> Any:
        """Map the intensity, or a mark's mean. The options are as for `fit_lgcp`."""
        if mark is None:
            return super().plot(**options)
        part, shown = self._part(mark), options.pop("events", True)
        kind = part.mark.distribution.mean_name
        return self._draw_panels(
            [
                (k, text, xy if shown else xy[:0])
                for k, text, xy in self._field_panels(options.pop("time", None))
            ],
            lambda k, xy: self._mark_columns(part, k, xy, None, 0.0, None)["mean"],
            **{"label": f"{kind} of {mark}", "title": f"Fitted {mark}", "scale": "linear"}
            | options,
        )

    def _part(self, mark: Any) -> MarkPart:
        if mark not in self.marks:
            raise unknown_name("mark", mark, self.marks)
        return self._model.marks[self.marks.index(mark)]

    def _mark_columns(
        self, part: MarkPart, index: int, xy: Floats, table: Any, half_width: float, threshold: Any
    ) -> dict[str, Floats]:
        surface = self._mark_surface(part, index)
        sites, known = surface.sites_at(xy)
        own = {
            name: np.asarray(table[name])[known]
            if name in getattr(table, "columns", [])
            else _typical(column)
            for name, column in part.mark.columns.items()
        }
        eta = surface.predictor(replace(sites, table=sites.table.assign(**own)))
        given = surface.uncertainty.latent_variance(eta, local=True)
        error = np.sqrt(given + surface.uncertainty.parameter_variance(eta))

        def mean_at(scores: Any, spread: Floats) -> Floats:
            return part.unit * part.mark.distribution.inverse_link(
                eta.value + np.outer(scores, spread)
            )

        values = mean_at(_NODES, error)
        lower, upper = mean_at([-half_width, half_width], error)
        columns = {
            "mean": _WEIGHTS @ mean_at(_NODES, np.sqrt(given)),
            "std_error": np.sqrt(_WEIGHTS @ (values - _WEIGHTS @ values) ** 2),
            "lower": lower,
            "upper": upper,
        }
        if threshold is not None:
            columns["exceedance"] = _exceedance(part, eta.value, error, threshold)
        return scattered(columns, known)

    def _mark_surface(self, part: MarkPart, index: int) -> Surface:
        """The fit has the two fields' covariance only on triangles that hold events."""
        surface = self._surface_of(part.predictor, index)
        posterior, predictor = surface.uncertainty.posterior, surface.background
        if not part.mark.own_field or posterior is None or predictor.mesh is None:
            return surface
        corners, (shared, own) = (
            predictor.mesh.triangles,
            (predictor.offsets[s.field] for s in predictor.shares),
        )
        rows, columns = np.repeat(corners, 3, axis=1) + own, np.tile(corners, 3) + shared
        pairs = sp.coo_array(
            (np.ones(rows.size), (rows.ravel(), columns.ravel())), (predictor.width,) * 2
        )
        return Surface(predictor, Uncertainty(self._estimate, posterior.covering(pairs)))

    def _field_number(self, mark: Any) -> int:
        if mark is not None and not self._part(mark).mark.own_field:
            raise InputError(f"The mark {mark} has no field of its own. List it in fields=.")
        return 0 if mark is None else self._part(mark).predictor.shares[1].field

    def _field_unit(self, number: int) -> float:
        return [1.0, *(part.unit for part in self._model.marks if part.mark.own_field)][number]

    @property
    def _title(self) -> str:
        return f"Marked {super()._title.replace('Log', 'log')}"

    def _facts(self) -> dict[str, str]:
        marks = [part.mark for part in self._model.marks]
        listed = (f"{m.name} ({m.family}{', own field' * m.own_field})" for m in marks)
        return {"Marks": first_few(listed, 8), **super()._facts()}

    def _findings(self) -> Iterator[Finding]:
        yield from self._overdispersion
        yield from super()._findings()
        for part in self._model.marks:
            design, sources = part.predictor.design, part.mark.covariates.sources
            yield from regression_findings(design, sources, self._coefs, tag=f"[{part.mark.name}]")
            name = f"stdev[{part.mark.name}]"
            if part.mark.own_field and not self._coefs["std_error"][name] < self._value(name):
                yield Finding(
                    f"The mark's own field is not needed: {name} is within its error of zero.",
                    "Its range then means little.",
                    "Leave that mark out of fields=.",
                )

    @property
    def _field_matters(self) -> bool:
        return super()._field_matters and not self._overdispersion

    @cached_property
    def _overdispersion(self) -> list[Finding]:
        return [
            finding
            for part in self._model.marks
            if (next_step := part.mark.distribution.if_overdispersed) is not None
            for finding in self._dispersion_findings(part, next_step)
        ]

    def _dispersion_findings(self, part: MarkPart, next_step: str) -> Iterator[Finding]:
        """Pearson's test. A shared field as rough as the mesh may be the excess itself."""
        model, theta, mark = self._model, self._estimate.theta, part.mark
        sites = mark_sites(self._background.study, mark, model.pattern, model.choices)
        term, mesh = part.predictor.term(part.loss, sites), self._background.mesh
        assert mesh is not None
        assert self._latent is not None
        eta = term.fixed_part(theta) + term.latent_part(theta, self._latent)
        rough = self._value("range") < EDGES_PER_RANGE * edge_near(mesh, self._events)
        if rough and not mark.own_field:
            alone = solve(model.parameters, [], [term], Search(), rough=True)
            eta = term.fixed_part(alone.estimate.theta)
        rows = part.loss.in_predictor(theta, eta)
        squares = rows.first**2 / np.maximum(rows.second, 1e-12)
        ratio, error = squares.mean(), squares.std() / np.sqrt(len(squares))
        if ratio > max(_OVERDISPERSED, 1 + 2 * error):
            yield Finding(
                f"The mark {mark.name} is overdispersed: it varies {ratio:.3g} times as much as a "
                f"{mark.family} mark can.",
                "The field may chase that noise, which spoils range, stdev, sharing and the map.",
                next_step,
            )


def _typical(column: pd.Series) -> Any:
    numeric = pd.api.types.is_float_dtype(column)
    return column.median() if numeric else column.mode().iloc[0]


def _exceedance(part: MarkPart, eta: Floats, error: Floats, threshold: Any) -> Floats:
    with np.errstate(all="ignore"):
        limit = part.mark.distribution.link(float(threshold) / part.unit)
    if not np.isfinite(limit):
        raise InputError(f"A {part.mark.family} mean cannot pass threshold={threshold}.")
    return ndtr((eta - limit) / error)
