"""What can be wrong with a sample from a posterior."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import Finding, first_few
from spatiohawkes.inference.priors import Prior
from spatiohawkes.inference.sampler import bayes_extra
from spatiohawkes.messages import naming

_MAX_R_HAT, _MIN_ESS = 1.01, 400
# The mean distance from a bound, in standard deviations, is 1.32 for a normal with its peak there
# and 1.73 for a flat density.
_NEAR = 1.45
# The mean prior mass between a draw and the bound. It is a half where the data say nothing.
_CROWDED = 0.3


def pressed_bound(prior: Prior, linked: Floats) -> float:
    """Return the end of the prior that the draws pile against, or NaN if there is none."""
    cdf = prior.distribution.cdf
    masses = cdf(prior.ends)
    middle = cdf(prior.line.link.inverse(linked)).mean()
    for end, natural, mass in zip((prior.lower, prior.upper), prior.ends, masses, strict=True):
        near = abs(linked.mean() - end) < _NEAR * linked.std()
        if near and abs(middle - mass) <= _CROWDED * np.ptp(masses):
            return float(natural)
    return np.nan


def posterior_findings(posterior: Any) -> Iterator[Finding]:
    """Yield findings on poor mixing, divergences and draws piled against a bound."""
    yield from _mixing_findings(posterior.posterior)
    diverging = posterior.sample_stats["diverging"].values
    if diverging.any():
        yield Finding(
            f"{diverging.sum():,} of {diverging.size:,} draws ended in a divergence.",
            "The sampler may have missed a narrow part of the posterior.",
            naming(
                "Raise {target_accept=} towards 0.99, or tighten the priors of what the data "
                "leave open."
            ),
        )
    for name, bound in posterior.priors["piled_at"].to_series().dropna().items():
        yield Finding(
            f"The posterior of {name} is piled against its prior's bound, {bound:.4g}.",
            "The bound sets its value more than the data do, and others shift to make up for it.",
            "Widen the prior or the model's own limit, unless that bound is known to hold.",
        )


def _mixing_findings(draws: Any) -> Iterator[Finding]:
    scores = {name: _mixing(variable.values) for name, variable in draws.items()}
    r_hats = {name: r_hat for name, (r_hat, _) in scores.items() if r_hat > _MAX_R_HAT}
    sizes = {name: size for name, (_, size) in scores.items() if size < _MIN_ESS}
    if r_hats:
        yield Finding(
            f"R-hat is above {_MAX_R_HAT} for {first_few(r_hats)}, and reaches "
            f"{max(r_hats.values()):.3f}.",
            "The chains disagree, so they do not yet describe the posterior.",
            naming("Raise {tune=} and {draws=}. If that does not help, look for several modes."),
        )
    if sizes:
        yield Finding(
            f"The effective sample size is under {_MIN_ESS} for {first_few(sizes)}, and falls to "
            f"{int(min(sizes.values()))}.",
            "Means and intervals carry a visible Monte Carlo error.",
            naming("Raise {draws=}."),
        )


def _mixing(values: Floats) -> tuple[float, float]:
    """Return the worst R-hat and the least bulk or tail size among the entries that vary."""
    arviz = bayes_extra()[0]
    r_hat = 1.0
    size = np.inf
    for chains in np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0):
        if not np.isfinite(chains).all() or np.ptp(chains) <= 1e-9 * np.abs(chains).max():
            continue
        chains = (
            chains - chains.mean()
        ) / chains.std()  # ArviZ takes very small numbers for constants.
        halves = chains if len(chains) > 1 else chains[:, : chains.size // 2 * 2].reshape(2, -1)
        with np.errstate(all="ignore"):
            r_hat = np.fmax(r_hat, arviz.rhat(halves))
            tail = arviz.ess(chains, method="tail", prob=(0.05, 0.95))
            size = np.nanmin([size, arviz.ess(chains, method="bulk"), tail])
    return float(r_hat), float(size)
