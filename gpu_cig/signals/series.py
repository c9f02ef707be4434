"""The caller's data in one form: named columns and a list of recordings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from gpu_cig.io.clock import Clock
from gpu_cig.signals.tables import writable

if TYPE_CHECKING:
    from gpu_cig.signals.workspace import Workspace

_MOST_NAMED_RUNS = 12
_MANY_NUMBERS = 2**22


def _on_the_cpu() -> "Workspace":
    # Not at the top, since the report of a stored graph needs no torch.
    from gpu_cig.signals.workspace import Workspace

    return Workspace()


class Source(NamedTuple):
    """One of the caller's recordings."""

    name: str
    clock: Clock | None = None


@dataclass(frozen=True)
class Recording:
    """Rows that belong together. `values` may be the caller's own array: never write to it."""

    label: str
    values: np.ndarray  # (rows, d); NaN where unknown
    rows: np.ndarray | None = None  # where the rows stood in the caller's table, if not at 0, 1, ...
    breaks: tuple[int, ...] = ()  # rows that do not follow on in time from the row before
    confounds: np.ndarray | None = None  # (rows, k)
    worth: float = 1.0  # the share of the samples that regressions have not used up
    imputed: np.ndarray | None = None  # (rows, d): the cells that are draws
    stands_for: int | None = None  # the number of samples, where the rows only carry their covariance
    source: int = 0  # its place in `Series.sources`
    stride: int = 1  # the caller's rows for each of its own, after thinning
    # Where the rows are coefficients: their frequencies in cycles a row, and the caller's first and last row.
    frequencies: np.ndarray | None = None
    span: tuple[int, int] | None = None
    removed: np.ndarray | None = None  # (d, m): sums of the columns that a cleaning has made constant

    def positions(self, rows: np.ndarray) -> np.ndarray:
        """In the caller's table."""
        return rows if self.rows is None else self.rows[rows]

    def part(self, start: int, stop: int) -> "Recording":
        return replace(
            self,
            values=self.values[start:stop],
            rows=self.positions(np.arange(start, stop)),
            breaks=tuple(row - start for row in self.breaks if start < row < stop),
            confounds=None if self.confounds is None else self.confounds[start:stop],
            imputed=None if self.imputed is None else self.imputed[start:stop],
        )

    @property
    def stretches(self) -> list[np.ndarray]:
        return np.split(self.values, self.breaks)

    @cached_property
    def has_gaps(self) -> bool:
        return self.values.dtype.kind in "fc" and bool(np.isnan(self.values.min()))

    @cached_property
    def has_holes(self) -> bool:
        """Whether a cell is unknown in a row that is not void."""
        return self.has_gaps and bool(
            np.count_nonzero(np.isnan(self.values)) > self.void.sum() * self.values.shape[1]
        )

    @cached_property
    def void(self) -> np.ndarray:
        """The rows of which nothing is known. They keep their place in their block, and count for nothing."""
        return np.isnan(self.values).all(axis=1) if self.has_gaps else np.zeros(len(self.values), dtype=bool)

    def voided(self, rows: np.ndarray, interrupting: np.ndarray) -> "Recording":
        """With its own copy of the values, these rows void, and a break in time after those that interrupt."""
        values = writable(self.values)
        values[rows] = np.nan
        breaks = {*self.breaks, *(np.flatnonzero(interrupting[:-1] & ~interrupting[1:]) + 1).tolist()}
        return replace(self, values=values, breaks=tuple(sorted(breaks)))

    def select(self, keep: np.ndarray) -> "Recording":
        breaks = np.unique(np.cumsum(keep)[np.array(self.breaks, dtype=int) - 1])
        return replace(
            self,
            values=self.values[keep],
            rows=np.flatnonzero(keep) if self.rows is None else self.rows[keep],
            breaks=tuple(breaks[(breaks > 0) & (breaks < keep.sum())].tolist()),
            confounds=None if self.confounds is None else self.confounds[keep],
            imputed=None if self.imputed is None else self.imputed[keep],
        )


