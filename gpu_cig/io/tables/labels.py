"""Telling labels from measurements when both are numbers: ids in a header, an index, a time axis."""

import re
from itertools import pairwise

import numpy as np

from gpu_cig.io.clock import dates_in_digits
from gpu_cig.io.tables.cells import NumberStyle, is_number

_UNIT = r"( ?[(\[].*[)\]]|[ _](s|sec|ms|us|ns|min|h|utc))?"
_TIME_NAME = re.compile(
    r"(date|time|date[ _]?time|time[ _]?(stamp|point|step)|epoch|year|month|week|day|hour|seconds?)" + _UNIT
)
_TIME_WORD = re.compile(r"(^|[\W_])(date|time|timestamp|datetime|datum|fecha|zeit)($|[\W_])")
_DATES_INSPECTED = 500
_SERIAL_DAYS = 18_000, 60_000  # as spreadsheets count them: 1949 to 2064
_ID_NAME = re.compile(r"|#|unnamed: \d+|__index_level_\d+__|\.\.\.1|(\w+[ _])?id|row[ _.]?names?")
# These may as well name a measurement: a stock index, a temperature, a stock ticker, nitric oxide.
_COUNTER_NAME = re.compile(
    r"(index|idx|row|sample|obs|observation|frame|step|trial|number|no\.?|nr\.?|t|n|i)" + _UNIT
)
_GROUP_NAME = re.compile(
    r"(subject|session|condition|block|run|trial|group|participant|patient|person)([ _]?id)?"
)


def is_time_name(name: str) -> bool:
    return bool(
        _TIME_NAME.fullmatch(name.lower())
        or _TIME_WORD.search(name.lower())
        or re.fullmatch("t" + _UNIT, name.lower())
    )


def is_label_name(name: str) -> bool:
    return any(pattern.fullmatch(name.lower()) for pattern in (_TIME_NAME, _ID_NAME, _COUNTER_NAME))


def is_index(name: str | None, values: np.ndarray, first: bool) -> bool:
    """Whether a numeric column labels the rows. Its name (None without a header) and values must agree."""
    if name is None:
        return first and len(values) >= 5 and rises_evenly(values)
    if values.dtype.kind != "c" and len(values) >= 5 and _are_dates(name, values, first):
        return True
    name = name.lower()
    if not is_label_name(name) or (not name and not first) or values.dtype.kind == "c":
        return False
    values = values[np.isfinite(values)].astype(float)
    if len(values) < 2:
        return False
    if _TIME_NAME.fullmatch(name):
        return _is_ordered(values) or _restarts(values)
    if _ID_NAME.fullmatch(name):
        return _are_whole(values) or _is_ordered(values)
    counts_with_gaps = first and len(values) >= 10 and _are_whole(values) and (np.diff(values) > 0).all()
    return bool(rises_evenly(values) or _restarts(values) or counts_with_gaps)


def _are_dates(name: str, values: np.ndarray, first: bool) -> bool:
    """By a word of the name; or under any name as 20240131, a spreadsheet's days or Unix seconds."""
    if _TIME_WORD.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()) and _is_ordered(values):
        return True
    if first and _SERIAL_DAYS[0] < values.min() and values.max() < _SERIAL_DAYS[1] and len(values) >= 20:
        steps = set(np.diff(values).tolist())
        return _are_whole(values) and len(steps) <= 6 and 0 < min(steps) <= max(steps) <= 31
    if not 180_001 <= values[0] < 1e19:
        return False
    if dates_in_digits(values[:_DATES_INSPECTED]) and len(np.unique(values[:_DATES_INSPECTED])) > 2:
        return _is_ordered(values) or bool(values[0] > 1e7)
    return bool(first and values[0] > 6e8 and rises_evenly(values))


