"""Where recordings are cut into blocks, and what the blocks are called."""

from collections.abc import Iterable

import numpy as np

from gpu_cig.signals.series import Series


def cut(rows: int, block_length: int | None) -> list[int]:
    """The lengths of one recording's blocks. Rows left over join the last."""
    if block_length is None or rows < 2 * block_length:
        return [rows]
    count = rows // block_length
    return [block_length] * (count - 1) + [rows - block_length * (count - 1)]


def block_values(tables: Iterable[np.ndarray], block_length: int | None) -> list[np.ndarray]:
    """Each block's rows, as views of the recordings' `tables`."""
    return [
        block for table in tables for block in np.split(table, np.cumsum(cut(len(table), block_length))[:-1])
    ]


def block_labels(series: Series, block_length: int | None) -> list[str]:
    return [
        label
        for recording in series.recordings
        for label in series.part_labels(recording, len(cut(len(recording.values), block_length)))
    ]
