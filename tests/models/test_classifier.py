import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, ShuffleSplit, cross_val_score

import spatiohawkes as sh
from benchmarks.bat_classifier import END, SCENARIOS, bayes_rule, labelled, simulate
from spatiohawkes.estimation import classifier as training
from spatiohawkes.events.timeline import Record
from spatiohawkes.observations.sequences import Process, Steps

PROCESSES = [Process(1, False), Process(1, True), Process(2, False), Process(3, True)]
AWKWARD = [
    ([0.0, 0.4, 0.4, 0.5, 2.0, 3.0, 3.0], [[0.0, 3.0]]),
    ([], [[0.0, 2.0]]),
    ([-0.5, 0.2, 1.0, 1.5, 2.0, 2.1, 300.0], [[0.0, 1.0], [2.0, 301.0]]),
]
STEPS = Steps.of([Record.of(np.array(t), window=np.array(w)) for t, w in AWKWARD], 1.0)


def theta_of(process):
    count = process.n_exponentials
    shape = [2.5] * process.random_rate
    return np.log([0.05, *[0.5, 0.2, 0.1][:count], *[3.0, 0.7, 11.0][:count], *shape])


def plain_terms(process, theta, times, window):
    """The rates at the scored events, and the compensator, from their definitions."""
    (mu, ratios, decays), times = process.split(theta), np.array(times)

    def rate(t):
        return mu + np.sum(ratios * decays * np.exp(-decays * (t - times[times < t])[:, None]))

    inside = [t for t in times if any(a <= t <= b for a, b in window)]
    cuts = [np.unique(np.clip([a, *times, *(times + 9), b], a, b)) for a, b in window]
    mass = sum(
        integrate.quad(rate, own[k], own[k + 1], epsabs=1e-12, epsrel=1e-12)[0]
        for own in cuts
        for k in range(len(own) - 1)
    )
    return np.array([rate(t) for t in inside]), mass


def plain_loglik(process, theta, times, window):
    rates, mass = plain_terms(process, theta, times, window)
    if not process.random_rate:
        return np.log(rates).sum() - mass
    level = stats.gamma(np.exp(theta[-1]), scale=np.exp(-theta[-1]))
    z = np.linspace(0, 6, 20001) ** 2
    density = z ** len(rates) * np.exp(-z * mass) * level.pdf(z) * 2 * np.sqrt(z)
    return np.log(rates).sum() + np.log(integrate.simpson(density, x=np.sqrt(z)))


@pytest.fixture(scope="module")
def data():
    return labelled(SCENARIOS[1], 80, np.random.default_rng(0))


@pytest.fixture(scope="module")
def model(data):
    return sh.HawkesClassifier().fit(*data)


@pytest.mark.parametrize("process", PROCESSES, ids=str)
def test_likelihoods_match_their_definition(process):
    theta = theta_of(process)
    expected = [plain_loglik(process, theta, *case) for case in AWKWARD]
    np.testing.assert_allclose(process.logliks(theta, STEPS)[0], expected, rtol=1e-9)


@pytest.mark.parametrize("process", PROCESSES, ids=str)
def test_gradients_match_finite_differences(process, assert_gradient):
    theta = theta_of(process)
    for s in range(len(AWKWARD)):
        assert_gradient(lambda at, s=s: [part[s] for part in process.logliks(at, STEPS)], theta)
    anchor = theta + np.random.default_rng(1).normal(0, 0.1, (3, len(theta)))
    risk = partial(training.risk, process, STEPS, np.array([2, 0, 1]), anchor, 0.3)
    assert_gradient(risk, anchor.ravel() + 0.1)


@pytest.mark.parametrize("process", PROCESSES, ids=str)
def test_a_rescaled_gap_is_minus_the_log_chance_of_its_silence(process):
    theta, times = theta_of(process), [0.0, 0.4, 0.5, 2.0]
    steps = Steps.of([Record.of(np.array(times), window=np.array([[0.0, 3.0]]))], 1.0)
    expected = [
        plain_loglik(process, theta, times[:k], [[-1e-30, times[k - 1]]])
        - plain_loglik(process, theta, times[:k], [[-1e-30, times[k]]])
        for k in (1, 2, 3)
    ]
    np.testing.assert_allclose(process.rescaled_gaps(theta, steps)[0], expected, rtol=1e-8)


