"""Reading one cell as text or as a number."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np

MISSING = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "None", ".")
FORMULA_SIGNS = ("=", "+", "-", "@")
LARGEST_EXACT_INTEGER = 2**53
UNDECODED = "\uffff"
"""Stands for bytes that could not be decoded. Unlike U+FFFD, it is in no real text."""

_PADDING = " \t\r\n\0\x1a\u00a0\u200b\u202f\u3000\ufeff"
_SPACES = str.maketrans("\u00a0\u202f", "  ")
_GUARDED = tuple(f"'{sign}" for sign in FORMULA_SIGNS)
_TRUTH = {"true": 1.0, "false": 0.0}


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two are the Indian lakh and crore.
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    plain = rf"(?:\d+[{decimal}]?\d*|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:({plain})|(?:{grouped})(?:[{decimal}]\d*)?)", re.ASCII)


_NUMBER = {".": _number_pattern(".", ", '’"), ",": _number_pattern(",", ". '’")}
_PLAIN = {
    mark: re.compile(rf" *-?[0-9]+(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)? *") for mark in ".,"
}
_UNGROUPED = {
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans(",", ".", ". '’"),
}


def as_text(cell: Any) -> str:
    """Without padding or the guard that `write_csv` adds, with accents and spaces in one form."""
    if isinstance(cell, str):
        text = cell.strip(_PADDING)
        text = text[1:] if text.startswith(_GUARDED) else text
        return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_SPACES)
    if isinstance(cell, float | np.floating) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return "" if cell is None else str(cell)


def as_number(text: str, decimal: str) -> float | None:
    """None unless the text is a number with this decimal mark."""
    if not text.isascii():
        if any(unicodedata.category(character) == "No" for character in text):
            return None  # Normalising would turn 10² into 102.
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    if _NUMBER[decimal].fullmatch(text) is None:
        return _TRUTH.get(text.lower())
    try:
        return float(text.translate(_UNGROUPED[decimal]))
    except ValueError:
        return None


def plain_numbers(cells: list[Any], decimal: str) -> np.ndarray:
    """A short cut for the usual spelling. Other cells give NaN, and are left to `as_number`."""
    is_plain = _PLAIN[decimal].fullmatch
    texts = (cell if type(cell) is str and is_plain(cell) else "nan" for cell in cells)
    return np.array([float(text.replace(",", ".")) for text in texts])


def is_code(text: str) -> bool:
    """Digits that a number could not keep: leading zeros, or too many."""
    if not text.isdecimal() or len(text) == 1:
        return False
    return text[0] == "0" or float(text) >= LARGEST_EXACT_INTEGER


def shown(cell: Any) -> str:
    """A cell in a message."""
    text = as_text(cell).replace(UNDECODED, "?")
    return repr(text if len(text) <= 60 else text[:57] + "...")
