"""Errors and warnings, and the phrases that their messages share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """The input cannot be used. The message names the cause."""


class InputWarning(UserWarning):
    """Part of the input was left out, moved or could not be served."""


class ConvergenceWarning(UserWarning):
    """The optimiser stopped before it found a maximum."""


class AdjustmentWarning(UserWarning):
    """The fitted model is not the one that was asked for. `fit.adjustments` says how."""


class ModelChange(str):
    """An adjustment that changes the model, so that the fit warns of it."""


class NumericalError(ArithmeticError):
    """The likelihood cannot be evaluated at these parameters."""


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn, pointing at the caller's line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("spatiohawkes."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Begin the message of any InputError with its subject."""
    try:
        yield
    except InputError as error:
        if not subject:
            raise
        raise InputError(f"{subject}: {error}") from None


def first_few(items: Iterable[Any], limit: int = 5) -> str:
    listed = list(items)
    shown = ", ".join(str(item) for item in listed[:limit])
    return shown if len(listed) <= limit else f"{shown} and {len(listed) - limit:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def unknown_name(kind: str, name: Any, valid: Iterable[Any]) -> InputError:
    """An error for a name that is not among `valid`, with the nearest one that is."""
    options = {str(option).lower(): option for option in valid}
    nearest = difflib.get_close_matches(str(name).lower(), options, n=1, cutoff=0.4)
    hint = f" Did you mean {options[nearest[0]]!r}?" if nearest else ""
    choices = first_few(map(repr, options.values()), 20) or "none"
    return InputError(f"Unknown {kind} {name!r}.{hint} The choices are: {choices}.")


def require_choice(option: str, value: Any, valid: Sequence[str | None]) -> None:
    if not isinstance(value, str | None) or value not in valid:
        raise unknown_name(option, value, valid)


class Finding(str):
    """One problem with a fit. It reads as text, and has its three parts as attributes."""

    symptom: str
    consequence: str
    next_step: str

    def __new__(cls, symptom: str, consequence: str, next_step: str) -> "Finding":
        finding = super().__new__(cls, f"{symptom} {consequence} {next_step}")
        finding.symptom, finding.consequence, finding.next_step = symptom, consequence, next_step
        return finding

    def __getnewargs__(self) -> tuple[str, str, str]:  # type: ignore[override]
        return self.symptom, self.consequence, self.next_step
