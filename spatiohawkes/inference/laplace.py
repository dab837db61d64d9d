"""The Laplace approximation to a marginal likelihood, with its exact gradient.

With f minus the log joint density, H its Hessian at the mode and Q the prior precision, the
objective is f + log|H|/2 - log|Q|/2. Its derivative has three parts: the explicit one, a trace
against the selected inverse of H, and the pull of the mode on log|H|.
"""

from collections.abc import Sequence

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import NumericalError
from spatiohawkes.inference.cholesky import Solver, sparse_cholesky
from spatiohawkes.inference.joint import Joint, Point, Prior, Structure
from spatiohawkes.inference.mode import find_mode
from spatiohawkes.inference.posterior import LatentPosterior
from spatiohawkes.inference.terms import Term, add_curvature


class Laplace:
    """The objective of a model with a latent Gaussian vector."""

    exact_curvature = False

    def __init__(
        self, priors: Sequence[Prior], terms: Sequence[Term], solver: Solver = sparse_cholesky
    ) -> None:
        self._structure = Structure(priors, terms)
        self._coordinates = np.concatenate([prior.coordinates for prior in priors])
        self._factor = solver(self._structure.pattern, self._coordinates)
        self._current = False
        # Parameters, mode and sensitivity at the last accepted point, to predict the next mode.
        self._anchor: tuple[Floats, Floats, Floats] | None = None

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        factorised, self._current = self._current, False
        joint = Joint(self._structure, theta)
        mode = find_mode(joint, self._start(joint), self._factor, factorised=factorised)
        prior_part = sum(precision.log_determinant for precision in joint.precisions)
        value = mode.value + 0.5 * (self._factor.log_determinant() - prior_part)
        self._joint, self._mode, self._current = joint, mode, True
        self._covariance = self._factor.selected_inverse()
        return value, self._gradient()

    def curvature(self, theta: Floats) -> Floats:
        """A cheap stand-in for the Hessian.

        For the terms' parameters it is the Hessian of f with the mode profiled out, and for the
        priors' parameters the average information.
        """
        self._move_to(theta)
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
        self._anchor = (theta.copy(), self._mode.latent, sensitivity)
        return curvature

    def posterior(self, theta: Floats) -> LatentPosterior:
        self.curvature(theta)
        assert self._anchor is not None
        return LatentPosterior(
            mode=self._mode.latent,
            skew=self._skew,
            sensitivity=self._anchor[2],
            pattern=self._structure.pattern,
            precision=self._joint.hessian(self._mode),
            covariance=self._covariance,
            coordinates=self._coordinates,
        )

    def _move_to(self, theta: Floats) -> None:
        if not (self._current and np.array_equal(theta, self._joint.theta)):
            self(theta)

    def _priors(self) -> zip:
        structure = self._structure
        return zip(structure.priors, structure.blocks, self._joint.precisions, strict=True)

    def _start(self, joint: Joint) -> Point:
        guesses: list[Floats] = [np.zeros(self._structure.pattern.size)]
        if self._anchor is not None:
            theta, mode, sensitivity = self._anchor
            predicted = mode + sensitivity @ (joint.theta - theta)
            near = np.abs(joint.theta - theta).max() < 0.1
            guesses = [predicted] if near else [predicted, mode]
        points = [point for point in map(joint.at, guesses) if np.isfinite(point.value)]
        if not points:
            raise NumericalError("the likelihood is not finite")
        return min(points, key=lambda point: point.value)

    def _gradient(self) -> Floats:
        structure, theta, mode = self._structure, self._joint.theta, self._mode
        weighted = structure.pattern.multiplicity * self._covariance
        gradient = np.zeros(len(theta))
        variances, pull = [], np.zeros(structure.pattern.size)
        for term, products, rows in zip(
            structure.terms, structure.products, mode.rows, strict=True
        ):
            variance = np.zeros(len(rows.first))
            for a, b, product in products:
                part = product @ weighted
                variance += a.scale(theta) * b.scale(theta) * part
                for effect, other in ((a, b), (b, a)):
                    if effect.loading is not None:
                        gradient[effect.loading] += 0.5 * other.scale(theta) * (rows.second @ part)
            variances.append(variance)
            pull += term.spread(theta, 0.5 * rows.third * variance)
        self._skew = self._factor.solve(pull)
        for index, variance in enumerate(variances):
            self._add_term_gradient(gradient, index, variance)
        self._add_prior_gradient(gradient)
        return gradient

    def _add_term_gradient(self, gradient: Floats, index: int, variance: Floats) -> None:
        theta, mode, term = self._joint.theta, self._mode, self._structure.terms[index]
        rows, shift = mode.rows[index], term.latent_part(theta, self._skew)
        by_row = rows.first + 0.5 * variance * rows.third - shift * rows.second
        gradient[term.slots] += by_row @ term.design
        for effect in term.effects:
            if effect.loading is not None:
                gradient[effect.loading] += by_row @ (effect.matrix @ mode.latent)
                gradient[effect.loading] -= rows.first @ (effect.matrix @ self._skew)
        own = term.loss.in_parameters(theta, mode.predictors[index])
        if own is not None:
            gradient[own.slots] += own.gradient + 0.5 * own.of_second @ variance
            gradient[own.slots] -= own.of_first @ shift

    def _add_prior_gradient(self, gradient: Floats) -> None:
        positions = self._structure.prior_positions
        for (prior, block, precision), where in zip(self._priors(), positions, strict=True):
            x, skew = self._mode.latent[block], self._skew[block]
            i, j = prior.pattern.rows, prior.pattern.columns
            moment = self._covariance[where] + (x - skew)[i] * x[j] - x[i] * skew[j]
            traces = precision.jacobian @ (prior.pattern.multiplicity * moment)
            gradient[prior.slots] += 0.5 * (traces - precision.log_determinant_gradient)

    def _term_curvature(self) -> tuple[Floats, Floats]:
        """Second derivatives of the terms: in the parameters, and across to the latent vector."""
        theta, mode = self._joint.theta, self._mode
        curvature = np.zeros((len(theta), len(theta)))
        cross = np.zeros((len(mode.latent), len(theta)))
        for term, eta, rows in zip(self._structure.terms, mode.predictors, mode.rows, strict=True):
            design, slots = term.design, term.slots
            for effect in term.effects:
                if effect.loading is not None:
                    design = np.column_stack([design, effect.matrix @ mode.latent])
                    slots = np.append(slots, effect.loading)
                    cross[:, effect.loading] += effect.matrix.T @ rows.first
            own = term.loss.in_parameters(theta, eta)
            add_curvature(curvature, slots, design, rows.second, own)
            cross[:, slots] += term.spread(theta, rows.second[:, None] * design)
            if own is not None:
                cross[:, own.slots] += term.spread(theta, own.of_first.T)
        return curvature, cross

    def _prior_cross(self) -> Floats:
        """dQ/dtheta times the mode, one column for each slot of each prior."""
        columns: list[Floats] = [np.empty((len(self._mode.latent), 0))]
        for prior, block, precision in self._priors():
            for derivative in precision.jacobian:
                columns.append(np.zeros(len(self._mode.latent)))
                columns[-1][block] = prior.pattern.matrix(derivative) @ self._mode.latent[block]
        return np.column_stack(columns)
