"""Dependence in time: trends and cycles are regressed out, and a filter takes off what the past predicts.

A filter that flattens the whole spectrum also lifts the faint frequencies, which may hold nothing but the
sensors' noise. So it gets a noise floor: the one at which the columns show their dependence most clearly.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from gpu_cig.signals.cutting.blocks import make_blocks
from gpu_cig.signals.mending.draft import Draft
from gpu_cig.signals.mending.lattice import fit_reflections, innovations, with_noise_floor
from gpu_cig.signals.mending.rhythms import Batch
from gpu_cig.signals.mending.steps.base import Step
from gpu_cig.signals.mending.ties import dithered
from gpu_cig.signals.noise.autocorrelation import estimate_autocorrelation
from gpu_cig.signals.noise.passband import Passband, edge_rows
from gpu_cig.signals.scales import known_means
from gpu_cig.signals.series import Recording, Series
from gpu_cig.signals.tables import writable_type
from gpu_cig.signals.workspace import Workspace, download, download_into, squared

_MOST_ORDER, _ROWS_FOR_A_LAG = 32, 12
# As shares of a column's variance. No filter at all is tried too.
_FLOORS, _UNNOTICED = (1e-7, 1e-4, 1e-3, 0.01, 0.1, 0.5), 0.03
_CLEAR_GAIN, _SLIGHT_GAIN = 20.0, 4.0  # in χ², over the first floor
_TREND_ERRORS = 4


class Whiten(Step):
    name = "whiten"
    is_sparing = True  # of narrow bands in short recordings, and of signals that a milder filter shows better

    def is_needed(self, draft: Draft) -> bool:
        if draft.series.is_whitened:
            return False
        if not draft.autocorrelation.is_clear or (self.is_sparing and draft.rhythms.is_narrow_and_short):
            return False
        self._series, self._rhythms = draft.series, draft.rhythms
        draft.free_blocks()
        rhythms, workspace = draft.rhythms, draft.series.workspace
        probes, longest, self._cycles = rhythms.probes, rhythms.longest.pieces[0].length, rhythms.cycles
        self._filtered = not Passband(
            [_known_rows(download(rhythms.scores(rhythms.longest, probes)[0][0]))]
        ).is_whole
        residuals, explained = self._joined()
        most = int(np.clip(min(len(residuals) // _ROWS_FOR_A_LAG, longest // 3), 1, _MOST_ORDER))
        fitted = fit_reflections(residuals, most)
        filters = [*(with_noise_floor(fitted, floor, most) for floor in self._floors(fitted)), fitted[:0]]
        tile = min(draft.block_length or longest, longest)
        sample = residuals.gather(1, workspace.positions(probes).expand(len(residuals), -1))
        clarity = np.array(
            [_clarity(innovations(sample, each[:, probes]), tile, workspace) for each in filters]
        )
        self._reflections = filters[self._choice(clarity, is_shared=not np.ptp(fitted, axis=1).any())]
        filtered = known_means(squared(innovations(residuals, self._reflections)))
        self._gains = (known_means(squared(residuals)) / filtered.clamp(min=1e-300)).sqrt()
        # Slow wandering takes more from a fitted trend than white noise does.
        memory = np.prod((1 + fitted) / (1 - fitted), axis=0).clip(min=1)
        has_trend = (explained > _TREND_ERRORS * 3 / longest * memory).mean() > 0.1
        return bool(len(self._reflections) or self._periods or has_trend)

    def _floors(self, fitted: np.ndarray) -> list[float]:
        """Those far below every column's faintest frequency give the same filter, and the first stands for them."""
        faintest = np.prod((1 - np.abs(fitted)) / (1 + np.abs(fitted)), axis=0).min()
        least = _UNNOTICED * faintest if self.is_sparing else 0
        return [_FLOORS[0], *(floor for floor in _FLOORS[1:] if floor > least)]

    def _choice(self, clarity: np.ndarray, is_shared: bool) -> int:
        """The first floor, unless another is clearer. One filter for all columns leaves the graph as it is, so there
        a slight gain counts."""
        margin = _SLIGHT_GAIN if is_shared and self.is_sparing else _CLEAR_GAIN
        return int(clarity.argmax()) if clarity.max() > clarity[0] + margin else 0

    @property
    def _periods(self) -> list[float]:
        waves = [1 / frequency for frequency in self._cycles.frequencies if frequency > 0]
        return [self._cycles.period, *waves][self._cycles.period == 1 :]

    def _timeline(self, batch: Batch, scores: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Of a lone piece: the rows that count, with a row of NaN at each break; where they came from, and where
        they stand."""
        [piece] = batch.pieces
        recording = self._series.recordings[piece.recording]
        counted = np.flatnonzero(~recording.void[piece.rows])
        breaks = np.searchsorted(recording.breaks, counted + piece.rows.start, side="right")
        spaced = np.arange(len(counted)) + np.cumsum(np.diff(breaks, prepend=breaks[0]) > 0)
        rows, places = self._series.workspace.positions(np.stack([counted, spaced]))
        timeline = scores.new_full((1, spaced[-1] + 1, scores.shape[2]), torch.nan)
        return timeline.index_copy_(1, places, scores[:, rows]), rows, places

    def _joined(self) -> tuple[Tensor, np.ndarray]:
        """The excerpt's residuals on one timeline, and each column's share of variance that was taken out."""
        parts = []
        for batch in self._rhythms.batches(self._rhythms.excerpt):
            residuals = self._rhythms.residuals(batch)
            timeline = residuals if batch.is_plain else self._timeline(batch, residuals)[0]
            parts.append(torch.nn.functional.pad(timeline, (0, 0, 0, 1), value=torch.nan).flatten(0, 1))
        joined = torch.cat(parts)
        left = known_means(squared(joined))[0]
        return joined.mul_(torch.where(left > 1e-20, left.rsqrt(), 0)), download(
            torch.where(left > 0, 1 - left, 0)
        )

    def apply(self, draft: Draft) -> Series:
        recordings, workspace = draft.series.recordings, draft.series.workspace
        tables = [np.empty(each.values.shape, writable_type(each.values.dtype)) for each in recordings]
        means, spent = [_column_means(each, workspace) for each in recordings], np.zeros(len(recordings))
        for table, recording in zip(tables, recordings, strict=True):
            table[recording.void] = np.nan
        for batch in self._rhythms.batches(self._rhythms.pieces):
            owners = [piece.recording for piece in batch.pieces]
            levels = torch.stack([means[owner] for owner in owners])
            for columns in workspace.slabs(len(draft.series.names), batch.pieces[0].length // 4):
                news, used = self._news(batch, columns, draft.options.block_length)
                news += levels[..., columns]
                for piece, values in zip(batch.pieces, news if len(news) == 1 else news.cpu(), strict=True):
                    download_into(tables[piece.recording][piece.rows, columns], values)
            np.add.at(spent, owners, used)
        mended = [
            replace(each, values=table, worth=each.worth * (1 - used / len(table)))
            for each, table, used in zip(recordings, tables, spent, strict=True)
        ]
        return dithered(draft.series, replace(draft.series, recordings=mended))

    def _news(self, batch: Batch, columns: slice, block_length: int | None) -> tuple[Tensor, int]:
        """Centred, in the columns' own units; and the samples that are used up in each piece."""
        scores, scales = self._rhythms.scores(batch, columns)
        residuals, used = self._rhythms.remove(batch, scores)
        if batch.is_plain:
            residuals = innovations(residuals, self._reflections[:, columns], batch.has_gaps)
        else:
            timeline, rows, places = self._timeline(batch, residuals)
            residuals[:, rows] = innovations(timeline, self._reflections[:, columns])[:, places]
        if self._filtered:
            # That filter rings at the ends, and this one would amplify it.
            length = residuals.shape[1]
            edge = min(edge_rows(length), (block_length or length) // 3)
            residuals[:, :edge] = residuals[:, length - edge :] = torch.nan
        # The first fit's errors come through the filter as trends and cycles again.
        news = self._rhythms.remove(batch, residuals, has_new_gaps=self._filtered)[0]
        return news.mul_(scales.deviations * self._gains[:, columns]), used

    def describe(self) -> str:
        periods = [f"{period:.4g}" for period in self._periods]
        more = f" and {len(periods) - 4} more" if len(periods) > 4 else ""
        cycles = f" and cycles (with periods of {', '.join(periods[:4])}{more} rows)" if periods else ""
        order = len(self._reflections)
        last = "1 row predicts" if order == 1 else f"{order} rows predict"
        filtered = f", and filtered out what the last {last}" if order else ""
        return f"Whitened the columns, which depend on their own past: removed trends{cycles}{filtered}."


def _known_rows(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values[~np.isnan(values).all(axis=1)])


def _column_means(recording: Recording, workspace: Workspace) -> Tensor:
    """(1, d); 0 where nothing is known."""
    rows, d = recording.values.shape
    sums, counts = torch.zeros(2, 1, d, dtype=torch.float64, device=workspace.device)
    for part in workspace.slabs(rows, d):
        values = workspace.upload(recording.values[part]).double()
        sums += values.nansum(dim=0)
        counts += (~values.isnan()).sum(dim=0) if recording.has_gaps else len(values)
    return sums / counts.clamp(min=1)


def _clarity(values: Tensor, block_length: int, workspace: Workspace) -> float:
    """How far the pairs' χ² statistics stand above their noise, given the autocorrelation that is left."""
    is_gappy = values.sum(dim=1).isnan()
    is_void = is_gappy.masked_scatter(is_gappy, values[is_gappy].isnan().all(dim=1))
    values = values.index_select(0, (~is_void).nonzero()[:, 0])
    # A few wild rows must not decide it.
    limits, d = 6 * known_means(values.abs(), not torch.equal(is_gappy, is_void)), values.shape[1]
    recording = Recording("", download(values.clamp_(-limits, limits)))
    blocks = make_blocks(
        Series([""] * d, [recording], needs_cutting=True, workspace=workspace), block_length, True
    )
    pairs, count = np.triu_indices(d, 1), len(blocks.lengths)
    squares = values.new_zeros(d, d)
    for some in workspace.slabs(count, d * d):
        weights = workspace.upload(blocks.lengths[some] - 1.0)
        squares += torch.tensordot(weights, blocks.samples.correlations(some).square_(), dims=1)
    statistics = download(squares)[pairs] / estimate_autocorrelation(blocks).inflation(*pairs)
    return float(np.maximum(0, statistics - count - 4 * np.sqrt(2 * count) - 5).sum())
