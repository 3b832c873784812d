"""Telling the encoding of a text file from its bytes."""

import codecs
import re
from functools import partial
from typing import IO

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
    "\ufeff".encode("gb18030"): "gb18030",
}
_BLOCK_BYTES = 1 << 20
_ENOUGH_WORDS = 5_000
_WESTERN_SIGNS = "€£¥°µ²³§©®™±×·«»‘’“”„–—…‰ºª¿¡´\u00a0"
CODE_PAGES = {"cp1252": "Western European (cp1252)", "gb18030": "Chinese (GB18030)"}


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)


def detect_encoding(stream: IO[bytes]) -> str:
    """For a file with no mark. When no code page clearly fits, UTF-8, whose failures show."""
    start = stream.read(4096)
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > max(len(high_bytes) / 3, 0.8 * start.count(0)):
            return name
    stream.seek(0)
    if _is_utf8(stream):
        return "utf-8"
    stream.seek(0)
    words = _foreign_words(stream)
    in_utf8 = sum(_decoded(word, "utf-8") is not None for word in words)
    # Short Chinese words are often valid UTF-8 by chance; Western ones hardly ever are.
    western = in_utf8 < len(words) / 2 and _looks_western(words)
    chinese = in_utf8 <= len(words) / 2 and _looks_chinese(words)
    if western == chinese:
        return "utf-8"
    return "cp1252" if western else "gb18030"


def _is_utf8(stream: IO[bytes]) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in iter(partial(stream.read, _BLOCK_BYTES), b""):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _foreign_words(stream: IO[bytes]) -> set[bytes]:
    """Distinct words with a byte outside ASCII. No code page has these separators in a letter."""
    words: set[bytes] = set()
    while len(words) < _ENOUGH_WORDS and (block := stream.read(_BLOCK_BYTES)):
        block += stream.readline(_BLOCK_BYTES)
        if not block.isascii():
            words.update(word for word in re.split(rb'[\s,;"]+', block) if not word.isascii())
    return words


def _decoded(word: bytes, encoding: str) -> str | None:
    try:
        return word.decode(encoding)
    except UnicodeDecodeError:
        return None


def _looks_western(words: set[bytes]) -> bool:
    texts = [_decoded(word, "cp1252") for word in words]
    plausible = [_is_western_word(text) for text in texts if text is not None]
    return len(plausible) == len(words) and sum(plausible) >= 0.9 * len(words)


def _is_western_word(word: str) -> bool:
    """Accented letters come one or two at a time among plain ones, and signs come alone."""
    has_plain_letter = re.search("[A-Za-z]", word) is not None
    return all(
        (len(run) == 1 and (run.isalpha() or run in _WESTERN_SIGNS))
        or (len(run) <= 3 and has_plain_letter and run.strip(_WESTERN_SIGNS).isalpha())
        for run in re.findall(r"[^\x00-\x7f]+", word)
    )


def _looks_chinese(words: set[bytes]) -> bool:
    """Other code pages often decode as GB18030 too, but to its rare characters."""
    text = _decoded(b" ".join(words), "gb18030") or ""
    codes = [character.encode("gb18030") for character in text if not character.isascii()]
    # Four bytes spell accented letters and signs, in a pattern that no other code page has.
    common = sum(len(code) == 4 or (0xA1 <= code[0] <= 0xD7 and code[1] >= 0xA1) for code in codes)
    return common > 0.6 * len(codes)
