"""Finding the table in the first records of a text file: its delimiter, header, start and width."""

import dataclasses
import re
from collections import Counter
from typing import NamedTuple

from gpu_cig.errors import InputError
from gpu_cig.io.options import ReadOptions
from gpu_cig.io.tables.cells import NumberStyle, detect_decimal, given_style, is_number
from gpu_cig.io.tables.labels import are_numeric_names
from gpu_cig.io.tables.lines import Record, detect_delimiter, excerpt, extent, split

COLUMNS_INSPECTED = 200
_EVENT_NAME = re.compile(r"(event|element|marker|annotation|comment|note|trigger)s?", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]


@dataclasses.dataclass(frozen=True)
class Layout:
    delimiter: str
    style: NumberStyle
    header: list[str] | None  # `width` names, of which some may be empty
    first_line: int  # where the data starts
    width: int
    least_width: int  # less than `width` where rows end in a separator
    sample: list[list[str]]  # the first rows of data
    optional_last: bool = False  # whether most rows leave out the last field

    def cells(self, record: Record) -> list[str]:
        """The record's cells, as many as the table is wide."""
        line, text = record
        cells = split(text, self.delimiter)
        if len(cells) >= self.least_width and extent(cells) <= self.width:
            return cells[: self.width] + [""] * (self.width - len(cells))
        raise InputError(
            f"Line {line} ({excerpt(text)}) has {len(cells)} field{'s' * (len(cells) > 1)}, but the table "
            f"has {self.least_width}. Mend the line, or pass --delimiter if it is not {self.delimiter!r}."
        )


def find_layout(head: list[Record], options: ReadOptions, notes: list[str]) -> Layout:
    """Work out the layout from the file's first records. The options outrank every guess."""
    delimiter = options.delimiter or detect_delimiter(head)
    rows = [Row(line, text, split(text, delimiter)) for line, text in head]
    style = given_style(options.decimal, options.missing_values)
    shape = _Shape(rows, style)
    top, has_header = _find_top(rows, shape, options, notes)
    start = top + has_header
    while has_header and not options.transpose and start < len(rows) and shape.is_units(rows[start]):
        start += 1
    if start == len(rows):
        raise InputError(f"There is no data below the header on line {rows[top].line}.")
    _note_skipped(rows[:top], "above the table", notes)
    _note_skipped(rows[top + has_header : start], "below the header", notes)

    header = shape.names_in(rows[top]) if has_header else None
    optional_last = has_header and header is None and _has_optional_last(rows[top], rows[start:], shape.width)
    if optional_last:
        header = rows[top].cells
    elif header and not options.transpose:
        header = _with_other_levels(
            header, [*rows[max(0, top - 1) : top], *rows[top + 1 : start]], shape, notes
        )
    if has_header and header is None:
        raise InputError(
            f"The header on line {rows[top].line} has {len(rows[top].cells)} fields, but the rows below have "
            f"{shape.width}. Check the header, or pass --delimiter or --skip-rows."
        )
    sample = [row for row in shape.body if row.line >= rows[start].line]
    if options.decimal is None:
        numbers = [(row.line, cell) for row in sample for cell in shape.values(row) if is_number(cell)]
        style = detect_decimal(numbers, delimiter, style, notes)
    cells = [row.cells for row in sample]
    least_width = shape.width if optional_last else max(map(extent, [header or [], *cells]))
    return Layout(
        delimiter,
        style,
        header,
        rows[start].line,
        shape.width + optional_last,
        least_width,
        cells,
        optional_last,
    )


def _has_optional_last(header: Row, body: list[Row], width: int) -> bool:
    """Whether only rows with an event have the header's last field."""
    if len(header.cells) != width + 1:
        return False
    return bool(_EVENT_NAME.fullmatch(header.cells[-1])) or any(
        extent(row.cells) == width + 1 for row in body
    )


def _with_other_levels(header: list[str], others: list[Row], shape: "_Shape", notes: list[str]) -> list[str]:
    """Names that repeat, joined with the level of the header that tells them apart. A merged cell spans on."""
    named = [name for name in header if name]
    for row in others if len(set(named)) < len(named) else ():
        level = row.cells + [""] * (len(header) - len(row.cells))
        for index in range(1, len(level)):
            level[index] = level[index] or level[index - 1]
        joined = [
            f"{name} {other}".strip()
            if name and (index in shape.numeric or index >= COLUMNS_INSPECTED)
            else name
            for index, (name, other) in enumerate(zip(header, level, strict=False))
        ]
        if len(set(joined) - {""}) == len(named):
            notes.append(f"Joined the names with those on line {row.line}, which tell them apart.")
            return joined
    return header


