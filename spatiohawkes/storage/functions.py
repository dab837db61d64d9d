"""The user's functions. A file holds only their places, which `load` fills again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from spatiohawkes.errors import InputError, first_few

_OPTIONS = {
    ("Covariates", "sources"): "covariates",
    ("TimeCovariates", "sets"): "covariates",
    ("Effort", "surface"): "effort",
    ("TemporalChoices", "user"): "background",
    ("UserOptions", "integral"): "background_integral",
}


class Role(NamedTuple):
    """The option that a function came in, and its key there if that was a mapping."""

    option: str = ""
    key: str | None = None

    def in_field(self, tag: str, field: str) -> "Role":
        return Role(_OPTIONS[tag, field]) if (tag, field) in _OPTIONS else self

    def under(self, key: Any) -> "Role":
        return self._replace(key=str(key)) if self.option and self.key is None else self

    def __str__(self) -> str:
        return f"{self.option}=" + ("..." if self.key is None else f"{{{self.key!r}: ...}}")


@dataclass(frozen=True)
class GivenFunctions:
    options: Mapping[str, Any]

    def require(self, places: list[list[Any]]) -> None:
        """Each place is an option, a key and a number among the functions of that role."""
        lacking = [str(Role(*place[:2])) for place in places if self.find(*place) is None]
        if lacking:
            raise InputError(
                "This fit used functions of yours, which a file cannot hold. Pass the same ones "
                f"to load(), as {first_few(dict.fromkeys(lacking), 10)}."
            )

    def find(self, option: str, key: str | None, number: int) -> Callable[..., Any] | None:
        given = self.options.get(option)
        # Several sequences may each have had their own.
        each = given if isinstance(given, list | tuple) else [given]
        if key is not None:
            each = [
                {str(k): v for k, v in own.items()}.get(key)
                for own in each
                if isinstance(own, Mapping)
            ]
        distinct = list({id(own): own for own in each if callable(own)}.values())
        return distinct[number] if number < len(distinct) else None
