"""Rescoring the winning sets in float64, whichever engine found them, and keeping what selection needs."""

import numpy as np
import torch
from torch import Tensor

from gpu_cig.search.problem import Problem
from gpu_cig.search.scoring import VANISHING, eliminate
from gpu_cig.selection.arrays import Moments, SetTable
from gpu_cig.signals.cutting.blocks import Blocks


def given_others(problem: Problem, pairs: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Partial correlations (n, B) of `pairs` (n, 2), and both ends' residuals (n, B, 2).

    `given` is (n, k), with -1 in empty places.
    """
    sets = torch.from_numpy(np.concatenate([given, pairs], axis=1)).to(problem.device)
    step = problem.gather_bytes // (sets.shape[1] ** 2 * problem.n_blocks * problem.samples.element_size())
    parts = [
        _last_two(eliminate(problem.submatrices(part), given.shape[1])) for part in sets.split(max(1, step))
    ]
    partials, residuals = (torch.cat(each).numpy() for each in zip(*parts, strict=True))
    return partials, residuals


def _last_two(covariances: Tensor) -> tuple[Tensor, Tensor]:
    first, second = covariances[..., 0, 0].real, covariances[..., 1, 1].real
    usable = torch.minimum(first, second) > VANISHING
    partials = torch.where(usable, covariances[..., 0, 1] / (first * second).sqrt(), 0)
    return (partials / partials.abs().clamp(min=1)).cpu(), torch.stack([first, second], dim=2).cpu()


def rescore_sets(
    problem: Problem, blocks: Blocks, nodes: np.ndarray, found: list[np.ndarray]
) -> tuple[SetTable, np.ndarray]:
    """Also gives each block's residual (d, s + 1, B), as a fraction of the node's variance."""
    d, s_max, targets = problem.d, problem.s_max, problem.targets.cpu().numpy()
    sets = np.full((d, s_max + 1, s_max), -1, dtype=np.int64)
    residuals = np.ones((d, s_max + 1, problem.n_blocks))
    partials = np.zeros((d, s_max * (s_max + 1) // 2, problem.n_blocks), blocks.dtype)
    for size, best in enumerate(found, start=1):
        # Every set ties for a constant column, so the first stands.
        sets[nodes, size, :size] = np.arange(size) + (np.arange(size) >= nodes[:, None])
        sets[targets, size, :size] = best
        pairs = np.stack([targets.repeat(size), best.ravel()], axis=1)
        others = best[:, (np.arange(size)[:, None] + np.arange(1, size)) % size].reshape(len(pairs), size - 1)
        partial, before = given_others(problem, pairs, others)
        partials[targets, SetTable.places(size)] = partial.reshape(len(targets), size, problem.n_blocks)
        # The last member's row has the order of elimination that the engines use.
        last = slice(size - 1, None, size)
        residuals[targets, size] = before[last, :, 0] * (1 - np.abs(partial[last]) ** 2)
    residuals = np.maximum(residuals, 0)
    return SetTable(sets, *_scores(blocks, nodes, residuals), partials), residuals


def _scores(blocks: Blocks, nodes: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    live, scales = blocks.live.T[:, None], blocks.log_variances.T[:, None]
    largest = np.nan_to_num(scales.max(axis=2), neginf=0)
    shares = np.exp(scales - largest[..., None]) * blocks.counts / blocks.counts.sum()
    variances = (shares * residuals).sum(axis=2)
    with np.errstate(divide="ignore"):
        log_variances = np.log(variances * (variances > VANISHING * variances[:, :1])) + largest
    likelihoods = np.where(live, scales + np.log(np.maximum(residuals, VANISHING)), 0) @ blocks.counts
    unsearched = np.setdiff1d(np.arange(len(residuals)), nodes)
    log_variances[unsearched] = likelihoods[unsearched] = np.nan
    return log_variances, likelihoods


def pairs_in(table: SetTable, targets: np.ndarray) -> np.ndarray:
    """(P, 2), sorted: each target with each member of its best sets."""
    rows, sizes, places = np.nonzero(table.sets[targets] >= 0)
    ends, d = np.sort([targets[rows], table.sets[targets[rows], sizes, places]], axis=0), len(table.sets)
    return np.stack(np.divmod(np.unique(ends[0] * d + ends[1]), d), axis=1)


def moments_on(problem: Problem, blocks: Blocks, pairs: np.ndarray) -> Moments:
    correlations, _ = given_others(problem, pairs, pairs[:, :0])
    return Moments(pairs, correlations, blocks.log_variances, blocks.counts)
