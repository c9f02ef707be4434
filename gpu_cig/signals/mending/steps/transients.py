"""The slow swing that a filter leaves at the ends of a recording. It has the same shape in every column, so
it correlates them all."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import special

from gpu_cig.signals.mending.draft import Draft
from gpu_cig.signals.mending.steps.base import Step
from gpu_cig.signals.series import Recording, Series
from gpu_cig.signals.tables import coefficients, standard_scores, writable
from gpu_cig.signals.workspace import download

_SHORTEST_WINDOW, _FEWEST_WINDOWS = 8, 12
_FEWEST_ROWS, _MOST_ROWS, _MOST_RECORDINGS = _SHORTEST_WINDOW * _FEWEST_WINDOWS, 2**13, 4
_LEAST_RATIO, _LEVEL = 2.5, 1e-4
_REACH, _WAVES = 8, 10  # a swing is fitted over this many windows, by this many slow cosines


class Transients(Step):
    name = "transients"
    is_slight = True
    heeds_breaks = True

    def is_needed(self, draft: Draft) -> bool:
        starts = np.cumsum([0, *(len(recording.values) for recording in draft.series.recordings)])
        self._windows: set[int] = set()
        # Parts that were filtered apart swing at the breaks too, and those that were cut afterwards do not.
        self._at_breaks = False
        # Recordings that are fitted together were filtered alike, so a few of them tell.
        for recording, start in zip(draft.series.recordings[:_MOST_RECORDINGS], starts, strict=False):
            parts = _parts(recording, self.heeds_breaks)
            for rows in sorted(parts, key=len)[-_MOST_RECORDINGS:]:
                span = np.arange(start + rows[0], start + rows[-1] + 1)
                for from_end, outermost in ((span, parts[0]), (span[::-1], parts[-1])):
                    is_long = len(rows) >= _FEWEST_ROWS
                    windows = (
                        _swinging_windows(_window_sums(draft, from_end[:_MOST_ROWS])) if is_long else set()
                    )
                    self._windows |= windows
                    self._at_breaks |= bool(windows) and rows is not outermost
        return bool(self._windows)

    def apply(self, draft: Draft) -> Series:
        draft.free_blocks()
        recordings = []
        for recording in draft.series.recordings:
            values, used = writable(recording.values), 0
            for rows, window in product(
                _parts(recording, self._at_breaks), sorted(self._windows, reverse=True)
            ):
                if (reach := min(_REACH * window, len(rows) // 2)) >= 4 * _WAVES:
                    for end in (rows, rows[::-1]):
                        values[end[:reach]] -= _swing(values[end[: 2 * reach]], reach)
                        used += _WAVES
            worth = recording.worth * max(0.5, 1 - used / len(values))
            recordings.append(replace(recording, values=values, worth=worth))
        return replace(draft.series, recordings=recordings)

    def describe(self) -> str:
        return "Removed a slow swing from the start and the end of the data, as a filter leaves it."


def _parts(recording: Recording, at_breaks: bool) -> list[np.ndarray]:
    """The rows that count. Cuts that leave only short parts are gaps in one filtered whole."""
    rows = np.flatnonzero(~recording.void)
    parts = np.split(rows, np.searchsorted(rows, recording.breaks if at_breaks else []))
    if len(parts) * _FEWEST_ROWS > len(rows):
        parts = [rows]
    return [part for part in parts if len(part)]


def _window_sums(draft: Draft, rows: np.ndarray) -> np.ndarray:
    """(d, windows): the sums over the shortest windows along `rows`, which run forwards or backwards."""
    rows = rows[: len(rows) // _SHORTEST_WINDOW * _SHORTEST_WINDOW]
    sums = download(draft.blocks.samples.at(np.sort(rows)).unflatten(0, (-1, _SHORTEST_WINDOW)).sum(dim=1).T)
    return sums if rows[0] < rows[-1] else sums[:, ::-1]


def _swinging_windows(sums: np.ndarray) -> set[int]:
    """The window lengths at which the first window stands further from the next than others do."""
    window, found = _SHORTEST_WINDOW, set()
    while (count := sums.shape[1]) >= _FEWEST_WINDOWS:
        squares = np.diff(sums, axis=1) ** 2
        energies = (squares / np.maximum(squares.mean(axis=1, keepdims=True), 1e-300)).sum(axis=0)
        # The other end may swing too.
        others = energies[2:-2]
        # Columns that depend on each other count as fewer, which shows in the spread.
        columns = np.clip(2 * others.mean() ** 2 / max(others.var(), 1e-300), 1, len(sums))
        ratio = energies[0] / max(others.mean(), 1e-300)
        if ratio > _LEAST_RATIO and special.fdtrc(columns, min(2, columns / 2) * len(others), ratio) < _LEVEL:
            found.add(window)
        sums, window = sums[:, : count - 1 : 2] + sums[:, 1::2], 2 * window
    return found


def _swing(values: np.ndarray, reach: int) -> np.ndarray:
    """The slow part of the first `reach` rows, which fades to nothing there."""
    scores, _, scales = standard_scores(values)
    waves = np.cos(np.pi * np.outer(np.arange(reach) + 0.5, np.arange(_WAVES) + 0.5) / reach)
    after = standard_scores(scores[reach:])[1]
    return waves @ coefficients(waves, scores[:reach] - after) * scales
