"""A fitted Cox process with several types of event."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.special import expit, logit, ndtr

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Covariates, Floats, Places, When
from spatiohawkes.background.cell_means import mean_rate_map
from spatiohawkes.background.surface import Surface, Total, scattered, warn_missing
from spatiohawkes.errors import InputError, first_few, unknown_name
from spatiohawkes.inference.averaging import gauss_hermite
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.inputs.checks import normal_quantile, positive_number, refuse_rows
from spatiohawkes.inputs.limits import MAX_CELLS
from spatiohawkes.messages import Option, naming
from spatiohawkes.observations.points import Types
from spatiohawkes.plots.labels import plain_text
from spatiohawkes.predictor import Predictor
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.results.query import Part, Query

_NODES, _WEIGHTS = gauss_hermite(15)


class MultitypeFit(CoxFit):
    """A fitted Cox process with a shared field and one for each type, from `fit_lgcp(types=)`."""

    @property
    def types(self) -> list[Any]:
        """The types' labels."""
        return list(self._types.labels)

    @suggests_options
    def predict(
        self,
        where: Places | None = None,
        *,
        type: Any = None,
        covariates: Covariates | None = None,
        time: Any = None,
        threshold: float | None = None,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """Predict one `type`'s intensity, or the total. The rest is as for `fit_lgcp`."""
        fit = self if type is None else self._seen_by(self._number(type))
        options = {"time": time, "threshold": threshold, "shape": shape, "level": level}
        return CoxFit.predict(fit, where, covariates=covariates, max_cells=max_cells, **options)

    @suggests_options
    def share(
        self,
        type: Any,
        where: Places | None = None,
        *,
        covariates: Covariates | None = None,
        time: Any = None,
        threshold: float | None = None,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """Predict this type's `share` of the events, with `std_error`, `lower` and `upper`.

        A `threshold` adds `exceedance`, the probability that the share is above it. The other
        options are as for `predict`.
        """
        number = self._number(type)
        half_width = normal_quantile(level)
        if threshold is not None and positive_number(threshold, "threshold") >= 1:
            raise InputError(
                naming(
                    "A share cannot pass {}.",
                    Option("threshold", threshold, written=f"threshold={threshold}"),
                )
            )

        def columns(fit: "MultitypeFit", when: When, logs: list[Linearised], local: bool) -> Any:
            peak = np.max([log.value for log in logs], axis=0)
            rest = [replace(log, value=log.value - peak).exp() for log in logs]
            odds = rest.pop(number).log() - reduce(add, rest).log()
            error = fit._surface(when).uncertainty.std_error(odds, local=local)
            return _summary("share", odds.value, error, half_width, threshold, expit, logit)

        return self._compared(Query(self, where, shape, covariates, max_cells), time, columns)

    @suggests_options
    def relative_risk(
        self,
        type: Any,
        control: Any,
        where: Places | None = None,
        *,
        covariates: Covariates | None = None,
        time: Any = None,
        threshold: float = 1.0,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """Predict the ratio of a type's intensity to a control's, over that of their totals.

        So 1 is the risk of the domain as a whole. `relative_risk` comes with `std_error`, `lower`,
        `upper`, and `exceedance`, the probability that it is above the `threshold`. The other
        options are as for `predict`. Under new `covariates` the totals stay those of the fit.
        """
        pair = (self._number(type), self._number(control))
        half_width = normal_quantile(level)
        if pair[0] == pair[1]:
            raise InputError(f"The control must be another type than {type!r}.")
        positive_number(threshold, "threshold")

        def columns(fit: "MultitypeFit", when: When, logs: list[Linearised], local: bool) -> Any:
            uncertainty = fit._surface(when).uncertainty
            risk = logs[pair[0]] - logs[pair[1]]
            a, b = (self._parts(when)[k].integrals([self._region.domain]).log() for k in pair)
            usual = _widened(a - b, uncertainty)
            error = uncertainty.error_beside(risk, usual, local=local)
            value = risk.value - usual.value
            return _summary("relative_risk", value, error, half_width, threshold, np.exp, np.log)

        return self._compared(Query(self, where, shape, covariates, max_cells), time, columns)

    def plot(self, *, type: Any = None, **options: Any) -> Any:
        """Map each type's intensity with its own events, or one `type`'s.

        The options are as for `fit_lgcp`. A fit in time slices needs a `type`, or one `time`.
        """
        if type is not None:
            options = {"title": f"Fitted intensity of {plain_text(type)}"} | options
            return CoxFit.plot(self._seen_by(self._number(type)), **options)
        when, panels = self._type_panels(options.pop("time", None), options.pop("events", True))
        style = {"label": f"Intensity ({self._intensity_unit})", "title": "Fitted intensity"}
        return self._draw_cells(
            panels,
            lambda k, grid: mean_rate_map(self._parts(when)[k], grid),
            scale="intensity",
            **style | options,
        )

    @property
    def _types(self) -> Types:
        assert self._model.pattern.types is not None
        return self._model.pattern.types

    def _number(self, label: Any) -> int:
        names = [survey.name for survey, _ in self._model.surveys]
        if str(label) not in names:
            raise unknown_name("type", label, self.types)
        return names.index(str(label))

    def _seen_by(self, number: int) -> "MultitypeFit":
        """Return a copy of the fit that has only one type's intensity and events."""
        fit = self._changed(lambda predictor: predictor)
        part = self._model.surveys[number]
        pattern = self._model.pattern.take(self._types.codes == number)
        fit._model = replace(fit._model, surveys=[part], pattern=pattern)
        return fit

    def _events_shown(self, time: Any, type: Any) -> list[tuple[str, Floats]]:
        fit = self if type is None else self._seen_by(self._number(type))
        return CoxFit._events_shown(fit, time, None)

    def _type_panels(self, time: Any, events: bool) -> tuple[int, list[tuple[Any, str, Floats]]]:
        """Return the slice to show, by default the last, and a panel for each type."""
        when, *others = self._indices(time)[::-1]
        if others and time is not None:
            raise InputError(
                naming("Maps of all the types are of one time. Choose a {type=}, or one {time=}.")
            )
        heading = self._field_panels(time)[-1][1]
        return when, [
            (
                k,
                f"{survey.name}, {heading}" if heading else survey.name,
                survey.xy[(survey.slice == when) & events],
            )
            for k, (survey, _) in enumerate(self._model.maps)
        ]

    def _parts(self, when: When) -> list[Surface]:
        """Return each type's surface. They share one posterior."""
        each = [self._surface_of(predictor, when or 0) for _, predictor in self._model.surveys]
        return [replace(surface, uncertainty=each[0].uncertainty) for surface in each]

    def _surface(self, when: When) -> Surface:
        parts = self._parts(when)
        return Total(parts[0].background, parts[0].uncertainty, tuple(parts))

    def _compared(self, query: Query, time: Any, columns: Callable[..., Any]) -> Any:
        """Answer a query with columns that compare the types.

        `columns` takes each type's log intensity, or the log of its count in polygons.
        """

        def answer(part: Part, when: When) -> dict[str, Floats]:
            surfaces = part.fit._parts(when)
            if query.areal:
                warn_missing(
                    known := shapely.area(part.places) > 0, "polygon", "outside the domain"
                )
                logs = [surface.integrals(list(part.places[known])).log() for surface in surfaces]
            else:
                sites, known = surfaces[0].sites_at(part.places)
                logs = [surface.predictor(sites) for surface in surfaces]
            return scattered(columns(part.fit, when, logs, not query.areal), known)

        return self._over_times(time, lambda k: query.answer(k, lambda part: answer(part, k)))

    @property
    def _predictors(self) -> list[Predictor]:
        return self._model.predictors

    def _types_of(self, locs: Any) -> Types:
        types = self._types
        if not isinstance(locs, pd.DataFrame) or types.column not in locs:
            raise InputError(f"These events need their types too, in a column {types.column!r}.")
        codes = pd.Index(types.labels).get_indexer(np.asarray(locs[types.column]))
        refuse_rows(codes < 0, "Types that the fit did not see", locs)
        return replace(types, codes=codes)

    def _field_owner(self, mark: Any, type: Any, survey: Any) -> str:
        super()._field_owner(mark, None, survey)
        return "" if type is None else self._model.surveys[self._number(type)].survey.name

    def _busiest_predictor(self) -> Predictor:
        survey, predictor = max(self._model.maps, key=lambda pair: len(pair[0].xy))
        return self._model.at(predictor, int(np.bincount(survey.slice).argmax()))

    @property
    def _title(self) -> str:
        return f"Multitype {super()._title.replace('Log', 'log')}"

    def _facts(self) -> dict[str, str]:
        surveys = [survey for survey, _ in self._model.surveys]
        facts = {
            "Types": first_few((f"{survey.name} ({len(survey.xy):,})" for survey in surveys), 8)
        }
        formulas = {survey.name: survey.formula or "~ 1" for survey in surveys}
        if len(distinct := set(formulas.values())) > 1:
            facts["Formula"] = "; ".join(f"{name} {formula}" for name, formula in formulas.items())
        elif distinct != {"~ 1"}:
            facts["Formula"] = f"{distinct.pop()}, for each type"
        return facts | super()._facts()

    def _scored_data(self) -> dict[str, Any]:
        return super()._scored_data() | {"types": sorted(np.bincount(self._types.codes))}


def _widened(quantity: Linearised, uncertainty: Uncertainty) -> Linearised:
    """Pad the quantity's gradient in place, for unknowns added to the latent vector."""
    if quantity.by_latent is not None and uncertainty.posterior is not None:
        quantity.by_latent.resize((len(quantity.value), uncertainty.posterior.pattern.size))
    return quantity


def _summary(
    name: str,
    value: Floats,
    error: Floats,
    half_width: float,
    threshold: float | None,
    inverse: np.ufunc,
    link: np.ufunc,
) -> dict[str, Floats]:
    """Summarise a quantity that is Gaussian on its link's scale. The estimate is its median."""
    with np.errstate(all="ignore"):
        values = inverse(value + np.outer(_NODES, error))
        columns = {
            name: inverse(value),
            "std_error": np.sqrt(_WEIGHTS @ (values - _WEIGHTS @ values) ** 2),
            "lower": inverse(value - half_width * error),
            "upper": inverse(value + half_width * error),
        }
    if threshold is not None:
        columns["exceedance"] = ndtr((value - link(threshold)) / np.maximum(error, 1e-6))
    return columns
