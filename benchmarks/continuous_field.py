"""Cox patterns on a Matérn field drawn by the FFT, with no code or mesh of the package."""

import numpy as np
from scipy.special import k1

SIDE, CELLS = 10.0, 200
CENTRES = (np.arange(CELLS) + 0.5) * SIDE / CELLS


def matern(reach, rng, ratio=1.0):
    """A field of unit variance on the square's cells, indexed [x, y], cut from a larger torus.

    Its range along x is `ratio` times that along y.
    """
    steps = np.minimum(np.arange(3 * CELLS), np.arange(3 * CELLS, 0, -1)) * SIDE / CELLS
    scaled = np.maximum(
        np.sqrt(8) / reach * np.hypot(steps[:, None] / ratio**0.5, steps * ratio**0.5), 1e-12
    )
    spectrum = np.maximum(np.fft.rfft2(scaled * k1(scaled)).real, 0)
    noise = np.fft.rfft2(rng.standard_normal(scaled.shape))
    return np.fft.irfft2(np.sqrt(spectrum) * noise)[:CELLS, :CELLS]


def events(log_intensity, rng):
    """Poisson places, and the indices of their cells."""
    counts = rng.poisson(np.exp(log_intensity) * (SIDE / CELLS) ** 2)
    cells = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0)
    return (cells + rng.random(cells.shape)) * SIDE / CELLS, tuple(cells.T)
