"""The values of a survey's own terms at which a map and a total stand.

The survey that sets the intensity's level may have terms of its own, such as a year or an observer.
Zero is no natural value for those. So predictions take their mean effect over what was surveyed,
and a total is then what the survey's design would give, whatever a covariate's origin.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.background.surface import Surface
from spatiohawkes.components.smooths import RandomEffect
from spatiohawkes.errors import InputError, first_few, unknown_name, warn
from spatiohawkes.formulas.formula import is_label, special_terms, used_by
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.predictor import Predictor


@dataclass(frozen=True)
class SurveyedValues:
    """The places that a survey saw, with its `formula`'s covariates. Some may be `chosen`.

    Unless they are `averaged`, the terms that the user did not choose stand at zero.
    """

    formula: str
    sites: Sites
    averaged: bool
    chosen: Mapping[str, Any] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return used_by(self.formula, self.sites.table, offsets=False)

    def choosing(self, values: Mapping[str, Any]) -> "SurveyedValues":
        for name, value in values.items():
            column = self.sites.table[name]
            if self._is_label(name):
                if np.ndim(value) or value not in set(column):
                    raise unknown_name(f"level of {name}:", value, column.unique())
            elif not isinstance(value, int | float | np.number) or not np.isfinite(value):
                raise InputError(f"{name} is a survey's own term. Give it one number.")
            elif not column.min() <= value <= column.max():
                warn(
                    f"{name} = {value:g} lies outside what was surveyed, {column.min():.4g} to "
                    f"{column.max():.4g}. The prediction is an extrapolation."
                )
        return replace(self, chosen=values, averaged=True)

    def level(self, terms: Predictor, uncertainty: Uncertainty) -> Linearised | None:
        """Return what the survey's own `terms` add to the log intensity, if anything."""
        if not self.averaged:
            return None
        sites = replace(self.sites, table=self.sites.table.assign(**self.chosen))
        exposure = sites.areas @ np.exp(terms.design.offset(sites.table))
        weights = sp.csr_array(sites.areas[None] / exposure)
        level = Surface(terms, uncertainty).rate(sites).combined(weights).log()
        if level.by_latent is None:
            return level
        by_theta, by_latent = level.by_theta.copy(), level.by_latent.toarray()
        for block in terms.components:
            if isinstance(block, RandomEffect) and block.covariate not in self.chosen:
                # The groups are a sample, so their mean is as uncertain as exp(variance / 2).
                by_latent[:, block.span] = 0
                by_theta[:, block.slots] += np.exp(2 * uncertainty.estimate.theta[block.slots])
        level = Linearised(level.value, by_theta, sp.csr_array(by_latent))
        # A surface adds this half variance again.
        return level.plus(-uncertainty.latent_variance(level, local=False) / 2, 0 * by_theta)

    def described(self) -> dict[str, Any]:
        """Return each covariate's chosen value, or words for the values that it stands at."""
        values = {name: self.chosen.get(name, self._describe(name)) for name in self.names}
        return values | {term.label: 0 for term in special_terms(self.formula, "offset")}

    def _describe(self, name: str) -> Any:
        column = self.sites.table[name]
        if not self.averaged:
            return "its reference level" if self._is_label(name) else 0
        if self._is_label(name):
            return f"the surveyed mix of {first_few(sorted(column.unique(), key=str))}"
        mean = np.average(column, weights=self.sites.areas)
        return f"the surveyed mix of {column.min():.6g} to {column.max():.6g} (mean {mean:.6g})"

    def _is_label(self, name: str) -> bool:
        column = self.sites.table[name]
        numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
        return not numeric or is_label(name, self.formula)


@dataclass(frozen=True)
class Levelled(Surface):
    """A surface with any `level` added to its predictor, and a ceiling on its rate."""

    level: Linearised | None
    ceiling: float = np.inf

    def predictor(self, sites: Sites) -> Linearised:
        eta = super().predictor(sites)
        if self.level is None:
            return eta
        return eta + self.level.combined(sp.csr_array(np.ones((len(sites), 1))))

    def rate(self, sites: Sites) -> Linearised:
        rate = super().rate(sites)
        if np.isinf(self.ceiling):
            return rate
        return rate.scaled(self.ceiling / np.maximum(rate.value, self.ceiling))

    def draws(self, sites: Sites, deviations: tuple[Floats, Floats | None]) -> Floats:
        return np.minimum(super().draws(sites, deviations), self.ceiling)
