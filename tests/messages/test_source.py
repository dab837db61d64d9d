"""Every message in the source names its options as data, and only options that exist."""

import ast
import inspect
import re
from functools import cache
from pathlib import Path
from string import Formatter

import pytest
import typer

import meshing
import spatiohawkes as sh
from spatiohawkes.cli.main import app
from spatiohawkes.cli.wording import in_options, running
from spatiohawkes.messages import Option, naming

PACKAGE = Path(sh.__file__).parent
# The shared checks that take a keyword as plain text, and its position among their arguments.
CHECKS = {
    "require_choice": 0,
    "require_kernel": 0,
    "positive_number": 1,
    "positive_count": 1,
    "as_number": 1,
    "duration": 1,
    "column_or_values": 2,
    "refuse_size": 3,
}
# The first holds the command's help, and the second lists attributes' names in strings.
NO_MESSAGES = {"cli/commands.py", "saving/version_1.py"}
COMMANDS = typer.main.get_command(app).commands
TYPED = {parameter.name for command in COMMANDS.values() for parameter in command.params}


@cache
def trees():
    paths = sorted(PACKAGE.rglob("*.py"))
    return {p.relative_to(PACKAGE).as_posix(): ast.parse(p.read_bytes()) for p in paths}


def name_of(function):
    return getattr(function, "attr", getattr(function, "id", ""))


def is_typers(function):
    return getattr(getattr(function, "value", None), "id", None) == "typer"


@cache
def calls():
    """Every call in the source, with its place and its function's name, less any object's."""
    return [
        (f"{file}:{node.lineno}", name_of(node.func), node)
        for file, tree in trees().items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and not is_typers(node.func)
    ]


@cache
def public_keywords():
    """The parameters of the public functions, and of the public classes and their methods."""
    public = [getattr(module, name) for module in (sh, meshing) for name in module.__all__]
    classes = [sh.HawkesClassifier, *filter(inspect.isclass, public)]
    methods = [
        method
        for kind in classes
        for name, method in inspect.getmembers(kind)
        if name == "__init__" or not name.startswith("_")
    ]
    functions = filter(inspect.isfunction, [*public, *methods])
    return {name for function in functions for name in inspect.signature(function).parameters}


def flags_of(command):
    """Map each flag of a command to whether it takes a value."""
    return {
        flag: not getattr(parameter, "is_flag", False)
        for parameter in COMMANDS[command].params
        for flag in (*parameter.opts, *parameter.secondary_opts)
    }


def is_text(node):
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def plain_texts(node):
    """Yield the line and the text of each literal, without the options that are data."""
    if isinstance(node, ast.Expr) and is_text(node.value):
        return  # A docstring.
    if is_text(node):
        yield node.lineno, node.value
        return
    children = list(ast.iter_child_nodes(node))
    called = name_of(node.func) if isinstance(node, ast.Call) else ""
    if called == "Option":
        return
    if called == "naming" and is_text(node.args[0]):
        yield node.lineno, "{}".join(text for text, *_ in Formatter().parse(node.args[0].value))
        children = node.args[1:]
    if isinstance(node, ast.JoinedStr):
        yield node.lineno, "".join(part.value if is_text(part) else "{}" for part in node.values)
        children = [part for part in node.values if not is_text(part)]
    for child in children:
        yield from plain_texts(child)


def options_as_text(tree):
    """Yield each keyword in a text that has an underscore, or comes before an equals sign."""
    for line, text in plain_texts(tree):
        if " " not in text.strip() or re.search(r"<\w+ \w+=|style=|class=", text):
            continue  # A name, or HTML.
        # Terms of formulas, and other libraries' calls.
        text = re.sub(r"\b(bs|field|gamma|assign_coords)\([^)]*\)", "", text)
        for name in re.findall(r"(?<![\w.-])(\w+|\{\})=(?!=)", text):
            if name == "{}" or name in public_keywords():
                yield line, name
        for name in re.findall(r"(?<![\w.'])[a-z]+_\w+(?![\w=('\[])", text):
            if name in public_keywords():
                yield line, name


