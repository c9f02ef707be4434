"""Reading MATLAB files: up to version 7 with SciPy, version 7.3 (which is HDF5) with h5py."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from gpu_cig.errors import InputError, import_extra
from gpu_cig.io.formats.arrays import Entry, choose_array, from_array
from gpu_cig.io.limits import check_size
from gpu_cig.io.options import ReadOptions
from gpu_cig.io.recording import Recording
from gpu_cig.io.source import first_bytes

# The version and the byte order. The text before them may say "MATLAB 7.0" all the same.
_HDF5_VERSIONS = (b"\x00\x02IM", b"\x02\x00MI")
_ITEM_BYTES = {"double": 8, "single": 4, "logical": 1} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_matlab(path: Path, options: ReadOptions, notes: list[str]) -> Recording:
    head = first_bytes(path, 128)
    load = _load_hdf5 if head[124:] in _HDF5_VERSIONS or head.startswith(b"MATLAB 7.3") else _load_classic
    return from_array(load(path, options.variable, notes), options, notes)


def _load_classic(path: Path, wanted: str | None, notes: list[str]) -> np.ndarray:
    import scipy.io

    with path.open("rb") as stream:
        listed = scipy.io.whosmat(stream)
        entries = {name: _entry(shape, kind) for name, shape, kind in listed if not name.startswith("__")}
        name = _choose(entries, path, wanted, notes)
        array = scipy.io.loadmat(stream, variable_names=[name])[name]
    # SciPy lists a sparse logical matrix as 'logical'.
    return array if isinstance(array, np.ndarray) else array.toarray()


def _load_hdf5(path: Path, wanted: str | None, notes: list[str]) -> np.ndarray:
    h5py = import_extra("h5py", "mat", "Reading a MATLAB 7.3 file")
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        # Links, virtual and external datasets would read other files. MATLAB writes none of them.
        names = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        entries = {name: _hdf5_entry(file[name]) for name in names if not name.startswith("#")}
        array = file[_choose(entries, path, wanted, notes)][()]
    if array.dtype.names == ("real", "imag"):
        array = array["real"] + 1j * array["imag"]
    return array.T  # MATLAB stores its axes in reverse


def _hdf5_entry(node: Any) -> Entry:
    kind = node.attrs.get("MATLAB_class", "unknown")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if not hasattr(node, "shape"):
        return _entry((), "sparse" if "MATLAB_sparse" in node.attrs else kind)
    if node.is_virtual or node.external:
        return _entry(node.shape[::-1], "external")
    return _entry((), "empty") if "MATLAB_empty" in node.attrs else _entry(node.shape[::-1], kind)


def _entry(shape: tuple[int, ...], kind: str) -> Entry:
    return Entry(tuple(map(int, shape)), kind, kind in _ITEM_BYTES)


def _choose(entries: dict[str, Entry], path: Path, wanted: str | None, notes: list[str]) -> str:
    name = choose_array(entries, wanted, notes)
    shape, kind, numeric = entries[name]
    if not numeric:
        raise InputError(
            f"{name!r} is not a full matrix of numbers (it is of the kind {kind!r}). "
            "In MATLAB, put the numbers in a matrix x and run save('x.mat', 'x')."
        )
    check_size(math.prod(shape) * _ITEM_BYTES[kind], path.stat().st_size)
    return name
