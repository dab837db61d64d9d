"""Mishaps with covariates are named, in every model, and sound covariates pass in silence."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import spatiohawkes as sh
from spatiohawkes.formulas.lost_terms import lost_powers

SQUARE = shapely.box(0, 0, 10, 10)
RNG = np.random.default_rng(0)
Z, XY, TIMES = (
    RNG.normal(size=(10, 10)),
    RNG.uniform(0, 10, (150, 2)),
    np.sort(RNG.uniform(0, 100, 150)),
)
CLASSES = np.broadcast_to(1 + np.arange(10) // 4, (10, 10))
KINDS = ("takes the value", "collinear", "no events in class", "crosses")


def grid(values):
    centres = np.arange(10) + 0.5
    return xr.DataArray(values, {"y": centres, "x": centres}, ("y", "x"))


def in_space(covariates):
    return {name: grid(values) for name, values in covariates.items()}


def in_time(covariates):
    return pd.DataFrame({n: v.T.ravel() for n, v in covariates.items()}, np.arange(100.0))


def cox(covariates, kept=slice(None), **options):
    return sh.fit_lgcp(XY[kept], SQUARE, gmrf=False, covariates=in_space(covariates), **options)


def sliced(covariates, kept=slice(None), **options):
    return cox(covariates, kept, times=TIMES[kept], time_knots=[0, 50, 100], **options)


def exciting(covariates, kept=slice(None), **options):
    """Each event has an offspring nearby, in its own pixel."""
    rng, times, xy = np.random.default_rng(1), TIMES[kept], XY[kept]
    near = 0.7 * xy + 0.3 * (np.floor(xy) + rng.random(xy.shape))
    times, xy = np.append(times, times + rng.exponential(0.5, len(times))), np.vstack([xy, near])
    return sh.fit_stelfi(times, xy, SQUARE, covariates=in_space(covariates), **options)


def temporal(covariates, kept=slice(None), formula=None):
    times, formula = np.sort(10 * XY[kept, 0]), formula or "~ " + " + ".join(covariates)
    return sh.fit_hawkes(times, window=(0, 100), covariates=in_time(covariates), formula=formula)


def marked(covariates):
    return sh.fit_mlgcp(
        XY,
        SQUARE,
        {"size": TIMES},
        sh.build_mesh(SQUARE, 3),
        families={"size": "gaussian"},
        formula="~ 1",
        mark_formulas={"size": "~ " + " + ".join(covariates)},
        covariates=in_space(covariates),
    )


def array(covariates):
    options = {"harmonics": None, "knot_spacing": 1, "excitation": False, "pooled": False}
    given = dict(in_time(covariates).items())
    return sh.fit_array_hawkes(
        TIMES, np.arange(150) % 2, [(0, 0), (1, 0)], (0, 100), covariates=given, **options
    )


def found(fit):
    return " ".join(f.symptom for f in fit.check() if any(kind in f for kind in KINDS))


def holed(code, values=Z):
    values = values.copy()
    values[int(XY[0, 1]), int(XY[0, 0])] = code
    return values


@pytest.mark.parametrize("model", [cox, sliced, exciting, temporal, marked, array])
def test_nodata_and_collinearity_in_every_model(model):
    assert found(model({"z": Z, "other": Z + Z.T})) == ""
    assert "'z' takes the value -9999," in found(model({"z": holed(-9999)}))
    fahrenheit = (1.8 * Z + 32).astype("float32")
    assert "collinear" in found(model({"c": Z, "f": fahrenheit}))


@pytest.mark.parametrize(
    ("values", "stray"),
    [
        (holed(-9999, 1500 + 600 * Z), True),
        (holed(-3.4e38), True),
        (holed(255, np.round(30 + 8 * Z)), True),
        (holed(-1234), True),
        (np.exp(2 * Z), False),
        (np.clip(np.round(200 + 40 * Z), 0, 255), False),
        (255.0 * (Z > 0), False),
    ],
)
def test_which_values_are_stray(values, stray):
    assert ("takes the value" in found(cox({"z": values}))) == stray


def test_nodata_in_effort_at_nodes_and_in_a_histogram():
    assert "effort takes the value 65535" in found(cox({}, effort=grid(holed(65535, np.exp(Z)))))
    mesh = sh.build_mesh(SQUARE, 2)
    values = np.sin(mesh.nodes[:, 0])
    values[np.hypot(*(mesh.nodes - 5).T).argmin()] = -999
    assert "-999," in found(sh.fit_lgcp(XY, SQUARE, mesh, gmrf=False, covariates={"z": values}))
    given = in_time({"z": holed(-9999)})
    fit = sh.fit_hawkes(TIMES, window=(0, 100), covariates=given, histogram="z", bins=2)
    assert "-9999," in found(fit)


def test_powers_and_held_terms_are_not_collinear():
    assert found(cox({"z": Z + 500}, formula="~ z + I(z**2) + x * y")) == ""
    assert found(cox({"a": Z, "b": Z + 0.01 * Z.T}, fixed={"a": 0.1})) == ""


@pytest.mark.parametrize("model", [cox, sliced, exciting, temporal])
def test_an_empty_reference_class(model):
    fit = model({"cover": CLASSES}, XY[:, 0] > 4, formula="~ C(cover)")
    assert found(fit) == "There are no events in class 1 of cover."


@pytest.mark.parametrize(
    ("formula", "kept", "named"),
    [
        ("~ C(cover)", XY[:, 0] < 8, "class 3 of cover"),
        ("~ I(cover > 1)", XY[:, 0] > 4, "class 0 of I(cover > 1)"),
        ("~ north", XY[:, 1] < 4, "class 1 of north"),
        ("~ C(cover) * north", (XY > 4).any(axis=1), "class 1 and 0 of cover and north"),
    ],
)
def test_other_empty_classes(formula, kept, named):
    covariates = {"cover": CLASSES, "north": 1.0 * (CLASSES.T > 1)}
    assert named in found(cox(covariates, kept, formula=formula))


@pytest.mark.parametrize(
    ("formula", "hint"),
    [
        ("~ z + z**2", "I(z**2)"),
        ("~ z^3", "I(z**3)"),
        ("~ z + z*z", "I(z**2)"),
        ("~ z:z", "I(z**2)"),
        ("~ (z)**2", "I(z**2)"),
        ("~ log(z)**2", "I(log(z)**2)"),
        ("~ `sea depth`**2", "I(`sea depth`**2)"),
        ("~ (a + z)**2 + a*z + I(z**2) + {z**3} + poly(z, 2)", None),
    ],
)
def test_a_power_that_the_formula_would_lose(formula, hint):
    assert [f.next_step for f in lost_powers(formula)] == ([f"Write {hint}."] if hint else [])


@pytest.mark.parametrize("model", [cox, exciting, temporal])
def test_a_lost_power_warns_and_stays_in_the_findings(model):
    with pytest.warns(sh.InputWarning, match=r"Write I\(z\*\*2\)"):
        fit = model({"z": Z}, formula="~ z + z**2")
    assert "crosses z with itself" in found(fit)