def names_groups(name: str, cells: np.ndarray) -> bool:
    """Whether a column of text looks like subjects or conditions: a few labels, each on many rows."""
    sample = cells[:: 1 + len(cells) // 10_000]
    if cells.dtype != object or not all(
        isinstance(cell, str) and not re.match(r"\d+[-/.:]\d", cell) for cell in sample
    ):
        return False
    in_runs = np.count_nonzero(sample[1:] != sample[:-1]) < len(sample) / 5
    return 2 <= len(set(sample)) <= len(sample) / 5 and bool(in_runs or _GROUP_NAME.fullmatch(name.lower()))


def is_grouping(name: str, values: np.ndarray) -> bool:
    """Whether a column that was kept as data may be meant as the block column."""
    return bool(_GROUP_NAME.fullmatch(name.lower())) and values.dtype.kind != "c" and _are_whole(values)


def rises_evenly(values: np.ndarray) -> bool:
    """Whether the values lie on a rising straight line, up to the rounding of printed times."""
    if len(values) < 3 or values.dtype.kind == "c" or not values[0] < values[1] < values[2]:
        return False
    if not np.isfinite(values).all():
        return False
    steps = np.diff(values.astype(float))
    tolerance = 0.2 if len(values) >= 20 and not _are_whole(values) else 1e-6
    return bool((abs(steps - steps.mean()) <= tolerance * steps.mean()).all())


def _are_whole(values: np.ndarray) -> bool:
    return bool((values == np.round(values.astype(float))).all())


def _is_ordered(values: np.ndarray) -> bool:
    """Whether nearly all changes go one way. A few go back where a new recording starts."""
    steps = np.diff(values)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(rises, falls) > 9 * min(rises, falls))


def _restarts(values: np.ndarray) -> bool:
    """Whether the values count up evenly from one start, again and again."""
    starts = np.flatnonzero(values == values[0])
    if not 1 < len(starts) <= len(values) / 3:
        return False
    rises = np.delete(np.diff(values), starts[1:] - 1)
    return bool(rises[0] > 0 and np.allclose(rises, rises[0], rtol=0.2, atol=0))


def are_numeric_names(row: list[str], below: list[list[str]], style: NumberStyle) -> bool:
    """Whether `row`, though it holds numbers, names the columns of the rows `below`."""
    numbered = {index: cell for index, cell in enumerate(row) if is_number(cell)}
    ids = list(numbered.values())
    if not below or not ids:
        return False
    columns = [[cells[index] for cells in below if is_number(cells[index])] for index in numbered]
    if _heads_row_labels(row[0], [cells[0] for cells in below], style):
        return True
    if _is_scale(ids) and not _is_scale([below[0][index] for index in numbered]):
        return True
    if not all(map(str.isdecimal, ids)) or 2 * len(set(ids)) <= len(ids):
        return False
    cells = [cell for column in columns for cell in column]
    if sum(not cell.lstrip("+-").isdecimal() for cell in cells) > 0.8 * len(cells):
        return True
    numbers = [int(cell) for cell in ids]
    if len(below) < 5 or len(ids) < 2:
        return False
    consecutive = len(ids) >= 3 and all(b - a == 1 for a, b in pairwise(numbers))
    return (consecutive and numbers[0] <= 1) or all(map(_lies_far_outside, numbers, columns))


def _is_scale(cells: list[str]) -> bool:
    """Whether the cells are evenly spaced, as the times or wavelengths in a header are."""
    values = np.array([NumberStyle().parse(cell.replace(",", ".")) for cell in cells], dtype=float)
    return len(values) >= 5 and rises_evenly(values)


def _heads_row_labels(corner: str, labels: list[str], style: NumberStyle) -> bool:
    """Whether `corner` is the title of a column of row labels, and not one of them."""
    if is_number(corner) or not all(labels) or corner in labels:
        return False
    if is_label_name(corner.lower()) and corner:
        return True
    if all(map(str.isdecimal, labels)):
        return not corner and rises_evenly(np.array(labels, dtype=float))
    if not all(map(style.is_word, labels)):
        return False
    # 'station' above dates or above 's1', 's2'; or nothing above any names.
    return not corner or (not re.search(r"\d", corner) and all(re.search(r"\d", cell) for cell in labels))


def _lies_far_outside(number: int, column: list[str]) -> bool:
    values = [int(cell) for cell in column if cell.removeprefix("-").isdecimal()]
    if not values:
        return True
    spread = max(values) - min(values) + 1
    return number > max(values) + 3 * spread or number < min(values) - 3 * spread
