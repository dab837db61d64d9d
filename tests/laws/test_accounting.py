"""Every row and term is used or said to be left out, and the advice in a message can be taken."""

import inspect
import re
import warnings

import pandas as pd
import pytest
from hypothesis import given, strategies as st

import spatiohawkes as sh
from tests.laws.kind import INSTANTS, PLACES
from tests.laws.law import examples, law
from tests.laws.notation import END, LATER, SIDE


def _with_strays(kind, count):
    """Copy some rows to where the study does not reach. Give all the tables, and the copies."""
    tables = kind.tables()
    name, table = next(iter(tables.items()))
    strays = table.sample(count, random_state=0)
    if "distance" in table:
        strays["distance"] += SIDE / 10
    elif "places" in kind.features:
        strays["geometry"] = strays.translate(xoff=SIDE * 1.001)
    else:
        strays["time"] += END
    return tables | {name: pd.concat([table, strays], ignore_index=True)}, strays


@law()
def test_every_row_is_used(kind):
    assert kind.base.fit.n_events == kind.count(kind.tables())


@law()
@examples(1)
@given(count=st.integers(13, 19))
def test_a_stray_row_is_used_or_counted(kind, count):
    tables, strays = _with_strays(kind, count)
    outcome = kind.run(tables=tables)
    lost = kind.count(tables) - outcome.fit.n_events
    assert lost in (0, kind.count({"strays": strays}))
    if lost:
        assert re.search(rf"\b({count}|{lost:,.0f}) ", " ".join(outcome.fit.adjustments))


@law()
def test_a_score_inherits_the_settings_and_loses_no_row(kind):
    later = kind.later_tables()
    assert kind.score(kind.base.fit, later, (END, LATER)).n_events == kind.count(later)


@law("formula", slow=True)
@examples(1)
@given(sign=st.sampled_from("-+"))
def test_an_offset_is_used_or_the_fit_says_why_not(kind, sign):
    try:
        outcome = kind.run(formula=f"~ depth {sign} offset(depth)")
    except sh.InputError as error:
        outcome = None
        refusal = str(error)
    if outcome is None:
        assert "offset" in refusal
    elif not outcome.says("offset"):
        slopes = [found.fit.coefs.filter(regex="^depth", axis=0) for found in (kind.base, outcome)]
        assert (slopes[0] - slopes[1])["estimate"].iloc[0] == pytest.approx(int(f"{sign}1"), 0.01)


def _provoked_messages(kind):
    """Misuse a kind in every general way, and give the errors, warnings and findings."""
    fit = kind.base.fit
    where = PLACES if "places" in kind.features else INSTANTS
    few = {name: table.head(3) for name, table in kind.tables().items()}
    misuses = [
        lambda: kind.run(max_iterations=1).messages,
        lambda: kind.run(tables=_with_strays(kind, 5)[0]).messages,
        lambda: kind.run(tables=few).messages,
        lambda: kind.run(max_events=2).messages,
        lambda: fit.predict(where, time=-1e6),
        lambda: fit.predict(where, covariates={"unknown": 1}),
        lambda: fit.forecast(END / 2, n_simulations=2),
        lambda: fit.backtest([-1.0]),
        lambda: fit.simulate(max_events=1),
    ]
    messages = list(kind.base.messages)
    for misuse in misuses:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                result = misuse()
            except sh.InputError as error:
                result = [error]
            except TypeError:  # The call has no such option.
                continue
        messages += [warning.message for warning in caught]
        messages += result if isinstance(result, list) else []
    return messages


def _options_named(message):
    """Give the options that a message holds as data, and any that it only spells out."""
    as_data = {option.name for option in getattr(message, "options", ())}
    return as_data | set(re.findall(r"\b([a-z_]{2,})=(?!=)", str(message)))


def _options_offered(kind):
    """Give the parameters of the kind's call, its surveys, its methods and what takes its fit."""
    fit = kind.base.fit
    calls = [kind.call, *map(type, kind.written().get("surveys", {}).values())]
    calls += [getattr(type(fit), name) for name in dir(type(fit)) if not name.startswith("_")]
    calls += [getattr(sh, name) for name in dir(sh) if name.startswith(("show_", "get_"))]
    calls += [sh.build_mesh] if "places" in kind.features else []
    return {name for call in filter(callable, calls) for name in inspect.signature(call).parameters}


@law(slow=True)
def test_every_option_in_a_message_belongs_to_a_call_that_applies(kind):
    offered = _options_offered(kind)
    messages = _provoked_messages(kind)
    assert any(map(_options_named, messages))
    assert [str(message) for message in messages if _options_named(message) - offered] == []


@law(slow=True)
def test_more_iterations_cure_a_fit_that_is_told_to_take_them(kind):
    stopped = kind.run(max_iterations=1)
    if not stopped.fit.converged:
        assert any("max_iterations" in _options_named(text) for text in stopped.fit.check())
    assert kind.base.fit.converged
    assert kind.base.fit.loglik >= stopped.fit.loglik - 0.5
