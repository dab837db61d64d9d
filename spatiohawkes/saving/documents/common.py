"""The parts that every family shares, beside the estimates."""

import inspect
from collections.abc import Mapping
from typing import TypeVar

from spatiohawkes._types import Held
from spatiohawkes.inference.estimate import Search
from spatiohawkes.saving import document as saved

Built = TypeVar("Built")


def matching(kind: type[Built], /, *sources: object, **given: object) -> Built:
    """Build a `kind`, taking each field that is not given from the first source that has it.

    So a new option or finding is saved by one line in `document`, under the name that its class
    gives it. No default is used: a field that the format lacks fails here, and is never lost.
    """
    for name in inspect.signature(kind).parameters.keys() - given.keys():
        holders = [source for source in sources if hasattr(source, name)]
        if not holders:
            raise NotImplementedError(f"{kind.__name__}.{name} is not saved and loaded")
        given[name] = getattr(holders[0], name)
    return kind(**given)


def save_search(
    start: Mapping[str, float] | None, fixed: Held | None, max_iterations: int
) -> saved.Search:
    return saved.Search(
        parameters=dict(start or {}), fixed=dict(fixed or {}), max_iterations=max_iterations
    )


def load_search(search: saved.Search) -> Search:
    return Search(search.parameters, search.fixed, int(search.max_iterations))
