"""Text that stands for a quantity: an amount of money, a percentage, a date, a month, a quarter."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype, is_timedelta64_dtype

from epiecon.tables.cells import as_number, as_text, shown
from epiecon.tables.conventions import Convention, date_order, decimal_mark
from epiecon.tables.dates import as_date, as_period
from epiecon.tables.options import TableOptions

NUMBER, PERCENT, DATE = "number", "%", "date"
PERIODS = {"month": "M", "quarter": "Q"}
TIMES = (DATE, *PERIODS)

_CODES = (
    "USD|EUR|GBP|JPY|CNY|RMB|CHF|CAD|AUD|NZD|HKD|SGD|INR|KRW|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|HUF"
    "|RUB|KES|NGN|IDR|THB"
)
_CURRENCY = rf"[A-Z]{{0,2}}[$£¥€¢฿\u20a0-\u20bf]|{_CODES}|Rs\.?|Rp|kr\.?|zł|Kč|元|円"
_AMOUNT = re.compile(
    rf"(?P<minus>[-+]?) ?(?:(?P<before>{_CURRENCY}) *)?(?P<digits>[-+]?[.,]?\d[\d.,'’ ]*?)"
    rf"(?(before)| ?(?P<after>{_CURRENCY}|%))"
)
_FIRST_DAY, _LAST_DAY = 19000101, 20991231
_SCREENED = 200


def form_of(text: str) -> str:
    """NUMBER, PERCENT, one of TIMES or a currency's sign; for a word, nothing."""
    if not any(map(str.isdigit, text)):
        return "" if as_number(text, ".") is None else NUMBER
    sign, digits = _amount(text)
    if as_number(digits, ".") is not None or as_number(digits, ",") is not None:
        return sign or NUMBER
    for form, frequency in PERIODS.items():
        if as_period(text, frequency) is not None:
            return form
    return DATE if as_date(text, "dmy") or as_date(text, "mdy") else ""


def sole_value(text: str) -> Any:
    """What one text stands for, with a decimal point. None if it is a word or a doubtful date."""
    form = form_of(text)
    if form in PERIODS:
        return as_period(text, PERIODS[form])
    dates = {as_date(text, order) for order in ("dmy", "mdy")} - {None}
    if dates or form == DATE:
        return dates.pop() if len(dates) == 1 else None
    number = as_number(_amount(text)[1], ".")
    return _share(number) if number is not None and form == PERCENT else number


