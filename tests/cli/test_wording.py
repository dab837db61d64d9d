"""The command line spells the options in the library's messages as its own flags."""

import pytest

from spatiohawkes.cli.wording import in_options, running
from spatiohawkes.messages import Advice, Option, fitting_call, naming


@pytest.mark.parametrize(
    ("command", "message", "expected"),
    [
        (
            "fit",
            naming("Refit with {} and {gmrf=False}.", fitting_call("lgcp")),
            "Refit with the model lgcp and --no-gmrf.",
        ),
        ("fit", naming("{kernel=None}, or {outside='snap'}"), "--kernel none, or --outside snap"),
        ("fit", naming("{times=}, {max_lag}, {gmrf=True}"), "--time, --max-lag, --gmrf"),
        ("fit", Option("formula", "~ a + b"), "--formula '~ a + b'"),
        ("fit", Option("max_edge", 0.123456, written="max_edge=0.12"), "--max-edge 0.12"),
        ("fit", Advice("Call it.", command=naming("Give {seed}.")), "Give --seed."),
        ("predict", Option("time"), "--time"),
    ],
)
def test_options_become_flags(command, message, expected):
    with running(command):
        assert in_options(message) == expected


@pytest.mark.parametrize(
    ("command", "option", "expected"),
    [
        ("fit", Option("pooled", False), "pooled=False (in Python)"),
        ("fit", Option("isotropic", False), "isotropic=False (in Python)"),
        ("surveys", Option("barrier", True), "barrier=True (in Python)"),
        ("surveys", Option("parameters"), "parameters= (in Python)"),
        ("surveys", Option("marks"), "--marks (of the command fit)"),
        ("predict", Option("times"), "--time (of the command fit)"),
        ("forecast", Option("kernel", "omori"), "--kernel omori (of the command fit)"),
    ],
)
def test_an_option_that_the_command_lacks_says_where_it_is(command, option, expected):
    with running(command):
        assert in_options(option) == expected


@pytest.mark.parametrize("label", ["gmrf=False", "max_edge", "fit_lgcp", "{seed=}"])
def test_a_label_that_looks_like_an_option_stays(cli, label):
    error = cli(f"fit hawkes events.csv --fixed '{label}=1' --out out", code=2).err
    assert f"Unknown name in --fixed '{label}'" in error
    assert in_options(naming("In {}: pass {crs=}.", label)) == f"In {label}: pass --crs."


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("hawkes --kernel omri", "Unknown --kernel 'omri'. Did you mean 'omori'?"),
        ("mhawkes --stream x --penalty l2", "The choices are: 'none', 'l1'."),
        ("hawkes --max-iterations 0", "--max-iterations must be a positive number"),
        ("hawkes --max-lag soon", "--max-lag soon is not a fixed duration"),
        ("hawkes --fixed beta=-1", "--fixed beta must be"),
        ("hawkes --window 01/02/2024 03/04/2024", "(write a date as 2024-05-31).\n"),
        ("lgcp --range-prior 1 2", "--range-prior is (value, P(range < value))"),
        (
            "lgcp --max-edge 1 --max-nodes 9",
            "the limit is --max-nodes 9; use a larger --max-edge (",
        ),
    ],
)
def test_shared_checks_name_the_flag(cli, options, expected):
    assert expected in cli(f"fit {options} events.csv --out out", code=2).err
