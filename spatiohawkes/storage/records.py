"""The classes that a saved fit may hold, by the names and fields that the format gives them.

`records.json` is the format's schema. A class may move or be renamed by changing its entry there.
If its fields change, older files need a migration, and until then saving and loading refuse.
"""

import importlib
import json
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

# Fields that older files lack, with their values there.
_ADDED: dict[str, dict[str, Any]] = {
    "ArrayChoices": {"approximation": "laplace"},
    "FieldOptions": {"approximation": "laplace"},
}


@cache
def schema() -> dict[str, dict[str, Any]]:
    return json.loads(files(__package__).joinpath("records.json").read_text())


@cache
def class_named(tag: str) -> type:
    module, name = schema()[tag]["class"].split(":")
    return getattr(importlib.import_module(module), name)


@cache
def tag_of(kind: Any) -> str | None:
    path = f"{kind.__module__}:{kind.__qualname__}"
    return next((tag for tag, entry in schema().items() if entry["class"] == path), None)


def fields_of(record: Any) -> dict[str, Any]:
    """Without what is only cached."""
    if isinstance(record, tuple):
        return dict(zip(record._fields, record, strict=True))  # type: ignore[attr-defined]
    kind = type(record)
    return {
        name: value
        for name, value in vars(record).items()
        if not isinstance(getattr(kind, name, None), cached_property)
    }


def built(tag: str, fields: dict[str, Any]) -> Any:
    """No code of the class runs, beyond a named tuple's constructor."""
    kind: Any = class_named(tag)
    fields = _ADDED.get(tag, {}) | fields
    if sorted(fields) != schema()[tag]["fields"]:
        raise ValueError(f"a {tag} has the fields {sorted(fields)}")
    if issubclass(kind, tuple):
        return kind(**fields)
    record = object.__new__(kind)
    vars(record).update(fields)
    return record
