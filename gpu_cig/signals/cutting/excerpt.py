"""The start of a series on the device, and how far its correlations, sizes and means scatter between blocks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from gpu_cig.signals.cutting.blocks import make_blocks
from gpu_cig.signals.series import Recording, Series
from gpu_cig.signals.workspace import Workspace, download, narrowed, square_in_place, squared

# It holds this many samples, and pairs this many columns, at most.
MOST_SAMPLES, _MOST_PAIRS, _MOST_PRODUCTS, _MOST_PROBES = 2**14, 100_000, 10**8, 64


@dataclass(frozen=True)
class Excerpt:
    values: Tensor  # (rows, d), in single precision: varying columns, decorrelated
    lengths: np.ndarray  # of the recordings' stretches in it
    probes: int  # the first so many columns are paired with all
    redundancy: float
    zero_mean: bool
    workspace: Workspace

    @classmethod
    def of(cls, series: Series) -> Self | None:
        """None where no two columns vary."""
        recordings, rows, workspace = [], 0, series.workspace
        for recording in series.recordings:
            if rows < MOST_SAMPLES:
                recordings.append(Recording(recording.label, recording.values[:MOST_SAMPLES]))
                rows += len(recordings[-1].values)
        whole = make_blocks(replace(series, recordings=recordings), None, center=not series.zero_mean)
        pairs, lengths = min(_MOST_PAIRS, _MOST_PRODUCTS // rows), whole.lengths
        # A held column rests between its measurements, which is no change of its variance.
        telling = whole.varying if series.held is None else whole.varying & ~series.held
        columns = whole.shuffled[telling[whole.shuffled]][: pairs // 8]
        if len(columns) < 2:
            return None
        # Undo the scaling of each recording, whose differences are changes too.
        log_variances = whole.log_variances[:, columns]
        scales = np.exp((log_variances - log_variances.max(axis=0)) / 2) * np.sqrt(lengths)[:, None]
        scales /= np.sqrt((scales**2).sum(axis=0) / rows)
        owners = workspace.positions(np.arange(len(lengths)).repeat(lengths)) if len(lengths) > 1 else 0
        values = narrowed(whole.samples.at(np.arange(rows), columns))
        values *= narrowed(workspace.upload(scales * np.sqrt(whole.known[:, columns])))[owners]
        if whole.samples.has_gaps:
            # Zeros would look like a fall in variance. Noise of the usual size looks like nothing.
            noise = narrowed(
                workspace.upload(np.random.default_rng(0).standard_normal((len(columns), rows)))
            ).T
            noise *= narrowed(workspace.upload(scales / np.sqrt(lengths)[:, None]))[owners]
            values = torch.where(whole.samples.rows.at(np.arange(rows), columns).isnan(), noise, values)
        values, redundancy = decorrelated(values)
        probes = min(len(columns), _MOST_PROBES, pairs // len(columns))
        return cls(values.contiguous(), lengths, probes, redundancy, series.zero_mean, workspace)

    @cached_property
    def pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(self.probes, 1, self.values.shape[1])

    @cached_property
    def _places(self) -> Tensor:
        return self.workspace.positions(self.pairs[0] * self.values.shape[1] + self.pairs[1])

    @cached_property
    def _sizes(self) -> Tensor:
        return self.values.abs()

    def lag_one(self) -> np.ndarray:
        """(d,): the autocorrelation, if it is positive."""
        products = (self.values[1:] * self.values[:-1].conj()).real
        seams = self.workspace.positions(np.cumsum(self.lengths)[:-1] - 1)
        ratios = products.index_fill_(0, seams, 0).sum(dim=0) / squared(self.values).sum(dim=0)
        return download(ratios).clip(0, 0.99)

    def scatters(self, length: int) -> list[tuple[np.ndarray, int]]:
        """For the correlations, the sizes and the means: χ² statistics, and their freedom."""
        length, d = min(length, int(self.lengths.max())), self.values.shape[1]
        blocks, sizes = self._tiles(length)
        count, parts, center = len(blocks), 1 + blocks.is_complex(), not self.zero_mean
        means = blocks.mean(dim=1, keepdim=True)
        blocks = blocks - means if center else blocks.clone()
        squares = squared(blocks)
        energies = squares.sum(dim=1, keepdim=True).clamp_(min=1e-6 * length)
        blocks *= energies.rsqrt()
        squares /= energies
        correlations = blocks[..., : self.probes].mT @ blocks.conj()
        # A few large products raise the noise as much as the scatter, so they cannot pass for change.
        squares = squares.flatten(0, 1)
        noise = (squares[:, : self.probes].T @ squares / count).clamp_(min=1 / max(1, length - center))
        of_pairs = parts * count * (_variances(correlations) / noise).flatten()[self._places]
        # Centring makes a block's sizes depend on its mean, so they are measured from the overall one.
        sizes, means, energy = sizes.mean(dim=1), means[:, 0], energies.mean(dim=0)[0] / length
        spread = energy + center * squared(means).mean(dim=0) - sizes.mean(dim=0).square()
        of_sizes = count * length * _variances(sizes) / spread.clamp_(min=1e-6)
        between = _variances(means)
        of_means = parts * count * length * between / (energy + between)
        found = np.split(download(torch.cat([of_pairs, of_sizes, of_means])), [-2 * d, -d])
        return list(zip(found, (parts * (count - 1), count - 1, parts * (count - 1)), strict=True))[
            : 2 + center
        ]

    def _tiles(self, length: int) -> list[Tensor]:
        """The values and their sizes, as (B, length, d). A stretch's last rows are left over."""
        tables, kept = (self.values, self._sizes), self.lengths // length * length
        if np.array_equal(kept[:-1], self.lengths[:-1]):
            return [table[: kept.sum()].unflatten(0, (-1, length)) for table in tables]
        skipped = np.cumsum(self.lengths - kept) - (self.lengths - kept)
        rows = self.workspace.positions(np.arange(kept.sum()) + skipped.repeat(kept))
        return [table.index_select(0, rows).unflatten(0, (-1, length)) for table in tables]


def _variances(values: Tensor) -> Tensor:
    """Along the first axis. It overwrites `values`, and is several times as fast as torch's own on a CPU."""
    values -= values.mean(dim=0)
    return square_in_place(values).mean(dim=0)


def decorrelated(values: Tensor) -> tuple[Tensor, float]:
    """Columns (rows, d) that are each close to their own, but as uncorrelated as the samples can tell; and how many
    times over they still repeat each other. Otherwise one factor's luck would count once for every pair."""
    rows, d = values.shape
    variances, vectors = torch.linalg.eigh((values.mH @ values if d <= rows else values @ values.mH) / rows)
    variances = variances.clamp(min=0)
    gains = 1 / (variances + d / rows + (d / rows) ** 0.5)
    gains *= d / (variances @ gains)
    filters = (vectors * gains.sqrt()) @ vectors.mH
    redundancy = max(1, float((variances * gains).square().sum()) / d / (1 + d / rows))
    return values @ filters if d <= rows else filters @ values, redundancy
