"""Errors and warnings, and the phrases that their messages share.

A message names an option as data, never as plain text: see `spatiohawkes.messages`.
"""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from spatiohawkes.messages import Advice, Message, Option, as_option, message_of, naming


class _NamesOptions(Exception):
    """The base of the errors and warnings whose advice can be read as data."""

    @property
    def options(self) -> tuple[Option, ...]:
        """The options that the message names. Each has a `name`, and a `value` or `...`."""
        return message_of(self).options


class InputError(_NamesOptions, ValueError):
    """The input cannot be used. The message names the cause."""


class InputWarning(_NamesOptions, UserWarning):
    """Part of the input was left out, moved or could not be served."""


class ConvergenceWarning(_NamesOptions, UserWarning):
    """The optimiser stopped before it found a maximum."""


class AdjustmentWarning(_NamesOptions, UserWarning):
    """The fitted model is not the one that was asked for. `fit.adjustments` says how."""


class ModelChange(Message):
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
        raise InputError(subject + ": " + message_of(error)) from None


def first_few(items: Iterable[Any], limit: int = 5) -> str:
    listed = list(items)
    texts = [item if isinstance(item, Message) else str(item) for item in listed[:limit]]
    has_messages = any(isinstance(text, Message) for text in texts)
    shown = (Message(", ") if has_messages else ", ").join(texts)
    return shown if len(listed) <= limit else shown + f" and {len(listed) - limit:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def unknown_name(kind: str, name: Any, valid: Iterable[Any]) -> InputError:
    """An error for a name that is not among `valid`, with the nearest one that is."""
    options = {str(option).lower(): option for option in valid}
    nearest = difflib.get_close_matches(str(name).lower(), options, n=1, cutoff=0.4)
    hint = f" Did you mean {options[nearest[0]]!r}?" if nearest else ""
    shown = [repr(option) for option in options.values()]
    typed = ["'none'" if text == "None" else text for text in shown]
    choices = Advice(first_few(shown, 20) or "none", command=first_few(typed, 20) or "none")
    return InputError(naming("Unknown {} {!r}.{} The choices are: {}.", kind, name, hint, choices))


def require_choice(option: str, value: Any, valid: Sequence[str | None]) -> None:
    """Refuse a value that is not among `valid`. `option` is a keyword, or else a `Message`."""
    if not isinstance(value, str | None) or value not in valid:
        raise unknown_name(as_option(option), value, valid)


class Finding(Message):
    """One problem with a fit. It reads as text, and has its parts and `options` as attributes."""

    symptom: str
    consequence: str
    next_step: str

    def __new__(cls, symptom: str, consequence: str, next_step: str) -> "Finding":
        finding = super().__new__(cls, symptom, " ", consequence, " ", next_step)
        finding.symptom, finding.consequence, finding.next_step = symptom, consequence, next_step
        return finding

    def __getnewargs__(self) -> tuple[str, str, str]:  # type: ignore[override]
        return self.symptom, self.consequence, self.next_step
