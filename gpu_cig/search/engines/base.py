"""The interface of an exact search engine."""

from abc import ABC, abstractmethod
from typing import ClassVar

from gpu_cig.search.engines.greedy import greedy_table
from gpu_cig.search.problem import Problem
from gpu_cig.search.table import Best, Table, empty_table

_MOST_COUNTED = 8  # of the parents that one failure gave up


class Engine(ABC):
    """Scores sets for the targets of a problem whose correlations have been formed."""

    name: ClassVar[str]
    # A rough rate in evaluations a second, if every set is tried. It sizes the first chunk; later ones follow
    # the clock.
    nominal_rate: ClassVar[float]
    # The same in partial correlations a second, where the sieve's lists are short. None if it has no sieve.
    sieve_rate: ClassVar[float | None] = None
    # How many copies of the (B, d, d) correlations stay in memory, the problem's own included.
    correlation_copies: ClassVar[int] = 1

    def __init__(self, problem: Problem, lists: bool | None = None) -> None:
        """`lists` is for checks: True keeps to the sieve's lists however long they are, and False avoids them."""
        self.problem, self.lists = problem, lists
        # The fewest prefixes that are worth a call. The sieve pays for a whole parent, also for a part of one.
        self.least_prefixes = 1

    def start(self, memory_bytes: int) -> Table:
        """The table that the search begins with, and that `search` is then given parts of."""
        if self.sieve_rate is None:
            return empty_table(self.problem.targets, self.problem.s_max)
        return greedy_table(self.problem, self.tile_bytes(memory_bytes, 2**23))

    @abstractmethod
    def search(self, size: int, prefixes: range, best: Best, memory_bytes: int) -> Best:
        """Merge into `best` every set of this size that begins with one of the prefixes, and perhaps others.

        Use at most `memory_bytes` of working memory, and leave `best` itself as it is.
        """

    def tile_bytes(self, memory_bytes: int, cpu_bytes: int) -> int:
        """Memory for one step. A CPU is fastest when the step fits in cache, a GPU when it is large."""
        return min(memory_bytes // 2, cpu_bytes if self.problem.device.type == "cpu" else 2**30)


class Patience:
    """When to try the sieve again after its lists were long. Each failure doubles the wait, so that data which
    does not suit it loses next to nothing."""

    def __init__(self) -> None:
        self._waiting = self._wait = 0
        self.trusts = False  # until a parent has been sieved, and after any failure, trials are small

    def skip(self, parents: int) -> int:
        """How many of the next parents to search without the sieve."""
        skipped = min(parents, self._waiting)
        self._waiting -= skipped
        return skipped

    def record(self, sieved: int, given_up: int) -> None:
        self._wait = max(0, self._wait - sieved) * 2 + 8 * min(given_up, _MOST_COUNTED) if given_up else 0
        self._waiting, self.trusts = self._wait, not given_up
