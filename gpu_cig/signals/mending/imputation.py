"""Filling unknown cells with draws from a Gaussian model of their block.

A mean in their place would weaken every correlation, and let each neighbour's neighbour through as an edge.
Draws keep the dependence. They add no evidence, so the tests count fewer samples: see `pair_noise.py`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from gpu_cig.signals.cutting.cuts import block_values
from gpu_cig.signals.intake.checks import drop_incomplete_rows
from gpu_cig.signals.mending.draft import Draft
from gpu_cig.signals.series import Series
from gpu_cig.signals.tables import shuffled_columns, standard_scores, writable
from gpu_cig.signals.workspace import download

_MOST_COLUMNS = 1000  # a model costs d³; wider data is modelled in groups of this many
_LEFTOVER = 1e-3  # of the first guess's error, at which the rounds stop
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 40
_STEP_NUMBERS, _MOST_POOLED_NUMBERS = 2**21, 2**22


def imputed(draft: Draft) -> Series:
    """Void rows stay NaN, and so does a column in a block of which it is mostly unknown."""
    series = draft.series
    if not any(recording.has_holes for recording in series.recordings):
        return series
    draft.free_blocks()
    tables = [writable(recording.values) for recording in series.recordings]
    masks = [np.isnan(table) for table in tables]
    blocks = block_values(tables, draft.block_length)
    stride = -(-sum(block.size for block in blocks) // _MOST_POOLED_NUMBERS)
    pooled = np.vstack([_usable_scores(block)[0][::stride] for block in blocks])
    order, random = shuffled_columns(np.nan_to_num(pooled.T)), np.random.default_rng(0)
    for columns in np.array_split(order, -(-len(order) // _MOST_COLUMNS)):
        # Each block's model leans on that of all blocks, as far as it is too short to stand alone.
        excerpt, prior = pooled[:, columns], series.workspace.upload(np.eye(len(columns), dtype=pooled.dtype))
        if len(blocks) > 1:
            prior = _fill(excerpt, prior, (len(columns) / len(excerpt)) ** 2, random)
        for block in blocks:
            scores, rows, means, scales = _usable_scores(block[:, columns])
            if (unknown := np.isnan(scores) & (scales > 0)).any():
                ratio = len(columns) / len(scores)
                _fill(scores, prior, ratio**2 + ratio * (len(blocks) > 1), random)
                at, column = np.nonzero(unknown)
                block[rows[at], columns[column]] = means[column] + scales[column] * scores[unknown]
    recordings = [
        replace(recording, values=table, imputed=mask & ~np.isnan(table))
        for recording, table, mask in zip(series.recordings, tables, masks, strict=True)
    ]
    return replace(series, recordings=recordings)


def completed(draft: Draft) -> Series:
    """For steps that can take no NaN: without void rows, and constant where a column is absent."""
    series = drop_incomplete_rows(imputed(draft), only_empty=True)
    return series.with_values(lambda each: np.nan_to_num(each.values) if each.has_gaps else each.values)


def _usable_scores(block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The scores of the rows that are not void, those rows, and the columns' means and scales."""
    rows = np.flatnonzero(~np.isnan(block).all(axis=1))
    scores, means, scales = standard_scores(block)
    return np.where(scales > 0, scores[rows], np.nan), rows, means, scales


def _fill(scores: np.ndarray, prior: Tensor, weight: float, random: np.random.Generator) -> Tensor:
    """Stochastic EM, in place on (rows, d). Returns the covariance, shrunk by `weight` towards `prior`."""
    unknown = np.isnan(scores)
    used = np.flatnonzero(~unknown.all(axis=0))
    unknown, places = unknown[:, used], torch.from_numpy(used).to(prior.device)
    values, own_prior = torch.from_numpy(np.nan_to_num(scores[:, used])).to(prior), prior[places][:, places]
    # Each round leaves of the error about the share of the products that are unknown.
    lost = np.clip(1 - (1 - unknown.mean(axis=0).max(initial=0)) ** 2, 1e-3, 0.99)
    rounds = int(np.clip(2 * np.log(_LEFTOVER) / np.log(lost), _FEWEST_ROUNDS, _MOST_ROUNDS))
    holes = [
        (torch.from_numpy(rows).to(places), torch.from_numpy(columns).to(places))
        for rows, columns in _holes(unknown)
    ]
    # Only the columns with a hole need their rows of the precision.
    lacking = torch.from_numpy(np.flatnonzero(unknown.any(axis=0))).to(places)
    selector = torch.eye(len(used), dtype=prior.dtype, device=prior.device)[lacking]
    for _ in range(rounds):
        mean = values.mean(dim=0)
        values -= mean
        covariance = (values.T @ values.conj() / len(values) + (weight + 1e-9) * own_prior) / (1 + weight)
        # The factor in reverse order is the inverse of the precision's own.
        upper = torch.linalg.cholesky_ex(covariance.flip(0, 1)).L.flip(0, 1)
        root = torch.linalg.solve_triangular(upper.mH, selector, upper=False, left=False)
        precision = torch.linalg.solve_triangular(upper, root, upper=True, left=False)
        for rows, columns in holes:
            _draw(values, rows, columns, lacking, precision, root, random)
        values += mean
    scores[:, used] = download(values)
    whole = torch.eye(len(prior), dtype=prior.dtype, device=prior.device)
    whole[places[:, None], places] = covariance
    return whole


def _holes(unknown: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows (n,) that lack equally many cells, and those cells' columns (n, count)."""
    counts = unknown.sum(axis=1)
    for count in np.unique(counts[counts > 0]).tolist():
        rows = np.flatnonzero(counts == count)
        for part in np.array_split(rows, -(-len(rows) * (count**2 + unknown.shape[1]) // _STEP_NUMBERS)):
            yield part, np.nonzero(unknown[part])[1].reshape(-1, count)


def _draw(
    values: Tensor,
    rows: Tensor,
    columns: Tensor,
    lacking: Tensor,
    precision: Tensor,
    root: Tensor,
    random: np.random.Generator,
) -> None:
    """With K the precision and η drawn with covariance K, K_uu⁻¹·(η − K·x)_u is a draw of the unknown cells.

    `precision` and its `root` have the rows of the ascending columns `lacking`.
    """
    own = torch.searchsorted(lacking, columns.contiguous())
    values[rows[:, None], columns] = 0
    noise = random.standard_normal((len(rows), root.shape[1]))
    if values.is_complex():
        noise = (noise + 1j * random.standard_normal(noise.shape)) / np.sqrt(2)
    pulls = (torch.from_numpy(noise).to(root) @ root.T - values[rows] @ precision.T).gather(1, own)
    among = precision[own[:, :, None], columns[:, None]]
    values[rows[:, None], columns] = torch.linalg.solve_ex(among, pulls[..., None]).result[..., 0]
