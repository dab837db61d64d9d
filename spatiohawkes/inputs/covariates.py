"""Covariates over space, each turned into a function of places in the plane."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from meshing import Triangulation
from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, counted
from spatiohawkes.inputs.checks import finite_numbers, refuse_rows
from spatiohawkes.inputs.formula import formula_variables, is_label, sum_formula
from spatiohawkes.inputs.plane import Plane

_ONLY_AT_EVENTS = (
    "is known only at the events, but the likelihood needs it over the whole domain. "
    "Give it in covariates= as a function of (x, y), or as one value a mesh node."
)


@dataclass(frozen=True)
class FunctionCovariate:
    """The user's function, called with coordinates in the user's CRS."""

    function: Callable[[Any, Any], Any]
    plane: Plane

    def __call__(self, xy: Floats) -> Any:
        x, y = self.plane.as_given(xy).T.copy()
        try:
            values = self.function(x, y)
        except (TypeError, ValueError):
            _require_two_arguments(self.function)
            # Written for one place at a time, with `math` or `if`.
            values = [self.function(*place) for place in zip(x.tolist(), y.tolist(), strict=True)]
        return np.full(len(xy), values) if np.ndim(values) == 0 else values


@dataclass(frozen=True)
class CoordinateCovariate:
    axis: int
    plane: Plane

    def __call__(self, xy: Floats) -> Any:
        return self.plane.for_maps(xy)[:, self.axis]


@dataclass(frozen=True)
class NodeCovariate:
    """Numbers are linear on each triangle, and labels constant on each dual cell."""

    values: pd.Series
    mesh: Triangulation
    labels: bool

    def __call__(self, xy: Floats) -> Any:
        triangle, barycentric = self.mesh.locate(xy)
        nodes = self.mesh.triangles[triangle]
        if not self.labels:
            found = pd.Series((self.values.to_numpy()[nodes] * barycentric).sum(axis=1))
        else:
            found = self.values.iloc[nodes[np.arange(len(xy)), barycentric.argmax(axis=1)]]
        return found.reset_index(drop=True).where(triangle >= 0)


@dataclass(frozen=True)
class Covariates:
    """A formula, and the covariates that it uses."""

    formula: str | None
    sources: dict[str, Callable[[Floats], Any]]
    plane: Plane

    @classmethod
    def read(
        cls,
        formula: str | None,
        given: Any,
        plane: Plane,
        mesh: Triangulation | None,
        events: Any = None,
    ) -> "Covariates":
        """Without a formula, every covariate enters linearly. `x` and `y` are always there."""
        if given is not None and not isinstance(given, Mapping | pd.DataFrame):
            raise InputError(
                f"covariates must map names to covariates, but is of type {type(given).__name__}."
            )
        given = {
            str(name): value
            for name, value in ({} if given is None else given).items()
            if str(getattr(value, "dtype", "")) != "geometry"
        }
        formula = sum_formula(given) if formula is None else formula
        columns = map(str, getattr(events, "columns", []))
        sources: dict[str, Callable[[Floats], Any]] = {}
        for name in formula_variables(formula, [*given, "x", "y", *columns]):
            if name in given:
                labels = is_label(name, formula or "")
                sources[name] = _covariate(name, given[name], plane, mesh, events, labels)
            elif name in ("x", "y"):
                sources[name] = CoordinateCovariate("xy".index(name), plane)
            else:
                raise InputError(f"The covariate {name!r} {_ONLY_AT_EVENTS}")
        return cls(formula, sources, plane)

    def table(self, xy: Floats) -> pd.DataFrame:
        """The covariates at these places, missing where they are unknown."""
        columns = {}
        for name, source in self.sources.items():
            values = source(xy)
            if np.shape(values) != (len(xy),):
                raise InputError(
                    f"The covariate {name!r} must give one value a place, but gave shape "
                    f"{np.shape(values)} for {counted(len(xy), 'place')}."
                )
            columns[name] = pd.Series(values).reset_index(drop=True)
        return pd.DataFrame(columns, index=range(len(xy))).replace([np.inf, -np.inf], np.nan)

    def complete_table(self, xy: Floats) -> pd.DataFrame:
        table = self.table(xy)
        for name, column in table.items():
            if column.isna().any():
                x, y = self.plane.as_given(xy[column.isna().to_numpy()])[0]
                raise InputError(
                    f"The covariate {name!r} is missing or infinite in part of the domain, for "
                    f"example at ({x:.7g}, {y:.7g}). Fill it there, or shrink the domain."
                )
        return table


def _covariate(
    name: str, given: Any, plane: Plane, mesh: Triangulation | None, events: Any, labels: bool
) -> Callable[[Floats], Any]:
    if callable(given):
        return FunctionCovariate(given, plane)
    if np.ndim(given) != 1:
        raise InputError(
            f"The covariate {name!r} must be a function of (x, y) or one value a mesh node, "
            f"but is of type {type(given).__name__}, with shape {np.shape(given)}."
        )
    if mesh is None or len(given) != len(mesh.nodes):
        if events is not None and len(given) == len(events):
            raise InputError(f"The covariate {name!r} {_ONLY_AT_EVENTS}")
        nodes = "no mesh was given" if mesh is None else f"the mesh has {len(mesh.nodes):,} nodes"
        raise InputError(f"The covariate {name!r} has {counted(len(given), 'value')}, but {nodes}.")
    values = pd.Series(given, copy=True)
    if pd.api.types.is_numeric_dtype(values) and not (labels or pd.api.types.is_bool_dtype(values)):
        return NodeCovariate(pd.Series(finite_numbers(values, f"values of {name!r}")), mesh, False)
    refuse_rows(values.isna().to_numpy(), f"Missing values of {name!r}", values)
    return NodeCovariate(values, mesh, True)


def _require_two_arguments(function: Callable[..., Any]) -> None:
    try:
        inspect.signature(function).bind(0.0, 0.0)
    except TypeError as error:
        raise InputError(f"A covariate's function must take (x, y): {error}.") from None
    except ValueError:
        pass  # Some compiled functions show no signature.
