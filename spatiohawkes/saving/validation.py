"""Plain values checked against the schema's annotations, and built into its dataclasses."""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import numpy as np

from spatiohawkes.errors import InputError

Part = TypeVar("Part")


class SchemaError(ValueError):
    """A value is not what the format has in its place."""


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise SchemaError(problem)


def array_of(kind: str, *shape: int | None, finite: bool = False) -> Callable[[np.ndarray], None]:
    """A check of NumPy's kind of dtype, and of the shape. None is any length."""

    def check(array: np.ndarray) -> None:
        sizes = (wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=False))
        fits = array.dtype.kind == kind and array.ndim == len(shape) and all(sizes)
        require(fits, f"an array of {array.dtype} has shape {array.shape}")
        require(not finite or bool(np.isfinite(array).all()), "a number is not finite")

    return check


def as_plain(value: object) -> object:
    """Turn each dataclass in a value into a dict, whose `kind` tells a union's members apart."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return value.item()
    if isinstance(value, list):
        return [as_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: as_plain(item) for key, item in value.items()}
    if not is_dataclass(value):
        return value
    names = ["kind"] * hasattr(value, "kind") + [field.name for field in fields(value)]
    return {name: as_plain(getattr(value, name)) for name in names}


def validated(schema: type[Part], value: object) -> Part:
    """The reverse of `as_plain`."""
    return _checked(schema, value, "fit")


def _checked(kind: Any, value: Any, where: str) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        kind = next((option for option in arguments if _looks_like(option, value)), None)
        require(kind is not None, f"{where} cannot be {value!r:.40}")
        return _checked(kind, value, where)
    if not _looks_like(kind, value):
        raise SchemaError(f"{where} cannot be {value!r:.40}")
    if origin is Annotated:
        _located(where, arguments[1], value)
    elif origin is dict:
        return {
            _checked(arguments[0], key, where): _checked(arguments[1], item, f"{where}.{key}")
            for key, item in value.items()
        }
    elif origin in (list, tuple):
        each = arguments if origin is tuple and ... not in arguments else arguments[:1] * len(value)
        require(len(each) == len(value), f"{where} has {len(value)} entries")
        return origin(_checked(*pair, where) for pair in zip(each, value, strict=True))
    elif is_dataclass(kind):
        known = {field.name: field.type for field in fields(kind)}
        parts = {
            key: _checked(known.get(key, Any), item, f"{where}.{key}")
            for key, item in value.items()
            if key != "kind"
        }
        return _located(where, kind, **parts)
    return value


def _looks_like(kind: Any, value: object) -> bool:
    """From the outside alone, which is enough to choose among a union's members."""
    origin = get_origin(kind)
    if origin is Annotated:
        return _looks_like(get_args(kind)[0], value)
    if origin is Literal:
        return isinstance(value, str) and value in get_args(kind)
    if is_dataclass(kind):
        return isinstance(value, dict) and value.get("kind") == getattr(kind, "kind", None)
    return kind is Any or isinstance(value, int | float if kind is float else origin or kind)


def _located(where: str, call: Any, /, *values: object, **named: object) -> Any:
    try:
        return call(*values, **named)
    except InputError:
        raise
    except (SchemaError, TypeError) as error:
        raise SchemaError(f"in {where}, {error}") from None
