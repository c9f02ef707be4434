"""Reading a Parquet file."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from gpu_cig.errors import InputError, import_extra
from gpu_cig.io.limits import check_size
from gpu_cig.io.options import ReadOptions
from gpu_cig.io.recording import Recording
from gpu_cig.io.tables.cells import clean_name, given_style
from gpu_cig.io.tables.table import Table
from gpu_cig.io.tables.variables import to_recording


def read_parquet(path: Path, options: ReadOptions, notes: list[str]) -> Recording:
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading a Parquet file")
    with path.open("rb") as stream:
        file = parquet.ParquetFile(stream)
        check_size(8 * file.metadata.num_rows * file.metadata.num_columns, path.stat().st_size)
        contents = file.read()
    names = [clean_name(name) for name in contents.column_names]
    columns = [
        _to_numpy(column, field) for column, field in zip(contents.columns, contents.schema, strict=True)
    ]
    style = given_style(options.decimal, options.missing_values)
    index = [names.index(name) for name in _pandas_index(contents.schema) if name in names]
    if options.transpose:
        return to_recording(_transposed(Table(names, columns, style), index, notes), options, notes)
    return to_recording(Table(names, columns, style, index=frozenset(index)), options, notes)


def _pandas_index(schema: Any) -> list[str]:
    entries = (schema.pandas_metadata or {}).get("index_columns", [])
    return [clean_name(entry) for entry in entries if isinstance(entry, str)]


def _to_numpy(column: Any, field: Any) -> np.ndarray:
    import pandas as pd
    import pyarrow as pa

    # A type of another library comes as its storage, with or without pyarrow knowing it.
    kind, tags = column.type, field.metadata or {}
    if isinstance(kind, pa.BaseExtensionType):
        tags = {b"ARROW:extension:name": kind.extension_name.encode()}
        if hasattr(kind, "__arrow_ext_serialize__"):
            tags[b"ARROW:extension:metadata"] = kind.__arrow_ext_serialize__()
        column = pa.chunked_array([chunk.storage for chunk in column.chunks], kind := kind.storage_type)
    if tags.get(b"ARROW:extension:name") == b"pandas.period":
        ordinals, frequency = (
            column.fill_null(-(2**63)).to_numpy(),
            json.loads(tags[b"ARROW:extension:metadata"])["freq"],
        )
        return (
            pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).to_timestamp().astype(str).to_numpy(object)
        )
    if pa.types.is_nested(kind) or "binary" in str(kind):
        return np.full(len(column), "several values", dtype=object)
    if pa.types.is_decimal(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
        column = column.cast(pa.float64())
    elif pa.types.is_dictionary(kind):
        return _to_numpy(column.cast(kind.value_type), field)
    elif pa.types.is_duration(kind):
        return column.to_numpy().astype(str).astype(object)
    elif pa.types.is_temporal(kind):
        column = column.cast(pa.string())
    return column.to_numpy()


def _transposed(table: Table, index: list[int], notes: list[str]) -> Table:
    """The table with a column for each row. The index, or else a column of text, gives the names."""
    labels = index + [
        i for i, column in enumerate(table.columns) if column.dtype == object and i not in index
    ]
    if len(labels) > 1 or len(labels) == len(table.columns):
        raise InputError("--transpose needs columns of numbers, and at most one of names beside them.")
    names = [clean_name(name) for name in table.columns[labels[0]]] if labels else None
    notes.append("Set aside the column names, which name the samples.")
    samples = np.stack([column for i, column in enumerate(table.columns) if i not in labels])
    return Table(names, list(samples.T), table.style, lambda _, column: column + 1)
