"""Where a prediction is wanted, and under which covariates."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Bools, Floats, When
from spatiohawkes.covariates.covariates import Reader, covariates_by_name
from spatiohawkes.covariates.measured import count_differences
from spatiohawkes.covariates.sources import ConstantCovariate, Source, called
from spatiohawkes.errors import InputError, counted, first_few, unknown_name, warn
from spatiohawkes.formulas.formula import Design, is_label, used_by
from spatiohawkes.inputs.checks import finite_numbers, geometry_errors, refuse_rows
from spatiohawkes.integration.scatter import Scatter
from spatiohawkes.meshing import clean_domain
from spatiohawkes.messages import naming
from spatiohawkes.predictor import Predictor
from spatiohawkes.spaces.plane.grid import Grid
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.plane.where import Where

_SLIVER = 0.01  # A polygon with less in the domain is a new region.
_SLACK = 0.01  # Of the span of the fitted values.
_PROBES = 5000


class Queried(Protocol):
    """What a query needs of a fit over space. `SpatialFit` describes each member."""

    _region: Region
    _background: Predictor

    @property
    def _predictors(self) -> list[Predictor]: ...

    @property
    def _n_slices(self) -> int | None: ...

    @property
    def _table_covariates(self) -> list[str] | None: ...

    def _changed(self, change: Callable[[Predictor], Predictor]) -> Self: ...

    def _off_the_mesh(self) -> Self: ...


class Part(NamedTuple):
    """Some of the points or polygons, and the fit as it stands there."""

    fit: Any
    places: Any
    rows: Bools


class Query:
    """The points, polygons or grid at which a fit is to predict.

    Under new `covariates`, points off the mesh and polygons outside the domain are a new region,
    where the fields are unknown. A covariate that came from the surveys' tables comes from the
    table of points or polygons, unless `covariates` has it.
    """

    def __init__(
        self, fit: Queried, where: Any, shape: Any, covariates: Any, max_cells: int
    ) -> None:
        region = fit._region
        if where is None:
            where = Grid.over(region, shape, max_cells, thin=True)
        self._target = where if isinstance(where, Grid | Where) else Where.read(where, region)
        polygons = getattr(self._target, "polygons", None)
        self.table = where if isinstance(where, pd.DataFrame) else None
        self.areal = polygons is not None
        self._unchecked = set[str]()
        places: Any = self._target.places if isinstance(self._target, Grid) else self._target.xy
        places = np.array(polygons, object) if self.areal else places
        self._parts = [Part(fit, places, np.ones(len(places), bool))]
        if covariates is not None and len(places):
            self._parts = self._under(fit, places, covariates)
        if isinstance(where, pd.DataFrame) and fit._table_covariates is not None:
            self._use_columns(fit, where.rename(columns=str), covariates_by_name(covariates))

    @property
    def grid(self) -> Grid | None:
        return self._target if isinstance(self._target, Grid) else None

    def answer(self, when: When, columns_of: Callable[[Part], dict[str, Floats]]) -> Any:
        """Join the columns that each part gives into a grid or a GeoDataFrame."""
        columns: dict[str, Floats] = {}
        for part in self._parts:
            self._check_ranges(part, when)
            for name, values in columns_of(part).items():
                columns.setdefault(name, np.full(len(part.rows), np.nan))[part.rows] = values
        target = self._target
        return target.dataset(columns) if isinstance(target, Grid) else target.frame(columns)

    def _use_columns(self, fit: Queried, table: pd.DataFrame, replaced: Collection[str]) -> None:
        """Give each part its rows of the table's covariates. Warn of columns that go unused."""
        sources = fit._background.covariates.sources
        names = [name for name in table if name not in replaced]
        used = [name for name in names if name in (fit._table_covariates or ())]
        for name in names:
            if name in used:
                self._check_column(fit._background.designs, table[name])
            elif name in sources and not self.areal:
                _warn_if_unused(table[name], sources[name], self._target)
        if used:
            self._parts = [self._with_rows(part, table[used]) for part in self._parts]

    def _check_column(self, designs: list[Design], column: pd.Series) -> None:
        name = str(column.name)
        if self.areal:  # A point with a missing value gets a missing prediction, with a warning.
            refuse_rows(column.isna().to_numpy(), f"Missing values of {name}", column)
        for design in designs:
            formula = design.formula
            if formula and used_by(formula, [name], offsets=False) and not is_label(name, formula):
                assert design.sample is not None
                limits = design.limits.get(name)
                _warn_if_extrapolated(name, column.dropna(), design.sample[name], limits)

    def _with_rows(self, part: Part, table: pd.DataFrame) -> Part:
        rows = table[part.rows]
        if self.areal:
            rows = rows[~shapely.is_empty(part.places)]

        def change(predictor: Predictor) -> Predictor:
            return replace(predictor, study=predictor.study.without(rows.columns), asked=rows)

        return part._replace(fit=part.fit._changed(change))

    def _under(self, fit: Queried, places: Any, covariates: Any) -> list[Part]:
        """Split the places into the fitted region and a new one, each under the new covariates."""
        region = fit._region
        mesh = fit._background.mesh
        if self.areal:
            places, outside = self._with_new_regions(places, region)
            away = outside
        else:
            finite = np.isfinite(places).all(axis=1)
            outside = away = finite & ~region.contains(places)
            if mesh is not None:
                away = outside.copy()
                away[outside] = mesh.locate(places[outside])[0] < 0
        if outside.any():
            shapes = places[outside] if self.areal else shapely.points(places[outside])
            box = shapely.box(*shapely.total_bounds(shapes)).envelope.buffer(region.diameter / 100)
            region = replace(
                region, domain=clean_domain(box if outside.all() else box | region.domain)
            )
        home, replaced = under_covariates(fit, covariates, region)
        self._unchecked = {
            name for predictor in fit._predictors for name in predictor.covariates.sources
        }
        if not outside.any():
            self._unchecked &= replaced
        parts = [Part(home, places[~away], ~away)] if not away.all() else []
        return parts + ([Part(home._off_the_mesh(), places[away], away)] if away.any() else [])

    def _with_new_regions(self, clipped: Any, region: Region) -> tuple[Any, Bools]:
        """Restore whole the polygons that barely touch the domain, and flag them as new."""
        target = self._target
        places = clipped.copy()
        new = np.zeros(len(clipped), bool)
        assert isinstance(target, Where)
        for k in np.flatnonzero(shapely.area(clipped) < _SLIVER * region.area):
            if shapely.make_valid(shape := target.geometry[k]).area > 0:
                with geometry_errors():
                    whole = clean_domain(region.plane.project_shape(shape, target.crs))
                if clipped[k].area < _SLIVER * whole.area:
                    places[k] = whole
                    new[k] = True
        return places, new

    def _check_ranges(self, part: Part, when: When) -> None:
        """Warn once of each covariate that leaves its fitted range. Refuse one with no values."""
        if not self._unchecked:
            return
        xy = part.places
        if self.areal:
            polygons = shapely.MultiPolygon(list(shapely.get_parts(xy)))
            xy = np.empty((0, 2)) if polygons.is_empty else Scatter.over(polygons, _PROBES).points
        xy = xy[np.isfinite(xy).all(axis=1)]
        for predictor in part.fit._predictors if len(xy) else []:
            table = part.fit._at(predictor, when).covariates.table(xy)
            for name in table.columns[table.isna().all()] if part.rows.all() else []:
                raise InputError(
                    naming(
                        "{} has no values at these places. Give it in {covariates=}.", called(name)
                    )
                )
            for design in predictor.designs:
                for name in used_by(design.formula, self._unchecked & set(table), offsets=False):
                    assert design.sample is not None
                    if not is_label(name, design.formula or "") and _warn_if_extrapolated(
                        name, table[name].dropna(), design.sample[name], design.limits.get(name)
                    ):
                        self._unchecked.discard(name)


