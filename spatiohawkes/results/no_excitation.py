"""Tests of no excitation, which lies on a boundary and can leave the decay unidentified."""

from dataclasses import replace

import numpy as np

from spatiohawkes._parallel import require_converged
from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, first_few
from spatiohawkes.estimation.temporal import maximum_likelihood
from spatiohawkes.inference.estimate import Estimate, Search
from spatiohawkes.inference.parameters import ties_in
from spatiohawkes.models.temporal import TemporalModel
from spatiohawkes.results.wald import (
    Hypothesis,
    HypothesisTest,
    Replicates,
    bootstrap_test,
    wald_test,
)
from spatiohawkes.simulation.thinning import history_simulators, resimulated


def boundary_test(
    model: TemporalModel, estimate: Estimate, hypothesis: Hypothesis, replicates: Replicates
) -> HypothesisTest | None:
    """Test for no excitation by a likelihood ratio, or return None if the Wald test holds."""
    removed = _removed_weights(model, hypothesis)
    if not removed:
        return None
    fixed = dict(model.choices.fixed)
    ties = ties_in(fixed)
    removed = list(dict.fromkeys(ties.get(name, name) for name in removed))
    if held := [name for name in removed if name in fixed]:
        raise InputError(f"{first_few(held)} is held fixed, so it cannot be tested.")
    if _decays_identified(model, estimate, removed):
        if model.choices.inhibition:
            return None
        if len(hypothesis) == len(removed) == 1:
            test = wald_test(hypothesis, model.parameters, estimate)
            p_value = test.p_value / 2 if test.statistic > 0 else 1.0
            return replace(test, p_value=p_value, method="Wald, one-sided")
    if any(isinstance(other, str) for other in hypothesis.values()):
        raise InputError("Test for no excitation apart from the equality of two coefficients.")
    others = {k: float(v) for k, v in hypothesis.items() if not _removed_weights(model, {k: v})}
    null = Search(fixed=fixed | others | dict.fromkeys(removed, 0.0))
    simple = len(removed) == len(model.weight_slots) and not others and not fixed

    def gain(on: TemporalModel) -> tuple[float, Floats, list[Estimate]]:
        full = maximum_likelihood(on, Search(fixed=fixed))
        if simple:
            return full.excitation_gain, full.unexcited, [full.estimate]
        restricted = maximum_likelihood(on, null)
        both = [full.estimate, restricted.estimate]
        return full.maximum - restricted.maximum, restricted.estimate.theta, both

    observed, theta, _ = gain(model)
    simulators = history_simulators(model, theta)

    def replicate(rng: np.random.Generator) -> float:
        simulated, _, estimates = gain(model.on(resimulated(model.timeline, simulators, rng)))
        for found in estimates:
            require_converged(found)
        return simulated

    return bootstrap_test(hypothesis, observed, np.array(replicates(replicate)))


def _removed_weights(model: TemporalModel, hypothesis: Hypothesis) -> list[str]:
    """List the names of the alphas that the hypothesis sets to zero."""
    alphas = [model.parameters.names[slot] for slot in model.weight_slots]
    zero = {name.replace("branching_ratio", "alpha") for name, v in hypothesis.items() if v == 0}
    return alphas if zero & {"alpha", "spectral_radius"} else [a for a in alphas if a in zero]


def _decays_identified(model: TemporalModel, estimate: Estimate, removed: list[str]) -> bool:
    """Return whether each tested link's decay is held, or shared with a clear link that stays."""
    names = model.parameters.names
    weights = model.weight_slots
    tested = np.array([names[slot] in removed for slot in model.leaders(weights)])
    errors = np.linalg.norm(estimate.root[weights], axis=1)
    clear = ~tested & (np.abs(estimate.theta[weights]) > 3 * errors)
    needed, known = (set(model.leaders(model.shape_slots(links))) for links in (tested, clear))
    return all(names[slot] in model.choices.fixed for slot in needed - known)
