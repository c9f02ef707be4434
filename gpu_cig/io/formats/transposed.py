"""Reading delimited text that has a row for each variable. Such rows can hold millions of cells."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from gpu_cig.io.options import ReadOptions
from gpu_cig.io.tables.cells import clean_name, is_number
from gpu_cig.io.tables.labels import are_numeric_names, is_label_name
from gpu_cig.io.tables.layout import COLUMNS_INSPECTED, Layout
from gpu_cig.io.tables.lines import Record, extent, split
from gpu_cig.io.tables.table import Table


def read_rows(body: Iterable[Record], layout: Layout, options: ReadOptions, notes: list[str]) -> Table:
    first = _count_label_columns(layout)
    if first > 1:
        notes.append(f"Set aside {first - 1} column{'s' * (first > 2)} of text beside the names.")
    names, columns, lines = [], [], []
    if layout.header and first and clean_name(layout.header[0]) == options.block_column:
        names, columns = [clean_name(layout.header[0])], [np.array(layout.header[first:], dtype=object)]
        lines = [layout.first_line - 1]
    elif layout.header:
        notes.append("Set aside the header, which names the samples.")
    samples = layout.least_width - first
    for record in body:
        label, values = _plain_row(record[1], layout, first) or _any_row(record, layout, first)
        name = clean_name(label) if first else str(len(names))
        if name == options.block_column:
            values = np.array(layout.cells(record)[first:], dtype=object)
        if len(values) > samples and layout.least_width < layout.width:  # a trailing separator, or a value?
            samples = max(samples, extent(layout.cells(record)) - first)
        names.append(name)
        columns.append(values)
        lines.append(record[0])
    columns = [column[:samples] for column in columns]
    return Table(names if first else None, columns, layout.style, lambda _, column: lines[column])


def _count_label_columns(layout: Layout) -> int:
    """How many leading columns name or describe the variables."""
    rows = [cells[:COLUMNS_INSPECTED] for cells in layout.sample]
    columns = [list(cells) for cells in zip(*rows, strict=True)]
    count = next(index for index, cells in enumerate([*columns, ["0"]]) if any(map(is_number, cells)))
    if count or 2 * sum(map(layout.style.is_word, columns[0])) > len(rows):
        return max(count, 1)
    titled = layout.header is not None and is_label_name(layout.header[0])
    return int(titled or are_numeric_names(columns[0], columns[1:], layout.style))


def _plain_row(text: str, layout: Layout, first: int) -> tuple[str, np.ndarray] | None:
    """The first cell and the values of a row of plain numbers, by NumPy's C parser. None for other rows."""
    delimiter = None if layout.delimiter == " " else layout.delimiter
    parts = text.split(delimiter, first)
    if len(parts) > first and parts[-1].strip() and '"' not in parts[-1] and layout.style.decimal == ".":
        with suppress(ValueError):
            values = np.loadtxt(parts[-1:], delimiter=delimiter, comments=None, ndmin=1)
            if len(values) == layout.width - first:
                return split(text[: -len(parts[-1])] or "0", layout.delimiter)[0], values
    return None


def _any_row(record: Record, layout: Layout, first: int) -> tuple[str, np.ndarray]:
    """The first cell and the rest: as floats if only gaps and the decimal mark are unusual, else as text."""
    cells = layout.cells(record)
    text = "\t".join([cell or "nan" for cell in cells[first:]])
    if text and (layout.style.decimal == "." or "." not in text):
        with suppress(ValueError):
            plain = text.replace(layout.style.decimal, ".")
            values = np.loadtxt([plain], delimiter="\t", comments=None, ndmin=1)
            return cells[0], values.reshape(len(cells) - first)
    return cells[0], np.array(cells[first:], dtype=object)
