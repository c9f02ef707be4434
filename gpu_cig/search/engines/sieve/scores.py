"""The float64 scores of the survivors, which alone decide."""

import torch
from torch import Tensor

from gpu_cig.search.problem import Problem
from gpu_cig.search.scoring import combine_blocks, pivot_inverse, to_keys
from gpu_cig.search.table import Best


def keys_of(problem: Problem, members: list[Tensor], targets: Tensor) -> Tensor:
    """A batched Cholesky factorisation of the gathered submatrices. Each entry is one tensor (B, sets), so that
    every operation runs over contiguous memory, and a vanishing pivot can be stepped over."""
    variables, flat = [*members, targets], problem.dense.flatten(1)
    upper = [
        [
            flat.gather(1, (row * problem.d + column).expand(len(flat), -1))
            for column in variables[place + 1 :]
        ]
        for place, row in enumerate(members)
    ]
    pivots = [torch.ones_like(upper[0][0], dtype=torch.float64) for _ in variables]
    for place, entries in enumerate(upper):
        inverse = pivot_inverse(pivots[place])
        for below, entry in enumerate(entries, start=place + 1):
            ratio = entry.conj() * inverse
            pivots[below] -= (ratio * entry).real
            for index, other in enumerate(entries[below - place :]):
                upper[below][index].addcmul_(ratio, other, value=-1)
    return to_keys(combine_blocks(problem, pivots[-1].T, targets))


def best_of(problem: Problem, members: list[Tensor], targets: Tensor, keys: Tensor) -> Best:
    """Each target's lowest key and, of the sets that have it, the first."""
    lowest = keys.new_full((problem.d,), torch.inf).scatter_reduce_(0, targets, keys, "amin")
    leading, columns = keys == lowest[targets], []
    for member in members:
        entrants = member.where(leading, problem.d)
        columns.append(member.new_full((problem.d,), problem.d).scatter_reduce_(0, targets, entrants, "amin"))
        leading &= member == columns[-1][targets]
    return Best(lowest[problem.targets], torch.stack(columns, dim=1)[problem.targets])
