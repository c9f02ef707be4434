"""Correlations on Fisher's scale, where their noise is normal and known, and decisions at a false discovery rate."""

import numpy as np

from gpu_cig.selection.arrays import Courses


def fisher_scores(courses: Courses) -> tuple[np.ndarray, np.ndarray]:
    """The scores (edges, B) and their weights, which are inverse variances. Complex samples count by magnitude."""
    is_complex = np.iscomplexobj(courses.partials)
    values = np.abs(courses.partials) if is_complex else courses.partials
    return np.arctanh(values.clip(-1 + 1e-12, 1 - 1e-12)), courses.samples * (1 + is_complex)


def pooled(
    scores: np.ndarray, weights: np.ndarray, groups: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same (edges, count) for `groups` (B,) of blocks."""
    sums = np.zeros((2, count, len(scores)))
    for total, terms in zip(sums, (scores * weights, weights), strict=True):
        np.add.at(total, groups, terms.T)
    return (sums[0] / np.maximum(sums[1], 1e-300)).T, sums[1].T


def discoveries(p_values: np.ndarray, fdr: float) -> np.ndarray:
    """Benjamini and Hochberg's. A NaN is no test."""
    ordered = np.sort(p_values[~np.isnan(p_values)])
    passing = ordered[ordered <= fdr * np.arange(1, len(ordered) + 1) / max(1, len(ordered))]
    return np.asarray(p_values <= passing.max(initial=-1))