def usual_form(texts: list[str]) -> tuple[str, int | None]:
    """The form of half of some distinct texts or more, and the first text that departs from it."""
    if _are_fiscal_years(texts):
        return "", None
    if len(texts) > _SCREENED and not any(map(form_of, texts[:: len(texts) // _SCREENED])):
        return "", None
    forms = [form_of(text) for text in texts]
    if not forms or forms.count("") > len(forms) / 2:
        return "", None
    counts = Counter(filter(None, forms))
    signs = [form for form, _ in counts.most_common() if form not in (NUMBER, *TIMES)]
    usual = signs[0] if signs else counts.most_common(1)[0][0]

    def fits(text: str, form: str) -> bool:
        if form != NUMBER or usual == NUMBER:
            return form == usual
        if usual in TIMES:
            return usual == DATE and as_date(text, "dmy") is not None
        # A currency's sign is often left out, but 15 among percentages could be 1500%.
        return usual != PERCENT or not text.strip("0.,")

    fitting = list(map(fits, texts, forms))
    return usual, None if all(fitting) else fitting.index(False)


def departure(cells: pd.Series, where: Callable[[int], str]) -> tuple[str, str]:
    """The usual form of a column of text, and words on the first cell that departs from it."""
    codes, levels = pd.factorize(cells)
    form, odd = usual_form([as_text(level) for level in levels])
    if odd is None:
        return form, ""
    noun = {PERCENT: "a percentage", **{name: f"a {name}" for name in (NUMBER, *TIMES)}}
    place, cell = where(int(np.argmax(codes == odd))), shown(levels[odd])
    return (
        form,
        f"{place}: {cell} in '{cells.name}' is not {noun.get(form, f'an amount in {form}')}",
    )


def time_form(cells: pd.Series) -> str:
    """The unit in which a typed column tells the time, if it does."""
    if isinstance(cells.dtype, pd.PeriodDtype):
        return next(form for form, code in PERIODS.items() if cells.array.freqstr[0] == code)
    return DATE if is_datetime64_any_dtype(cells) else ""


def as_quantities(
    frame: pd.DataFrame, names: Collection[str], where: Callable[[int], str], options: TableOptions
) -> tuple[dict[str, str], list[str]]:
    """Convert each named column whose cells share a form. Returns those forms, and notes."""
    notes: list[str] = []
    forms, spelled = {}, {}
    for name in names:
        given = frame[name]
        if (cells := _typed(given, notes)) is not given:
            frame[name] = cells
        if form := time_form(cells):
            forms[name] = form
        elif not is_numeric_dtype(cells) and not isinstance(cells.dtype, pd.CategoricalDtype):
            codes, levels = pd.factorize(cells)
            form, odd = usual_form(texts := levels.tolist())
            if form not in ("", NUMBER) and odd is None:
                forms[name], spelled[name] = form, (codes, texts)

    def all_dates() -> Iterator[str]:
        return (t for name, (_, texts) in spelled.items() if forms[name] == DATE for t in texts)

    order = date_order(all_dates, options)
    for name, (codes, texts) in spelled.items():
        form = forms[name]

        def locate(code: int, name: str = name, codes: np.ndarray = codes) -> str:
            return f"{where(int(np.argmax(codes == code)))}, column '{name}'"

        values: Any
        if form in PERIODS:
            values = pd.array([as_period(text, PERIODS[form]) for text in texts])
        elif form == DATE:
            values = pd.array(_read(order, texts, locate, "a date"), "datetime64[us]")
            if not all(re.search(r"\d{4}", text) for text in texts):
                notes.append(f"In '{name}', years of two digits are read as 1969 to 2068.")
        else:
            values = pd.array(_amounts(texts, form, locate, options), float)
            text, value = next(p for p in zip(texts, values, strict=True) if form_of(p[0]) == form)
            notes.append(f"In '{name}', {shown(text)} is read as {value:.12g}, and so on.")
        frame[name] = values.take(codes, allow_fill=True)
    return forms, notes


def _typed(cells: pd.Series, notes: list[str]) -> pd.Series:
    """Dates without their zone, spans of time in days, and 20240131 as the date that it is."""
    if is_timedelta64_dtype(cells):
        return cells / pd.Timedelta(days=1)
    if isinstance(cells.dtype, pd.PeriodDtype) and cells.array.freqstr[0] not in PERIODS.values():
        is_yearly = cells.array.freqstr[0] in "AY"
        return cells.dt.year.where(cells.notna()) if is_yearly else cells.dt.start_time
    if is_datetime64_any_dtype(cells):
        return cells.dt.tz_localize(None).astype("datetime64[us]")
    if is_numeric_dtype(cells) and cells.min() >= _FIRST_DAY and cells.max() <= _LAST_DAY:
        codes, levels = pd.factorize(cells)
        dates = [as_date(as_text(level), "dmy") for level in levels]
        if all(dates):
            notes.append(f"In '{cells.name}', {as_text(levels[0])} is read as a date, and so on.")
            return pd.Series(pd.array(dates, "datetime64[us]").take(codes, allow_fill=True))
    return cells


def _amount(text: str) -> tuple[str, str]:
    """The sign of a currency or of per cent, and the number without it."""
    plain = text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")
    # Accounts put a loss in brackets, which may or may not enclose the sign.
    plain = re.sub(r"^([^\d(]*)\(([^()]*)\)([^\d)]*)$", r"-\1\2\3", plain)
    found = _AMOUNT.fullmatch(plain)
    if found is None:
        return "", text
    return found["before"] or found["after"], found["minus"] + found["digits"]


def _amounts(
    texts: list[str], form: str, locate: Callable[[int], str], options: TableOptions
) -> list[float]:
    """The column's own cells tell its decimal mark: a spreadsheet formats money apart."""

    def parse(text: str, decimal: str) -> float | None:
        return as_number(_amount(text)[1], decimal)

    def presume(text: str) -> str | None:
        return "." if re.fullmatch(r"[-(]*[^\d\s]*[$£¥₹][-(]?\d+,\d{3}\)?", text) else None

    values = _read(decimal_mark(partial(iter, texts), options, presume, parse), texts, locate)
    return list(map(_share, values)) if form == PERCENT else values


def _share(percentage: float) -> float:
    """12.3% is the 0.123 that a user would type, which a division misses in the last digit."""
    return float(Decimal(repr(percentage)) / 100)


def _read(
    convention: Convention, texts: list[str], locate: Callable[[int], str], noun: str = "a number"
) -> list[Any]:
    return [convention.require(t, partial(locate, code), noun) for code, t in enumerate(texts)]


def _are_fiscal_years(texts: list[str]) -> bool:
    """2010-11 beside 2011-12 is not a November."""
    found = (re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", text) for text in texts)
    return len(texts) > 1 and all(f and (int(f[1]) + 1) % 100 == int(f[2]) for f in found)
