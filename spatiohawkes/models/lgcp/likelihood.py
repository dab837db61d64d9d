"""The likelihood of a spatial log-Gaussian Cox process."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from spatiohawkes._types import Floats
from spatiohawkes.inference.joint import Prior
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.models.background import Background
from spatiohawkes.models.integration import Sites, dual_sites, quadrature_sites
from spatiohawkes.models.losses import PoissonLoss
from spatiohawkes.models.survey import Survey


@dataclass(frozen=True)
class CoxModel:
    parameters: Parameters
    background: Background
    priors: list[Prior]
    terms: list[Term]

    @classmethod
    def build(cls, survey: Survey, events: Floats, method: str, *, gmrf: bool) -> "CoxModel":
        sites, loss = _counts(survey, events) if method == "dual" else _points(survey, events)
        parameters = Parameters()
        background = Background.add_to(parameters, survey, sites, len(events), gmrf=gmrf)
        priors: list[Prior] = [background.field(parameters)] if gmrf else []
        return cls(parameters, background, priors, [background.term(loss, sites)])


def _points(survey: Survey, events: Floats) -> tuple[Sites, PoissonLoss]:
    """The log intensity at the events, minus its integral."""
    integral = quadrature_sites(survey.region.domain, survey.covariates, survey.mesh)
    sites = integral + Sites.of_events(events, survey.covariates, survey.mesh)
    counts = np.repeat([0.0, 1.0], [len(integral), len(events)])
    return sites, PoissonLoss(counts, sites.areas)


def _counts(survey: Survey, events: Floats) -> tuple[Sites, PoissonLoss]:
    """The log-probability of the counts in the dual cells."""
    assert survey.mesh is not None
    sites, counts = dual_sites(survey.region, survey.covariates, survey.mesh, events)
    constant = float(gammaln(counts + 1).sum() - counts @ np.log(sites.areas))
    return sites, PoissonLoss(counts, sites.areas, constant)
