"""Helpful errors for misspelt keyword arguments."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from spatiohawkes.errors import InputError, unknown_name

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class UnknownOptionError(InputError, TypeError):
    """Also a TypeError, which is what Python raises for an unexpected keyword."""


def suggests_options(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    options = [name for name in inspect.signature(function).parameters if name != "self"]

    @wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in kwargs:
            if name not in options:
                error = unknown_name(f"option of {function.__name__}()", name, options)
                raise UnknownOptionError(*error.args)
        return function(*args, **kwargs)

    return checked