class _Shape:
    """What the rows of data look like, and which other rows do not look like that."""

    def __init__(self, rows: list[Row], style: NumberStyle) -> None:
        self.style = style
        counts = [sum(map(is_number, row.cells[:COLUMNS_INSPECTED])) for row in rows]
        widths: Counter[int] = Counter()
        for row, count in zip(rows, counts, strict=True):
            widths[len(row.cells)] += count
        if not widths.total():
            raise InputError(
                f"Found no rows of numbers; line {rows[-1].line} reads {excerpt(rows[-1].text)}. "
                "If there is a table, say where and how it is written with --skip-rows and --delimiter."
            )
        self.width = widths.most_common(1)[0][0]
        self.body = [row for row, n in zip(rows, counts, strict=True) if n and len(row.cells) == self.width]
        columns = zip(*(row.cells[:COLUMNS_INSPECTED] for row in self.body), strict=True)
        self.numeric = [index for index, cells in enumerate(columns) if self._is_numeric(list(cells))]

    def _is_numeric(self, cells: list[str]) -> bool:
        numbers, words = self._count(cells)
        return numbers >= max(words, 1)

    def _count(self, cells: list[str]) -> tuple[int, int]:
        return sum(map(is_number, cells)), sum(map(self.style.is_word, cells))

    def values(self, row: Row) -> list[str]:
        return [row.cells[index] for index in self.numeric if index < len(row.cells)]

    def is_full_of_numbers(self, row: Row) -> bool:
        return 2 * self._count(self.values(row))[0] > len(self.numeric)

    def is_data(self, row: Row) -> bool:
        cells = [cell for cell in self.values(row) if cell]
        wide_enough = len(row.cells) >= min(self.width, extent(self.body[-1].cells))
        return wide_enough and not all(map(self.style.is_word, cells))

    def is_heading(self, row: Row) -> bool:
        # A header that lacks the name of the row labels is one cell short.
        cells = self.values(row._replace(cells=self.names_in(row) or row.cells))
        numbers, words = self._count(cells)
        return words > numbers and 2 * sum(map(bool, cells)) > len(self.numeric)

    def is_units(self, row: Row) -> bool:
        cells = self.values(row)
        numbers, words = self._count(cells)
        dated = 0 not in self.numeric and re.search(r"\d", row.cells[0])
        # A dash is the usual unit of a pure number.
        return not numbers and 2 * (words + cells.count("-")) > len(self.numeric) and not dated

    def names_in(self, row: Row) -> list[str] | None:
        """The row as a header with one name for each column, or None if it does not fit the table."""
        names = list(row.cells)
        if names[0] == "#" and len(names) == self.width + 1:
            del names[0]
        names[0] = re.sub(r"^#\s+", "", names[0])  # as numpy.savetxt writes a header
        filled = max(extent(row.cells) for row in self.body)
        if len(names) == filled - 1 and self._has_row_names():  # as R's write.table does
            names.insert(0, "")
        if len(names) < filled or extent(names) > self.width:
            return None
        return (names + [""] * self.width)[: self.width]

    def _has_row_names(self) -> bool:
        first = [row.cells[0] for row in self.body]
        return 0 not in self.numeric or (all(map(str.isdecimal, first)) and len(set(first)) == len(first))


def _find_top(rows: list[Row], shape: _Shape, options: ReadOptions, notes: list[str]) -> tuple[int, bool]:
    """The index of the table's first row, and whether that row is a header."""
    if options.skip_rows is not None:
        top = 0
    elif (heading := _best_heading(rows, shape)) is not None:
        top = heading
    else:
        top = next((index for index, row in enumerate(rows) if _starts_table(row, shape)), 0)
    if options.header != "auto":
        return top, options.header == "yes"
    if shape.is_heading(rows[top]):
        return top, True
    names = shape.names_in(rows[top])
    below = [row.cells[:COLUMNS_INSPECTED] for row in shape.body if row.line > rows[top].line]
    if names and are_numeric_names(names[:COLUMNS_INSPECTED], below, shape.style):
        notes.append(f"Took line {rows[top].line} as the header. If it is data, pass --header no.")
        return top, True
    if top and _is_short_header(rows[top - 1], rows[top], shape):
        return top - 1, True  # refused for its length, and not skipped as a title
    if not options.transpose:
        notes.append(
            "Found no header, so columns go by their position, from 0. "
            f"If line {rows[top].line} holds the names, pass --header yes."
        )
    return top, False


def _is_short_header(row: Row, below: Row, shape: _Shape) -> bool:
    names = row.cells[: extent(row.cells)]
    is_title = len(names) < 2 or row.text.startswith("#") or row.line + 1 < below.line
    return not is_title and all(map(shape.style.is_word, names)) and shape.names_in(row) is None


def _starts_table(row: Row, shape: _Shape) -> bool:
    if row.text.startswith("# "):
        return shape.names_in(row) is not None and shape.is_full_of_numbers(row)
    return shape.is_data(row) or (shape.names_in(row) is not None and shape.is_full_of_numbers(row))


def _best_heading(rows: list[Row], shape: _Shape) -> int | None:
    """Of the rows of words above the numbers, the one most like a header: not a title, groups or units."""
    solid = (index for index, row in enumerate(rows) if shape.is_full_of_numbers(row) and shape.is_data(row))
    end = next(solid, len(rows))

    def merit(index: int) -> tuple[bool, bool, int, bool]:
        row = rows[index]
        names = shape.names_in(row)
        touches_data = end < len(rows) and rows[end].line - row.line == end - index
        return names is not None, not row.text.startswith("#"), len(set(names or ()) - {""}), touches_data

    headings = [index for index in range(end) if shape.is_heading(rows[index])]
    # A comment that does not fit the table is no header, however wordy.
    return max((index for index in headings if any(merit(index)[:2])), key=merit, default=None)


def _note_skipped(rows: list[Row], where: str, notes: list[str]) -> None:
    if rows:
        lines = f"line {rows[0].line}" if len(rows) == 1 else f"lines {rows[0].line} to {rows[-1].line}"
        notes.append(f"Skipped {lines} {where} ({excerpt(rows[0].text)}).")
