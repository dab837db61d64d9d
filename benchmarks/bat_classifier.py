"""The classifier in the bat paper's three scenarios, and on its real sites.

Run as `python -m benchmarks.bat_classifier [scenarios] [sites] [search]`; all three by default.
The simulator and the Bayes rule here share no code with the package.
"""

import sys
from collections import Counter

import numpy as np
from sklearn.model_selection import GridSearchCV, ShuffleSplit, StratifiedKFold, cross_validate

import spatiohawkes as sh
from benchmarks.common import has_real_data, real_table, report

END = 20.0
REPEATS = 20
# Each class's mu, branching ratio and beta.
SCENARIOS = {
    1: [(1.0, 0.2, 3.0), (1.0, 0.7, 1.5)],
    2: [(1.0, 0.4, 2.5), (1.0, 0.5, 2.0)],
    3: [(1.0, 0.0, 1.0), (0.5, 0.5, 1.5)],
}
OPTIONS = {"n_exponentials": [1, 2], "random_rate": [False, True]}


def simulate(mu, ratio, beta, rng, end=END):
    generations = [rng.uniform(0, end, rng.poisson(mu * end))]
    while len(generations[-1]):
        parents = generations[-1].repeat(rng.poisson(ratio, len(generations[-1])))
        children = parents + rng.exponential(1 / beta, len(parents))
        generations.append(children[children < end])
    return np.sort(np.concatenate(generations))


def labelled(classes, count, rng):
    labels = rng.integers(len(classes), size=count)
    return [simulate(*classes[label], rng) for label in labels], labels


def true_loglik(times, mu, ratio, beta):
    earlier = np.append(0.0, np.cumsum(np.exp(beta * times)))[:-1]
    rates = mu + ratio * beta * np.exp(-beta * times) * earlier
    return np.log(rates).sum() - mu * END - ratio * np.sum(1 - np.exp(-beta * (END - times)))


def bayes_rule(classes, sequences):
    return np.argmax([[true_loglik(times, *own) for own in classes] for times in sequences], axis=1)


def scenarios():
    models = {
        "defaults": sh.HawkesClassifier(),
        "ERM, true window": sh.HawkesClassifier(window=(0, END)),
        "ML, true window": sh.HawkesClassifier(window=(0, END), method="ml"),
    }
    for number, classes in SCENARIOS.items():
        rng, errors = np.random.default_rng(number), []
        for _ in range(REPEATS):
            train, (test, truth) = labelled(classes, 300, rng), labelled(classes, 1000, rng)
            guesses = [model.fit(*train).predict(test) for model in models.values()]
            errors.append(np.mean(np.array([bayes_rule(classes, test), *guesses]) != truth, axis=1))
        bayes, *ours = np.mean(errors, axis=0)
        report(f"Scenario {number}: error of the Bayes classifier", bayes)
        for name, error in zip(models, ours, strict=True):
            report(f"Scenario {number}: error, {name}", error, at_most=round(bayes + 0.02, 4))


def over_splits(name, model, target=None):
    labels = real_table("bat_sites").set_index("site")["behaviour"] == "foraging"
    calls = real_table("bat_calls").groupby("site")["time"]
    sequences = [calls.get_group(site).to_numpy() for site in labels.index]
    sh.HawkesClassifier(method="ml").fit(sequences, labels)  # Compiles, outside the timings.
    splits = ShuffleSplit(REPEATS, test_size=0.25, random_state=0)
    runs = cross_validate(
        model, sequences, labels, cv=splits, scoring="accuracy", return_estimator=True
    )
    accuracy = 100 * runs["test_score"]
    report(f"Real sites, {name}: accuracy", accuracy.mean(), at_least=target, unit="%")
    report("  standard deviation over the splits", accuracy.std(ddof=1), unit="%")
    report("  time a fit", runs["fit_time"].mean(), unit="s")
    return runs["estimator"]


def sites():
    if has_real_data():
        over_splits("defaults", sh.HawkesClassifier(), target=68)
        over_splits("maximum likelihood", sh.HawkesClassifier(method="ml"))


def search():
    """The options are chosen inside each training split, so no test site has a say."""
    if has_real_data():
        folds = StratifiedKFold(3, shuffle=True, random_state=0)
        grid = GridSearchCV(sh.HawkesClassifier(), OPTIONS, cv=folds, scoring="neg_brier_score")
        searches = over_splits("options by inner cross-validation", grid, target=72)
        for choice, count in Counter(str(own.best_params_) for own in searches).most_common():
            report(f"  splits that chose {choice}", count)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scenarios, sites, search)}
    for name in sys.argv[1:] or parts:
        parts[name]()
