"""This module reads recorders: their labels, the distances between them, and their covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.covariates.series import TimeCovariates
from spatiohawkes.errors import InputError, counted, first_few
from spatiohawkes.inputs.checks import finite_numbers
from spatiohawkes.messages import naming
from spatiohawkes.spaces.plane.places import read_points
from spatiohawkes.spaces.plane.projection import Plane
from spatiohawkes.spaces.time.clock import Clock


@dataclass(frozen=True)
class Recorders:
    labels: list[Any]
    distances: Floats
    unit: str | None = None

    @classmethod
    def read(cls, positions: Any, seen: list[Any] | None) -> "Recorders":
        """Read the recorders' positions. `seen`, the calls' sorted labels, name unlabelled rows."""
        if positions is None:
            if seen is not None and len(seen) > 1:
                raise InputError(f"There are {len(seen)} recorders, so they need positions.")
            return cls(seen or [0], np.zeros((1, 1)))
        if isinstance(positions, Mapping):
            xy = read_points(list(positions.values()), "positions").xy
            positions = pd.DataFrame(xy, list(positions), ["x", "y"])
        distances, unit = _distances(positions)
        labels = _matched(_labels(positions, len(distances), seen), seen or [])
        for a, b in np.argwhere(np.triu(distances <= 0, 1)):
            raise InputError(f"The recorders {labels[a]} and {labels[b]} are at the same place.")
        return cls(labels, distances, unit)

    def __len__(self) -> int:
        return len(self.labels)

    def covariates(self, given: Any, clock: Clock) -> TimeCovariates:
        """Read covariates over time for each recorder.

        A table has a column per recorder, and anything else serves them all.
        """
        if isinstance(given, pd.DataFrame | pd.Series) or not isinstance(given, Mapping | None):
            raise InputError(
                naming("{covariates} must map each name to its table, as {{'noise': table}} does.")
            )
        sets: list[dict[str, Any]] = [{} for _ in self.labels]
        for name, source in (given or {}).items():
            each = self._columns(name, source) if isinstance(source, pd.DataFrame) else None
            for k, of_recorder in enumerate(sets):
                of_recorder[name] = source if each is None else each[k]
        return TimeCovariates.read(sets, clock, list(range(len(sets))), "previous")

    def _columns(self, name: str, table: pd.DataFrame) -> list[pd.Series]:
        table = table.rename(columns=str)
        wanted = [str(label) for label in self.labels]
        if missing := [label for label in wanted if label not in table]:
            raise InputError(
                f"The table of {name!r} has no column for recorder {first_few(missing)}."
            )
        others = [column for column in table.columns if column not in wanted]
        if others and isinstance(table.index, pd.RangeIndex) and table.index.name is None:
            table = table.set_index(others[0])
        return [table[label] for label in wanted]


def _distances(positions: Any) -> tuple[Floats, str | None]:
    if _is_distance_matrix(positions):
        matrix = finite_numbers(positions, "distances")
        if not np.allclose(matrix, matrix.T) or matrix.min() < 0:
            raise InputError("A matrix of distances must be symmetric, and not negative.")
        return (matrix + matrix.T) / 2, None
    xy, crs = read_points(positions, "positions")
    if not len(xy):
        raise InputError("There are no positions.")
    if crs is None or not crs.is_geographic:
        return np.linalg.norm(xy[:, None] - xy, axis=2), Plane(crs).unit
    first = np.repeat(xy, len(xy), axis=0)
    second = np.tile(xy, (len(xy), 1))
    metres = crs.get_geod().inv(*first.T.tolist(), *second.T.tolist())[2]
    return finite_numbers(np.reshape(metres, (len(xy), -1)), "distances") / 1000, "km"


def _is_distance_matrix(positions: Any) -> bool:
    if isinstance(positions, pd.DataFrame) and (
        "recorder" in positions or {"x", "y"} <= set(positions)
    ):
        return False
    try:
        matrix = np.asarray(positions, dtype=float)
    except (TypeError, ValueError):
        return False
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or np.diag(matrix).any():
        return False
    return len(matrix) != 2 or matrix[0, 1] == matrix[1, 0]


def _matched(labels: list[Any], seen: list[Any]) -> list[Any]:
    """Return the labels as the calls spell them, since one file may give 7 and another "7"."""
    names = pd.Index([str(label) for label in labels])
    spelt = {str(label): label for label in seen}
    if names.has_duplicates:
        raise InputError(f"Recorder {first_few(names[names.duplicated()])} has two positions.")
    labels = [label if label in seen else spelt.get(str(label), label) for label in labels]
    if missing := [label for label in seen if label not in labels]:
        raise InputError(
            f"Recorder {first_few(missing)} has calls but no position. "
            f"The positions are those of {first_few(labels)}."
        )
    return labels


def _labels(positions: Any, count: int, seen: list[Any] | None) -> list[Any]:
    if isinstance(positions, pd.DataFrame) and "recorder" in positions:
        return positions["recorder"].tolist()
    index = positions.index if isinstance(positions, pd.DataFrame | pd.Series) else range(count)
    if seen is None or set(seen) <= set(index) or list(index) != list(range(count)):
        return list(index)
    if len(seen) != count:
        raise InputError(
            f"There are {counted(count, 'position')}, but calls at {len(seen)} recorders. "
            "Label the positions, in a column 'recorder' or in their index."
        )
    return seen
