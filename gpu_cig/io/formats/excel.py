"""Reading a spreadsheet. It is handed on as text, since people lay sheets out as they do CSV files."""

import dataclasses
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

from gpu_cig.errors import InputError, import_extra, listing, suggestion
from gpu_cig.io.formats.text import read_text
from gpu_cig.io.limits import MOST_SHEET_CELLS, MOST_SHEET_ROWS, check_size
from gpu_cig.io.options import ReadOptions
from gpu_cig.io.recording import Recording
from gpu_cig.io.source import PROTECTED, temporary_folder
from gpu_cig.io.tables.lines import extent


def read_excel(path: Path, options: ReadOptions, notes: list[str]) -> Recording:
    openpyxl = import_extra("openpyxl", "excel", "Reading an Excel file")
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other parts not read here
        # Given a path, openpyxl would go by its suffix.
        stream = stack.enter_context(path.open("rb"))
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheets = stack.enter_context(closing(book)).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state them wrongly
        return _read_sheet(sheets, options, notes)


class _Sheet(NamedTuple):
    title: str
    values: list[list[object]]


def read_other_spreadsheet(path: Path, options: ReadOptions, notes: list[str]) -> Recording:
    """An .xls, .xlsb or .ods file."""
    calamine = import_extra("python_calamine", "excel", "Reading this spreadsheet")
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
    try:
        with path.open("rb") as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
        sheets = [
            _Sheet(name, book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in book.sheet_names
        ]
    except calamine.PasswordError:
        raise InputError(PROTECTED) from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # as Rust reports a file that it did not foresee
            raise
        raise ValueError(error) from None
    for row in (row for sheet in sheets for row in sheet.values):
        # These formats hold every number as a fraction, also an id in the header.
        row[:] = [
            int(cell) if isinstance(cell, float) and cell.is_integer() else None if cell == "" else cell
            for cell in row
        ]
    return _read_sheet(sheets, options, notes)


def _read_sheet(sheets: list[Any], options: ReadOptions, notes: list[str]) -> Recording:
    sheet = _choose_sheet(sheets, options.sheet, notes)
    with ExitStack() as stack:
        copy = temporary_folder(stack) / "sheet.tsv"
        _write_text(sheet, copy, options.decimal or ".")
        as_text = dataclasses.replace(options, delimiter="\t", encoding="utf-8")
        return read_text(copy, as_text, notes, line_word="row")


def _choose_sheet(sheets: list[Any], wanted: str | None, notes: list[str]) -> Any:
    by_title = {sheet.title.strip(): sheet for sheet in sheets}
    if wanted in by_title:
        return by_title[wanted]
    if wanted is not None:
        if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
            return sheets[int(wanted) - 1]
        raise InputError(f"There is no sheet {wanted!r} for --sheet. {suggestion(wanted, by_title)}")
    filled = [sheet for sheet in sheets if _holds(sheet, str | int | float)]
    tables = [sheet for sheet in filled if _holds(sheet, int | float)] or filled
    if not tables:
        raise InputError("The workbook is empty.")
    if len(tables) > 1:
        titles = listing((sheet.title for sheet in tables), 25)
        raise InputError(f"The workbook has several sheets: {titles}. Choose one with --sheet.")
    if len(filled) > 1:
        notes.append(f"Read sheet {tables[0].title!r}, the only one with numbers.")
    return tables[0]


def _rows(sheet: Any) -> Iterator[tuple[object, ...]]:
    """The sheet's rows. openpyxl fills in all that lies before a cell, however far off it claims to be."""
    cells = 0
    for number, row in enumerate(sheet.values, 1):
        cells += len(row)
        if number > MOST_SHEET_ROWS or cells > MOST_SHEET_CELLS:
            raise InputError(
                f"Sheet {sheet.title!r} is past the limit of {MOST_SHEET_ROWS:,} rows or "
                f"{MOST_SHEET_CELLS:,} cells. Save it as CSV."
            )
        yield row


def _holds(sheet: Any, kind: Any) -> bool:
    return any(isinstance(value, kind) for row in _rows(sheet) for value in row)


def _write_text(sheet: Any, path: Path, decimal: str) -> None:
    """Write one line for each row, all equally wide."""
    lines = []
    width = 0
    for row in _rows(sheet):
        cells = [_cell_text(value, decimal) for value in row]
        del cells[extent(cells) :]
        lines.append(("\t".join(cells), len(cells)))
        width = max(width, len(cells))
    check_size(len(lines) * width, sum(len(text) + 1 for text, _ in lines))
    with path.open("w", encoding="utf-8") as stream:
        stream.writelines(text + "\t" * (width - count) * bool(count) + "\n" for text, count in lines)


def _cell_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
