"""Whether the sieve will be quick on the data at hand, from the survivors of a few parents."""

from dataclasses import replace
from math import comb

import torch

from gpu_cig.search.combinations import subset_at
from gpu_cig.search.engines.greedy import greedy_table
from gpu_cig.search.engines.sieve.angles import Given, measure_angles
from gpu_cig.search.engines.sieve.lists import Steps, survivors
from gpu_cig.search.problem import Problem

_PARENTS, _TARGETS, _MEMBERS = 5, 128, 512
_STEP_BYTES = 2**20


def survivor_share(problem: Problem) -> float:
    """About what share of the largest sets pass the bound. It tries pairs among the last variables only."""
    d, depth = problem.d, problem.s_max - 2
    first = max(d - _MEMBERS, d // 2, depth)
    problem = replace(problem, targets=problem.targets[:: -(-len(problem.targets) // _TARGETS)])
    ranks = (comb(first, depth) * (2 * part + 1) // (2 * _PARENTS) for part in range(_PARENTS))
    parents = problem.targets.new_tensor([subset_at(rank, first, depth) for rank in ranks])
    given = Given.of(problem, parents, greedy_table(problem, 16 * _STEP_BYTES)[-1].keys)
    firsts = torch.full((_PARENTS,), first, device=problem.device)
    angles = measure_angles(problem, given, firsts, first, _STEP_BYTES)
    passed = sum(
        int(torch.isin(found.targets, problem.targets).sum())
        for found in survivors(angles, Steps(*[_STEP_BYTES] * 3))
    )
    return passed / (_PARENTS * len(problem.targets) * max(1, comb(d - first, 2)))
