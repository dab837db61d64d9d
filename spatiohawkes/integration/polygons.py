"""Many polygons that may overlap, and one quadrature for them all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.covariates.effort import Effort
from spatiohawkes.covariates.layers import Layer, faces_under
from spatiohawkes.covariates.sources import coded
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.meshing import clean_domain
from spatiohawkes.meshing.domain import Shapes
from spatiohawkes.spaces.plane.region import Region

_FACE = "face="
_SLIVERS = (
    0.01  # Polygons that leave less than this share of the domain bare are taken to cover it.
)


@dataclass(frozen=True, eq=False)
class Polygons:
    """Polygon row[k] holds faces[face[k]]. Faces lie in the domain, and do not overlap."""

    faces: Shapes
    face: Ints
    row: Ints

    @classmethod
    def of(cls, parts: Shapes, rows: Ints, region: Region) -> "Polygons":
        """Cut valid polygons in the plane into faces. `rows` says which row each is a part of."""
        faces, face, row = faces_under(parts, rows, region)
        inside = region.contains(shapely.get_coordinates(shapely.point_on_surface(faces)))[face]
        used, face = np.unique(face[inside], return_inverse=True)
        return cls(faces[used], face, row[inside])

    @cached_property
    def areas(self) -> Floats:
        return np.bincount(self.row, shapely.area(self.faces)[self.face])

    @property
    def centres(self) -> Floats:
        """A point in each polygon's largest face."""
        order = np.lexsort([-shapely.area(self.faces)[self.face], self.row])
        largest = self.face[order][np.unique(self.row[order], return_index=True)[1]]
        return shapely.get_coordinates(shapely.point_on_surface(self.faces))[largest]

    @property
    def shapes(self) -> Shapes:
        held = self._held
        groups = np.split(self.faces[held.indices], held.indptr[1:-1])
        return np.array(
            [group[0] if len(group) == 1 else shapely.union_all(group) for group in groups], object
        )

    def take(self, kept: Bools) -> "Polygons":
        pairs = kept[self.row]
        used, face = np.unique(self.face[pairs], return_inverse=True)
        return Polygons(self.faces[used], face, (np.cumsum(kept) - 1)[self.row[pairs]])

    def repeated(self, positions: Ints) -> "Polygons":
        """Return the polygons at these positions, each as often as it is named."""
        row, face = self._held[positions].nonzero()
        return Polygons(self.faces, face.astype(int), row.astype(int))

    def layer_of(self, column: pd.Series, region: Region, *, labels: bool) -> Layer | None:
        """Return a column as a layer, or None if it leaves gaps or has two values at one place."""
        values, levels = coded(column.array, labels=labels)
        by_face = np.zeros(len(self.faces))
        by_face[self.face] = values[self.row]
        covers = shapely.area(self.faces).sum() > (1 - _SLIVERS) * region.area
        if not covers or (by_face[self.face] != values[self.row]).any():
            return None
        return Layer(self.faces, by_face, levels, _SLIVERS * region.diameter)

    def sites(self, study: StudyArea) -> tuple[Sites, Ints]:
        """Return sites in order of their polygon, and its number. In an overlap, sites repeat."""
        count = len(self.faces)
        numbers = Layer(
            self.faces, np.arange(float(count)), (*range(count),), 1e-6 * study.region.diameter
        )
        covariates = replace(study.covariates, sources={**study.covariates.sources, _FACE: numbers})
        sites = replace(study, covariates=covariates, effort=Effort(self._union)).integral_sites()
        face = sites.table.pop(_FACE).cat.codes.to_numpy()
        # Sampling, which takes over from a quadrature that is too costly, can miss a tiny face.
        if len(missed := np.flatnonzero(np.bincount(face, minlength=count) == 0)):
            xy = shapely.get_coordinates(shapely.point_on_surface(self.faces[missed]))
            added = Sites.of_events(xy, study.covariates, study.mesh)
            sites += replace(added, areas=np.ones(len(xy)))
            face = np.append(face, missed)
        exact = shapely.area(self.faces) / np.bincount(face, sites.areas)
        sites = replace(sites, areas=sites.areas * exact[face])
        pairs = self._held @ sp.csr_array((np.ones(len(face)), (face, np.arange(len(face)))))
        row = np.repeat(np.arange(pairs.shape[0]), np.diff(pairs.indptr))
        return sites.take(pairs.indices), row

    @property
    def _held(self) -> sp.csr_array:
        return sp.csr_array((np.ones(len(self.row)), (self.row, self.face)))

    @cached_property
    def _union(self) -> shapely.MultiPolygon:
        try:
            return clean_domain(shapely.coverage_union_all(self.faces))
        except shapely.errors.GEOSException:
            return clean_domain(shapely.union_all(self.faces))
