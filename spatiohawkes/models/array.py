"""This module holds the recorder-array model: the user's choices, and its parts on given calls."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints
from spatiohawkes.background.findings import collinear_findings, stray_findings
from spatiohawkes.background.pooling import Pooling
from spatiohawkes.covariates.series import TimeCovariates
from spatiohawkes.errors import Finding, InputError, first_few
from spatiohawkes.events.recorders import Recorders
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.excitation.recorders import ArrayKernel
from spatiohawkes.fields.ornstein_uhlenbeck import OrnsteinUhlenbeck
from spatiohawkes.formulas.formula import harmonic
from spatiohawkes.inference.coefficients import IDENTITY, LOG
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.uncertainty import Linearised
from spatiohawkes.inputs.checks import finite_numbers, require_flags
from spatiohawkes.inputs.limits import refuse_size
from spatiohawkes.integration.knots import Knots
from spatiohawkes.messages import naming
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.instants import Instants

HARMONICS = ("8h", "12h", "24h")
MAX_KNOTS = 1_000_000  # Over all recorders.


@dataclass(frozen=True)
class ArrayChoices:
    """The user's choices for an array model, with durations in the clock's unit."""

    gp: bool
    excitation: bool
    pooled: bool
    periods: dict[str, float]
    spacing: float
    gp_range: float
    max_knots: int = MAX_KNOTS
    approximation: str = "variational"

    @classmethod
    def read(
        cls,
        clock: Clock,
        harmonics: Any,
        spacing: Any,
        gp_range: Any,
        max_knots: int,
        approximation: str,
        **flags: bool,
    ) -> "ArrayChoices":
        require_flags(**flags)
        listed = [] if harmonics is None else [harmonics] if np.ndim(harmonics) == 0 else harmonics
        periods = {str(period): clock.duration(period, "harmonics") for period in listed}
        step = clock.duration(spacing, "knot_spacing")
        if short := [name for name, period in periods.items() if period < 4 * step]:
            raise InputError(
                naming("The harmonic {} needs a finer {knot_spacing}.", first_few(short))
            )
        reach = clock.duration(gp_range, "gp_range")
        return cls(
            **{name: bool(value) for name, value in flags.items()},
            periods=periods,
            spacing=step,
            gp_range=reach,
            max_knots=max_knots,
            approximation=approximation,
        )


@dataclass(frozen=True)
class ArrayModel:
    choices: ArrayChoices
    parameters: Parameters
    timeline: Timeline
    recorders: Recorders
    covariates: TimeCovariates
    standards: Floats  # Each recorder's mean and standard deviation of each covariate.
    regression: Ints  # A row of slots for each recorder.
    loadings: Ints
    kernel: ArrayKernel | None

    @classmethod
    def build(
        cls,
        choices: ArrayChoices,
        timeline: Timeline,
        recorders: Recorders,
        covariates: TimeCovariates,
    ) -> "ArrayModel":
        parameters = Parameters()
        labels = recorders.labels
        none = np.empty(0, int)
        model = cls(
            choices, parameters, timeline, recorders, covariates, np.empty(0), none, none, None
        )
        values = model._covariate_values
        standards = np.array([values.mean(axis=1), values.std(axis=1)])[:, :, None]
        for k, _, j in np.argwhere(standards[1] <= 1e-12 * np.abs(standards[0])):
            raise InputError(
                f"The covariate {covariates.names[j]!r} is constant at recorder {labels[k]}."
            )
        rates = np.log(np.maximum(timeline.counts, 0.5) / timeline.duration)
        regression = [
            [
                parameters.add(f"{term}[{label}]", IDENTITY, rate * (term == "intercept"))
                for label, rate in zip(labels, rates, strict=True)
            ]
            for term in model.terms
        ]
        loadings = []
        for label in labels if choices.gp else ():
            loadings.append(parameters.reserve(f"delta[{label}]", 0.8, lower=1e-3))
            parameters.define(f"delta[{label}]", IDENTITY, {loadings[-1]: 1}, interval=LOG)
        kernel = (
            ArrayKernel.add_to(parameters, recorders, choices.spacing)
            if choices.excitation
            else None
        )
        slots = np.array(regression).T, np.array(loadings, int)
        return cls(choices, parameters, timeline, recorders, covariates, standards, *slots, kernel)

    def on(self, timeline: Timeline, covariates: Any = None) -> "ArrayModel":
        """Return this model on other calls. It keeps its covariates unless new ones are given."""
        if covariates is None:
            return replace(self, timeline=timeline)
        given = self.recorders.covariates(covariates, timeline.clock)
        return replace(self, timeline=timeline, covariates=given.using(self.covariates.names))

    @property
    def terms(self) -> list[str]:
        waves = [f"{wave}({name})" for name in self.choices.periods for wave in ("sin", "cos")]
        return ["intercept", *self.covariates.names, *waves]

    @cached_property
    def knots(self) -> Knots:
        size = len(self.recorders) * self.timeline.duration / self.choices.spacing
        refuse_size(size, "knots over its recorders", self.choices.max_knots, "max_knots")
        return Knots.over(self.timeline.records[0].window, self.choices.spacing)

    @cached_property
    def design(self) -> Floats:
        """The regression's design, of shape (recorders, knots, terms)."""
        scaled = (self._covariate_values - self.standards[0]) / self.standards[1]
        shape = scaled.shape[:2]
        waves = self.waves(self.knots.times)
        parts = [np.ones(shape), scaled, np.broadcast_to(waves, (*shape, waves.shape[1]))]
        # Products are quicker with each term's knots side by side in memory.
        return np.dstack(parts).transpose(0, 2, 1).copy().transpose(0, 2, 1)

    def waves(self, times: Floats) -> Floats:
        columns = [
            wave for p in self.choices.periods.values() for wave in harmonic(times, p).values()
        ]
        return np.reshape(columns, (len(columns), len(times))).T

    @cached_property
    def process(self) -> OrnsteinUhlenbeck:
        return OrnsteinUhlenbeck(self.knots.times, self.choices.gp_range)

    @cached_property
    def pooling(self) -> Pooling | None:
        if not self.choices.pooled or len(self.recorders) == 1:
            return None
        return Pooling.of(self.regression.T, self.loadings, self.recorders.distances)

    @cached_property
    def calls(self) -> tuple[Instants, Ints]:
        """The scored calls in order of time, and their recorders."""
        record = self.timeline.records[0]
        return Instants.on_one(record.times[record.is_scored]), record.stream[record.is_scored]

    def backgrounds(self, theta: Floats, latent: Floats | None) -> Floats:
        """Return the background rates, of shape (recorders, knots)."""
        eta = (self.design @ theta[self.regression][:, :, None])[:, :, 0]
        if self.choices.gp and latent is not None:
            eta += theta[self.loadings][:, None] * latent
        return np.exp(eta)

    def log_background(self, recorder: int, theta: Floats, latent: Floats | None) -> Linearised:
        design = self.design[recorder]
        by_theta = np.zeros((len(self.knots), len(theta)))
        by_theta[:, self.regression[recorder]] = design
        eta = design @ theta[self.regression[recorder]]
        if latent is None or not self.choices.gp:
            return Linearised(eta, by_theta, None)
        loading = theta[self.loadings[recorder]]
        by_theta[:, self.loadings[recorder]] = latent
        return Linearised(
            eta + loading * latent, by_theta, loading * sp.eye_array(len(eta), format="csr")
        )

    def covariate_findings(self) -> Iterator[Finding]:
        names = self.covariates.names
        sets = self.covariates.sets
        for k, values in enumerate(self._covariate_values if names else ()):
            yield from stray_findings(
                pd.DataFrame(values, columns=names), sets[k % len(sets)], names
            )
            if k == 0 or len(sets) > 1:
                tag = f"[{self.recorders.labels[k]}]" if len(sets) > 1 else ""
                shown = [name + tag for name in names]
                uses = [{name} for name in names]
                yield from collinear_findings(values, np.ones(len(values)), shown, uses)

    @cached_property
    def _covariate_values(self) -> Floats:
        count = len(self.recorders)
        times = self.knots.times
        at = Instants(np.tile(times, count), np.repeat(np.arange(count), len(times)))
        table: pd.DataFrame = self.covariates.table(at)
        return finite_numbers(table, "the covariates").reshape(
            count, len(times), len(self.covariates.names)
        )


def for_each_recorder(values: Mapping[str, Any], model: ArrayModel) -> dict[str, Any]:
    """Repeat a name without its recorder for each one that has no value of its own.

    Where two such names are tied, they are tied at each recorder.
    """
    labels = model.recorders.labels

    def is_bare(name: object) -> bool:
        return f"{name}[{labels[0]}]" in model.parameters.coefficients

    repeated = {
        f"{name}[{label}]": f"{value}[{label}]" if is_bare(value) else value
        for name, value in values.items()
        if is_bare(name)
        for label in labels
    }
    return repeated | {name: value for name, value in values.items() if not is_bare(name)}
