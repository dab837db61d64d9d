"""The public interface as text, a line for each call, member and flag.

A line is `owners: member`. `python -m tests.interface.listing > tests/interface/VERSION.txt`
records a release, and that file is never written again.
"""

import ast
import enum
import inspect
import textwrap
import typing
from collections import defaultdict

import shapely
import typer

import meshing
import spatiohawkes as sh
from spatiohawkes.cli.main import app


def returned_objects():
    """Those whose class has no public name, or whose members depend on the model."""
    square = shapely.box(0, 0, 10, 10)
    truth = {"mu": 0.03, "alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.3}
    events = sh.sim_stelfi(truth, square, window=(0, 30), seed=1)
    early, late = events[events["time"] < 20], events[events["time"] >= 20]
    fit = sh.fit_stelfi("time", early, square, window=(0, 20))
    return {
        "score()": fit.score("time", late, n_simulations=5),
        "bootstrap()": sh.fit_hawkes(events["time"], kernel=None).bootstrap(2),
    }


def interface():
    """By owner and name: a callable's arguments, or None."""
    found = {}
    for module in (sh, sh.datasets, meshing):
        for name in [*module.__all__, *["HawkesClassifier", "__version__"] * (module is sh)]:
            value = getattr(module, name)
            returned = module is sh and name not in ("Mesh", "HawkesClassifier")
            constructed = not (inspect.isclass(value) and returned)
            found[module.__name__, name] = arguments(value) if constructed else None
            if inspect.isclass(value):
                found |= {(name, member): own for member, own in members(value).items()}
    for name, value in returned_objects().items():
        own = [member for member in vars(value) if not member.startswith("_")]
        found |= {(name, member): None for member in own}
    return found | command_line()


def arguments(value):
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        return None
    if inspect.isclass(value) and issubclass(value, Exception):
        return None
    bare = [
        own.replace(annotation=own.empty)
        for own in inspect.signature(value).parameters.values()
        if own.name != "self"
    ]
    return inspect.Signature(bare)


def members(kind):
    """With the public classes that it derives from, and without other libraries' members."""
    found = {}
    for base in reversed(kind.__mro__):
        package = base.__module__.partition(".")[0]
        ours = package in ("spatiohawkes", "meshing")
        public = base.__name__ in [*sh.__all__, *meshing.__all__] or package == "builtins"
        if public and base not in (kind, object):
            found[f"is_a_{base.__name__}"] = None
        if ours:
            names = [*vars(base), *inspect.get_annotations(base), *assigned(base)]
            found |= {
                name: arguments(getattr(kind, name, None))
                for name in names
                if not name.startswith("_") or name == "_repr_html_"
            }
    return {name: own for name, own in found.items() if not name.endswith("_request")}


def assigned(kind):
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind)))):
        stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if stored and getattr(node.value, "id", None) == "self":
            yield node.attr


def command_line():
    root, found = typer.main.get_command(app), {}
    for name, command in {"": root, **root.commands}.items():
        owner, position = f"spatiohawkes-{name}".rstrip("-") + "$", 0
        for own in command.params:
            if own.param_type_name == "argument":
                position += 1
                kind = typing.get_type_hints(command.callback)[own.name]
                choices = list(kind) if issubclass(kind, enum.Enum) else [own.name]
                found |= {(owner, f"{position}.{choice}"): None for choice in choices}
                continue
            values = "" if own.is_flag else " VALUE" * own.nargs + "..." * own.multiple
            default = "!" if own.required else "" if own.default is None else f"={own.default}"
            for flag in [*own.opts, *own.secondary_opts]:
                found[owner, flag + values + default] = None
    return found


if __name__ == "__main__":
    owners = defaultdict(list)
    for (owner, name), signature in interface().items():
        owners[f"{name}{'' if signature is None else signature}"].append(owner)
    print(*sorted(f"{' '.join(own)}: {line}" for line, own in owners.items()), sep="\n")
