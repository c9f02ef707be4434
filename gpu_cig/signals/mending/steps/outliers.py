"""Values far beyond the tail that the rest of their column has."""

from dataclasses import replace

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gpu_cig.errors import listing
from gpu_cig.signals.cutting.samples import runs_of
from gpu_cig.signals.mending.draft import Draft
from gpu_cig.signals.mending.steps.base import Step
from gpu_cig.signals.ranks import quantiles_of
from gpu_cig.signals.series import Series
from gpu_cig.signals.workspace import download, widened

_LEVEL = 0.01
_NEARBY = 5  # rows
_FAR = 7.0  # standard deviations, for a Gaussian column
_QUANTILES = np.array([0.75, 0.95])
# Leaving out a whole row keeps every relation intact, so it is preferred while it costs this share at most.
_AFFORDABLE_ROWS = 0.05
_SPOILT_SHARE = 0.2  # of a row's cells


class Outliers(Step):
    name = "outliers"
    is_slight = True

    def is_needed(self, draft: Draft) -> bool:
        self._series = series = draft.series
        if series.tied.all() or not _fails_grubbs(draft):
            return False
        table = draft.blocks.samples.rows
        draft.free_blocks()
        d, lengths = len(series.names), [len(recording.values) for recording in series.recordings]
        untied, found = np.flatnonzero(~series.tied), []
        for part in series.workspace.slabs(len(untied), sum(lengths)):
            values = widened(table.at(np.arange(sum(lengths)), untied[part]).T.contiguous())
            row, column = _lone_outliers(values, table.lengths)
            found.append([row, untied[part][column]])
        rows, columns = np.concatenate(found, axis=1)
        counts = np.bincount(rows, minlength=sum(lengths))
        whole = counts > (0 if np.mean(counts > 0) <= _AFFORDABLE_ROWS else max(1, _SPOILT_SHARE * d))
        self._rows = dict(enumerate(np.split(whole, np.cumsum(lengths)[:-1])))
        self._cells = rows[~whole[rows]], columns[~whole[rows]]
        return len(rows) > 0

    def apply(self, draft: Draft) -> Series:
        recordings, start, (rows, columns) = [], 0, self._cells
        for recording, whole in zip(draft.series.recordings, self._rows.values(), strict=True):
            inside = (start <= rows) & (rows < start + len(whole))
            if whole.any() or inside.any():
                recording = recording.voided(whole, interrupting=whole)
                recording.values[rows[inside] - start, columns[inside]] = np.nan
            recordings.append(recording)
            start += len(whole)
        return replace(draft.series, recordings=recordings)

    def describe(self) -> str:
        parts, (rows, columns) = [], self._cells
        if any(mask.any() for mask in self._rows.values()):
            parts.append(f"Did not count rows with outliers: {self._series.name_rows(self._rows)}.")
        if len(rows):
            hit = np.bincount(rows, minlength=sum(map(len, self._rows.values()))) > 0
            masks = dict(
                enumerate(np.split(hit, np.cumsum([len(mask) for mask in self._rows.values()])[:-1]))
            )
            names = listing(self._series.names[column] for column in np.unique(columns))
            parts.append(
                f"Took {len(rows)} single outliers as missing, in {names}, at {self._series.name_rows(masks)}."
            )
        return " ".join(parts)


def _fails_grubbs(draft: Draft) -> bool:
    """Whether one sample holds more of a block's sum of squares than Gaussian data would allow."""
    blocks = draft.blocks
    n = np.maximum(blocks.effective, 4)
    shares = np.minimum(1, draft.shapes.peaks[~draft.series.tied].max(axis=0) * n / (n - blocks.centered))
    return bool(
        special.betainc((n - 1 - blocks.centered) / 2, 0.5, 1 - shares).min()
        * blocks.samples.count
        * blocks.d
        < _LEVEL
    )


def _lone_outliers(values: Tensor, lengths: np.ndarray) -> np.ndarray:
    """The rows and columns of those in (columns, N)."""
    column, row = _far_out(values, lengths).nonzero().T
    # A level that has shifted is far out too, but close to the rows around it.
    nearby = (row[:, None] + torch.arange(-_NEARBY, _NEARBY + 1, device=row.device)) % values.shape[1]
    own, level = values[column, row], quantiles_of(values[column[:, None], nearby], [0.5])[0]
    return download(torch.stack([row, column])[:, (own - level).abs() > own.abs() / 2])


def _far_out(values: Tensor, lengths: np.ndarray) -> Tensor:
    """Which of `values` (columns, N) are outliers. It turns them into robust scores, in place."""
    slack = values.new_empty(values.shape[1])
    for rows, length in runs_of(lengths):
        run = values[:, rows].unflatten(1, (-1, length))
        low, middle, high = quantiles_of(run, [0.15, 0.5, 0.85])[..., None]
        run.sub_(middle).div_(torch.where(high > low, high - low, torch.nan))
        slack[rows] = 1 + 20 / length  # for a spread that few samples have measured
    sides = quantiles_of(values, [*_QUANTILES, *(1 - _QUANTILES)]).unflatten(0, (2, 2))[..., None].abs()
    # A tail that already outgrows the Gaussian between the quantiles is expected to go on so.
    near, far = (sides[:, at] / special.ndtri(level) for at, level in enumerate(_QUANTILES))
    above, below = _FAR * torch.maximum(far * (far / near).clamp(min=1).square(), far.mean(dim=0))
    return (values > above * slack) | (values < -below * slack)
