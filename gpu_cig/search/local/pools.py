"""Exact search within each target's own small pool of candidates."""

from math import comb

import torch
from torch import Tensor

from gpu_cig.search.combinations import pieces, subsets_at
from gpu_cig.search.problem import Problem
from gpu_cig.search.scoring import combine_blocks, last_pivot, to_keys
from gpu_cig.search.table import Best

# Pools are as large as a few seconds allow: a search of all d nodes tries about this many sets of a size.
_SETS_IN_ALL = 2_000_000
_FEWEST_SETS, _MOST_SETS = 200, 2000
_LARGEST_POOL = 24


def pool_size(d: int, size: int) -> int:
    sets = min(max(_SETS_IN_ALL // d, _FEWEST_SETS), _MOST_SETS)
    affordable = [pool for pool in range(size, _LARGEST_POOL + 1) if comb(pool, size) <= sets]
    return min(max([size + 2, *affordable]), (4 * size + 8) if sets > _FEWEST_SETS else 2 * size + 4, d - 1)


def best_in_pools(problem: Problem, targets: Tensor, pools: Tensor, size: int, step_bytes: int) -> Best:
    """The best set of this size from each row of `pools` (n, p)."""
    pools, width = pools.sort(dim=1).values, pools.shape[1]
    matrices = problem.submatrices(torch.cat([pools, targets[:, None]], dim=1))
    # With targets and blocks innermost, every step of the elimination runs over contiguous memory.
    matrices = matrices.permute(2, 3, 0, 1).contiguous()
    best = None
    for ranks in pieces(
        range(comb(width, size)), step_bytes // (3 * (size + 1) ** 2 * matrices[0, 0].nbytes)
    ):
        subsets = subsets_at(ranks, width, size, problem.device)
        places = torch.nn.functional.pad(subsets, (0, 1), value=width).T
        entries = (places[:, None] * (width + 1) + places).flatten()
        gathered = matrices.flatten(0, 1).index_select(0, entries).unflatten(0, (size + 1, size + 1, -1))
        scores = combine_blocks(problem, last_pivot(gathered.permute(2, 3, 4, 0, 1)), targets)
        lowest, winners = to_keys(scores).min(dim=0)
        found = Best(lowest, pools.gather(1, subsets[winners]))
        best = found if best is None else best.merge(found)
    assert best is not None
    return best
