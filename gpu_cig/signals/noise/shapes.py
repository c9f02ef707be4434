"""Each column's distribution within the blocks, from one pass over them."""

from dataclasses import dataclass

import numpy as np
import torch

from gpu_cig.signals.cutting.blocks import Blocks
from gpu_cig.signals.cutting.samples import Samples
from gpu_cig.signals.ranks import quantiles_of
from gpu_cig.signals.workspace import download, squared

_MOST_SAMPLES = 2**15
_LEAST_RANGE = 1e-6  # in standard deviations


@dataclass(frozen=True)
class Shapes:
    skewness: np.ndarray  # (d,)
    excess_kurtosis: np.ndarray  # (d,): 0 for Gaussian blocks of any length
    lag_one: np.ndarray  # (d,): the autocorrelation
    samples: np.ndarray  # (d,): how many stand behind those three
    peaks: np.ndarray  # (d, B): the largest share of a block's sum of squares that one sample holds
    kurtoses: np.ndarray  # (d, B)

    def errors(self, power: int) -> np.ndarray:
        """The standard error of the skewness (3) or the kurtosis (4), were the column a Gaussian AR(1) series."""
        memory = np.minimum(np.abs(self.lag_one), 0.9999) ** power
        return np.sqrt((6 if power == 3 else 24) / self.samples * (1 + memory) / (1 - memory))


def measure_shapes(blocks: Blocks) -> Shapes:
    thirds, fourths, lagged, peaks = _sums(blocks.samples)
    n = (blocks.known * blocks.live).T * blocks.lengths
    samples = np.maximum(1, n.sum(axis=1))
    gaussian = (blocks.parts + 2) / blocks.parts * (n - blocks.centered) / (n + 1)
    means = (
        (each * n).sum(axis=1) / samples for each in (thirds * np.sqrt(n), fourths * n - gaussian, lagged)
    )
    skewness, excess_kurtosis, lag_one = means
    return Shapes(skewness, excess_kurtosis, lag_one, samples, peaks, fourths * n)


def lopsidedness(blocks: Blocks, columns: np.ndarray) -> np.ndarray:
    """A skewness from quantiles, from -1 to 1, which a few large values do not sway. It is NaN where one value
    fills nearly all of a column."""
    rows, found = blocks.samples.spread_rows(_MOST_SAMPLES), []
    for part in blocks.workspace.slabs(len(columns), len(rows)):
        scores = blocks.samples.scores_at(rows, columns[part]).T
        found.append(quantiles_of(scores.masked_fill(scores.abs() <= 1e-12, torch.nan), [0.05, 0.5, 0.95]))
    low, middle, high = download(torch.cat(found, dim=1))
    return (high + low - 2 * middle) / np.where(high - low > _LEAST_RANGE, high - low, np.nan)


def _sums(samples: Samples) -> np.ndarray:
    """(4, d, B): the sums of cubes, of fourth powers and of neighbours' products, and the largest square."""
    sums = samples.scales.spreads.new_zeros(4, len(samples.rows.lengths), samples.rows.d)
    for blocks, parts in samples.rows.slabs():
        for part in parts:
            before = min(1, part.start)
            slab = samples.roughly(blocks, slice(part.start - before, part.stop))
            squares = squared(slab[:, before:])
            sums[0, blocks] += (squares * slab[:, before:].real).sum(dim=1)
            sums[1, blocks] += (squares * squares).sum(dim=1)
            sums[2, blocks] += (slab[:, 1:] * slab[:, :-1].conj()).real.sum(dim=1)
            sums[3, blocks] = sums[3, blocks].maximum(squares.amax(dim=1))
    return download(sums).transpose(0, 2, 1)
