"""Exact search as a job. Its units are the prefixes of the subsets of size 1, then of size 2, and so on.

The sieve's cost is about the same for each prefix. A checkpoint counts subsets instead.
"""

from math import comb

from gpu_cig.search.combinations import prefix_range, subset_range
from gpu_cig.search.engines.base import Engine
from gpu_cig.search.table import Table

_FIRST_CHUNK_SECONDS = 0.2
_MANY_BLOCKS = 2000  # they outgrow the caches, and in one of them any bound is likely to be loose


class ExactSearch:
    round_seconds = 0.7

    def __init__(self, engine: Engine) -> None:
        self.engine, self.problem = engine, engine.problem
        d, self._sizes = self.problem.d, range(1, self.problem.s_max + 1)
        self.units = sum(comb(d - 1, size - 1) for size in self._sizes)
        unit_evaluations = d * d * self.problem.n_blocks / max(1, self.problem.s_max)  # on average
        rate = engine.nominal_rate / (1 + self.problem.n_blocks // _MANY_BLOCKS)
        self.first_chunk = max(1, int(rate * _FIRST_CHUNK_SECONDS / unit_evaluations))

    @property
    def least_chunk(self) -> int:
        return self.engine.least_prefixes

    def start(self, memory_bytes: int) -> Table:
        return self.engine.start(memory_bytes)

    def run(self, units: range, table: Table, memory_bytes: int) -> Table:
        offset, merged = 0, []
        for size, best in enumerate(table, start=1):
            count = comb(self.problem.d - 1, size - 1)
            if prefixes := range(max(0, units.start - offset), min(count, units.stop - offset)):
                best = self.engine.search(size, prefixes, best, memory_bytes)
            merged.append(best)
            offset += count
        return merged

    def to_stored(self, done: int) -> int:
        d, subsets = self.problem.d, 0
        for size in self._sizes:
            prefixes = min(done, comb(d - 1, size - 1))
            subsets, done = subsets + subset_range(range(prefixes), d, size).stop, done - prefixes
        return subsets

    def from_stored(self, done: int) -> int:
        d, prefixes = self.problem.d, 0
        for size in self._sizes:
            subsets = min(done, comb(d, size))
            prefixes, done = prefixes + prefix_range(range(subsets), d, size).stop, done - subsets
        return prefixes
