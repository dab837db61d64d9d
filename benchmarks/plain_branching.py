"""A self-exciting process on a square, one event at a time. It shares no code with the package."""

import numpy as np


def simulate(truth, side, duration, seed, *, spreading=False, relative_background=None):
    """Rows of (t, x, y). `relative_background(x, y)`, at most 1, thins the background."""
    rng = np.random.default_rng(seed)
    sx, sy, rho = truth["xsigma"], truth["ysigma"], truth["rho"]
    count = rng.poisson(truth["mu"] * side**2 * duration)
    immigrants = rng.uniform(0, [duration, side, side], (count, 3))
    if relative_background is not None:
        immigrants = immigrants[rng.random(count) < relative_background(*immigrants[:, 1:].T)]
    waiting, events = immigrants.tolist(), []
    while waiting:
        events.append(parent := waiting.pop())
        for _ in range(rng.poisson(truth["alpha"] / truth["beta"])):
            delay = rng.exponential(1 / truth["beta"])
            first, second = rng.normal(size=2) * (np.sqrt(delay) if spreading else 1)
            t = parent[0] + delay
            x = parent[1] + sx * first
            y = parent[2] + sy * (rho * first + np.sqrt(1 - rho**2) * second)
            if t < duration and 0 < x < side and 0 < y < side:
                waiting.append([t, x, y])
    return np.array(sorted(events))
