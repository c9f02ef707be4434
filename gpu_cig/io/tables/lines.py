"""From the bytes of a text file to its records and their cells."""

import codecs
import csv
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TextIO

from gpu_cig.errors import InputError
from gpu_cig.io import limits
from gpu_cig.io.source import FORMATS, first_bytes
from gpu_cig.io.tables.cells import is_number

# The number of the line on which a record starts, and its text.
Record = tuple[int, str]

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_CHARACTER = re.compile("[\0-\x08\x0e-\x19]")
_BLANK = ' \t\n\xa0\x1a\ufeff,;|"'
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) *"[^"]*$')
_MOST_LINES_IN_A_CELL = 100
# In a tie the first wins: names and numbers hold commas and spaces more often than the others.
_DELIMITERS = "\t;|, "


def choose_encoding(path: Path, given: str | None, notes: list[str]) -> str:
    """An encoding in which the whole file is text. A byte-order mark outranks the `given` one."""
    declared = _marked_encoding(first_bytes(path, 4096)) or given
    if declared:
        if not _decodes(path, declared):
            raise InputError(f"The file is not valid {declared}. Name its encoding with --encoding.")
        return declared
    if _decodes(path, "utf-8"):
        return "utf-8"
    encoding = next(name for name in ("cp1252", "latin-1") if _decodes(path, name))
    notes.append(f"The file is not UTF-8 and was read as {encoding}. If names look wrong, pass --encoding.")
    return encoding


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of digits and separators is zero.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with path.open(encoding=encoding, newline="") as stream:
            while chunk := stream.read(2**20):
                if "\0" in chunk or _CONTROL_CHARACTER.search(chunk, 0, 1024):
                    raise InputError(f"The file holds binary data, and is not {FORMATS}.")
    except UnicodeError:
        return False
    return True


def records(stream: TextIO, skip: int, notes: list[str]) -> Iterator[Record]:
    """The records after the first `skip` lines. Rows that hold only separators and spaces are left out."""
    longest = limits.MOST_LINE_CHARACTERS
    lines = enumerate(iter(partial(stream.readline, longest), ""), 1)
    bare_rows = 0
    for number, text in lines:
        if len(text) == longest:
            raise InputError(f"Line {number} is longer than the limit of {longest:,} characters.")
        if number <= skip:
            continue
        if not text.lstrip(_BLANK):
            bare_rows += bool(text.strip(" \n\x1a"))
        elif '"' in text and text.count('"') % 2 and _OPEN_QUOTE.search(text.replace('""', "")):
            yield number, _up_to_closing_quote(number, text, lines)
        else:
            yield number, text.lstrip("\ufeff")
    if bare_rows:
        notes.append(f"Skipped {bare_rows} empty row{'s' * (bare_rows > 1)}.")


def _up_to_closing_quote(number: int, text: str, lines: Iterator[Record]) -> str:
    for _, (_, more) in zip(range(_MOST_LINES_IN_A_CELL), lines, strict=False):
        text = f"{text.rstrip()} {more}"
        if text.count('"') % 2 == 0:
            return text.lstrip("\ufeff")
    raise InputError(f"The quotation mark on line {number} is never closed.")


def split(text: str, delimiter: str) -> list[str]:
    """The cells of a record, unquoted and trimmed. A space as delimiter stands for any run of blanks."""
    if delimiter == " ":
        if '"' not in text:
            return text.split()
        text = text.strip().replace("\t", " ")
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    return list(map(str.strip, cells))


def extent(cells: list[str]) -> int:
    """The number of cells up to the last one that is not empty."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1]), 0)


def excerpt(text: str) -> str:
    text = text.strip().rstrip(",;\t")
    return repr(text if len(text) <= 50 else text[:47] + "...")


def detect_delimiter(head: list[Record]) -> str:
    """The delimiter that leaves the most text in cells that are numbers."""
    texts = [text[:1000] for _, text in head[-100:]]
    scores = {}
    for mark in _DELIMITERS:
        rows = [cells for text in texts if extent(cells := split(text, mark)) > 1]
        scores[mark] = sum(len(cell) for cells in rows for cell in cells if is_number(cell))
    best = max(_DELIMITERS[:-1], key=scores.__getitem__)
    # Blanks also stand inside names and dates. They win only if the other mark is then a decimal comma
    # or absent, and over tabs, which count as blanks, only by a wide margin.
    words = [cell for cell in texts[len(texts) * 2 // 3].split()[:20] if not is_number(cell)]
    if scores[best] and any(best in word for word in words):
        return best
    return " " if scores[" "] > scores[best] * (2 if best == "\t" else 1) else best
