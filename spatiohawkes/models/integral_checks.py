"""Whether a fit's quadrature was fine enough for the intensity that came out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from spatiohawkes._types import Floats
from spatiohawkes.inputs.layers import Layer
from spatiohawkes.inputs.rasters import Raster
from spatiohawkes.inputs.sources import ConstantCovariate, FunctionCovariate
from spatiohawkes.models.background import Background
from spatiohawkes.models.integration import MAX_SCATTERED, PROBES
from spatiohawkes.models.scatter import Scatter
from spatiohawkes.results.findings import Finding

_TOLERANCE = 0.01


def integral_findings(background: Background, theta: Floats) -> Iterator[Finding]:
    """Integrates the fitted regression times the effort again, on points of its own."""
    survey = background.survey
    sources = [*survey.covariates.sources.values(), survey.effort.surface]
    varying = [s for s in sources if s is not None and not isinstance(s, ConstantCovariate)]
    # Pixels and polygons are integrated exactly, and are dear to cut again.
    stepwise = any(isinstance(source, Raster | Layer) for source in varying)
    if not any(isinstance(source, FunctionCovariate) or not stepwise for source in varying):
        return
    sites = survey.integral_sites()
    used = logsumexp(background.design.matrix(sites.table) @ theta[background.slots], b=sites.areas)
    scatter = Scatter.over(survey.observed.domain, PROBES, seed=1)
    # Most fits pass on the first, cheap try. A chance pass is kept rare by a tighter limit.
    for count, limit in ((PROBES, 0.2), (10 * PROBES, 0.2), (MAX_SCATTERED, 1.0)):
        scatter = replace(scatter, count=count)
        parts = [logsumexp(background.fixed_part(xy, theta)) for xy, _ in scatter.blocks()]
        error = np.expm1(np.clip(used - logsumexp(parts) - np.log(scatter.weight), -30, 30))
        if abs(error) < limit * _TOLERANCE:
            return
    yield Finding(
        f"The integral of the intensity did not settle: on other points it differs by "
        f"{100 * abs(error):.2g} %.",
        "The effort or a covariate's effect is narrower than the quadrature resolves, so the "
        "coefficients and predicted counts may be off by that much or more.",
        "Shrink the domain to the strips where events could be seen, as with lines.buffer(width), "
        "or give that surface as a raster or as polygons.",
    )
