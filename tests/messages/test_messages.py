"""Messages read as plain text in Python, and keep the options that they name."""

import copy
import pickle
import warnings

import pytest

import spatiohawkes as sh
from spatiohawkes.errors import ModelChange, about, first_few, warn
from spatiohawkes.messages import Advice, Message, Option, message_of, naming

ADVICE = naming("Pass {outside='snap'}{}.", Advice(naming(" or {mesh=}"), command=""))


def typed(message):
    return message.for_command(lambda option: f"<{option.name}>")


def test_a_template_reads_as_it_is_written():
    message = naming(
        "{:,} {!r:.4}: {fixed=}, {gmrf=False}, {level}, {window=(start, end)}", 1200, "label"
    )
    assert message == "1,200 'lab: fixed=, gmrf=False, level, window=(start, end)"
    assert [(option.name, option.value) for option in message.options] == [
        ("fixed", ...),
        ("gmrf", False),
        ("level", ...),
        ("window", ...),
    ]


def test_joining_keeps_the_options():
    assert typed("a " + ADVICE + " b") == "a Pass <outside>. b"
    assert typed(Message(", ").join([Option("x"), "z", Option("y")])) == "<x>, z, <y>"
    assert typed(first_few([Option("x"), Option("y")], 1)) == "<x> and 1 more"


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize(
    "holder",
    [
        ADVICE,
        ModelChange(ADVICE),
        sh.Finding("Wrong.", "Bad.", ADVICE),
        sh.InputError(ADVICE),
        sh.AdjustmentWarning(ADVICE),
    ],
    ids=type,
)
def test_a_copy_keeps_the_options(holder, duplicate):
    again = duplicate(holder)
    assert type(again) is type(holder)
    assert str(again).endswith("Pass outside='snap' or mesh=.")
    assert [(o.name, o.value) for o in again.options] == [("outside", "snap"), ("mesh", ...)]
    assert typed(message_of(again)).endswith("Pass <outside>.")


def test_a_subject_is_plain_text_and_the_options_stay():
    with pytest.raises(sh.InputError) as caught, about("In 'seed=1'"):
        raise sh.InputError(ADVICE)
    assert typed(message_of(caught.value)) == "In 'seed=1': Pass <outside>."


def test_a_warning_has_its_options():
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn(ADVICE)
        warn("Plain text with seed=1.")
    assert [len(warning.message.options) for warning in caught] == [2, 0]
