"""This module turns covariates over space into functions of places in the plane."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Bools, Floats
from spatiohawkes.covariates.layers import is_layer, layer_and_column, read_layer, value_columns
from spatiohawkes.covariates.measured import Unmapped, count_differences
from spatiohawkes.covariates.periods import by_period, is_by_period
from spatiohawkes.covariates.raster_formats import bands_of, is_raster, is_xarray, variables_of
from spatiohawkes.covariates.rasters import read_raster
from spatiohawkes.covariates.scattered import read_scattered
from spatiohawkes.covariates.sources import (
    CoordinateCovariate,
    FunctionCovariate,
    NodeCovariate,
    Source,
    TimeCovariate,
    Varying,
    VaryingFunction,
    VaryingNodes,
    called,
    source_at,
    takes_time,
    values_at,
)
from spatiohawkes.errors import InputError, counted, warn
from spatiohawkes.formulas.formula import (
    NOTHING,
    formula_variables,
    is_label,
    offset_of,
    special_terms,
    sum_formula,
)
from spatiohawkes.inputs.checks import finite_numbers, refuse_rows
from spatiohawkes.meshing import Triangulation
from spatiohawkes.messages import naming
from spatiohawkes.spaces.plane.places import geometries_of, read_points
from spatiohawkes.spaces.plane.projection import Plane
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.time.moments import Moment, Moments

_ONLY_AT_EVENTS = (
    "is known only at the events, but the likelihood needs it over the whole domain. "
    "Give it as a raster, a polygon layer, a function of (x, y), or one value a mesh node."
)
_NO_SLICES = naming(
    "varies in time, but this model has no time slices. Give it at one time, or fit a Cox "
    "process with {times=} and {time_knots=}."
)


@dataclass(frozen=True)
class Covariates:
    """A formula, and the covariates that it uses."""

    formula: str | None
    sources: dict[str, Source]
    plane: Plane
    notes: tuple[str, ...] = ()

    @classmethod
    def read(
        cls,
        formula: str | None,
        given: Any,
        plane: Plane,
        mesh: Triangulation | None,
        events: Any = None,
        *,
        domain: shapely.MultiPolygon,
        n_slices: int | None = None,
        allow_event_columns: bool = False,
        known: Mapping[str, Source] | None = None,
    ) -> "Covariates":
        """Read the covariates that a formula uses.

        Without a formula, every covariate enters linearly. `x` and `y` are always there.
        Rasters and layers are read near `domain`, which is in the plane. With `n_slices` they may
        vary in time. With `allow_event_columns`, the formula may name columns of `events`, which
        get no source. The `known` ones were read before.
        """
        given = covariates_by_name(given)
        formula = sum_formula(given) if formula is None else formula
        columns = [str(column) for column in getattr(events, "columns", [])]
        reader = Reader(Region(plane, domain), mesh, events, n_slices)
        sources: dict[str, Source] = {}
        available = [*given, *(known or {}), "x", "y", "t", *columns]
        for name in formula_variables(formula, available, over_space=True):
            if known and name in known:
                sources[name] = known[name]
            elif name in given:
                sources[name] = reader.read(name, given[name], labels=is_label(name, formula or ""))
            elif name in ("x", "y"):
                sources[name] = CoordinateCovariate("xy".index(name), plane)
            elif name == "t" and n_slices is not None:
                sources[name] = TimeCovariate()
            elif name not in columns:
                raise InputError(naming("{} {}", called(name), _NO_SLICES))
            elif not allow_event_columns:
                raise InputError(f"{called(name)} {_ONLY_AT_EVENTS}")
        return cls(formula, sources, plane, tuple(reader.notes))

    @property
    def varies_in_time(self) -> bool:
        return any(isinstance(source, Varying) for source in self.sources.values())

    def at_time(self, moment: Moment) -> "Covariates":
        """Return the covariates at one time, which no longer vary."""
        if not self.varies_in_time:
            return self
        return replace(self, sources={n: source_at(s, moment) for n, s in self.sources.items()})

    def without(self, names: Collection[str]) -> "Covariates":
        """Return the covariates without those whose values come from a table."""
        kept = {name: source for name, source in self.sources.items() if name not in names}
        return replace(self, sources=kept)

    def table(self, xy: Floats, moments: Moments | None = None) -> pd.DataFrame:
        """Tabulate the covariates at each place and its moment, missing where they are unknown."""
        columns = {
            name: values_at(name, source, xy, moments) for name, source in self.sources.items()
        }
        return pd.DataFrame(columns, index=range(len(xy))).replace([np.inf, -np.inf], np.nan)

    def rules_out(self, xy: Floats, moments: Moments | None = None) -> Bools:
        """Say where the formula's offset is log(0), so that no event can happen."""
        if not special_terms(self.formula, "offset") or not len(xy):
            return np.zeros(len(xy), bool)
        return offset_of(self.formula, self.complete_table(xy, moments)) == NOTHING

    def complete_table(self, xy: Floats, moments: Moments | None = None) -> pd.DataFrame:
        """Tabulate the covariates as `table` does, and refuse any that is missing."""
        table = self.table(xy, moments)
        for name, column in table.items():
            if column.isna().any():
                x, y = self.plane.as_given(xy[column.isna().to_numpy()])[0]
                raise InputError(
                    f"{called(name)} is missing or infinite in part of the domain, for "
                    f"example at ({x:.7g}, {y:.7g}). Fill it there, or shrink the domain."
                )
        return table


