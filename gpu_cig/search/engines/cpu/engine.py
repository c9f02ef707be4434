"""Handing a chunk to the compiled kernels, on as many threads as torch uses."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, reduce

import numpy as np
import torch

from gpu_cig.search.combinations import Parents, parents_of, subset_range
from gpu_cig.search.engines.base import Engine, Patience
from gpu_cig.search.engines.cpu.arrays import Found, Inputs, Parent
from gpu_cig.search.engines.cpu.lists.arrays import MOST_PARENTS, Batch, by_pair
from gpu_cig.search.engines.cpu.lists.kernel import sieve_parents
from gpu_cig.search.engines.cpu.sweep.arrays import Scratch
from gpu_cig.search.engines.cpu.sweep.kernel import sweep_parents
from gpu_cig.search.problem import Problem
from gpu_cig.search.table import Best

_EVALUATIONS_FOR_A_THREAD = 4_000_000  # less work than this is done before a thread has started
_SCRATCH_BYTES = 2**26
# With fewer members than this after a parent, a sweep of all their pairs is as quick as any list.
_LEAST_MEMBERS = 64
_TRIAL_PARENTS = 2
_SURVIVOR_COST = 24  # in sets of a sweep, on data correlated enough for the choice to matter


class NumbaEngine(Engine):
    name = "numba"
    nominal_rate = 1e10
    sieve_rate = 3e9
    correlation_copies = 2

    def __init__(self, problem: Problem, lists: bool | None = None, use_bound: bool = True) -> None:
        """Without the bound every set is scored, which is the worst case that any data can cause."""
        super().__init__(problem, use_bound and lists)
        self._least_members = 0 if lists else _LEAST_MEMBERS
        self.inputs = Inputs.of(problem, use_bound)
        self._batches: list[tuple[Parent, Batch, Patience]] = []
        self._batch_shape = (0, 0, 0)

    @cached_property
    def _pairs(self) -> np.ndarray:
        return by_pair(self.problem)

    def search(self, size: int, prefixes: range, best: Best, memory_bytes: int) -> Best:
        problem = self.problem
        if size == 1:
            return best  # `start` has tried every single member
        evaluations = len(subset_range(prefixes, problem.d, size)) * problem.d * problem.n_blocks
        threads = min(torch.get_num_threads(), 1 + evaluations // _EVALUATIONS_FOR_A_THREAD)
        founds = [Found.of(problem, best) for _ in range(threads)]
        sweep_bytes = memory_bytes // 2 - self._make_batches(size - 2, memory_bytes) // 2
        for parents in parents_of(prefixes, problem.d, size, min(2**16, memory_bytes // (256 * size))):
            wide = parents.firsts <= problem.d - self._least_members
            left = ~wide
            left[wide] = self._sieve(parents.take(wide), founds)
            self.least_prefixes = 1 if left.all() else problem.d * len(self._batches) * self._batch_shape[1]
            self._sweep(parents.take(left), founds, sweep_bytes)
        return reduce(Best.merge, (found.as_best(problem) for found in founds))

    def _make_batches(self, depth: int, memory_bytes: int) -> int:
        """As many threads, and then parents in a batch, as fit. They serve later chunks too. Returns their bytes."""
        problem = self.problem
        each = Batch.bytes_for_a_parent(problem, depth) + Parent.size_in_bytes(problem, depth)
        copy = problem.dense.nbytes // 2
        room = max(0, memory_bytes * 7 // 8 - copy) // each
        threads = min(room, torch.get_num_threads() if depth else 1)
        if not (threads and self.lists is not False and problem.d - depth >= self._least_members):
            self._batches, self._batch_shape = [], (0, 0, 0)
            self.__dict__.pop("_pairs", None)
            return 0
        parents = min(room // threads, MOST_PARENTS if depth else 1)
        if self._batch_shape != (depth, parents, threads):
            self._batches, self._batch_shape = [], (0, 0, 0)
            for _ in range(threads):
                self._batches.append(
                    (Parent.of(problem, depth), Batch.of(problem, depth, parents), Patience())
                )
            self._batch_shape = depth, parents, threads
        return copy + threads * parents * each

    def _sieve(self, parents: Parents, founds: list[Found]) -> torch.Tensor:
        """Which of the parents are still to be searched."""
        threads, left = min(len(founds), len(self._batches)), np.ones(len(parents.firsts), dtype=bool)
        if not threads or not len(left):
            return torch.from_numpy(left)
        members, firsts, pairs = parents.members.numpy(), parents.firsts.numpy(), self._pairs
        widths = self.problem.d - firsts
        allowances = widths**2 * len(self.problem.targets) // (2 * _SURVIVOR_COST)
        if self.lists:
            allowances += 2**50  # no parent is given up

        def work(thread: int) -> None:
            (parent, batch, patience), own = self._batches[thread], np.arange(thread, len(left), threads)
            while True:
                own = own[patience.skip(len(own)) :]
                if not len(own):
                    return
                some = own if patience.trusts else own[:_TRIAL_PARENTS]
                remaining = allowances[some]
                arrays = members[some], firsts[some], remaining
                tried = sieve_parents(self.inputs, pairs, parent, batch, *arrays, founds[thread])
                left[own[:tried]] = given_up = remaining[:tried] < 0
                last = given_up[-len(batch.firsts) :]
                patience.record(tried - int(given_up.sum()), int(last.sum()) if last.mean() > 0.5 else 0)
                own = own[tried:]

        _on_threads(work, threads)
        return torch.from_numpy(left)

    def _sweep(self, parents: Parents, founds: list[Found], memory_bytes: int) -> None:
        if not len(parents.firsts):
            return
        problem, depth = self.problem, parents.members.shape[1]
        fixed, each_row = Scratch.sizes_in_bytes(problem, depth)
        threads = max(1, min(len(founds), memory_bytes // (fixed + 16 * each_row)))
        rows = min(memory_bytes // threads - fixed, _SCRATCH_BYTES) // each_row
        widest = int((parents.stops - parents.firsts).max())
        # With few parents, threads can only share their rows.
        most = widest if len(parents.firsts) >= 2 * threads - 1 else max(16, widest // (4 * threads))
        arrays, turns = [each.numpy() for each in parents], np.zeros(1, np.int64)

        def work(thread: int) -> None:
            scratch = Scratch.of(problem, depth, max(1, min(rows, most)))
            sweep_parents(self.inputs, scratch, *arrays, turns, founds[thread])

        _on_threads(work, threads)


def _on_threads(work: Callable[[int], None], threads: int) -> None:
    with torch.profiler.record_function("cpu kernel"), ThreadPoolExecutor(threads) as pool:
        others = [pool.submit(work, thread) for thread in range(1, threads)]
        work(0)
        for other in others:
            other.result()