def test_maximum_likelihood_agrees_with_fit_hawkes(data):
    sequences, labels = data
    coefs = sh.HawkesClassifier(method="ml", window=(0, END)).fit(*data).coefs_
    for label, row in coefs.iterrows():
        own = [sequences[s] for s in np.flatnonzero(labels == label)]
        expected = sh.fit_hawkes(own, window=(0, END)).coefs["estimate"]
        np.testing.assert_allclose(row, expected[row.index], rtol=1e-3)


def test_erm_has_the_smaller_squared_error(data):
    def error(**options):
        chances = sh.HawkesClassifier(**options).fit(*data).predict_proba(data[0])
        return np.mean((chances[:, 1] - data[1]) ** 2)

    assert error(penalty=0) < error() < error(method="ml")


# The second scenario's classes overlap, so its error is noisy and needs the paper's 20 repeats.
@pytest.mark.parametrize(("scenario", "repeats"), [(1, 1), (2, 20), (3, 1)])
def test_the_mean_error_is_near_the_bayes_classifiers(scenario, repeats):
    rng, classes, excess = np.random.default_rng(scenario), SCENARIOS[scenario], []
    for _ in range(repeats):
        train, (test, truth) = labelled(classes, 300, rng), labelled(classes, 1000, rng)
        accuracy = sh.HawkesClassifier().fit(*train).score(test, truth)
        excess.append(np.mean(bayes_rule(classes, test) == truth) - accuracy)
    assert np.mean(excess) < 0.02


def test_the_real_sites_reach_the_papers_accuracy(data_dir):
    sites = pd.read_csv(data_dir / "bat_calls.csv").groupby("site")["time"].apply(np.array)
    labels = pd.read_csv(data_dir / "bat_sites.csv", index_col="site")["behaviour"]
    splits = ShuffleSplit(20, test_size=0.25, random_state=0)
    assert cross_val_score(sh.HawkesClassifier(), sites, labels, cv=splits).mean() > 0.68


def test_a_random_rate_is_recovered():
    rng = np.random.default_rng(2)
    levels = np.append(rng.gamma(4, 1 / 4, 300), np.ones(300))
    sequences = [simulate(3 * z, 0.2 * z, 20.0, rng) for z in levels]
    model = sh.HawkesClassifier(method="ml", random_rate=True, window=(0, END))
    coefs = model.fit(sequences, ["varied"] * 300 + ["alike"] * 300).coefs_
    np.testing.assert_allclose(coefs.loc["varied"], [3, 4, 20, 0.2, 0.5], rtol=0.1)
    assert coefs.loc["alike", "rate_stdev"] < 0.1


def test_goodness_of_fit_holds_its_level_and_rejects_the_wrong_class():
    rng = np.random.default_rng(3)
    train, (test, truth) = (labelled(SCENARIOS[1], 500, rng) for _ in range(2))
    model = sh.HawkesClassifier(method="ml", window=(0, END)).fit(*train)
    assert 0.02 < np.mean(model.goodness_of_fit(test, truth)["p_value"] < 0.05) < 0.08
    assert np.mean(model.goodness_of_fit(test, 1 - truth)["p_value"] < 0.05) > 0.3


def test_goodness_of_fit_is_the_ks_test_of_the_predicted_class(model, data):
    times = data[0][0]
    table = model.goodness_of_fit(pd.Series([times, [], [1.0]], index=list("abc")))
    assert table["label"].tolist() == model.predict([times, [], [1.0]]).tolist()
    mu, alpha, beta, _ = model.coefs_.loc[table.loc["a", "label"]]
    mass = [mu * t - alpha / beta * np.expm1(-beta * (t - times[times < t])).sum() for t in times]
    expected = stats.kstest(np.diff(mass), "expon")
    np.testing.assert_allclose(table.loc["a", ["statistic", "p_value"]].tolist(), expected[:2])
    assert table["p_value"].isna().tolist() == [False, True, True]


