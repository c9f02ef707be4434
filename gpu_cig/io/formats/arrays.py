"""From an array in a file to a recording: which array, which axes, which columns."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpu_cig.errors import InputError, suggestion
from gpu_cig.io.options import ReadOptions
from gpu_cig.io.recording import Recording, choose_columns, positions
from gpu_cig.io.tables.cells import clean_name, given_style
from gpu_cig.io.tables.table import Table
from gpu_cig.io.tables.variables import block_labels, to_recording

NUMERIC_KINDS = "biufc"
_MOST_LISTED = 25


class Entry(NamedTuple):
    """What a file with several arrays says of one, before it is loaded."""

    shape: tuple[int, ...]
    kind: str
    numeric: bool

    def __str__(self) -> str:
        return f"({' x '.join(map(str, self.shape)) or '1'}{'' if self.numeric else ' ' + self.kind})"


def choose_array(entries: Mapping[str, Entry], wanted: str | None, notes: list[str]) -> str:
    """The name of the `wanted` array, or else of the only one that can be a recording."""
    if not entries:
        raise InputError("The file holds no arrays.")
    if wanted is not None and wanted not in entries:
        raise InputError(f"There is no array {wanted!r} for --variable. {suggestion(wanted, entries)}")
    if wanted is not None or len(entries) == 1:
        return wanted or next(iter(entries))
    matrices = [
        name for name, entry in entries.items() if entry.numeric and sum(n > 1 for n in entry.shape) > 1
    ]
    if len(matrices) == 1:
        notes.append(f"Read {matrices[0]!r}, the only matrix in the file.")
        return matrices[0]
    listed = [f"{name!r} {entries[name]}" for name in dict.fromkeys([*matrices, *entries])]
    rest = f" and {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
    shown = ", ".join(listed[:_MOST_LISTED]) + rest
    raise InputError(f"The file holds several arrays: {shown}. Choose one with --variable.")


def from_array(array: np.ndarray, options: ReadOptions, notes: list[str]) -> Recording:
    """The array as a recording: a view of it, unless columns are chosen or its byte order is foreign."""
    if not array.size:
        raise InputError(f"The array is empty: its shape is {array.shape}.")
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    if array.dtype.names and array.ndim == 1 and not options.transpose:
        return to_recording(_fields_as_table(array, options), options, notes)
    if array.dtype.kind not in NUMERIC_KINDS:
        raise InputError(f"The array holds {array.dtype}, not numbers.")
    data = _arrange_axes(array, options.transpose, notes)
    offered = positions(data.shape[-1])
    chosen, block = choose_columns(offered, options)
    labels = None
    if block is not None:
        if data.ndim == 3:
            raise InputError("The first axis of a 3-D array gives the blocks. Leave out --block-column.")
        labels = block_labels(Table(None, list(data.T), given_style(None, None)), block)
    if chosen != list(range(len(offered))):
        data = data[..., chosen]
    return Recording(data, [offered[index] for index in chosen], offered, named=False, blocks=labels)


def _arrange_axes(array: np.ndarray, transpose: bool, notes: list[str]) -> np.ndarray:
    data = array
    while data.ndim > 2 and 1 in data.shape:
        data = data.squeeze(data.shape.index(1))
    if data.ndim not in (2, 3):
        raise InputError(
            f"The array has shape {array.shape}. It must be (samples, variables) "
            "or (blocks, samples, variables)."
        )
    if transpose:
        data = data.swapaxes(-1, -2)
    samples, variables = data.shape[-2:]
    taken = f"{samples} samples of {variables} variables"
    swap = "Leave out --transpose to swap" if transpose else "--transpose swaps"
    if data.ndim == 3:
        notes.append(f"Took the {array.shape} array as {len(data)} blocks, each {taken}. {swap} those two.")
    elif variables > samples:
        notes.append(f"Took the {array.shape} array as {taken}. {swap} them.")
    return data


def _fields_as_table(array: np.ndarray, options: ReadOptions) -> Table:
    fields = array.dtype.names or ()
    if any(array[field].ndim > 1 for field in fields):
        raise InputError("A field of the structured array is itself an array. Save that field alone.")
    columns = [
        array[field] if array[field].dtype.kind in NUMERIC_KINDS else array[field].astype(str).astype(object)
        for field in fields
    ]
    style = given_style(options.decimal, options.missing_values)
    return Table([clean_name(field) for field in fields], columns, style)
