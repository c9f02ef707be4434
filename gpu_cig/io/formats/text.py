"""Reading delimited text. Python looks at each line once; pandas' C parser reads the cells."""

import csv
import dataclasses
import io
import re
import warnings
from array import array
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile
from pathlib import Path

import numpy as np

from gpu_cig.errors import InputError
from gpu_cig.io.formats.transposed import read_rows
from gpu_cig.io.options import ReadOptions
from gpu_cig.io.recording import Recording
from gpu_cig.io.tables.cells import SUMMARY, NumberStyle, clean_name, is_number
from gpu_cig.io.tables.layout import Layout, find_layout
from gpu_cig.io.tables.lines import Record, choose_encoding, excerpt, records, split
from gpu_cig.io.tables.table import Table
from gpu_cig.io.tables.variables import to_recording

_HEAD_RECORDS = 500
_HEAD_CHARACTERS = 2**21
_MOST_FOOTER_RECORDS = 20
_COMMENT = re.compile(r"#([ #]|$)")  # unlike '#N/A' or the sample '#1'


def read_text(path: Path, options: ReadOptions, notes: list[str], line_word: str = "line") -> Recording:
    """Read a delimited table. Messages call a record by `line_word`."""
    with path.open(encoding=choose_encoding(path, options.encoding, notes)) as stream:
        rest = records(stream, options.skip_rows or 0, notes)
        head = _take_head(rest)
        if head and (hint := re.fullmatch(r'"?sep=(.)"?\s*', head[0][1])):  # written for Excel
            options = dataclasses.replace(options, delimiter=options.delimiter or hint[1])
            del head[0]
        if not head:
            raise InputError("The file has no rows" + (" after --skip-rows." if options.skip_rows else "."))
        layout = find_layout(head, options, notes)
        body = chain(dropwhile(lambda record: record[0] < layout.first_line, head), rest)
        read = read_rows if options.transpose else _read_columns
        table = read(_without_remarks(body, layout, options, notes), layout, options, notes)
    return to_recording(dataclasses.replace(table, line_word=line_word), options, notes)


def _take_head(source: Iterator[Record]) -> list[Record]:
    """Enough records to show the layout, but only a few where they are very long."""
    head: list[Record] = []
    characters, spare = 0, 5
    for record in source:
        head.append(record)
        characters += len(record[1])
        spare -= characters > _HEAD_CHARACTERS
        if len(head) == _HEAD_RECORDS or not spare:
            break
    return head


def _without_remarks(
    body: Iterable[Record], layout: Layout, options: ReadOptions, notes: list[str]
) -> Iterator[Record]:
    """The records without comments, and without remarks and totals at the end."""
    tail: deque[Record] = deque()
    comments = 0
    for record in body:
        if record[1][0] == "#" and _COMMENT.match(record[1]):
            comments += 1
            continue
        tail.append(record)
        if len(tail) > _MOST_FOOTER_RECORDS:
            yield tail.popleft()
    if comments:
        notes.append(f"Skipped {comments} comment line{'s' * (comments > 1)}.")
    while len(tail) > 1 and _is_footer(split(tail[-1][1], layout.delimiter), layout, options):
        line, text = tail.pop()
        notes.append(f"Skipped line {line} below the table ({excerpt(text)}).")
    yield from tail


def _is_footer(cells: list[str], layout: Layout, options: ReadOptions) -> bool:
    """Whether a last row is a row of totals, a remark such as 'Source: ...' or a code fence."""
    filled = [cell for cell in cells if cell]
    if filled and SUMMARY.fullmatch(filled[0]):
        return not options.transpose and layout.sample[0][0] != filled[0]
    return len(filled) == 1 and bool(re.match(r"```|[^\W\d]+(:| [^\W\d]+ )", filled[0]))


def _read_columns(body: Iterable[Record], layout: Layout, options: ReadOptions, notes: list[str]) -> Table:
    """Read a table that has a column for each variable."""
    # pandas pads short rows in silence and does not tell line numbers, so it gets only checked rows.
    delimiter = "\t" if layout.delimiter == " " else layout.delimiter
    delimiters_in_a_row = -1 if layout.delimiter == " " else layout.width - 1
    lines = array("q")
    rows = io.BytesIO()
    with io.TextIOWrapper(io.BufferedWriter(rows), encoding="utf-8", newline="") as checked:
        writer = csv.writer(checked, delimiter=delimiter, lineterminator="\n")
        for line, text in body:
            if text.count(delimiter) == delimiters_in_a_row and '"' not in text:
                checked.write(text)
            else:
                writer.writerow(layout.cells((line, text)))
            lines.append(line)
        checked.flush()
        names = layout.header and [clean_name(name) for name in layout.header]
        as_text = [i for i in range(layout.width) if (names[i] if names else str(i)) == options.block_column]
        columns = _parse(rows, delimiter, layout.style, as_text, wide=layout.width > 1000)
    return Table(names, columns, layout.style, lambda row, _: lines[row], optional_last=layout.optional_last)


def _parse(
    rows: io.BytesIO, delimiter: str, style: NumberStyle, as_text: list[int], wide: bool
) -> list[np.ndarray]:
    import pandas as pd

    rows.seek(0)
    # Other spellings of a missing value leave a column as text, which is then read cell by cell.
    missing = [form for word in style.missing for form in (word, word.upper()) if not is_number(word)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        frame = pd.read_csv(
            rows,
            sep=delimiter,
            header=None,
            decimal=style.decimal,
            na_values=[*missing, "NaN"],
            keep_default_na=False,
            converters=dict.fromkeys(as_text, str),
            skipinitialspace=True,
            skip_blank_lines=False,
            # In a wide table, pandas' small pieces hold so few rows that their overhead dominates.
            low_memory=not wide,
        )
    columns = (column.to_numpy() for _, column in frame.items())
    return [column if column.dtype == object else column.astype(float, copy=False) for column in columns]
