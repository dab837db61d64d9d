"""A fit's objects as a JSON table and a list of arrays, and back.

An object comes after those that it refers to, and one that is shared is written once.
"""

from collections import Counter
from typing import Any

import numpy as np

from spatiohawkes.errors import InputError
from spatiohawkes.inputs.plain_formula import require_plain
from spatiohawkes.storage import records
from spatiohawkes.storage.functions import GivenFunctions, Role
from spatiohawkes.storage.values import BUILDERS, taken_apart

_INLINE = 16  # Smaller arrays stand in the JSON itself.


class Writer:
    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: list[np.ndarray] = []
        self.functions: list[list[Any]] = []
        self._roles: Counter[Role] = Counter()
        self._seen: dict[int, tuple[int, Any]] = {}  # It keeps each object, and so its id, alive.

    def write(self, value: Any, role: Role = Role()) -> Any:  # noqa: B008
        """A plain JSON value, or [the number of its entry in `objects`]."""
        if (
            isinstance(value, np.bool_ | np.integer | np.floating | np.str_)
            and value.dtype.kind != "m"
        ):
            value = value.item()
        if (
            value is None
            or isinstance(value, bool | int | str)
            or (isinstance(value, float) and np.isfinite(value))
        ):
            return value
        if id(value) not in self._seen:
            entry = self._entry(value, role)
            self._seen[id(value)] = len(self.objects), value
            self.objects.append(entry)
        return [self._seen[id(value)][0]]

    def _entry(self, value: Any, role: Role) -> dict[str, Any]:
        if isinstance(value, float):
            return {"type": "float", "value": str(value)}
        if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            return self._array(value)
        kind: Any = type(value)
        if (tag := records.tag_of(kind)) is not None:
            return self._record(tag, records.fields_of(value), role)
        if isinstance(value, dict):
            items = [[self.write(k), self.write(v, role.under(k))] for k, v in value.items()]
            return {"type": "dict", "items": items}
        if (parts := taken_apart(value)) is not None:
            return {"type": parts[0], "parts": [self.write(part, role) for part in parts[1]]}
        if callable(value) and role.option:
            self.functions.append([*role, self._roles[role]])
            self._roles[role] += 1
            return {"type": "function", "place": self.functions[-1]}
        raise InputError(f"This fit holds a {type(value).__name__}, which a file cannot hold.")

    def _array(self, value: Any) -> dict[str, Any]:
        entry = {"type": "scalar" if isinstance(value, np.generic) else "array"}
        if value.size > _INLINE or value.dtype.kind not in "biuf":
            self.arrays.append(np.asarray(value))
            return entry | {"file": len(self.arrays) - 1}
        items = [item if np.isfinite(item) else str(item) for item in value.ravel().tolist()]
        return entry | {"dtype": value.dtype.name, "shape": value.shape, "items": items}

    def _record(self, tag: str, fields: dict[str, Any], role: Role) -> dict[str, Any]:
        if sorted(fields) != records.schema()[tag]["fields"]:
            raise TypeError(f"the format has no {tag} with the fields {sorted(fields)}")
        _require_plain_formulas(fields)  # Or the file would not load.
        written = {name: self.write(own, role.in_field(tag, name)) for name, own in fields.items()}
        return {"type": "record", "record": tag, "fields": written}


def read_objects(entries: list[dict[str, Any]], arrays: Any, functions: GivenFunctions) -> Any:
    """The last object. `arrays` gives an array by its number."""
    objects: list[Any] = []

    def value(written: Any) -> Any:
        return objects[written[0]] if isinstance(written, list) else written

    for entry in entries:
        kind = entry["type"]
        if kind == "float":
            found: Any = float(entry["value"])
        elif kind in ("array", "scalar"):
            found = (
                arrays(entry["file"])
                if "file" in entry
                else np.array(entry["items"], entry["dtype"]).reshape(entry["shape"])
            )
            found = found if kind == "array" else found[()]
        elif kind == "record":
            fields = {name: value(own) for name, own in entry["fields"].items()}
            _require_plain_formulas(fields)
            found = records.built(entry["record"], fields)
        elif kind == "dict":
            found = {value(key): value(own) for key, own in entry["items"]}
        elif kind == "function":
            found = functions.find(*entry["place"])
        else:
            found = BUILDERS[kind](*map(value, entry["parts"]))
        objects.append(found)
    return objects[-1]


def _require_plain_formulas(fields: dict[str, Any]) -> None:
    given = fields.get("formula")
    for formula in given.values() if isinstance(given, dict) else [given]:
        require_plain(formula)
