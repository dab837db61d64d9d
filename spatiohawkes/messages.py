"""Text that names options as data, so that Python and the command line each spell them their way.

In an error, a warning, a finding or an adjustment, put each option in braces and call `naming`::

    raise InputError(naming("{:,} lie outside. Pass {outside='snap'} to move them.", count))

Python reads ``Pass outside='snap'``, and the command line ``Pass --outside snap``. Where the name
or the value is a variable, make an `Option` and join it to the text with `+`. Plain text is never
rewritten, so it may hold a user's labels and paths. An f-string, `str()` and `str.join` turn a
message into plain text; `naming`, `+` and ``Message(", ").join`` keep its options.
"""

import ast
from collections.abc import Callable, Iterable
from string import Formatter
from typing import LiteralString, Self

Speller = Callable[["Option"], str]


class Message(str):
    """Text made of parts, some of which may be options. As a string it is the text for Python."""

    parts: tuple[str, ...]

    def __new__(cls, *parts: str) -> Self:
        message = super().__new__(cls, "".join(parts))
        message.parts = parts
        return message

    def __getnewargs__(self) -> tuple[object, ...]:  # type: ignore[override]
        return self.parts

    def __add__(self, other: str) -> "Message":
        return Message(self, other) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Message":
        return Message(other, self) if isinstance(other, str) else NotImplemented

    def join(self, texts: Iterable[str]) -> "Message":
        """Put this text between the others, and keep their options."""
        return Message(*[part for text in texts for part in (self, text)][1:])

    @property
    def options(self) -> tuple["Option", ...]:
        """The options that the text for Python names, in order."""
        messages = [part for part in self.parts if isinstance(part, Message)]
        return tuple(option for message in messages for option in message.options)

    def for_command(self, spell: Speller) -> str:
        """Return the text for the command line, with each option as `spell` writes it."""
        return "".join(
            part.for_command(spell) if isinstance(part, Message) else part for part in self.parts
        )


class Option(Message):
    """A keyword of a public call, with or without a value.

    ``Option("fixed")`` reads ``fixed=``, and ``Option("gmrf", False)`` reads ``gmrf=False``.
    `written` is any other text for Python, such as ``window=(start, end)``.
    """

    name: str
    value: object

    def __new__(cls, name: str, value: object = ..., written: str | None = None) -> Self:
        if written is None:
            written = f"{name}=" if value is ... else f"{name}={value!r}"
        option = super().__new__(cls, written)
        option.name = name
        option.value = value
        return option

    @classmethod
    def bare(cls, name: str) -> Self:
        """Name an option with no equals sign, as in "level must lie between 0 and 1"."""
        return cls(name, written=name)

    def __getnewargs__(self) -> tuple[object, ...]:  # type: ignore[override]
        return self.name, self.value, str(self)

    @property
    def options(self) -> tuple["Option", ...]:
        return (self,)

    def for_command(self, spell: Speller) -> str:
        return spell(self)


class Advice(Message):
    """Words that differ between Python and the command line. Either text may hold options.

    ``Advice("show_detection(fit)", command="the report's detection function")`` is an example.
    An empty `command` leaves out what only a program can do.
    """

    command: str

    def __new__(cls, python: str, command: str) -> Self:
        advice = super().__new__(cls, python)
        advice.command = command
        return advice

    def __getnewargs__(self) -> tuple[object, ...]:  # type: ignore[override]
        return self.parts[0], self.command

    def for_command(self, spell: Speller) -> str:
        return Message(self.command).for_command(spell)


def naming(template: LiteralString, *values: object) -> Message:
    """Make a message from a literal template, in which each option is in braces.

    ``{fixed=}``, ``{gmrf=False}`` and ``{level}`` are options, which Python reads as they are
    written. ``{}``, ``{!r}`` and ``{:.3g}`` take the next of `values`, as in `str.format`, and a
    value that is a message keeps its options.
    """
    formatter = Formatter()
    remaining = iter(values)
    parts: list[str] = []
    for text, field, layout, conversion in formatter.parse(template):
        parts.append(text)
        if field:
            parts.append(_option_written_as(field))
        elif field is not None:
            value = formatter.convert_field(next(remaining), conversion)
            parts.append(value if isinstance(value, Message) else format(value, layout or ""))
    return Message(*parts)


def _option_written_as(written: str) -> Option:
    name, _, value = written.partition("=")
    try:
        return Option(name, ast.literal_eval(value), written)
    except (SyntaxError, ValueError):  # There is no value, or only its form, as in (start, end).
        return Option(name, written=written)


def message_of(error: BaseException | str) -> Message:
    """Return the text of an error or a warning, with any options that it names."""
    if isinstance(error, str):
        return Message(error)
    if len(error.args) == 1 and isinstance(error.args[0], Message):
        return error.args[0]
    return Message(str(error))


def as_option(name: str) -> Message:
    """Return the subject of a shared check: a keyword as an option, or a `Message` as it is."""
    return name if isinstance(name, Message) else Option.bare(name)


def fitting_call(model: str) -> Advice:
    """Name the call that fits a model, which the command line knows by the model's name."""
    return Advice(f"fit_{model}", command=f"the model {model}")
