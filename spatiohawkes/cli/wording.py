"""The library's messages, with the options that they name spelt as the command's flags."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import spatiohawkes as sh
from spatiohawkes.messages import Message, Option

_OPPOSITES = {
    "gmrf": "no-gmrf",
    "dayfirst": "monthfirst",
    "time_independent": "time-dependent",
    "overdispersion": "no-overdispersion",
    "uncertainty": "no-uncertainty",
}
# The keywords that `fit` reads from a column or a file, under another name.
_RENAMED_IN_FIT = {"times": "time", "magnitudes": "magnitude"}
_RUNNING = ContextVar("running", default="fit")


@contextmanager
def running(command: str) -> Iterator[None]:
    """Word messages for this command."""
    token = _RUNNING.set(command)
    try:
        yield
    finally:
        _RUNNING.reset(token)


def flag(keyword: str, value: object = None) -> str:
    if value is False and keyword in _OPPOSITES:
        return f"--{_OPPOSITES[keyword]}"
    return "--" + keyword.replace("_", "-")


def in_options(message: str, **stand_ins: str) -> str:
    """Return a message as the running command says it. `stand_ins` replace some options' flags."""
    return Message(message).for_command(lambda option: stand_ins.get(option.name) or _spelt(option))


def one_line(text: str) -> str:
    """Without the control characters that a file's labels may hold."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _spelt(option: Option) -> str:
    """Spell an option as the running command's flag, or else say where the option is."""
    command = _RUNNING.get()
    if typed := _as_typed(option, command):
        return typed
    # Only another call could act on a flag of `fit` that fit_surveys does not share.
    meant_for_surveys = command == "surveys" and option.name in _keywords(sh.fit_surveys)
    if not meant_for_surveys and (typed := _as_typed(option, "fit")):
        return f"{typed} (of the command fit)"
    return f"{option!s} (in Python)"


def _as_typed(option: Option, command: str) -> str | None:
    """Return what to type after a command to give it this option, or None if nothing does."""
    from spatiohawkes.cli import commands  # It imports this module.

    name, value = option.name, option.value
    if name == "barrier" and value is True:
        name = "barrier_outside"
    if command == "fit":
        name = _RENAMED_IN_FIT.get(name, name)
    if name not in _keywords(getattr(commands, command)):
        return None
    if value is False and name not in _OPPOSITES:
        return None
    if value is ... or isinstance(value, bool):
        return flag(name, value)
    if value is None:
        return f"{flag(name)} none"
    is_word = isinstance(value, str) and value.isidentifier()
    return f"{flag(name)} {value if is_word else option.partition('=')[2]}"


def _keywords(function: Callable[..., object]) -> set[str]:
    return set(inspect.signature(function).parameters)
