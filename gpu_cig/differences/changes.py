"""Whether an edge is the same in all blocks."""

import numpy as np
from scipy import special

from gpu_cig.differences.scores import discoveries, fisher_scores, pooled
from gpu_cig.selection.arrays import Courses

_MERGED = 4


def change_columns(courses: Courses, fdr: float) -> dict[str, np.ndarray]:
    """Cochran's χ² on the blocks. A slow change drowns among many blocks, so neighbouring blocks are also
    merged, four at a time and again, and Bonferroni's rule takes the best of those tests."""
    scores, weights = fisher_scores(courses)
    counts = [n_blocks := scores.shape[1]]
    while counts[-1] >= 2 * _MERGED:
        counts.append(counts[-1] // _MERGED)
    tails = []
    for count in counts:
        scatter, freedom = _scatter(*pooled(scores, weights, np.arange(n_blocks) * count // n_blocks, count))
        tails.append(np.where(freedom > 0, special.chdtrc(np.maximum(freedom, 1), scatter), 1))
    scatter, freedom = _scatter(scores, weights)
    p_values = np.where(freedom > 0, np.minimum(1, len(counts) * np.min(tails, axis=0)), np.nan)
    # DerSimonian and Laird's estimate of the variance beyond noise, brought back to the correlations' scale.
    total = np.maximum(weights.sum(axis=1), 1e-300)
    excess = np.maximum(scatter - freedom, 0) / np.maximum(total - (weights**2).sum(axis=1) / total, 1e-9)
    mean, known = (scores * weights).sum(axis=1) / total, np.where(weights > 0, np.tanh(scores), np.nan)
    return {
        "p_value": p_values,
        "changes": discoveries(p_values, fdr),
        "spread": (np.tanh(mean + np.sqrt(excess)) - np.tanh(mean - np.sqrt(excess))) / 2 * (freedom > 0),
        "lowest": np.fmin.reduce(known, axis=1),
        "highest": np.fmax.reduce(known, axis=1),
    }


def _scatter(scores: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means = (scores * weights).sum(axis=1, keepdims=True) / np.maximum(
        weights.sum(axis=1, keepdims=True), 1e-300
    )
    return (weights * (scores - means) ** 2).sum(axis=1), np.count_nonzero(weights, axis=1) - 1
