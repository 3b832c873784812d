"""Reading one cell as a date, a month or a quarter."""

import re
import unicodedata
from datetime import datetime

import pandas as pd

_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_CLOCK = re.compile(
    r"(?:t|,?\s+|(?<=[a-z]\d{4}):)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([ap]m)?\s*(?:z|utc|[-+]\d\d:?\d\d)?$"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_UNAMBIGUOUS = [
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})[-/m](?P<month>\d\d?)",
    r"(?P<year>\d{4}) ?年 ?(?P<month>\d\d?) ?月(?: ?(?P<day>\d\d?) ?日?)?",
    r"(?P<year>(?:1[89]|2[01])\d\d)(?P<month>\d\d)(?P<day>\d\d)",
    rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
    rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
    rf"{_NAME}[- ](?P<year>\d{{4}})",
]
_DAY_FIRST = rf"(?P<day>\d\d?)[-/.] ?(?P<month>\d\d?)[-/.] ?{_YEAR}"
_MONTH_FIRST = rf"(?P<month>\d\d?)[-/](?P<day>\d\d?)[-/]{_YEAR}"
_SPELLINGS = {
    "dmy": [re.compile(pattern) for pattern in (*_UNAMBIGUOUS, _DAY_FIRST)],
    "mdy": [re.compile(pattern) for pattern in (*_UNAMBIGUOUS, _MONTH_FIRST)],
}
_FULL_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_PERIODS = {
    "M": [
        rf"{_FULL_YEAR}(?:[-/]|-?m)(?P<part>\d\d?)",
        rf"{_FULL_YEAR} ?年 ?(?P<part>\d\d?) ?月",
        rf"(?P<part>\d\d?|[a-z]{{3,9}})(?:[-/]|(?<=[a-z])\.? ?){_FULL_YEAR}",
        rf"{_FULL_YEAR}[- ](?P<part>[a-z]{{3,9}})",
    ],
    "Q": [rf"{_FULL_YEAR}[-/ ]?q(?P<part>[1-4])", rf"q(?P<part>[1-4])[-/ ]?{_FULL_YEAR}"],
}
_FIRST_SHORT_YEAR = 1969


def as_date(text: str, order: str) -> datetime | None:
    """None unless the text is a date in this order. A time of day is kept as the clock read."""
    text = unicodedata.normalize("NFKC", text).lower()
    clock = _CLOCK.search(text)
    day = text[: clock.start()] if clock else text
    found = next(filter(None, (spelling.fullmatch(day) for spelling in _SPELLINGS[order])), None)
    if found is None:
        return None
    try:
        date = datetime(
            _year(found["year"]), _month(found["month"]), int(found.groupdict().get("day") or 1)
        )
        return _at(date, clock) if clock else date
    except ValueError:
        return None


def as_period(text: str, frequency: str) -> pd.Period | None:
    """None unless the text is a month ("M") or a quarter ("Q") with its year."""
    text = unicodedata.normalize("NFKC", text).lower()
    found = next(filter(None, (re.fullmatch(form, text) for form in _PERIODS[frequency])), None)
    if found is None:
        return None
    try:
        month = _month(found["part"]) * (3 if frequency == "Q" else 1)
        return pd.Period(datetime(int(found["year"]), month, 1), frequency)
    except ValueError:
        return None


def _year(digits: str) -> int:
    if len(digits) == 4:
        return int(digits)
    return _FIRST_SHORT_YEAR + (int(digits) - _FIRST_SHORT_YEAR) % 100


def _month(word: str) -> int:
    if word.isdigit():
        return int(word)
    return [name.startswith(word) for name in _MONTHS].index(True) + 1


def _at(date: datetime, clock: re.Match[str]) -> datetime:
    hour, minute, second, fraction, half = clock.groups()
    return date.replace(
        hour=int(hour) % 12 + 12 * (half == "pm") if half else int(hour),
        minute=int(minute),
        second=int(second or 0),
        microsecond=int((fraction or "").ljust(6, "0")[:6]),
    )