@dataclass(frozen=True)
class Series:
    heeds_breaks: ClassVar[bool] = True  # False only for the input of an earlier release's checkpoint
    cuts_as_released: ClassVar[bool] = False  # True only there

    names: list[str]
    recordings: list[Recording]
    needs_cutting: bool  # False where the caller's recordings already are the blocks
    sources: list[Source] = field(default_factory=list)
    # (d,): columns in which one value is very common, as in counts. A filter blurs that, but does not undo it.
    tied: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=bool))
    zero_mean: bool = False  # True for coefficients in a basis, whose blocks need no centring
    one_table: bool = False  # True where labels have split one table into the recordings
    in_time_order: bool = True  # False where the rows only carry a covariance
    held: np.ndarray | None = None  # (d,): columns that have news only in the rows in which they are measured
    computed: tuple[int, ...] = ()  # columns that were set aside, here or there, as sums of others
    is_whitened: bool = False  # True once the model of delays has taken out what the past explains
    longest_block: int | None = None  # where the delays' weights were seen to change
    workspace: "Workspace" = field(default_factory=_on_the_cpu)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def hertz(self) -> float | None:
        """Rows a second, where all recordings tell the same."""
        rates = [(source.clock and source.clock.hertz) or 0.0 for source in self.sources] or [0.0]
        return (
            rates[0] / self.recordings[0].stride
            if rates[0] and np.allclose(rates, rates[0], 1e-3, 0)
            else None
        )

    @property
    def is_large_and_single(self) -> bool:
        """Whether a whole copy should stay in single precision, as the recordings are."""
        tables = [recording.values for recording in self.recordings]
        return sum(each.size for each in tables) > _MANY_NUMBERS and all(
            each.itemsize <= 4 for each in tables
        )

    def with_values(self, function: Callable[[Recording], np.ndarray]) -> "Series":
        return replace(self, recordings=[replace(each, values=function(each)) for each in self.recordings])

    def locate(self, recording: Recording, row: int, column: int) -> str:
        """A cell's place, in the caller's terms."""
        row = row if recording.rows is None else recording.rows[row]
        return f"column {self.names[column]!r}, row {row}{self._of(recording)} (counting from 0)"

    def name_rows(self, masks: Mapping[int, np.ndarray]) -> str:
        """The rows that are marked in the recordings at these positions, in the caller's terms."""
        runs: list[str] = []
        total = 0
        for index, mask in masks.items():
            recording = self.recordings[index]
            rows = np.flatnonzero(mask) if recording.rows is None else np.sort(recording.rows[mask])
            total += len(rows)
            if len(rows) and len(runs) <= _MOST_NAMED_RUNS:
                parts = np.split(rows, np.flatnonzero(np.diff(rows) > 1)[: _MOST_NAMED_RUNS + 1] + 1)
                runs += [
                    f"{part[0]}{f' to {part[-1]}' if len(part) > 1 else ''}{self._of(recording)}"
                    for part in parts
                ]
        rest = " and more" if len(runs) > _MOST_NAMED_RUNS else ""
        listed = f"row{'s' if total > 1 else ''} {', '.join(runs[:_MOST_NAMED_RUNS])}{rest}"
        return f"{listed} (counting from 0; {total} in all)"

    def part_labels(self, recording: Recording, count: int) -> list[str]:
        """For the `count` blocks that a recording is cut into."""
        prefix = f"{recording.label}/" if len(self.recordings) > 1 else ""
        return [recording.label] if count == 1 else [f"{prefix}{at}" for at in range(count)]

    def _of(self, recording: Recording) -> str:
        if len(self.recordings) < 2 or self.one_table:
            return ""
        name = self.sources[recording.source].name if self.sources else recording.label
        return f" of block {name}" if name.isdecimal() else f" of {name!r}"
