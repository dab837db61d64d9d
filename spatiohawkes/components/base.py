"""What every part of a predictor with latent unknowns offers.

A component adds `rows(sites) @ x` to a predictor, where x is its block of the latent vector. That
block is Gaussian with mean zero, and its precision depends on theta[slots].
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inference import joint
from spatiohawkes.integration.quadrature import Sites


class Prior(joint.Prior, Protocol):
    """A block's Gaussian prior, which can also draw from itself."""

    def draw(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """Return one draw of the block, of shape (size,)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Component(ABC):
    """A block of the latent vector that begins at `first`, with the slots of its parameters.

    `name` tells it from others in one formula, and `owner` is the survey, type or mark whose
    formula that is. Both are empty for the common field.
    """

    name: str
    owner: str
    slots: Ints
    first: int = 0

    form: ClassVar[str]  # What a saved file calls it.

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of its latent unknowns."""

    @abstractmethod
    def rows(self, sites: Sites) -> sp.csr_array:
        """Return each unknown's effect on the predictor at each site, of shape (sites, size)."""

    @abstractmethod
    def prior(self) -> Prior:
        """Build its prior. That may hold a factorisation, so a fit does not keep it."""

    @property
    def stdev_slot(self) -> int:
        """The slot of the log of its standard deviation."""
        return int(self.slots[0])

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.size)

    @property
    def tag(self) -> str:
        """The ending of its coefficients' names, such as "[fine]"."""
        return tag_of(self.name, self.owner)

    def redrawn(
        self, prior: Prior, theta: Floats, latent: Floats, rng: np.random.Generator
    ) -> Floats:
        """Return its block for a new data set, given the fitted `latent` vector."""
        return prior.draw(theta, rng)


def tag_of(name: str, owner: str) -> str:
    parts = [part for part in (name, owner) if part]
    return f"[{','.join(parts)}]" if parts else ""


def placed(components: Iterable[Component], first: int = 0) -> dict[Component, Component]:
    """Map each component to a copy whose block follows that of the one before."""
    copies = {}
    for component in components:
        copies[component] = replace(component, first=first)
        first += component.size
    return copies


def priors_of(components: Sequence[Component]) -> list[Prior]:
    """Build the priors, with coordinates of one dimension for the solver to order them by."""
    priors = [component.prior() for component in components]
    dimensions = max((prior.coordinates.shape[1] for prior in priors), default=0)
    for prior in priors:
        lacking = dimensions - prior.coordinates.shape[1]
        # What has no place on an axis is ordered last along it.
        prior.coordinates = np.pad(
            prior.coordinates, ((0, 0), (0, lacking)), constant_values=np.inf
        )
    return priors


def redrawn(
    components: Sequence[Component],
    priors: Sequence[Prior],
    theta: Floats,
    latent: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Return a latent vector with new fields and random effects, and the same smooths."""
    pairs = zip(components, priors, strict=True)
    return np.concatenate([part.redrawn(prior, theta, latent, rng) for part, prior in pairs])


def shifted(rows: sp.csr_array, first: int | Ints, width: int) -> sp.csr_array:
    """Move the rows' columns to begin at `first` of a wider vector. It may differ by row."""
    if not np.any(first) and rows.shape[1] == width:
        return rows
    moves = np.repeat(first, np.diff(rows.indptr)) if np.ndim(first) else first
    columns = (rows.indices + moves).astype(rows.indices.dtype)
    return sp.csr_array((rows.data, columns, rows.indptr), (rows.shape[0], width))
