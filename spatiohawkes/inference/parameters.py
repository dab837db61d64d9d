"""Named coefficients, and the layout of the vector theta that the optimiser moves."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from spatiohawkes._types import Floats, Held, Ints
from spatiohawkes.errors import InputError, first_few, unknown_name
from spatiohawkes.inference.coefficients import IDENTITY, LOG, Coefficient, Derived, Linear, Link
from spatiohawkes.inference.subspace import Subspace
from spatiohawkes.messages import Advice, Option, naming

_Value = TypeVar("_Value")


class Parameters:
    """The pieces of a model each add their parameters here, and keep the slots they get.

    Most coefficients are linear in theta on their link's scale, `range` and `log_tau` alike. So
    holding any of them fixed is a linear constraint.
    """

    def __init__(self) -> None:
        self.coefficients: dict[str, Coefficient | Derived] = {}
        self.names: list[str] = []
        self.start: Floats = np.empty(0)
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        self._tag = ""

    def __len__(self) -> int:
        return len(self.names)

    @contextmanager
    def tagged(self, tag: str) -> Iterator[None]:
        """Append a tag such as "[a]" to each name that is declared inside the block."""
        self._tag = tag
        try:
            yield
        finally:
            self._tag = ""

    def add(
        self,
        name: str,
        link: Link,
        start: float,
        lower: float | None = None,
        upper: float | None = None,
        plus: Mapping[int, float] | None = None,
    ) -> int:
        """Add one parameter. The start and the bounds are on its natural scale.

        With `plus`, the coefficient of that name is the parameter plus a sum of earlier ones.
        """
        slot = self.reserve(
            name,
            link.forward(start),
            -np.inf if lower is None else link.forward(lower),
            np.inf if upper is None else link.forward(upper),
        )
        self.define(name, link, {slot: 1.0, **(plus or {})})
        return slot

    def add_regression(self, names: Sequence[str], transform: Floats, start: Floats) -> Ints:
        """Add coefficients that equal `transform @ theta[slots]`."""
        slots = [self.reserve(name, value) for name, value in zip(names, start, strict=True)]
        for name, weights in zip(names, transform, strict=True):
            self.define(name, IDENTITY, dict(zip(slots, weights, strict=True)))
        return np.array(slots, int)

    def reserve(
        self, name: str, start: float, lower: float = -np.inf, upper: float = np.inf
    ) -> int:
        """Add a slot that no coefficient uses yet. `name` is what messages call it."""
        self.names.append(name + self._tag)
        self.start = np.append(self.start, start)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        return len(self) - 1

    def define(
        self,
        name: str,
        link: Link,
        weights: Mapping[Any, float],
        offset: float = 0.0,
        *,
        interval: Link | None = None,
        factor: Mapping[Any, float] | None = None,
    ) -> None:
        """Name a combination of parameters that are already there."""
        name += self._tag
        if name in self.coefficients:
            raise InputError(f"Two coefficients would be called {name!r}. Give yours another name.")
        self.coefficients[name] = Coefficient(
            link,
            Linear.of(weights, offset),
            interval or link,
            Linear.of(factor) if factor else None,
        )

    def list_last(self, *names: str) -> None:
        """Move coefficients to the end of the table, in this order."""
        for name in names:
            self.coefficients[name + self._tag] = self.coefficients.pop(name + self._tag)

    def value(self, name: str, theta: Floats) -> float:
        return self.coefficients[name].at(theta).value

    def without_derived(self, values: Mapping[str, _Value]) -> dict[str, _Value]:
        """Leave out the rows of a table of coefficients that follow from the others."""
        known = self.coefficients
        return {n: value for n, value in values.items() if not isinstance(known.get(n), Derived)}

    def linear_part(self, name: str) -> Linear:
        return self._settable(name, "parameters").linear

    def restrict(self, values: Held | None, option: str, near: Floats | None = None) -> Subspace:
        """Return the set of theta at which these coefficients have these values.

        A product of unknowns is no linear constraint. `near` then settles its factor.
        """
        subspace, values = Subspace(len(self)), _as_mapping(values, option)
        if self.coefficients.keys() <= values.keys():
            values = self.without_derived(values)  # They are a fit's whole table.
        ties = ties_in(values) if option == "fixed" else {}
        given = [
            (name, self._settable(name, "tied" if name in ties else option), value)
            for name, value in values.items()
        ]
        for name, coefficient, value in sorted(given, key=lambda row: self._has_product(*row[1:])):
            if name in ties:
                _tie(subspace, coefficient, self._settable(ties[name], "tied"), (ties[name], name))
                continue
            label = Option.bare(option) + Advice(f"[{name!r}]", command=f" {name}")
            target = _linked_value(coefficient, value, label)
            if not subspace.constrain(*_constraint(coefficient, target, subspace, near, label)):
                raise InputError(naming("{} = {} contradicts the other values.", label, value))
        return subspace

    def started(self, theta: Floats, values: Mapping[str, float] | None) -> Floats:
        """Return `theta`, moved so that these coefficients have these values."""
        if values is None:
            return theta
        wanted = self.restrict(values, "parameters", theta)
        return wanted.expand(theta[wanted.free])

    def resolve(self, values: Mapping[str, float]) -> Floats:
        """Return the theta given by a complete set of coefficients."""
        subspace = self.restrict(values, "parameters")
        if len(subspace.free):
            missing = first_few((self.names[slot] for slot in subspace.free), 10)
            raise InputError(naming("{parameters=} lacks a value for {}.", missing))
        return subspace.expand(np.empty(0))

    def _has_product(self, coefficient: Coefficient, value: float | str) -> bool:
        """Say whether a constraint has a product, which must wait until its factor is known."""
        other = self.coefficients.get(value) if isinstance(value, str) else None
        return any(getattr(side, "factor", None) is not None for side in (coefficient, other))

    def _settable(self, name: str, option: str) -> Coefficient:
        if name not in self.coefficients:
            raise unknown_name(naming("name in {}", Option(option)), name, self.coefficients)
        coefficient = self.coefficients[name]
        if isinstance(coefficient, Derived):
            raise InputError(
                naming(
                    "{} follows from other coefficients. Give those in {}.", name, Option(option)
                )
            )
        return coefficient


def ties_in(held: Held | None) -> dict[str, str]:
    """Map each coefficient that follows another to the other's name."""
    return {name: other for name, other in (held or {}).items() if isinstance(other, str)}


