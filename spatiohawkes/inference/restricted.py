"""The penalty that makes a likelihood a restricted one (Cox and Reid, 1987).

A regression absorbs part of a field's broad variation, so maximum likelihood understates the
range and the variance. Integrating the coefficients out subtracts log|S|/2, where S is the
information about them.
"""

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inference.cholesky import sparse_cholesky
from spatiohawkes.inference.joint import Joint
from spatiohawkes.inference.marginal import Marginal


class Restriction:
    """Minus log|S + I|/2, as a function of the priors' parameters.

    The rows keep the weights that they have at `reference` with no field, so the gradient is
    exact at the cost of one factorisation. The I, a unit prior on the standardised coefficients,
    stops the penalty from rewarding an endless range.
    """

    def __init__(self, likelihood: Marginal, reference: Floats, free: Ints) -> None:
        """`free` are the slots that are estimated."""
        structure, joint = likelihood.structure, Joint(likelihood.structure, reference)
        self.slots = np.concatenate([prior.slots for prior in structure.priors])
        self._likelihood = likelihood
        self._known: dict[bytes, tuple[float, Floats]] = {}
        self._factor = sparse_cholesky(structure.pattern, likelihood.coordinates)
        flat = joint.at(np.zeros(structure.pattern.size))
        self._weights = joint.hessian(flat) - joint.prior_values
        information = np.zeros((len(reference), len(reference)))
        cross = np.zeros((structure.pattern.size, len(reference)))
        for term, rows in zip(structure.terms, flat.rows, strict=True):
            weighted = rows.second[:, None] * term.design
            information[np.ix_(term.slots, term.slots)] += term.design.T @ weighted
            cross[:, term.slots] += term.spread(reference, weighted)
        used = np.intersect1d(free, np.concatenate([term.slots for term in structure.terms]))
        self._information = information[np.ix_(used, used)] + np.eye(len(used))
        self._cross = cross[:, used]

    def log_prior(self, theta: Floats) -> tuple[float, Floats, Floats]:
        if (key := theta[self.slots].tobytes()) not in self._known:
            self._known[key] = self._at(self._likelihood.joint_at(theta))
        return *self._known[key], np.zeros((len(self.slots), len(self.slots)))

    def _at(self, joint: Joint) -> tuple[float, Floats]:
        if not self._cross.size:
            return 0.0, np.zeros(len(self.slots))
        self._factor.factorise(joint.prior_values + self._weights)
        absorbed = self._factor.solve(self._cross)
        information = self._information - self._cross.T @ absorbed
        scaled, slopes = np.linalg.solve(information, absorbed.T).T, []
        structure = joint.structure
        for prior, block, precision in zip(
            structure.priors, structure.blocks, joint.precisions, strict=True
        ):
            for derivative in precision.jacobian:
                moved = prior.pattern.matrix(derivative) @ absorbed[block]
                slopes.append(np.sum(scaled[block] * moved))
        return -0.5 * np.linalg.slogdet(information)[1], -0.5 * np.array(slopes)
