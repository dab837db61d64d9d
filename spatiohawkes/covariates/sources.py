"""This module holds covariates given as functions or node values, and those that vary in time."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError, counted
from spatiohawkes.meshing import Triangulation
from spatiohawkes.spaces.plane.projection import Plane
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.moments import Moment, Moments

# A source gives one value for each place in the plane, missing where it is unknown.
Source: TypeAlias = Callable[[Floats], Any]

# The name under which the effort travels among covariates.
EFFORT = "effort="


def called(name: str) -> str:
    """Name a covariate, or the effort, at the start of a message."""
    return "The effort" if name == EFFORT else f"The covariate {name!r}"


class Varying(ABC):
    """A source that has values only once a time is chosen."""

    @abstractmethod
    def at_time(self, moment: Moment) -> Source:
        """Return its surface at one time."""

    def breaks(self, clock: Clock) -> Floats | None:
        """Return the times at which it jumps, or None if it changes smoothly."""
        return None

    def surfaces_at(self, moments: Moments) -> tuple[list[Source], Ints]:
        """Return the distinct surfaces at these moments, and the position of each row's."""
        keys: np.ndarray | None = moments.slices
        if keys is None:
            keys = moments.times
            if (breaks := self.breaks(moments.clock)) is not None:
                keys = np.searchsorted(np.sort(breaks), keys, side="right")
        _, firsts, positions = np.unique(keys, return_index=True, return_inverse=True)
        return [self.at_time(moments[row]) for row in firsts], positions

    def at_rows(self, name: str, xy: Floats, moments: Moments) -> pd.Series:
        """Return its value at each place, at that row's moment."""
        surfaces, positions = self.surfaces_at(moments)
        order = np.argsort(positions, kind="stable")
        places = np.split(xy[order], np.cumsum(np.bincount(positions))[:-1])
        parts = [values_at(name, *pair) for pair in zip(surfaces, places, strict=True)]
        return pd.concat(parts).iloc[np.argsort(order)].reset_index(drop=True)

    def __call__(self, xy: Floats) -> NoReturn:
        raise InputError("A covariate or the effort varies in time, so a time is needed.")


class Placeless(Varying):
    """A source that is the same everywhere."""

    @abstractmethod
    def over(self, moments: Moments) -> np.ndarray:
        """Return its value at each moment."""

    def at_time(self, moment: Moment) -> Source:
        return ConstantCovariate(self.over(Moments.repeated(moment, 1))[0])

    def at_rows(self, name: str, xy: Floats, moments: Moments) -> pd.Series:
        return pd.Series(self.over(moments))


def values_at(name: str, source: Source, xy: Floats, moments: Moments | None = None) -> pd.Series:
    """Return a source's value at each place. One that varies in time needs each row's moment."""
    if isinstance(source, Varying) and moments is not None:
        return source.at_rows(name, xy, moments) if len(xy) else pd.Series(dtype=float)
    values = source(xy)
    if np.shape(values) != (len(xy),):
        raise InputError(
            f"{called(name)} must give one value a place, but gave shape "
            f"{np.shape(values)} for {counted(len(xy), 'place')}."
        )
    return pd.Series(values).reset_index(drop=True)


def source_at(source: Source, moment: Moment) -> Source:
    return source.at_time(moment) if isinstance(source, Varying) else source


@dataclass(frozen=True)
class FunctionCovariate:
    """The user's function is called with coordinates in the user's CRS, and perhaps one time."""

    function: Callable[..., Any]
    plane: Plane
    time: object = None

    def __call__(self, xy: Floats) -> Any:
        x, y = self.plane.as_given(xy).T.copy()
        time = () if self.time is None else (self.time,)
        try:
            values = self.function(x, y, *time)
        except (TypeError, ValueError):
            _require_arguments(self.function, 2 + len(time))
            # Written for one place at a time, with `math` or `if`.
            places = zip(x.tolist(), y.tolist(), strict=True)
            values = [self.function(*place, *time) for place in places]
        return np.full(len(xy), values) if np.ndim(values) == 0 else values


@dataclass(frozen=True)
class CoordinateCovariate:
    axis: int
    plane: Plane

    def __call__(self, xy: Floats) -> Floats:
        return self.plane.for_maps(xy)[:, self.axis]


