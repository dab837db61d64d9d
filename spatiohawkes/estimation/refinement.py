"""A Cox process's automatic mesh is fine enough for the range, and no finer than the events."""

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.components.field import Field
from spatiohawkes.integration.mesh import edges_for
from spatiohawkes.integration.resolution import edge_near, extension_of, finest_edge
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.models.cox import CoxModel, Pattern
from spatiohawkes.observations.surveys import CoxChoices

_FEWEST_NODES = 150
_MAX_MESHES = 5
# The first two count edges per range. The third is the extension as a share of the range.
_WANTED_EDGES, _ENOUGH_EDGES, _ENOUGH_EXTENSION = 7.0, 4.5, 0.6
_SETTLED = 0.05


class Refinement:
    """The sequence of meshes in one fit. `study` has the next mesh, and `most` limits its nodes."""

    def __init__(self, study: StudyArea, pattern: Pattern, choices: CoxChoices, most: int) -> None:
        self._most = most
        self._scales = np.full(2, np.inf)
        self._finest = max(finest_edge(pattern.busiest), *(choices.cell or (0, 0)))
        nodes = np.clip(2 * len(pattern.xy), 1000, 6000) / choices.n_slices**0.5
        inner, outer = edges_for(study.region, max(min(nodes, most / 1.6), _FEWEST_NODES))
        strays = any(not study.region.contains(survey.xy).all() for survey in pattern.surveys)
        self._least_extension = 2 * study.margin if strays else 0.0
        self.notes: list[str] = []
        self.study = study.remeshed((inner, outer))
        self._count = 1

    def advance(self, model: CoxModel, theta: Floats) -> bool:
        """Move to a mesh that suits this estimate better, if one is needed and allowed."""
        before = self._scales
        field = model.leading_field(theta)
        self._scales = np.log([field.range(theta), field.stdev(theta)])
        if self._count == _MAX_MESHES or np.abs(self._scales - before).max() < _SETTLED:
            return False
        if (better := self._better(model, theta, field)) is None:
            return False
        if self._count == 1:
            first = _nodes(self.study)
            self.notes.append(f"The first mesh, of {first:,} nodes, was refined to suit the range.")
        self.study, self._count = better, self._count + 1
        return True

    def _better(self, model: CoxModel, theta: Floats, field: Field) -> StudyArea | None:
        study = self.study
        region = self.study.region
        most = self._most
        assert study.mesh is not None
        edge = edge_near(study.mesh, model.pattern.xy)
        reach = field.minor_range(theta)
        # The extension must suit the broadest scale of the field's own formula.
        broad = [
            f for f in model.fields if (f.owner, f.is_additive) == (field.owner, field.is_additive)
        ]
        wanted = min(max(other.range(theta) for other in broad), region.diameter)
        coarse = reach < _ENOUGH_EDGES * edge
        short = extension_of(study.mesh, region) < _ENOUGH_EXTENSION * wanted
        short &= model.choices.options.uses_extension
        finest = max(self._finest, edge * np.sqrt(_nodes(study) / most))
        if not short and not (coarse and finest < 0.8 * edge):
            return None
        reach, wanted = _rounded(reach, edge), _rounded(wanted, edge)
        inner = min(max(reach / _WANTED_EDGES, edge / 2.5, finest), edge) if coarse else edge
        while True:
            extension = max(wanted, 4 * inner, self._least_extension)
            finer = study.remeshed((inner, max(3 * inner, wanted / 3)), extension)
            if _nodes(finer) <= max(most, _nodes(study)):
                return finer if short or inner < 0.85 * edge else None
            inner *= 1.02 * np.sqrt(_nodes(finer) / most)
            if inner > 1.3 * edge:
                return None


def _rounded(length: float, unit: float) -> float:
    """Round to a third of an octave, so that the mesh does not follow a rough estimate's noise."""
    return float(unit * 2 ** (np.round(3 * np.log2(length / unit)) / 3))


def _nodes(study: StudyArea) -> int:
    assert study.mesh is not None
    return len(study.mesh.nodes)
