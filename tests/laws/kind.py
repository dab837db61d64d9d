"""What the laws need to know of a kind of fit, and how they run one."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
import pandas as pd
import shapely

import spatiohawkes as sh
from tests.laws.notation import END, IN_THE_WORLD, PLAIN

# What a law may need of a kind, and the reason why it does not apply to a kind without that.
FEATURES = {
    "places": "The model is in time alone, so it has no map.",
    "times": "The model has no time.",
    "excitation": "Events do not trigger others, so there are no parts or waits to check.",
    "types": "The events are all of one type.",
    "formula": "The kind has no covariate over the map.",
    "magnitudes": "The events have no magnitudes.",
    "surveys": "The events are all seen, so no effort has to be allowed for.",
    "measures": "No distance or area is given apart from the geometry.",
    "distances": "Nothing is missed for being far from an observer.",
    "survey terms": "No survey has a formula of its own.",
    "replicates": "Its fit takes too long to be repeated many times.",
    "sizes": "Nothing is seen in groups.",
}
_DISTRICTS = [shapely.box(0.5, 6, 2.5, 8), shapely.box(6, 1, 9, 3)]
PLACES = shapely.points([(1.3, 7.7), (4.9, 2.2), (8.6, 5.4)])
INSTANTS = np.array([0.213, 0.507, 0.871]) * END


@dataclass(frozen=True, eq=False)
class Kind:
    """One kind of fit: how to draw its data, how to fit them, and which laws do not apply.

    `draw(rng)` gives tables by name, in kilometres and days. `arguments(tables, notation)` gives
    what `call` takes, once the notation has written those tables down. A law applies unless it
    needs one of `FEATURES` that the kind lacks, or `exempt` gives a reason under the law's name.
    """

    name: str
    call: Callable
    draw: Callable
    arguments: Callable
    features: set
    truth: Mapping = field(default_factory=dict)  # A name stands for `name[...]` too.
    exempt: Mapping = field(default_factory=dict)
    slow: bool = False
    rates: tuple = ("intensity", "lower", "upper")  # What is compared of a prediction in time.
    estimate: str = "intensity"  # The column of a prediction that is mapped.

    def __repr__(self):
        return self.name

    def reason_against(self, law, needs):
        """Say why a law does not apply to this kind, or give None if it does."""
        lacking = [FEATURES[need] for need in needs if need not in self.features]
        return lacking[0] if lacking else self.exempt.get(law)

    def tables(self, seed=0):
        """Give what a fit sees, which ends at `END`."""
        return {name: _between(table, -np.inf, END) for name, table in _drawn(self, seed).items()}

    def later_tables(self):
        """Give the events after `END`, or with no time a repeat of the study."""
        if "times" not in self.features:
            return self.tables(seed=1)
        return {name: _between(table, END, np.inf) for name, table in _drawn(self, 0).items()}

    def written(self, notation=PLAIN, tables=None):
        """Give the arguments of the call."""
        tables = self.tables() if tables is None else tables
        return self.arguments({name: notation.table(t) for name, t in tables.items()}, notation)

    def run(self, notation=PLAIN, tables=None, **options):
        with warnings.catch_warnings(record=True) as caught:
            for category in (sh.InputWarning, sh.AdjustmentWarning, sh.ConvergenceWarning):
                warnings.simplefilter("always", category)
            fit = self.call(**self.written(notation, tables) | options)
        return Outcome(fit, [warning.message for warning in caught])

    @cached_property
    def base(self):
        """The outcome in the plain notation, which all the laws share."""
        return self.run()

    @cached_property
    def in_the_world(self):
        """The outcome with a CRS and with dates."""
        return self.run(IN_THE_WORLD)

    @cached_property
    def base_predictions(self):
        return self.predictions(self.base.fit)

    def predictions(self, fit, notation=PLAIN):
        """Give predictions and their intervals, in terms that no notation changes."""
        if self.estimate != "intensity":
            found = fit.predict(notation.shapes(_DISTRICTS))
            return found[[self.estimate, "lower", "upper"]].to_numpy().ravel()
        if "places" in self.features:
            found = fit.predict(notation.shapes(_DISTRICTS))
            rows = [found[["count", "count_lower", "count_upper"]].to_numpy()]
            for mark in getattr(fit, "marks", ()):
                found = fit.predict(notation.shapes(PLACES), mark=mark)
                rows.append(found.select_dtypes("number").to_numpy())
            return np.concatenate([row.ravel() for row in rows])
        found = fit.predict(notation.time(INSTANTS))
        labels = [name for name in ("stream", "recorder") if name in found]
        found = found.astype(dict.fromkeys(labels, str)).sort_values([*labels, "time"])
        return notation.per_day_from(found[list(self.rates)].to_numpy())

    def score(self, fit, tables, window):
        """Score new tables, giving nothing that the fit could know already."""
        given = self.written(tables=tables)
        data = ("surveys", "times", "locs", "magnitudes", "counts", "stream", "recorder")
        when = {"window": window} if "times" in self.features else {}
        data = {name: given[name] for name in data if given.get(name) is not None}
        return fit.score(**data, **when)

    def count(self, tables):
        """Count the events in the tables."""
        return sum(table["n"].sum() if "n" in table else len(table) for table in tables.values())


@dataclass(frozen=True)
class Outcome:
    fit: sh.Fit
    warnings: list

    @cached_property
    def messages(self):
        """All that the fit told its user: warnings, adjustments and findings."""
        return [*self.warnings, *self.fit.adjustments, *self.fit.check()]

    def says(self, *phrases):
        return any(phrase in str(text).lower() for text in self.messages for phrase in phrases)


def depth(x, y):
    """The covariate of every map. It runs from about -1 to 1."""
    return (x - 5) / 5 + 0.3 * np.sin(y / 2)


def levels(labels):
    return pd.Categorical(labels, sorted(set(labels)))


@cache
def _drawn(kind, seed):
    return kind.draw(np.random.default_rng(seed))


def _between(table, start, end):
    if "time" not in table:
        return table.copy()
    return table[(table["time"] >= start) & (table["time"] < end)].reset_index(drop=True)
