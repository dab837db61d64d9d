"""The user's functions. A file holds only their places, which `load` fills again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from spatiohawkes.errors import InputError, first_few
from spatiohawkes.messages import Option

# An option, its key if it was a mapping, and a number among the functions given there.
Place = tuple[str, str | None, int]


class Supplied(NamedTuple):
    """Something of the user's that no file can hold, and where `load` takes it."""

    option: str
    key: str | None
    given: Any


class Places:
    """Numbers the functions of a fit that is being saved."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, str | None], list[int]] = {}

    def of(self, supplied: Supplied) -> Place:
        seen = self._seen.setdefault((supplied.option, supplied.key), [])
        if id(supplied.given) not in seen:
            seen.append(id(supplied.given))
        return supplied.option, supplied.key, seen.index(id(supplied.given))

    def listed(self) -> list[Place]:
        roles = sorted(self._seen, key=str)
        return [(*role, k) for role in roles for k in range(len(self._seen[role]))]


@dataclass(frozen=True)
class GivenFunctions:
    """What `load` was handed, by option."""

    options: Mapping[str, object]

    @property
    def any(self) -> bool:
        return any(given is not None for given in self.options.values())

    def require(self, places: Sequence[Place]) -> None:
        lacking = [
            Option(option) + ("..." if key is None else f"{{{key!r}: ...}}")
            for option, key, number in places
            if number >= len(self._distinct(option, key))
        ]
        if lacking:
            raise InputError(
                "This fit used functions or kernels of yours, which a file cannot hold. Pass "
                "the same ones to load(), as " + first_few(dict.fromkeys(lacking), 10) + "."
            )

    def find(self, option: str, key: str | None, number: int) -> Supplied:
        return Supplied(option, key, self._distinct(option, key)[number])

    def _distinct(self, option: str, key: str | None) -> list[object]:
        given = self.options.get(option)
        # Several sequences may each have had their own.
        each = given if isinstance(given, list | tuple) else [given]
        if key is not None:
            each = [
                {str(k): v for k, v in mapping.items()}.get(key)
                for mapping in each
                if isinstance(mapping, Mapping)
            ]
        return list(
            {id(item): item for item in each if callable(item) or hasattr(item, "mass")}.values()
        )
