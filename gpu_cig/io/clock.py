"""When a recording's rows were measured, as far as its file or its table tells."""

import re
import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np

_SAMPLED_CELLS = 200
_SECONDS_IN = {
    "s": 1,
    "sec": 1,
    "second": 1,
    "seconds": 1,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "min": 60,
    "h": 3600,
}
# Digits alone, with a year from 1800 to 2199.
_DATE_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_ZONE = re.compile(r"(?<=:\d\d)(\.\d+)? ?(Z|[-+]\d\d:?\d\d)$")
_UNIX_SECONDS = 6e8, 4e9  # 1989 to 2096


@dataclass(frozen=True)
class Clock:
    unit: Literal["date", "seconds", "unknown"]
    times: np.ndarray | None = None  # one for each row; datetime64 for dates
    rate: float | None = None  # rows a second

    def at(self, rows: np.ndarray) -> np.ndarray:
        return rows / (self.rate or 1) if self.times is None else self.times[rows]

    @property
    def hertz(self) -> float | None:
        if self.rate or self.times is None or self.unit == "unknown" or len(self.times) < 2:
            return self.rate
        steps = np.diff(self.times[:10_000])
        steps = np.abs(steps / np.timedelta64(1, "s") if self.unit == "date" else steps)
        if not len(steps := steps[np.isfinite(steps)]):
            return None
        # Stamps that are coarser than the samples mostly repeat.
        step = float(np.median(steps) or steps.mean())
        return 1 / step if step else None


def clock_of(values: np.ndarray, name: str = "") -> Clock | None:
    """From a column of dates, durations, their text, or numbers whose name says that they are times."""
    if values.dtype.kind == "M":
        return Clock("date", values)
    if values.dtype.kind == "m":
        return Clock("seconds", values / np.timedelta64(1, "s"))
    if values.dtype.kind not in "iuf":
        return _from_text(values)
    if dates := dates_in_digits(values):
        return dates
    unit = re.split(r"[\W_]+", name.lower().rstrip(")] "))[-1]
    for scale in (1, 1e3, 1e6, 1e9):
        if _UNIX_SECONDS[0] < values.min() / scale and values.max() / scale < _UNIX_SECONDS[1]:
            return Clock("date", (values / scale * 1e6).astype("datetime64[us]"))
    return Clock("seconds", values * _SECONDS_IN[unit]) if unit in _SECONDS_IN else Clock("unknown", values)


def dates_in_digits(values: np.ndarray) -> Clock | None:
    """Numbers such as 20240131, if every one is a date."""
    import pandas as pd

    if not (len(values) and np.isfinite(values).all() and (values == np.round(values)).all()):
        return None
    digits = len(str(int(values[0])))
    years = values // 10.0 ** (digits - 4)
    if digits not in _DATE_DIGITS or years.min() < 1800 or years.max() > 2199:
        return None
    dates = pd.to_datetime(values.astype(np.int64).astype(str), format=_DATE_DIGITS[digits], errors="coerce")
    return None if dates.hasnans else Clock("date", dates.to_numpy())


def _from_text(cells: np.ndarray) -> Clock | None:
    """Of day-first and month-first, the reading that fits every cell and takes the evenest steps."""
    import pandas as pd

    first = str(cells[0]).strip()
    if re.fullmatch(r"\d+:\d\d:\d\d(\.\d+)?", first):
        durations = pd.to_timedelta(cells, errors="coerce")
        return None if durations.hasnans else clock_of(durations.to_numpy())
    if len(re.findall(r"\d+|[^\W\d]+", first)) < 2:
        return None
    sample, readings = cells[:_SAMPLED_CELLS], []
    with warnings.catch_warnings(action="ignore"):
        for pattern in _patterns(first):
            if pd.to_datetime(sample, format=pattern, errors="coerce", utc=True).hasnans:
                continue
            # The hour on the wall is what people look for, so a zone is dropped rather than converted.
            local = [_ZONE.sub(r"\1", cell) for cell in cells] if _ZONE.search(first) else cells
            dates = pd.to_datetime(
                local, format=pattern.removesuffix("%z").rstrip(), errors="coerce", utc=True
            )
            if not dates.hasnans:
                readings.append(dates.tz_localize(None).to_numpy())
    if not readings:
        return None
    return Clock(
        "date", min(readings, key=lambda dates: np.diff(dates).astype(float).std() if len(dates) > 1 else 0)
    )


def _patterns(cell: str) -> list[str]:
    from pandas.tseries.api import guess_datetime_format

    if re.match(r"\d{4}-\d\d", cell):
        return ["ISO8601"]
    guesses = [guess_datetime_format(cell, dayfirst=first) for first in (False, True)]
    if short := re.fullmatch(r"\d\d?([./-])\d\d?\1\d\d", cell):
        guesses = [short[1].join(parts) for parts in (("%m", "%d", "%y"), ("%d", "%m", "%y"))]
    return [pattern for pattern in dict.fromkeys(guesses) if pattern and not re.match(r"%Y.%d", pattern)]
