"""The errors and warnings that users see, and helpers to word them."""

import difflib
import importlib
import inspect
import logging
import warnings
from collections.abc import Iterable
from decimal import Decimal
from types import ModuleType


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message names the cause."""


class LostProcessError(RuntimeError):
    """Another process of a distributed search has died or stopped answering."""


class GraphWarning(UserWarning):
    """A doubt about the data or the result. The message says what to do."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first `most` items and count the rest."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(word: object, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid word, or else lists them."""
    valid = list(valid)
    nearest = difflib.get_close_matches(str(word), valid, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {listing(valid, 25)}."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f'{purpose} needs {package}. Install it from the gpu_cig folder: pip install ".[{extra}]"'
        ) from error


def warn(message: str) -> None:
    """Raise a GraphWarning that points at the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gpu_cig."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, GraphWarning, stacklevel=level)


def announce(message: str) -> None:
    """Explain a wait. At this level Python prints it on stderr, unless the caller has set up logging."""
    logging.getLogger("gpu_cig").warning(message)


def format_bytes(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= 0.9995 * scale:
            return f"{size / scale:.3g} {unit}"
    return f"{size:.0f} bytes"


def format_seconds(seconds: float) -> str:
    """Two digits, which is all that a predicted time is good for."""
    units = {"years": 31_557_600, "days": 86_400, "h": 3600, "min": 60}
    unit, scale = next((pair for pair in units.items() if seconds >= 2 * pair[1]), ("s", 1))
    rounded = float(f"{seconds / scale:.2g}")
    return f"{rounded:g} {unit}"


def format_count(count: int) -> str:
    """Three digits of a count that may be too large for a float."""
    return f"{count:,}" if count < 10**6 else f"{Decimal(count):.2e}"
