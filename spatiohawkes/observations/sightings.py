"""This module holds a distance survey's sightings, and the detection function fitted to them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import softmax

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.errors import InputError
from spatiohawkes.formulas.formula import Design
from spatiohawkes.inference.coefficients import IDENTITY, LOG, Derived, Local
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.observations.detection import Detection, DistanceLoss, Searched

_SIGMA_BOUNDS = np.array([1e-3, 100.0])  # In units of the truncation.


class Scale(NamedTuple):
    """The regression of log sigma, with its design at the sightings that it was fitted to."""

    design: Design
    slots: Ints
    fitted: Floats


@dataclass(frozen=True, kw_only=True)
class Sightings:
    """The sightings of a distance survey, one per row. They need no map."""

    line: Ints  # The line or point that it was seen from.
    distances: Floats
    sizes: Floats | None
    seen: pd.DataFrame  # What the detection's formula takes from its table, under its labels.
    headings: tuple[str, str]  # The names of the distances and of the sizes.
    detection: Detection
    scale: Scale | None = None

    def __len__(self) -> int:
        return len(self.distances)

    def take(self, rows: Bools | Ints) -> Self:
        return replace(
            self,
            line=self.line[rows],
            distances=self.distances[rows],
            sizes=None if self.sizes is None else self.sizes[rows],
            seen=self.seen.iloc[rows],
        )

    def declared(
        self,
        parameters: Parameters,
        tag: str,
        formula: str | None,
        table: pd.DataFrame,
        design: Design | None,
    ) -> Self:
        """Add the detection function's parameters. `table` has the formula's covariates."""
        if not len(self):
            raise InputError("There are no sightings, to fit detection to.")
        design = design or Design.train_on(formula, table, np.ones(len(table)))
        detection = self.detection
        reach = detection.edges[-1]
        typical = np.clip(np.sqrt(np.mean(self.distances**2)), reach / 20, reach)
        names = [f"detection_{'sigma' if n == 'intercept' else n}{tag}" for n in design.names]
        starts = np.log(typical) * design.unit_level
        slots = np.array([parameters.reserve(*pair) for pair in zip(names, starts, strict=True)])
        for name, weights in zip(names, design.transform, strict=True):
            link = LOG if name == names[0] else IDENTITY
            parameters.define(name, link, dict(zip(slots, weights, strict=True)))
        parameters.lower[slots[0]], parameters.upper[slots[0]] = np.log(_SIGMA_BOUNDS * reach)
        if detection.curve == "hazard_rate":
            slot = parameters.add(f"detection_shape{tag}", LOG, 2.0, 0.1, 20.0)
            detection = replace(detection, shape_slot=slot)
        ready = replace(self, detection=detection, scale=Scale(design, slots, design.matrix(table)))
        name = "effective_radius" if detection.radial else "effective_half_width"
        parameters.coefficients[name + tag] = Derived(ready._effective_distance, LOG)
        return ready

    def like(self, fitted: "Sightings") -> Self:
        """Return these sightings with the detection function of the fitted ones."""
        if self.detection.unit != fitted.detection.unit:
            raise InputError("These distances must be in the same unit as the fitted ones.")
        detection = replace(self.detection, shape_slot=fitted.detection.shape_slot)
        return replace(self, detection=detection, scale=fitted.scale)

    def term(self, table: pd.DataFrame, weight: float = 1.0) -> Term:
        """Return the likelihood of the distances, raised to the power `weight`."""
        assert self.scale is not None
        loss = DistanceLoss(self.detection, self.distances, weight)
        return Term(loss, self.scale.design.matrix(table), self.scale.slots)

    def log_sigmas(self, theta: Floats) -> Floats:
        assert self.scale is not None
        return self.scale.fitted @ theta[self.scale.slots]

    def searched(self, count: int | None = None) -> Searched:
        """Return the log area in effect searched for each sighting, or `count` times its mean."""
        assert self.scale is not None
        return Searched(self.detection, self.scale.fitted, self.scale.slots, count)

    def weights(self, theta: Floats) -> Floats:
        """Return one over each sighting's chance of being seen, scaled to a mean of one."""
        return len(self) * softmax(-self.searched()(theta)[0])

    def scores(self, theta: Floats) -> Floats:
        """Return each distance's pull on the log of the scale."""
        return self.detection.density(self.distances, self.log_sigmas(theta), theta).by_sigma

    def drawn(
        self, line: Ints, columns: pd.DataFrame, theta: Floats, rng: np.random.Generator
    ) -> Self:
        """Return new sightings from these lines, whose covariates are `columns`.

        Each takes its size and its other columns from an observed one.
        """
        assert self.scale is not None
        copies = self.take(rng.integers(len(self), size=len(line)))
        seen = copies.seen.reset_index(drop=True)
        table = columns.reset_index(drop=True).assign(**seen)
        log_sigma = self.scale.design.matrix(table) @ theta[self.scale.slots]
        distances = self.detection.draw(log_sigma, theta, rng)
        return replace(copies, line=line, distances=distances, seen=seen)

    def table(self) -> pd.DataFrame:
        columns = dict(zip(self.headings, (self.distances, self.sizes), strict=True))
        return self.seen.assign(**{k: v for k, v in columns.items() if v is not None})

    def describe_detection(self, unit: str | None) -> str:
        """Name the curve and its truncation. `unit` is that of distances which named none."""
        unit = self.detection.unit or unit
        curve = self.detection.curve.replace("_", "-")
        return f"{curve} to {self.detection.edges[-1]:g}" + (f" {unit}" if unit else "")

    def _effective_distance(self, theta: Floats) -> Local:
        """Return the distance to which perfect detection would give as many sightings."""
        shift = self.searched(1)
        power = 0.5 if self.detection.radial else 1.0
        (log_area,), slopes = shift(theta)
        value = float((np.exp(log_area) / (np.pi if self.detection.radial else 2)) ** power)
        return Local(value, shift.slots, power * value * slopes[:, 0])