def under_covariates(fit: Queried, covariates: Any, region: Region) -> tuple[Any, set[str]]:
    """Return a copy of the fit with other covariates over `region`, and the names of those."""
    sources = _read_sources(fit, covariates, region)

    def change(predictor: Predictor) -> Predictor:
        fitted = predictor.covariates
        merged = {name: sources.get(name, old) for name, old in fitted.sources.items()}
        changed = replace(fitted, sources=merged)
        return replace(predictor, study=replace(predictor.study, covariates=changed, region=region))

    return fit._changed(change), set(sources)


def _warn_if_unused(column: pd.Series, source: Source, target: Grid | Where) -> None:
    assert isinstance(target, Where)
    assert target.xy is not None
    if count := count_differences(column, source, target.xy):
        warn(
            naming(
                "{} comes from the fit's layer, and the table's column, which differs in {}, is "
                "not used. Give other values in {covariates=}.",
                called(str(column.name)),
                counted(count, "row"),
            )
        )


def _warn_if_extrapolated(
    name: str, new: pd.Series, fitted: pd.Series, limits: tuple[float, float] | None
) -> bool:
    """Warn if the new values leave the fitted range, and return whether they do."""
    if not (new.dtype.kind in "iuf" and fitted.dtype.kind in "iuf"):
        return False
    low, high = fitted.min(), fitted.max()
    beyond = ~new.between(low - _SLACK * (high - low), high + _SLACK * (high - low))
    if beyond.any():
        warn(
            f"{called(name)} runs from {new.min():.4g} to {new.max():.4g}, and lies outside the "
            f"fitted range, {low:.4g} to {high:.4g}, at {100 * beyond.mean():.2g} % of the places. "
            "The prediction there is an extrapolation."
            + (
                f" The effect is held level below {limits[0]:.4g} and above {limits[1]:.4g}."
                if limits
                else ""
            )
        )
    return bool(beyond.any())


def _read_sources(fit: Queried, covariates: Any, region: Region) -> dict[str, Source]:
    """Read the covariates that replace the fit's.

    A dict may name only what the fit uses. A file or a layer may hold more.
    """
    designs = [design for predictor in fit._predictors for design in predictor.designs]
    used = {name: None for predictor in fit._predictors for name in predictor.covariates.sources}
    given = covariates_by_name(covariates)
    for name in given.keys() - used.keys() if isinstance(covariates, dict) else ():
        raise unknown_name("covariate", name, used)
    if given.keys().isdisjoint(used) and (given or not isinstance(covariates, Mapping)):
        raise InputError(
            naming("{covariates=} has none of the fit's: {}.", first_few(used) or "it has none")
        )
    reader = Reader(region, fit._background.study.mesh, None, fit._n_slices, gaps=True)
    sources: dict[str, Source] = {}
    for name in given.keys() & used.keys():
        value = given[name]
        fitted = [design.sample.get(name, ()) for design in designs if design.sample is not None]
        labels = any(is_label(name, design.formula or "") for design in designs)
        if isinstance(value, str) and any(value in set(column) for column in fitted):
            sources[name] = ConstantCovariate(value)
        elif isinstance(value, int | float | np.number | np.bool_):
            finite_numbers([value], f"values of {name!r}")
            sources[name] = ConstantCovariate(np.asarray(value).item())
        else:
            sources[name] = reader.read(name, value, labels=labels)
    return sources