@pytest.mark.parametrize("names", [["c", "a", "b"], [7, -1, 3], [(1, 2), "x", 0.5]], ids=str)
def test_any_labels_and_three_classes(names):
    classes = [(0.5, 0.0, 1.0), (4.0, 0.0, 1.0), (0.8, 0.7, 20.0)]
    sequences, codes = labelled(classes, 60, np.random.default_rng(4))
    labels = [names[code] for code in codes]
    model = sh.HawkesClassifier().fit(sequences, labels)
    assert set(model.classes_) == set(model.coefs_.index) == set(names)
    assert sum(a == b for a, b in zip(model.predict(sequences), labels, strict=True)) > 55
    assert model.goodness_of_fit(sequences, labels)["label"].tolist() == labels
    np.testing.assert_allclose(model.predict_proba(sequences).sum(axis=1), 1)


def test_it_works_with_scikit_learn(model, data):
    options = {"method": ["erm", "ml"], "n_exponentials": [1, 2]}
    search = GridSearchCV(model, options, cv=2, scoring="roc_auc", error_score="raise").fit(*data)
    assert search.cv_results_["mean_test_score"].min() > 0.9
    for twin in (pickle.loads(pickle.dumps(model)), clone(model).fit(*data)):
        np.testing.assert_array_equal(twin.predict_proba(data[0]), model.predict_proba(data[0]))
    with pytest.raises(NotFittedError):
        clone(model).predict(data[0])


@pytest.mark.parametrize("scale", [1e-6, 86400.0])
def test_units_and_order_do_not_matter(model, data, scale):
    scaled = [times[::-1] * scale for times in data[0]]
    other = sh.HawkesClassifier().fit(scaled, data[1])
    np.testing.assert_allclose(other.predict_proba(scaled), model.predict_proba(data[0]), atol=1e-4)
    np.testing.assert_allclose(other.coefs_ * [scale, scale, scale, 1], model.coefs_, rtol=1e-3)


def test_datetimes_on_different_nights_are_like_epoch_seconds(data):
    seconds = [1.7e9 + 86400 * night + np.round(600 * t) for night, t in enumerate(data[0])]
    dates = [pd.to_datetime(times, unit="s") for times in seconds]
    by_number = sh.HawkesClassifier().fit(seconds, data[1])
    by_date = sh.HawkesClassifier(time_unit="second").fit(dates, data[1])
    np.testing.assert_allclose(by_date.coefs_, by_number.coefs_, rtol=1e-3)
    assert by_date.score(dates, data[1]) > 0.8


def test_windows(data):
    sequences, labels = data
    shared = sh.HawkesClassifier(window=(0, END)).fit(*data)
    own = [{"time": t + 50 * k, "window": (50 * k, 50 * k + END)} for k, t in enumerate(sequences)]
    np.testing.assert_allclose(clone(shared).fit(own, labels).coefs_, shared.coefs_, rtol=1e-3)
    with pytest.warns(sh.InputWarning, match="1 event after the window's end"):
        late = shared.predict_proba([[1.0, 25.0]])
    np.testing.assert_array_equal(late, shared.predict_proba([[1.0]]))
    unwatched = sh.HawkesClassifier(window="events").fit(*data)
    np.testing.assert_allclose(unwatched.predict_proba([[]])[0], np.bincount(labels) / len(labels))


def test_a_prediction_ignores_the_other_sequences(model, data):
    alone = np.vstack([model.predict_proba([times]) for times in data[0][:5]])
    np.testing.assert_allclose(model.predict_proba([*data[0][:5], [900.0]])[:5], alone)


