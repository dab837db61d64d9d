"""Which columns hold the event's own time, by what they hold and what their headings say."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import pandas as pd

from spatiohawkes.errors import InputError, first_few
from spatiohawkes.io.cells import sample_of
from spatiohawkes.io.columns import DATES, TIMES, bare_name, find_column, usual_columns
from spatiohawkes.io.dates import is_date, is_span
from spatiohawkes.io.headings import Heading, Rank, heading
from spatiohawkes.io.times import DAY, TimeColumns, TimeReader, has_clock, hours_of, kind_of
from spatiohawkes.messages import Advice, naming

_TRIAL_ROWS = 200
_WIDEST_ZONE = pd.Timedelta(hours=14)
_SAME_MOMENT = pd.Timedelta(minutes=3)
_CHOOSE = naming("Choose with {time=}{}.", Advice(" (--time)", command=""))
_SPANS, _DAYS, _CLOCKS = range(3)


class Choice(NamedTuple):
    columns: TimeColumns
    merged: Sequence[str] = ()  # The columns that `time` takes the place of.
    spares: Sequence[TimeColumns] = ()  # They say the same, and can fill its blanks.
    milliseconds: str | None = None


@dataclass(frozen=True, eq=False)
class _Candidate:
    columns: TimeColumns
    trial: pd.DataFrame | None  # Its moments on a sample of rows, if those can be read.

    @property
    def heading(self) -> Heading:
        return heading(self.columns.date[0])

    @property
    def rank(self) -> float:
        """A year, a month and a day are often derived from a date, so they come after it."""
        return self.heading.rank + 0.5 * (len(self.columns.date) > 1)

    @cached_property
    def fineness(self) -> int:
        if self.trial is None or has_clock(self.trial):
            return _DAYS if self.trial is None else _CLOCKS
        return _SPANS if self.trial["end"].count() == self.trial["start"].count() else _DAYS

    def agrees_with(self, other: "_Candidate") -> bool:
        """Whether both give the same times, though one may be coarser or in another zone."""
        fine, coarse = sorted((self, other), key=lambda own: -own.fineness)
        if fine.trial is None or coarse.trial is None:
            return False
        lead = (fine.trial["start"] - coarse.trial["start"]).dropna()
        zoned = any(own.heading.zone for own in (fine, coarse))
        zoned = zoned or bool(fine.trial["offset"].count() or coarse.trial["offset"].count())
        if coarse.fineness == _CLOCKS:
            shifts = lead.dt.round("15min")
            shifted = zoned and shifts.nunique() <= 2 and shifts.abs().max() <= _WIDEST_ZONE
            same = (lead - shifts if shifted else lead).abs() <= _SAME_MOMENT
        else:
            length = (coarse.trial["end"] - coarse.trial["start"]).fillna(DAY)[lead.index]
            slack = _WIDEST_ZONE * int(zoned)
            same = (lead >= -slack) & (lead < length + slack)
        return len(same) > 0 and bool(same.mean() >= 0.9)


@dataclass(frozen=True)
class TimeFinder:
    """What it passes over or assumes goes into the reader's notes."""

    reader: TimeReader

    def choose(self, time: str | Sequence[str] | None) -> Choice | None:
        if time is None:
            return self._unasked()
        if not isinstance(time, str):
            return self._listed(time)
        named = find_column(self.reader.table, time)
        if self._kinds[named] != "clocks":
            own = self._dated(named)
            columns = self._with_clock(own, self.reader.notes) if own else TimeColumns((named,))
            return self._choice(columns, named)
        dates = self._candidates()
        paired = [own for own in dates if own.heading.subject == heading(named).subject]
        date = self._best(paired or dates)[0].columns.date if dates else None
        return self._choice(TimeColumns(date, (named,)) if date else TimeColumns((named,)), named)

    def _listed(self, names: Sequence[str]) -> Choice:
        if not isinstance(names, Sequence) or not 1 <= len(names) <= 6:
            raise InputError(naming("{time=} names one to six columns, but is {!r}.", names))
        labels = tuple(find_column(self.reader.table, name) for name in names)
        if len(labels) == 1 or self._dated(labels[0], said=True):
            count = 1
        elif heading(labels[1]).part == "day of year":
            count = 2
        else:
            count = 3 if len(labels) > 2 or heading(labels[0]).part == "year" else 1
        if len(labels) - count > 3:
            raise InputError(
                naming("After the date, {time=} takes an hour, a minute and a second: {}.", names)
            )
        merged = labels if count == 1 and len(labels) <= 2 else ()
        return Choice(TimeColumns(labels[:count], labels[count:]), merged)

    def _unasked(self) -> Choice | None:
        table, notes = self.reader.table, self.reader.notes
        dates = self._candidates()
        if number := self._plain_numbers([own for own in dates if own.rank < Rank.END]):
            return self._choice(TimeColumns((number,)))
        if not dates:
            # Whatever is wrong with such a column is best said by reading it.
            usual = usual_columns(table, TIMES + DATES)
            usual.sort(key=lambda label: self._kinds[label] is None)
            alone = len(table.columns) == 1 and not hasattr(table, "geom_type")
            labels = usual or list(table.columns) * alone
            return Choice(TimeColumns((labels[0],)), labels[:1]) if labels else None
        best, *spares = self._best(dates)
        columns = self._with_clock(self._candidate(TimeColumns(best.columns.date)), notes)
        if best.rank >= Rank.END:
            notes.append(
                f"The times were read from {columns}, which may not be when the events began. "
                "No other column holds that."
            )
        for own in dates:
            if own is not best and own.rank <= Rank.PLAIN and not own.agrees_with(best):
                notes.append(
                    naming("The times were read from {}, not {}. {}", columns, own.columns, _CHOOSE)
                )
            elif own.fineness > best.fineness and own.rank < Rank.END and own.agrees_with(best):
                notes.append(
                    naming("The times of day in {} were not used. {}", own.columns, _CHOOSE)
                )
        choice = self._choice(columns)._replace(spares=[own.columns for own in spares])
        return choice._replace(milliseconds=self._milliseconds(best))

    def _milliseconds(self, date: _Candidate) -> str | None:
        """Databases whose times stop at the second keep the rest beside them: UTCMilliseconds."""
        for label, kind in self._kinds.items() if date.fineness == _CLOCKS else ():
            rest = [word for word in heading(label).words if word not in date.heading.words]
            named = kind == "numbers" and rest in (["milliseconds"], ["millisecond"], ["msec"])
            if named and all(len(x) <= 3 for x in sample_of(self.reader.table[label])):
                return label
        return None

    def _choice(self, columns: TimeColumns, named: str | None = None) -> Choice:
        """Columns with usual names merge into `time`, as does a table's only one of dates."""
        labels = columns.date + columns.clock
        if len(columns.date) > 1 or len(labels) > 2:
            return Choice(columns)
        dated = [label for label, kind in self._kinds.items() if kind == "dates"]
        usual = [*TIMES, *DATES, "hour", "hr"]
        merged = [x for x in labels if x == named or bare_name(x) in usual or dated == [x]]
        return Choice(columns, merged)

    def _best(self, dates: list[_Candidate]) -> list[_Candidate]:
        """The best, then those that agree with it."""
        first, *others = sorted(dates, key=lambda own: (own.rank, len(own.heading.subject)))
        agreeing = [own for own in others if own.agrees_with(first)]
        # A bare timestamp may be the record's, so any other date puts it in doubt.
        reach = Rank.UNKNOWN if first.heading.is_timestamp else first.rank
        rivals = [own for own in others if own.rank <= reach and not own.agrees_with(first)]
        if rivals:
            raise _unclear([first.columns, *(own.columns for own in rivals)])

        def stands_in(own: _Candidate) -> bool:
            if first.fineness == _SPANS or own.rank == first.rank:
                return True
            doubtful = own.heading.is_timestamp or own.rank >= Rank.UNKNOWN
            return own.rank < Rank.END and not (doubtful and first.rank == Rank.OWN)

        usable = [first, *filter(stands_in, agreeing)]
        return sorted(usable, key=lambda own: (-own.fineness, own.heading.zone == "local"))

    def _plain_numbers(self, dates: list[_Candidate]) -> str | None:
        """A column such as `time` or `Begin Time (s)`, unless dates say more than it does."""
        found = {}
        for label, kind in self._kinds.items():
            name = heading(label)
            counts = kind == "numbers" and name.may_count_time and not name.is_measure
            if not counts or name.rank > Rank.LIKELY or self._dated(label):
                continue
            if not (dates and self._is_clock(label)):
                found[label] = Rank.OWN + 0.5 if name.words == ("t",) else name.rank
        if not found:
            return None
        best = [label for label, rank in found.items() if rank == min(found.values())]
        best = [label for label in best if bare_name(label) in TIMES][:1] or best
        if dates:
            leader = min(dates, key=lambda own: own.rank)
            usual = bare_name(best[0]) in TIMES and found[best[0]] < min(leader.rank, Rank.PLAIN)
            finer = heading(best[0]).has_short_unit and all(d.fineness < _CLOCKS for d in dates)
            if not usual and not finer:
                return None
            note = naming(
                "The times were read from {!r}, not {}. {}", best[0], leader.columns, _CHOOSE
            )
            self.reader.notes.append(note)
        if len(best) > 1:
            raise _unclear([TimeColumns((label,)) for label in best])
        return best[0]

    def _candidates(self) -> list[_Candidate]:
        """Each set of dates, with its time of day."""
        found = [own for label in self._kinds if (own := self._dated(label))]
        found = [own for own in found if not own.heading.is_measure and self._is_plausible(own)]
        for parts in self._parts.values():
            order = (
                ["day of year"]
                if "day" not in parts and "day of year" in parts
                else ["month", "day"]
            )
            labels = tuple(parts[part] for part in takewhile(parts.__contains__, ["year", *order]))
            own = self._candidate(TimeColumns(labels)) if len(labels) > 1 else None
            if own and (own.trial is not None or (len(labels) > 2 and not own.heading.subject)):
                found.append(own)
        for position, own in enumerate(found):
            with suppress(InputError):
                if (columns := self._with_clock(own, [])).clock:
                    found[position] = self._candidate(columns)
        return found

    def _is_plausible(self, own: _Candidate) -> bool:
        """Codes and versions can look like dates, so a heading that says nothing needs them all."""
        column = self.reader.table[own.columns.date[0]]
        if own.rank != Rank.UNKNOWN or own.heading.may_count_dates or column.dtype.kind == "M":
            return True
        return own.trial is not None and all(is_date(x) or is_span(x) for x in sample_of(column))

    def _dated(self, label: str, *, said: bool = False) -> _Candidate | None:
        kind, name = self._kinds[label], heading(label)
        unread = kind == "text" and bare_name(label) in DATES
        if kind in ("dates", "spans") or unread:
            return self._candidate(TimeColumns((label,)))
        if kind != "numbers" or not (said or name.may_count_dates):
            return None
        own = self._candidate(TimeColumns((label,)))
        return None if own.trial is None else own

    def _candidate(self, columns: TimeColumns) -> _Candidate:
        for dayfirst in dict.fromkeys([self.reader.dayfirst, True, False]):
            with suppress(InputError):
                trial = replace(self._sampled, dayfirst=dayfirst).read(columns)
                return _Candidate(columns, trial if trial["start"].dtype.kind == "M" else None)
        return _Candidate(columns, None)

    def _with_clock(self, date: _Candidate, notes: list[str]) -> TimeColumns:
        """The dates with the time of day that goes with them. No other is passed over unsaid."""
        labels, subject = date.columns.date, date.heading.subject
        if date.fineness == _SPANS:
            return date.columns
        others = [clock for clock in self._clocks if clock[0] not in labels]
        merits = {clock: self._merit(clock, date.heading) for clock in others}
        usable = {clock: merit for clock, merit in merits.items() if merit is not None}
        if date.fineness == _CLOCKS:
            # Its own column may still know the time of day in the rows where the date does not.
            own = [
                c
                for c in usable
                if heading(c[0]).subject == subject and self._kinds[c[0]] == "clocks"
            ]
            partial = date.trial is not None and 0 in hours_of(date.trial["start"])
            return TimeColumns(labels, own[0] if own and partial else ())
        best = [clock for clock, merit in usable.items() if merit == min(usable.values())]
        if len(best) > 1:
            raise _unclear([TimeColumns(labels, clock) for clock in best])
        if not best and others:
            notes.append(
                naming(
                    "The times are the dates in {} alone: {} was not taken for their time of "
                    "day. To join a column of hours from 0 to 24, or of times such as 13:45, name "
                    "both in {time=}{}.",
                    date.columns,
                    first_few(repr(clock[0]) for clock in others),
                    Advice(" (--time)", command=""),
                )
            )
        elif best and heading(best[0][0]).subject != subject and usable[best[0]][1] == Rank.UNKNOWN:
            notes.append(naming("The times of day were read from {!r}. {}", best[0][0], _CHOOSE))
        return TimeColumns(labels, best[0] if best else ())

    def _merit(self, clock: tuple[str, ...], date: Heading) -> tuple[int, ...] | None:
        """The lower the better, or None if these are not the date's own times of day."""
        name, spelt = heading(clock[0]), self._kinds[clock[0]] == "clocks"
        paired = name.subject == date.subject
        # Of a column that says little, the form must be plain, and the date must say as little.
        loose = spelt and name.rank == Rank.UNKNOWN and (name.says_clock or not date.says_date)
        if not (paired or loose or name.rank <= Rank.LIKELY) or not self._is_clock(*clock):
            return None
        whole_hours = name.part == "hour" and not spelt
        return (
            not paired,
            max(name.rank, Rank.PLAIN),
            whole_hours,
            name.zone != date.zone,
            not spelt,
        )

    def _is_clock(self, *labels: str) -> bool:
        if self._kinds[labels[0]] == "clocks":
            return True
        name = heading(labels[0])
        may_be = name.says_clock and not name.has_short_unit
        return may_be and self.reader.clock(labels) is not None

    @cached_property
    def _clocks(self) -> list[tuple[str, ...]]:
        """All that look like times of day, or are headed as such."""
        found: dict[str, tuple[str, ...]] = {}
        for label, kind in self._kinds.items():
            name = heading(label)
            headed = kind in ("numbers", "text") and name.says_clock and not self._dated(label)
            if (kind == "clocks" or headed) and not name.is_measure:
                found[label] = (label,)
        for parts in self._parts.values():
            order = takewhile(parts.__contains__, ["hour", "minute", "second"])
            if (labels := tuple(parts[part] for part in order)) and labels[0] in found:
                found[labels[0]] = labels if self._is_clock(*labels) else labels[:1]
        return list(found.values())

    @cached_property
    def _parts(self) -> dict[frozenset[str], dict[str, str]]:
        """For each subject, the columns of its year, its month and so on."""
        groups: dict[frozenset[str], dict[str, str]] = defaultdict(dict)
        for label, name in self._numbered_parts():
            # MM is the month before the hour, and the minute after it.
            late = "mm" in name.words and "hour" in groups[name.subject - {"2"}]
            part, subject = ("minute", name.subject - {"2"}) if late else (name.part, name.subject)
            groups[subject].setdefault(str(part), label)
        return groups

    def _numbered_parts(self) -> Iterator[tuple[str, Heading]]:
        for label, kind in self._kinds.items():
            name = heading(label)
            if name.part and (kind == "numbers" or (kind, name.part) == ("text", "month")):
                yield label, name

    @cached_property
    def _kinds(self) -> dict[str, str | None]:
        return {label: kind_of(column) for label, column in self.reader.table.items()}

    @cached_property
    def _sampled(self) -> TimeReader:
        return self.reader.on_rows(_TRIAL_ROWS)


def _unclear(candidates: list[TimeColumns]) -> InputError:
    return InputError(
        naming(
            "Cannot tell which is the event's own time: {}. {}", first_few(candidates, 10), _CHOOSE
        )
    )
