"""A surface is a fitted predictor over space at one time, with its uncertainty."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely

from spatiohawkes._types import Bools, Floats
from spatiohawkes.components.base import shifted
from spatiohawkes.errors import counted, warn
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.integration.polygons import Polygons
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.meshing.domain import polygon_parts
from spatiohawkes.predictor import Predictor

_MANY_POLYGONS = 30  # From here one quadrature for all is quicker.


@dataclass(frozen=True)
class Surface:
    background: Predictor
    uncertainty: Uncertainty

    def sites_at(self, xy: Floats) -> tuple[Sites, Bools]:
        """Return sites at these places, and which are known. Warn of those that are not."""
        sites, known = self.background.sites_at(xy)
        off = "far outside the domain" if self.background.mesh is None else "outside the mesh"
        has_covariates = self.background.covariates.sources or self.background.asked is not None
        gaps = " or where a covariate is missing" if has_covariates else ""
        warn_missing(known, "point", off + gaps)
        return sites, known

    def predictor(self, sites: Sites) -> Linearised:
        """Return the predictor at the latent vector's posterior mean."""
        theta = self.uncertainty.estimate.theta
        return self.background.at(sites, theta, self.uncertainty.latent_mean)

    def rate(self, sites: Sites) -> Linearised:
        """Return the mean of exp(predictor) over the field's posterior."""
        eta = self.predictor(sites)
        mean = np.exp(eta.value + self.uncertainty.latent_variance(eta, local=True) / 2)
        return Linearised(np.ones(len(mean)), eta.by_theta, eta.by_latent).scaled(mean)

    def rate_at(self, xy: Floats) -> Floats:
        """Return the mean rate at these places, missing where it is unknown."""
        sites, known = self.background.sites_at(xy)
        return scattered({"": self.rate(sites).value}, known)[""]

    def quadrature(self, polygon: shapely.MultiPolygon) -> Sites:
        study = self.background.study
        return study.subdivision.sites(polygon, study.covariates, self.background.mesh)

    def integrals(self, polygons: list[shapely.MultiPolygon]) -> Linearised:
        asked = self.background.asked
        if len(polygons) > _MANY_POLYGONS or (polygons and asked is not None):
            study = replace(self.background.study, mesh=self.background.mesh)
            sites, row = Polygons.of(*polygon_parts(np.array(polygons)), study.region).sites(study)
            if asked is not None:
                table = sites.table.join(asked.iloc[row].reset_index(drop=True))
                sites = replace(sites, table=table)
            sums = sp.csr_array(
                (sites.areas, (row, np.arange(len(row)))), (len(polygons), len(row))
            )
            return self.rate(sites).combined(sums)
        rows = [
            self.rate(sites).combined(sp.csr_array(sites.areas[None, :]))
            for sites in map(self.quadrature, polygons)
        ]
        if not rows:
            size = len(self.uncertainty.estimate.theta)
            return Linearised(np.empty(0), np.empty((0, size)), None)
        return Linearised.stacked(rows)

    def draws(self, sites: Sites, deviations: tuple[Floats, Floats | None]) -> Floats:
        """Return the rate with a column for each of the uncertainty's `deviations`."""
        eta = self.predictor(sites)
        (of_theta, of_latent) = deviations
        moved = eta.value[:, None] + eta.by_theta @ of_theta
        return np.exp(moved if eta.by_latent is None else moved + eta.by_latent @ of_latent)

    def field_at(self, basis: sp.csr_array) -> Linearised:
        """Return the mode of the predictor's only field where the mesh has this basis."""
        (field,) = self.background.fields
        posterior = self.uncertainty.posterior
        assert posterior is not None
        count = basis.shape[0]
        sites = Sites(pd.DataFrame(index=range(count)), np.zeros(count), basis)
        rows = field.unit * field.value_rows(sites.dated(self.background.moment))
        rows = shifted(rows, field.first, self.background.width)
        by_theta = np.zeros((count, len(self.uncertainty.estimate.theta)))
        return Linearised(rows @ posterior.mode, by_theta, rows)


@dataclass(frozen=True)
class Total(Surface):
    """The sum of several intensities with the same covariates and mesh."""

    parts: tuple[Surface, ...]

    def rate(self, sites: Sites) -> Linearised:
        return reduce(add, (part.rate(sites) for part in self.parts))

    def draws(self, sites: Sites, deviations: tuple[Floats, Floats | None]) -> Floats:
        return reduce(add, (part.draws(sites, deviations) for part in self.parts))


def warn_missing(known: Bools, noun: str, reason: str) -> None:
    if not known.all():
        warn(
            f"Missing values for {np.sum(~known):,} of {counted(len(known), noun)}, {reason}."
            + ("" if known.any() else " Are the units and the CRS those of the events?")
        )


def scattered(columns: dict[str, Floats], known: Bools) -> dict[str, Floats]:
    filled = {name: np.full((len(known), *v.shape[1:]), np.nan) for name, v in columns.items()}
    for name, values in columns.items():
        filled[name][known] = values
    return filled
