"""A fit's posterior as ArviZ data: making it, and reading it back."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spatiohawkes._progress import status_line
from spatiohawkes._threads import serial_blas
from spatiohawkes._types import Floats, Priors
from spatiohawkes.errors import ConvergenceWarning, InputError, warn
from spatiohawkes.inference.chart import Chart
from spatiohawkes.inference.coefficients import Coefficient, Derived
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.families import describe
from spatiohawkes.inference.freedom import Freedom
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.priors import Prior, choose_priors
from spatiohawkes.inference.sampler import Chain, Settings, bayes_extra, run_chains
from spatiohawkes.inference.target import Target
from spatiohawkes.inference.whitening import Whitened
from spatiohawkes.results.arviz_names import without_slashes
from spatiohawkes.results.chain_checks import pressed_bound

_SAMPLE = ("chain", "draw")


class Sampled(NamedTuple):
    """The parts of a fit that sampling needs. `target` builds the density to draw from."""

    parameters: Parameters
    estimate: Estimate
    loglik: float
    target: Callable[[], Target]


def sample_posterior(
    fit: Sampled, settings: Settings, given: Priors | None, rng: np.random.Generator
) -> Any:
    """Run the chains under the `given` priors and the defaults, and return ArviZ data."""
    bayes_extra()
    parameters = fit.parameters
    estimate = fit.estimate
    for name in set(_SAMPLE) & set(parameters.coefficients):
        raise InputError(f"ArviZ keeps the name {name!r} for itself. Rename that coefficient.")
    with status_line("Sampling") as report, serial_blas():
        freedom = Freedom(parameters, estimate)
        target = fit.target()
        if not freedom.size:
            raise InputError(
                "Every coefficient of this fit is held, so there is nothing to sample."
            )
        priors = choose_priors(parameters, freedom, estimate.theta, given, target.default_priors)
        density = Whitened(target, Chart(freedom, priors), parameters, estimate)
        return _as_arviz(fit, run_chains(density, settings, rng, report), priors)


def stored_draws(fit: Sampled, posterior: Any) -> tuple[Floats, Floats]:
    """Return theta and the latent vector, one row per draw. Refuse another fit's posterior."""
    state = getattr(posterior, "state", None)
    if "theta" not in getattr(state, "data_vars", ()):
        raise InputError(f"posterior must be what fit.sample() returns, but is {posterior!r:.60}.")
    assert state is not None
    ours = _signature(fit)
    theirs = state.attrs["fit"]
    if len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=1e-9):
        raise InputError("This posterior was sampled from another fit.")
    theta = state["theta"].values.reshape(-1, len(fit.parameters))
    latent = state["latent"].values if "latent" in state else np.empty(0)
    return theta, latent.reshape(len(theta), latent.shape[-1])


def thinned(fit: Sampled, posterior: Any, count: int | None) -> Iterator[tuple[Floats, Floats]]:
    """Return at most `count` evenly spaced draws, each as theta and the latent vector."""
    theta, latent = stored_draws(fit, posterior)
    kept = np.linspace(0, len(theta) - 1, min(count or len(theta), len(theta))).round().astype(int)
    return zip(theta[kept], latent[kept], strict=True)


def deviance_criterion(fit: Sampled, posterior: Any) -> pd.Series:
    """Return DIC, the mean deviance, and `p_d`: its excess over the deviance at the mean."""
    theta, latent = stored_draws(fit, posterior)
    mean = -2 * float(posterior.sample_stats["loglik"].mean())
    with serial_blas():
        effective = mean + 2 * fit.target().loglik(theta.mean(axis=0), latent.mean(axis=0))
    if effective < 0:
        warn(
            f"p_d is negative, {effective:.3g}: the posterior mean fits worse than a typical draw, "
            "so DIC is unreliable. Hold what the data do not identify, or simplify the model.",
            ConvergenceWarning,
        )
    return pd.Series({"dic": mean + effective, "mean_deviance": mean, "p_d": effective})


def _signature(fit: Sampled) -> Floats:
    """Return the numbers that tie a posterior to the fit that it was sampled from."""
    return np.append(fit.estimate.theta, fit.loglik)


def _as_arviz(fit: Sampled, chains: list[Chain], priors: list[Prior]) -> Any:
    theta = np.array([chain.theta for chain in chains])
    values = {
        name: _values(coefficient, theta)
        for name, coefficient in fit.parameters.coefficients.items()
    }
    for name in chains[0].extras:
        values.setdefault(name, np.array([chain.extras[name] for chain in chains]))
    stats = {name: np.array([chain.stats[name] for chain in chains]) for name in chains[0].stats}
    state = {"theta": theta}
    if chains[0].latent.size:
        state["latent"] = np.array([chain.latent for chain in chains])
    groups = {
        "posterior": _dataset(values).assign_attrs(inference_library="nutpie"),
        "sample_stats": _dataset(stats),
        "priors": _prior_table(priors, np.vstack([chain.linked for chain in chains])).to_xarray(),
        "state": _dataset(state).assign_attrs(fit=_signature(fit)),
    }
    arviz = bayes_extra()[0]
    if arviz.__version__.startswith("0."):
        from spatiohawkes.results.arviz_files import InferenceData

        return InferenceData(**groups)
    return xr.DataTree.from_dict(without_slashes(groups))


def _values(coefficient: Coefficient | Derived, theta: Floats) -> Floats:
    """Return a coefficient's value in each draw. theta has the shape (chains, draws, slots)."""
    if isinstance(coefficient, Derived):
        return np.apply_along_axis(lambda draw: coefficient.at(draw).value, -1, theta)
    slots, weights, offset = coefficient.linear
    values = coefficient.link.inverse(offset + theta[..., slots] @ weights)
    if coefficient.factor is None:
        return values
    slots, weights, offset = coefficient.factor
    return values * np.exp(offset + theta[..., slots] @ weights)


def _dataset(arrays: dict[str, Any]) -> xr.Dataset:
    variables = {
        name: ((*_SAMPLE, *(f"{name}_dim_{k}" for k in range(values.ndim - 2))), values)
        for name, values in arrays.items()
    }
    dataset = xr.Dataset(variables)
    return dataset.assign_coords({name: np.arange(size) for name, size in dataset.sizes.items()})


def _prior_table(priors: list[Prior], linked: Floats) -> pd.DataFrame:
    """Tabulate each prior, its source, and any bound that the draws pile against."""
    rows = [
        (
            describe(p.distribution),
            *p.ends,
            "user" if p.given else "default",
            pressed_bound(p, draws),
        )
        for p, draws in zip(priors, linked.T, strict=True)
    ]
    names = pd.Index([prior.name for prior in priors], name="name", dtype=object)
    table = pd.DataFrame(rows, names, ["distribution", "lower", "upper", "source", "piled_at"])
    return table.astype({"distribution": object, "source": object})
