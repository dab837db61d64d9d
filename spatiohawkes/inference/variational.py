"""The Gaussian variational bound on a marginal likelihood (Opper and Archambeau, 2009).

The best Gaussian has the mean m that minimises f, minus the log joint density with each loss
averaged over its predictor's variance v. Its precision H is f's Hessian, with row weights d, and
gives those variances in turn. Minus the bound is f + log|H|/2 - log|Q|/2 - d'v/2. It is stationary
in the Gaussian, so its gradient is the explicit one alone.

Laplace sees the losses only at the mode, and overstates the likelihood of a wild field where
events are few. A lower bound cannot.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import NumericalError
from spatiohawkes.inference.cholesky import Solver, sparse_cholesky
from spatiohawkes.inference.joint import Joint, Point, Prior
from spatiohawkes.inference.marginal import Marginal
from spatiohawkes.inference.mode import find_mode
from spatiohawkes.inference.posterior import LatentPosterior
from spatiohawkes.inference.terms import Term

# On the squared distance that a further round would move the mean, in standard deviations.
_TOLERANCE = 1e-10
_FINAL_TOLERANCE = 1e-18  # So that a saved fit, which finds its variances again, finds the same.
_ROUNDING_FLOOR = 1e-7
# After a long step, it is enough to cut the first round's error by this factor.
_FAR, _HASTE, _LOOSEST = 1e-5, 0.02, 0.1
_MAX_ROUNDS = 200
_MEMORY, _DAMPED_FROM = 3, 20.0
_NUDGE = 1e-4


class Variational(Marginal):
    def __init__(
        self, priors: Sequence[Prior], terms: Sequence[Term], solver: Solver = sparse_cholesky
    ) -> None:
        super().__init__(priors, terms, solver)
        self._tolerance = _TOLERANCE
        self._cuts = np.cumsum([len(term.design) for term in terms])
        self._variances = np.zeros(self._cuts[-1])
        self._anchor_variances = self._variances

    def curvature(self, theta: Floats) -> Floats:
        curvature = super().curvature(theta)
        self._anchor_variances = self._variances
        return curvature

    def posterior(
        self, theta: Floats, near: Floats | None = None, *, rough: bool = False
    ) -> LatentPosterior:
        """Its sensitivity is that of the mean plus half the variance, which sets an intensity.

        Without the variance's part, the error of a field's `stdev` would widen that of every count.
        """
        if rough:
            return super().posterior(theta, near)
        self._tolerance, self._current, self.hasty = _FINAL_TOLERANCE, False, False
        posterior, self._tolerance = super().posterior(theta, near), _TOLERANCE
        slots = [slot for prior in self.structure.priors for slot in prior.slots]
        if not slots:
            return posterior
        lifts = self._half_variance_slopes(posterior.precision)
        self._current = False  # The factor now holds a nudged H, which will do here.
        # The data pull the mean down again by their share of the precision.
        prior = self.structure.pattern.matrix(self._joint.prior_values)
        sensitivity = posterior.sensitivity.copy()
        sensitivity[:, slots] += self._factor.solve(prior @ lifts)
        return replace(posterior, sensitivity=sensitivity)

    def _half_variance_slopes(self, precision: Floats) -> Floats:
        """In each of the priors' parameters: at each unknown, the mean over the rows round it."""
        structure, size = self.structure, self.structure.pattern.size
        plain, total = [], np.full(size, 1e-300)
        for products, rows in zip(structure.products, self._point.rows, strict=True):
            weights = np.maximum(rows.second, 0)
            for a, b, product in products:
                if a is b and a.loading is None:
                    plain.append((a.matrix.T, weights, product))
                    # A varying slope's rows have both signs. abs() would sort them in place.
                    sizes = np.abs(a.matrix.data) * np.repeat(weights, np.diff(a.matrix.indptr))
                    total += np.bincount(a.matrix.indices, sizes, size)
                elif a.loading is None and b.loading is None:  # Each takes half the covariance.
                    plain += [(own.matrix.T, weights / 2, product) for own in (a, b)]
        columns = []
        for own, where in zip(self._joint.precisions, structure.prior_positions, strict=True):
            for derivative in own.jacobian:
                moved = precision.copy()
                moved[where] += _NUDGE * derivative
                self._factor.factorise(moved)
                change = (self._factor.selected_inverse() - self._covariance) / (2 * _NUDGE)
                change *= structure.pattern.multiplicity
                parts = (gather @ (weights * (rows @ change)) for gather, weights, rows in plain)
                columns.append(sum(parts, np.zeros(size)) / total)
        return np.column_stack(columns)

    def _fit_gaussian(self, joint: Joint, factorised: bool) -> tuple[Joint, Point, float]:
        assumed, mixer, error = self._anchor_variances, _Anderson(), np.inf
        tolerance, averaged = self._tolerance, self._averaged(joint, assumed)
        point = self._start(averaged)
        for _ in range(_MAX_ROUNDS):
            enough = max(1e-5 * min(error, 100.0), self._tolerance / 100)
            point = find_mode(
                averaged, point, self._factor, factorised=factorised, tolerance=enough
            )
            found, factorised = np.concatenate(self._invert(point, joint.theta)), True
            weights = np.concatenate([rows.second for rows in point.rows])
            importance = np.abs(weights * np.minimum(found, 1)) / 4
            previous, error = error, float(importance @ np.square(found - assumed))
            if self.hasty and previous == np.inf and error > _FAR:
                tolerance = min(_HASTE * error, _LOOSEST)
            if error < tolerance or previous < error < _ROUNDING_FLOOR:
                break
            # Where a loss is not convex, mixing can circle a saddle that plain steps leave.
            if previous < error and weights.min() < 0:
                mixer = _Anderson()
            assumed = mixer.next(assumed, found, importance)
            averaged = self._averaged(joint, assumed)
            point = averaged.at(point.latent)
        else:
            raise NumericalError("the latent field's variances did not settle")
        self._variances, averaged = found, self._averaged(joint, found)
        point = averaged.at(point.latent)
        point = averaged.at(point.latent - self._factor.solve(point.gradient))
        return averaged, point, point.value - 0.5 * float(weights @ found)

    def _averaged(self, joint: Joint, variances: Floats) -> Joint:
        return joint.averaged(np.split(variances, self._cuts[:-1]))


class _Anderson:
    """Anderson's acceleration: the mix of the latest iterates whose steps best cancel.

    It works on log(1 + v), in which steps stay modest where a variance is large.
    """

    def __init__(self) -> None:
        self._history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)

    def next(self, assumed: Floats, found: Floats, importance: Floats) -> Floats:
        current = np.log(1 + assumed)
        # A larger variance raises its row's weight, which lowers it: plain steps overshoot.
        step = (np.log(1 + found) - current) / (1 + found / _DAMPED_FROM)
        target, earlier = current + step, list(self._history)
        self._history.append((target, step))
        if earlier and np.abs(step).max() < 1:
            changes = np.array([step - old for _, old in earlier])
            weights = importance * np.square(1 + found)
            weighted = changes * weights
            mix = np.linalg.lstsq(weighted @ changes.T, weighted @ step, rcond=1e-12)[0]
            correction = mix @ np.array([target - old for old, _ in earlier])
            if (weights * step) @ (step - correction) > 0:  # Backwards leads to a saddle.
                target = target - np.clip(correction, -0.1, 0.1)
        return np.maximum(np.exp(target) - 1, 0)
