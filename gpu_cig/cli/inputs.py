"""The arguments that `fit` and `plan` share: files, how to read them, the method's options and a config."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_cig.cli.flags import add_flags, given
from gpu_cig.errors import InputError, suggestion
from gpu_cig.io.options import ReadOptions
from gpu_cig.io.storage.config import read_config
from gpu_cig.options import Options

if TYPE_CHECKING:
    from gpu_cig.io.read import Dataset


@dataclass(frozen=True)
class Request:
    files: list[str]
    reading: dict[str, Any]
    method: dict[str, Any]
    positions: str | None

    def read(self) -> "Dataset":
        from gpu_cig.io.read import read_data

        return read_data(self.files, missing=self.method.get("missing", Options.missing), **self.reading)


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="recordings, matched by column name; - is stdin"
    )
    parser.add_argument("--config", metavar="TOML", help="read options from this file; flags override it")
    add_flags(parser, Options, "method")
    add_flags(parser, ReadOptions, "reading")


def read_request(arguments: argparse.Namespace) -> Request:
    values = _config_values(arguments.config) if arguments.config else {}
    flags = vars(arguments)
    if "fdr" in flags and "rho_min" in flags:
        raise InputError("Give --rho-min for the published rule or --fdr for the calibrated rule, not both.")
    if "fdr" in flags:
        values.pop("rho_min", None)
    files = arguments.files or values.get("files", [])
    return Request(
        files,
        given(values | flags, ReadOptions),
        given(values | flags, Options),
        flags.get("positions") or values.get("positions"),
    )


def _config_values(path: str) -> dict[str, Any]:
    """Keys stand at the top, or under [method] and [data] as in a sweep. Files are relative to the config."""
    values = read_config(path)
    for section in ("method", "data"):
        if isinstance(values.get(section), dict):
            values |= values.pop(section)
    values.pop("truth", None)  # only a sweep scores the result
    valid = ["files", "positions", *Options.keys(), *ReadOptions.keys()]
    for key in values:
        if key not in valid:
            raise InputError(f"Unknown key {key!r} in {path}. {suggestion(key, valid)}")
    files = values.get("files", [])
    files = files if isinstance(files, list) else [files]
    if not all(isinstance(file, str) for file in files):
        raise InputError(f"In {path}, files must be a path or a list of paths.")
    if "positions" in values:
        values["positions"] = str(Path(path).parent / str(values["positions"]))
    return values | {"files": [str(Path(path).parent / file) for file in files]}
