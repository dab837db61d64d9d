"""The scikit-learn estimator. Nothing else in the package imports scikit-learn."""

from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import log_softmax
from scipy.stats import kstwo
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from spatiohawkes._threads import serial_blas
from spatiohawkes._types import Floats, Ints
from spatiohawkes.covariates.labelled import Reader, known_labels, read_labels
from spatiohawkes.errors import ConvergenceWarning, InputError, require_choice, warn
from spatiohawkes.estimation.classifier import maximum_likelihood, minimum_risk
from spatiohawkes.events.timeline import Record
from spatiohawkes.inputs.checks import positive_count, require_flags
from spatiohawkes.messages import naming
from spatiohawkes.observations.sequences import Process, Steps
from spatiohawkes.spaces.time.window import duration_of

_MOST_EXPONENTIALS = 5


class HawkesClassifier(ClassifierMixin, BaseEstimator):
    """Classify sequences of event times, with one Hawkes process for each class.

    A class's probability is its share of the training sequences times the likelihood of the
    sequence under its process, normalised (Denis, Dion-Blanc, Lacoste, Sansonnet and Bas, 2023).

    Parameters
    ----------
    method : {"erm", "ml"}
        "erm" minimises the squared error of the class probabilities. "ml" fits each class by
        maximum likelihood: the better description, and the worse classifier if the model is wrong.
    window : "auto", "events", (start, end) or a list of such pairs
        When the sequences were observed. "events" runs from zero, or from the first event where
        the training times do not count from zero, to each sequence's last event. "auto" also
        makes each window at least as long as the median of those in training, so that an early
        silence counts. A sequence given as ``{"time": ..., "window": ...}`` has its own.
    n_exponentials : int
        How many exponentials, each with its own decay, add up to the kernel: 1 to 5.
    random_rate : bool
        Multiply each sequence's intensity by its own gamma variable of mean one, integrated out.
    penalty : float
        With "erm", this times the squared distance of the log parameters from their
        maximum-likelihood values is added to the sum of squared errors. 0 is plain ERM.
    time_unit : str, optional
        The unit of the rates in `coefs_` where times are datetimes or durations; a day by default.

    Attributes
    ----------
    classes_ : ndarray
        The labels, in the order of the columns of `predict_proba`.
    class_prior_ : ndarray
        Each class's share of the training sequences.
    coefs_ : DataFrame
        A row a class: `mu`, `alpha`, `beta` and `branching_ratio` for the kernel
        ``alpha * exp(-beta * lag)``, as in `fit_hawkes`. Several exponentials are `alpha[1]`,
        `beta[1]` and so on, fastest first. A random rate adds its standard deviation, `rate_stdev`.
    converged_ : bool
        Whether the optimiser reached a minimum. If not, `fit` warns.

    Examples
    --------
    >>> import numpy as np
    >>> import spatiohawkes as sh
    >>> rng = np.random.default_rng(0)
    >>> steady = [rng.uniform(0, 20, 40) for _ in range(15)]
    >>> bursts = [rng.uniform(0, 19, 8).repeat(5) + rng.exponential(0.1, 40) for _ in range(15)]
    >>> model = sh.HawkesClassifier().fit(steady + bursts, ["steady"] * 15 + ["bursts"] * 15)
    >>> model.predict([np.arange(0.0, 20, 0.5), [3.0, 3.1, 3.15, 3.2, 12.0, 12.1]]).tolist()
    ['steady', 'bursts']
    """

    def __init__(
        self,
        *,
        method: str = "erm",
        window: Any = "auto",
        n_exponentials: int = 1,
        random_rate: bool = False,
        penalty: float = 1.0,
        time_unit: str | None = None,
    ) -> None:
        self.method = method
        self.window = window
        self.n_exponentials = n_exponentials
        self.random_rate = random_rate
        self.penalty = penalty
        self.time_unit = time_unit

    def fit(self, X: Any, y: Any) -> Self:
        """Train on a list of sequences `X`, each a list of times, and their labels `y`."""
        process = self._checked_process()
        reader, records = Reader.trained(X, self.window, self.time_unit)
        codes, classes = read_labels(y, X, len(records))
        if len(classes) < 2:
            raise InputError(f"Two classes are needed, but every label is {classes.tolist()[0]!r}.")
        unit = _mean_gap(records)
        with serial_blas():
            theta, self.converged_ = self._train(process, records, codes, unit)
        self._process = process
        self._reader = reader
        self._unit = unit
        self._theta = theta
        self.classes_ = classes
        self.class_prior_ = np.bincount(codes) / len(codes)
        self.coefs_ = pd.DataFrame(
            [_coefficients(process, class_theta, unit) for class_theta in theta],
            pd.Index(classes, name="class"),
        )
        if not self.converged_:
            warn(
                "Training stopped short of a minimum, so the probabilities may be poor. Try a "
                "larger penalty or fewer exponentials.",
                ConvergenceWarning,
            )
        return self

    def predict(self, X: Any) -> Any:
        """Return the most probable label of each sequence."""
        codes = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[codes]

    def predict_proba(self, X: Any) -> Floats:
        """Return probabilities, with one row per sequence and one column per class."""
        return np.exp(self.predict_log_proba(X))

    def predict_log_proba(self, X: Any) -> Floats:
        """Return the logs of `predict_proba`, which stay finite where that rounds to zero."""
        return self._log_chances(self._steps(X))

    def goodness_of_fit(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Test each sequence against the process of its label in `y`, or of its predicted label.

        Under that process the compensator's growth between events is exponential with mean one,
        which a Kolmogorov-Smirnov test checks. Use sequences that were not in the training set.

        Returns
        -------
        DataFrame
            A row a sequence: `label`, `n_gaps`, `statistic` and `p_value`. The last two are
            missing for a sequence of fewer than two events.
        """
        steps = self._steps(X)
        if y is None:
            codes = self._log_chances(steps).argmax(axis=1)
        else:
            codes = known_labels(y, X, len(steps.starts) - 1, self.classes_)
        by_class = [self._process.rescaled_gaps(class_theta, steps) for class_theta in self._theta]
        gaps = [by_class[code][position] for position, code in enumerate(codes)]
        table = pd.DataFrame(
            {"label": self.classes_[codes], "n_gaps": [len(rescaled) for rescaled in gaps]},
            X.index if isinstance(X, pd.Series) else None,
        )
        table["statistic"] = [_distance_from_exponential(rescaled) for rescaled in gaps]
        table["p_value"] = kstwo.sf(table["statistic"], np.maximum(table["n_gaps"], 1))
        return table

    def _checked_process(self) -> Process:
        require_choice("method", self.method, ["erm", "ml"])
        require_flags(random_rate=self.random_rate)
        if not isinstance(self.penalty, Real) or not 0 <= float(self.penalty) < np.inf:
            raise InputError(
                naming("{penalty} must be zero or a positive number, but is {!r}.", self.penalty)
            )
        count = positive_count(self.n_exponentials, "n_exponentials", 100)
        if count > _MOST_EXPONENTIALS:
            raise InputError(
                naming("{n_exponentials} is at most {}, but is {}.", _MOST_EXPONENTIALS, count)
            )
        return Process(count, bool(self.random_rate))

    def _train(
        self, process: Process, records: list[Record], codes: Ints, unit: float
    ) -> tuple[Floats, bool]:
        members = ([records[s] for s in np.flatnonzero(codes == k)] for k in np.unique(codes))
        fits = [
            maximum_likelihood(process, Steps.of(class_records, unit)) for class_records in members
        ]
        theta = np.array([fit.theta for fit in fits])
        if self.method == "ml":
            return theta, all(fit.converged for fit in fits)
        best = minimum_risk(process, Steps.of(records, unit), codes, theta, float(self.penalty))
        return best.theta, best.converged

    def _steps(self, sequences: Any) -> Steps:
        check_is_fitted(self)
        return Steps.of(self._reader.records(sequences), self._unit)

    def _log_chances(self, steps: Steps) -> Floats:
        logliks = np.column_stack(
            [self._process.logliks(class_theta, steps)[0] for class_theta in self._theta]
        )
        return log_softmax(logliks + np.log(self.class_prior_), axis=1)


def _mean_gap(records: list[Record]) -> float:
    duration = sum(duration_of(record.window) for record in records)
    count = sum(int(record.is_scored.sum()) for record in records)
    if not duration:
        raise InputError("No sequence has events at two times, so none spans a window. Pass one.")
    if not count:
        raise InputError("No event lies inside the window. Check its bounds and their unit.")
    return duration / count


def _coefficients(process: Process, theta: Floats, unit: float) -> dict[str, float]:
    mu, ratios, decays = process.split(theta)
    row = {"mu": mu / unit}
    for number, k in enumerate(np.argsort(-decays), 1):
        suffix = f"[{number}]" if len(decays) > 1 else ""
        row[f"alpha{suffix}"] = ratios[k] * decays[k] / unit
        row[f"beta{suffix}"] = decays[k] / unit
    row["branching_ratio"] = ratios.sum()
    if process.random_rate:
        row["rate_stdev"] = np.exp(-theta[-1] / 2)
    return row


def _distance_from_exponential(gaps: Floats) -> float:
    if not len(gaps):
        return np.nan
    above = np.arange(1, len(gaps) + 1) / len(gaps) + np.expm1(-np.sort(gaps))
    return float(max(above.max(), 1 / len(gaps) - above.min()))
