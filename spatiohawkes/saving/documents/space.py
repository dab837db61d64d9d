"""Saving and loading the region, the mesh, covariates over space and the field's options."""

import shapely

from spatiohawkes.covariates import sources
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.covariates.effort import Effort
from spatiohawkes.covariates.lattice import Lattice
from spatiohawkes.covariates.layer_times import LayerTimes
from spatiohawkes.covariates.layers import Layer
from spatiohawkes.covariates.measured import Unmapped
from spatiohawkes.covariates.periods import SurfacesByPeriod, ValuesByPeriod
from spatiohawkes.covariates.rasters import Raster, VaryingRaster
from spatiohawkes.covariates.scattered import Scattered
from spatiohawkes.covariates.sources import EFFORT, Source
from spatiohawkes.fields.barrier import Barrier
from spatiohawkes.fields.options import FieldOptions
from spatiohawkes.formulas.formula import Design
from spatiohawkes.integration.steep_fields import Subdivision
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.meshing import Triangulation
from spatiohawkes.predictor import Predictor
from spatiohawkes.saving import document as saved
from spatiohawkes.saving.documents.common import matching
from spatiohawkes.saving.functions import Supplied
from spatiohawkes.spaces.plane.projection import Plane
from spatiohawkes.spaces.plane.region import Region


def save_space(background: Predictor) -> saved.Space:
    study = background.study
    surface = study.effort.surface
    return matching(
        saved.Space,
        study.region.plane,
        study.region,
        study.effort,
        study,
        effort=None if surface is None else save_surface(surface, "effort", None),
        background=save_regression(background),
        quadrature_edge=study.subdivision.max_edge,
        mesh=None if study.mesh is None else matching(saved.Mesh, study.mesh),
    )


def load_study_area(space: saved.Space) -> StudyArea:
    plane = matching(Plane, space)
    effort = space.effort
    mesh = None if space.mesh is None else Triangulation(space.mesh.nodes, space.mesh.triangles)
    surface = None if effort is None else load_surface(effort, EFFORT, plane, mesh)
    return matching(
        StudyArea,
        space,
        region=matching(Region, space, plane=plane),
        mesh=mesh,
        covariates=load_covariates(space.background, plane, mesh),
        effort=matching(Effort, space, surface=surface),
        subdivision=Subdivision(max_edge=space.quadrature_edge),
        notes=[],
    )


def save_regression(predictor: Predictor) -> saved.Regression:
    return save_terms(predictor.covariates, predictor.design)


def save_terms(covariates: Covariates, design: Design) -> saved.Regression:
    surfaces = covariates.sources.items()
    return saved.Regression(
        formula=covariates.formula,
        covariates={name: save_surface(source, "covariates", name) for name, source in surfaces},
        terms=matching(saved.Terms, design),
    )


def load_covariates(
    regression: saved.Regression, plane: Plane, mesh: Triangulation | None
) -> Covariates:
    surfaces = regression.covariates.items()
    found = {name: load_surface(surface, name, plane, mesh) for name, surface in surfaces}
    return matching(Covariates, regression, sources=found, plane=plane, notes=())


def save_field(options: FieldOptions) -> saved.Field:
    barrier = options.barrier
    return matching(saved.Field, options, barrier=barrier is not None and (barrier.land or True))


def load_field(field: saved.Field, region: Region) -> FieldOptions:
    land = None if isinstance(field.barrier, bool) else field.barrier
    barrier = matching(Barrier, region, field, land=land) if field.barrier else None
    return matching(FieldOptions, field, barrier=barrier)


def save_surface(source: Source, option: str, key: str | None) -> saved.Surface:
    varies = isinstance(source, sources.Varying)
    match source:
        case sources.FunctionCovariate() | sources.VaryingFunction():
            return saved.Function(
                function=Supplied(option, key, source.function), takes_time=varies
            )
        case sources.CoordinateCovariate():
            return saved.Coordinate(axis="y" if source.axis else "x")
        case sources.TimeCovariate():
            return saved.Coordinate(axis="t", labels=source.labels)
        case sources.TypeCovariate():
            return matching(saved.Types, source)
        case ValuesByPeriod():
            return matching(saved.Periods, source, surfaces=None)
        case SurfacesByPeriod():
            surfaces = [save_surface(part, option, key) for part in source.surfaces]
            return matching(saved.Periods, source.periods, surfaces=surfaces)
        case Unmapped():
            return saved.Unmapped()
        case Scattered():
            return matching(saved.Scattered, source)
        case Layer():
            return matching(saved.Layer, source, faces=shapely.geometrycollections(source.faces))
        case sources.NodeCovariate() | sources.VaryingNodes():
            columns = source.slices if isinstance(source, sources.VaryingNodes) else [source]
            return saved.NodeValues(
                columns=[column.values for column in columns],
                labels=[column.labels for column in columns],
                by_slice=varies,
            )
        case Raster():
            timeless = {"times": None, "starts": None, "ends": None, "in_utc": False}
            return matching(
                saved.Raster, source.lattice, source, images=[source.values], **timeless
            )
        case VaryingRaster():
            first = source.slices[0]
            images = [raster.values for raster in source.slices]
            return matching(
                saved.Raster,
                first.lattice,
                first,
                source.when,
                images=images,
                times=source.when.stamps,
            )
    raise NotImplementedError(f"a {type(source).__name__} is not saved")


def load_surface(
    surface: saved.Surface, name: str, plane: Plane, mesh: Triangulation | None
) -> Source:
    match surface:
        case saved.Function():
            kind = sources.VaryingFunction if surface.takes_time else sources.FunctionCovariate
            return kind(surface.function.given, plane)
        case saved.Coordinate(axis="t"):
            return sources.TimeCovariate(surface.labels)
        case saved.Coordinate():
            return sources.CoordinateCovariate("xy".index(surface.axis), plane)
        case saved.Types():
            return matching(sources.TypeCovariate, surface)
        case saved.Periods():
            periods = matching(ValuesByPeriod, surface, name=name)
            parts = tuple(load_surface(part, name, plane, mesh) for part in surface.surfaces or ())
            return SurfacesByPeriod(periods, parts) if parts else periods
        case saved.Unmapped():
            return Unmapped(name)
        case saved.Scattered():
            return matching(Scattered, surface)
        case saved.Layer():
            return matching(Layer, surface, faces=shapely.get_parts(surface.faces))
        case saved.NodeValues():
            assert mesh is not None
            pairs = zip(surface.columns, surface.labels, strict=True)
            columns = tuple(sources.NodeCovariate(values, mesh, labels) for values, labels in pairs)
            return sources.VaryingNodes(name, columns) if surface.by_slice else columns[0]
        case saved.Raster():
            lattice = matching(Lattice, surface, plane=plane)
            images = tuple(Raster(image, surface.levels, lattice) for image in surface.images)
            if surface.times is None:
                return images[0]
            when = matching(LayerTimes, surface, name=name, stamps=surface.times)
            return VaryingRaster(when, images)