@cache
def named_options():
    """Every option that the source names by a literal, with its place."""
    found = []
    for place, called, call in calls():
        if called == "naming":
            blanks = [0] * (len(call.args) - 1)
            found += [(place, option) for option in naming(call.args[0].value, *blanks).options]
        elif called in ("Option", "bare") and is_text(call.args[0]):
            values = [node.value for node in call.args[1:2] if isinstance(node, ast.Constant)]
            found.append((place, Option(call.args[0].value, *values)))
        elif called == "require_flags":
            found += [(place, Option(keyword.arg)) for keyword in call.keywords if keyword.arg]
        elif called in CHECKS:
            names = call.args[CHECKS[called] :][:1]
            found += [(place, Option(name.value)) for name in names if is_text(name)]
    return found


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ('warn("Refit with gmrf=False.")', ["gmrf"]),
        ('warn(f"{count} are left. Raise max_events.")', ["max_events"]),
        ('warn(f"Raise {option}= now.")', ["{}"]),
        ('naming("Pass {gmrf=False} and fixed=.")', ["fixed"]),
        ('naming("Pass {gmrf=False}, or write bs(x, df=5).")', []),
    ],
)
def test_the_search_finds_options_in_text(source, expected):
    assert [name for _, name in options_as_text(ast.parse(source))] == expected


def test_no_message_spells_an_option_as_text():
    found = [
        f"{file}:{line}: {name}"
        for file, tree in trees().items()
        if file not in NO_MESSAGES
        for line, name in options_as_text(tree)
    ]
    assert not found, "Name these with spatiohawkes.messages.naming"


def test_no_message_is_put_in_an_f_string():
    """That would turn its options into text. This finds the messages that a module names."""
    makers = ("naming", "Advice", "Option", "message_of")
    for file, tree in trees().items():
        constants = [node for node in tree.body if isinstance(node, ast.Assign)]
        for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
            nodes = [*constants, *ast.walk(function)]
            messages = {
                name_of(node.targets[0])
                for node in nodes
                if isinstance(node, ast.Assign)
                and name_of(getattr(node.value, "func", 0)) in makers
            }
            for field in (node for node in nodes if isinstance(node, ast.FormattedValue)):
                inside = getattr(field.value, "func", field.value)
                assert getattr(inside, "id", None) not in {*messages, *makers}, (file, field.lineno)


def test_templates_are_literals_with_one_value_for_each_blank():
    for place, called, call in calls():
        if called == "naming":
            assert is_text(call.args[0]), place
            fields = [field for _, field, *_ in Formatter().parse(call.args[0].value)]
            assert fields.count("") == len(call.args) - 1, place


def test_shared_checks_get_a_keyword_or_a_message():
    for place, called, call in calls():
        for name in call.args[CHECKS[called] :][:1] if called in CHECKS else ():
            assert not isinstance(name, ast.JoinedStr), place


def test_every_option_is_a_keyword_of_a_public_call():
    only_typed = {
        f"{place.partition(':')[0]}:{node.lineno}"
        for place, called, call in calls()
        if called == "Advice"
        for node in ast.walk(call.keywords[0].value if call.keywords else call.args[1])
        if isinstance(node, ast.Call)
    }
    unknown = [
        f"{place}: {option.name}"
        for place, option in named_options()
        if option.name not in (TYPED if place in only_typed else public_keywords())
    ]
    assert len(named_options()) > 200
    assert not unknown


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_spelt_as_a_flag_that_exists(command):
    flags = {name: flags_of(name) for name in (command, "fit")}
    for place, option in named_options():
        with running(command):
            spelt = in_options(option)
        if spelt.endswith(" (in Python)"):
            assert "--" not in spelt, place
            continue
        typed = spelt.removesuffix(" (of the command fit)")
        takes_value = flags[command if typed == spelt else "fit"]
        flag, _, value = typed.partition(" ")
        assert flag in takes_value, place
        if option.value is not ...:
            assert takes_value[flag] == bool(value), place