@dataclass(frozen=True)
class Reader:
    """A reader that turns any kind of surface into a source, and notes what it mended."""

    region: Region
    mesh: Triangulation | None
    events: Any
    n_slices: int | None
    notes: list[str] = field(default_factory=list)
    gaps: bool = False  # Whether a surface may lack values in part of the region.

    def read(self, name: str, given: Any, *, labels: bool = False) -> Source:
        notes: list[str] = []
        source: Source
        tables = self.events, getattr(self.mesh, "nodes", None)
        lengths = [len(table) for table in tables if table is not None]
        if isinstance(given, Varying | Unmapped):
            source = given
        elif not is_raster(given) and is_by_period(given, lengths):
            source = by_period(name, given, lambda part: self.read(name, part, labels=labels))
        elif is_raster(given):
            source, notes = read_raster(name, given, self.region, labels=labels, gaps=self.gaps)
        elif (pair := layer_and_column(name, given)) is not None:
            source, notes = read_layer(name, *pair, self.region, labels=labels, gaps=self.gaps)
        elif (pair := layer_and_column(name, given, 0)) is not None:
            source, notes = self._at_points(name, *pair, labels)
        elif callable(given):
            varies = takes_time(given, timed=self.n_slices is not None)
            source = (VaryingFunction if varies else FunctionCovariate)(given, self.region.plane)
        else:
            source = self._at_nodes(name, given, labels)
        if isinstance(source, Varying) and self.n_slices is None:
            raise InputError(naming("{} {}", called(name), _NO_SLICES))
        for note in notes:
            warn(note)
        self.notes.extend(notes)
        return source

    def _at_points(
        self, name: str, layer: Any, column: Any, labels: bool
    ) -> tuple[Source, list[str]]:
        if self.mesh is not None and len(layer) == len(self.mesh.nodes):
            xy = self.region.plane.project(*read_points(layer, repr(name)))
            if np.abs(xy - self.mesh.nodes).max() < 1e-6 * self.region.diameter:
                return self._at_nodes(name, layer[column], labels), []
        events, _ = geometries_of(self.events) or ([], None)
        if len(events) == len(layer) and shapely.equals_exact(events, layer.geometry.array).all():
            raise InputError(f"{called(name)} {_ONLY_AT_EVENTS}")
        source, notes = read_scattered(name, layer, column, self.region, labels=labels)
        if len(events) and name in getattr(self.events, "columns", ()):
            xy = self.region.plane.project(*read_points(self.events))
            if count_differences(self.events[name], source, xy):
                notes.append(
                    f"{called(name)} is interpolated between points, and the events' own column, "
                    "which differs, is not used. If those points are a background sample, fit "
                    "the events as a survey of points with that background."
                )
        return source, notes

    def _at_nodes(self, name: str, given: Any, labels: bool) -> Source:
        mesh = self.mesh
        shape = np.shape(given)
        on_nodes = mesh is not None and shape[:1] == (len(mesh.nodes),)
        if len(shape) != 1 and not (len(shape) == 2 and on_nodes):
            raise InputError(
                f"{called(name)} must be a raster's path, a DataArray with x and y coordinates, a "
                "layer of polygons or points, a function of (x, y), or one row a node of the "
                f"given mesh, but is of type {type(given).__name__}, with shape {shape}."
            )
        if mesh is None or not on_nodes:
            if self.events is not None and shape[0] == len(self.events):
                raise InputError(f"{called(name)} {_ONLY_AT_EVENTS}")
            has = "no mesh was given" if mesh is None else f"the mesh has {len(mesh.nodes):,} nodes"
            raise InputError(f"{called(name)} has {counted(shape[0], 'value')}, but {has}.")
        if len(shape) == 1:
            return _node_values(name, given, mesh, labels)
        if self.n_slices not in (None, shape[1]):
            raise InputError(
                f"{called(name)} has {counted(shape[1], 'column')}, but needs one for each of "
                f"{counted(self.n_slices or 0, 'time slice')}."
            )
        columns = pd.DataFrame(given).items()
        return VaryingNodes(name, tuple(_node_values(name, c, mesh, labels) for _, c in columns))


def covariates_by_name(given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if is_xarray(given, "Dataset"):
        return variables_of(given)
    if is_raster(given) and not isinstance(given, tuple | list):
        return bands_of(given)
    if is_layer(given) or is_layer(given, 0):
        return {str(column): (given, column) for column in value_columns(given)}
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(
            naming(
                "{covariates} must map names to covariates, as {{'elev': raster}} does, or "
                "be a Dataset or a polygon layer, but is of type {}.",
                type(given).__name__,
            )
        )
    shapes = [name for name, value in given.items() if _is_only_shapes(value)]
    if isinstance(given, Mapping) and (bare := [name for name in shapes if name != "geometry"]):
        raise InputError(
            f"{called(bare[0])} has shapes but no values. Give a polygon layer with a column of "
            "values, or a function of (x, y), such as the distance to the shapes."
        )
    return {str(name): value for name, value in given.items() if name not in shapes}


def _is_only_shapes(value: object) -> bool:
    return isinstance(value, shapely.Geometry) or str(getattr(value, "dtype", "")) == "geometry"


def _node_values(name: str, given: Any, mesh: Triangulation, labels: bool) -> NodeCovariate:
    values = pd.Series(given, copy=True)
    if pd.api.types.is_numeric_dtype(values) and not (labels or pd.api.types.is_bool_dtype(values)):
        return NodeCovariate(pd.Series(finite_numbers(values, f"values of {name!r}")), mesh, False)
    refuse_rows(values.isna().to_numpy(), f"Missing values of {name!r}", values)
    return NodeCovariate(values, mesh, True)
