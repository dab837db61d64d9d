"""A Cox fit's surfaces, slice by slice. A fit without time has the one slice 0."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Floats, Seed
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import random_generator
from spatiohawkes.inputs.slices import Slices
from spatiohawkes.models.background import Background
from spatiohawkes.models.lgcp.ahead import later_slice
from spatiohawkes.models.lgcp.likelihood import CoxModel
from spatiohawkes.models.search import Solution
from spatiohawkes.models.spatial_fit import SpatialFit
from spatiohawkes.models.surface import Surface, scattered, warn_missing
from spatiohawkes.results.grid import Grid
from spatiohawkes.results.intensity import Uncertainty
from spatiohawkes.results.where import Where


class SlicedFit(SpatialFit):
    def __init__(self, model: CoxModel, solution: Solution, notes: Sequence[str]) -> None:
        self._model = model
        super().__init__(
            model.background, solution, model.pattern.xy, notes, model.covariate_sample
        )

    def _slices(self, wanted_by: str) -> Slices:
        if self._model.choices.slices is None:
            raise InputError(f"{wanted_by} needs a fit in time. Pass times= when you fit.")
        return self._model.choices.slices

    def _surface(self, when: Any) -> Surface:
        return self._surface_of(self._background, when or 0)

    def _surface_of(self, predictor: Background, index: int) -> Surface:
        if index < self._model.choices.n_slices or self._posterior is None:
            return Surface(self._model.at(predictor, index), self._uncertainty)
        theta = self._estimate.theta
        later, posterior = later_slice(self._model, predictor, theta, self._posterior, index)
        return Surface(later, Uncertainty(self._estimate, posterior))

    def _exposure(self, when: Any) -> float:
        return self._model.choices.exposure(when or 0)

    def _indices(self, time: Any) -> list[int]:
        if time is None:
            return list(range(self._model.choices.n_slices))
        slices = self._slices("time=")
        numbers = slices.clock.to_numbers(time, "time")
        start = slices.knots[0] - slices.spacing / 2
        start = start if slices.window is None else min(start, slices.window[0, 0])
        if not len(numbers) or numbers.min() < start:
            raise InputError(
                f"time must not be before the first slice, {slices.clock.format(start)}."
            )
        return slices.index_of(numbers).tolist()

    def _over_times(self, time: Any, result: Callable[[Any], Any]) -> Any:
        indices, slices = self._indices(time), self._model.choices.slices
        parts = [result(index) for index in indices]
        if slices is None:
            return parts[0]
        knots = slices.clock.to_times(np.array([slices.moment(k).number for k in indices]))
        if isinstance(parts[0], pd.DataFrame):
            for part, knot in zip(parts, knots, strict=True):
                part.insert(0, "time", knot)
            return pd.concat(parts)
        import xarray

        # xarray holds no time zones.
        labels = knots if getattr(knots, "tz", None) is None else knots.tz_convert(None)
        joined = xarray.concat(parts, pd.Index(labels, name="time"))
        return joined.isel(time=0) if time is not None and np.ndim(time) == 0 else joined

    def _field_panels(self, time: Any) -> list[tuple[Any, str, Floats]]:
        pattern, slices = self._model.pattern, self._model.choices.slices
        return [
            (k, "" if slices is None else _heading(slices, k), pattern.xy[pattern.slice == k])
            for k in self._indices(time)
        ]

    def _expected_density(self, xy: Floats) -> Floats:
        surfaces = ((self._surface(k), self._exposure(k)) for k in self._indices(None))
        return sum(
            (t * s.rate_at(xy) * np.exp(s.background.survey.log_effort(xy)) for s, t in surfaces),
            np.zeros(len(xy)),
        )

    def _intensity_draws(self, where: Any, count: int, time: Any, shape: Any, seed: Seed) -> Any:
        import xarray

        rng = random_generator(seed)
        shared = self._uncertainty.deviations(count, rng)
        target = (
            Grid.over(self._region, shape) if where is None else Where.read(where, self._region)
        )

        def at(index: int) -> Any:
            surface = self._surface(index)
            fitted = surface.uncertainty is self._uncertainty
            draws = _draws(
                surface, target, shared if fitted else surface.uncertainty.deviations(count, rng)
            )
            if isinstance(target, Where):
                return xarray.DataArray(
                    draws.T, {"place": target.frame({}).index.to_numpy()}, ("draw", "place")
                )
            like = target.dataset({"intensity": draws[:, 0]})["intensity"]
            images = np.array([target.fill(own) for own in draws.T])
            return xarray.DataArray(images, like.coords, ("draw", "y", "x"), attrs=like.attrs)

        return self._over_times(time, at).rename("intensity").transpose("draw", ...)

    @property
    def _intensity_unit(self) -> str:
        slices = self._model.choices.slices
        if slices is None:
            return self._per_area
        unit = "survey" if slices.window is None else slices.clock.unit or "unit time"
        return f"{self._per_area} per {unit}"

    def _facts(self) -> dict[str, str]:
        slices = self._model.choices.slices
        return ({} if slices is None else {"Window": slices.describe()}) | super()._facts()


def _heading(slices: Slices, index: int) -> str:
    number = slices.moment(index).number
    text = slices.clock.format(number) if slices.clock.origin else f"t = {number:.6g}"
    daily = slices.clock.origin and slices.spacing >= slices.clock.duration("2D", "")
    return (text[:10] if daily else text) + (" (forecast)" if index >= len(slices) else "")


def _draws(
    surface: Surface, target: Grid | Where, deviations: tuple[Floats, Floats | None]
) -> Floats:
    if isinstance(target, Grid) or target.polygons is None:
        xy: Any = target.places if isinstance(target, Grid) else target.xy
        sites, known = surface.sites_at(xy)
        return scattered({"": surface.draws(sites, deviations)}, known)[""]
    inside = shapely.area(target.polygons) > 0
    warn_missing(inside, "polygon", "outside the domain")
    means = np.full((len(inside), deviations[0].shape[1]), np.nan)
    for row in np.flatnonzero(inside):
        sites = surface.quadrature(target.polygons[row])
        means[row] = sites.areas @ surface.draws(sites, deviations) / sites.areas.sum()
    return means
