"""The options that the user typed, and their text as values."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from spatiohawkes.cli.wording import flag
from spatiohawkes.errors import InputError

_BETWEEN_WINDOWS = "\n"


class Given(dict[str, Any]):
    """By keyword, without those that were left out."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__((name, v) for name, v in values.items() if v is not None and v != [])

    def among(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self[name] for name in names if name in self}

    def require_only(self, allowed: Collection[str], subject: str) -> None:
        for name, value in self.items():
            if name not in allowed:
                raise InputError(f"{flag(name, value)} does not apply to {subject}.")

    @property
    def files(self) -> list[Path]:
        """Those that the command reads."""
        paths = [value for name, value in self.items() if isinstance(value, Path) and name != "out"]
        paths += [Path(self["transmission"])] if "transmission" in self else []
        return paths + [Path(text.split("=", 1)[-1]) for text in self.get("covariates", [])]


def with_one_window(arguments: Sequence[str]) -> list[str]:
    """typer cannot repeat an option of two values, so join the starts, and the ends."""
    words = [part for word in arguments for part in word.split("=", word.startswith("--window="))]
    places = [k for k, word in enumerate(words[:-2]) if word == "--window"]
    for step in (1, 2) if places else ():
        words[places[-1] + step] = _BETWEEN_WINDOWS.join(words[k + step] for k in places)
    return words


def window_pairs(starts: str, ends: str) -> list[tuple[float | str, ...]]:
    pairs = zip(starts.split(_BETWEEN_WINDOWS), ends.split(_BETWEEN_WINDOWS), strict=False)
    return [tuple(map(number_or_text, pair)) for pair in pairs]


def keywords_of(function: Callable[..., Any]) -> set[str]:
    return set(inspect.signature(function).parameters)


def number_or_text(text: str) -> float | str:
    """Dates, durations and the names of columns stay text, which the library reads."""
    try:
        return float(text)
    except ValueError:
        return text


def assignments(texts: Iterable[str], option: str, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        # A coefficient's name may hold "=", and so may a path or a formula.
        name, _, value = text.rpartition("=") if form.endswith("NUMBER") else text.partition("=")
        if not name.strip() or not value.strip():
            raise InputError(f"{flag(option)} takes {form}, but got {text!r}.")
        if name.strip() in found:
            raise InputError(f"{flag(option)} names {name.strip()!r} twice.")
        found[name.strip()] = value.strip()
    return found


def coefficients(texts: Iterable[str], option: str) -> dict[str, float | str]:
    values = {k: number_or_text(v) for k, v in assignments(texts, option, "NAME=NUMBER").items()}
    for name, value in values.items():
        if isinstance(value, str):
            raise InputError(f"{flag(option)} needs a number for {name}, but got {value!r}.")
    return values
