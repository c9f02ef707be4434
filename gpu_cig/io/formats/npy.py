"""Reading NumPy's .npy and .npz files. Headers are checked before any memory is set aside."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from gpu_cig.errors import InputError
from gpu_cig.io.formats.arrays import NUMERIC_KINDS, Entry, choose_array, from_array
from gpu_cig.io.limits import check_size
from gpu_cig.io.options import ReadOptions
from gpu_cig.io.recording import Recording


def read_npy(path: Path, options: ReadOptions, notes: list[str]) -> Recording:
    size = path.stat().st_size
    with path.open("rb") as stream:
        _check_header(stream, size)
    return from_array(np.load(path, mmap_mode="r", allow_pickle=False), options, notes)


def read_npz(path: Path, options: ReadOptions, notes: list[str]) -> Recording:
    with zipfile.ZipFile(path) as archive:
        members = {
            m.filename.removesuffix(".npy"): m for m in archive.infolist() if m.filename.endswith(".npy")
        }
        entries = {}
        for name, member in members.items():
            with archive.open(member) as stream:
                shape, dtype = _read_header(stream)
            entries[name] = Entry(shape, dtype.name, dtype.kind in NUMERIC_KINDS)
        member = members[choose_array(entries, options.variable, notes)]
        check_size(member.file_size, path.stat().st_size)
        with archive.open(member) as stream:
            _check_header(stream, member.file_size)
            stream.seek(0)
            array = np.lib.format.read_array(stream, allow_pickle=False)
    return from_array(array, options, notes)


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    major, _ = np.lib.format.read_magic(stream)
    # Version 3 differs from 2 only in the encoding of field names.
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _check_header(stream: IO[bytes], file_size: int) -> None:
    shape, dtype = _read_header(stream)
    if dtype.hasobject:
        raise InputError(
            "The array holds pickled Python objects, which can run code and are never loaded. "
            "Save it as numbers: numpy.save(path, array.astype(float))."
        )
    needed, present = math.prod(shape) * dtype.itemsize, file_size - stream.tell()
    check_size(needed)
    if needed > present:
        raise InputError(f"The file is cut short: shape {shape} needs {needed:,} bytes, not {present:,}.")
