"""Effort says where a survey looked, and how hard."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Floats
from spatiohawkes.covariates.covariates import Reader
from spatiohawkes.covariates.layers import Layer, layer_and_column, overlay
from spatiohawkes.covariates.sources import EFFORT, NodeCovariate, Source, source_at
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import finite_numbers, refuse_rows
from spatiohawkes.meshing import clean_domain
from spatiohawkes.meshing.domain import as_multipolygon
from spatiohawkes.spaces.plane.places import geometries_of
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.time.moments import Moment


@dataclass(frozen=True)
class Effort:
    surveyed: shapely.MultiPolygon | None = None  # In the plane. None for the whole domain.
    surface: Source | None = None  # None for an effort of one.

    @classmethod
    def read(cls, given: Any, reader: Reader) -> "Effort":
        if given is None:
            return cls()
        if isinstance(given, tuple | list) and (pair := layer_and_column(EFFORT, given)):
            return cls._of_polygons(*pair, reader.region)
        if geometries_of(given) is not None:
            named = [c for c in getattr(given, "columns", []) if str(c).lower() == "effort"]
            return cls._of_polygons(given, named[0] if named else None, reader.region)
        surface = reader.read(EFFORT, given)
        # Between the nodes, interpolation could hide a negative value.
        for part in getattr(surface, "slices", [surface]):
            if isinstance(part, NodeCovariate):
                refuse_rows(effort_values(part.values, check_sign=False) < 0, "Negative effort")
        return cls(None, surface)

    @classmethod
    def _of_polygons(cls, layer: Any, column: Any, region: Region) -> "Effort":
        faces, face, row = overlay(EFFORT, layer, region)
        amounts = np.ones(len(row))
        if column is not None:
            given = finite_numbers(layer[column], "values of effort")
            refuse_rows(given < 0, "Negative effort", layer)
            amounts = given[row]
        totals = np.bincount(face, amounts, len(faces))
        inside = region.contains(shapely.get_coordinates(shapely.point_on_surface(faces)))
        faces = faces[inside & (totals > 0)]
        totals = totals[inside & (totals > 0)]
        if not len(faces):
            raise InputError("The effort is zero over the whole domain.")
        surface = (
            None if (totals == 1).all() else Layer(faces, totals, None, 1e-6 * region.diameter)
        )
        return cls(clean_domain(shapely.union_all(faces)), surface)

    def at_time(self, moment: Moment) -> "Effort":
        return (
            self if self.surface is None else replace(self, surface=source_at(self.surface, moment))
        )

    def within(self, shape: shapely.Geometry, region: Region) -> "Effort":
        surveyed = region.domain if self.surveyed is None else self.surveyed
        shape = shapely.make_valid(shape, method="structure")
        part = as_multipolygon(shapely.intersection(surveyed, shape))
        return replace(self, surveyed=part if part.is_empty else clean_domain(part))


def effort_values(column: pd.Series, *, check_sign: bool = True) -> Floats:
    try:
        values = np.asarray(column, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The effort must be numbers, but has {column.iloc[0]!r}.") from None
    if check_sign and (values < 0).any():
        raise InputError(f"The effort must not be negative, but falls to {values.min():.7g}.")
    return values
