"""The Laplace approximation to a marginal likelihood, with its exact gradient.

With f minus the log joint density, H its Hessian at the mode and Q the prior precision, the
objective is f + log|H|/2 - log|Q|/2. Its derivative adds to the explicit one the change of H's
weights, both directly and as the mode moves.
"""

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.inference.joint import Joint, Point
from spatiohawkes.inference.marginal import Marginal
from spatiohawkes.inference.mode import find_mode


class Laplace(Marginal):
    def _fit_gaussian(self, joint: Joint, factorised: bool) -> tuple[Joint, Point, float]:
        mode = find_mode(joint, self._start(joint), self._factor, factorised=factorised)
        self._variances = self._invert(mode, joint.theta)
        pull = np.zeros(len(mode.latent))
        for term, rows, variance in zip(
            self.structure.terms, mode.rows, self._variances, strict=True
        ):
            assert rows.third is not None
            pull += term.spread(joint.theta, 0.5 * rows.third * variance)
        self._skew = self._factor.solve(pull)
        return joint, mode, mode.value

    def _gradient(self) -> Floats:
        gradient, theta, mode = super()._gradient(), self._joint.theta, self._point
        for term, rows, own, variance in zip(
            self.structure.terms, mode.rows, self._own, self._variances, strict=True
        ):
            assert rows.third is not None
            shift = term.latent_part(theta, self._skew)
            by_row = 0.5 * variance * rows.third - shift * rows.second
            gradient[term.slots] += by_row @ term.design
            for effect in term.effects:
                if effect.loading is not None:
                    gradient[effect.loading] += by_row @ (effect.matrix @ mode.latent)
                    gradient[effect.loading] -= rows.first @ (effect.matrix @ self._skew)
            if own is not None:
                assert own.of_second is not None
                gradient[own.slots] += 0.5 * own.of_second @ variance - own.of_first @ shift
        for prior, block, precision in self._priors():
            x, skew = mode.latent[block], self._skew[block]
            i, j = prior.pattern.rows, prior.pattern.columns
            moment = prior.pattern.multiplicity * (skew[i] * x[j] + x[i] * skew[j])
            gradient[prior.slots] -= 0.5 * precision.jacobian @ moment
        return gradient
