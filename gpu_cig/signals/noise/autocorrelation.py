"""Autocorrelation within blocks, and how much it inflates the variance of a correlation."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import fft, special

from gpu_cig.signals.cutting.blocks import Blocks
from gpu_cig.signals.noise.products import PairProducts
from gpu_cig.signals.workspace import download, squared

_MOST_LAGS = 1000
_MOST_SAMPLES = 2**16  # enough to estimate an autocorrelation; more would only cost time
_SIGNIFICANT_ERRORS = 2.5
_LEVEL, _FEWEST_LAGS = 0.003, 20


@dataclass(frozen=True)
class Autocorrelation:
    sums: PairProducts  # in Bartlett's formula
    white: float  # the formula's value for white noise, which centring puts above 1
    is_clear: bool  # whether white noise could not have given it

    def inflation(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For pairs of columns: 1 + 2 Σ_h acf_i(h)·acf_j(h), relative to white noise and at least 1."""
        return np.maximum(1, (1 + 2 * self.sums(first, second)) / self.white)


def sample_autocorrelation(blocks: Blocks, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Each column's autocorrelation (d, lags) from lag 1 up, and the lengths of the blocks behind it."""
    samples, workspace = blocks.samples, blocks.workspace
    total = torch.zeros(blocks.d, lags, dtype=samples.dtype, device=workspace.device)
    lengths: list[int] = []
    forward, back = (
        (torch.fft.fft, torch.fft.ifft) if total.is_complex() else (torch.fft.rfft, torch.fft.irfft)
    )
    for run in samples.rows.runs():
        if sum(lengths) >= _MOST_SAMPLES:
            break
        length = min(int(blocks.lengths[run.start]), _MOST_SAMPLES)
        count, reach = min(run.stop - run.start, _MOST_SAMPLES // length), min(lags, length - 1)
        padded = 2 * fft.next_fast_len(-(-(length + reach) // 2), real=True)
        # Slabs of few columns would use little of each cache line.
        for columns in workspace.slabs(blocks.d, min(padded * count, max(padded // 4, 1024))):
            width = columns.stop - columns.start
            power = torch.zeros((), dtype=torch.float32, device=workspace.device)
            for some in workspace.slabs(count, padded * width):
                slab = samples.roughly(
                    slice(run.start + some.start, run.start + some.stop), slice(length), columns
                )
                power = power + squared(forward(slab.mT, padded)).sum(dim=0)
            products = back(power, padded)[:, : reach + 1]
            total[columns, :reach] += (
                products[:, 1:] / products[:, :1].real.clamp(min=1e-30) * (count * length)
            )
        lengths += [length for _ in range(count)]
    return download(total) / sum(lengths), np.array(lengths)


def estimate_autocorrelation(blocks: Blocks) -> Autocorrelation:
    """Lags that are within noise are smoothed, so that white data is not corrected at random."""
    lags = np.arange(1, min(blocks.lengths.max(), _MOST_LAGS + 1))
    values, lengths = sample_autocorrelation(blocks, len(lags))
    distinct, counts = np.unique(lengths, return_counts=True)
    overlaps = np.maximum(0, distinct[:, None] - lags) * (counts / lengths.sum())[:, None]
    overlap = np.maximum(overlaps.sum(axis=0), 1e-12)  # the share of samples that have a partner at each lag
    white = -(overlaps / np.maximum(1, distinct - 1)[:, None]).sum(axis=0) * blocks.centered
    scores = (values - white) / np.sqrt(overlap / lengths.sum())
    is_clear = _is_clear(scores.real[blocks.varying][:, overlap >= 0.5])
    clear = np.abs(scores) > _SIGNIFICANT_ERRORS
    values *= clear
    if blocks.centered:
        # Centring makes the lags sum to that of white noise. The rest of that sum is spread evenly.
        unclear = ~clear * overlap
        rest = (white.sum() - values.sum(axis=1)) / np.maximum(unclear.sum(axis=1), overlap.sum() / 2 + 1e-12)
        values += rest[:, None] * unclear
    terms = blocks.workspace.upload(values / np.sqrt(overlap))
    return Autocorrelation(
        PairProducts(terms, terms, blocks.workspace), float(1 + 2 * np.sum(white**2 / overlap)), is_clear
    )


def _is_clear(scores: np.ndarray) -> bool:
    """From z-scores (d, lags): one stands out, or a column's are wide, or the columns agree on a lag."""
    d, lags = scores.shape
    if scores.size == 0:
        return False
    means = scores.mean(axis=0)
    # Columns that depend on each other agree by chance too, which most lags then show.
    spread = max(d**-0.5, np.median(np.abs(means)) / 0.67 if lags >= _FEWEST_LAGS else min(1, 2 * d**-0.5))
    return bool(
        special.ndtr(-np.abs(scores).max()) * 2 * scores.size < _LEVEL
        or special.chdtrc(lags, (scores**2).sum(axis=1).max() / 1.5) * d < _LEVEL
        or special.ndtr(-np.abs(means).max() / spread) * 2 * lags < _LEVEL
    )
