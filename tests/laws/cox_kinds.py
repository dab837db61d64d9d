"""Cox processes: plain, with a field, in time slices, with types, and with each family of marks."""

from functools import partial

import spatiohawkes as sh
from tests.laws import internals
from tests.laws.kind import Kind, depth, levels
from tests.laws.notation import LATER, PLAIN, SQUARE

_REGRESSION = {"intercept": 0.7, "depth": 0.5}
_FIELD = {"range": 6.0, "stdev": 0.8}
_MAP = {"places", "formula"}


def _pattern(truth, rng, **options):
    mesh = PLAIN.mesh if "range" in truth else None
    return sh.sim_lgcp(truth, SQUARE, mesh, covariates={"depth": depth}, seed=rng, **options)


def _plain(rng):
    return {"events": _pattern(_REGRESSION, rng)}


def _clustered(rng):
    return {"events": _pattern(_REGRESSION | _FIELD, rng)}


def _with_varying_slope(rng):
    truth = _REGRESSION | _FIELD | {"range[depth]": 6.0, "stdev[depth]": 0.6}
    return {"events": _pattern(truth, rng, formula="~ depth + field() + field(by=depth)")}


def _in_slices(rng):
    truth = _REGRESSION | _FIELD | {"intercept": -3.5, "time_rho": 0.6}
    return {"events": _pattern(truth, rng, time_knots=3, window=(0, LATER))}


def _typed(rng):
    events = _pattern(_REGRESSION | _FIELD, rng)
    return {"events": events.assign(type=levels(rng.choice(["ash", "oak"], len(events))))}


def _marked(family, rng):
    events = _pattern(_REGRESSION | _FIELD, rng)
    predictor = 0.3 + 0.5 * events["field"].to_numpy()
    return {"events": events.assign(mark=family.draw(predictor, rng))}


def _arguments(tables, notation, **options):
    covariates = {"depth": notation.surface(depth)}
    return {"locs": tables["events"], "domain": notation.domain, "covariates": covariates} | options


def _with_field(tables, notation, **options):
    return _arguments(tables, notation, mesh=notation.mesh, **options)


def _with_slices(tables, notation, **options):
    slices = {"times": "time", "time_knots": 2, "window": notation.window()}
    return _with_field(tables, notation, **slices, **notation.clock, **options)


def _formula_kind(name, formula, draw=_clustered, arguments=_with_field, features=_MAP):
    """Declare a kind whose fields are listed in its formula."""
    written = partial(arguments, formula=formula)
    return Kind(name, sh.fit_lgcp, draw, written, features, {"depth": 0.5}, slow=True)


def _marked_kind(name, slow):
    family = internals.Family(name)
    truth = {"depth": 0.5, "sharing": 0.5} | family.truth
    arguments = partial(_with_field, marks=["mark"], families={"mark": name})
    draw = partial(_marked, family)
    return Kind(f"marks:{name}", sh.fit_mlgcp, draw, arguments, _MAP, truth, slow=slow)


KINDS = [
    Kind("poisson", sh.fit_lgcp, _plain, partial(_arguments, gmrf=False), _MAP, _REGRESSION),
    Kind("cox", sh.fit_lgcp, _clustered, _with_field, _MAP, _REGRESSION | _FIELD),
    Kind("cox_in_slices", sh.fit_lgcp, _in_slices, _with_slices, _MAP | {"times"}, _FIELD),
    Kind(
        "cox_with_types",
        sh.fit_lgcp,
        _typed,
        partial(_with_field, types="type"),
        _MAP | {"types"},
        {"depth": 0.5},
        slow=True,
    ),
    _formula_kind("varying_slope", "~ depth + field() + field(by=depth)", _with_varying_slope),
    _formula_kind(
        "random_walk", "~ depth + field(time='rw')", _in_slices, _with_slices, _MAP | {"times"}
    ),
    *(_marked_kind(name, slow=place > 0) for place, name in enumerate(internals.FAMILIES)),
]
