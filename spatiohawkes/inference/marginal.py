"""What the approximations to a marginal likelihood share.

Each stands a Gaussian in for the latent vector's posterior. Its precision H is the prior's Q plus
a weight for each row of the terms, so it is sparse, and one selected inverse gives all the
variances and traces that a gradient needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import NumericalError
from spatiohawkes.inference.cholesky import Solver, sparse_cholesky
from spatiohawkes.inference.joint import Joint, Point, Precision, Prior, Structure
from spatiohawkes.inference.posterior import LatentPosterior
from spatiohawkes.inference.terms import Term, add_curvature


class _Anchor(NamedTuple):
    """The last accepted point, from which the next latent vector is predicted."""

    theta: Floats
    latent: Floats
    sensitivity: Floats


class Marginal(ABC):
    """The objective of a model with a latent Gaussian vector."""

    exact_curvature = False
    # Lets an evaluation far from the last one be less exact, which suits an optimiser alone.
    hasty = False

    def __init__(
        self, priors: Sequence[Prior], terms: Sequence[Term], solver: Solver = sparse_cholesky
    ) -> None:
        self.structure = Structure(priors, terms)
        self.coordinates = np.concatenate([prior.coordinates for prior in priors])
        self._factor = solver(self.structure.pattern, self.coordinates)
        self._current = False
        self._anchor: _Anchor | None = None
        self._skew = np.zeros(self.structure.pattern.size)

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        factorised, self._current = self._current, False
        self._joint, self._point, value = self._fit_gaussian(
            Joint(self.structure, theta), factorised
        )
        losses = zip(self._joint.losses, self._point.predictors, strict=True)
        self._own = [loss.in_parameters(theta, eta) for loss, eta in losses]
        prior_part = sum(precision.log_determinant for precision in self._joint.precisions)
        value += 0.5 * (self._factor.log_determinant() - prior_part)
        self._current = True
        return value, self._gradient()

    def joint_at(self, theta: Floats) -> Joint:
        if not (self._current and np.array_equal(theta, self._joint.theta)):
            self(theta)
        return self._joint

    def curvature(self, theta: Floats) -> Floats:
        """A cheap stand-in for the Hessian.

        For the terms' parameters it is the joint density's with the latent vector profiled out,
        and for the priors' parameters the average information.
        """
        self.joint_at(theta)
        curvature, cross = self._term_curvature()
        cross = np.column_stack([cross, self._prior_cross()])
        solved = self._factor.solve(cross)
        size = len(theta)
        curvature -= cross[:, :size].T @ solved[:, :size]
        sensitivity, column = -solved[:, :size], size
        for prior, block, precision in self._priors():
            own = slice(column, column + len(prior.slots))
            pulls = cross[block, own]
            information = pulls.T @ (precision.solve(pulls) - solved[block, own])
            curvature[np.ix_(prior.slots, prior.slots)] += 0.5 * information
            sensitivity[:, prior.slots] -= solved[:, own]
            column = own.stop
        self._anchor = _Anchor(theta.copy(), self._point.latent, sensitivity)
        return curvature

    def start_near(self, theta: Floats, latent: Floats) -> None:
        self._anchor = _Anchor(theta.copy(), latent, np.zeros((len(latent), len(theta))))

    def posterior(
        self, theta: Floats, near: Floats | None = None, *, rough: bool = False
    ) -> LatentPosterior:
        """`near` is a latent vector to search from. A `rough` result need only serve as a start."""
        if near is not None:
            self.start_near(theta, near)
        self.curvature(theta)
        assert self._anchor is not None
        return LatentPosterior(
            mode=self._point.latent,
            skew=self._skew,
            sensitivity=self._anchor.sensitivity,
            pattern=self.structure.pattern,
            precision=self._joint.hessian(self._weighted_at),
            covariance=self._covariance,
            coordinates=self.coordinates,
        )

    @abstractmethod
    def _fit_gaussian(self, joint: Joint, factorised: bool) -> tuple[Joint, Point, float]:
        """The joint density as finally used, the centre, and the objective less its determinants.

        It ends with H in the factor, and inverted. `factorised` says that a nearby H is there now.
        """

    def _invert(self, point: Point, theta: Floats) -> list[Floats]:
        """Invert the factor, which has this point's weights. Returns the predictors' variances."""
        self._weighted_at, self._covariance = point, self._factor.selected_inverse()
        weighted = self.structure.pattern.multiplicity * self._covariance
        self._covariances = [
            [(a, b, product @ weighted) for a, b, product in products]
            for products in self.structure.products
        ]
        return [
            sum((a.scale(theta) * b.scale(theta) * part for a, b, part in parts), 0 * eta)
            for parts, eta in zip(self._covariances, point.predictors, strict=True)
        ]

    def _start(self, joint: Joint) -> Point:
        guesses: list[Floats] = [np.zeros(self.structure.pattern.size)]
        if self._anchor is not None:
            theta, latent, sensitivity = self._anchor
            predicted = latent + sensitivity @ (joint.theta - theta)
            near = np.abs(joint.theta - theta).max() < 0.1
            guesses = [predicted] if near else [predicted, latent]
        points = [point for point in map(joint.at, guesses) if np.isfinite(point.value)]
        if not points:
            raise NumericalError("the likelihood is not finite")
        return min(points, key=lambda point: point.value)

    def _gradient(self) -> Floats:
        """With the Gaussian held still."""
        structure, theta, latent = self.structure, self._joint.theta, self._point.latent
        gradient = np.zeros(len(theta))
        for term, rows, own, parts in zip(
            structure.terms, self._point.rows, self._own, self._covariances, strict=True
        ):
            gradient[term.slots] += rows.first @ term.design
            if own is not None:
                gradient[own.slots] += own.gradient
            for effect in term.effects:
                if effect.loading is not None:
                    gradient[effect.loading] += rows.first @ (effect.matrix @ latent)
            for a, b, part in parts:
                for effect, other in ((a, b), (b, a)):
                    if effect.loading is not None:
                        gradient[effect.loading] += 0.5 * other.scale(theta) * (rows.second @ part)
        positions = structure.prior_positions
        for (prior, block, precision), where in zip(self._priors(), positions, strict=True):
            x, pattern = latent[block], prior.pattern
            moment = self._covariance[where] + x[pattern.rows] * x[pattern.columns]
            traces = precision.jacobian @ (pattern.multiplicity * moment)
            gradient[prior.slots] += 0.5 * (traces - precision.log_determinant_gradient)
        return gradient

    def _priors(self) -> Iterator[tuple[Prior, slice, Precision]]:
        structure = self.structure
        return zip(structure.priors, structure.blocks, self._joint.precisions, strict=True)

    def _term_curvature(self) -> tuple[Floats, Floats]:
        """Second derivatives of the terms: in the parameters, and across to the latent vector."""
        theta, latent = self._joint.theta, self._point.latent
        curvature = np.zeros((len(theta), len(theta)))
        cross = np.zeros((len(latent), len(theta)))
        for term, rows, own in zip(self.structure.terms, self._point.rows, self._own, strict=True):
            design, slots = term.design, term.slots
            for effect in term.effects:
                if effect.loading is not None:
                    design = np.column_stack([design, effect.matrix @ latent])
                    slots = np.append(slots, effect.loading)
                    cross[:, effect.loading] += effect.matrix.T @ rows.first
            add_curvature(curvature, slots, design, rows.second, own)
            cross[:, slots] += term.spread(theta, rows.second[:, None] * design)
            if own is not None:
                cross[:, own.slots] += term.spread(theta, own.of_first.T)
        return curvature, cross

    def _prior_cross(self) -> Floats:
        """dQ/dtheta times the latent vector, one column for each slot of each prior."""
        latent = self._point.latent
        columns: list[Floats] = [np.empty((len(latent), 0))]
        for prior, block, precision in self._priors():
            for derivative in precision.jacobian:
                columns.append(np.zeros(len(latent)))
                columns[-1][block] = prior.pattern.matrix(derivative) @ latent[block]
        return np.column_stack(columns)