def held_names(held: Held | None) -> set[str]:
    """Return the names that are held at a value, as against those that are tied."""
    return set(held or {}) - set(ties_in(held))


def _tie(subspace: Subspace, tied: Coefficient, other: Coefficient, names: tuple[str, str]) -> None:
    problem = naming("{tied=} cannot make {} and {} equal", names[0], names[1])
    if (tied.link, tied.interval) != (other.link, other.interval):
        raise InputError(problem + ": they are different kinds of coefficient.")
    none = Linear.of({})
    log_ratio = subspace.constant((other.factor or none).less(tied.factor or none))
    if log_ratio is None:
        raise InputError(problem + " unless their kernels' time scales are tied or held too.")
    if not subspace.constrain(tied.linear.less(other.linear, np.exp(log_ratio)), 0.0):
        raise InputError(naming("{}: that contradicts the values in {fixed=}.", problem))


def _constraint(
    coefficient: Coefficient, target: float, subspace: Subspace, near: Floats | None, label: str
) -> tuple[Linear, float]:
    if coefficient.factor is None or target == 0:
        return coefficient.linear, target
    factor, linear = subspace.constant(coefficient.factor), subspace.constant(coefficient.linear)
    if factor is None and linear is not None:
        solvable = target * linear > 0
        return (
            (coefficient.factor, np.log(target / linear))
            if solvable
            else (coefficient.linear, np.inf)
        )
    if factor is None:
        if near is None:
            raise InputError(label + " needs a value for its kernel's time scale too.")
        factor = coefficient.factor(near)
    return coefficient.linear, target * np.exp(-factor)


def _as_mapping(values: Any, option: str) -> Held:
    if values is None:
        return {}
    if not hasattr(values, "items"):
        raise InputError(
            naming(
                "{} must map names to numbers, not be a {}.", Option(option), type(values).__name__
            )
        )
    return values


def _linked_value(coefficient: Coefficient, value: Any, label: str) -> float:
    try:
        with np.errstate(all="ignore"):
            linked = float(coefficient.link.forward(float(value)))
    except (TypeError, ValueError):
        raise InputError(naming("{} must be a number, but is {!r}.", label, value)) from None
    if not np.isfinite(linked):
        raise InputError(
            naming("{} must be {}, but is {}.", label, coefficient.link.accepts, value)
        )
    if coefficient.interval is LOG and float(value) < 0:
        raise InputError(naming("{} must not be negative, but is {}.", label, value))
    return linked
