"""The container of every stored format: an .npz of plain arrays, with a versioned JSON header."""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gpu_cig.errors import InputError
from gpu_cig.io.storage.atomic import replacing

Arrays = dict[str, np.ndarray]


def write_archive(
    path: str | os.PathLike[str], kind: str, version: int, header: dict[str, Any], arrays: Arrays
) -> None:
    text = json.dumps({"format": f"gpu_cig {kind}", "version": version, **header})
    contents: dict[str, Any] = {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    with replacing(path) as stream:
        np.savez(stream, **contents)


def read_archive(path: str | os.PathLike[str], kind: str, newest: int) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays. Reading every member checks it against its checksum."""
    name = repr(os.fspath(path))
    try:
        stream = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot read the {kind} {name}: {error.strerror}.") from None
    try:
        with stream, zipfile.ZipFile(stream) as archive:
            arrays = {
                member.removesuffix(".npy"): np.lib.format.read_array(
                    archive.open(member), allow_pickle=False
                )
                for member in archive.namelist()
            }
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        header = json.loads(arrays.pop("header").tobytes()) if "header" in arrays else None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, MemoryError):
        raise InputError(f"{name} is truncated or damaged, or is not a gpu_cig {kind}.") from None
    if not isinstance(header, dict) or header.get("format") != f"gpu_cig {kind}":
        raise InputError(f"{name} is not a gpu_cig {kind}.")
    if header.get("version") not in range(1, newest + 1):
        raise InputError(
            f"{name} is a {kind} of format version {header.get('version')}, but this gpu_cig reads up to "
            f"version {newest}. Upgrade gpu_cig."
        )
    return header, arrays
