"""This module finds the centre of gravity of an intensity, with its uncertainty."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from spatiohawkes.background.surface import Surface
from spatiohawkes.covariates.sources import CoordinateCovariate
from spatiohawkes.spaces.plane.projection import Plane

_AXES = ["east=", "north="]  # No formula can use these names.
_STEP = 1e-5  # Of the domain's diameter, for the derivative of the projection.


def centre_of(surface: Surface, half_width: float) -> dict[str, float]:
    """Return the mean place under the intensity, in the user's CRS, with errors and intervals.

    The mean is taken in the plane. Its errors come by the delta method.
    """
    study = surface.background.study
    region = study.region
    axes = {name: CoordinateCovariate(axis, Plane()) for axis, name in enumerate(_AXES)}
    covariates = replace(study.covariates, sources={**study.covariates.sources, **axes})
    sites = study.subdivision.sites(region.domain, covariates, surface.background.mesh)
    xy = sites.table[_AXES].to_numpy()
    rate = surface.rate(sites)
    weights = sites.areas / (sites.areas @ rate.value)
    centre = (weights * rate.value) @ xy
    step = _STEP * region.diameter
    here, *beside = region.plane.for_maps(centre + step * np.eye(3, 2, k=-1))
    slopes = (np.array(beside) - here) / step
    pulls = weights * ((xy - centre) @ slopes).T
    errors = surface.uncertainty.std_error(rate.combined(sp.csr_array(pulls)), local=False)
    columns = {}
    for name, value, error in zip(
        "xy", region.plane.as_given(centre[None])[0], errors, strict=True
    ):
        columns[name] = value
        columns[f"{name}_std_error"] = error
        columns[f"{name}_lower"] = value - half_width * error
        columns[f"{name}_upper"] = value + half_width * error
    return columns
