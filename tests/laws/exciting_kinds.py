"""Self-exciting fits: in space and time, in time alone, and on a recorder array."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh
from tests.laws import internals
from tests.laws.kind import Kind, depth, levels
from tests.laws.notation import END, LATER, PLAIN, SIDE, SQUARE

COMPLETENESS = 3.0
_RATIO = 0.5
_DELAY = {"branching_ratio": _RATIO, "beta": 1.0}
_KERNEL = _DELAY | {"xsigma": 0.2, "ysigma": 0.3}
_QUAKES = {"alpha": 2.5, "c": 0.05, "p": 1.4, "a": 1.0, "d": 0.05, "q": 1.8, "b": 1.0}
_ANSWERS = {"alpha": 1.5, "eta": 4.0, "phi": 0.4}
_BUOYS = {"east": (7, 5), "west": (3, 5)}
_SEASON = 50
_CHANGING = "~ field(time='ar1')"
_WHOLE = (0, LATER)
_IN_TIME = {"times", "excitation"}
_QUICK = _IN_TIME | {"replicates"}
_IN_SPACE = _IN_TIME | {"places"}


def _catalogue(truth, rng, **options):
    return {"events": sh.sim_stelfi(truth, SQUARE, window=_WHOLE, seed=rng, **options)}


def _on_a_slope(rng):
    truth = _KERNEL | {"intercept": -4.6, "depth": 0.5}
    return _catalogue(truth, rng, covariates={"depth": depth})


def _on_a_field(rng):
    return _catalogue(_KERNEL | {"mu": 0.008, "range": 6, "stdev": 1}, rng, mesh=PLAIN.mesh)


def _on_a_changing_field(rng):
    truth = _KERNEL | {"mu": 0.012, "range[time]": 6, "stdev[time]": 1, "time_rho": 0.5}
    return _catalogue(truth, rng, mesh=PLAIN.mesh, formula=_CHANGING, time_knots=[25, 75])


def _quakes(rng):
    options = {"completeness": COMPLETENESS - 0.05, "max_magnitude": 6}
    events = _catalogue(_QUAKES | {"mu": 0.01}, rng, **options)["events"]
    return {"events": events.assign(magnitude=events["magnitude"].round(1))}


def _dated(draw, hour, rng):
    """Draw events, and record only their day, as this hour of it."""
    events = draw(rng)["events"]
    return {"events": events.assign(time=np.floor(events["time"]) + hour / 24)}


def _outbreak(rng):
    truth = {"mu": 0.01, "branching_ratio": _RATIO, "sigma": 0.3}
    draw = partial(_catalogue, truth, kernel="constant", max_lag=3)
    events = _dated(draw, 12, rng)["events"]
    strain = levels(rng.choice(["b", "c"], len(events)))
    return {"events": events.assign(type=strain, warmth=rng.normal(size=len(events)))}


def _clusters(delay, rng):
    """Draw a branching process with a registered delay, using nothing of it but its own draw."""
    generation = rng.uniform(0, [LATER, SIDE, SIDE], (rng.poisson(LATER), 3))
    generations = []
    while len(generation):
        generations.append(generation)
        parents = generation.repeat(rng.poisson(_RATIO, len(generation)), axis=0)
        lags = delay.draw(len(parents), delay.max_lag or LATER, rng)
        offspring = parents + np.column_stack([lags, rng.normal(0, 0.1, (len(parents), 2))])
        generation = offspring[((offspring > 0) & (offspring < [LATER, SIDE, SIDE])).all(axis=1)]
    times, x, y = np.concatenate(generations).T
    events = gpd.GeoDataFrame({"time": times}, geometry=shapely.points(x, y))
    return {"events": events.sort_values("time", ignore_index=True)}


def _in_two_streams(draw, rng):
    """Draw enough events for two streams, and give each its stream at random."""
    events = pd.concat([draw(rng)["events"], draw(rng)["events"]])
    events = events.sort_values("time", ignore_index=True)
    return {"events": events.assign(stream=levels(rng.choice(["a", "b"], len(events))))}


def _sequence(rng, mu=1.5, **options):
    times = sh.sim_hawkes(mu, 1.0, 2.0, window=_WHOLE, seed=rng, **options)
    return {"events": pd.DataFrame({"time": times})}


def _seasonal(days):
    return 150 * np.exp(0.4 * np.sin(2 * np.pi * days / _SEASON))


def _drifting(days):
    return 1.5 * np.exp(0.8 * np.sin(2 * np.pi * days / END))


def _on_a_drift(rng):
    wave = f"I(sin(2 * pi * t / {END}))"
    return _catalogue(_KERNEL | {"intercept": -4.6, wave: 0.8}, rng, formula=f"~ {wave}")


def _binned(rng, mu=3.0, width=1):
    times = sh.sim_hawkes(mu, 0.6, 1.0, window=(-20, LATER), seed=rng)
    counts, edges = np.histogram(times, np.arange(0, LATER + 1, width))
    return {"events": pd.DataFrame({"time": edges[:-1], "n": counts})}


def _streams(rng):
    jumps = [[1.6, 0.8], [1.2, 1.2]]
    events = sh.sim_mhawkes({"a": 0.8, "b": 0.5}, jumps, 4.0, window=_WHOLE, seed=rng)
    return {"events": events.assign(stream=levels(events["stream"]))}


def _calls(rng):
    options = {"window": _WHOLE, "harmonics": [], "knot_spacing": 5, "time_unit": "day"}
    calls = sh.sim_array_hawkes(_ANSWERS | {"intercept": -0.5}, _BUOYS, seed=rng, **options)
    return {"events": calls.assign(recorder=levels(calls["recorder"]))}


def _in_time(tables, notation, durations=None, columns=None, **options):
    """Give the arguments of a fit. `columns` names the column that each option takes."""
    events = tables["events"]
    options |= {name: notation.duration(days) for name, days in (durations or {}).items() if days}
    options |= {name: events[column] for name, column in (columns or {}).items()}
    return {"times": events["time"], "window": notation.window()} | notation.clock | options


def _in_space(tables, notation, **options):
    places = {"locs": tables["events"], "domain": notation.domain}
    return _in_time(tables, notation, **places, **options)


def _with_slope(tables, notation):
    return _in_space(tables, notation, covariates={"depth": notation.surface(depth)})


def _with_field(tables, notation):
    return _in_space(tables, notation, gmrf=True, mesh=notation.mesh)


def _with_changing_field(tables, notation):
    return _in_space(tables, notation, formula=_CHANGING, time_knots=2, mesh=notation.mesh)


def _with_outbreak_options(tables, notation):
    return _in_space(
        tables,
        notation,
        durations={"max_lag": 3},
        kernel="constant",
        max_distance=notation.length(1.5),
        isotropic=True,
        types="type",
        transmission="all",
        productivity="~ warmth",
    )


def _with_a_season(tables, notation):
    formula = f"~ harmonic(t, {_SEASON * notation.per_day_from(1.0)})"
    return _IN_BINS(tables, notation, durations={"resolution": 2}, formula=formula)


def _with_recorders(tables, notation):
    points = notation.shapes(shapely.points(list(_BUOYS.values())))
    positions = gpd.GeoDataFrame({"recorder": list(_BUOYS)}, geometry=points)
    return _in_time(
        tables,
        notation,
        durations={"knot_spacing": 5},
        columns={"recorder": "recorder"},
        positions=positions if notation.shuffle is None else positions[::-1],
        harmonics=[],
    )


def _delay_kinds(name):
    delay = internals.Delay(name, scale=0.1)
    draw = partial(_clusters, delay)
    options = {"kernel": name, "durations": {"max_lag": delay.max_lag}}
    in_time = partial(_in_time, **options)
    in_space = partial(_in_space, isotropic=True, **options)
    yield Kind(f"hawkes:{name}", sh.fit_hawkes, draw, in_time, _IN_TIME, delay.truth)
    yield Kind(f"delay:{name}", sh.fit_stelfi, draw, in_space, _IN_SPACE, delay.truth, slow=True)
    draw = partial(_in_two_streams, draw)
    streams = partial(in_time, columns={"stream": "stream"}, decay="shared")
    yield Kind(f"streams:{name}", sh.fit_mhawkes, draw, streams, _IN_TIME, delay.truth, slow=True)


def _spread_kind(name):
    truth = _DELAY | internals.Spread(name, scale=0.1).truth
    draw = partial(_catalogue, truth | {"mu": 0.01}, spatial_kernel=name)
    arguments = partial(_in_space, spatial_kernel=name)
    return Kind(f"spread:{name}", sh.fit_stelfi, draw, arguments, _IN_SPACE, truth, slow=True)


def _binned_kind(name, draw, arguments, ratio, slow=False):
    # The rest of the intensity follows times within the bins, which are one random draw.
    rates = ("background",)
    truth = {"branching_ratio": ratio}
    return Kind(name, sh.fit_hawkes, draw, arguments, _QUICK, truth, _HIDDEN_WAITS, slow, rates)


def _without_aliases(registry):
    return {law: name for name, law in reversed(registry.items())}.values()


_BY_DAY = {"durations": {"resolution": 1}}
_IN_BINS = partial(_in_time, columns={"counts": "n"}, **_BY_DAY)
_MAGNITUDES = {"columns": {"magnitudes": "magnitude"}}
_NARROW = _DELAY | {"mu": 0.01, "xsigma": 0.002, "ysigma": 0.002}
_HIDDEN_WAITS = {"a_failed_test_of_fit_is_a_finding": "The waits within a day are not known."}

KINDS = [
    Kind("stelfi", sh.fit_stelfi, _on_a_slope, _with_slope, _IN_SPACE | {"formula"}, _KERNEL),
    Kind(
        "stelfi_with_field", sh.fit_stelfi, _on_a_field, _with_field, _IN_SPACE, _KERNEL, slow=True
    ),
    Kind(
        "stelfi_with_changing_field",
        sh.fit_stelfi,
        _on_a_changing_field,
        _with_changing_field,
        _IN_SPACE,
        _KERNEL,
        slow=True,
    ),
    Kind(
        "stelfi_with_drift",
        sh.fit_stelfi,
        _on_a_drift,
        partial(_in_space, formula="~ s(t)"),
        _IN_SPACE,
        _KERNEL,
        slow=True,
    ),
    Kind(
        "stelfi_narrow",
        sh.fit_stelfi,
        partial(_catalogue, _NARROW),
        _in_space,
        _IN_SPACE | _QUICK,
        _NARROW,
    ),
    Kind(
        "stelfi_by_day",
        sh.fit_stelfi,
        partial(_dated, partial(_catalogue, _KERNEL | {"mu": 0.015, "beta": 0.3}), 0),
        partial(_in_space, **_BY_DAY),
        _IN_SPACE,
        _KERNEL | {"beta": 0.3},
        _HIDDEN_WAITS,
    ),
    Kind(
        "outbreak",
        sh.fit_stelfi,
        _outbreak,
        _with_outbreak_options,
        _IN_SPACE | {"types"},
        {"sigma": 0.3, "warmth": 0},
    ),
    Kind(
        "etas",
        sh.fit_etas,
        _quakes,
        partial(_in_space, **_MAGNITUDES),
        _IN_SPACE | {"magnitudes"},
        _QUAKES,
        slow=True,
    ),
    Kind(
        "etas_in_time",
        sh.fit_etas,
        _quakes,
        partial(_in_time, locs=None, domain=None, **_MAGNITUDES),
        _IN_TIME | {"magnitudes"},
        {name: _QUAKES[name] for name in "cpab"},
    ),
    Kind(
        "weibull",
        sh.fit_hawkes,
        partial(_sequence, parameters={"k": 2.0}),
        partial(_in_time, waiting="weibull"),
        _QUICK,
        {"k": 2.0, "beta": 2.0},
    ),
    Kind(
        "hawkes_with_drift",
        sh.fit_hawkes,
        partial(_sequence, mu=_drifting),
        partial(_in_time, formula="~ s(t)"),
        _QUICK,
        {"branching_ratio": 0.5, "beta": 2.0},
        slow=True,
    ),
    _binned_kind("binned", _binned, _IN_BINS, 0.6),
    _binned_kind(
        "binned_in_hundreds",
        partial(_binned, mu=_seasonal, width=2),
        _with_a_season,
        0.6,
        slow=True,
    ),
    _binned_kind(
        "hawkes_by_day", partial(_dated, _sequence, 0), partial(_in_time, **_BY_DAY), 0.5, slow=True
    ),
    Kind(
        "streams",
        sh.fit_mhawkes,
        _streams,
        partial(_in_time, columns={"stream": "stream"}),
        _QUICK,
        {"beta": 4.0},
    ),
    Kind("array", sh.fit_array_hawkes, _calls, _with_recorders, _QUICK, _ANSWERS),
    *(kind for name in _without_aliases(internals.DELAYS) for kind in _delay_kinds(name)),
    *map(_spread_kind, _without_aliases(internals.SPREADS)),
]
