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
from spatiohawkes._types import Floats
from spatiohawkes.background.cell_means import mean_rate_map
from spatiohawkes.background.predictor import Predictor
from spatiohawkes.background.surface import Surface, Total, scattered, warn_missing
from spatiohawkes.data.checks import normal_quantile, positive_number, refuse_rows
from spatiohawkes.data.limits import MAX_CELLS
from spatiohawkes.errors import InputError, first_few, unknown_name
from spatiohawkes.inference.averaging import gauss_hermite
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.messages import Option, naming
from spatiohawkes.observations.points import Types
from spatiohawkes.plots.labels import plain_text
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
        where: Any = None,
        *,
        type: Any = None,
        covariates: Any = None,
        time: Any = None,
        threshold: float | None = None,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """The intensity of one `type`, or of all together. The rest is as for `fit_lgcp`."""
        fit = self if type is None else self._seen_by(self._number(type))
        options = {"time": time, "threshold": threshold, "shape": shape, "level": level}
        return CoxFit.predict(fit, where, covariates=covariates, max_cells=max_cells, **options)

    @suggests_options
    def share(
        self,
        type: Any,
        where: Any = None,
        *,
        covariates: Any = None,
        time: Any = None,
        threshold: float | None = None,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """The `share` of the events that have this type, with `std_error`, `lower` and `upper`.

        A `threshold` adds `exceedance`, the probability that the share is above it. The other
        options are as for `predict`.
        """
        number, half_width = self._number(type), normal_quantile(level)
        if threshold is not None and positive_number(threshold, "threshold") >= 1:
            raise InputError(
                naming(
                    "A share cannot pass {}.",
                    Option("threshold", threshold, written=f"threshold={threshold}"),
                )
            )

        def columns(fit: "MultitypeFit", when: Any, logs: list[Linearised], local: bool) -> Any:
            peak = np.max([own.value for own in logs], axis=0)
            rest = [replace(own, value=own.value - peak).exp() for own in logs]
            odds = rest.pop(number).log() - reduce(add, rest).log()
            error = fit._surface(when).uncertainty.std_error(odds, local=local)
            return _summary("share", odds.value, error, half_width, threshold, expit, logit)

        return self._compared(Query(self, where, shape, covariates, max_cells), time, columns)

    @suggests_options
    def relative_risk(
        self,
        type: Any,
        control: Any,
        where: Any = None,
        *,
        covariates: Any = None,
        time: Any = None,
        threshold: float = 1.0,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
        max_cells: int = MAX_CELLS,
    ) -> Any:
        """The ratio of one type's intensity to a control type's, over that of their totals.

        So 1 is the risk of the domain as a whole. `relative_risk` comes with `std_error`, `lower`,
        `upper`, and `exceedance`, the probability that it is above the `threshold`. The other
        options are as for `predict`. Under new `covariates` the totals stay those of the fit.
        """
        pair, half_width = (self._number(type), self._number(control)), normal_quantile(level)
        if pair[0] == pair[1]:
            raise InputError(f"The control must be another type than {type!r}.")
        positive_number(threshold, "threshold")

        def columns(fit: "MultitypeFit", when: Any, logs: list[Linearised], local: bool) -> Any:
            uncertainty, risk = fit._surface(when).uncertainty, logs[pair[0]] - logs[pair[1]]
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
        """With one type's intensity and events in place of those of all."""
        fit, part = self._changed(lambda predictor: predictor), self._model.surveys[number]
        pattern = self._model.pattern.take(self._types.codes == number)
        fit._model = replace(fit._model, surveys=[part], pattern=pattern)
        return fit

    def _events_shown(self, time: Any, type: Any) -> list[tuple[str, Floats]]:
        fit = self if type is None else self._seen_by(self._number(type))
        return CoxFit._events_shown(fit, time, None)

    def _type_panels(self, time: Any, events: bool) -> tuple[int, list[tuple[Any, str, Floats]]]:
        """The slice, and a panel for each type. Of many slices, the last."""
        when, *others = self._indices(time)[::-1]
        if others and time is not None:
            raise InputError(
                naming("Maps of all the types are of one time. Choose a {type=}, or one {time=}.")
            )
        heading = self._field_panels(time)[-1][1]
        return when, [
            (
                k,
                f"{own.name}, {heading}" if heading else own.name,
                own.xy[(own.slice == when) & events],
            )
            for k, (own, _) in enumerate(self._model.maps)
        ]

    def _parts(self, when: Any) -> list[Surface]:
        """Each type's surface. They share one posterior."""
        each = [self._surface_of(predictor, when or 0) for _, predictor in self._model.surveys]
        return [replace(own, uncertainty=each[0].uncertainty) for own in each]

    def _surface(self, when: Any) -> Surface:
        parts = self._parts(when)
        return Total(parts[0].background, parts[0].uncertainty, tuple(parts))

    def _compared(self, query: Query, time: Any, columns: Callable[..., Any]) -> Any:
        """`columns` takes each type's log intensity, or the log of its count in polygons."""

        def answer(part: Part, when: Any) -> dict[str, Floats]:
            surfaces = part.fit._parts(when)
            if query.areal:
                warn_missing(
                    known := shapely.area(part.places) > 0, "polygon", "outside the domain"
                )
                logs = [own.integrals(list(part.places[known])).log() for own in surfaces]
            else:
                sites, known = surfaces[0].sites_at(part.places)
                logs = [own.predictor(sites) for own in surfaces]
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

    def _snapshots(self) -> list[tuple[Predictor, Floats]]:
        return [
            (self._model.at(predictor, k), survey.xy[survey.slice == k])
            for survey, predictor in self._model.maps
            for k in np.unique(survey.slice)
        ]

    @property
    def _title(self) -> str:
        return f"Multitype {super()._title.replace('Log', 'log')}"

    def _facts(self) -> dict[str, str]:
        surveys = [survey for survey, _ in self._model.surveys]
        facts = {"Types": first_few((f"{own.name} ({len(own.xy):,})" for own in surveys), 8)}
        formulas = {own.name: own.formula or "~ 1" for own in surveys}
        if len(distinct := set(formulas.values())) > 1:
            facts["Formula"] = "; ".join(f"{name} {own}" for name, own in formulas.items())
        elif distinct != {"~ 1"}:
            facts["Formula"] = f"{distinct.pop()}, for each type"
        return facts | super()._facts()

    def _scored_data(self) -> dict[str, Any]:
        return super()._scored_data() | {"types": sorted(np.bincount(self._types.codes))}


def _widened(quantity: Linearised, uncertainty: Uncertainty) -> Linearised:
    """On a latent vector that may have gained unknowns at its end."""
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
    """Of a quantity that is Gaussian on its link's scale. The estimate is its median."""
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