@pytest.mark.parametrize("options", [{}, {"random_rate": True, "n_exponentials": 2}], ids=str)
def test_empty_tied_and_long_sequences(options):
    rng = np.random.default_rng(5)
    long = [np.round(simulate(50.0, 0.6, 30.0, rng), 2) for _ in range(4)]
    sequences, labels = [*long, [], [], [], [2.0, 2.0], [], []], list("llllsssszz")
    model = sh.HawkesClassifier(**options).fit(sequences, labels)
    assert min(map(len, long)) > 1000
    assert np.isfinite(model.predict_log_proba(sequences)).all()
    assert model.predict([long[0], [5.0]]).tolist() == ["l", "s"]
    assert model.predict([[]])[0] != "l"


def test_a_fit_that_stops_early_says_so(data, monkeypatch):
    monkeypatch.setattr(training, "_MAX_ITERATIONS", 1)
    with pytest.warns(sh.ConvergenceWarning, match="stopped short"):
        assert not sh.HawkesClassifier().fit(*data).converged_


TWO = [[1.0, 2.0], [1.0, 3.0]]


@pytest.mark.parametrize(
    ("options", "sequences", "labels", "message"),
    [
        ({}, [], [], "no sequences"),
        ({}, [[], []], [0, 1], "no events"),
        ({}, [[0.0], [0.0]], [0, 1], "none spans a window"),
        ({}, [1.0, 2.0], [0, 1], r"pass \[times\]"),
        ({}, pd.DataFrame({"time": [1.0, 2.0]}), [0, 1], "groupby"),
        ({}, [[1.0], [2.0, np.nan]], [0, 1], "Sequence 1: Missing or infinite times"),
        ({}, [[1.0], [[2.0, 3.0]]], [0, 1], "Sequence 1: .* more than one dimension"),
        ({}, [[1.0], ["2020-01-01"]], [0, 1], "Sequence 1: .* must be numbers"),
        ({}, [[1.0], {"times": [2.0]}], [0, 1], "Did you mean 'time'"),
        ({}, TWO, [0], "2 sequences, but 1 labels"),
        ({}, TWO, None, "one label a sequence"),
        ({}, TWO, ["a", None], "Missing labels"),
        ({}, TWO, [[0], [1, 2]], "one value"),
        ({}, TWO, ["a", "a"], "every label is 'a'"),
        ({}, pd.Series(TWO), pd.Series([0, 1], index=[1, 0]), "different orders"),
        ({"method": "mle"}, TWO, [0, 1], "Did you mean 'ml'"),
        ({"window": "event"}, TWO, [0, 1], "Did you mean 'events'"),
        ({"window": 20}, TWO, [0, 1], r"must be \(start, end\)"),
        ({"window": (10, 20)}, TWO, [0, 1], "No event lies inside"),
        ({"penalty": -1}, TWO, [0, 1], "penalty"),
        ({"n_exponentials": 0}, TWO, [0, 1], "n_exponentials"),
        ({"n_exponentials": 6}, TWO, [0, 1], "at most 5"),
        ({"random_rate": "no"}, TWO, [0, 1], "True or False"),
        ({"time_unit": "hr"}, TWO, [0, 1], "^Unknown time_unit"),
    ],
)
def test_bad_input_is_named(options, sequences, labels, message):
    with pytest.raises(sh.InputError, match=message):
        sh.HawkesClassifier(**options).fit(sequences, labels)


def test_an_unseen_label_is_named(model):
    with pytest.raises(sh.InputError, match="Unknown label 2"):
        model.goodness_of_fit(TWO, [0, 2])


def test_scikit_learn_is_optional():
    script = (
        "import sys, spatiohawkes as sh\n"
        "assert 'sklearn' not in sys.modules and not hasattr(sh, 'nothing')\n"
        "sys.modules['sklearn'] = None\n"
        "from spatiohawkes import *\n"
        "sh.HawkesClassifier\n"
    )
    errors = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert errors.splitlines()[-1].startswith("ImportError: HawkesClassifier needs scikit-learn")
    assert 'pip install ".[classify]"' in errors
