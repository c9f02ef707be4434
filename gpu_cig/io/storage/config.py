"""Reading a TOML config."""

import os
import tomllib
from pathlib import Path
from typing import Any

from gpu_cig.errors import InputError


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    name = repr(os.fspath(path))
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the config {name}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"The config {name} is not UTF-8 text.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"The config {name} is not valid TOML: {error}.") from None
