"""This module finds problems in a background's covariates, and in its quadrature."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from spatiohawkes._types import Bools, Floats
from spatiohawkes.covariates.layers import Layer
from spatiohawkes.covariates.rasters import Raster
from spatiohawkes.covariates.series import Observed
from spatiohawkes.covariates.sources import (
    EFFORT,
    ConstantCovariate,
    FunctionCovariate,
    NodeCovariate,
    called,
)
from spatiohawkes.errors import Finding, first_few
from spatiohawkes.formulas.formula import Design, is_label
from spatiohawkes.formulas.lost_terms import lost_terms
from spatiohawkes.integration.quadrature import MAX_SCATTERED, PROBES
from spatiohawkes.integration.scatter import Scatter
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.predictor import Predictor

_NINES = [99, 99.9, 99.99, 999, 999.9, 9999, 9999.9, 99999, 999999]
_NODATA_CODES = [*_NINES, 128, 255, 32767, 32768, 65535, 2**31, 2**32]
_HUGE = 1e19  # Fill values of floats, such as 1e20, 9.97e36 and -3.4e38.
# A value is stray if it lies this far from all the others, in units of their span.
_GAP_OF_A_CODE, _GAP_OF_ANY = 0.5, 50.0
_FEWEST_VALUES = 5
_MAX_INFLATION = 100.0  # The factor by which other covariates may raise a coefficient's variance.
_UNKNOWN_EFFECT = 5.0  # A standard error of log intensity.
_TOLERANCE = 0.01


def regression_findings(
    design: Design,
    sources: Mapping[str, object],
    coefs: pd.DataFrame,
    at_events: Callable[[], pd.DataFrame] | None = None,
    tag: str = "",
) -> Iterator[Finding]:
    """Report lost terms, stray values, collinear covariates and classes with no events.

    `tag` ends the names of this regression's rows in `coefs`.
    """
    if design.formula is None:
        return
    assert design.sample is not None
    assert design.repeats is not None
    yield from lost_terms(design.formula)
    numbers = design.sample[[n for n in design.sample if not is_label(str(n), design.formula)]]
    yield from stray_findings(numbers, sources, design.names)
    columns = design.plain_columns(design.sample)
    uses = [set[str]()] * len(design.names)
    for variables, of_term in design.terms():
        uses[of_term] = [variables] * len(uses[of_term])
    errors = coefs["std_error"].reindex([name + tag for name in design.names]).to_numpy()
    free = np.flatnonzero(errors > 0)  # A held coefficient competes with none.
    names = [design.names[k] + tag for k in free]
    yield from collinear_findings(columns[:, free], design.repeats, names, [uses[k] for k in free])
    if at_events is not None:
        yield from _empty_classes(design, columns, errors, at_events, tag)


def effort_findings(study: StudyArea) -> Iterator[Finding]:
    """Report an undeclared code for missing data in a raster of effort."""
    raster = study.effort.surface
    if not isinstance(raster, Raster) or not _is_code(highest := np.nanmax(raster.values)):
        return
    pixels = np.argwhere(raster.values == highest)[:, ::-1] + 0.5
    if study.observed.contains(raster.lattice.places(pixels)).any():
        values = raster.values[np.isfinite(raster.values)]
        yield from stray_findings(pd.DataFrame({EFFORT: values}), {}, ())


def stray_findings(
    table: pd.DataFrame, sources: Mapping[str, object], linear: Collection[str]
) -> Iterator[Finding]:
    """Report values that lie far from the rest and look like codes for missing data.

    Other far values are reported only in the `linear` covariates, where no logarithm tames them.
    """
    for name in map(str, table.select_dtypes("number")):
        used = table[name].to_numpy(dtype=float)
        values = np.unique(_before_interpolation(sources.get(name), used))
        if len(values) < _FEWEST_VALUES:
            continue
        low = values[1]
        high = values[-2]
        coded = np.zeros(len(values), bool)
        coded[[0, -1]] = _is_code(values[[0, -1]])
        for stray, reached in ((values[0], used.min() < low), (values[-1], used.max() > high)):
            rest = values[(values != stray) & ~coded]
            limit = _GAP_OF_A_CODE if _is_code(stray) else _GAP_OF_ANY if name in linear else np.inf
            if reached and np.abs(rest - stray).min() > limit * np.ptp(rest):
                yield Finding(
                    f"{called(name)} takes the value {stray:.7g}, while its others run from "
                    f"{rest[0]:.4g} to {rest[-1]:.4g}.",
                    "That looks like a code for missing data. It counts as a real value, and can "
                    "decide the estimates alone.",
                    "Fill it in or leave that part out. If it is real, try a log or a clip.",
                )


def collinear_findings(
    columns: Floats, weights: Floats, names: Sequence[str], uses: Sequence[set[str]]
) -> Iterator[Finding]:
    """Report columns that other covariates nearly explain.

    A column is compared only with those that use other covariates, so powers of one may agree.
    """
    shares = weights / weights.sum()
    centred = np.sqrt(shares)[:, None] * (columns - shares @ columns)
    varying = [k for k in range(len(names)) if np.ptp(columns[:, k]) > 0]
    triangle = np.linalg.qr(centred / np.linalg.norm(centred, axis=0).clip(1e-300), mode="r")
    left = {}
    for k in varying:
        others = np.asarray(triangle)[:, [j for j in varying if uses[j].isdisjoint(uses[k])]]
        column = np.asarray(triangle)[:, k]
        unexplained = np.sum((column - others @ np.linalg.lstsq(others, column)[0]) ** 2)
        if unexplained * _MAX_INFLATION < 1:
            left[names[k]] = max(unexplained, 1e-30)
    if left:
        yield Finding(
            f"Nearly collinear: other covariates explain over 99 % of {first_few(left)}.",
            "Such coefficients cannot be told apart, and their standard errors are up to "
            f"{min(left.values()) ** -0.5:.2g} times what they would be alone. Predictions hold.",
            "Take one of those covariates out of the model.",
        )


def _empty_classes(
    design: Design,
    columns: Floats,
    errors: Floats,
    at_events: Callable[[], pd.DataFrame],
    tag: str,
) -> Iterator[Finding]:
    assert design.sample is not None
    sample = design.sample
    reported = set[str]()
    for variables, of_term in design.terms():
        spans = np.ptp(columns[:, of_term], axis=0)
        if not (errors[of_term][spans > 0] * spans[spans > 0] > _UNKNOWN_EFFECT).any():
            continue
        if not reported.isdisjoint(variables):
            continue
        events = at_events()
        names = sorted(variables)
        if all(_has_classes(sample[name], design.formula or "") for name in names):
            tables = sample[names], events[names]
        elif len(spans) == 1 and len(np.unique(columns[:, of_term])) == 2:  # As I(depth > 200) is.
            names = design.names[of_term]
            both = columns, design.plain_columns(events)
            tables = pd.DataFrame(both[0][:, of_term]), pd.DataFrame(both[1][:, of_term])
        else:
            continue
        present, seen = (set(table.itertuples(index=False, name=None)) for table in tables)
        if empty := sorted(" and ".join(map(_shown, row)) for row in present - seen):
            reported |= variables
            yield Finding(
                f"There are no events in class {first_few(empty)} of {' and '.join(names)}{tag}.",
                "The rate there is estimated as zero, so the coefficients that compare it with "
                "other classes run to infinity: all of them, if it is the reference class.",
                "Merge it with another class, or leave that part out of what was observed.",
            )


def _has_classes(column: pd.Series, formula: str) -> bool:
    numeric = pd.api.types.is_numeric_dtype(column) and not is_label(str(column.name), formula)
    return not numeric or column.nunique() == 2


def _shown(level: object) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


def _is_code(values: Floats) -> Bools:
    sizes = np.abs(np.asarray(values))
    return np.isclose(sizes[..., None], _NODATA_CODES, rtol=1e-6).any(axis=-1) | (sizes > _HUGE)


def _before_interpolation(source: object, used: Floats) -> Floats:
    """Return a covariate's values as given if it is interpolated, and otherwise those `used`.

    Interpolation fills the gap between a stray value and the rest.
    """
    if isinstance(source, NodeCovariate) or (isinstance(source, Observed) and source.linear):
        given = np.asarray(source.values, dtype=float)
        return given[np.isfinite(given)]
    return used


def integral_findings(
    background: Predictor, theta: Floats, latent: Floats | None = None
) -> Iterator[Finding]:
    """Report if the fitted regression times the effort has another integral on fresh points."""
    study = background.study
    sources = [*study.covariates.sources.values(), study.effort.surface]
    varying = [s for s in sources if s is not None and not isinstance(s, ConstantCovariate)]
    # Pixels and polygons are integrated exactly, and are slow to cut again.
    stepwise = any(isinstance(source, Raster | Layer) for source in varying)
    if not any(isinstance(source, FunctionCovariate) or not stepwise for source in varying):
        return
    sites = study.integral_sites()
    used = logsumexp(background.without_additive_fields(sites, theta, latent), b=sites.areas)
    scatter = Scatter.over(study.observed.domain, PROBES, seed=1)
    # Most fits pass on the first, cheap try. A chance pass is kept rare by a tighter limit.
    for count, limit in ((PROBES, 0.2), (10 * PROBES, 0.2), (MAX_SCATTERED, 1.0)):
        scatter = replace(scatter, count=count)
        parts = [logsumexp(background.fixed_part(xy, theta, latent)) for xy, _ in scatter.blocks()]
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
