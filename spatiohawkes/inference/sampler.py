"""nutpie's NUTS on a whitened posterior."""

import threading
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spatiohawkes._progress import Report
from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inference.whitening import Whitened

# From nutpie's names to ArviZ's.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    target_accept: float
    max_depth: int


class Chain(NamedTuple):
    """Each array has a row a draw."""

    theta: Floats
    latent: Floats
    linked: Floats  # Each prior's coefficient, on its link's scale.
    stats: dict[str, Any]
    extras: dict[str, Floats]


def bayes_extra() -> tuple[Any, Any]:
    """ArviZ and nutpie."""
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            import arviz
            import nutpie
            import nutpie.compiled_pyfunc
    except ImportError as error:
        raise ImportError(
            'Sampling needs nutpie and ArviZ. Install them with: pip install ".[bayes]"'
        ) from error
    return arviz, nutpie


def run_chains(
    density: Whitened, settings: Settings, rng: np.random.Generator, report: Report
) -> list[Chain]:
    """One after another: a target keeps state, so interleaved chains would not be repeatable."""
    chains = []
    for k, own in enumerate(rng.spawn(settings.chains)):
        points, stats = _nuts(density, settings, own, report, f"chain {k + 1} of {settings.chains}")
        chains.append(_recorded(density, points, stats))
    return chains


class _Guarded:
    """nutpie calls from threads of its own, and panics on an error.

    So an error is kept for the caller, and the rest of the chain runs out at no cost.
    """

    def __init__(self, density: Whitened) -> None:
        self._density, self._lock = density, threading.Lock()
        self.error: BaseException | None = None
        self.calls = 0

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        with self._lock:
            self.calls += 1
            if self.error is None:
                try:
                    return self._density(point)
                except Exception as error:
                    self.error = error
            return -np.inf, np.zeros(len(point))


def _nuts(
    density: Whitened, settings: Settings, rng: np.random.Generator, report: Report, label: str
) -> tuple[Floats, dict[str, Any]]:
    nutpie, guarded, start = bayes_extra()[1], _Guarded(density), density.start(rng)
    if start is None:
        raise InputError(
            "The posterior is zero wherever a chain could start. Check that the priors are in the "
            "units of the data, and that together they allow values within the model's bounds."
        )
    model = nutpie.compiled_pyfunc.from_pyfunc(
        density.size,
        lambda: guarded,
        lambda *seeds: lambda point: {"point": np.array(point)},
        [np.dtype(float)],
        [(density.size,)],
        ["point"],
        make_initial_point_fn=lambda seed: start.copy(),
    )
    running = nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=1,
        cores=1,
        seed=int(rng.integers(2**63)),
        target_accept=settings.target_accept,
        maxdepth=settings.max_depth,
        save_warmup=False,
        progress_bar=False,
        blocking=False,  # Otherwise an interrupt would pass for a finished chain.
    )
    try:
        trace = None
        while trace is None:
            report(f"{label}, {guarded.calls:,} gradients")
            with suppress(TimeoutError):
                trace = running.wait(timeout=0.5)
    except KeyboardInterrupt as interrupt:
        guarded.error = interrupt  # Or cancelling would wait for all the gradients of a draw.
        running.cancel()
        raise
    except RuntimeError as error:
        raise (guarded.error or error) from None
    if guarded.error is not None:
        raise guarded.error
    stats = {ours: trace.sample_stats[theirs].values[0] for theirs, ours in _STATS.items()}
    return trace.posterior["point"].values[0], stats


def _recorded(density: Whitened, points: Floats, stats: dict[str, Any]) -> Chain:
    target = density.target
    with np.errstate(all="ignore"):
        places, latents = zip(*map(density.unpack, points), strict=True)
        pairs = [(place.theta, latent) for place, latent in zip(places, latents, strict=True)]
        logliks, extras = zip(*[(target.loglik(*p), target.extras(*p)) for p in pairs], strict=True)
    return Chain(
        np.array([place.theta for place in places]),
        np.array(latents),
        np.array([place.linked for place in places]),
        stats | {"loglik": np.array(logliks)},
        {name: np.array([own[name] for own in extras]) for name in extras[0]},
    )
