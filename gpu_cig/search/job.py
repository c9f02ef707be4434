"""What the scheduler runs: work that can be cut anywhere, and whose parts merge in any order."""

from typing import Protocol

from gpu_cig.search.problem import Problem
from gpu_cig.search.table import Table


class Job(Protocol):
    problem: Problem
    units: int  # the work is range(units), and each unit costs about the same
    first_chunk: int  # units that take a moment on any machine
    round_seconds: float  # short enough to answer a signal and move the bar, long enough to be efficient

    @property
    def least_chunk(self) -> int:
        """Fewer units than this would now take no less time."""

    def start(self, memory_bytes: int) -> Table:
        """The table before any unit is done."""

    def run(self, units: range, table: Table, memory_bytes: int) -> Table:
        """A new table that has these units merged in."""

    def to_stored(self, done: int) -> int:
        """The units done, as a checkpoint counts them."""

    def from_stored(self, done: int) -> int:
        """The inverse, rounded down."""
