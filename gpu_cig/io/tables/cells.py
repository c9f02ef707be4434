"""What the text of one cell means: a number, a missing value or a word."""

import dataclasses
import math
import re
import unicodedata
from collections.abc import Iterable

from gpu_cig.errors import InputError

MISSING_WORDS = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "missing", "\\n"]
    + ["-", "--", "–", "—", "?", "."]
)
SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_GROUP_MARKS = {".": ",' ’", ",": ".' ’"}


def _number_pattern(decimal: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{_GROUP_MARKS[decimal]}]\d{{3}})+)"
    fraction = r"\.\d*" if decimal == "." else r",\d+"  # '5.' is a number; '5,' is one and a delimiter
    return re.compile(rf"[+-]?(?:(?:{whole}(?:{fraction})?|[{decimal}]\d+)(?:e[+-]?\d+)?|inf|infinity)")


_NUMBER = {decimal: _number_pattern(decimal) for decimal in _GROUP_MARKS}
# Measurements that cannot be read as they stand. They must not pass for the names of samples.
_DECORATED = re.compile(
    r"""
    [-+]?[$€£¥<>≤≥~'][ ]?[-+]?\d[\d.,' ]*              # $5, <0.1
    | [-+]?\d[\d.,' ]*([%$€£¥°*-]+\w?|±.*)             # 12%, 5-, 3 ± 1
    | [-+]?(\d+[ ]|\d*[.,]\d+[ ]?)[^\W\d][^\s\d]{0,5}  # 5 kg, 1.5mV
    | [\w.]*[(\[][-+]?\d[\d.,e+-]*[)\]]                # (5), tensor(1.5)
    | \(?[-+]?\d[\d.e+-]*[+-][\d.e+-]+[ij]\)?          # 1+2j
    | [-+]?\d[\d.,]*[.,]\d+(d[-+]\d+)?                 # 1,23,456.7 and Fortran's 1.5d+00
    """,
    re.VERBOSE,
)
_DATE = re.compile(
    r"\d{1,4}\.\d\d?\.\d{2,4}|\d\d? (jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|am|pm)\w*"
)


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return cell.strip().lower()


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    cell = _plain(cell)
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def resembles_number(cell: str) -> bool:
    """Whether `cell` is a number, or one such as '$5', '12%' or '1.5 mV'."""
    cell = _plain(cell)
    return is_number(cell) or bool(_DECORATED.fullmatch(cell) and not _DATE.fullmatch(cell))


def cell_text(cell: object) -> str:
    if cell is None or cell != cell:
        return ""
    return str(int(cell) if isinstance(cell, bool) else cell).strip()


def clean_name(name: object) -> str:
    """One spelling for names that look the same, so that they match across files and flags."""
    return unicodedata.normalize("NFC", str(name)).strip()


@dataclasses.dataclass(frozen=True)
class NumberStyle:
    """How a file writes numbers. The other mark groups thousands only if the decimal one is `certain`."""

    decimal: str = "."
    certain: bool = False
    missing: frozenset[str] = MISSING_WORDS

    def is_missing(self, cell: str) -> bool:
        return _plain(cell) in self.missing

    def is_word(self, cell: str) -> bool:
        return not (self.is_missing(cell) or is_number(cell))

    def parse(self, cell: str) -> float | None:
        """The cell's value: NaN if it is missing, None if it is not a number."""
        cell = _plain(cell)
        if cell in self.missing:
            return math.nan
        if not _NUMBER[self.decimal].fullmatch(cell):
            return None
        marks = _GROUP_MARKS[self.decimal]
        if marks[0] in cell and not self.certain:
            return None
        for mark in marks:
            cell = cell.replace(mark, "")
        return float(cell.replace(",", "."))


def given_style(decimal: str | None, missing_values: Iterable[object] | None) -> NumberStyle:
    """The style as far as the options state it."""
    missing = MISSING_WORDS | {_plain(str(value)) for value in missing_values or ()}
    return NumberStyle(decimal or ".", decimal is not None, missing)


def detect_decimal(
    cells: list[tuple[int, str]], delimiter: str, style: NumberStyle, notes: list[str]
) -> NumberStyle:
    """Settle the decimal mark from `cells`, which are numbers paired with their line."""
    votes = {".": 0, ",": 0}
    unclear = []
    for line, cell in cells:
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_plain(cell))]
        if len(marks) == 1:
            votes[marks[0]] += 1
        elif "," in cell or "." in cell:
            unclear.append((line, cell))
    if any(votes.values()):
        return dataclasses.replace(style, decimal=max(votes, key=votes.__getitem__), certain=True)
    if not unclear:
        return dataclasses.replace(style, decimal="," if delimiter == ";" else ".")
    line, cell = next((pair for pair in unclear if "," in pair[1]), unclear[0])
    mark = "," if "," in cell else "."
    # Semicolons go with decimal commas. The other mark, among whole numbers, may well group thousands.
    if (mark == ",") != (delimiter == ";") and len(unclear) < len(cells):
        raise InputError(
            f"The {mark!r} in {cell!r} on line {line} may mark decimals or thousands. "
            "Pass --decimal comma or --decimal point."
        )
    if mark == "," or delimiter == ";":
        other = "point" if mark == "," else "comma"
        notes.append(f"Read {cell!r} on line {line} as a decimal. For thousands, pass --decimal {other}.")
    return dataclasses.replace(style, decimal=mark)
