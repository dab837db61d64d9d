"""Advice that several models share names only options of the call that made the fit."""

import inspect

import numpy as np
import pytest
import shapely

import spatiohawkes as sh

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SQUARE = shapely.box(0, 0, 10, 10)
# No Hawkes process has such even waits.
REGULAR = np.arange(1.0, 201) + np.random.default_rng(0).uniform(0, 0.1, 200)
# A rate that grows this fast looks like an explosion.
GROWING = np.sort(np.log(np.random.default_rng(0).uniform(1, 400, 400)))
MAGNITUDES = 3 + np.random.default_rng(0).exponential(0.4, 400)


def names(advice):
    return {option.name for option in advice.options}


def constant(parameters, times):
    return np.full(np.shape(times), parameters[0])


@pytest.mark.parametrize(
    ("call", "arguments", "symptom"),
    [
        (sh.fit_hawkes, (REGULAR,), "rescaled waits"),
        (sh.fit_mhawkes, (REGULAR, ["a", "b"] * 100), "rescaled waits"),
        (sh.fit_etas, (REGULAR, None, MAGNITUDES[:200], None), "rescaled waits"),
        (sh.fit_hawkes, (GROWING,), "above 1"),
        (sh.fit_hawkes_cbf, (GROWING, constant, None, [1.0]), "above 1"),
    ],
)
def test_findings_in_time(call, arguments, symptom):
    findings = call(*arguments).check()
    assert any(symptom in finding.symptom for finding in findings)
    for finding in findings:
        assert names(finding) <= set(inspect.signature(call).parameters)


def test_only_a_cox_process_is_told_of_the_mesh_budget():
    truth = {"intercept": 1.5, "range": 2, "stdev": 1.5}
    events = sh.sim_lgcp(truth, SQUARE, seed=1)
    times = np.random.default_rng(1).uniform(0, 10, len(events))
    mesh, fixed = sh.build_mesh(SQUARE, max_edge=2.5), {"range": 2}
    cox = sh.fit_lgcp(events, SQUARE, mesh, fixed=fixed)
    exciting = sh.fit_stelfi(times, events, SQUARE, mesh, gmrf=True, kernel=None, fixed=fixed)
    advice = [
        names(finding)
        for fit in (cox, exciting)
        for finding in fit.check()
        if "too coarse" in finding.symptom
    ]
    assert advice == [{"max_edge", "mesh_budget"}, {"max_edge"}]


def test_a_fit_with_no_time_is_told_to_pass_times(xy):
    for fit in [
        sh.fit_lgcp(xy, SQUARE, gmrf=False),
        sh.fit_surveys({"seen": sh.Points(xy)}, SQUARE, gmrf=False),
    ]:
        with pytest.raises(sh.InputError, match="needs a fit in time") as caught:
            fit.predict(time=1)
        assert names(caught.value) == {"time", "times"}


def test_rival_baselines_are_those_that_were_given():
    with pytest.raises(sh.InputError, match="Choose one baseline") as caught:
        sh.fit_hawkes(REGULAR, formula="~ t", histogram="t")
    assert names(caught.value) == {"formula", "histogram"}


def test_a_mark_s_effort_is_not_called_the_effort(xy):
    with pytest.raises(sh.InputError, match="Only a poisson mark") as caught:
        sh.fit_mlgcp(xy, SQUARE, {"size": xy[:, 0]}, mark_effort=2)
    assert names(caught.value) == {"mark_effort", "families"}