@dataclass(frozen=True)
class ConstantCovariate:
    value: float | str

    def __call__(self, xy: Floats) -> np.ndarray:
        return np.full(len(xy), self.value)


@dataclass(frozen=True)
class NodeCovariate:
    """A covariate given at the nodes of a mesh.

    Numbers are linear on each triangle, and labels constant on each dual cell.
    """

    values: pd.Series
    mesh: Triangulation
    labels: bool

    def __call__(self, xy: Floats) -> pd.Series:
        triangle, barycentric = self.mesh.locate(xy)
        nodes = self.mesh.triangles[triangle]
        if not self.labels:
            found = pd.Series((self.values.to_numpy()[nodes] * barycentric).sum(axis=1))
        else:
            found = self.values.iloc[nodes[np.arange(len(xy)), barycentric.argmax(axis=1)]]
        return found.reset_index(drop=True).where(triangle >= 0)


@dataclass(frozen=True)
class TimeCovariate(Placeless):
    """The `t` of a formula, or a survey's column of times. As `labels` they name coefficients."""

    labels: bool = False

    def over(self, moments: Moments) -> np.ndarray:
        times = moments.times
        if not self.labels:
            return times
        if moments.clock.origin is None:
            return times if (times % 1).any() else times.astype(int)
        distinct, positions = np.unique(times, return_inverse=True)
        return np.array([moments.clock.format(time) for time in distinct], object)[positions]


@dataclass(frozen=True)
class TypeCovariate(Placeless):
    """The column of the events' types, in a formula."""

    labels: list[str]

    def over(self, moments: Moments) -> np.ndarray:
        types = np.zeros(len(moments.times), int) if moments.types is None else moments.types
        return np.array(self.labels)[types]

    def breaks(self, clock: Clock) -> Floats:
        return np.empty(0)


@dataclass(frozen=True)
class VaryingFunction(Varying):
    function: Callable[..., Any]
    plane: Plane

    def at_time(self, moment: Moment) -> Source:
        time = moment.clock.to_times(np.array([moment.number]))[0]
        return FunctionCovariate(self.function, self.plane, time)


@dataclass(frozen=True)
class VaryingNodes(Varying):
    name: str
    slices: tuple[NodeCovariate, ...]

    def at_time(self, moment: Moment) -> Source:
        if moment.slice is None or moment.slice >= len(self.slices):
            raise InputError(
                f"{called(self.name)} has values for the fitted time slices only, and none at "
                f"{moment.clock.format(moment.number)}. Give it as a function of (x, y, t), or as "
                "a DataArray whose times reach that far."
            )
        return self.slices[moment.slice]


def takes_time(function: Callable[..., Any], *, timed: bool) -> bool:
    """Say whether a third argument is required or, in a model with time, is named as a time."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if len(positional) < 3:
        return False
    third = positional[2]
    return third.default is third.empty or (timed and third.name in ("t", "time"))


def coded(values: Any, *, labels: bool) -> tuple[Floats, tuple[Any, ...] | None]:
    """Return a column as floats, NaN where missing, and any levels that the floats number."""
    column = pd.Series(values, copy=False).infer_objects()
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        numbers = np.where(np.isfinite(numbers), numbers, np.nan)
        if not labels:
            return numbers, None
        column = pd.Series(numbers, copy=False)
    categories = pd.Categorical(column)
    levels = categories.categories.tolist()
    # Nodata turns integer classes into floats, which would show in the coefficients' names.
    if all(isinstance(level, float) and level.is_integer() for level in levels):
        levels = [int(level) for level in levels]
    return np.where(categories.codes < 0, np.nan, categories.codes), tuple(levels)


def decoded(values: Floats, levels: tuple[Any, ...] | None) -> Floats | pd.Categorical:
    if levels is None:
        return values
    return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), list(levels))


def _require_arguments(function: Callable[..., Any], count: int) -> None:
    try:
        inspect.signature(function).bind(*[0.0] * count)
    except TypeError as error:
        raise InputError(
            f"A covariate's function must take (x, y), or (x, y, t) in a model with time: {error}."
        ) from None
    except ValueError:
        pass  # Some compiled functions show no signature.
