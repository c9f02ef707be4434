"""Streaming a job through the device in rounds.

A round takes the next range of units, shares it among the team and merges the results. So the progress
of any search is one number and one table, whatever the chunk size or the number of processes.
"""

from collections.abc import Callable
from functools import reduce
from time import perf_counter
from typing import Protocol, TypeVar

import torch

from gpu_cig.errors import InputError
from gpu_cig.io.storage.archive import Arrays
from gpu_cig.search.checkpoint import Checkpoint
from gpu_cig.search.devices import is_out_of_memory, wait_for
from gpu_cig.search.interrupts import Interrupts
from gpu_cig.search.problem import Problem
from gpu_cig.search.table import Table, from_arrays, merge_tables, to_arrays
from gpu_cig.search.team import Team

T = TypeVar("T")

_ROUND_SECONDS_IN_A_TEAM = 3.0  # at least, so that a team seldom waits
_MOST_GROWTH = 8
_LEAST_MEMORY_BYTES = 2**16


class Job(Protocol):
    """Work that can be cut anywhere, and whose parts merge in any order."""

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


class Scheduler:
    def __init__(self, job: Job, memory_bytes: int, team: Team, checkpoint: Checkpoint | None = None) -> None:
        self.job, self.memory_bytes, self.team, self.checkpoint = job, memory_bytes, team, checkpoint
        self.round_seconds = max(job.round_seconds, _ROUND_SECONDS_IN_A_TEAM if team.size > 1 else 0)
        if checkpoint:
            self.round_seconds = min(self.round_seconds, checkpoint.seconds / 2)
        stored, saved = (checkpoint.start.done, checkpoint.start.arrays) if checkpoint else (0, {})
        self.done, self.seconds, self.seconds_left = job.from_stored(stored), 0.0, 0.0
        start = with_less_memory_if_needed(job.start, memory_bytes, job.problem.device)
        # An engine may rely on its own start, which a checkpoint from another engine lacks.
        self.table = merge_tables(start, self._on_device(saved)) if saved else start
        self.round_units = min(team.gather(job.first_chunk)) * team.size
        self._least = self.round_units  # of a slice, until a round has told the team's least chunk

    def run(self, report: Callable[[], object]) -> Table:
        """Finish the job. `report` is called after each round."""
        with Interrupts(self.checkpoint is not None) as interrupts:
            while self.done < self.job.units:
                self._run_until_save(interrupts, report)
                if self.checkpoint:
                    self._save(self.checkpoint)
                interrupts.deliver()
        return self.table

    def _save(self, checkpoint: Checkpoint) -> None:
        self.team.on_leader(lambda: checkpoint.save(self.job.to_stored(self.done), to_arrays(self.table)))

    def _run_until_save(self, interrupts: Interrupts, report: Callable[[], object]) -> None:
        unsaved_seconds = 0.0
        while self.done < self.job.units:
            units = range(self.done, min(self.done + self.round_units, self.job.units))
            seconds, self._least = self._round(units, interrupts)
            # The first round may have compiled a kernel, so its pace tells nothing.
            self.seconds_left = (self.job.units - units.stop) * seconds / len(units) if self.seconds else 0.0
            self.done, self.seconds = units.stop, self.seconds + seconds
            report()
            growth = min(_MOST_GROWTH, self.round_seconds / max(seconds, 1e-9))
            self.round_units = max(self.team.size * self._least, int(len(units) * growth))
            unsaved_seconds += seconds
            due = self.checkpoint and unsaved_seconds + self.round_seconds > self.checkpoint.seconds
            if interrupts.agreed or due:
                return

    def _round(self, units: range, interrupts: Interrupts) -> tuple[float, int]:
        """The slowest process's time and the least chunk. The team gets one answer."""
        began = perf_counter()
        for share in self.team.shares(units, self._least):
            self._run_within_memory(share)
        wait_for(self.job.problem.device)
        seconds = perf_counter() - began
        if self.team.size == 1:
            interrupts.agree([interrupts.caught])
            return seconds, self.job.least_chunk
        own = to_arrays(self.table), seconds, interrupts.caught, self.job.least_chunk
        tables, times, caught, chunks = zip(*self.team.gather(own), strict=True)
        self.table = reduce(merge_tables, map(self._on_device, tables))
        interrupts.agree(list(caught))
        return max(times), min(chunks)

    def _run_within_memory(self, units: range) -> None:
        """After running out of memory, try again with half the memory and half the units at a time."""
        step = len(units)

        def attempt(memory_bytes: int) -> Table:
            nonlocal step
            if memory_bytes < self.memory_bytes:
                self.memory_bytes, step = memory_bytes, -(-step // 2)
            return self.job.run(units[:step], self.table, memory_bytes)

        while units:
            self.table = with_less_memory_if_needed(attempt, self.memory_bytes, self.job.problem.device)
            units = units[step:]

    def _on_device(self, arrays: Arrays) -> Table:
        return from_arrays(arrays, self.job.problem.s_max, self.job.problem.device)


def with_less_memory_if_needed(action: Callable[[int], T], memory_bytes: int, device: torch.device) -> T:
    """Call `action` with its budget, and with half as much each time that the device runs out."""
    while True:
        try:
            return action(memory_bytes)
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):
                raise
        # Outside the handler, whose traceback kept the failed step's tensors alive.
        torch.cuda.empty_cache()
        memory_bytes //= 2
        if memory_bytes < _LEAST_MEMORY_BYTES:
            raise out_of_memory(device)


def out_of_memory(device: torch.device) -> InputError:
    return InputError(
        f"The device '{device}' ran out of memory even for the smallest step. Free some memory, or use "
        'fewer blocks or search="local" (--search local).'
    )
