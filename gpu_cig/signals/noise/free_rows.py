"""How many of a block's rows are free. A filter, or confounds that were regressed out, leave fewer than there are.

A neighbour uses up a whole free row. So the count must come first, and the neighbours be taken from it. Done the
other way round, a node could take more neighbours than it has samples, and every further one would seem to help.
"""

from dataclasses import replace

import numpy as np
import torch

from gpu_cig.signals.cutting.blocks import Blocks
from gpu_cig.signals.noise.autocorrelation import Autocorrelation
from gpu_cig.signals.workspace import download, squared

_TYPICAL_QUANTILE = 0.2  # the smoother columns pay the rest pair by pair
_LEAST_REDUNDANCY, _FEWEST_FREE = 1.5, 16
_SHORTEST_SPECTRUM, _MOST_ROWS = 64, 2**12
_MOST_RANK, _VANISHING = 1024, 1e-8


def with_free_rows(
    blocks: Blocks, autocorrelation: Autocorrelation | None, removed: np.ndarray
) -> tuple[Blocks, float]:
    """With `effective` cut down to them; and the share of a pair's inflation that this has paid for.

    `removed` (B,) counts the directions among the columns that each block lacks.
    """
    redundancy, effective = 1.0, blocks.effective
    if autocorrelation is not None and autocorrelation.is_clear:
        columns = np.flatnonzero(blocks.varying)
        typical = np.quantile(autocorrelation.inflation(columns, columns), _TYPICAL_QUANTILE)
        typical = min(float(typical), float(np.median(effective)) / _FEWEST_FREE)
        if typical > _LEAST_REDUNDANCY:
            redundancy = typical
            effective = effective / np.maximum(1, typical * _relative_redundancies(blocks))
    effective = np.minimum(effective, _ranks(blocks, removed) + blocks.centered)
    is_unchanged = np.array_equal(effective, blocks.effective)
    return blocks if is_unchanged else replace(blocks, effective=effective), redundancy


def _relative_redundancies(blocks: Blocks) -> np.ndarray:
    """(B,): how narrow each recording's spectrum is, beside the median recording's.

    That is the variance of the correlation of two columns that are out of step. Products of neighbouring
    frequencies measure it, whatever the columns have in common.
    """
    if blocks.lengths.min() < _SHORTEST_SPECTRUM or blocks.recordings[-1] == 0 or blocks.parts == 2:
        return np.ones(len(blocks.lengths))
    found = []
    for some, _ in blocks.samples.rows.slabs():
        samples = blocks.samples.roughly(some, slice(_MOST_ROWS))
        power = squared(torch.fft.rfft(samples.mT)[..., 1:]).sum(dim=1)
        shares = power / power.sum(dim=1, keepdim=True).clamp(min=1e-30)
        found.append(power.shape[1] * (shares[:, 1:] * shares[:, :-1]).sum(dim=1))
    narrowness = download(torch.cat(found))
    means = (
        np.bincount(blocks.recordings, narrowness)[blocks.recordings]
        / np.bincount(blocks.recordings)[blocks.recordings]
    )
    return np.asarray(means / max(np.median(means), 1e-300))


def _ranks(blocks: Blocks, removed: np.ndarray) -> np.ndarray:
    """(B,): a block's rank where neither its rows nor its columns explain it, and elsewhere infinity."""
    d, ranks = blocks.d, blocks.workspace.upload(np.full(len(blocks.lengths), np.inf))
    for some, _ in blocks.samples.rows.slabs():
        length = int(blocks.lengths[some.start])
        if length <= 4 * d and min(d, length) <= _MOST_RANK:
            tables = blocks.samples.of_blocks(some)
            values = torch.linalg.eigvalsh(tables.mH @ tables if d <= length else tables @ tables.mH)
            ranks[some] = (values > _VANISHING * values.mean(dim=1, keepdim=True)).sum(dim=1)
    found = download(ranks)
    return np.where(found < 0.9 * (blocks.live.sum(axis=1) - removed) - 1, found, np.inf)
