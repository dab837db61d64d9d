"""This module makes a baseline from the user's function of parameters and of time or a path."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.background.baselines import Baseline, Place
from spatiohawkes.background.user_function import UserFunction
from spatiohawkes.covariates.series import TimeCovariates
from spatiohawkes.errors import InputError, counted, unknown_name
from spatiohawkes.inference.coefficients import IDENTITY
from spatiohawkes.inference.rows import Evaluator, Rows
from spatiohawkes.inputs.checks import finite_numbers
from spatiohawkes.integration.panels import Panels
from spatiohawkes.messages import naming
from spatiohawkes.spaces.time.instants import Instants, Spans

# Below this share of the antiderivative, a difference of two of its values has lost its digits.
_CANCELLED = 1e-7


@dataclass(frozen=True)
class UserOptions:
    function: Callable[..., Any]
    integral: Callable[..., Any] | None
    start: Any
    bounds: Any = None


@dataclass(frozen=True)
class UserBaseline(Baseline):
    """A baseline that is the user's function, or zero where that is negative."""

    function: UserFunction
    integral: UserFunction | None

    @classmethod
    def add_to(cls, place: Place, path: TimeCovariates, options: UserOptions) -> "UserBaseline":
        keys, start = _read_start(options.start)
        instants, weights = place.study(path)
        sample = _argument(path, instants.take(slice(None, None, len(weights) // 2000 + 1)))
        function = UserFunction.probed(options.function, "background", keys, start, sample)
        function = function.in_units(
            function.natural_steps(start, sample, place.rate), start, sample
        )
        names = keys or [f"background[{k}]" for k in range(len(start))]
        slots = []
        for name, value, bounds, unit in zip(
            names, start, _read_bounds(options.bounds, names), function.units, strict=True
        ):
            slots.append(place.parameters.reserve(place.name(name), value / unit, *bounds / unit))
            place.parameters.define(place.name(name), IDENTITY, {slots[-1]: unit})
        baseline = cls(np.array(slots, int), path, function, None)
        baseline._require_usable(place, instants)
        if options.integral is None:
            return baseline
        if path.names != ["t"]:
            raise InputError(
                naming("{background_integral} is over time, so it cannot go with a path.")
            )
        integral = UserFunction.probed(options.integral, "background_integral", keys, start, sample)
        integral = integral.in_units(function.units, start, sample)
        return baseline._with_checked(integral, place)

    def at(self, instants: Instants) -> Evaluator:
        argument = _argument(self.covariates, instants)

        def evaluate(theta: Floats) -> Rows:
            rows = self.function.rows(theta[self.slots], argument)
            kept = ~(rows.value < 0)
            if kept.all():
                return rows
            return Rows(rows.value * kept, rows.jacobian * kept, lambda w: rows.curvature(w * kept))

        return evaluate

    def values(self, theta: Floats, instants: Instants) -> Floats:
        return np.maximum(self.signed(theta, instants), 0)

    def signed(self, theta: Floats, instants: Instants) -> Floats:
        return self.function(theta[self.slots], _argument(self.covariates, instants))

    def over(self, spans: Spans, panels: Panels) -> Evaluator:
        by_quadrature = super().over(spans, panels)
        integral = self.integral
        if integral is None:
            return by_quadrature
        probes = spans.cut_at(panels.edges)[0].nodes(np.array([0.5]))

        def evaluate(theta: Floats) -> Rows:
            scaled = theta[self.slots]
            early, late = integral.rows(scaled, spans.begins), integral.rows(scaled, spans.ends)
            value = late.value - early.value
            lost = (value < _CANCELLED * np.abs(late.value)) & (spans.lengths > 0)
            if lost.any() or (self.signed(theta, probes) < 0).any():
                return by_quadrature(theta)
            jacobian = late.jacobian - early.jacobian
            return Rows(value, jacobian, lambda w: late.curvature(w) - early.curvature(w))

        return evaluate

    def describe(self) -> str:
        argument = "time" if self.covariates.names == ["t"] else "the path"
        method = "autograd" if self.function.traced else "finite differences"
        return f"a function of {argument}, differentiated by {method}"

    def _require_usable(self, place: Place, instants: Instants) -> None:
        values = self.signed(place.parameters.start, instants)
        if not np.isfinite(values).all() or values.max() <= 0 < len(self.slots):
            worst = int(np.argmin(np.isfinite(values)))
            raise InputError(
                naming(
                    "At the starting {background_parameters}, the background is {:.4g} at "
                    "{}. It must be a finite, positive rate.",
                    values[worst],
                    place.timeline.clock.format(instants.times[worst]),
                )
            )

    def _with_checked(self, integral: UserFunction, place: Place) -> "UserBaseline":
        """Return the baseline with the user's integral, if that agrees with quadrature.

        It is checked a little off the start too, where a term that starts at zero shows.
        """
        checked = replace(self, integral=integral)
        start = place.parameters.start
        panels = self.panels(place.timeline, start)
        pieces, _ = place.timeline.window.cut_at(self.rough_panels(place.timeline).edges)
        for theta in (start, start + 1e-2 * np.cos(np.arange(len(start)))):
            with warnings.catch_warnings(action="ignore"):
                ours, theirs = (b.over(pieces, panels)(theta).value for b in (self, checked))
                given = integral(theta[self.slots], np.append(pieces.ends, pieces.begins))
            if (self.signed(theta, pieces.nodes(np.array([0.5]))) >= 0).all():
                theirs = np.subtract(*np.split(given, 2))
            errors = np.abs(ours - theirs)
            if (
                np.median(errors / np.maximum(ours, 1e-300)) > 1e-4
                or errors.sum() > 0.01 * ours.sum()
            ):
                k = int(np.argmax(errors))
                clock = place.timeline.clock
                raise InputError(
                    naming(
                        "{background_integral} does not match background: from {} to {} it "
                        "rises by {:.6g}, but the background integrates to {:.6g}. Correct "
                        "it, or leave it out.",
                        clock.format(pieces.begins[k]),
                        clock.format(pieces.ends[k]),
                        theirs[k],
                        ours[k],
                    )
                )
        return checked


def _argument(path: TimeCovariates, instants: Instants) -> Floats:
    """Return what the user's function takes: times, or a path's values with a column per axis."""
    if path.names == ["t"]:
        return instants.times
    values = finite_numbers(path.table(instants), "the path")
    return values[:, 0] if values.shape[1] == 1 else values


def _read_start(given: Any) -> tuple[list[str] | None, Floats]:
    if given is None:
        raise InputError(
            naming(
                "Give the background's starting values in {background_parameters=}, as a list "
                "or by name."
            )
        )
    named = isinstance(given, Mapping | pd.Series)
    values = [given[key] for key in given.keys()] if named else given  # noqa: SIM118
    start = np.atleast_1d(finite_numbers(values, "background_parameters"))
    if start.ndim != 1:
        raise InputError(naming("Each of {background_parameters} must be one number."))
    return (list(dict(given)) if named else None), start


def _read_bounds(given: Any, names: list[str]) -> Floats:
    if given is not None and not isinstance(given, Mapping):
        if not hasattr(given, "__len__") or len(given) != len(names):
            raise InputError(
                naming(
                    "{background_bounds} needs a list of {}, but is {!r:.60}.",
                    counted(len(names), "(lower, upper) pair"),
                    given,
                )
            )
        given = dict(zip(names, given, strict=True))
    bounds = np.tile([-np.inf, np.inf], (len(names), 1))
    for name, pair in (given or {}).items():
        if name not in names:
            raise unknown_name(naming("name in {background_bounds=}"), name, names)
        if np.shape(pair) != (2,):
            raise InputError(f"The bounds of {name} must be (lower, upper), but are {pair!r}.")
        row = bounds[names.index(name)]
        row[:] = [default if end is None else end for end, default in zip(pair, row, strict=True)]
        if not row[0] < row[1]:
            raise InputError(f"The lower bound of {name} must be below the upper: {pair!r}.")
    return bounds
