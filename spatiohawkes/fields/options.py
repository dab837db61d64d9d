"""What the user may ask of a spatial field."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshing import Triangulation
from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.fields.anisotropy import ANGLE, COMPONENTS, RATIO, components
from spatiohawkes.fields.barrier import Barrier
from spatiohawkes.fields.complexity import Tail
from spatiohawkes.results.findings import Finding

# Rounded copies of a table's rows still agree.
_ROUNDING = 0.01


@dataclass(frozen=True)
class FieldOptions:
    anisotropic: bool = False
    barrier: Barrier | None = None
    range_prior: Tail | None = None
    stdev_prior: Tail | None = None
    approximation: str = "variational"

    @property
    def uses_extension(self) -> bool:
        """False where the mesh's extension is all barrier, so that its width does not matter."""
        return self.barrier is None or self.barrier.land is not None

    def describe(self) -> str:
        parts = ["anisotropic Matérn" if self.anisotropic else "Matérn"]
        if self.barrier is not None:
            parts.append("with a barrier" + ("" if self.uses_extension else " outside the domain"))
        tails = {"range <": self.range_prior, "stdev >": self.stdev_prior}
        priors = [f"P({event} {tail[0]:g}) = {tail[1]:g}" for event, tail in tails.items() if tail]
        if priors:
            parts.append(f"posterior mode under {' and '.join(priors)}")
        return ", ".join(parts)

    def findings(self, mesh: Triangulation, events: Floats | None = None) -> Iterator[Finding]:
        if self.barrier is not None:
            yield from self.barrier.findings(mesh, events)


PLAIN = FieldOptions()


def field_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, with each anisotropy's ratio and angle turned into the two that can be held."""
    result = dict(values.items())
    tags = [
        name.removeprefix(stem)
        for name in map(str, result)
        for stem in (RATIO, ANGLE)
        if name == stem or name.startswith(f"{stem}[")
    ]
    for tag in dict.fromkeys(tags):
        pair = components(*_take_axes(result, tag))
        for name, value in zip((stem + tag for stem in COMPONENTS), pair, strict=True):
            if name in result and abs(_number(result[name], name) - value) > _ROUNDING:
                raise InputError(
                    f"{name} = {result[name]} contradicts {RATIO}{tag} and {ANGLE}{tag}. "
                    "Give the ratio and the angle alone."
                )
            result[name] = float(value)
    return result


def _take_axes(values: dict[str, Any], tag: str) -> tuple[float, float]:
    ratio_name, angle_name = RATIO + tag, ANGLE + tag
    if ratio_name not in values:
        raise InputError(f"{angle_name} needs a value for {ratio_name} too.")
    ratio = _number(values.pop(ratio_name), ratio_name)
    if ratio < 1:
        raise InputError(
            f"{ratio_name} is the major range over the minor, so at least 1, but is {ratio:g}."
        )
    if ratio > 1 and angle_name not in values:
        raise InputError(f"{ratio_name} needs a value for {angle_name} too.")
    return ratio, _number(values.pop(angle_name, 0.0), angle_name)


def _number(value: Any, name: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, but is {value!r}.") from None
    if not np.isfinite(number):
        raise InputError(f"{name} must be finite, but is {value}.")
    return number
