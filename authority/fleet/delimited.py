"""Split CSV and TSV text into rows."""

import csv
import re
from collections.abc import Iterator

from authority.fleet.sheets import FORMULA_STARTS, MAX_ROWS, Rows, Sheet, Unreadable
from seabrew.errors import TooLarge

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([^"\r\n])"?[,;\t ]*(?:\r\n|\r|\n)', re.IGNORECASE)
_LINE = re.compile(r"[^\r\n]+(?:\r\n|\r|\n)?|\r\n|\r|\n")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')
_MAX_LINE = 100_000
_BAD_QUOTES = Unreadable(
    "A double quote in this row is not closed, or text follows it. "
    "Put the whole cell in quotes, and double each quote inside it."
)


def read_text(text: str) -> list[Sheet]:
    """The text split at each likely separator. The right one is that which shows a header."""
    if declared := _DECLARED.match(text):
        return [Sheet("", _rows(text[declared.end() :], declared[1]))]
    return [Sheet("", _rows(text, separator)) for separator in _SEPARATORS]


def guard(text: str) -> str:
    """Keep a spreadsheet from taking the text for a formula. Reading undoes this."""
    return f"'{text}" if text.lstrip("'").startswith(FORMULA_STARTS) else text


def _unguard(text: str) -> str:
    if text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS):
        return text[1:]
    # Exporters write ="007" to keep leading zeros.
    kept = _KEPT_AS_TEXT.fullmatch(text)
    return kept[1] if kept else text


def _lines(text: str) -> Iterator[str]:
    for number, line in enumerate(_LINE.finditer(text), 1):
        if number > MAX_ROWS:
            raise TooLarge(f"The file has more than {MAX_ROWS:,} lines. Split it, or delete its empty rows.")
        if line.end() - line.start() > _MAX_LINE:
            raise TooLarge(f"Line {number} is longer than {_MAX_LINE:,} characters. Is this a fleet file?")
        yield line[0]


def _rows(text: str, separator: str) -> Rows:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=True)
    number = 0
    while True:
        number += 1
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error:
            yield number, _BAD_QUOTES
        else:
            yield number, [_unguard(cell) for cell in cells]
