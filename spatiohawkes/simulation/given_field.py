"""This module builds the field and the mesh that a simulation's parameters call for."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from spatiohawkes.components.base import tag_of
from spatiohawkes.errors import Finding, InputError, unknown_name, warn
from spatiohawkes.fields.anisotropy import COMPONENTS
from spatiohawkes.fields.barrier import NOTABLE_SHARE, Barrier
from spatiohawkes.fields.options import (
    FieldOptions,
    read_field_options,
    require_field_for,
)
from spatiohawkes.formulas.formula import special_terms
from spatiohawkes.inputs.checks import finite_numbers, positive_number
from spatiohawkes.integration.mesh import edges_for
from spatiohawkes.integration.resolution import (
    EDGES_PER_RANGE,
    EXTENSION_PER_RANGE,
    edge_near,
    extension_of,
)
from spatiohawkes.integration.scatter import Scatter
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.meshing import Triangulation
from spatiohawkes.messages import naming
from spatiohawkes.spaces.plane.region import Region

_FIELD_NAMES = {"range", "stdev", "log_tau", "log_kappa"}
_EDGES_PER_RANGE = 8
_MAX_NODES, _MAX_NODES_FOR_INLETS = 200_000, 20_000


def field_for(
    values: Mapping[str, float], study: StudyArea, barrier: Any
) -> tuple[StudyArea, bool, FieldOptions]:
    """Return the study with a mesh to suit any field, whether there is one, and its options."""
    listed = special_terms(study.covariates.formula, "field")
    gmrf = bool(listed) or not _FIELD_NAMES.isdisjoint(values)
    anisotropic = any(str(name).startswith("anisotropy") for name in values)
    require_field_for(gmrf, anisotropic, barrier)
    options = read_field_options(study.region, anisotropic, barrier, None, None)
    if gmrf:
        tags = [tag_of(term.name, "") for term in listed] or [""]
        reach = max(_range_in(values, tag) for tag in tags)
        shortest = min(_minor_ranges(values))
        if study.mesh is None:
            edge = _edge_for(reach, shortest, study.region, options.barrier)
            study = study.remeshed((edge, max(2 * edge, reach / 4)), extension=reach)
        assert study.mesh is not None
        for problem in _mesh_problems(study.mesh, study.region, options, reach, shortest):
            warn(problem)
    return study, gmrf, options


def _edge_for(reach: float, shortest: float, region: Region, barrier: Barrier | None) -> float:
    wanted = min(reach / _EDGES_PER_RANGE, 2 * shortest / _EDGES_PER_RANGE)
    edge = float(np.clip(wanted, edges_for(region, _MAX_NODES)[0], edges_for(region, 500)[0]))
    if barrier is not None:
        finest = edges_for(region, _MAX_NODES_FOR_INLETS)[0]
        while 0.8 * edge > finest and barrier.inlets(edge).area > NOTABLE_SHARE * region.area:
            edge *= 0.8
    return edge


def _mesh_problems(
    mesh: Triangulation, region: Region, options: FieldOptions, reach: float, shortest: float
) -> Iterator[Finding]:
    edge = edge_near(mesh, Scatter.over(region.domain, 200).points)
    if shortest < EDGES_PER_RANGE * edge:
        yield Finding(
            f"The mesh is too coarse for this field: its shortest range ({shortest:.3g}) spans "
            f"only {shortest / edge:.2g} mesh edges ({edge:.3g}).",
            "The simulated field then has the wrong stdev and range, and the count is off too.",
            naming("Pass a mesh with an inner {max_edge} of {:.2g} or less.", shortest / 5),
        )
    extension = extension_of(mesh, region)
    if options.uses_extension and extension < EXTENSION_PER_RANGE * reach:
        yield Finding(
            f"The mesh's extension ({extension:.3g}) is short for the range ({reach:.3g}).",
            "The simulated field varies too much near the domain's edge, which raises the count.",
            naming("Leave {mesh=} out, or pass one with an extension of {:.2g} or more.", reach),
        )
    if options.barrier is not None:
        yield from options.barrier.resolution_findings(mesh)


def _minor_ranges(values: Mapping[str, float]) -> Iterator[float]:
    """Yield each field's range, in the direction in which it is shortest."""
    for name in map(str, values):
        stem, bracket, rest = name.partition("[")
        if stem in ("range", "log_kappa"):
            tag = bracket + rest
            parts = finite_numbers([values.get(part + tag, 0) for part in COMPONENTS], "anisotropy")
            log_ratio = np.hypot(*parts)
            yield _range_in(values, tag) * float(np.exp(-log_ratio / 2))


def _range_in(values: Mapping[str, float], tag: str = "") -> float:
    if (name := f"range{tag}") in values:
        return positive_number(values[name], naming("{parameters}[{!r}]", name))
    if (name := f"log_kappa{tag}") in values:
        return float(np.sqrt(8) * np.exp(-finite_numbers(values[name], name)))
    plain = [name for name in map(str, values) if "[" not in name and not tag]
    for name in difflib.get_close_matches("range", plain, n=1):
        raise unknown_name(naming("name in {parameters=}"), name, sorted(_FIELD_NAMES))
    raise InputError(naming("{parameters=} lacks a value for range{}.", tag))
