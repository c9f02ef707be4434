"""Flags made from groups of options, and their values read back."""

import argparse
import dataclasses
import os
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from gpu_cig.errors import InputError
from gpu_cig.schema import Settings, boolean

_TRIAL_BYTES = 2**16


def add_flags(
    parser: argparse.ArgumentParser, group: type[Settings], title: str, without: Collection[str] = ()
) -> None:
    """A flag that is not given leaves no attribute, so that a config's value can stand."""
    flags = parser.add_argument_group(title)
    for field in dataclasses.fields(group):
        if field.name in without:
            continue
        text = field.metadata["help"].replace("%", "%%").removesuffix(".")
        text = (
            text[0].lower()
            + text[1:]
            + ("" if field.default in (None, False) else f" (default: {field.default})")
        )
        kind: dict[str, Any] = {"metavar": field.metadata["metavar"]}
        if field.metadata["convert"] is boolean:
            kind = {"action": argparse.BooleanOptionalAction}
        flags.add_argument("--" + field.name.replace("_", "-"), default=argparse.SUPPRESS, help=text, **kind)


def given(values: dict[str, Any], group: type[Settings]) -> dict[str, Any]:
    """The checked values of those of a group's options that are among `values`."""
    chosen = {name: values[name] for name in group.keys() if name in values}  # noqa: SIM118
    checked = group(**chosen)
    return {name: getattr(checked, name) for name in chosen}


def make_folder(path: str) -> Path:
    """Called before the work, so that a bad path costs nothing."""
    import tempfile

    try:
        Path(path).mkdir(parents=True, exist_ok=True)
        # An empty file fits on a full disk, and some file systems tell of a quota only when asked to sync.
        with tempfile.TemporaryFile(dir=path) as trial:
            trial.write(os.urandom(_TRIAL_BYTES))
            trial.flush()
            os.fsync(trial.fileno())
    except OSError as error:
        raise InputError(f"Cannot write to the folder {path!r}: {error.strerror}.") from None
    return Path(path)


def say(message: object) -> None:
    """Everything but the result goes to stderr."""
    print(f"gpu-cig: {message}", file=sys.stderr)
