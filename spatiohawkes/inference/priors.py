"""One independent prior for each free direction: the user's, then the model's, then generic."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, first_few, unknown_name
from spatiohawkes.inference.coefficients import IDENTITY, LOG, Coefficient, Derived, Linear
from spatiohawkes.inference.families import describe
from spatiohawkes.inference.freedom import Freedom, Line
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.messages import naming

# The optimiser's slots have natural steps of order one, whatever the data's units.
_WIDTH = 10.0


class Prior(NamedTuple):
    """`lower` and `upper` are on the line's scale: the support, cut to the parameter's bounds."""

    name: str
    distribution: Any
    line: Line
    lower: float
    upper: float
    given: bool

    @property
    def ends(self) -> Floats:
        return self.line.link.inverse(np.array([self.lower, self.upper]))


def choose_priors(
    parameters: Parameters,
    freedom: Freedom,
    theta: Floats,
    given: Mapping[str, Any] | None,
    defaults: Mapping[str, Any],
) -> list[Prior]:
    """A default is dropped where the priors before it already determine its coefficient."""
    chosen = _Independent(freedom)
    for name, (distribution, line) in _read(given, parameters, freedom).items():
        if not chosen.add(name, distribution, line, given=True):
            raise InputError(
                naming(
                    "{priors=} gives {} a prior, but it follows from {} and any held "
                    "values. Leave one of them out.",
                    name,
                    first_few(chosen.determining(line)),
                )
            )
    for name, (distribution, line) in _entries(defaults, parameters, freedom).items():
        chosen.add(name, distribution, line)
    # A regression's term involves its own slot and the later ones, and must displace its own.
    named = {prior.name for prior in chosen.priors}
    slots = sorted(np.flatnonzero(freedom.moves), key=lambda k: (parameters.names[k] in named, -k))
    for slot in slots:
        if len(chosen.priors) < freedom.size:
            name, distribution, coefficient = _generic(parameters, int(slot), theta[slot])
            if (own := freedom.line(coefficient)) is not None:
                chosen.add(name, distribution, own)
    order = {name: k for k, name in enumerate(parameters.coefficients)}
    return sorted(chosen.priors, key=lambda p: order.get(p.name.removeprefix("standardised "), 0))


class _Independent:
    def __init__(self, freedom: Freedom) -> None:
        self._freedom, self.priors = freedom, list[Prior]()
        self._axes = np.zeros((freedom.size, freedom.size))

    def add(self, name: str, distribution: Any, line: Line, *, given: bool = False) -> bool:
        axes, rest = self._axes[: len(self.priors)], line.row / np.linalg.norm(line.row)
        for _ in range(2):  # Once leaves rounding errors that add up.
            rest = rest - (axes @ rest) @ axes
        if np.linalg.norm(rest) < 1e-11:
            return False
        self._axes[len(self.priors)] = rest / np.linalg.norm(rest)
        ends = _support(name, distribution, line, self._freedom.limits(line))
        self.priors.append(Prior(name, distribution, line, *ends, given))
        return True

    def determining(self, line: Line) -> list[str]:
        rows = np.array([p.line.row / np.linalg.norm(p.line.row) for p in self.priors])
        shares = np.abs(np.linalg.lstsq(rows.T, line.row)[0])
        return [p.name for p, s in zip(self.priors, shares, strict=True) if s > 1e-8 * shares.max()]


def _support(
    name: str, distribution: Any, line: Line, limits: tuple[float, float]
) -> tuple[float, float]:
    allowed = line.link.inverse(np.array(limits))
    ends = np.clip(distribution.support(), *allowed)
    if not ends[0] < ends[1]:
        raise InputError(
            f"The prior of {name}, {describe(distribution)}, has no mass where the model allows "
            f"it, from {allowed[0]:.4g} to {allowed[1]:.4g}. Check its units."
        )
    with np.errstate(divide="ignore"):
        lower, upper = np.where(ends == allowed, limits, line.link.forward(ends))
    return float(lower), float(upper)


def _read(given: Any, parameters: Parameters, freedom: Freedom) -> dict[str, tuple[Any, Line]]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            naming("{priors=} must map names to distributions, not be a {}.", type(given).__name__)
        )
    for name, distribution in given.items():
        _require_distribution(name, distribution)
        if list(_matches(name, parameters, freedom)):
            continue
        stems = [known.partition("[")[0] for known in parameters.coefficients]
        if name not in parameters.coefficients and name not in stems:
            raise unknown_name(
                naming("name in {priors=}"), name, [*stems, *parameters.coefficients]
            )
        if isinstance(parameters.coefficients.get(name), Derived):
            raise InputError(
                naming("{} follows from other coefficients. Give those in {priors=}.", name)
            )
        raise InputError(f"{name} is held in this fit, so it cannot have a prior.")
    return _entries(given, parameters, freedom)


def _require_distribution(name: str, distribution: Any) -> None:
    if not isinstance(getattr(distribution, "dist", None), stats.rv_continuous):
        raise InputError(
            f"priors[{name!r}] must be a continuous SciPy distribution with its parameters, "
            f"such as scipy.stats.gamma(2, scale=1), but is {distribution!r:.60}."
        )
    with np.errstate(all="ignore"):
        median = distribution.median()
    if np.ndim(median) or not np.isfinite(median):
        raise InputError(
            f"priors[{name!r}] must be one valid distribution, but is {describe(distribution)}."
        )


def _entries(
    priors: Mapping[str, Any], parameters: Parameters, freedom: Freedom
) -> dict[str, tuple[Any, Line]]:
    """An entry's own prior comes before that of its name without brackets."""
    return {
        entry: (priors.get(entry, distribution), line)
        for name, distribution in priors.items()
        for entry, line in _matches(name, parameters, freedom)
    }


def _matches(name: str, parameters: Parameters, freedom: Freedom) -> Iterator[tuple[str, Line]]:
    known, names = parameters.coefficients, [name]
    if not isinstance(known.get(name), Coefficient):
        names = [entry for entry in known if entry.startswith(f"{name}[")]
    for entry in names:
        coefficient = known[entry]
        if isinstance(coefficient, Coefficient) and (line := freedom.line(coefficient)) is not None:
            yield entry, line


def _generic(parameters: Parameters, slot: int, estimate: float) -> tuple[str, Any, Coefficient]:
    """Stated for the slot's own coefficient, where that depends on nothing else."""
    name, start = parameters.names[slot], parameters.start[slot]
    own = parameters.coefficients.get(name)
    if not (isinstance(own, Coefficient) and own.factor is None and _only(own.linear, slot)):
        name, own = f"standardised {name}", Coefficient(IDENTITY, Linear.of({slot: 1}), IDENTITY)
    weight, offset = own.linear.weights.sum(), own.linear.offset
    ends = np.sort(offset + weight * np.array([parameters.lower[slot], parameters.upper[slot]]))
    centre, width = offset + weight * start, abs(weight) * max(_WIDTH, abs(estimate - start))
    if own.link is LOG and np.isfinite(ends).all():
        return name, stats.loguniform(*np.exp(ends)), own
    if own.link is LOG:
        return name, stats.lognorm(width, scale=np.exp(centre)), own
    lower, upper = own.link.inverse(ends)
    if np.isfinite(upper - lower):
        return name, stats.uniform(lower, upper - lower), own
    return name, stats.norm(centre, width), own


def _only(linear: Linear, slot: int) -> bool:
    return linear.slots[linear.weights != 0].tolist() == [slot]
