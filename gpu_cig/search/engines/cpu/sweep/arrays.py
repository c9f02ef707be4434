"""The sweep's working memory."""

from typing import NamedTuple, Self

import numpy as np
import torch

from gpu_cig.search.engines.cpu.arrays import Parent, aligned
from gpu_cig.search.engines.cpu.lanes import WIDTH
from gpu_cig.search.problem import Problem

# A range of members i is widened to whole quads at both ends.
SPARE_ROWS = 6
# In `coupling`: c, which bounds |correlation of i and j given Q|, and sqrt(1 - c²).
SINE, COSINE = range(2)
# In `pairs`: that correlation, and 1 / (1 - |correlation|²).
CORRELATION, BOOST = range(2)
# In `needed`: what i and j must gain to match the best set, its margin, and the root of what i leaves of it.
GAIN, GAIN_MARGIN, PARTNER_REACH = range(3)


class Scratch(NamedTuple):
    """One thread's."""

    parent: Parent
    coupling: np.ndarray  # (rows, T, 2, 16)
    pair_ready: np.ndarray  # (rows, T) whether `pairs` has been filled
    pairs: np.ndarray  # (rows, d, B, 2)
    new_pair: np.ndarray  # (B, 16) and
    new_boost: np.ndarray  # (B, 16) are one tile on its way into `pairs`
    target_scale: np.ndarray  # (B, 16)
    needed: np.ndarray  # (3, 16)
    partial: np.ndarray  # (quads, 4 B, 16) scaled covariance of j and one tile's targets, given Q
    gain: np.ndarray  # (16 T, 16) what j alone gains each target
    reach: np.ndarray  # (16 T, 16) the root of j's term in the bound; NaN where j is the target
    reach_by_target: np.ndarray  # (T, 16, 16) the same, with each tile of members j in the lanes
    passed: np.ndarray  # (T,) a bit for each member j that passes the bound
    survivors: np.ndarray  # (d,) the same as a list

    @classmethod
    def of(cls, problem: Problem, depth: int, rows: int) -> Self:
        d, blocks, tiles = problem.d, problem.n_blocks, -(-problem.d // WIDTH)
        rows += SPARE_ROWS
        scratch = cls(
            parent=Parent.of(problem, depth),
            coupling=aligned(torch.float32, rows, tiles, 2, WIDTH),
            pair_ready=np.zeros((rows, tiles), dtype=bool),
            pairs=aligned(problem.single, rows, d, blocks, 2),
            new_pair=aligned(problem.single, blocks, WIDTH),
            new_boost=aligned(torch.float32, blocks, WIDTH),
            target_scale=aligned(torch.float32, blocks, WIDTH),
            needed=aligned(torch.float32, 3, WIDTH),
            partial=aligned(problem.single, -(-d // 4), 4 * blocks, WIDTH),
            gain=aligned(torch.float32, tiles * WIDTH, WIDTH),
            reach=aligned(torch.float32, tiles * WIDTH, WIDTH),
            reach_by_target=aligned(torch.float32, tiles, WIDTH, WIDTH),
            passed=np.zeros(tiles, dtype=np.int64),
            survivors=np.zeros(d, dtype=np.int64),
        )
        scratch.reach[:] = np.nan
        return scratch

    @staticmethod
    def sizes_in_bytes(problem: Problem, depth: int) -> tuple[int, int]:
        """The fixed part, and the part for each of `rows`."""
        columns, number = problem.d + WIDTH, problem.dense.element_size()
        each_row = columns * (problem.n_blocks * number + 9)
        fixed = Parent.size_in_bytes(problem, depth) + columns * (8 * problem.n_blocks * number + 256)
        return fixed + SPARE_ROWS * each_row, each_row
