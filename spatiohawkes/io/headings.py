"""What a column's heading says: whether it is about time, and about the time of what."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple


class Rank(IntEnum):
    """How surely a heading means the event's own time, best first."""

    TIME = 0  # The name that this package itself writes.
    OWN = 1
    PLAIN = 2
    LIKELY = 3
    UNKNOWN = 4
    END = 5
    REPORT = 6
    EDIT = 7


# In the order of testing: the "event's last update" is an edit.
_RANKS = {
    Rank.EDIT: r"updat|modif|\bedit|revis|review|change|interpret|pars|crawl|identif|determin"
    r"|georef|process|ingest|insert|export|import|extract|load|publi|verif|valid|approv|sync"
    r"|birth|expir|deploy|access|retriev|\b(dob|ld|mod|upd|added|as)\b",
    Rank.REPORT: r"report|creat|submi|receiv|notif|regist|confirm|issued"
    r"|\b(rptd?|rep|entered|entry|logged|filed|posted|record(ed)?)\b",
    Rank.END: r"\b(end(ed|ing)?|stop(ped)?|to|until|last|fin|ende)\b|finish|clos|resol|clear"
    r"|contain",
    Rank.UNKNOWN: r"verbatim|original|\b(string|text|raw)\b",
    Rank.OWN: r"event|occur|observ|onset|incident|offen[cs]e|sighting|acqui|happen"
    r"|\b(origin|occ|obs|acq)\b",
    Rank.LIKELY: r"start|begin|detect|collect|sampl|captur|ignit|discover|crash|accident|crime"
    r"|\b(from|fr|first|seen|taken|call|inicio|debut)\b",
}
_PARTS = {
    "year": "year yr yyyy yyy yy ano anio annee anno jahr",
    "month": "month mo mon mm mes mois mese monat",
    "day": "day dy dd dia jour giorno tag",
    "day of year": "doy jday yday julian",
    "hour": "hour hr hrs hh hora heure ora stunde",
    "minute": "minute minutes min mins mn mi minuto",
    "second": "second seconds sec secs ss segundo sekunde",
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words.split()}
_PAIRED_PARTS: dict[tuple[str, ...], str] = {
    ("day", "year"): "day of year",
    ("day of year", "day"): "day of year",
    ("day", "month"): "day",
    ("hour", "day"): "hour",
}
_DATE_WORDS = {"date", "dates", "datetime", "timestamp", "fecha", "datum", "epoch", "unix"}
_CLOCK_WORDS = {"time", "times", "tm", "clock", "hhmm", "hhmmss", "zeit", "uhrzeit", "tijd", "tid"}
_ZONE_WORDS = {"utc", "gmt", "ut", "z", "local"}
_SHORT_UNITS = {"s", "sec", "secs", "seconds", "ms", "milliseconds", "min", "minutes"}
_OTHER_TIME_WORDS = {"t", "dt", "ts", "stamp", "when", "yyyymmdd"}
_FILLERS = {"of", "at", "on", "the", "and", "in", "de", "del", "d", "h", "iso"}
_NO_SUBJECT = {
    *(_DATE_WORDS | _CLOCK_WORDS | _ZONE_WORDS | _SHORT_UNITS | _OTHER_TIME_WORDS | _FILLERS),
    *_PART_OF,
}
_MOMENTS = {"start", "begin", "onset", "occurred"}
_ABOUT_A_TIME = re.compile(
    r"durat|delta|elaps|length|interval|effort|spent|uncert|accura|precis|zone|offset"
    r"|\b(err(or)?|prec|tz|lag|total|id|sd|std)\b"
)
_GLUED = re.compile(r"(.*?)(datetime|timestamp|(?<!up)dates?|times?|year|month|day|hour)(.*)")


class Heading(NamedTuple):
    words: tuple[str, ...]

    @property
    def subject(self) -> frozenset[str]:
        """What it is the time of: `acq_date` and `AcqTime` have the same subject."""
        return frozenset(self.words) - _NO_SUBJECT

    @property
    def rank(self) -> Rank:
        if self.is_timestamp:
            return Rank.LIKELY  # As often the record's as the event's.
        if not self.subject:
            named_time = self.words[:1] in (("time",), ("times",)) and not self.says_date
            return Rank.TIME if named_time and self.zone != "local" else Rank.PLAIN
        text = " ".join(sorted(self.subject))
        return next((r for r, words in _RANKS.items() if re.search(words, text)), Rank.UNKNOWN)

    @property
    def part(self) -> str | None:
        """The year, the month and so on, where it names just one of them."""
        parts = tuple(_PART_OF[word] for word in self.words if word in _PART_OF)
        return parts[0] if len(parts) == 1 else _PAIRED_PARTS.get(parts)

    @property
    def is_timestamp(self) -> bool:
        return "".join(self.words) == "timestamp"

    @property
    def is_measure(self) -> bool:
        """A duration, an error or a zone, which can look like a time."""
        return bool(_ABOUT_A_TIME.search(" ".join(self.words)))

    @property
    def says_date(self) -> bool:
        return self.is_timestamp or not _DATE_WORDS.isdisjoint(self.words)

    @property
    def says_clock(self) -> bool:
        return self.part == "hour" or not _CLOCK_WORDS.isdisjoint(self.words)

    @property
    def zone(self) -> str | None:
        if "local" in self.words:
            return "local"
        return None if _ZONE_WORDS.isdisjoint(self.words) else "utc"

    @property
    def has_short_unit(self) -> bool:
        return not _SHORT_UNITS.isdisjoint(self.words) and self.part != "hour"

    @property
    def may_count_time(self) -> bool:
        """Whether plain numbers under it would be times."""
        said = self.says_date or not {"time", "times"}.isdisjoint(self.words)
        return said or self.words == ("t",) or (len(self.subject) == 1 and self.subject < _MOMENTS)

    @property
    def may_count_dates(self) -> bool:
        """Whether 20240131 or 1706659200 under it would be a date."""
        hinted = not (_OTHER_TIME_WORDS | _ZONE_WORDS | {"at"}).isdisjoint(self.words)
        return self.may_count_time or hinted or not {"day", "month"}.isdisjoint(self.words)


@lru_cache(maxsize=1024)
def heading(label: object) -> Heading:
    """From any of acq_date, AcqDate, ACQDATE and "Acq. date"."""
    text = "".join(
        c for c in unicodedata.normalize("NFKD", str(label)) if not unicodedata.combining(c)
    )
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text).casefold()
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+", text):
        glued = _GLUED.fullmatch(word)
        words += filter(None, glued.groups()) if glued and not all(glued.groups()) else [word]
    return Heading(tuple(words))
