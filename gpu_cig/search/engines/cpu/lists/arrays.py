"""One thread's working memory for a batch of P parents. D is d in whole lines of bytes, and S is B in whole spans."""

from typing import NamedTuple, Self

import numpy as np
import torch

from gpu_cig.search.engines.bound import RIGHT_ANGLE, correlation_error
from gpu_cig.search.engines.cpu.arrays import aligned
from gpu_cig.search.engines.cpu.lanes import SPAN, WIDTH
from gpu_cig.search.engines.cpu.octets import LINE
from gpu_cig.search.problem import Problem

MOST_PARENTS = 12
_MOST_PARTNERS = 16  # coupled pairs for each variable; more would not be a short list
# The buffer of survivors also has room for one more scan, and for the screen to look ahead.
BUFFERED_SURVIVORS, AHEAD = 4096, 8
# The columns of `coupled` and of `survivors`.
MEMBER, PARTNER, LEAST_SUM, TARGET = 0, 1, 2, 2


def _padded(d: int) -> int:
    """An odd number of lines, so that the rows of a tile do not compete for one place in the cache."""
    return (-(-d // LINE) | 1) * LINE


def _in_spans(blocks: int) -> int:
    return -(-blocks // SPAN) * SPAN


def by_pair(problem: Problem) -> np.ndarray:
    """The correlations (d, d, B) in float32 and flat, so that a pair's blocks are one read."""
    flat = torch.from_numpy(aligned(problem.single, problem.dense.numel() + SPAN))
    flat[-SPAN:] = 0
    for rows, source in zip(
        flat[:-SPAN].view(problem.d, problem.d, -1).split(16), problem.dense.split(16, dim=1), strict=True
    ):
        rows.copy_(source.permute(1, 2, 0))
    return flat.numpy()


class Batch(NamedTuple):
    error: float  # of a correlation, before its magnifiers
    stride: int  # D
    padded_blocks: int  # S
    firsts: np.ndarray  # (P,) the lowest member
    allowance: np.ndarray  # (P,) the survivors that a parent may still have; negative once it is given up
    # As in `sieve.angles.Given`. The pass takes members in tiles, and all else a variable's blocks in a row.
    tiled_rows: np.ndarray  # (P, T, B, k, 16)
    tiled_scales: np.ndarray  # (P, T, B, 16)
    records: np.ndarray  # (P, D, 1 + k, S), flat: the scales, and then the rows; 0 beyond the blocks
    weights: np.ndarray  # (P, D, S), flat
    magnifiers: np.ndarray  # (P, T, 16)
    reach_errors: np.ndarray  # (P, T, 16)
    targets: np.ndarray  # (P, T) a bit for each
    square: np.ndarray  # (4, 4 B, 16) the correlations of one tile with another, in float32
    reaches: np.ndarray  # (P, D, D), flat: by target and member
    couplings: np.ndarray  # (P, D, D), flat
    by_member: np.ndarray  # (D, 16), flat: the reaches for one tile of targets
    counts: np.ndarray  # (2, angles) of sampled reaches and couplings
    least_heavy: np.ndarray  # (P,)
    n_coupled: np.ndarray  # (P,)
    coupled: np.ndarray  # (P, most, 3)
    heavy: np.ndarray  # (D,) the heavy members of one target
    survivors: np.ndarray  # (most, 3)

    @classmethod
    def of(cls, problem: Problem, depth: int, parents: int) -> Self:
        blocks, stride, single = problem.n_blocks, _padded(problem.d), problem.single
        tiles, numbers = stride // WIDTH, parents * stride * _in_spans(blocks)

        def zeros(dtype: torch.dtype, *shape: int) -> np.ndarray:
            array = aligned(dtype, *shape)
            array.fill(0)
            return array

        return cls(
            error=correlation_error(depth, blocks),
            stride=stride,
            padded_blocks=_in_spans(blocks),
            firsts=zeros(torch.int64, parents),
            allowance=zeros(torch.int64, parents),
            tiled_rows=aligned(single, parents, tiles, blocks, depth, WIDTH),
            tiled_scales=aligned(torch.float32, parents, tiles, blocks, WIDTH),
            records=zeros(single, numbers * (1 + depth)),
            weights=zeros(torch.float32, numbers),
            magnifiers=aligned(torch.float32, parents, tiles, WIDTH),
            reach_errors=aligned(torch.float32, parents, tiles, WIDTH),
            targets=zeros(torch.int64, parents, tiles),
            square=zeros(single, 4, 4 * blocks, WIDTH),
            reaches=zeros(torch.uint8, parents * stride**2),
            couplings=zeros(torch.uint8, parents * stride**2),
            by_member=aligned(torch.uint8, stride * WIDTH),
            counts=zeros(torch.int64, 2, RIGHT_ANGLE + 2),
            least_heavy=zeros(torch.int64, parents),
            n_coupled=zeros(torch.int64, parents),
            coupled=aligned(torch.int32, parents, _MOST_PARTNERS * problem.d, 3),
            heavy=aligned(torch.int64, stride),
            survivors=zeros(torch.int64, BUFFERED_SURVIVORS + stride + AHEAD, 3),
        )

    @staticmethod
    def bytes_for_a_parent(problem: Problem, depth: int) -> int:
        stride, number = _padded(problem.d), problem.dense.element_size()
        each_block = ((depth + 1) * number + 8) * stride + WIDTH**2 * number
        return (
            stride * (2 * stride + 12 * _MOST_PARTNERS + 64)
            + _in_spans(problem.n_blocks) * each_block
            + 2**17
        )
